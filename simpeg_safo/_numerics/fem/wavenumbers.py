"""Wavenumbers and weights that turn 2D solutions into the potential of a point source."""

import functools
import math

import numpy as np
from scipy.special import k0, k1

from ..._typing import Array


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
