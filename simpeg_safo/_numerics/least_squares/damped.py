"""Damped Gauss-Newton steps for every damping at once, from one decomposition."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..._typing import Array

_MOST_DIMENSIONS = 600


class DampedSteps:
    """Solutions of (A'A + damping) step = -gradient, where gradient = A'r.

    `squares` are the squared singular values of A, and the rows of `vectors` its right singular
    vectors.
    """

    def __init__(self, squares: Array, vectors: Array, gradient: Array) -> None:
        self.squares, self._vectors = np.maximum(squares, 0.0), vectors
        self._loads = vectors @ gradient

    @classmethod
    def from_matrix(cls, matrix: Array, gradient: Array) -> "DampedSteps":
        """By the singular value decomposition of A."""
        _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
        return cls(values**2, vectors, gradient)

    def prepare(self, damping: float) -> None:
        """Make the steps accurate down to this damping."""

    def step(self, damping: float) -> Array:
        """The step."""
        self.prepare(damping)
        return -(self._loads / (self.squares + damping)) @ self._vectors

    def gain(self, damping: float) -> float:
        """By how much the step lowers the linearised sum of squares."""
        self.prepare(damping)
        total = self.squares + damping
        return float(np.sum((self._loads / total) ** 2 * (total + damping)))

    def damping_for(self, gain: float, least: float) -> float:
        """The least damping, from `least` up, whose step gains no more than `gain`."""
        high = max(float(self.squares.max()), least) * 1e6
        while high > least and self.gain(max(high / 10, least)) <= gain:
            high /= 10
        if high <= least:
            return least
        low = max(high / 10, least)
        for _ in range(12):
            middle = (low * high) ** 0.5
            low, high = (low, middle) if self.gain(middle) <= gain else (middle, high)
        return high


class ProjectedSteps(DampedSteps):
    """The same within a Lanczos space, which needs only products with A'A and grows on demand."""

    def __init__(self, product: Callable[[Array], Array], gradient: Array) -> None:
        self._product, self._norm = product, float(np.linalg.norm(gradient))
        self._basis = gradient[None] / self._norm
        self._diagonal: list[float] = []
        self._below: list[float] = []
        self._limit = min(len(gradient), _MOST_DIMENSIONS)
        self._grow()

    def _grow(self) -> None:
        size = len(self._diagonal)
        extra = max(10, size // 3)
        self._basis = np.pad(self._basis, ((0, extra), (0, 0)))
        for k in range(size, size + extra):
            if k >= self._limit:
                break
            vector = self._product(self._basis[k])
            self._diagonal.append(float(vector @ self._basis[k]))
            for _ in range(2):
                vector = vector - (self._basis[: k + 1] @ vector) @ self._basis[: k + 1]
            self._below.append(float(np.linalg.norm(vector)))
            if self._below[-1] <= 1e-12 * max(self._diagonal):
                self._limit = k + 1
            else:
                self._basis[k + 1] = vector / self._below[-1]
        squares, self._turn = eigh_tridiagonal(self._diagonal, self._below[:-1])
        self.squares, self._loads = np.maximum(squares, 0.0), self._norm * self._turn[0]

    def prepare(self, damping: float) -> None:
        """Grow the space until the step is right to 2 %."""
        while len(self._diagonal) < self._limit:
            step = self._turn @ (self._loads / (self.squares + damping))
            if self._below[-1] * abs(step[-1]) <= 0.02 * damping * np.linalg.norm(step):
                break
            self._grow()

    def step(self, damping: float) -> Array:
        """The step."""
        self.prepare(damping)
        step = self._turn @ (self._loads / (self.squares + damping))
        return -step @ self._basis[: len(step)]
