"""Polynomial surfaces over scattered points."""

import numpy as np

from ..._typing import Array


def polynomial_terms(xy: Array, degree: int) -> Array:
    """The monomials x^i y^j with i + j <= degree, one per column."""
    x, y = xy.T
    return np.column_stack([x ** (n - j) * y**j for n in range(degree + 1) for j in range(n + 1)])


def principal_coordinates(xy: Array) -> tuple[Array, Array]:
    """Centred coordinates along and across the points, and the points' extent in each.

    The extent across counts as zero where the points form a line.
    """
    centred = xy - xy.mean(axis=0)
    local = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    extent = np.ptp(local, axis=0)
    return local, np.where(extent > 0.02 * extent[0], extent, 0.0)


def polynomial_basis(xy: Array, degree: int) -> Array:
    """Orthonormal columns that span the polynomials of a degree at the points.

    Points on a line, in any direction, get the polynomials along that line.
    """
    local, extent = principal_coordinates(xy)
    local /= np.where(extent > 0, extent, np.inf)
    left, singular, _ = np.linalg.svd(polynomial_terms(local, degree), full_matrices=False)
    return left[:, singular > 1e-9 * singular[0]]
