"""The rows of a Jacobian, computed on Dask workers and kept there."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._numerics.fem3d.cells import Index
from ..._numerics.fem3d.hexahedral import CellGroup
from ..._numerics.fem3d.reciprocity import PolePairs, sensitivities
from ..._numerics.threads import batches
from ..._parallel import count_blocks
from ..._typing import Array
from .unstored import sum_of_squares


class RowsOnWorkers:
    """Blocks of data, as (n_cells, n_data). Each needs only the solutions of its electrodes."""

    def __init__(
        self,
        client: Any,
        readings: sp.csr_matrix,
        solutions: NDArray,
        groups: list[CellGroup],
        cells: Index,
        scale: Array,
    ) -> None:
        n_data, n_electrodes = readings.shape[0], solutions.shape[1]
        size = solutions.itemsize * float(n_data) * len(cells)
        count = np.ceil(count_blocks(client, size, "The Jacobian", "use a larger cell_size"))
        self._client, self._parts = client, batches(n_data, int(np.ceil(n_data / count)))
        build = client.scatter(partial(_block, groups, cells, scale), broadcast=True, hash=False)
        self._blocks = []
        for part in self._parts:
            rows = readings[part]
            used, ends = np.unique(np.divmod(rows.indices, n_electrodes), return_inverse=True)
            first, second = ends.reshape(2, -1)
            rows = sp.csr_matrix((rows.data, first * len(used) + second, rows.indptr))
            own = client.scatter(solutions.take(used, axis=1), hash=False)
            pairs = PolePairs(rows, len(used), solutions.dtype)
            self._blocks.append(client.submit(_call, build, own, pairs, pure=False))

    def _each(self, function: Callable[..., NDArray], vectors: list[NDArray]) -> list[NDArray]:
        jobs = zip(self._blocks, vectors, strict=True)
        submit = partial(self._client.submit, function, pure=False)
        return self._client.gather([submit(block, vector) for block, vector in jobs])

    def forward(self, change: NDArray) -> Array:
        """The change of the data for one by cell."""
        return np.hstack(self._each(_forward, [change] * len(self._parts))).astype(float)

    def adjoint(self, data: NDArray) -> Array:
        """The transpose's product."""
        return np.sum(self._each(_adjoint, [data[p] for p in self._parts]), axis=0, dtype=float)

    def squares(self, weights: Array) -> Array:
        """For each cell, the weighted sum of its squared sensitivities."""
        return np.sum(self._each(sum_of_squares, [weights[part] for part in self._parts]), axis=0)


def _block(
    groups: list[CellGroup], cells: Index, scale: Array, solutions: NDArray, pairs: PolePairs
) -> NDArray:
    block = np.zeros((len(cells), pairs.n_data), solutions.dtype)
    sensitivities(groups, solutions, pairs, cells, scale, block)
    return block


def _call(function: Callable[..., NDArray], *arguments: Any) -> NDArray:
    return function(*arguments)


def _forward(block: NDArray, change: Array) -> NDArray:
    return change.astype(block.dtype) @ block


def _adjoint(block: NDArray, data: Array) -> NDArray:
    return block @ data.astype(block.dtype)
