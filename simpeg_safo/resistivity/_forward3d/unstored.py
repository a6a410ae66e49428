"""Products with a Jacobian that is too large to store."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._numerics.fem3d.cells import Index
from ..._numerics.threads import batches, serial_blas, thread_map
from ..._problem.jacobian import ExplicitJacobian, is_diagonal, is_matrix_free
from ..._typing import Array

_CELLS_AT_ONCE = 256


def for_each_block(n_cells: int, function: Callable[[slice], Any]) -> list[Any]:
    """`function` of each run of cells, on all cores."""
    with serial_blas():
        return thread_map(function, batches(n_cells, _CELLS_AT_ONCE))


class BlocksOnDemand:
    """An (n_cells, n_data) matrix whose rows are computed again for each product."""

    def __init__(self, rows: Callable[[Index], NDArray], n_cells: int) -> None:
        self._rows, self._n_cells = rows, n_cells

    def _each(self, function: Callable[[slice, NDArray], NDArray]) -> list[NDArray]:
        return for_each_block(self._n_cells, lambda part: function(part, self._rows(np.r_[part])))

    def forward(self, change: Array) -> Array:
        """The change of the data for one by cell."""
        parts = self._each(lambda part, block: change[part].astype(block.dtype) @ block)
        return np.sum(parts, axis=0, dtype=float)

    def adjoint(self, data: Array) -> Array:
        """The transpose's product."""
        return np.concatenate(self._each(lambda _, block: block @ data.astype(block.dtype)))

    def squares(self, weights: Array) -> Array:
        """For each cell, the weighted sum of its squared sensitivities."""
        return np.concatenate(self._each(lambda _, block: sum_of_squares(block, weights)))


def sum_of_squares(block: NDArray, weights: Array) -> Array:
    """Along each row, in double precision."""
    return np.einsum("ij,ij,j->i", block, block, weights)


class Chain(NamedTuple):
    """J = diag(by_datum) products diag(by_cell) derivative."""

    by_datum: Array
    products: Any
    by_cell: Array
    derivative: Any


class UnstoredJacobian(ExplicitJacobian):
    """For a simulation that does without its matrix if it is ``matrix_free`` or not ``storeJ``."""

    storeJ: bool
    fix_Jmatrix: bool

    def _chain(self, m: Array, f: Any) -> Chain:
        raise NotImplementedError

    def _uses_matrix(self, m: Array) -> bool:
        if m is not None:
            self.model = m
        return self.fix_Jmatrix or (self.storeJ and not is_matrix_free(self))

    def Jvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The Jacobian times a change of the model."""
        if self._uses_matrix(m):
            return super().Jvec(m, v, f=f)
        chain = self._chain(m, f)
        change = chain.by_cell * (chain.derivative @ np.asarray(v, dtype=float))
        return chain.by_datum * chain.products.forward(change)

    def Jtvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The transposed Jacobian times a vector of data."""
        if self._uses_matrix(m):
            return super().Jtvec(m, v, f=f)
        chain = self._chain(m, f)
        return chain.derivative.T @ (chain.by_cell * chain.products.adjoint(chain.by_datum * v))

    def getJtJdiag(self, m: Array, W: Any = None, f: Any = None) -> Array:
        """The diagonal of J' W' W J, for SimPEG's sensitivity weights and preconditioners."""
        if not self._uses_matrix(m) and (W is None or is_diagonal(W)):
            chain = self._chain(m, f)
            derivative = sp.csr_matrix(
                chain.derivative @ sp.identity(len(self.model), format="csr")
            )
            # Only if each parameter is one cell's does the diagonal follow from that of the cells.
            if derivative.getnnz(axis=0).max() <= 1:
                weights = (chain.by_datum * (1 if W is None else W.diagonal())) ** 2
                return derivative.power(2).T @ (chain.by_cell**2 * chain.products.squares(weights))
        return super().getJtJdiag(m, W, f=f)
