"""The compact scheme as Abbaszadeh, Vatankhah and Ardestani (2015) print it, for comparison."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._problem.weighted_jacobian import WeightedJacobian
from .._typing import Array
from ..regularization._internal import HARD_WEIGHT

_EPSILON = 0.01


class PrintedScheme:
    """Solves without bounds, then clips, and holds the clipped cells by a large weight."""

    def __init__(self, weights: Array, reference: Array, lower: Array, upper: Array) -> None:
        self._weights, self._reference, self._bounds = weights, reference, (lower, upper)
        self._first = True
        self._held = np.zeros(weights.size, dtype=bool)

    def step(self, operator: WeightedJacobian, model: Array, residual: Array) -> Array:
        """The next model."""
        variance = 1 / (self._weights * np.where(self._held, HARD_WEIGHT, 1.0))
        if not self._first:
            variance *= (model - self._reference) ** 2 + _EPSILON**2
        self._first = False
        system = LinearOperator(
            (residual.size, residual.size),
            lambda b: operator.forward(variance * operator.adjoint(b)) + b,
            dtype=float,
        )
        b, _ = cg(system, residual, rtol=1e-4, maxiter=50)
        unclipped = model + variance * operator.adjoint(b)
        clipped = np.clip(unclipped, *self._bounds)
        self._held |= clipped != unclipped
        return clipped
