"""Pseudosections, sections with topography, and the one-page report of a DC/IP inversion."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .._errors import InputError
from .._typing import Array
from ..maps._internal import outline
from ..resistivity import Appraisal, BodyFit, Fit, Result
from ..resistivity._internal import DOI_LIMIT, anomaly_table, core_window, describe_fit
from ._convergence import plot_convergence

_COLOURS = {False: "Spectral_r", True: "viridis"}
# Beyond this ratio of length to depth, a section at true aspect is too thin to read.
_LONGEST = 12
# Without a DOI index, a section starts to fade at this relative sensitivity.
_FAINT = 0.1
# Label, colours and range; a range that starts above zero is logarithmic.
_APPRAISED = {
    "sensitivity": ("Relative sensitivity", "cividis", 1e-3, 10.0),
    "resolution": ("Resolution", "cividis", 1e-3, 1.0),
    "uncertainty": ("Std. dev. of ln resistivity", "magma_r", 0.0, None),
    "noise": ("Std. dev. of ln resistivity", "magma_r", 0.0, None),
    "doi": ("Size of the DOI index", "YlOrBr", 0.0, 0.5),
}


def plot_pseudosection(
    ax: Axes, result: Result, which: str = "observed", *, ip: bool = False
) -> Axes:
    """Draw each reading at the middle of its array and its median depth of investigation.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.resistivity.Result
    which : {"observed", "predicted", "residual"}
        The first two share one scale. The residual, observed minus predicted, is in standard
        deviations. Crosses mark readings that were set aside or lost most of their weight.
    ip : bool, optional
        Draw the IP data instead of the apparent resistivity.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit = _fit_of(result, ip)
    residual = (fit.observed - fit.predicted) / fit.standard_deviation
    choices = {"observed": fit.observed, "predicted": fit.predicted, "residual": residual}
    if which not in choices:
        raise InputError(f"which must be one of {', '.join(choices)}, not {which!r}.")
    profile, values = result.profile, choices[which]
    x = np.nanmean(profile.positions[..., 0].reshape(-1, 2, 2), axis=2).mean(axis=1)
    depth = result.simulation.pole_sums.median_depths()[np.argsort(profile.simpeg_order)]
    shown = np.isfinite(values) & (ip or which == "residual" or values > 0)
    if which == "residual":
        limit = max(3.0, float(np.quantile(np.abs(values[shown]), 0.98)))
        norm, colours, label = Normalize(-limit, limit), "RdBu_r", "Residual (std. dev.)"
    else:
        norm, colours = _scale(np.r_[fit.observed, fit.predicted], ip), _COLOURS[ip]
        label = _label("Apparent", fit, ip)
    # Readings that share a place are drawn side by side, so that none hides another.
    places = np.c_[x / np.ptp(profile.electrodes[:, 0]), depth / depth.max()].round(3)
    order = np.lexsort(places.T)
    starts = np.r_[True, np.diff(places[order], axis=0).any(axis=1)]
    rank = np.arange(len(x)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    x[order] += np.minimum(rank, 2) * result.simulation.pole_sums.spacing / 4
    size = np.clip(min(330 / len(profile.electrodes), 190 / np.sqrt(len(x))), 1.0, 12.0) ** 2
    dots = ax.scatter(
        x[shown], depth[shown], size, values[shown], marker="s", cmap=colours, norm=norm, lw=0
    )
    crossed = fit.down_weighted if which != "predicted" else fit.down_weighted[:0]
    ax.plot(x[crossed], depth[crossed], "x", color="k", markersize=4, markeredgewidth=0.8)
    _add_colorbar(ax, dots, label, values[shown])
    ax.set_facecolor("0.85")
    ax.set(xlim=profile.electrodes[[0, -1], 0], ylim=(1.08 * depth.max(), 0))
    ax.set(xlabel="Distance (m)", ylabel="Pseudo-depth (m)", title=which.capitalize())
    ax.ticklabel_format(useOffset=False, style="plain")
    return ax


def plot_section(
    ax: Axes, result: Result, values: str = "resistivity", *, scale: Normalize | None = None
) -> Axes:
    """Draw the model under the line, with the ground, the electrodes and any bodies' outlines.

    An appraised model fades where it is not to be trusted, and a dashed line marks the depth of
    investigation. The aspect is true, unless the title states an exaggeration.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.resistivity.Result
    values : str, optional
        ``"resistivity"``, ``"chargeability"``, or a field of the result's appraisal.
    scale : matplotlib.colors.Normalize, optional
        The colour scale, to share one between sections.

    Returns
    -------
    matplotlib.axes.Axes
    """
    appraisal = result.appraisal
    known = {} if appraisal is None else appraisal.by_cell()
    if values not in ("resistivity", "chargeability", *known):
        raise InputError(
            "values must be 'resistivity' or 'chargeability', or what resistivity.appraise has "
            f"computed, not {values!r}."
        )
    ip = values == "chargeability"
    label, colours = _label("", _fit_of(result, ip), ip), _COLOURS[ip]
    nodes, cells = core_window(result.mesh, result.core)
    model = np.where(result.core, (vars(result) | known)[values], np.nan)[cells]
    if values in _APPRAISED:
        label, colours, low, high = _APPRAISED[values]
        model = np.maximum(model, low / 2) if low else np.abs(model)
        scale = scale or (LogNorm if low else Normalize)(low, high)
    x, z = nodes[..., 0], nodes[..., 1]
    norm = scale or section_scale([result], values)
    image = ax.pcolormesh(x, z, model, cmap=colours, norm=norm, rasterized=True)
    if appraisal is not None and values not in _APPRAISED:
        veil = np.ones((*cells.shape, 4))
        veil[..., 3] = 0.8 * _doubt(appraisal)[cells]
        ax.pcolormesh(x, z, veil, rasterized=True)
    ax.plot(x[-1], z[-1], color="k", linewidth=0.8)
    ax.plot(*result.profile.electrodes.T, "k|", markersize=4, clip_on=False)
    _add_colorbar(ax, image, label, model)
    exaggeration = int(np.ceil(np.ptp(x) / np.ptp(z) / _LONGEST))
    stretched = f" (vertical exaggeration {exaggeration})" if exaggeration > 1 else ""
    ax.set(aspect=exaggeration, xlim=ax.get_xlim(), ylim=(z.min(), z.max() + 0.04 * np.ptp(z)))
    if appraisal is not None and appraisal.doi_line is not None:
        along, level = appraisal.doi_line.T
        level = np.where(level >= np.interp(along, x[0], z[0]), level, np.nan)
        label = "depth of investigation" + " (below the section)" * bool(np.isnan(level).all())
        ax.plot(along, level, "k--", linewidth=1, label=label)
        ax.legend(loc="lower left", fontsize=7, borderaxespad=0.2, borderpad=0.2)
    if result.body_fit is not None:
        _outline_bodies(ax, result.body_fit, nodes[-1])
    title = "DOI index" if values == "doi" else values.capitalize()
    ax.set(xlabel="Distance (m)", ylabel="Elevation (m)", title=title + stretched)
    ax.ticklabel_format(useOffset=False, style="plain")
    return ax


def section_scale(results: list[Result], values: str) -> Normalize:
    """One colour scale for some sections, which reaches the value of every fitted body."""
    ip = values == "chargeability"
    shown = [
        getattr(r.appraisal if values in ("minimum", "maximum") else r, values) for r in results
    ]
    norm = _scale(np.concatenate([v[r.core] for v, r in zip(shown, results, strict=True)]), ip)
    for result in results:
        for own in result.body_fit.estimates.values() if result.body_fit else ():
            if values in own and own[values].resolved:
                value = own[values].value
                norm.vmin, norm.vmax = min(norm.vmin or 0, value), max(norm.vmax or 0, value)
    return norm


def _doubt(appraisal: Appraisal) -> Array:
    """From 0 for a cell to be trusted to 1 for one that the data do not see."""
    if appraisal.doi is not None:
        return np.clip((np.abs(appraisal.doi) - DOI_LIMIT) / (2 * DOI_LIMIT), 0, 1)
    return np.clip(np.log10(_FAINT / np.maximum(appraisal.sensitivity, 1e-30)), 0, 1)


def _outline_bodies(ax: Axes, fit: BodyFit, ground: Array) -> None:
    for body in fit.bodies:
        if body.shape is None:
            continue
        corners = outline(body.shape, ground)
        corners = np.vstack([corners, corners[:1]]) if body.shape.is_closed else corners
        steps = np.linspace(0, len(corners) - 1, 20 * len(corners) - 19)
        x, z = (np.interp(steps, np.arange(len(corners)), axis) for axis in corners.T)
        ax.plot(x, np.minimum(z, np.interp(x, *ground.T)), color="0.15", linewidth=0.7)


def dcip_report(result: Result, title: str) -> Figure:
    """Pseudosections and the section of each kind of data, then convergence and the figures."""
    kinds = {"resistivity": result.dc} | ({"chargeability": result.ip} if result.ip else {})
    extent = np.ptp(core_window(result.mesh, result.core)[0], axis=(0, 1))
    section_height = float(np.clip(14 * extent[1] / extent[0], 1.3, 4.5)) + 0.9
    heights = [2.8, section_height] * len(kinds) + [2.6]
    figure = Figure(figsize=(17, sum(heights) + 0.4), layout="constrained")
    rows = np.asarray(figure.subfigures(len(heights), height_ratios=heights)).flat
    for name in kinds:
        panels = zip(next(rows).subplots(1, 3), ("observed", "predicted", "residual"), strict=True)
        for ax, which in panels:
            plot_pseudosection(ax, result, which, ip=name == "chargeability")
        plot_section(next(rows).subplots(), result, name)
    *curves, text = next(rows).subplots(1, len(kinds) + 1, width_ratios=[1] * len(kinds) + [2])
    for ax, (name, fit) in zip(curves, kinds.items(), strict=True):
        plot_convergence(ax, fit.history).set_title(f"Convergence: {name}")
    text.axis("off")
    lines = "\n".join([*describe_fit(result), "", *anomaly_table(result)[:7]])
    text.text(0, 1, lines, va="top", family="monospace", fontsize=9, parse_math=False)
    missed = "" if result.converged else ", target missed"
    heading = f"{title}: {result.method} inversion, χ²/N = {result.chi2_per_datum:.3g}{missed}"
    figure.suptitle(heading, parse_math=False, fontsize=14)
    return figure


def _fit_of(result: Result, ip: bool) -> Fit:
    fit = result.ip if ip else result.dc
    if fit is None:
        raise InputError("The result has no IP.")
    return fit


def _label(prefix: str, fit: Fit, ip: bool) -> str:
    name = {"mrad": "phase", "PFE": "frequency effect"}.get(fit.unit, "chargeability")
    quantity = f"{prefix} {name if ip else 'resistivity'}".strip().capitalize()
    return f"{quantity} ({fit.unit or 'unit not stated'})"


def _scale(values: Array, ip: bool) -> Normalize:
    """A colour scale that a few extreme values do not flatten, and that shows negative IP."""
    usable = values[np.isfinite(values) & (ip or values > 0)]
    low, high = np.quantile(usable, [0.005, 0.995])
    if ip:
        return Normalize(min(low, 0.0), max(high, 2 * np.median(usable), 0.0) or 1.0)
    # Uniform ground must not look like structure.
    margin = np.sqrt(max(1.5 * low / high, 1.0))
    return LogNorm(low / margin, high * margin)


def _add_colorbar(ax: Axes, mappable: Any, label: str, values: Array) -> None:
    norm = mappable.norm
    beyond = int(np.nanmin(values) < norm.vmin) + 2 * int(np.nanmax(values) > norm.vmax)
    extend = ("neither", "min", "max", "both")[beyond]
    inset = ax.inset_axes((1.01, 0, 0.02, 1))
    bar = ax.figure.colorbar(mappable, cax=inset, extend=extend)
    bar.set_label(label, parse_math=False, fontsize=9)
    if isinstance(norm, LogNorm):
        decades = np.ptp(np.log10(mappable.get_clim()))
        steps = (1, 1.5, 2, 3, 4, 5, 7) if decades < 1 else (1, 2, 5) if decades < 3 else (1,)
        bar.locator = LogLocator(subs=steps)
        bar.formatter = FuncFormatter(lambda value, _: f"{value:g}")
        bar.minorformatter = NullFormatter()
