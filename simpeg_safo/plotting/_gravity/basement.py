"""The basement of a basin, as a map or as a section."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from ..._errors import InputError
from ..._typing import Array
from ...gravity import Basement, Result
from ...gravity._internal import survey_rows
from .._holes import draw_collars, draw_holes
from .axes import (
    ON_MAP,
    add_colorbar,
    check_sections,
    distance_name,
    exaggerate,
    label_axes,
    line_title,
)
from .cuts import draw_holes_near

_SAMPLES = 400
# The map is veiled where the nearest station is further away than this many times the usual.
_GAP = 4.0


def plot_basement(ax: Axes, result: Result, *, line: ArrayLike | None = None) -> Axes:
    """Map the depth to the basement, or draw a section of it, with the drill holes.

    The map is pale where it is far from any station. A section's title gives its vertical
    exaggeration.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.gravity.Result
        Of the basin method. A profile is always drawn as a section.
    line : (x0, y0, x1, y1), optional
        The ends of a section at any bearing, in metres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    basement, lines = result.basement, check_sections(result.mesh, line)
    if basement is None:
        raise InputError(f"The {result.method} method finds no basement; the basin method does.")
    if result.mesh.dim == 2:
        holes = basement.drilled[:, [0, 2, 3]]
        depths = _depths(basement)[:, 0]
        _draw_section(ax, basement.x[0], basement.ground[0], depths, holes, "Section")
        draw_holes(ax, result.holes)
        ax.set_xlabel(f"{distance_name(result.frame)} (m)")
    elif len(lines):
        _draw_section(ax, *_along(basement, lines[0]), line_title(lines[0]))
        draw_holes_near(ax, result, lines[0])
    else:
        _draw_map(ax, basement, survey_rows(result.data.survey)[0][:, :2])
        draw_collars(ax, result.holes)
    return ax


def _depths(basement: Basement) -> Array:
    """The depth and, from an ensemble, its 10th and 90th percentiles: (1 or 3, north, east)."""
    return np.array(
        [basement.depth, *(() if basement.percentiles is None else basement.percentiles[::2])]
    )


def _draw_map(ax: Axes, basement: Basement, stations: Array) -> None:
    grid = basement.x, basement.y, basement.depth
    distance = KDTree(stations).query(np.stack(grid[:2], axis=-1))[0]
    usual = max(np.quantile(distance, 0.25), np.diff(basement.x[0]).max(initial=0) / 2)
    colours = ax.pcolormesh(*grid, cmap="YlGnBu", vmin=0)
    veil = np.ma.masked_where(distance <= _GAP * usual, 0 * distance)
    ax.pcolormesh(*grid[:2], veil, cmap="binary", vmin=0, vmax=1, alpha=0.6)
    if min(basement.depth.shape) > 1 and np.ptp(basement.depth):
        ticks = MaxNLocator(6).tick_values(0, basement.depth.max())
        lines = ax.contour(*grid, [t for t in ticks if t > 0], colors="k", linewidths=0.4)
        for label in ax.clabel(lines, fontsize=7, fmt="%g"):
            label.set_path_effects(ON_MAP["path_effects"])
    for x, y, depth, reached in basement.drilled:
        ax.plot(x, y, "o", color="r", markersize=5, markerfacecolor="r" if reached else "w")
        ax.annotate(f"{'' if reached else '>'}{depth:g}", (x, y), (4, 4), **ON_MAP)
    add_colorbar(ax, colours, "Depth below the ground (m)").ax.invert_yaxis()
    label_axes(ax, "Easting", "Northing").set_title("Depth to the basement")


def _along(basement: Basement, line: Array) -> tuple[Array, Array, Array, Array]:
    """Distances along a line, the ground and the depths there, and the holes within a column."""
    length = np.hypot(*(line[2:] - line[:2]))
    east, north = direction = (line[2:] - line[:2]) / length
    distance = np.linspace(0, length, _SAMPLES)
    values = np.array([basement.ground, *_depths(basement)]).T
    surface = RegularGridInterpolator((basement.x[0], basement.y[:, 0]), values, bounds_error=False)
    ground, *depths = surface(line[:2] + np.outer(distance, direction)).T
    along, across = ((basement.drilled[:, :2] - line[:2]) @ [[east, -north], [north, east]]).T
    close = (abs(across) <= np.diff(basement.x[0]).max(initial=0)) & (
        along.clip(0, length) == along
    )
    return distance, ground, np.array(depths), np.c_[along, basement.drilled[:, 2:]][close]


def _draw_section(
    ax: Axes, x: Array, ground: Array, depths: Array, holes: Array, title: str
) -> None:
    depth, *ends = depths
    known = np.isfinite(depth)
    if not known.any():
        ax.text(0.5, 0.5, "beyond the stations", ha="center", transform=ax.transAxes)
        ax.set_title(title)
        return
    foot = ground - depth
    top, lowest = ground[known].max(), (ground - depths)[:, known].min()
    height = (top - lowest) or 0.05 * np.ptp(x)
    bottom, top = lowest - 0.15 * height, top + 0.08 * height
    ax.fill_between(x, foot, ground, color="#f1dc9b", linewidth=0, label="fill")
    ax.fill_between(x, bottom, foot, color="0.72", linewidth=0, label="basement")
    if ends:
        ax.fill_between(x, *(ground - ends), color="C0", alpha=0.4, linewidth=0, label="80 % range")
    ax.plot(x, ground, x, foot, color="k", linewidth=1)
    for at, drilled, reached in holes:
        collar = np.interp(at, x[known], ground[known])
        style = {"marker": "o", "markevery": [1], "markerfacecolor": "r" if reached else "w"}
        ax.plot([at, at], [collar, collar - drilled], color="r", **style)  # type: ignore[arg-type]
    ax.set(xlim=(x[0], x[-1]), ylim=(bottom, top))
    label_axes(ax, "Distance", "Elevation").set_title(title)
    exaggerate(ax)
    ax.legend(loc="lower left", fontsize=8)
