"""A SimPEG objective as a sum of squares."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg.data_misfit import L2DataMisfit

from .._problem.jacobian import Jacobian, by_columns, is_diagonal
from .._problem.residuals import ResidualMisfit
from .._typing import Array


def weighted_rows(misfit: Any, m: Array, f: Any) -> tuple[Array, Jacobian] | None:
    """(w, J) such that the misfit's Gauss-Newton Hessian is 2 J' w^2 J, if it has that form."""
    if isinstance(misfit, ResidualMisfit):
        residuals, slopes = misfit.residuals_at(m, f)
        weights = slopes * np.sqrt(misfit.robust_weights(residuals))
    elif type(misfit) is L2DataMisfit and is_diagonal(misfit.W):
        weights = misfit.W.diagonal()
    else:
        return None
    return weights, Jacobian(misfit.simulation, m, f)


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
        self.blocks: list[tuple[Array, Jacobian]] = []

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
            total += J.adjoint(weights**2 * J.forward(v))
        return sum((other(v) for other in self.others), total)

    def matrix(self) -> Array:
        """A, of which A'A is half the Hessian."""
        rows = [weights[:, None] * J.dense() for weights, J in self.blocks]
        if self.others:
            size = self.gradient.size
            rows.append(dense_root(np.sum([by_columns(other, size) for other in self.others], 0)))
        return np.vstack(rows)
