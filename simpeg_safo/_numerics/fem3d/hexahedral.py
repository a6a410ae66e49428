"""Finite elements for -div(sigma grad u) = q in 3D, with unit currents at any points.

Each cell has its own order along each axis. Conductivity is constant in a cell, so the
unknowns inside it are eliminated once, for all models.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike, NDArray

from ..._typing import Array
from ..threads import batches, serial_blas, thread_map
from .basis import Orders, cross, evaluate, gauss_rule, product_rule, stiffness, tangents
from .cells import Hexahedra, Index
from .dissection import Dissection
from .numbering import number_unknowns

# An insulated boundary leaks this share of what an open one does, to fix the potential's level.
_LEAK = 1e-4
# The work arrays of one batch have about so many entries, which stay in the processor's cache.
_BATCH = 2**17


@dataclass(frozen=True, eq=False)
class CellGroup:
    """Cells of the same orders. At unit conductivity a cell's matrix is ``root.T @ root``."""

    orders: Orders
    cells: Index
    unknowns: Index
    roots: NDArray


@dataclass(frozen=True, eq=False)
class FacePoints:
    """Points of integration on one side of some cells. The last two axes are cell and point."""

    #: Which of the cells were asked for, which functions live on this side, and their values.
    rows: Index
    functions: Index
    values: Array
    points: Array
    #: Outward, and as long as the point's share of the area.
    normals: Array
    #: The current that leaves for a unit potential and conductivity.
    leakage: Array


