"""The inverse of a roughness on a 3D grid whose weights are products of one factor an axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._typing import Array


class SeparableInverse:
    """The inverse of the nearest such matrix to a `hessian`, with `damping` times its diagonal.

    The cells are numbered along the first axis of `shape` first, and each is coupled to its six
    neighbours. The eigenvectors of the first two axes leave one tridiagonal system for each pair
    of them (the fast diagonalisation method), so a product costs a few small matrix products.
    """

    def __init__(self, hessian: Any, shape: Sequence[int], damping: float = 0.0) -> None:
        self._shape = nz, ny, nx = shape[::-1]

        def faces(step: int, axis: int) -> Array:
            weights = np.r_[-hessian.diagonal(step), np.zeros(step)].reshape(self._shape)
            return np.delete(weights, -1, axis)

        wz = faces(nx * ny, 0)
        mx = _typical(wz, (0, 1))
        my = _typical(wz / mx, (0, 2))[:, None]
        values, self._vectors = [], []
        for w, mass, axis in ((faces(nx, 1) / mx, my.ravel(), 1), (faces(1, 2) / my, mx, 2)):
            along = _typical(w, (0, 3 - axis))
            by_layer = _typical(np.moveaxis(w, axis, -1) / along, (1, 2))
            root = mass**-0.5
            own, vectors = np.linalg.eigh(root[:, None] * _stiffness(along, damping) * root)
            values.append(np.expand_dims(np.outer(by_layer, np.maximum(own, 0)), 3 - axis))
            self._vectors.append(root[:, None] * vectors)
        smallness = np.reshape(hessian @ np.ones(nx * ny * nz), self._shape) / (mx * my)
        smallness = np.maximum(np.median(smallness, axis=(1, 2)), 0) * (1 + damping)
        self._links = _typical(wz / (mx * my), (1, 2))
        diagonal = np.diag(_stiffness(self._links, damping)) * (1 + 1e-12) + smallness
        pivots = values[0] + values[1] + diagonal[:, None, None]
        for k, link in enumerate(self._links):
            pivots[k + 1] -= link**2 / pivots[k]
        self._scales = 1 / pivots
        self._ratios = self._links[:, None, None] * self._scales[:-1]

    def __call__(self, b: Array) -> Array:
        """The product with a vector or with columns."""
        across, along = self._vectors
        x = across.T @ (b.T.reshape(-1, len(along)) @ along).reshape(-1, *self._shape)
        for k, ratio in enumerate(self._ratios):
            x[:, k + 1] += ratio * x[:, k]
        x *= self._scales
        for k in reversed(range(len(self._ratios))):
            x[:, k] += self._ratios[k] * x[:, k + 1]
        return ((across @ x).reshape(-1, len(along)) @ along.T).reshape(b.shape[::-1]).T


def _typical(weights: Array, axes: tuple[int, int]) -> Array:
    """The geometric mean of the positive weights."""
    known = weights > 0
    logarithms = np.log(np.where(known, weights, 1.0))
    return np.exp(logarithms.sum(axis=axes) / np.maximum(known.sum(axis=axes), 1))


def _stiffness(weights: Array, damping: float) -> Array:
    """The Hessian of weighted first differences along one axis."""
    diagonal = (np.r_[weights, 0] + np.r_[0, weights]) * (1 + damping)
    return np.diag(diagonal) - np.diag(weights, 1) - np.diag(weights, -1)
