"""The shares of cells that bodies fill, fitted to data by moving the bodies' surfaces."""

from typing import Any

import numpy as np

from ..._numerics.least_squares.dual import DualSolver
from ..._numerics.least_squares.gram import Inverse
from ..._typing import Array, Index
from .._search.filtered import FilteredKernel

# The greatest length of the dual's gradient. It bounds the error of the predicted data, in standard
# deviations, so it is small beside the noise that a member is given: 1 along each direction.
_TOLERANCE = 1.0


class FillOperator:
    """From the filled shares of some cells to filtered data. A cell may occur for both signs."""

    def __init__(self, kernel: FilteredKernel, cells: Index, contrast: Array) -> None:
        self._kernel, self._cells, self._contrast = kernel, cells, contrast
        self.dtype: Any = np.float64

    def _sum(self, values: Array) -> Array:
        return np.bincount(self._cells, values, self._kernel.shape[1])

    def forward(self, model: Array) -> Array:
        """The data."""
        return self._kernel.matvec(self._sum(self._contrast * model))

    def adjoint(self, data: Array) -> Array:
        """The transpose of `forward`."""
        return self._contrast * self._kernel.rmatvec(data)[self._cells]

    def inverse_cost(self) -> float:
        """That of the kernel."""
        return self._kernel.inverse_cost()

    def inverse(self, variance: Array, shift: Any) -> Inverse:
        """That of the kernel."""
        weights = np.ones(self._kernel.shape[0])
        return self._kernel.inverse(self._sum(self._contrast**2 * variance), weights, shift)


class FillSolver(DualSolver):
    """Minimises ``|A m - d|**2 + sum((m - level)**2 / variance)`` for m from 0 to 1.

    The answer is ``clip(level + variance * A.T (d - A m))``. Where `level` is a half plus the
    distance inside a surface in cells, that is the body within a surface that has moved smoothly.
    The problem is convex, unlike the usual fit of a level set. Beta is one, as Bayes' rule has it.
    """

    def fit(self, operator: FillOperator, data: Array, level: Array, variance: Array) -> Array:
        """The filled shares."""
        self.set_problem(operator, data, level)
        self._variance, self._radius = variance, np.zeros(1)
        self._least_beta = self._most_beta = np.ones(1)
        self._descend(None)
        return self._model(self._u)

    def _settled(self, gradient: Array, residual: Array, tolerance: Any) -> bool:
        return bool(gradient @ gradient <= _TOLERANCE**2 * max(1.0, residual @ residual / 1000))