class HexahedralElements:
    """The discrete problem.

    Parameters
    ----------
    ground : Hexahedra
    orders : (n_cells, 3) array of int
    cells, local : arrays
        The places of the points, from ``ground.locate``.
    insulated : bool
        No current leaves through the sides and the bottom. By default the ground goes on there.
    dtype : dtype
        The precision of the solutions that are kept, and of the sensitivities.

    Attributes
    ----------
    sources : (size, n_points) sparse matrix
        The right-hand sides. Its transpose reads the potentials.
    spread : (n, size) sparse matrix
        From the free unknowns, which come first, to all that the groups name.
    dissection : Dissection
    """

    def __init__(
        self,
        ground: Hexahedra,
        orders: Index,
        cells: Index,
        local: Array,
        insulated: bool = False,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.ground, self.n_cells, self._leak = ground, len(orders), _LEAK if insulated else 1.0
        self.points = ground.position(cells, local)
        middle = (self.points.min(axis=0) + self.points.max(axis=0))[:2] / 2
        self._centre = ground.position(*ground.locate(np.r_[middle, ground.top][None]))[0]
        _, first, self.group_of = np.unique(
            orders @ [1, 16, 256], return_index=True, return_inverse=True
        )
        members = {
            tuple(orders[cell].tolist()): np.flatnonzero(self.group_of == number)
            for number, cell in enumerate(first)
        }
        unknowns, places, self.spread = number_unknowns(ground, members)
        self.size = len(places)
        self.groups = [
            CellGroup(kind, own, numbers, np.empty((*numbers.shape, numbers.shape[1]), dtype))
            for (kind, own), numbers in zip(members.items(), unknowns, strict=True)
        ]
        with serial_blas():
            rows = thread_map(self._matrix_rows, self.groups)
        # The system is the sum, by unknown, of the rows of all cells' matrices.
        self._rows = sp.vstack(rows, format="csr")
        del rows
        self._sum = self.spread[np.concatenate([u.ravel() for u in unknowns])].T.tocsr()
        owners = [np.repeat(group.cells, group.unknowns.shape[1]) for group in self.groups]
        self._owners = np.concatenate(owners)[self._sum.indices]
        self.sources = self._read(cells, local).T.tocsc()
        self.dissection = Dissection(self._pattern(), places)

    def _pattern(self) -> sp.csr_matrix:
        """Which unknowns share a cell. The system itself can have zeros there by chance."""
        entries = (np.ones(self._sum.nnz, dtype=bool), self._owners, self._sum.indptr)
        cells = sp.csr_matrix(entries, shape=(self.size, self.n_cells))
        return cells @ cells.T

    def _condensed(self, group: CellGroup, cells: Index) -> tuple[Array, Array]:
        """The cells' matrices without their inner unknowns, and those in terms of the others."""
        full, kept = stiffness(self.ground.corners[cells], group.orders), group.unknowns.shape[1]
        matrices, coupling, inner = (full[:, :kept, :kept], *np.split(full[:, kept:], [kept], 2))
        if inner.size == 0:
            return matrices, coupling
        solved = coupling / inner if inner.shape[1] == 1 else np.linalg.inv(inner) @ coupling
        return matrices - coupling.swapaxes(1, 2) @ solved, -solved

    def _matrix_rows(self, group: CellGroup) -> sp.csr_matrix:
        """Fill in a group's roots, and give the rows of its matrices on the free unknowns."""
        count, kept = group.unknowns.shape
        matrices = np.empty((count, kept, kept))
        for part in batches(count, max(_BATCH // kept**2, 8)):
            matrices[part] = self._condensed(group, group.cells[part])[0]
        for face in self.faces(group, self.ground.is_open):
            loss = (face.leakage[:, None] * face.values) @ face.values.T
            matrices[np.ix_(face.rows, face.functions, face.functions)] += loss
        # A constant potential has no energy, so a trace of the diagonal must be added.
        margin = 1 + 1e-13 * np.eye(kept)
        for part in batches(count, _BATCH // kept**2):
            group.roots[part] = np.linalg.cholesky(matrices[part] * margin).swapaxes(1, 2)
        columns = np.repeat(group.unknowns.astype(np.int32), kept, axis=0).ravel()
        entries = (matrices.ravel(), columns, kept * np.arange(count * kept + 1))
        return sp.csr_matrix(entries, shape=(count * kept, self.spread.shape[0])) @ self.spread

    def faces(self, group: CellGroup, wanted: NDArray[np.bool_]) -> Iterator[FacePoints]:
        """The points on those faces of a group that an (n_cells, 6) mask picks."""
        for side in np.flatnonzero(wanted[group.cells].any(axis=0)):
            axis, end = divmod(int(side), 2)
            rules = [gauss_rule(order) for order in group.orders]
            rules[axis] = (np.array([float(end)]), np.ones(1))
            local, weights = product_rule(rules)
            values = evaluate(local, group.orders)[0]
            functions = np.flatnonzero(np.abs(values).max(axis=0) > 1e-12)
            rows = np.flatnonzero(wanted[group.cells, side])
            corners = self.ground.corners[group.cells[rows]]
            edges = tangents(corners, local)
            normals = cross(edges[axis - 2], edges[axis - 1])
            normals *= (2 * end - 1) * weights * np.sign((normals * edges[axis]).sum(axis=0))
            points = corners.transpose(2, 0, 1) @ values[:, :8].T
            away = points - self._centre[:, None, None]
            leakage = np.zeros(points.shape[1:])
            is_open = self.ground.is_open[group.cells[rows], side]
            outward = np.maximum((away * normals).sum(axis=0), 0)[is_open]
            leakage[is_open] = self._leak * outward / (away**2).sum(axis=0)[is_open]
            yield FacePoints(rows, functions, values[:, functions].T, points, normals, leakage)

    def _read(self, cells: Index, local: Array) -> sp.csr_matrix:
        """From the unknowns to the potentials at these places."""
        reading = sp.csr_matrix((len(cells), self.spread.shape[0]))
        for number in np.unique(self.group_of[cells]):
            group, points = self.groups[number], np.flatnonzero(self.group_of[cells] == number)
            unknowns = group.unknowns[group.cells.searchsorted(cells[points])]
            outer, inner = np.hsplit(evaluate(local[points], group.orders)[0], unknowns.shape[1:])
            values = outer + (inner[:, None] @ self._condensed(group, cells[points])[1])[:, 0]
            entries = (np.repeat(points, unknowns.shape[1]), unknowns.ravel())
            values[np.abs(values) < 1e-12] = 0
            reading += sp.csr_matrix((values.ravel(), entries), shape=reading.shape)
        return reading @ self.spread

    def assemble(self, conductivity: Array) -> sp.csr_matrix:
        """The symmetric system. The columns of a row are in no order."""
        entries = (self._sum.data * conductivity[self._owners], self._sum.indices, self._sum.indptr)
        return sp.csr_matrix(entries, shape=self._sum.shape) @ self._rows

    def complete(self, solutions: NDArray) -> Array:
        """Fill in the rows after the free unknowns, and give the potentials at the points."""
        free = solutions[: self.size]
        solutions[self.size :] = self.spread[self.size :].astype(free.dtype) @ free
        touched = np.unique(self.sources.indices)
        return self.sources[touched].T @ free[touched]
