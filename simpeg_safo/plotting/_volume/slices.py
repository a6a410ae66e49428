"""Depth slices and upright sections of a 3D model."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from scipy.spatial import KDTree

from ..._checks import require_positive
from ..._errors import InputError
from ..._mesh import cell_depths
from ..._typing import Array
from ...resistivity import Result
from ...resistivity._internal import core_window
from .._resistivity.cells import Shading, shading_of
from .._resistivity.colours import Limits, add_colour_bar
from .._resistivity.pseudosection import BAD
from .._resistivity.section import HEADROOM, LONGEST


def has_holes(electrodes: Array) -> bool:
    """Whether many electrodes lie above each other, or nearly so."""
    distances, nearest = KDTree(electrodes).query(electrodes, k=2)
    rises = np.abs(electrodes[nearest[:, 1], 2] - electrodes[:, 2])
    return bool(np.mean(rises > 0.8 * distances[:, 1]) > 0.2)


class CoreBlock:
    """The cells under a 3D survey, by layer from the bottom, row and column.

    In plan they are a grid, which may be turned. Axis 0 runs along a row, nearest to x.
    """

    def __init__(self, result: Result) -> None:
        if not isinstance(result, Result) or result.mesh.dim != 3:
            raise InputError("Expected the result of a 3D survey; plot_section draws a line.")
        self.result = result
        self.nodes, self.cells = core_window(result.mesh, result.core)
        self.plan = self.nodes[-1, ..., :2]
        self.depths = cell_depths(result.mesh)[self.cells]
        sides = np.array([self.plan[0, -1], self.plan[-1, 0]]) - self.plan[0, 0]
        self.axes = sides / np.linalg.norm(sides, axis=1, keepdims=True)
        self.is_turned = not np.allclose(self.axes, np.eye(2), atol=1e-3)

    def turned(self, points: Any) -> Array:
        """x and y; or, on a turned grid, the distances along its axes from its first corner."""
        points = np.asarray(points, dtype=float)[..., :2]
        return np.asarray((points - self.plan[0, 0]) @ self.axes.T if self.is_turned else points)

    def at_depth(self, by_cell: Array, depth: float) -> Array:
        """The values at a depth below the ground, from the cells above and below it."""
        values = by_cell[self.cells]
        lower = np.clip((self.depths >= depth).sum(axis=0) - 1, 0, len(values) - 1)[None]
        upper = np.minimum(lower + 1, len(values) - 1)
        (deep, shallow), (below, above) = (
            [np.take_along_axis(array, layer, axis=0)[0] for layer in (lower, upper)]
            for array in (self.depths, values)
        )
        share = np.clip((deep - depth) / np.maximum(deep - shallow, 1e-30), 0, 1)
        return np.asarray(below + share * (above - below))

    def cut(self, through: Sequence[float], axis: int) -> tuple[Array, Any]:
        """The nodes in x, y and z, and the cells, of the section along an axis through a point."""
        nodes, cells = self.nodes, self.cells
        if axis:
            nodes, cells = nodes.swapaxes(1, 2), cells.swapaxes(1, 2)
        edges = self.turned(nodes[-1, :, 0])[:, 1 - axis]
        place = self.turned(through)[1 - axis]
        if not edges[0] - 1e-6 <= place <= edges[-1] + 1e-6:
            raise InputError(f"A section through {tuple(through)} would miss the model.")
        row = int(np.clip(np.searchsorted(edges, place) - 1, 0, len(edges) - 2))
        share = (place - edges[row]) / (edges[row + 1] - edges[row])
        return (1 - share) * nodes[:, row] + share * nodes[:, row + 1], cells[:, row]


def plot_slice(
    ax: Axes,
    result: Result,
    values: str = "resistivity",
    *,
    depth: float | None = None,
    through: Sequence[float] | None = None,
    along: str = "x",
    scale: Normalize | None = None,
    limits: Limits = None,
    exaggeration: float | None = None,
) -> Axes:
    """Draw a 3D model as a map at one depth, or as an upright section through a point.

    An appraised model fades where the sensitivity of the data is low.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.resistivity.Result
        Of a 3D survey.
    values : str, optional
        As for :func:`plot_section`.
    depth : float, optional
        Of the map, in metres below the ground.
    through : (x, y), optional
        A point of the section, in place of `depth`.
    along : {"x", "y"}, optional
        The direction of the section. On a mesh that is turned, its axis nearest to this one.
    scale, limits, exaggeration : optional
        As for :func:`plot_section`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    block = CoreBlock(result)
    shading = shading_of(result, values, scale, limits)
    if (depth is None) == (through is None):
        raise InputError("Give either depth, for a map, or through, for a section.")
    if depth is not None:
        deepest = np.max(block.nodes[-1, ..., 2] - block.nodes[0, ..., 2])
        if not (isinstance(depth, Real) and 0 <= depth <= deepest):
            raise InputError(f"depth must be from 0 to {deepest:.4g} m, not {depth!r}.")
        image = draw_slice(ax, block, shading, float(depth))
    elif along not in ("x", "y") or np.asarray(through).shape != (2,):
        raise InputError("A section needs through=(x, y), and along='x' or 'y'.")
    else:
        assert through is not None
        image = draw_cut(ax, block, shading, through, "xy".index(along), exaggeration)
    add_colour_bar(ax, image, shading.label, np.asarray(image.get_array()))
    return ax


