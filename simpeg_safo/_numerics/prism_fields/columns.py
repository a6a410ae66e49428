"""gz of upright columns of varying height and density, and its derivative by their height.

With P(z) the field of a column that runs from elevation z down without end, a column of density
rho(z) has the field of the integral of rho dP. So its field is a weighted sum of P at a few levels,
and its derivative by the height is the field of a thin sheet at its foot. Fields are positive
down, and lack the gravitational constant. A column is a row of x, y and its half widths; an
infinite half width in y makes it the strip of a profile.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array
from ..compiled import compiled
from ..threads import batches, thread_map

# No "nnan" or "ninf": a profile's columns are infinite.
_compiled = partial(compiled, fastmath={"reassoc", "contract", "arcp", "nsz"})
# Beyond this many half widths a column is a line with a quadrupole term, whose error falls as
# the fourth power of the distance and is about 1e-4 of the column's field here.
_NEAR = 5.0
_TINY = 1e-30
_STATIONS_A_TASK = 64


def columns_gz(stations: Array, columns: Array, levels: Array, weights: Array) -> Array:
    """The sum of `weights` times P at `levels`, both (level, column).

    Stations are rows of x, y, z and the elevation of the ground there. The first level is the
    top of the columns.
    """
    heavy = weights.any(axis=0)
    if not heavy.any():
        return np.zeros(len(stations))
    parts: list[Any] = [np.ascontiguousarray(a[:, heavy]) for a in (columns.T, levels, weights)]
    parts += [columns[:, 2:].min()]
    tasks = batches(len(stations), _STATIONS_A_TASK)
    return np.concatenate(thread_map(lambda some: _sum_levels(stations[some], *parts), tasks))


def sheets_gz(stations: Array, columns: Array, tops: Array, feet: Array) -> NDArray[np.float32]:
    """The field (station, column) of sheets of unit surface density at the elevations `feet`."""
    parts = np.ascontiguousarray(columns.T), tops, feet, columns[:, 2:].min()
    out = np.empty((len(stations), len(columns)), np.float32)
    tasks = batches(len(stations), _STATIONS_A_TASK)
    thread_map(lambda some: _fill_sheets(stations[some], out[some], *parts), tasks)
    return out


@_compiled
def _is_near(x: float, y: float, a: float, b: float) -> bool:
    return x * x + y * y < (_NEAR * max(a, b)) ** 2


@_compiled
def _eye(station: Array, gap: float, top: float, reach: float) -> float:
    """The elevation from which a station sees a near column, whose side is `gap` away.

    On a slope the flat top of a column would bury a station that stands off its centre. So the
    columns within `reach`, the least half width, move partly or wholly to the ground there.
    """
    return station[2] + (top - station[3]) * min(max(1 - gap / reach, 0.0), 1.0)


@_compiled
def _solid_angle(x: float, y: float, a: float, b: float, depth: float) -> float:
    """Of a rectangle at `depth` below the eye. At the eye's own level it counts as below."""
    z = depth if depth else _TINY
    if b == np.inf:
        return 2 * (math.atan((x + a) / z) - math.atan((x - a) / z))
    total = 0.0
    for i in (-1.0, 1.0):
        for j in (-1.0, 1.0):
            u, v = x + i * a, y + j * b
            total += i * j * math.atan(u * v / (z * math.sqrt(u * u + v * v + z * z)))
    return total


@_compiled
def _endless(x: float, y: float, a: float, b: float, depth: float) -> float:
    """P of a column whose top lies `depth` below the eye; for a strip, but for a constant."""
    total = -depth * _solid_angle(x, y, a, b, depth)
    squared = depth * depth + _TINY
    for i in (-1.0, 1.0):
        u = x + i * a
        if b == np.inf:
            total -= i * u * math.log(u * u + squared)
            continue
        for j in (-1.0, 1.0):
            v = y + j * b
            along = u * math.asinh(v / math.sqrt(u * u + squared))
            total += i * j * (along + v * math.asinh(u / math.sqrt(v * v + squared)))
    return total


@_compiled
def _sum_levels(
    stations: Array, columns: Array, levels: Array, weights: Array, reach: float
) -> Array:
    size = columns.shape[1]
    gz = np.zeros(len(stations))
    a, b = columns[2], columns[3]
    area, range2, spread = np.empty(size), np.empty(size), np.empty(size)
    for i, station in enumerate(stations):
        total = 0.0
        for j in range(size):
            x, y = columns[0, j] - station[0], columns[1, j] - station[1]
            if not _is_near(x, y, a[j], b[j]):
                area[j], range2[j] = 4 * a[j] * b[j], x * x + y * y
                spread[j] = ((a[j] * x) ** 2 + (b[j] * y) ** 2) / 2
                continue
            area[j], range2[j], spread[j] = 0.0, 1.0, 0.0
            eye = _eye(station, max(abs(x) - a[j], abs(y) - b[j]), levels[0, j], reach)
            for k in range(len(levels)):
                total += weights[k, j] * _endless(x, y, a[j], b[j], eye - levels[k, j])
        for k in range(len(levels) if b[0] < np.inf else 0):
            level, weight, z = levels[k], weights[k], station[2]
            for j in range(size):
                q = 1 / (range2[j] + (z - level[j]) ** 2)
                shape = 1 + q * (q * spread[j] - (a[j] * a[j] + b[j] * b[j]) / 6)
                total += weight[j] * area[j] * math.sqrt(q) * shape
        gz[i] = total
    return gz


@_compiled
def _fill_sheets(
    stations: Array, out: Array, columns: Array, tops: Array, feet: Array, reach: float
) -> None:
    east, north, a, b = columns[0], columns[1], columns[2], columns[3]
    for i, station in enumerate(stations):
        row, x0, y0, z0 = out[i], station[0], station[1], station[2]
        for j in range(len(feet) if b[0] < np.inf else 0):
            x, y, z = east[j] - x0, north[j] - y0, z0 - feet[j]
            q = 1 / (x * x + y * y + z * z + _TINY)
            spread = 5 * q * ((a[j] * x) ** 2 + (b[j] * y) ** 2) - a[j] * a[j] - b[j] * b[j]
            row[j] = 4 * a[j] * b[j] * z * q * math.sqrt(q) * (1 + q * spread / 2)
        for j in range(len(feet)):
            x, y = east[j] - x0, north[j] - y0
            if _is_near(x, y, a[j], b[j]):
                eye = _eye(station, max(abs(x) - a[j], abs(y) - b[j]), tops[j], reach)
                row[j] = _solid_angle(x, y, a[j], b[j], eye - feet[j])
