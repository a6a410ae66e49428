"""A dense kernel whose blocks are built on Dask workers and stay there.

SimPEG's own classes do not serve here: importing ``simpeg.dask`` changes SimPEG's simulations for
the whole process, and ``DaskMetaSimulation`` ties each part to one worker, so that it cannot
outlive that worker.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._numerics.least_squares.gram import Inverse, dense_gram, dense_inverse_cost, shifted_inverse
from ..._numerics.threads import batches
from ..._parallel import count_blocks
from ..._typing import Array
from .dense import KernelRows, Simulation3DDense, survey_rows

_BLOCK_CELLS = 50_000


class Simulation3DDistributed(Simulation3DDense):
    """``Simulation3DIntegral`` with the kernel on a client's workers."""

    def __init__(self, mesh: Any, *, client: Any, **kwargs: Any) -> None:
        super().__init__(mesh, **kwargs)
        size = np.dtype(self.sensitivity_dtype).itemsize * float(self.survey.nD) * self.nC
        count = count_blocks(client, size, "The dense kernel", "use larger cells", per_worker=2)
        count = max(count, self.nC / _BLOCK_CELLS)
        parts = batches(self.nC, int(np.ceil(self.nC / np.ceil(count))))
        self._kernel = _Blocks(client, self, parts)


class _Blocks(LinearOperator):
    """Columns in blocks. The scheduler keeps their tasks, and rebuilds a lost worker's."""

    def __init__(self, client: Any, simulation: Simulation3DDense, parts: list[slice]) -> None:
        dtype = simulation.sensitivity_dtype
        super().__init__(np.dtype(dtype), (simulation.survey.nD, simulation.nC))
        self._client, self._parts, self._blocks = client, parts, []
        cells, rows = np.flatnonzero(simulation.active_cells), survey_rows(simulation.survey)
        for part in parts:
            mask = np.zeros(simulation.mesh.n_cells, dtype=bool)
            mask[cells[part]] = True
            build = KernelRows(simulation.mesh, mask).matrix
            self._blocks.append(client.submit(build, *rows, dtype, pure=False))

    def _each(self, function: Callable[..., Array], arguments: Iterable[tuple[Any, ...]]) -> Any:
        jobs = zip(self._blocks, arguments, strict=True)
        return [self._client.submit(function, block, *rest, pure=False) for block, rest in jobs]

    def _matvec(self, model: Array) -> Array:
        model = model.astype(self.dtype, copy=False).ravel()
        futures = self._each(np.matmul, ((model[part],) for part in self._parts))
        return np.sum(self._client.gather(futures), axis=0)

    def _rmatvec(self, data: Array) -> Array:
        data = data.astype(self.dtype, copy=False).ravel()
        return np.concatenate(
            self._client.gather(self._each(_adjoint, [(data,)] * len(self._parts)))
        )

    def inverse_cost(self) -> float:
        """What `inverse` costs, in pairs of products; infinite where it is too large to send."""
        return dense_inverse_cost(*self.shape) if self.shape[0] <= 10_000 else np.inf

    def inverse(self, variance: Array, weights: Array, shift: float) -> Inverse:
        """The inverse of ``W G diag(variance) G.T W + shift I``, for diagonal W."""
        total = np.zeros((weights.size, weights.size), self.dtype, order="F")
        futures = self._each(dense_gram, ((variance[part], weights) for part in self._parts))
        while futures:
            total += futures.pop().result()
        return shifted_inverse(total, shift)


def _adjoint(block: Array, data: Array) -> Array:
    return data @ block
