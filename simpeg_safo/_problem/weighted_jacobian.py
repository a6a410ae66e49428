"""All the data misfits of an inversion as one weighted linear operator."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._numerics.least_squares.gram import Inverse, dense_gram, dense_inverse_cost, shifted_inverse
from .._typing import Array
from .jacobian import Jacobian, is_matrix_free, kernel_of
from .misfits import DataSet, Evaluation

_MOST_GATHERED_BYTES = 1e9  # of a Jacobian that is put together only to precondition hard solves


class WeightedJacobian:
    """``W J`` of all data sets at a model, without their multipliers.

    A single simulation that proves to be its ``G`` times the model is used through ``G``, which
    spares SimPEG's maps and keeps single precision.
    """

    def __init__(self, sets: list[DataSet], model: Array) -> None:
        self._sets, self._simulations = sets, [each.misfit.simulation for each in sets]
        self._weights = sp.block_diag([each.misfit.W for each in sets], "csr")
        self._transposed = self._weights.T.tocsr()
        self._observed = np.concatenate([each.misfit.data.dobs for each in sets])
        self._kernel: Any = _kernel(self._simulations[0], model) if len(sets) == 1 else None
        self._matrix = self._kernel if isinstance(self._kernel, np.ndarray) else None
        self._shape = self._observed.size, model.size
        self.linear = self._kernel is not None
        single = getattr(self._kernel, "dtype", None) == np.float32
        self.dtype = np.float32 if single else np.float64

    def move_to(self, point: Evaluation) -> Array:
        """Linearise at a model. Return the weighted data that ``W J m`` should then fit."""
        if self._kernel is not None:
            return self._weights @ self._observed
        parts = zip(self._simulations, point.fields, strict=True)
        self._jacobians = [Jacobian(simulation, point.model, f) for simulation, f in parts]
        self._matrix = None
        return self.residual(point) + self.forward(point.model)

    def residual(self, point: Evaluation) -> Array:
        """Weighted observed minus predicted data."""
        return self._weights @ (self._observed - point.dpred)

    def forward(self, model: Array) -> Array:
        """``W J model``."""
        if self._kernel is not None:
            return self._weights @ (self._kernel @ model.astype(self.dtype, copy=False))
        return self._weights @ np.hstack([jacobian.forward(model) for jacobian in self._jacobians])

    def adjoint(self, data: Array) -> Array:
        """``J.T W.T data``."""
        data = self._transposed @ data
        if isinstance(self._kernel, np.ndarray):
            return data.astype(self.dtype) @ self._kernel
        if self._kernel is not None:
            return self._kernel.rmatvec(data.astype(self.dtype))
        parts = zip(self._jacobians, (data[each.rows] for each in self._sets), strict=True)
        return sum((J.adjoint(part) for J, part in parts if part.any()), np.zeros(self._shape[1]))

    def inverse_cost(self) -> float:
        """What `inverse` costs, in pairs of products; infinite without one."""
        if self._matrix is not None:
            return dense_inverse_cost(*self._shape)
        if self._kernel is not None:
            return getattr(self._kernel, "inverse_cost", lambda: np.inf)()
        too_large = 8.0 * np.prod(self._shape, dtype=float) > _MOST_GATHERED_BYTES
        if too_large or any(map(is_matrix_free, self._simulations)):
            return np.inf
        # At worst, gathering takes a product for each datum whose row is not stored.
        parts = zip(self._sets, self._jacobians, strict=True)
        return (
            dense_inverse_cost(*self._shape) + sum(s.size for s, J in parts if J.matrix is None) / 2
        )

    def inverse(self, variance: Array, shift: Any) -> Inverse:
        """The inverse of ``W J diag(variance) J.T W.T + diag(shift)``, W taken as diagonal."""
        weights = self._weights.diagonal()
        if self._matrix is None:
            if self._kernel is not None:
                return self._kernel.inverse(variance, weights, shift)
            blocks = [jacobian.dense() for jacobian in self._jacobians]
            self._matrix = np.vstack(blocks) if len(blocks) > 1 else blocks[0]
        return shifted_inverse(dense_gram(self._matrix, variance, weights), shift)


def _kernel(simulation: Any, model: Array) -> Any:
    """The simulation's G, if that times a trial model gives the predicted data."""
    kernel = kernel_of(simulation)
    if sp.issparse(kernel) or getattr(kernel, "shape", None) != (simulation.survey.nD, model.size):
        return None
    trial = (0.1 + np.random.default_rng(0).random(model.size)).astype(kernel.dtype)
    with np.errstate(all="ignore"):
        expected, predicted = kernel @ trial, simulation.dpred(trial.astype(float))
    return (
        kernel if np.linalg.norm(predicted - expected) <= 1e-5 * np.linalg.norm(expected) else None
    )
