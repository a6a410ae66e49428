"""The geometry of the ground as hexahedra: their boundary, and the places of points in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._typing import Array
from ..threads import batches
from .basis import CORNERS, cross, evaluate, tangents

Index = NDArray[np.intp]
#: Faces are numbered 2 * axis + end, so this one faces up.
TOP = 5
_FACES = np.array([np.roll([end, 2, 2], axis) for axis in range(3) for end in (0, 1)])


@dataclass(frozen=True, eq=False)
class Hexahedra:
    """Cells with trilinear geometry, which are boxes on a lattice of whole numbers."""

    #: (n, 8, 3), in the order of `CORNERS`.
    corners: Array
    #: The lattice points of the first and the last corner, as (n, 3).
    low: Index
    high: Index
    #: The last point of the lattice. A boundary short of it, or on top, faces the air.
    shape: Index

    def keys(self, cells: Index | slice, functions: Index) -> Index:
        """For each cell, a number for the corner, edge, face or inside that has each function."""
        strides = np.cumprod(np.r_[1, 2 * self.shape[:2] + 1])
        ends = np.where(functions > 1, 1, 2 * functions).T
        return (self.low[cells] * strides) @ (2 - ends) + (self.high[cells] * strides) @ ends

    def places(self, keys: Index) -> Index:
        """The middles of the parts that have these keys, on a lattice twice as fine."""
        return np.column_stack(np.unravel_index(keys, 2 * self.shape + 1, order="F"))

    @cached_property
    def is_boundary(self) -> NDArray[np.bool_]:
        """(n, 6): the faces that are not wholly covered by other cells."""
        every = slice(None)
        faces, corners = self.keys(every, _FACES), self.keys(every, CORNERS)
        _, which, counts = np.unique(faces, return_inverse=True, return_counts=True)
        is_alone = counts[which].reshape(faces.shape) == 1
        # In an octree one face can meet four, which have a corner at its middle. Where it meets
        # fewer, they all count: in an integral, the parts that touch each other cancel.
        for side in range(6) if np.isin(faces, corners).any() else ():
            own = corners[:, CORNERS[:, side // 2] == side % 2]
            middles, counts = np.unique(own, return_counts=True)
            covered = np.intersect1d(middles[counts == 4], faces[:, side ^ 1])
            is_alone[:, side] &= ~np.isin(own, covered).any(axis=1)
            is_alone[:, side ^ 1] &= ~np.isin(faces[:, side ^ 1], covered)
        return is_alone

    @cached_property
    def is_open(self) -> NDArray[np.bool_]:
        """(n, 6): the faces beyond which the ground goes on."""
        ends = np.stack([self.low == 0, self.high == self.shape], axis=2).reshape(-1, 6)
        return ends & (np.arange(6) != TOP)

    @cached_property
    def centres(self) -> Array:
        """The mean of each cell's corners."""
        return self.corners.mean(axis=1)

    @cached_property
    def edges(self) -> Array:
        """The mean edge along each axis, as (n, axis, coordinate)."""
        return (2 * CORNERS.T - 1) / 4 @ self.corners

    @cached_property
    def widths(self) -> Array:
        """The lengths of `edges`."""
        return np.linalg.norm(self.edges, axis=2)

    @property
    def top(self) -> float:
        """The greatest elevation."""
        return float(self.corners[..., 2].max())

    def are_upright(self) -> bool:
        """Whether no cell is folded, and the third axis of each points up."""
        edges = tangents(self.corners, CORNERS.astype(float))
        volumes = (cross(edges[0], edges[1]) * edges[2]).sum(axis=0)
        return bool((volumes * volumes[0, 0] > 0).all() and (edges[2, 2] > 0).all())

    def locate(self, points: Array) -> tuple[Index, Array]:
        """The cell and the local coordinates of each point, or of the ground under it."""
        low, high = self.corners.min(axis=1), self.corners.max(axis=1)
        slack = 1e-6 * self.widths.min()
        high[self.is_boundary[:, TOP], 2] = np.inf
        pairs = []
        for part in batches(len(points), 256):
            inside = np.ones((part.stop - part.start, len(low)), dtype=bool)
            for axis, place in enumerate(points[part].T[:, :, None]):
                inside &= (low[:, axis] - slack <= place) & (place <= high[:, axis] + slack)
            inside[~inside.any(axis=1), 0] = True
            pairs.append(np.argwhere(inside) + np.array([part.start, 0]))
        point, cell = np.vstack(pairs).T
        corners, local = self.corners[cell] - points[point, None], np.full((len(cell), 3), 0.5)
        for _ in range(6):
            values, slopes = evaluate(local)
            miss = np.einsum("nc,ncx->nx", values, corners)
            step = np.linalg.solve(np.einsum("anc,ncx->nxa", slopes, corners), miss[..., None])
            local = np.clip(local - step[..., 0], 0, 1)
        miss = np.abs(np.einsum("nc,ncx->nx", evaluate(local)[0], corners)) @ [1e3, 1e3, 1]
        order = np.lexsort((miss, point))
        best = order[np.searchsorted(point[order], np.arange(len(points)))]
        ends = local[best].round()
        return cell[best], np.where(np.abs(local[best] - ends) < 1e-7, ends, local[best])

    def position(self, cells: Index, local: Array) -> Array:
        """The points at these local coordinates."""
        return np.einsum("nc,ncx->nx", evaluate(local)[0], self.corners[cells])

    def distances(self, points: Array, count: int) -> tuple[Array, Index]:
        """From each cell, taken as a box, to the `count` points that are nearest to its centre."""
        nearest = KDTree(points).query(self.centres, np.arange(min(count, len(points))) + 1)[1]
        offsets = points[nearest] - self.centres[:, None]
        along = offsets @ np.linalg.inv(self.edges)
        beyond = (along - np.clip(along, -0.5, 0.5)) @ self.edges
        return np.linalg.norm(beyond, axis=2), nearest
