"""Hierarchical polynomials on a hexahedron, of any order along each of its three axes."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ..._typing import Array

Orders = tuple[int, ...]
#: The corners of a cell, as steps along its axes. The first axis runs fastest.
CORNERS = np.indices((2, 2, 2)).reshape(3, -1)[::-1].T


@cache
def functions_of(orders: Orders) -> NDArray[np.intp]:
    """For each function and axis: 0 or 1 for a line that is one at that end, or a bubble's degree.

    The corners' functions come first, and those that vanish on all faces last.
    """
    every = np.indices([order + 1 for order in orders[::-1]]).reshape(3, -1)[::-1].T
    return every[np.argsort((every > 1).sum(axis=1), kind="stable")]


def _along(t: Array, order: int) -> tuple[Array, Array]:
    """Values and slopes on [0, 1] of two lines, and of the integrals of Legendre's polynomials."""
    p = legendre.legvander(2 * t - 1, order)
    degrees = np.arange(2, order + 1)
    values = np.column_stack([1 - t, t, (p[:, :-2] - p[:, 2:]) / (2 * degrees - 1)])
    return values, np.column_stack([-p[:, 0], p[:, 0], -2 * p[:, 1:-1]])


def evaluate(local: Array, orders: Orders = (1, 1, 1)) -> tuple[Array, Array]:
    """Values (n, functions) and slopes (3, n, functions) at (n, 3) points of the unit cube."""
    which = functions_of(orders)
    (f, df), (g, dg), (h, dh) = (
        [table[:, which[:, axis]] for table in _along(local[:, axis], orders[axis])]
        for axis in range(3)
    )
    return f * g * h, np.array([df * g * h, f * dg * h, f * g * dh])


@cache
def blended_rule(order: int) -> tuple[Array, Array]:
    """Points and weights on [0, 1] between Gauss's rule and Lobatto's.

    Their errors cancel in the ripple that a point source sends along the lines of the mesh.
    """
    points = legendre.legroots([0] * (order - 1) + [-order / (order + 1), 0, 1])
    weights = np.linalg.solve(legendre.legvander(points, order).T, np.eye(order + 1)[0])
    return (points + 1) / 2, weights


def gauss_rule(count: int) -> tuple[Array, Array]:
    """Points and weights on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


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
    local, weights = product_rule([blended_rule(order) for order in orders])
    slopes, edges = evaluate(local, orders)[1], tangents(corners, local)
    normals = [cross(edges[axis - 2], edges[axis - 1]) for axis in range(3)]
    scale = weights / np.abs((normals[0] * edges[0]).sum(axis=0))
    metric, products = [], []
    for a, b in zip(*np.triu_indices(3), strict=True):
        term = scale * (normals[a] * normals[b]).sum(axis=0)
        if a == b or np.abs(term).max() > 1e-12 * np.abs(metric[0]).min():
            product = slopes[a][:, :, None] * slopes[b][:, None]
            metric.append(term)
            products.append(product if a == b else product + product.swapaxes(1, 2))
    count = slopes.shape[2]
    return (np.hstack(metric) @ np.vstack(products).reshape(-1, count**2)).reshape(-1, count, count)
