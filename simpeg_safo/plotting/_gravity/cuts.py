"""Slices and sections through a density model."""

from typing import Any

import numpy as np
from discretize import TensorMesh
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError
from ..._mesh import axis_nodes, cell_extents
from ..._typing import Array
from ...gravity import Result
from ...gravity._internal import regional_in_data, survey_rows
from .._holes import draw_collars, draw_holes
from .axes import add_colorbar, check_sections, crossings, distance_name, label_axes, line_title
from .data import ShownComponent

_AXIS_NAMES = {"x": "Easting", "y": "Northing", "z": "Elevation"}
_VALUE_LABELS = {
    "frequency": "Fraction of runs (not a probability)",
    "probability": "Probability of lying in a body",
    "body": "Body (1 dense, -1 light)",
}


def plot_density(
    ax: Axes,
    result: Result,
    *,
    x: float | None = None,
    y: float | None = None,
    z: float | None = None,
    line: ArrayLike | None = None,
    values: str | None = None,
) -> Axes:
    """Draw a section or a level slice of the model at true aspect, with any proposed holes in it.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.gravity.Result
    x, y, z : float, optional
        One of them gives the plane, in metres. The default is the west-east section through the
        main anomaly. A 2D model is drawn whole.
    line : (x0, y0, x1, y1), optional
        The ends of a section at any bearing, in place of a plane.
    values : str, optional
        The name of one of the result's ``cell_values``, to draw in place of the density.

    Returns
    -------
    matplotlib.axes.Axes
    """
    given = {name: at for name, at in zip("xyz", (x, y, z), strict=True) if at is not None}
    if len(given) + (line is not None) > 1:
        raise InputError("Give only one of x, y and z, or a line.")
    if values is not None and values not in result.cell_values:
        raise InputError(f"The result has no cell values {values!r}.")
    everywhere = result.model if values is None else result.cell_values[values]
    peak = 1.0 if values == "probability" else abs(everywhere).max() or 1.0
    if line is None:
        patches = draw_cut(ax, result, given, everywhere, peak)
    else:
        patches = _draw_line(ax, result, check_sections(result.mesh, line)[0], everywhere, peak)
    if values is None:
        add_density_bar(add_colorbar(ax, patches, ""), everywhere)
    else:
        patches.set(cmap="viridis", clim=(min(0.0, everywhere.min()), peak))
        add_colorbar(ax, patches, _VALUE_LABELS.get(values, values))
        ax.set_title(f"{values.capitalize()}: {ax.get_title().lower()}")
    return ax


def add_density_bar(bar: Any, values: Array) -> None:
    """Label a colour bar, and cut it to the contrasts that occur."""
    bar.set_label("Density contrast (g/cm³)")
    if values.any():
        bar.ax.set_ylim(min(0.0, values.min()), max(0.0, values.max()))


def draw_cut(
    ax: Axes, result: Result, plane: dict[str, float], everywhere: Array, peak: float
) -> PolyCollection:
    """Draw the active cells' values on a plane such as ``{"z": 10.0}``, coloured to +-`peak`."""
    mesh = result.mesh
    if mesh.dim == 2:
        cells, axes = np.arange(mesh.n_cells), [0, 1]
        names = [distance_name(result.frame), "Elevation"]
        ax.set_title("Section")
    else:
        name, at = next(iter(plane.items())) if plane else ("y", focus(result)[1])
        normal = "xyz".index(name)
        cells, axes = _cut(mesh, normal, at), [a for a in range(3) if a != normal]
        names = [_AXIS_NAMES["xyz"[a]] for a in axes]
        kind = "Slice" if name == "z" else "Section"
        ax.set_title(f"{kind} at {_AXIS_NAMES[name].lower()} {round(at, 1):.8g} m")
    cells = cells[result.active_cells[cells]]
    shown = everywhere[(np.cumsum(result.active_cells) - 1)[cells]]
    low, high = (corner[:, axes] for corner in cell_extents(mesh, cells))
    patches = _draw_cells(ax, low, high, shown, peak)

    # Padding is left out, unless the model has put something there.
    stations = survey_rows(result.data.survey)[0][:, [0, 2] if mesh.dim == 2 else axes]
    filled = abs(shown) > 0.25 * peak
    for i, limits in enumerate(("xlim", "ylim")):
        nodes = axis_nodes(mesh)[axes[i]]
        margin = 0.05 * np.ptp(stations[:, i]) + np.diff(nodes).min()
        kept = np.r_[
            stations[:, i] - margin, stations[:, i] + margin, low[filled, i], high[filled, i]
        ]
        kept = np.clip(kept, nodes[0], nodes[-1])
        vertical = axes[i] == mesh.dim - 1
        ax.set(**{limits: (nodes[0], nodes[-1]) if vertical else (kept.min(), kept.max())})
    label_axes(ax, *names)
    if mesh.dim == 2:
        draw_holes(ax, result.holes)
    elif name == "z":
        draw_collars(ax, result.holes)
    else:
        line = np.array([at, 0, at, 1] if name == "x" else [0, at, 1, at])
        draw_holes_near(ax, result, line)
    return patches


