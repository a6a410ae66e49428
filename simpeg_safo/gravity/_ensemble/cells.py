"""What the parts of an ensemble share: the geometry of the cells, a member, and random fields."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ..._mesh import cell_depths, cell_extents, neighbour_pairs
from ..._typing import Array, Index

# A real top has peaks and flats that a member lacks. Its depth is in doubt by these shares of the
# cell's height and of the depth. Tuned on seeds from 1000 in benchmarks/gravity/ensemble.py.
_OF_CELL, _OF_DEPTH = 0.17, 0.09
_WAVES = 48  # enough for their sum to be nearly Gaussian


class CellGeometry:
    """Centres, sides, volumes and depths, and the pairs of cells that share a face.

    `above` is the cell over each one, or -1 at the ground. It holds only arrays.
    """

    def __init__(self, mesh: Any, active: NDArray[np.bool_]) -> None:
        low, high = cell_extents(mesh, np.flatnonzero(active))
        self.centres, self.sides = (low + high) / 2, high - low
        self.volumes, self.depths = self.sides.prod(axis=1), cell_depths(mesh, active)
        self.size, self.dim = low.shape
        by_axis = [neighbour_pairs(mesh, active, axis) for axis in range(self.dim)]
        self.pairs = np.hstack(by_axis).astype(np.int32)
        under, over = np.take_along_axis(by_axis[-1], self.centres[by_axis[-1], -1].argsort(0), 0)
        self.above = np.full(self.size, -1)
        self.above[under] = over

    def spread(self, cells: Index, values: Any) -> Array:
        """The values of some cells among zeros. One more zero at the end is the air's."""
        everywhere = np.zeros(self.size + 1)
        everywhere[cells] = values
        return everywhere

    def entry_depths(self, cells: Index, fill: Array) -> Array:
        """Where a body starts if it is entered in each of these cells. `fill` is a `spread`."""
        above, heights = self.above[cells], self.sides[:, -1]
        base = self.depths[cells] + heights[cells] / 2
        return (base - fill[cells] * heights[cells] - fill[above] * heights[above]).clip(0)

    def boundary_area(self, fill: Array) -> float:
        """The area of the surfaces of bodies that fill these shares of the cells."""
        first, second = self.pairs[:, fill[self.pairs[0]] != fill[self.pairs[1]]]
        gaps = np.linalg.norm(self.centres[first] - self.centres[second], axis=1)
        faces = np.minimum(self.volumes[first], self.volumes[second]) / gaps
        return float(abs(fill[first] - fill[second]) @ faces)

    def mean_of_neighbours(self, values: Array) -> Array:
        """For each cell, the mean over those that share a face with it."""
        own, other = self.pairs.ravel(), self.pairs[::-1].ravel()
        counts = np.bincount(own, minlength=self.size)
        return np.where(counts, np.bincount(own, values[other], self.size) / counts.clip(1), values)

    def groups(self, cells: Index) -> Index:
        """A number from 0 for each of the cells, which is the same for those that are joined."""
        place = self.spread(cells, np.arange(1, cells.size + 1)).astype(np.int32) - 1
        pairs = place[self.pairs[:, place[self.pairs[0]] >= 0]]
        pairs = pairs[:, pairs[1] >= 0]
        graph = sp.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(cells.size,) * 2)
        return connected_components(graph, directed=False)[1]


@dataclass(frozen=True)
class Member:
    """One model: the `cells` that its bodies reach, and the share of each that they `fill`.

    `density` is the bodies' contrast times that share. `excess_mass` is that of the whole model in
    g/cm3 times m3, and `misfit` its chi2/N. `detail` is a standard normal number for the part of
    its top that neither cells nor data resolve. A basin has `depth`, that of its basement.
    """

    cells: Index
    fill: Array
    density: Array
    excess_mass: float
    misfit: float
    detail: float = 0.0
    depth: Array = field(default_factory=lambda: np.zeros(0))

    def entry_depths(self, geometry: CellGeometry, cells: Index) -> Array:
        """The depth at which a hole would enter the body, if it did so in each of these cells."""
        depths = geometry.entry_depths(cells, geometry.spread(self.cells, self.fill))
        deviation = np.hypot(_OF_CELL * geometry.sides[cells, -1], _OF_DEPTH * depths)
        return (depths + self.detail * deviation).clip(0)


def random_field(points: Array, length: Array | float, rng: np.random.Generator) -> Array:
    """A field of unit variance and Gaussian covariance, as a sum of random waves."""
    scaled, values = (points / np.reshape(length, (-1, 1))).T, np.zeros(len(points))
    for phase in rng.uniform(0, 2 * np.pi, _WAVES):
        values += np.cos(rng.normal(size=len(scaled)) @ scaled + phase)
    return values * np.sqrt(2 / _WAVES)
