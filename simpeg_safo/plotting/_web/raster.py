"""A regular grid that samples a mesh of any kind, and is small enough for a web page."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._drilling.surfaces import cells_between
from ..._mesh import axis_nodes
from ..._typing import Array

# Pixels along a section and down it, and levels of a 3D model, where cells follow the ground.
_SECTION, _PIXELS_A_COLUMN, _LEVELS = (900, 200), 4, 100


class Raster(NamedTuple):
    """Upright boxes, indexed by the horizontal axes and then by elevation.

    `cells` holds the mesh's cell in each box, and -1 in the air and outside. In 3D the point at
    horizontal coordinates p lies at ``origin + p @ axes``. `is_thinned` says that cells are missed.
    """

    edges: list[Array]
    cells: NDArray[np.intp]
    is_thinned: bool
    origin: Array = np.zeros(2)
    axes: Array = np.eye(2)

    def nodes(self) -> Array:
        """The corners of the boxes, in the mesh's coordinates."""
        nodes = np.stack(np.meshgrid(*self.edges, indexing="ij"), axis=-1)
        if len(self.edges) == 3:
            nodes[..., :2] = self.origin + nodes[..., :2] @ self.axes
        return nodes

    def ground(self) -> Array:
        """The elevation of the top of each column; NaN where it has no cell."""
        top = np.max(np.where(self.cells >= 0, self.edges[-1][1:], -np.inf), axis=-1)
        return np.where(np.isfinite(top), top, np.nan)


def box_raster(mesh: Any, shown: NDArray[np.bool_], window: Array, most: int) -> Raster:
    """At most so many boxes over a tensor or tree mesh, between two horizontal corners."""
    edges = [*axis_nodes(mesh)]
    for axis, (low, high) in enumerate(window.T):
        first, last = np.searchsorted(edges[axis], (low, high))
        first = min(max(first - 1, 0), len(edges[axis]) - 2)
        edges[axis] = edges[axis][first : max(last + 1, first + 2)]
    thinned = _thinned(edges, most)
    cells = cells_between(mesh, thinned)
    is_thinned = sum(map(len, thinned)) < sum(map(len, edges))
    return Raster(thinned, np.where(shown[cells], cells, -1), is_thinned)


def draped_raster(
    nodes: Array, numbers: NDArray[np.intp], shown: NDArray[np.bool_], most: int
) -> Raster:
    """At most so many boxes over layers that follow the ground, indexed by z, y and x."""
    z = nodes[..., -1]
    if numbers.ndim == 2:
        sizes = min(_PIXELS_A_COLUMN * numbers.shape[1], _SECTION[0]), _SECTION[1]
        share = min(1.0, np.sqrt(most / np.prod(sizes)))
        x, levels = (
            np.linspace(values.min(), values.max(), int(share * count) + 1)
            for values, count in zip((nodes[-1, :, 0], z), sizes, strict=True)
        )
        middles = (x[1:] + x[:-1]) / 2
        faces = np.array([np.interp(middles, *row.T) for row in nodes])
        sides = (nodes[1:, 1:-1, 0] + nodes[:-1, 1:-1, 0]) / 2
        columns = np.array(
            [row[np.searchsorted(side, middles)] for row, side in zip(numbers, sides, strict=True)]
        )
        cells = _in_layers(faces, columns, levels, shown)
        return Raster([x, levels], cells, len(middles) < numbers.shape[1])
    plan = nodes[-1, ..., :2]
    axes = np.array([plan[0, -1] - plan[0, 0], plan[-1, 0] - plan[0, 0]])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    origin = np.zeros(2) if np.allclose(axes, np.eye(2)) else plan[0, 0]
    whole = [(plan[0] - origin) @ axes[0], (plan[:, 0] - origin) @ axes[1]]
    edges = _thinned([*whole, np.linspace(z.min(), z.max(), _LEVELS + 1)], most)
    i, j = (
        np.searchsorted(a, (b[1:] + b[:-1]) / 2) - 1 for a, b in zip(whole, edges, strict=False)
    )
    faces = (z[:, 1:, 1:] + z[:, :-1, 1:] + z[:, 1:, :-1] + z[:, :-1, :-1]) / 4
    cells = _in_layers(faces[:, j, i[:, None]], numbers[:, j, i[:, None]], edges[2], shown)
    return Raster(edges, cells, i.size * j.size < numbers[0].size, origin, axes)


def _in_layers(
    faces: Array, numbers: NDArray[np.intp], levels: Array, shown: NDArray[np.bool_]
) -> NDArray[np.intp]:
    """The cell between each pair of levels, from the faces and cells of layers that go upward."""
    layers = np.sum(faces[..., None] <= (levels[1:] + levels[:-1]) / 2, axis=0) - 1
    cells = np.take_along_axis(np.moveaxis(numbers, 0, -1), layers.clip(0, len(numbers) - 1), -1)
    return np.where((layers >= 0) & (layers < len(numbers)) & shown[cells], cells, -1)


def _thinned(edges: list[Array], most: int) -> list[Array]:
    """Every nth of the edges along the axes that have most, so that few enough boxes are left."""
    sizes = np.array([len(own) - 1 for own in edges])
    steps = np.ones(len(edges), dtype=int)
    while np.prod(counts := -(-sizes // steps)) > most:
        steps[counts.argmax()] += 1
    return [np.r_[own[:-1:step], own[-1]] for own, step in zip(edges, steps, strict=True)]
