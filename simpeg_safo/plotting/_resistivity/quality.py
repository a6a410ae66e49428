"""The quality of a line's data: electrodes, reciprocal errors, IP decays and residuals."""

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.special import ndtri

from ..._errors import InputError
from ...resistivity import Fit, Profile, Result
from ...resistivity._internal import pair_error_model, reciprocal_errors
from .._convergence import plot_convergence
from .pseudosection import BAD, fit_of, profile_of
from .section import draw_water

# All chosen by eye.
_MOST_NUMBERS = 40  # of electrodes, along a page
_MOST_BINS, _LEAST_IN_BIN = 12, 10
_MOST_DECAYS = 400
_RESIDUAL_BINS = np.linspace(-5.25, 5.25, 22)


def plot_reciprocal_errors(ax: Axes, result: Result | Profile, *, ip: bool = False) -> Axes:
    """Draw the error of each pair of reciprocal or repeated readings, and the fitted model.

    The error of a pair is its difference divided by the square root of two. The squares are the
    standard deviations of groups of pairs, from their medians; a good model passes through them.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.resistivity.Result or simpeg_safo.resistivity.Profile
        For a result, the model is the one that it used, if that came from the pairs.
    ip : bool, optional
        Draw the IP data instead of the resistances.

    Returns
    -------
    matplotlib.axes.Axes
    """
    profile = profile_of(result)
    model = fit_of(result, ip).error_model if isinstance(result, Result) else None
    if model is None or model.source not in ("reciprocals", "repeats"):
        model = pair_error_model(profile, ip)
    if model is None or model.pair_sizes is None or model.pair_errors is None:
        raise InputError("The line has no reciprocal or repeated readings.")
    order = np.argsort(model.pair_sizes)
    order = order[model.pair_sizes[order] > 0]
    sizes, errors = model.pair_sizes[order], model.pair_errors[order]
    unit = (profile.ip_unit or "unit not stated") if ip else "ohm"
    ax.plot(sizes, errors, ".", color="0.6", markersize=3, label=f"{len(sizes)} pairs")
    if model.relative is not None:
        count = int(np.clip(len(sizes) // _LEAST_IN_BIN, 1, _MOST_BINS))
        groups = [np.median(part, axis=0) for part in np.array_split(np.c_[sizes, errors], count)]
        ax.plot(*(groups / np.array([1, ndtri(0.75)])).T, "s", markersize=4, label="groups")
        along = np.geomspace(sizes[0], sizes[-1])
        relative, floor = model.relative, model.floor or 0
        rule = f"{100 * relative:.3g} %, floor {floor:.2g}"
        ax.plot(along, np.hypot(relative * along, floor), color=BAD, label=rule)
    ax.set_xscale("log" if len(sizes) else "linear")
    ax.set_yscale("log" if (errors > 0).any() else "linear")
    ax.set_xlabel(f"{'IP' if ip else 'Resistance'} ({unit})", parse_math=False)
    ax.set_ylabel(f"Error ({unit})", parse_math=False)
    ax.set_title(f"{'IP errors' if ip else 'Errors'} from {model.source}")
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left", fontsize=8)
    return ax


def has_error_fit(profile: Profile, ip: bool) -> bool:
    """Whether there are enough pairs for a model of their errors."""
    model = pair_error_model(profile, ip)
    return model is not None and model.relative is not None


def plot_electrodes(ax: Axes, result: Result | Profile) -> Axes:
    """Draw the electrodes on the ground, with the numbers by which messages and edits name them.

    An electrode that no reading uses is hollow, and a bad one is red.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.resistivity.Result or simpeg_safo.resistivity.Profile

    Returns
    -------
    matplotlib.axes.Axes
    """
    profile = profile_of(result)
    points = profile.electrodes
    is_used = np.isin(np.arange(len(points)), profile.abmn)
    ground = profile.ground
    x = np.union1d(np.clip(ground[:, 0], *points[[0, -1], 0]), points[:, 0])
    aside = profile.is_buried * max(np.ptp(x) / 20, 2 * profile.spacing)
    x = np.r_[x[0] - aside, x, x[-1] + aside]
    ground, levels = np.c_[x, np.interp(x, *ground.T)], [points[:, 1]]
    if profile.water is not None:
        draw_water(ax, profile.water, ground)
        levels.append(np.array([profile.water.level]))
    ax.plot(*ground.T, color="0.5", linewidth=0.8)
    draw = functools.partial(ax.plot, marker="v", linestyle="", markersize=4, clip_on=False)
    draw(*points[is_used].T, color="k")
    draw(*points[~is_used].T, color="k", markerfacecolor="w")
    if isinstance(result, Result):
        draw(*points[list(result.dc.bad_electrodes)].T, color=BAD)
    step = next(s for s in (1, 2, 5, 10, 20, 50, len(points)) if len(points) <= s * _MOST_NUMBERS)
    for k in sorted({0, *range(step - 1, len(points), step)}):
        ax.annotate(str(k + 1), points[k], (0, 5), textcoords="offset points", ha="center", size=7)
    low, high = np.sort(np.concatenate([*levels, ground[:, 1]]))[[0, -1]]
    margin = max((0.05 if aside else 0.2) * (high - low), profile.spacing / 2)
    ax.set(xlim=x[[0, -1]], ylim=(low - margin, high + margin))
    ax.set(xlabel="Distance (m)", ylabel="Elevation (m)", title="Electrodes")
    ax.ticklabel_format(useOffset=False, style="plain")
    return ax


def plot_map(ax: Axes, profile: Profile) -> None:
    """The line in plan, with its first and last electrode."""
    points = profile.map_coordinates
    assert points is not None
    ax.plot(*points.T, "k.-", markersize=3, linewidth=0.6)
    for k in (0, len(points) - 1):
        ax.annotate(str(k + 1), points[k], (4, 4), textcoords="offset points", size=8)
    ax.set(xlabel="Easting (m)", ylabel="Northing (m)", title="Plan")
    ax.set_aspect(1, adjustable="datalim")
    ax.locator_params(nbins=3)
    ax.margins(0.15)
    ax.tick_params(axis="y", labelrotation=90, labelsize=8)
    ax.tick_params(axis="x", labelsize=8)
    ax.ticklabel_format(useOffset=False, style="plain")


def plot_errors_by_electrode(ax: Axes, profile: Profile) -> None:
    """The median difference of the pairs that use each electrode; a bad one stands out."""
    errors = reciprocal_errors(profile, False)
    numbers = np.arange(len(profile.electrodes))
    own = (errors[(profile.abmn == k).any(axis=1) & np.isfinite(errors)] for k in numbers)
    ax.bar(numbers + 1, [np.median(values) if values.size else np.nan for values in own])
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Electrode", ylabel="Median difference (%)", title="Pairs by electrode")


def plot_history(ax: Axes, fit: Fit, ip: bool) -> None:
    """The convergence of the fit to the resistivity or the IP data."""
    plot_convergence(ax, fit.history).set_title(f"Convergence: {'IP' if ip else 'resistivity'}")
    # Within less than two decades, long labels appear between the powers of ten.
    ax.set_ylim(min(ax.get_ylim()[0], 0.5), max(ax.get_ylim()[1], 20))


def plot_residuals(ax: Axes, fits: dict[bool, Fit]) -> None:
    """A histogram for resistivity and for any IP (True), beside that of Gaussian noise."""
    ends = _RESIDUAL_BINS[[0, -1]]
    for ip, fit in fits.items():
        residuals = ((fit.observed - fit.predicted) / fit.standard_deviation)[fit.weights > 0]
        shares = np.histogram(residuals.clip(*ends), _RESIDUAL_BINS, density=True)[0]
        ax.stairs(shares, _RESIDUAL_BINS, fill=not ip, label="IP" if ip else "resistivity", lw=1.5)
    along = np.linspace(ends[0], ends[1], 101)
    ax.plot(along, np.exp(-(along**2) / 2) / np.sqrt(2 * np.pi), "k--", lw=1, label="Gaussian")
    ax.set(
        xlabel="Residual (std. dev.)", ylabel="Density", title="Residuals of the fitted readings"
    )
    ax.legend(loc="upper right", fontsize=8)


def plot_decays(ax: Axes, profile: Profile) -> None:
    """Some of the IP decays; those of readings without a chargeability are red."""
    windows, times = profile.ip_windows, profile.ip_window_times
    assert windows is not None and profile.ip is not None
    along = np.arange(1.0, windows.shape[1] + 1) if times is None else times.mean(axis=1)
    step = -(-profile.n_data // _MOST_DECAYS)
    is_kept = np.isfinite(profile.ip)
    for chosen, colour, name in ((~is_kept, BAD, "left out"), (is_kept, "C0", "kept")):
        curves = [np.c_[along, decay] for decay in windows[chosen][::step]]
        label = f"{chosen.sum()} {name}"
        ax.add_collection(LineCollection(curves, color=colour, lw=0.5, alpha=0.4, label=label))
    seen = windows[is_kept] if np.isfinite(windows[is_kept]).any() else windows
    scale = 1.5 * np.nanquantile(np.r_[0, seen.ravel()], [0.02, 0.98])
    ax.autoscale_view()
    ax.set_ylim(min(scale[0], -0.1 * scale[1]), max(scale[1], 1e-3))
    ax.set(xlabel="Window" if times is None else "Time (s)", ylabel="mV/V", title="IP decays")
    ax.legend(loc="upper right", fontsize=8)
