"""Uneven padding cells to level grids of points, by writing 1/r as a sum of Gaussians.

A Gaussian factors into one function for each axis, and so does its integral over a cell. The field
of any tensor grid of cells on any tensor grid of points is then a short sum of matrix products.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import erf

from ..._typing import Array
from .convolution import Plane
from .prisms import unit_factor


class PaddingField:
    """The map from the cells (z, y, x) outside `core` to planes (plane, y, x), and its adjoint.

    It is right to `tolerance` at `nearest` metres or more from a cell. `factors` holds, for each
    plane, the x and y factors (term, point, cell) and the z factor (term, cell).
    """

    def __init__(
        self,
        nodes: Sequence[Array],
        core: tuple[slice, slice],
        planes: Sequence[Plane],
        offsets: tuple[Array, Array],
        nearest: float,
        tolerance: float,
        dtype: DTypeLike,
    ) -> None:
        places = [
            [plane.x + offsets[0] for plane in planes],
            [plane.y + offsets[1] for plane in planes],
            [np.array([plane.z]) for plane in planes],
        ]
        farthest = np.linalg.norm(
            [np.ptp(np.r_[n, *p]) for n, p in zip(nodes, places, strict=True)]
        )
        rates, weights = _gaussians(nearest, float(farthest), tolerance)

        @cache
        def horizontal(axis: int, start: float, order: int) -> Array:
            factor = _integrals(nodes[axis], start + offsets[axis], rates, order)
            return np.where(abs(factor) > 1e-3 * tolerance * _peaks(factor), factor, 0).astype(
                dtype
            )

        self.factors = []
        for component, x, y, z in planes:
            order_x, order_y, order_z = (component[1:].count(axis) for axis in "xyz")
            vertical = _integrals(nodes[2], np.array([z]), rates, order_z)[:, 0]
            vertical *= (unit_factor(component) * weights / rates ** (4 - len(component)))[:, None]
            self.factors.append(
                (horizontal(0, x, order_x), horizontal(1, y, order_y), vertical.astype(dtype))
            )
        self._core = core
        self._outside = [np.delete(np.arange(nodes[a].size - 1), core[a]) for a in range(2)]
        # A strip is thin across one axis. Its cells there, with the terms, form one long index.
        thin = cache(lambda key, axis: _fold(by_identity[key][:, :, self._outside[axis]]))
        by_identity = {id(factor): factor for three in self.factors for factor in three}
        self._thin = [(thin(id(x), 0), thin(id(y), 1)) for x, y, _ in self.factors]

    def add_forward(self, model: Array, fields: Array) -> None:
        """Add the padding's fields to `fields`."""
        north_south = model[:, self._outside[1]]
        east_west = model[:, self._core[1], self._outside[0]].transpose(0, 2, 1).copy()
        for (x, y, z), (thin_x, thin_y), field in zip(
            self.factors, self._thin, fields, strict=True
        ):
            field += _strip(north_south, z, x, thin_y)
            field += _strip(east_west, z, y[:, :, self._core[1]], thin_x).T

    def set_adjoint(self, fields: Array, model: Array) -> None:
        """Set the padding cells of `model` to the transpose of the forward map."""
        north_south: Any = 0
        east_west: Any = 0
        for (x, y, z), (thin_x, thin_y), field in zip(
            self.factors, self._thin, fields, strict=True
        ):
            north_south += _strip_adjoint(field, z, x, thin_y)
            east_west += _strip_adjoint(field.T, z, y[:, :, self._core[1]], thin_x)
        model[:, self._outside[1]] = north_south
        model[:, self._core[1], self._outside[0]] = east_west.transpose(0, 2, 1)


def _gaussians(nearest: float, farthest: float, tolerance: float) -> tuple[Array, Array]:
    """Rates t and weights w of 1/r = sum w exp(-(t r)^2): the trapezoid rule in log t."""
    digits = np.log(1 / tolerance)
    step = np.pi**2 / (2 * (digits + 4))
    first, last = tolerance ** (1 / 3) / farthest, np.sqrt(digits + 2) / min(nearest, farthest)
    rates = np.exp(np.arange(np.log(first), np.log(last) + step, step))
    return rates, 2 / np.sqrt(np.pi) * step * rates


def _integrals(nodes: Array, points: Array, rates: Array, order: int) -> Array:
    """Each Gaussian's integral over each cell, differentiated `order` times at each point.

    The result (term, point, cell) is scaled by rate ** (1 - order), which leaves it without unit.
    """
    u = rates[:, None, None] * (nodes - points[:, None])
    if order == 0:
        return np.diff(np.sqrt(np.pi) / 2 * erf(u))
    return -np.diff(np.exp(-np.minimum(u * u, 200.0)) * (2 * u if order == 2 else 1))


def _peaks(factor: Array) -> Array:
    return abs(factor).max(axis=(1, 2), keepdims=True)


def _fold(factor: Array) -> Array:
    return factor.transpose(1, 0, 2).reshape(factor.shape[1], -1)


def _strip(model: Array, vertical: Array, along: Array, across: Array) -> Array:
    lines = np.tensordot(vertical, model, 1) @ along.transpose(0, 2, 1)
    return across @ lines.reshape(-1, along.shape[1])


def _strip_adjoint(field: Array, vertical: Array, along: Array, across: Array) -> Array:
    lines = (across.T @ field).reshape(len(along), across.shape[1] // len(along), along.shape[1])
    return np.tensordot(vertical.T, lines @ along, 1)
