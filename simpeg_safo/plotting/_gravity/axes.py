"""What gravity maps and sections share: labels, colour bars, and the lines of sections."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..._errors import InputError
from ..._mesh import axis_nodes
from ..._typing import Array

# A section is exaggerated by the greatest of these that keeps it flatter than the last figure.
_EXAGGERATIONS, _TALLEST = np.array([1, 2, 3, 5, 10, 20, 50, 100]), 0.3
# For text on a map, which must be legible on any colour.
ON_MAP: dict[str, Any] = {
    "fontsize": 9,
    "path_effects": [withStroke(linewidth=2.5, foreground="w")],
    "textcoords": "offset points",
}


def add_colorbar(ax: Axes, mappable: Any, label: str) -> Any:
    """A colour bar that is as tall as the Axes, whatever their aspect."""
    flatness = abs(np.diff(ax.get_ylim())[0] / np.diff(ax.get_xlim())[0])
    width = 0.045 * float(np.clip(flatness, 0.35, 2))
    slot = ax.inset_axes((1 + 0.7 * width, 0, width, 1))
    bar = ax.figure.colorbar(mappable, cax=slot, label=label)
    bar.ax.ticklabel_format(useOffset=False)
    return bar


def label_axes(ax: Axes, horizontal: str, vertical: str) -> Axes:
    """Give a map or a section its true aspect, and ticks in whole metres."""
    ax.set(aspect="equal", xlabel=f"{horizontal} (m)", ylabel=f"{vertical} (m)")
    ax.ticklabel_format(useOffset=False, style="plain")
    steps = [1, 2, 2.5, 5, 10]
    is_long = max(map(abs, ax.get_xlim())) >= 1e5 or vertical == "Northing"
    ax.xaxis.set_major_locator(MaxNLocator(4 if is_long else "auto", steps=steps))
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=steps, min_n_ticks=2))
    return ax


def exaggerate(ax: Axes) -> None:
    """Stretch a section that is too flat to read, and say so in its title."""
    flatness = np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
    if (factor := int(_EXAGGERATIONS[_EXAGGERATIONS * flatness <= _TALLEST].max(initial=1))) > 1:
        ax.set_aspect(factor)
        ax.set_title(f"{ax.get_title()}, vertical exaggeration {factor}")


def distance_name(frame: Any) -> str:
    """What the x of a profile is."""
    return "Distance" if frame is None or frame.line is None else "Distance along the line"


def check_sections(mesh: Any, sections: ArrayLike | None) -> Array:
    """Rows of x0, y0, x1 and y1, each of a line that crosses the mesh, if there is one yet."""
    if sections is None or not np.size(sections):
        return np.zeros((0, 4))
    lines = np.array(sections, dtype=float, ndmin=2)
    if lines.ndim != 2 or lines.shape[1] != 4 or not np.isfinite(lines).all():
        raise InputError(f"A section needs four numbers, x0, y0, x1 and y1, not {sections!r}.")
    if mesh is not None and mesh.dim == 2:
        raise InputError("A profile is its own section, so it takes no others (--section).")
    for line in lines:
        name = "The section from {:.8g}, {:.8g} to {:.8g}, {:.8g}".format(*line)
        if (line[:2] == line[2:]).all():
            raise InputError(f"{name} has no length.")
        if mesh is None:
            continue
        low, high = np.array([nodes[[0, -1]] for nodes in axis_nodes(mesh)[:2]]).T
        if not np.less(*crossings(line, low[None], high[None]))[0]:
            raise InputError(
                f"{name} misses the mesh (x {low[0]:.8g} to {high[0]:.8g}, y {low[1]:.8g} to "
                f"{high[1]:.8g}). Are both in the same coordinates?"
            )
    return lines


def crossings(line: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The distances at which a line enters and leaves rectangles; it misses if they are reversed.

    A line along an edge passes through the rectangle on its high side.
    """
    start, length = line[:2], np.hypot(*(line[2:] - line[:2]))
    direction = (line[2:] - start) / length
    enters, leaves = np.zeros(len(low)), np.full(len(low), length)
    for at, step, first, last in zip(start, direction, low.T, high.T, strict=False):
        if step:
            ends = np.sort([(first - at) / step, (last - at) / step], axis=0)
            enters, leaves = np.maximum(enters, ends[0]), np.minimum(leaves, ends[1])
        else:
            leaves = np.where((first <= at) & (at < last), leaves, -1.0)
    return enters, leaves


def line_title(line: Array) -> str:
    """Where a section runs."""
    return "Section from {:.8g}, {:.8g} to {:.8g}, {:.8g}".format(*line.round(1))


def draw_traces(ax: Axes, lines: dict[str, Array]) -> None:
    """Draw named sections on a map, without changing its limits."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    low, high = np.transpose([*limits.values()])
    for name, line in lines.items():
        ax.plot(line[::2], line[1::2], "--", color="k", linewidth=0.8)
        direction = (line[2:] - line[:2]) / np.hypot(*(line[2:] - line[:2]))
        enters, leaves = crossings(line, low[None], high[None])
        if enters[0] < leaves[0]:
            place = line[:2] + (enters[0] + 0.04 * (leaves[0] - enters[0])) * direction
            ax.annotate(name, place, (3, 3), weight="bold", **ON_MAP)
    ax.set(**limits)
