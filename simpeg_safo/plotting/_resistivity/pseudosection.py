"""Pseudosections: a tile for each reading, so that none hides another."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.transforms import AffineDeltaTransform
from numpy.typing import NDArray

from ..._errors import InputError
from ..._typing import Array
from ...resistivity import Fit, Profile, Result, Survey3D, design
from ...resistivity._internal import find_holes, half_space_factor, reciprocal_errors
from .colours import COLOURS, Limits, add_colour_bar, colour_scale, quantity_label
from .panels import panel_tiles

DEPTHS = {"median": "Median depth (m)", "45-degree": "Pseudo-depth, 45° (m)"}
_TITLES = {"error": "Standard deviation", "reciprocal": "Difference of reciprocals and repeats"}
# All chosen by eye.
_ROW = 0.045  # the tallest row of tiles, as a share of the root of depth: deep rows are taller
_WIDEST = 4  # a tile, in electrode spacings
_LEAST_RESIDUAL = 3.0  # the scale of residuals reaches this many standard deviations, or more
_CALM = (0.04, 0.96)  # the quantiles of noisy data that a colour scale must reach
_BACKGROUND, _NO_COLOUR = "0.87", "0.6"
BAD = "#c00000"


def plot_pseudosection(
    ax: Axes,
    result: Result | Profile,
    which: str = "observed",
    *,
    ip: bool = False,
    depth: str = "median",
    limits: Limits = None,
) -> Axes:
    """Draw each reading as a tile under the middle of its array.

    Readings at one place, such as reciprocals, share a tile side by side. A grey tile has no
    value on the scale. Crosses mark readings that were set aside or lost most of their weight,
    and red triangles mark bad electrodes.

    Readings in boreholes have no pseudo-depth. They get a panel for each set of holes, which are
    numbered from the left, and lie at the mean elevation of their electrodes.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.resistivity.Result or simpeg_safo.resistivity.Profile
        A profile has no predicted values and no residuals.
    which : {"observed", "predicted", "residual", "error", "reciprocal"}
        The first two share one scale. The residual, observed minus predicted, is in standard
        deviations. The error is the standard deviation, and the last is the difference between
        a reading and its reciprocal or repeat; for resistivity, both are in per cent.
    ip : bool, optional
        Draw the IP data instead of the apparent resistivity.
    depth : {"median", "45-degree"}, optional
        The median depth of investigation, or the depth at which lines at 45 degrees from the
        two dipoles meet. If one pair of electrodes lies within the other, the lines start from
        the outer pair.
    limits : (low, high), optional
        The ends of the colour scale.

    Returns
    -------
    matplotlib.axes.Axes
    """
    profile = profile_of(result)
    if isinstance(profile, Survey3D):
        raise InputError("A 3D survey has no pseudosection; line_report draws maps of its data.")
    fit = fit_of(result, ip) if isinstance(result, Result) else None
    values, norm, colours, label = reading_shading(profile, fit, which, ip, limits)
    panels = None
    if depth in DEPTHS and profile.is_buried and find_holes(profile.electrodes).max() >= 0:
        corners, panels = panel_tiles(profile)
        x, z = corners.mean(axis=1).T
    else:
        x, z = pseudo_positions(profile, depth)
        corners = _tiles(x, z, profile.spacing)
    crossed = np.zeros(profile.n_data, dtype=bool)
    if fit is not None and which != "predicted":
        crossed[fit.down_weighted] = True
    shown, places = np.isfinite(values) | crossed, np.c_[x, z]
    tiles = PolyCollection(
        list((corners - places[:, None])[shown]),
        offsets=places[shown],
        offset_transform=ax.transData,
        transform=AffineDeltaTransform(ax.transData),  # type: ignore[arg-type]
        array=values[shown],
        cmap=matplotlib.colormaps[colours].with_extremes(bad=_NO_COLOUR),
        norm=norm,
        linewidth=0,
        antialiased=False,
    )
    ax.add_collection(tiles, autolim=False)
    size = float(np.clip(0.6 * ax.bbox.width / np.sqrt(20 * profile.n_data), 2, 5))
    ax.plot(*corners[crossed].mean(axis=1).T, "kx", markersize=size, markeredgewidth=size / 6)
    if fit is not None and fit.bad_electrodes and panels is None:
        bad = profile.electrodes[list(fit.bad_electrodes), 0]
        ax.plot(bad, 0 * bad, "v", color=BAD, markersize=6, clip_on=False)
    add_colour_bar(ax, tiles, label, values)
    if panels is None:
        used = profile.positions[..., 0]
        ax.set(xlim=(np.nanmin(used), np.nanmax(used)), ylim=(1.02 * corners[..., 1].max(), 0))
        ax.set(xlabel="Distance (m)", ylabel=DEPTHS[depth])
    else:
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), ylabel="Mean elevation (m)")
        ax.set_xticks(list(panels), list(panels.values()), rotation=90 * (len(panels) > 12))
        ax.set_xlabel("Readings by the holes that they use, numbered from the left")
    ax.set(title=_TITLES.get(which, which.capitalize()), facecolor=_BACKGROUND)
    ax.ticklabel_format(axis="y" if panels else "both", useOffset=False, style="plain")
    return ax


def profile_of(source: Result | Profile | Survey3D) -> Any:
    """The line or 3D survey itself, or that of a result."""
    if not isinstance(source, Result | Profile | Survey3D):
        raise InputError(f"Expected a Result or a Profile, not a {type(source).__name__}.")
    return source.profile if isinstance(source, Result) else source


def fit_of(result: Result, ip: bool) -> Fit:
    """The fit to the resistivity or the IP data."""
    fit = result.ip if ip else result.dc
    if fit is None:
        raise InputError("The result has no IP.")
    return fit


def reading_shading(
    profile: Any, fit: Fit | None, which: str, ip: bool, limits: Limits
) -> tuple[Array, Normalize, str, str]:
    """The value of each reading, the scale, the colours and the label."""
    choices = ["observed", *["predicted", "residual"] * (fit is not None), *_TITLES]
    if which not in choices:
        raise InputError(f"which must be one of {', '.join(choices)}, not {which!r}.")
    observed = profile.ip if ip else profile.apparent_resistivity
    if observed is None:
        raise InputError("The profile has no IP.")
    unit = fit.unit if fit else profile.ip_unit if ip else "ohm-m"
    if which in _TITLES:
        values = _errors(profile, fit, ip) if which == "error" else reciprocal_errors(profile, ip)
        label = f"{'Error' if which == 'error' else 'Difference'} ({(unit or '?') if ip else '%'})"
        # An error that was rounded to zero gets the colour of the smallest.
        return np.maximum(values, 1e-30), colour_scale(values, False, limits), "magma_r", label
    values, trusted = observed, _calmed(observed) if ip else observed
    if fit is not None:
        values = fit.predicted if which == "predicted" else fit.observed
        fitted = fit.weights > 0
        trusted = np.r_[_calmed(fit.observed[fitted]), fit.predicted[fitted]]
    if fit is not None and which == "residual":
        values = (fit.observed - fit.predicted) / fit.standard_deviation
        # The error of a reading that was set aside is made up, and so would its residual be.
        values = np.where(fit.weights > 0, values, np.nan)
        size = max(_LEAST_RESIDUAL, float(np.nanquantile(np.r_[0, np.abs(values)], 0.98)))
        norm = colour_scale(values, True, (-size, size) if limits is None else limits)
        return values, norm, "RdBu_r", "Residual (std. dev.)"
    return (
        values,
        colour_scale(trusted, ip, limits),
        COLOURS[ip],
        quantity_label("Apparent", unit, ip),
    )


def _calmed(values: Array) -> Array:
    """The values without their tails, in which noise would flatten a colour scale."""
    values = values[np.isfinite(values)]
    return values.clip(*np.quantile(values, _CALM)) if values.size else values


def _errors(profile: Profile, fit: Fit | None, ip: bool) -> Array:
    """The standard deviations that were used, or else stated; in per cent, unless of IP."""
    if fit is not None:
        errors, sizes = np.where(fit.weights > 0, fit.standard_deviation, np.nan), fit.observed
    elif (stated := profile.ip_standard_deviation if ip else profile.standard_deviation) is None:
        raise InputError("The profile states no errors.")
    else:
        errors, sizes = stated, profile.resistance
    with np.errstate(divide="ignore", invalid="ignore"):
        return errors if ip else 100 * errors / np.abs(sizes)


def pseudo_positions(profile: Profile, depth: str) -> tuple[Array, Array]:
    """The x and the pseudo-depth of each reading."""
    if depth not in DEPTHS:
        raise InputError(f"depth must be one of {', '.join(DEPTHS)}, not {depth!r}.")
    # Along the ground, the readings of one level have one depth, however steep the line is.
    tape = np.r_[0, np.cumsum(np.linalg.norm(np.diff(profile.electrodes, axis=0), axis=1))]
    along = np.r_[tape, np.nan][profile.abmn]
    pairs = along.reshape(-1, 2, 2)
    starts, ends = np.nanmin(pairs, axis=2), np.nanmax(pairs, axis=2)
    middles, halves = (starts + ends) / 2, (ends - starts) / 2
    is_nested = np.diff(starts).ravel() * np.diff(ends).ravel() < 0
    inner = np.take_along_axis(middles, halves.argmin(axis=1)[:, None], axis=1).ravel()
    apart = np.abs(np.diff(middles)).ravel()
    x = np.interp(np.where(is_nested, inner, middles.mean(axis=1)), tape, profile.electrodes[:, 0])
    z = np.where(is_nested, halves.max(axis=1) - apart, apart / 2)
    if depth == "median":
        has_depth = np.isfinite(half_space_factor(np.stack([along, 0 * along], axis=-1)))
        # A null array has no median depth. It gets about that of other arrays of its length.
        z = (ends.max(axis=1) - starts.min(axis=1)) / 5
        if profile.offsets is not None:
            # Across the line, an array looks about as deep as half the distance between its pairs.
            z = np.where(ends[:, 0] == starts[:, 0], apart / 2, z)
        if has_depth.any():
            z[has_depth] = design.median_depth(along[has_depth])
    return x, z


def _groups(values: Array, reach: float) -> tuple[NDArray[np.intp], Array]:
    """The group of each value and the groups' means. No group is wider than `reach`."""
    cuts, waiting = [], [np.unique(values)]
    while waiting:
        part = waiting.pop()
        if (quarter := (part[-1] - part[0]) / 4) > reach / 4:
            # The widest gap near the middle, so that values that nearly agree stay together.
            is_central = (part[1:] > part[0] + quarter) & (part[:-1] < part[-1] - quarter)
            k = int(np.argmax(np.diff(part) * is_central)) + 1
            cuts.append(part[k])
            waiting += [part[:k], part[k:]]
    group = np.searchsorted(np.sort(cuts), values, side="right")
    return group, np.bincount(group, values) / np.bincount(group)


