"""Sections with topography, which fade where the data do not see them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from ..._checks import require_positive
from ..._errors import InputError
from ..._typing import Array
from ...resistivity import Profile, Result, Water, rank_anomalies
from ...resistivity._internal import body_surfaces, core_window, node_grid
from .cells import shading_of
from .colours import Limits, add_colour_bar
from .pseudosection import BAD

# Chosen by eye: the ratio of length to height beyond which a section is too thin to read, and the
# share of its height that is left above the ground.
LONGEST, HEADROOM = 10, 0.05
_WATER = "#cfe8f7"
#: The disc behind the number of an anomaly.
DISC = {"boxstyle": "circle,pad=0.15", "facecolor": "w", "linewidth": 0.5, "alpha": 0.8}


def plot_section(
    ax: Axes,
    result: Result,
    values: str = "resistivity",
    *,
    scale: Normalize | None = None,
    limits: Limits = None,
    exaggeration: float | None = None,
) -> Axes:
    """Draw the model under the line, with the ground, the electrodes, any water and any bodies.

    An appraised model fades where it is not to be trusted, and a dashed line marks the depth of
    investigation. Bad electrodes are red. The aspect is true, unless the title says otherwise.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.resistivity.Result
    values : str, optional
        ``"resistivity"``, ``"chargeability"``, ``"normalized_chargeability"`` (chargeability
        over resistivity), or a name in the result's ``cell_values`` or in its appraisal.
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
    if result.mesh.dim == 3:
        raise InputError("This is a 3D model; plot_slice draws its sections and depth slices.")
    shading = shading_of(result, values, scale, limits)
    appraisal, (nodes, cells) = result.appraisal, core_window(result.mesh, result.core)
    x, z = nodes[..., 0], nodes[..., 1]
    if exaggeration is None:
        exaggeration = int(np.ceil(np.ptp(x) / np.ptp(z) / LONGEST))
    require_positive(exaggeration, "exaggeration")
    image = shading.draw(ax, nodes, shading.values[cells], shading.paleness[cells])
    ground, profile = node_grid(result.mesh)[-1], result.profile
    assert isinstance(profile, Profile)
    ax.plot(*ground.T, color="k", linewidth=0.8, scalex=False)
    electrodes, is_buried = profile.electrodes, profile.depths > 0
    width = min(1, 100 / len(electrodes))
    ax.plot(*electrodes[~is_buried].T, "k|", markersize=4, markeredgewidth=width)
    if is_buried.any():
        ax.plot(
            *electrodes[is_buried].T, "ko", markersize=2.5, markeredgecolor="w", markeredgewidth=0.3
        )
    top = z.max() + HEADROOM * np.ptp(z)
    if (water := profile.water) is not None:
        draw_water(ax, water, ground)
        # Deep water is cut off, so that it leaves room for the ground.
        top = max(top, min(water.level + HEADROOM * np.ptp(z), top + np.ptp(z)))
    if bad := list(result.dc.bad_electrodes):
        ax.plot(*electrodes[bad].T, "v", color=BAD, markeredgecolor="w", markersize=8)
    add_colour_bar(ax, image, shading.label, shading.values[cells])
    stretched = f" (vertical exaggeration {exaggeration:g})" if exaggeration != 1 else ""
    ax.set(xlim=(x.min(), x.max()), ylim=(z.min(), top))
    ax.set_aspect(exaggeration)
    if appraisal is not None and appraisal.doi_line is not None:
        along, level = appraisal.doi_line.T
        level = np.where(level >= np.interp(along, x[0], z[0]), level, np.nan)
        label = "depth of investigation" + " (below the section)" * bool(np.isnan(level).all())
        ax.plot(along, level, "k--", linewidth=1, label=label)
        ax.legend(loc="lower left", fontsize=7, borderaxespad=0.2, borderpad=0.2)
    if result.body_fit is not None:
        _outline_bodies(ax, result, nodes[-1])
    ax.set(xlabel="Distance (m)", ylabel="Elevation (m)", title=shading.title + stretched)
    ax.ticklabel_format(useOffset=False, style="plain")
    return ax


def draw_water(ax: Axes, water: Water, ground: Array) -> None:
    """Fill the water over the broken line `ground`, and write its resistivity in the corner."""
    x = np.unique(np.clip(ground[:, 0], *water.x_range))
    bed = np.interp(x, *ground.T)
    style = {"color": _WATER, "linewidth": 0, "zorder": 0.5}
    ax.fill_between(x, bed, water.level, bed < water.level, interpolate=True, **style)  # type: ignore[arg-type]
    label = f"water at {water.level:g} m: {water.resistivity:.3g} ohm-m"
    ax.annotate(label, (1, 1), (0, 3), "axes fraction", "offset points", ha="right", size=8)


def _outline_bodies(ax: Axes, result: Result, ground: Array) -> None:
    assert result.body_fit is not None
    for x, _, low, high in (rows.T for rows in result.body_fit.boundaries.values()):
        # The range in which the boundary lies with a probability of 80 %.
        ends = np.interp(x, *ground.T)[:, None] - np.c_[low, high]
        ax.plot(x, ends, color="0.15", linewidth=0.7, linestyle=":")
    for surface in body_surfaces(result):
        ax.plot(*surface.vertices.T, color="0.15", linewidth=0.7)


def number_anomalies(ax: Axes, result: Result, count: int | None = None) -> None:
    """Write the rank of the first anomalies at their centres."""
    for rank, anomaly in enumerate(rank_anomalies(result)[:count], start=1):
        ax.annotate(str(rank), (anomaly.x, anomaly.z), ha="center", va="center", size=8, bbox=DISC)
