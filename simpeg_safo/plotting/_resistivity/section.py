"""Sections with topography, which fade where the data do not see them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from numpy.typing import NDArray

from ..._checks import require_positive
from ..._errors import InputError
from ..._typing import Array
from ...maps._internal import outline
from ...resistivity import Appraisal, BodyFit, Result, conversions, rank_anomalies
from ...resistivity._internal import DOI_LIMIT, core_window
from .colours import COLOURS, Limits, add_colour_bar, colour_scale, quantity_label
from .pseudosection import BAD, fit_of

NORMALIZED = "normalized_chargeability"
# Chosen by eye: the ratio of length to height beyond which a section is too thin to read, the
# share of its height that is left above the ground, and how near to white a cell can fade.
LONGEST, HEADROOM, _PALEST = 10, 0.05, 0.8
_NORMALIZED_RANGE = 300  # the greatest ratio of the ends of its scale
_TITLES = {"doi": "DOI index", NORMALIZED: "Normalised chargeability"}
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


class _FadedMesh(QuadMesh):
    """Cells whose colours are mixed with white. A translucent veil would show seams."""

    def __init__(self, nodes: Array, paleness: Array, **options: Any) -> None:
        self._paleness = paleness.reshape(-1, 1)
        super().__init__(nodes, antialiased=False, edgecolors="none", rasterized=True, **options)

    def get_facecolor(self) -> Any:
        colours = np.asarray(super().get_facecolor())
        if colours.size != 4 * self._paleness.size:
            return colours
        flat = colours.reshape(-1, 4)
        return (flat + (1 - flat) * self._paleness * [1, 1, 1, 0]).reshape(colours.shape)


def plot_section(
    ax: Axes,
    result: Result,
    values: str = "resistivity",
    *,
    scale: Normalize | None = None,
    limits: Limits = None,
    exaggeration: float | None = None,
) -> Axes:
    """Draw the model under the line, with the ground, the electrodes and any bodies' outlines.

    An appraised model fades where it is not to be trusted, and a dashed line marks the depth of
    investigation. Bad electrodes are red. The aspect is true, unless the title says otherwise.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.resistivity.Result
    values : str, optional
        ``"resistivity"``, ``"chargeability"``, ``"normalized_chargeability"`` (chargeability
        over resistivity), or a field of the result's appraisal.
    scale : matplotlib.colors.Normalize, optional
        The colour scale, to share one between sections.
    limits : (low, high), optional
        The ends of the colour scale, in place of `scale`.
    exaggeration : float, optional
        Of the vertical. By default the least whole number that makes the section at most ten
        times as long as it is high.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if scale is not None and limits is not None:
        raise InputError("Give scale or limits, not both.")
    appraisal, (nodes, cells) = result.appraisal, core_window(result.mesh, result.core)
    x, z = nodes[..., 0], nodes[..., 1]
    model = np.where(result.core, _cell_values(result, values), np.nan)[cells]
    if exaggeration is None:
        exaggeration = int(np.ceil(np.ptp(x) / np.ptp(z) / LONGEST))
    require_positive(exaggeration, "exaggeration")
    paleness = np.zeros(cells.shape)
    if values in _APPRAISED:
        label, colours, low, high = _APPRAISED[values]
        model = np.maximum(model, low / 2) if low else np.abs(model)
        own = (LogNorm if low else Normalize)(low, np.nanmax(model) if high is None else high)
        scale = scale or (own if limits is None else colour_scale(model, not low, limits))
    else:
        label, colours = _appearance(result, values)
        scale = scale or section_scale([result], values, limits)
        model = np.maximum(model, 1e-30) if values == NORMALIZED else model
        paleness = paleness if appraisal is None else _PALEST * _doubt(appraisal)[cells]
    image = _FadedMesh(nodes, paleness, array=model, cmap=colours, norm=scale)
    ax.add_collection(image, autolim=False)
    ax.plot(x[-1], z[-1], color="k", linewidth=0.8)
    electrodes = result.profile.electrodes
    ax.plot(*electrodes.T, "k|", markersize=4, markeredgewidth=min(1, 100 / len(electrodes)))
    if bad := list(result.dc.bad_electrodes):
        ax.plot(*electrodes[bad].T, "v", color=BAD, markeredgecolor="w", markersize=8)
    add_colour_bar(ax, image, label, model)
    stretched = f" (vertical exaggeration {exaggeration:g})" if exaggeration != 1 else ""
    ax.set(xlim=(x.min(), x.max()), ylim=(z.min(), z.max() + HEADROOM * np.ptp(z)))
    ax.set_aspect(exaggeration)
    if appraisal is not None and appraisal.doi_line is not None:
        along, level = appraisal.doi_line.T
        level = np.where(level >= np.interp(along, x[0], z[0]), level, np.nan)
        label = "depth of investigation" + " (below the section)" * bool(np.isnan(level).all())
        ax.plot(along, level, "k--", linewidth=1, label=label)
        ax.legend(loc="lower left", fontsize=7, borderaxespad=0.2, borderpad=0.2)
    if result.body_fit is not None:
        _outline_bodies(ax, result.body_fit, nodes[-1])
    title = _TITLES.get(values, values.capitalize())
    ax.set(xlabel="Distance (m)", ylabel="Elevation (m)", title=title + stretched)
    ax.ticklabel_format(useOffset=False, style="plain")
    return ax