def _tiles(x: Array, z: Array, spacing: float) -> Array:
    """Four corners for each reading. A tile reaches halfway to the next, if that is near."""
    rows, roots = _groups(np.sqrt(z), _ROW * np.sqrt(z.max()))
    depths = roots**2
    steps = np.diff(depths) if len(depths) > 1 else depths
    levels = np.r_[depths[0] - steps[0] / 2, depths[1:] - np.diff(depths) / 2]
    levels = np.r_[levels, depths[-1] + steps[-1] / 2].clip(0)
    sides = np.empty((len(x), 2))
    for row in range(len(depths)):
        own = np.flatnonzero(rows == row)
        own = own[np.argsort(x[own], kind="stable")]
        place, centres = _groups(x[own], spacing / 8)
        gaps = np.diff(centres)
        width = np.clip(np.median(gaps) if gaps.size else 0, spacing, _WIDEST * spacing)
        # A gap of one and a half tiles means that a reading is missing; it stays open.
        halves = np.r_[width, np.where(gaps < 1.5 * width, gaps, width), width] / 2
        share = (halves[:-1] + halves[1:]) / np.bincount(place)
        rank = np.arange(len(own)) - np.searchsorted(place, place)
        left = (centres - halves[:-1])[place] + rank * share[place]
        sides[own] = np.c_[left, left + share[place]]
    return np.stack([sides[:, [0, 1, 1, 0]], levels[rows[:, None] + [0, 0, 1, 1]]], axis=2)
