"""Explicit Jacobians of any simulation, and a SimPEG objective as a sum of squares."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg.data_misfit import L2DataMisfit

from .._memory import require_memory
from .._typing import Array
from .residuals import ResidualMisfit


class Jacobian:
    """A simulation's Jacobian at one model: the `matrix` of ``getJ`` if it has one, or products."""

    def __init__(self, simulation: Any, m: Array, f: Any) -> None:
        self._simulation, self._m, self._f = simulation, m, f
        try:
            J = simulation.getJ(m, f=f)
        except (AttributeError, NotImplementedError):
            J = None
        J = J.toarray() if sp.issparse(J) else J
        self.matrix = (
            np.asarray(J) if isinstance(J, np.ndarray) and J.shape[1:] == m.shape else None
        )

    def forward(self, v: Array) -> Array:
        """The product with a change of the model."""
        J = self.matrix
        return self._simulation.Jvec(self._m, v, f=self._f) if J is None else J @ v.astype(J.dtype)

    def adjoint(self, u: Array) -> Array:
        """The transpose's product with a vector of data."""
        J = self.matrix
        v = self._simulation.Jtvec(self._m, u, f=self._f) if J is None else u.astype(J.dtype) @ J
        return np.asarray(v, dtype=float)

    def dense(self) -> Array:
        """The matrix, if need be from one product a column or a row."""
        if self.matrix is not None:
            return self.matrix
        n_data, size = self._simulation.dpred(self._m, f=self._f).size, self._m.size
        require_memory(8.0 * n_data * size, "The Jacobian", "Use fewer data or parameters.")
        return (
            by_columns(self.forward, size) if size <= n_data else by_columns(self.adjoint, n_data).T
        )


class ExplicitJacobian:
    """Products with the sensitivity matrix, for a simulation that has ``getJ``."""

    getJ: Any

    def Jvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The Jacobian times a change of the model."""
        J = self.getJ(m, f=f)
        return (J @ np.asarray(v, dtype=J.dtype)).astype(float)

    def Jtvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The transposed Jacobian times a vector of data."""
        J = self.getJ(m, f=f)
        return (J.T @ np.asarray(v, dtype=J.dtype)).astype(float)

    def getJtJdiag(self, m: Array, W: Any = None, f: Any = None) -> Array:
        """The diagonal of J' W' W J, for diagonal data weights `W`."""
        J = self.getJ(m, f=f)
        weights = np.ones(len(J)) if W is None else W.diagonal() ** 2
        return np.einsum("i,ij,ij->j", weights, J, J)


def by_columns(product: Callable[[Array], Array], size: int) -> Array:
    """The matrix of a linear function."""
    return np.column_stack([np.ravel(product(np.eye(1, size, k)[0])) for k in range(size)])


def weighted_rows(misfit: Any, m: Array, f: Any) -> tuple[Array, Array] | None:
    """(w, J) such that the misfit's Gauss-Newton Hessian is 2 J' w^2 J, if it has that form."""
    if isinstance(misfit, ResidualMisfit):
        residuals, slopes = misfit.residuals_at(m, f)
        weights = slopes * np.sqrt(misfit.robust_weights(residuals))
    elif type(misfit) is L2DataMisfit and sp.triu(abs(misfit.W) + abs(misfit.W.T), 1).nnz == 0:
        weights = misfit.W.diagonal()
    else:
        return None
    J = Jacobian(misfit.simulation, m, f).matrix
    return None if J is None else (weights, J)


def dense_root(hessian: Array) -> Array:
    """A matrix A with A'A equal to the positive part of a symmetric matrix."""
    diagonal = np.abs(np.diag(hessian))
    scales = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(scales, scales))
    return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * scales


class NormalEquations:
    """Half the gradient and half the Gauss-Newton Hessian of an objective at one model.

    The Hessian is the sum of J' w^2 J over `blocks`, and of the products in `others`.
    """

    def __init__(self, gradient: Array, others: list[Callable[[Array], Array]]) -> None:
        self.gradient, self.others = gradient, others
        self.blocks: list[tuple[Array, Array]] = []

    @classmethod
    def of_problem(cls, problem: Any, m: Array, fields: list[Any]) -> "NormalEquations":
        """That of a ``BaseInvProblem``."""
        whole = cls(np.zeros(m.size), [])
        for (multiplier, misfit), f in zip(problem.dmisfit, fields, strict=True):
            whole.add(multiplier, misfit, m, f=f)
        if problem.beta:
            whole.add(problem.beta, problem.reg, m)
        return whole

    def add(self, multiplier: float, term: Any, m: Array, **fields: Any) -> None:
        """Add a misfit, which comes with its fields `f`, or a regularization."""
        rows = weighted_rows(term, m, fields["f"]) if fields else None
        self.gradient = self.gradient + multiplier / 2 * term.deriv(m, **fields)
        if rows is not None:
            self.blocks.append((rows[0] * multiplier**0.5, rows[1]))
            return
        hessian: Any = None if fields else term.deriv2(m)
        if sp.issparse(hessian):
            self.others.append((multiplier / 2 * hessian).dot)
        else:
            self.others.append(lambda v: multiplier / 2 * term.deriv2(m, v, **fields))

    def product(self, v: Array) -> Array:
        """Half the Hessian times a vector."""
        total = np.zeros(v.size)
        for weights, J in self.blocks:
            total += (weights**2 * (J @ v.astype(J.dtype))).astype(J.dtype) @ J
        return sum((other(v) for other in self.others), total)

    def matrix(self) -> Array:
        """A, of which A'A is half the Hessian."""
        rows = [weights[:, None] * J for weights, J in self.blocks]
        if self.others:
            size = self.gradient.size
            rows.append(dense_root(np.sum([by_columns(other, size) for other in self.others], 0)))
        return np.vstack(rows)
