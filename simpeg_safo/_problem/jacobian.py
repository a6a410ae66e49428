"""Explicit Jacobians of any simulation, and a SimPEG objective as a sum of squares."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from simpeg.data_misfit import L2DataMisfit

from .._memory import require_memory
from .._typing import Array
from .residuals import ResidualMisfit


def stored_jacobian(simulation: Any, m: Array, f: Any) -> NDArray | None:
    """The matrix from ``getJ``, if the simulation has one."""
    try:
        J = simulation.getJ(m, f=f)
    except (AttributeError, NotImplementedError):
        return None
    J = J.toarray() if sp.issparse(J) else J
    return np.asarray(J) if isinstance(J, np.ndarray) and J.shape[1:] == m.shape else None


def jacobian(simulation: Any, m: Array, f: Any) -> NDArray:
    """The Jacobian from ``getJ``, or else from one product a column or a row."""
    J = stored_jacobian(simulation, m, f)
    if J is not None:
        return J
    n_data = simulation.dpred(m, f=f).size
    require_memory(8.0 * n_data * m.size, "The Jacobian", "Use fewer data or parameters.")
    if m.size <= n_data:
        return by_columns(lambda v: simulation.Jvec(m, v, f=f), m.size)
    return by_columns(lambda u: simulation.Jtvec(m, u, f=f), n_data).T


def by_columns(product: Callable[[Array], Array], size: int) -> Array:
    """The matrix of a linear function."""
    return np.column_stack([np.ravel(product(np.eye(1, size, k)[0])) for k in range(size)])


def weighted_rows(misfit: Any, m: Array, f: Any) -> tuple[Array, NDArray] | None:
    """(w, J) such that the misfit's Gauss-Newton Hessian is 2 J' w^2 J, if it has that form."""
    if isinstance(misfit, ResidualMisfit):
        residuals, slopes = misfit.residuals_at(m, f)
        weights = slopes * np.sqrt(misfit.robust_weights(residuals))
    elif type(misfit) is L2DataMisfit and sp.triu(abs(misfit.W) + abs(misfit.W.T), 1).nnz == 0:
        weights = misfit.W.diagonal()
    else:
        return None
    J = stored_jacobian(misfit.simulation, m, f)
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
        self.blocks: list[tuple[Array, NDArray]] = []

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
