"""Euler's homogeneity equation, solved in many windows at once."""

import numpy as np

from ..._typing import Array


def solve_windows(
    points: Array, field: Array, gradient: Array, structural_index: float
) -> tuple[Array, Array, Array]:
    """Least-squares source of each window.

    `points` and `gradient` are (windows, n, 3) and `field` is (windows, n). Returns the
    sources' positions, the standard deviations of their heights, and the constants c of
    ``source . gradient + c = point . gradient + structural_index * field``. For a positive
    index, c is the index times the background. A singular window has an infinite deviation.
    """
    centre = points.mean(axis=1)
    right = ((points - centre[:, None]) * gradient).sum(axis=2) + structural_index * field
    # Removing the means eliminates the constant.
    mean_gradient, mean_right = gradient.mean(axis=1), right.mean(axis=1)
    matrix, right = gradient - mean_gradient[:, None], right - mean_right[:, None]
    left, singular, rows = np.linalg.svd(matrix, full_matrices=False)
    # The source of a 2D field has no place along strike: it stays at the window's centre.
    seen = singular > 1e-8 * np.linalg.norm(gradient, axis=(1, 2))[:, None]
    inverse = rows / np.where(seen, singular, np.inf)[:, :, None]
    offset = np.einsum("wki,wnk,wn->wi", inverse, left, right, optimize=True)
    residual = np.einsum("wni,wi->wn", matrix, offset) - right
    variance = (
        (residual**2).sum(axis=1) / (field.shape[1] - 4) * (inverse[:, :, 2] ** 2).sum(axis=1)
    )
    deviation = np.where(seen.sum(axis=1) >= 2, np.sqrt(variance), np.inf)
    return centre + offset, deviation, mean_right - (mean_gradient * offset).sum(axis=1)
