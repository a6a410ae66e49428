"""The Schwarz-Christoffel map from a half-plane to the ground under a broken line."""

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array


def _clustered_rule(count: int) -> tuple[Array, Array]:
    """Quadrature on [0, 1] for integrands with weak singularities at the ends."""
    t, weights = np.polynomial.legendre.leggauss(count)
    t = (t + 1) / 2
    return t**3 * (10 - 15 * t + 6 * t**2), 15 * weights * (t * (1 - t)) ** 2


def conformal_grid(surface: Array, depths: Array, measured: NDArray[np.bool_]) -> Array:
    """The image of a rectangular grid whose top row lands on `surface`.

    The ground is level beyond its ends. With turning angles t_j at the vertices, the map is
    f'(w) = prod (w - a_j)^(t_j / pi); the a_j are found by scaling each side to its length.

    Parameters
    ----------
    surface : (n, 2) array
        x and z, from left to right.
    depths : (m,) array
        Depths of the rows, rising from zero.
    measured : (n,) array of bool
        The columns that have those depths on average.

    Returns
    -------
    (m, n, 2) array
    """
    vertices = surface[:, 0] + 1j * surface[:, 1]
    sides = np.diff(vertices)
    powers = np.diff(np.r_[0.0, np.angle(sides), 0.0]) / np.pi
    bent = np.abs(powers) > 1e-9
    powers = powers[bent]
    points, weights = _clustered_rule(16)

    gaps = np.abs(sides)
    for _ in range(200):
        origins = np.r_[0.0, np.cumsum(gaps)]
        offsets = origins[:-1, None] - origins[bent]
        stretch = sum(
            weight * np.exp(np.log(np.abs(offsets + point * gaps[:, None])) @ powers)
            for point, weight in zip(points, weights, strict=True)
        )
        ratio = np.abs(sides) / (gaps * stretch)
        if np.abs(ratio - 1).max() < 1e-5:
            break
        gaps = gaps * ratio**0.8

    offsets = origins[:, None] - origins[bent]
    rows, top = [vertices], 0.0
    for thickness in np.diff(depths):
        step = thickness
        for _ in range(3):
            squares = offsets[measured] ** 2 + (top + step / 2) ** 2
            step = thickness / np.exp(np.log(squares) @ powers / 2).mean()
        slope = sum(
            weight * np.exp(np.log(offsets - 1j * (top + point * step)) @ powers)
            for point, weight in zip(points, weights, strict=True)
        )
        rows.append(rows[-1] - 1j * step * slope)
        top += step
        points, weights = np.polynomial.legendre.leggauss(4)
        points, weights = (points + 1) / 2, weights / 2
    return np.stack([np.real(rows), np.imag(rows)], axis=2)
