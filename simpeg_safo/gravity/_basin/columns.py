"""The columns of a basin under a mesh of cells: their outline, their limits and their fill."""

from typing import Any

import numpy as np
from discretize import TensorMesh
from numpy.typing import NDArray

from ..._mesh import axis_nodes, cell_extents, ground_elevation, height_above_ground
from ..._typing import Array
from .._survey.stations import nearest_spacing
from .law import ContrastLaw

# Columns are merged until there are no more than this many a station, and the sensitivity has no
# more than this many entries (800 MB); but a number that costs little is always allowed.
_MOST_A_STATION, _MOST_ENTRIES, _FEW_COLUMNS = 4, 2e8, 8000
# Beyond the stations a column is at least this share of its distance from them wide. The padding
# of `build_mesh` is wider, so it is kept as it is.
_WIDENING = 0.3


def outline_columns(mesh: Any, stations: Array) -> TensorMesh:
    """The mesh's own columns, merged where they are finer than the stations can tell apart."""
    places = stations[:, : mesh.dim - 1].copy()
    width = nearest_spacing(places) / 4
    most = max(_FEW_COLUMNS, min(_MOST_A_STATION * len(stations), _MOST_ENTRIES / len(stations)))
    while True:
        nodes = [
            _thinned(axis, along, width)
            for axis, along in zip(axis_nodes(mesh), places.T, strict=False)
        ]
        columns = TensorMesh([np.diff(axis) for axis in nodes], [axis[0] for axis in nodes])
        if columns.n_cells <= most:
            return columns
        width = 1.01 * max(width, min(h.min() for h in columns.h))


def _thinned(nodes: Array, stations: Array, width: float) -> Array:
    kept, low, high = [nodes[0]], stations.min(), stations.max()
    for node in nodes[1:-1]:
        if node - kept[-1] >= max(width, _WIDENING * max(low - node, kept[-1] - high)):
            kept.append(node)
    return np.array([*kept, nodes[-1]])


def centres_of(columns: TensorMesh) -> Array:
    """The columns' centres, as (n, 1) for a profile too."""
    return columns.cell_centers.reshape(-1, columns.dim)


def column_at(columns: TensorMesh, points: Array) -> NDArray[np.intp]:
    """The column over each point, or the nearest one."""
    edges = axis_nodes(columns)
    index = [np.searchsorted(e[1:-1], points[:, a], "right") for a, e in enumerate(edges)]
    return np.ravel_multi_index(index, columns.shape_cells, order="F")


def ground_points(
    mesh: Any, active: NDArray[np.bool_], columns: TensorMesh, stations: Array
) -> Array:
    """Points on the ground, where no topography was given.

    The top of the active cells is off by up to half a cell, so stations within that distance of
    it are the better guide.
    """
    if abs(height_above_ground(mesh, active, stations)) <= np.min(mesh.h[-1]) / 2:
        return stations
    points = np.tile(stations[0], (columns.n_cells, 1))
    points[:, : columns.dim] = centres_of(columns)
    points[:, 2] = ground_elevation(mesh, active, centres_of(columns))
    return points[np.isfinite(points[:, 2])]


class CellsInColumns:
    """The active cells of a mesh, placed by their column and their depths below its ground."""

    def __init__(
        self, mesh: Any, active: NDArray[np.bool_], columns: TensorMesh, ground: Array
    ) -> None:
        low, high = cell_extents(mesh, np.flatnonzero(active))
        centres = (low + high)[:, :-1] / 2
        self._column, self._height = column_at(columns, centres), (high - low)[:, -1]
        self._size = columns.n_cells
        # The highest cell stands for all the fill up to the true ground.
        highest = high[:, -1] > ground_elevation(mesh, active, centres) - self._height / 2
        self._top = np.where(highest, 0.0, ground[self._column] - high[:, -1]).clip(0)
        self._base = (ground[self._column] - low[:, -1]).clip(0)

    def limits(self, fill: NDArray[np.bool_], basement: NDArray[np.bool_]) -> tuple[Array, Array]:
        """The least and greatest depth of each column, if these cells' centres are known."""
        least, most = np.zeros(self._size), np.full(self._size, np.inf)
        middle = (self._top + self._base) / 2
        np.maximum.at(least, self._column[fill], middle[fill])
        np.minimum.at(most, self._column[basement], middle[basement])
        return least, most

    def filled(self, depth: Array, law: ContrastLaw) -> tuple[Array, Array]:
        """Each cell's mean contrast, and the share of it that is fill."""
        foot = depth[self._column].clip(self._top, self._base)
        contrast = (law.mass(foot) - law.mass(self._top)) / self._height
        contrast = np.where(abs(contrast) > abs(law(self._top)), law(self._top), contrast)
        return contrast + 0.0, np.minimum((foot - self._top) / self._height, 1.0)
