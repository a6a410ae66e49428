"""Hierarchical functions on a hexahedron.

Along each axis a cell has an order, which counts its unknowns there: 1 is a line, 2 a parabola, and
4 or 8 are two or four parabolas side by side.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array

Orders = tuple[int, ...]
# The share of Lobatto's rule. Tuned on layers and contacts; the best for a line source is 2/3.
_LOBATTO = 0.8
#: The corners of a cell, as steps along its axes. The first axis runs fastest.
CORNERS = np.indices((2, 2, 2)).reshape(3, -1)[::-1].T


@cache
def functions_of(orders: Orders) -> NDArray[np.intp]:
    """For each function and axis: 0 or 1 for a line that is one at that end, or more for a curve.

    The corners' functions come first, and those that vanish on all faces last.
    """
    every = np.indices([order + 1 for order in orders[::-1]]).reshape(3, -1)[::-1].T
    return every[np.argsort((every > 1).sum(axis=1), kind="stable")]


def _along(t: Array, order: int) -> tuple[Array, Array]:
    """Values and slopes on [0, 1] of two lines, then parabolas on the whole, its halves, ..."""
    values, slopes = [1 - t, t], [-np.ones_like(t), np.ones_like(t)]
    for number in range(1, order):
        count = 2 ** (number.bit_length() - 1)
        s = count * t - (number - count)
        inside = (s > 0) & (s < 1)
        values.append(inside * 4 * s * (1 - s))
        slopes.append(inside * count * (4 - 8 * s))
    return np.stack(values, axis=1), np.stack(slopes, axis=1)


def evaluate(local: Array, orders: Orders = (1, 1, 1)) -> tuple[Array, Array]:
    """Values (n, functions) and slopes (3, n, functions) at (n, 3) points of the unit cube."""
    which = functions_of(orders)
    (f, df), (g, dg), (h, dh) = (
        [table[:, which[:, axis]] for table in _along(local[:, axis], orders[axis])]
        for axis in range(3)
    )
    return f * g * h, np.array([df * g * h, f * dg * h, f * g * dh])


def blended_rule(order: int) -> tuple[Array, Array]:
    """Points and weights on [0, 1] between Gauss's rule and Lobatto's, for each parabola.

    Their errors cancel in the ripple that a point source sends along the lines of the mesh.
    """
    if order == 1:
        return (1 + np.sqrt(2 / 3) * np.array([-1.0, 1.0])) / 2, np.full(2, 0.5)
    square = (3 + 2 * _LOBATTO) / 5
    weights = np.array([1, 6 * square - 2, 1]) / (3 * square)
    return _in_pieces(np.sqrt(square) * np.array([-1.0, 0.0, 1.0]), weights, order)


def gauss_rule(order: int) -> tuple[Array, Array]:
    """Three of Gauss's points, and their weights, for each parabola on [0, 1]."""
    return _in_pieces(*np.polynomial.legendre.leggauss(3), order)


def _in_pieces(points: Array, weights: Array, order: int) -> tuple[Array, Array]:
    count = max(order // 2, 1)
    places = np.arange(count)[:, None] + (points + 1) / 2
    return places.ravel() / count, np.tile(weights, count) / (2 * count)


def product_rule(rules: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The (n, 3) points and the weights of one rule along each axis."""
    points, weights = (
        np.reshape(np.meshgrid(*parts, indexing="ij"), (3, -1))
        for parts in zip(*rules, strict=True)
    )
    return points.T, weights.prod(axis=0)


def tangents(corners: Array, local: Array) -> Array:
    """Derivatives of the position, as (local axis, coordinate, cell, point)."""
    slopes = evaluate(local)[1]
    relative = (corners - corners[:, :1]).transpose(2, 0, 1)
    return (relative.reshape(-1, 8) @ slopes.swapaxes(1, 2)).reshape(3, 3, len(corners), -1)


def cross(a: Array, b: Array) -> Array:
    """The cross product of vectors whose coordinates lie along the first axis."""
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def stiffness(corners: Array, orders: Orders) -> Array:
    """The integrals of grad f . grad g over cells with these (n, 8, 3) corners."""
    local, slopes = _points_of(orders)
    offsets = corners - corners[:, :1]
    twist = np.abs(offsets - CORNERS @ offsets[:, [1, 2, 4]]).max(axis=(1, 2))
    is_affine = (twist <= 1e-8 * np.abs(offsets[:, 7]).max(axis=1)).all()
    edges = tangents(corners, local[:1] if is_affine else local)
    normals = np.array([cross(edges[axis - 2], edges[axis - 1]) for axis in range(3)])
    # For each cell and point, from the slopes along the cell's axes to the weighted gradient.
    turns = (normals / np.sqrt(np.abs((normals[0] * edges[0]).sum(axis=0)))).transpose(2, 3, 1, 0)
    if is_affine:
        metric = (turns.swapaxes(2, 3) @ turns).reshape(-1, 9)
        return np.tensordot(metric, _slope_products(orders), 1)
    gradients = (turns @ slopes).reshape(len(corners), -1, slopes.shape[2])
    return gradients.swapaxes(1, 2) @ gradients


@lru_cache(maxsize=16)
def _points_of(orders: Orders) -> tuple[Array, Array]:
    """The points of integration, and (point, axis, function) slopes times the roots of weights."""
    local, weights = product_rule([blended_rule(order) for order in orders])
    return local, evaluate(local, orders)[1].swapaxes(0, 1) * np.sqrt(weights)[:, None, None]


@lru_cache(maxsize=16)
def _slope_products(orders: Orders) -> Array:
    slopes = _points_of(orders)[1].swapaxes(0, 1).copy()
    return np.array([left.T @ right for left in slopes for right in slopes])