def draw_slice(ax: Axes, block: CoreBlock, shading: Shading, depth: float) -> QuadMesh:
    """A map at a depth, with the electrodes."""
    if isinstance(shading.scale, LogNorm):
        values = np.exp(block.at_depth(np.log(shading.values), depth))
    else:
        values = block.at_depth(shading.values, depth)
    image = shading.draw(ax, block.plan, values, block.at_depth(shading.paleness, depth))
    fit = block.result.ip if shading.title == "Chargeability" else None
    draw_electrodes(
        ax, block.result.profile.electrodes[:, :2], (fit or block.result.dc).bad_electrodes
    )
    as_map(ax, block.plan.reshape(-1, 2))
    ax.set_title(f"{shading.title} at a depth of {depth:.3g} m")
    return image


def draw_cut(
    ax: Axes,
    block: CoreBlock,
    shading: Shading,
    through: Sequence[float],
    axis: int,
    exaggeration: float | None,
) -> QuadMesh:
    """A section along an axis of the mesh, with the ground and the electrodes next to it."""
    nodes, cells = block.cut(through, axis)
    x, z = block.turned(nodes)[..., axis], nodes[..., 2]
    if exaggeration is None:
        exaggeration = int(np.ceil(np.ptp(x) / np.ptp(z) / LONGEST))
    require_positive(exaggeration, "exaggeration")
    image = shading.draw(ax, np.dstack([x, z]), shading.values[cells], shading.paleness[cells])
    ax.plot(x[-1], z[-1], color="k", linewidth=0.8)
    electrodes = block.result.profile.electrodes
    places = block.turned(electrodes)
    aside = np.abs(places[:, 1 - axis] - block.turned(through)[1 - axis])
    is_near = aside <= np.median(np.diff(x[-1]))
    # Those in holes are drawn from any distance, since they show where the model is seen.
    is_deep = np.interp(places[:, axis], x[-1], z[-1]) - electrodes[:, 2] > np.ptp(z[-1]) + 1e-6
    is_deep &= has_holes(electrodes)
    draw_electrodes(ax, np.c_[places[:, axis], electrodes[:, 2]][is_near | is_deep], ())
    ax.set(xlim=(x.min(), x.max()), ylim=(z.min(), z.max() + HEADROOM * np.ptp(z)))
    ax.set_aspect(exaggeration)
    east, north = np.round(through, int(2.5 - np.log10(np.median(np.diff(x[-1]))))) + 0.0
    where = f"at {'yx'[axis]} = {(north, east)[axis]:.9g} m"
    label = f"{'xy'[axis]} (m)"
    if block.is_turned:
        where = f"through x = {east:.9g}, y = {north:.9g} m"
        label = f"Distance towards {np.degrees(np.arctan2(*block.axes[axis])) % 360:.0f}° (m)"
    stretched = f" (vertical exaggeration {exaggeration:g})" if exaggeration != 1 else ""
    ax.set(xlabel=label, ylabel="Elevation (m)", title=f"{shading.title} {where}{stretched}")
    ax.ticklabel_format(useOffset=False, style="plain")
    return image


def draw_electrodes(ax: Axes, points: Array, bad: Sequence[int]) -> None:
    """Dots that are the smaller the more there are, and red triangles for the `bad` rows."""
    size = float(np.clip(ax.bbox.width / 15 / np.sqrt(len(points) + 1), 0.8, 3))
    ax.plot(*points.T, "k.", markersize=size, markeredgewidth=0.5)
    ax.plot(*points[list(bad)].T, "v", color=BAD, markeredgecolor="w", markersize=7)


def as_map(ax: Axes, points: Array, margin: float = 0.0) -> None:
    """Give a plot the true aspect and the extent of some points, with whole coordinates."""
    low, high = points.min(axis=0), points.max(axis=0)
    low, high = low - margin * np.max(high - low), high + margin * np.max(high - low)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect(1)
    ax.ticklabel_format(useOffset=False, style="plain")
    if np.abs(points).max() >= 1e4:
        ax.locator_params(nbins=3)
        ax.tick_params(axis="y", labelrotation=90)
        ax.tick_params(labelsize=8)
        for label in ax.get_yticklabels():
            label.set_verticalalignment("center")