def _draw_line(
    ax: Axes, result: Result, line: Array, everywhere: Array, peak: float
) -> PolyCollection:
    low, high = cell_extents(result.mesh, np.flatnonzero(result.active_cells))
    enters, leaves = crossings(line, low, high)
    cut = enters < leaves
    low, high = np.c_[enters[cut], low[cut, 2]], np.c_[leaves[cut], high[cut, 2]]
    patches = _draw_cells(ax, low, high, everywhere[cut], peak)
    ax.set(xlim=(0, np.hypot(*(line[2:] - line[:2]))), ylim=axis_nodes(result.mesh)[2][[0, -1]])
    label_axes(ax, "Distance", "Elevation").set_title(line_title(line))
    draw_holes_near(ax, result, line)
    return patches


def draw_holes_near(ax: Axes, result: Result, line: Array) -> None:
    """Draw the proposed holes that lie within a cell of a section, whose distance starts at 0."""
    if not result.holes:
        return
    east, north = (line[2:] - line[:2]) / np.hypot(*(line[2:] - line[:2]))
    offsets = np.array([hole.position for hole in result.holes]) - line[:2]
    along, across = (offsets @ [[east, -north], [north, east]]).T
    cell, (first, last) = max(h.min() for h in result.mesh.h[:2]), ax.get_xlim()
    is_near = (abs(across) <= cell) & (along.clip(first, last) == along)
    draw_holes(ax, result.holes, np.where(is_near, along, np.nan).tolist())


def _draw_cells(ax: Axes, low: Array, high: Array, values: Array, peak: float) -> PolyCollection:
    corners: Any = np.stack(
        [low, np.c_[high[:, 0], low[:, 1]], high, np.c_[low[:, 0], high[:, 1]]], axis=1
    )
    patches = PolyCollection(corners, array=values, linewidths=0, antialiased=False)
    patches.set(cmap="RdBu_r", clim=(-peak, peak), in_layout=False)
    ax.add_collection(patches, autolim=False)
    ax.set_facecolor("0.8")
    return patches


def focus(result: Result) -> tuple[float, ...]:
    """A point under the main anomaly, in the first body if there is one.

    It is that body's centre, unless the body is so curved or so far out that the anomaly there is
    under half of its peak. Then it lies under the peak.
    """
    nodes = axis_nodes(result.mesh)
    if not result.bodies:
        return tuple(float(np.median(axis)) for axis in nodes)
    body, shown = result.bodies[0], ShownComponent(result.data)
    if shown.name not in ("gz", "gzz"):
        return body.centre
    field = np.sign(body.excess_mass) * shown.of(result.predicted - regional_in_data(result))
    places = shown.xy[:, : result.mesh.dim - 1]
    over = np.linalg.norm(places - body.centre[:-1], axis=1).argmin()
    if field[over] >= field.max() / 2 and not body.outside_stations:
        return body.centre
    peak = [
        np.clip(at, *axis[[0, -1]]) for at, axis in zip(places[field.argmax()], nodes, strict=False)
    ]
    return (*map(float, peak), body.centre[-1])


def _cut(mesh: Any, normal: int, at: float) -> NDArray[np.intp]:
    """The cells that a plane passes through."""
    nodes = axis_nodes(mesh)[normal]
    if not nodes[0] <= at <= nodes[-1]:
        raise InputError(
            f"{'xyz'[normal]} = {at:g} is outside the mesh, {nodes[0]:g} to {nodes[-1]:g}."
        )
    index = np.searchsorted(nodes[1:-1], at)
    if isinstance(mesh, TensorMesh):
        cells = np.arange(mesh.n_cells).reshape(mesh.shape_cells, order="F")
        return cells.take(index, normal).ravel()
    offsets = mesh.cell_centers[:, normal] - nodes[index : index + 2].mean()
    return np.flatnonzero(abs(offsets) < mesh.h_gridded[:, normal] / 2)
