"""Wavenumbers and weights that turn 2D solutions into the potential of a point source."""

import functools
import math

import numpy as np
from scipy.special import k0, k1

from ..._typing import Array

# For electrodes off the line; all tuned on benchmarks/resistivity/buried.py.
_LOWEST, _HIGHEST = 0.1, 10.0  # the wavenumbers, times the longest and the shortest distance
_STEPS = (0.8, 0.7, 0.6, 0.5, 0.42, 0.36)  # between their logarithms
_TOLERANCE, _DAMPING = 1e-4, 1e-7
_BEYOND = 10  # out to this many times the longest distance, all offsets share one error
#: A span under this share of its offset is as good as none.
ON_THE_AXIS = 1e-3


def fit_wavenumbers(
    shortest: float, longest: float, count: int | None = None
) -> tuple[Array, Array]:
    """k and w such that sum(w K0(k r)) = 1 / r for r between two distances.

    The first two derivatives are fitted too, since dipoles measure those. A `count` above the
    one that is needed widens the range, which keeps the fit well conditioned.
    """
    half_octaves = math.ceil(2 * math.log2(max(longest / shortest, 4)))
    while count and _count_for(half_octaves) < count:
        half_octaves += 1
    wavenumbers, weights = _fit(half_octaves, count or _count_for(half_octaves))
    return wavenumbers / shortest, weights / shortest


def fit_across_strike(spans: Array, offsets: Array, longest: float) -> tuple[Array, Array]:
    """k, and a column of w for each pair, such that sum(w K0(k r)) = 1 / hypot(r, offset).

    That is the cosine transform along strike. It holds from the pair's span within the section,
    which may be zero, out to `longest`. Wavenumbers are added until it does.
    """
    shortest = float(np.hypot(spans, offsets).min())
    distinct, index = np.unique(offsets, return_inverse=True)
    # Offsets within an octave of each other share one least-squares problem.
    octaves = np.floor(np.log2(np.maximum(distinct / shortest, 0.25)))
    for step in _STEPS:
        count = math.ceil(math.log(_HIGHEST * longest / (_LOWEST * shortest)) / step) + 1
        wavenumbers = np.geomspace(_LOWEST / longest, _HIGHEST / shortest, count)
        fit = functools.partial(_fit_weights, wavenumbers)
        r = np.geomspace(shortest, longest, 5 * count)[:, None]
        on_line, worst = fit(r, r, _of_a_point(r, 0.0))
        weights = np.empty((count, len(distinct)))
        for octave in np.unique(octaves):
            own = octaves == octave
            y = distinct[own]
            nearest = np.maximum(spans, ON_THE_AXIS * offsets)[own[index]].min()
            r = np.geomspace(nearest, _BEYOND * longest, 6 * count)[:, None]
            # Far away all offsets must err alike, since a reading is a difference of potentials.
            far = np.maximum(r, shortest)
            error = _in_the_plane(wavenumbers, far) @ on_line - _of_a_point(far, 0.0)
            wanted = _of_a_point(r, y) + error * (r / np.hypot(r, y)) ** 8
            weights[:, own], miss = fit(r, np.hypot(r, y.min()), wanted)
            worst = max(worst, miss)
        if worst < _TOLERANCE:
            break
    return wavenumbers, weights[:, index]


def _of_a_point(r: Array, y: Array | float) -> Array:
    """1 / hypot(r, y), and its first two derivatives by ln r."""
    value, share = 1 / np.hypot(r, y), r**2 / (r**2 + y**2)
    return np.array([value, -value * share, value * share * (3 * share - 2)])


def _in_the_plane(wavenumbers: Array, r: Array) -> Array:
    """K0(k r), and its first two derivatives by ln r."""
    kr = wavenumbers * r
    return np.array([k0(kr), -kr * k1(kr), kr**2 * k0(kr)])


def _fit_weights(wavenumbers: Array, r: Array, scale: Array, wanted: Array) -> tuple[Array, float]:
    """The weights that give each column of `wanted`, and their greatest error times `scale`."""
    matrix = np.concatenate(_in_the_plane(wavenumbers, r) * scale * wavenumbers)
    scaled = np.concatenate(wanted * scale)
    # They are drawn towards zero, since large ones would magnify rounding.
    damped = np.linalg.pinv(np.vstack([matrix, _DAMPING * np.eye(len(wavenumbers))]))
    weights = damped[:, : len(matrix)] @ scaled
    return wavenumbers[:, None] * weights, float(np.abs(matrix @ weights - scaled)[: len(r)].max())


def _count_for(half_octaves: int) -> int:
    return math.ceil(2.1 + 1.1 * math.log(2 ** (half_octaves / 2)))


@functools.cache
def _fit(half_octaves: int, count: int) -> tuple[Array, Array]:
    longest = 2 ** (half_octaves / 2)
    distances = np.geomspace(1, longest, 5 * count)[:, None]
    logs = np.linspace(math.log(0.7 / longest), math.log(4.0), count)
    logs[0] -= 0.9
    # Gauss-Newton on the wavenumbers, with the weights projected out.
    best = (math.inf, logs, logs)
    for _ in range(16):
        kr = np.exp(logs) * distances
        value, slope = distances * k0(kr), distances * kr * k1(kr)
        curve = (kr**2 * value + slope) / 2
        ratios = np.vstack([value, slope, curve])
        basis, triangle = np.linalg.qr(ratios)
        weights = np.linalg.solve(triangle, basis.sum(axis=0))
        errors = ratios @ weights - 1
        if errors @ errors < best[0]:
            best = (errors @ errors, np.exp(logs), weights)
        change = np.vstack([-slope, -(kr**2) * value, kr**2 * (value - slope) / 2]) * weights
        change -= basis @ (basis.T @ change)
        step = np.linalg.lstsq(change, -errors, rcond=None)[0]
        logs = logs + step / max(1.0, np.abs(step).max() / 0.2)
    return best[1:]
