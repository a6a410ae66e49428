"""Gravity of upright prisms of 1 g/cm3, with z up: mGal, and Eotvos for the gradients."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.constants import gravitational_constant

from ..._typing import Array
from ..threads import batches, thread_map

# Stands in for a zero offset, so that a station on a face gets the limit from its high side.
_NUDGE = -1e-30


def unit_factor(component: str) -> float:
    """The gravitational constant in the component's unit, for g/cm3 and metres."""
    return gravitational_constant * (1e8 if len(component) == 2 else 1e12)


def corner_field(component: str, x: Array, y: Array, z: Array) -> Array:
    """The function whose triple difference over a prism's corners is its field.

    The arguments are corner minus station, and broadcast. Each logarithm of the textbook formula
    is written as an inverse hyperbolic sine, which differs by a term that cancels between corners
    and loses no digits on either side of the station.
    """
    if component == "guv":
        return (corner_field("gyy", x, y, z) - corner_field("gxx", x, y, z)) / 2
    offsets = {n: np.where(v == 0, _NUDGE, v) for n, v in zip("xyz", (x, y, z), strict=True)}
    c = offsets.pop(component[1])
    scale = unit_factor(component)
    if len(component) == 3 and component[1] != component[2]:
        b = offsets.pop(component[2])
        (a,) = offsets.values()
        return scale * np.arcsinh(a / np.hypot(b, c))
    a, b = offsets.values()
    field = (a * a + b * b) + c * c
    np.sqrt(field, out=field)
    field *= c
    np.arctan(np.divide(a * b, field, out=field), out=field)
    if len(component) == 3:
        return -scale * field
    field *= scale * c
    for along, across in ((a, b), (b, a)):
        term = across * (1 / np.sqrt(along * along + c * c))
        field -= np.multiply(np.arcsinh(term, out=term), scale * along, out=term)
    return field


def tensor_field(component: str, x: Array, y: Array, z: Array) -> Array:
    """Field of each cell of a tensor grid, as (..., z, y, x), from node offsets (..., n)."""
    corners = corner_field(
        component, x[..., None, None, :], y[..., None, :, None], z[..., :, None, None]
    )
    return np.diff(np.diff(np.diff(corners, axis=-3), axis=-2), axis=-1)


def tensor_rows(component: str, stations: Array, nodes: Sequence[Array], out: Array) -> None:
    """Fill `out` (station, z, y, x) with the field of a tensor grid's cells, a slab at a time."""
    x, y, z = (axis - stations[:, [i]] for i, axis in enumerate(nodes))
    # Slabs in y that stay in cache; each repeats one row of nodes.
    for rows in batches(out.shape[2], max(16, 60_000 // (x.size * z.shape[1]))):
        out[:, :, rows] = tensor_field(component, x, y[:, rows.start : rows.stop + 1], z)


def prisms_gz(stations: Array, prisms: Array) -> Array:
    """Summed gz of prisms, given as rows of west, east, south, north, bottom and top."""
    picks = np.array(list(product((0, 1), (2, 3), (4, 5))))
    corners, index = np.unique(prisms[:, picks].reshape(-1, 3), axis=0, return_inverse=True)
    signs = np.bincount(index.ravel(), np.tile((-1.0) ** (picks.sum(axis=1) + 1), len(prisms)))
    corners, signs = corners[signs != 0], signs[signs != 0]

    def at(some: slice) -> Array:
        x, y, z = (corners[:, i] - stations[some, i, None] for i in range(3))
        return corner_field("gz", x, y, z) @ signs

    return np.concatenate(thread_map(at, batches(len(stations), 30_000 // len(corners))))


def rectangles_gz(stations: Array, low: Array, high: Array) -> Array:
    """gz (station, rectangle) of prisms without end along y. All points are (x, z)."""
    kernel = np.zeros((len(stations), len(low)))
    for some in batches(len(stations), 30_000 // len(low)):
        for (side_x, sign_x), (side_z, sign_z) in product(((low, -1), (high, 1)), repeat=2):
            x, z = side_x[:, 0] - stations[some, :1], side_z[:, 1] - stations[some, 1:]
            z[z == 0] = _NUDGE
            kernel[some] += sign_x * sign_z * (x * np.log(np.hypot(x, z)) + z * np.arctan(x / z))
    return 2 * unit_factor("gz") * kernel
