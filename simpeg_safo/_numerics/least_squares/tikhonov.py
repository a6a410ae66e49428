"""Regularised least squares for every multiplier at once, by Golub-Kahan projection."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..._typing import Array

Operator = Callable[[Array], Array]

# Beyond this many unknowns, keeping their vectors orthogonal would cost more than the products.
# They stay nearly so as long as those of the data do (one-sided reorthogonalisation).
_MOST_FOR_BOTH_SIDES = 10_000


class TikhonovFamily:
    """The minimisers of |A x - b|^2 + beta x' R x in a growing Krylov space.

    The space does not depend on beta, so trying another costs no product with A.

    Parameters
    ----------
    forward, adjoint : callable
        Products with A and with its transpose.
    solve : callable
        The product with the inverse of R, which is symmetric and positive definite.
    b : array
    size : int
        The length of x.
    """

    def __init__(
        self, forward: Operator, adjoint: Operator, solve: Operator, b: Array, size: int
    ) -> None:
        self._forward, self._adjoint, self._solve = forward, adjoint, solve
        self._limit = min(size, len(b))
        self._norm = float(np.linalg.norm(b))
        # Rows of U are orthonormal, rows of V are R-orthonormal, and P = V R, or its last row.
        self._u = b[None] / (self._norm or 1.0)
        self._v, self._p = np.zeros((1, size)), np.zeros((1, size))
        self._is_one_sided = size > _MOST_FOR_BOTH_SIDES
        self._diagonal: list[float] = []
        self._below: list[float] = []
        self.exhausted = False
        self._add_direction(0)

    @property
    def dimension(self) -> int:
        """The size of the space."""
        return len(self._below)

    def with_data(self, b: Array) -> "TikhonovFamily":
        """A new family of the same operators, for another b."""
        return TikhonovFamily(self._forward, self._adjoint, self._solve, b, self._v.shape[1])

    def _add_direction(self, k: int) -> None:
        p = self._adjoint(self._u[k])
        if k:
            p = p - self._below[-1] * self._p[0 if self._is_one_sided else k - 1]
        if k and not self._is_one_sided:
            p -= (self._v[:k] @ p) @ self._p[:k]
        v = self._solve(p)
        length = max(float(v @ p), 0.0) ** 0.5
        if k == self._limit or length <= 1e-10 * max(self._diagonal, default=0.0):
            self.exhausted, length = True, 0.0
        else:
            self._v[k], self._p[0 if self._is_one_sided else k] = v / length, p / length
        self._diagonal.append(length)

    def grow(self, steps: int) -> None:
        """Add up to `steps` dimensions."""
        room = ((0, steps), (0, 0))
        self._u, self._v = np.pad(self._u, room), np.pad(self._v, room)
        self._p = self._p if self._is_one_sided else np.pad(self._p, room)
        for k in range(self.dimension, self.dimension + steps):
            if self.exhausted:
                break
            u = self._forward(self._v[k]) - self._diagonal[k] * self._u[k]
            u -= (self._u[: k + 1] @ u) @ self._u[: k + 1]
            self._below.append(float(np.linalg.norm(u)))
            if self._below[-1] > 1e-10 * self._diagonal[0]:
                self._u[k + 1] = u / self._below[-1]
            else:
                self._below[-1] = 0.0
            self._add_direction(k + 1)
        alpha, gamma = np.array(self._diagonal[:-1]), np.array(self._below)
        if self.dimension:
            values, self._vectors = eigh_tridiagonal(alpha**2 + gamma**2, alpha[1:] * gamma[:-1])
            self.eigenvalues = np.maximum(values, 0.0)
        else:
            self.eigenvalues, self._vectors = np.zeros(0), np.zeros((0, 0))

    def coefficients(self, betas: Array) -> Array:
        """One row a beta. The squared length of a row is x' R x."""
        load = self._diagonal[0] * self._norm * self._vectors[:1].ravel()
        return (load / (self.eigenvalues + betas[:, None])) @ self._vectors.T

    def resolved(self, betas: Array) -> Array:
        """The effective number of parameters that each beta fits, within the space."""
        return np.sum(self.eigenvalues / (self.eigenvalues + betas[:, None]), axis=1)

    def residuals(self, coefficients: Array) -> Array:
        """A x - b for each row of `coefficients`."""
        k = self.dimension
        projected = np.zeros((len(coefficients), k + 1))
        projected[:, :-1] = coefficients * self._diagonal[:k]
        projected[:, 1:] += coefficients * self._below
        projected[:, 0] -= self._norm
        return projected @ self._u[: k + 1]

    def solution(self, beta: float) -> tuple[Array, float]:
        """x, and a bound on its relative error in the norm of R."""
        y = self.coefficients(np.array([beta]))[0]
        if self.exhausted:
            return y @ self._v[: len(y)], 0.0
        gradient = self._diagonal[-1] * self._below[-1] * abs(y[-1])
        return y @ self._v[: len(y)], float(gradient / (beta * np.linalg.norm(y)))