def _cell_values(result: Result, values: str) -> Array:
    if values in ("chargeability", NORMALIZED):
        fit_of(result, True)
        eta = np.asarray(result.chargeability)
        normalize = conversions.normalized_chargeability
        return normalize(eta, result.resistivity) if values == NORMALIZED else eta
    known = {"resistivity": result.resistivity}
    known |= {} if result.appraisal is None else result.appraisal.by_cell()
    if values not in known:
        raise InputError(
            f"values must be 'resistivity', 'chargeability' or '{NORMALIZED}', or what "
            f"resistivity.appraise has computed, not {values!r}."
        )
    return known[values]


def _appearance(result: Result, values: str) -> tuple[str, str]:
    """The label and the colours."""
    ip = values in ("chargeability", NORMALIZED)
    unit = fit_of(result, ip).unit
    if values == NORMALIZED:
        per_ohm_metre = {"mV/V": "mS/m", "V/V": "S/m"}.get(unit, f"{unit or 'IP unit'} per ohm-m")
        return f"IP / resistivity ({per_ohm_metre})", "plasma"
    return quantity_label("", unit, ip), COLOURS[ip]


def section_scale(results: list[Result], values: str, limits: Limits = None) -> Normalize:
    """One colour scale for some sections, which reaches the value of every fitted body."""
    shown = np.concatenate([_cell_values(result, values)[seen_cells(result)] for result in results])
    if values == NORMALIZED:
        # It spans the decades of resistivity, but may be zero.
        shown = np.maximum(shown, np.quantile(shown, 0.99) / _NORMALIZED_RANGE)
    norm = colour_scale(shown, values == "chargeability", limits)
    if limits is not None:
        return norm
    for result in results:
        for own in result.body_fit.estimates.values() if result.body_fit else ():
            if values in own and own[values].resolved:
                value = own[values].value
                norm.vmin, norm.vmax = min(norm.vmin or 0, value), max(norm.vmax or 0, value)
    return norm


def seen_cells(result: Result) -> NDArray[np.bool_]:
    """The cells under the line that have not faded fully; all of them, if none is left."""
    seen = result.core & (result.appraisal is None or _doubt(result.appraisal) < 1)
    return seen if seen.any() else result.core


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


def number_anomalies(ax: Axes, result: Result, count: int | None = None) -> None:
    """Write the rank of the first anomalies at their centres."""
    disc = {"boxstyle": "circle,pad=0.15", "facecolor": "w", "linewidth": 0.5, "alpha": 0.8}
    for rank, anomaly in enumerate(rank_anomalies(result)[:count], start=1):
        ax.annotate(str(rank), (anomaly.x, anomaly.z), ha="center", va="center", size=8, bbox=disc)
