"""Gravity data as maps or profiles, and cuts through a density model."""

from typing import Any

import numpy as np
from discretize import TensorMesh
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._errors import InputError
from .._mesh import axis_nodes, cell_extents
from .._typing import Array
from ..gravity import Result
from ..gravity._internal import flip_sign, survey_rows

_AXIS_NAMES = {"x": "Easting", "y": "Northing", "z": "Elevation"}
_VALUE_LABELS = {
    "frequency": "Share of runs (not a probability)",
    "body": "Body (1 dense, -1 light)",
}
_PIXELS = 400


def plot_gravity_data(ax: Axes, result: Result, which: str = "observed") -> Axes:
    """Map gz, positive down; for a profile, draw it as a curve.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.gravity.Result
    which : {"observed", "predicted", "residual"}
        The first two share one scale. The residual, observed minus predicted, is in standard
        deviations.

    Returns
    -------
    matplotlib.axes.Axes
    """
    stations, components = survey_rows(result.data.survey)
    shown = components == "gz"
    if not shown.any():
        raise InputError("The data hold no gz to plot.")
    observed, predicted = flip_sign(result.data.dobs[shown]), flip_sign(result.predicted[shown])
    residual = (observed - predicted) / result.data.standard_deviation[shown]
    choices = {"observed": observed, "predicted": predicted, "residual": residual}
    if which not in choices:
        raise InputError(f"which must be one of {', '.join(choices)}, not {which!r}.")
    values, stations = choices[which], stations[shown]
    scale: dict[str, Any]
    if which == "residual":
        label, limit = "Residual (standard deviations)", max(3.0, abs(residual).max())
        scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    else:
        label, both = "gz (mGal, positive down)", np.r_[observed, predicted]
        scale = {"cmap": "viridis", "vmin": both.min(), "vmax": both.max()}
    ax.set_title(which.capitalize())
    if result.mesh.dim == 2:
        order = np.argsort(stations[:, 0])
        if which == "predicted":
            ax.plot(stations[order, 0], observed[order], ".", color="0.6", label="observed")
            ax.plot(stations[order, 0], predicted[order], label="predicted")
            ax.legend()
        else:
            ax.plot(stations[order, 0], values[order], ".")
        ax.set(xlabel="Distance (m)", ylabel=label)
        ax.grid(alpha=0.3)
        return ax
    image, extent = _nearest_image(stations[:, :2], values)
    _add_colorbar(ax, ax.imshow(image, extent=extent, origin="lower", **scale), label)
    if len(stations) <= 1000:
        ax.plot(*stations[:, :2].T, ".", color="k", markersize=1, alpha=0.5)
    return label_axes(ax, "Easting", "Northing")


def plot_density(
    ax: Axes,
    result: Result,
    *,
    x: float | None = None,
    y: float | None = None,
    z: float | None = None,
    values: str | None = None,
) -> Axes:
    """Draw a section or a level slice of the model, at true aspect.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.gravity.Result
    x, y, z : float, optional
        One of them gives the plane, in metres. The default is the west-east section through the
        main body. A 2D model is drawn whole.
    values : str, optional
        The name of one of the result's ``cell_values``, to draw in place of the density.

    Returns
    -------
    matplotlib.axes.Axes
    """
    given = {name: at for name, at in zip("xyz", (x, y, z), strict=True) if at is not None}
    if len(given) > 1:
        raise InputError("Give only one of x, y and z.")
    if values is not None and values not in result.cell_values:
        raise InputError(f"The result has no cell values {values!r}.")
    everywhere = result.model if values is None else result.cell_values[values]
    peak = abs(everywhere).max() or 1.0
    patches = draw_cut(ax, result, given, everywhere, peak)
    if values is None:
        add_density_bar(_add_colorbar(ax, patches, ""), everywhere)
    else:
        patches.set(cmap="viridis", clim=(min(0.0, everywhere.min()), peak))
        _add_colorbar(ax, patches, _VALUE_LABELS.get(values, values))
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
        cells, axes, names = np.arange(mesh.n_cells), [0, 1], ["Distance", "Elevation"]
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
    corners = np.stack([low, np.c_[high[:, 0], low[:, 1]], high, np.c_[low[:, 0], high[:, 1]]], 1)
    patches = PolyCollection(list(corners), array=shown, linewidths=0, antialiased=False)
    patches.set(cmap="RdBu_r", clim=(-peak, peak))
    ax.add_collection(patches)
    ax.set_facecolor("0.8")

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
    return patches


def focus(result: Result) -> tuple[float, ...]:
    """The main body's centre, or that of the mesh."""
    if result.bodies:
        return result.bodies[0].centre
    return tuple(float(np.median(nodes)) for nodes in axis_nodes(result.mesh))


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


def _nearest_image(xy: Array, values: Array) -> tuple[Any, tuple[float, float, float, float]]:
    """Each pixel takes its nearest station's value, and is blank in the survey's gaps."""
    tree = KDTree(xy)
    rank = min(3, len(xy) - 1)
    reach = (np.percentile(tree.query(xy, k=[rank + 1])[0], 80) if rank else 0.0) or 1.0
    low, high = xy.min(axis=0) - reach / 2, xy.max(axis=0) + reach / 2
    east, north = (np.linspace(a, b, 2 * _PIXELS + 1)[1::2] for a, b in zip(low, high, strict=True))
    distance, nearest = tree.query(np.stack(np.meshgrid(east, north), axis=-1))
    image = np.ma.masked_where(distance > 0.8 * reach, values[nearest])
    return image, (low[0], high[0], low[1], high[1])


def _add_colorbar(ax: Axes, mappable: Any, label: str) -> Any:
    return ax.figure.colorbar(mappable, ax=ax, label=label, shrink=0.8, panchor=False)


def label_axes(ax: Axes, horizontal: str, vertical: str) -> Axes:
    """Give a map or a section its true aspect, and ticks in whole metres."""
    ax.set(aspect="equal", xlabel=f"{horizontal} (m)", ylabel=f"{vertical} (m)")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.yaxis.set_major_locator(MaxNLocator("auto", min_n_ticks=2))
    return ax
