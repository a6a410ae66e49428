"""The windows that an instrument measures on Cole-Cole ground, and the fit of them."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array

# The table of decays. Time constants reach this many decades beyond the windows, and the
# relaxation times that make them up reach the second number further still.
_PER_DECADE, _BEYOND, _TAILS = 12, 2.0, 6.0
_EXPONENTS = np.linspace(0.1, 1.0, 37)
_QUANTILES = 0.5, 0.025, 0.975
_CELLS_AT_ONCE = 400
# Chosen: a decay that every entry misses by three standard deviations is no Cole-Cole decay.
_MOST_EXCESS, _BARRED = 9.0, 1e12
WHOLE_VOLTAGE = 1000.0  # mV/V


@dataclass(frozen=True, eq=False)
class DecayTable:
    """Decays of unit chargeability, for every pair of a time constant and an exponent."""

    time_constants: Array
    exponents: Array
    #: The mean of each window, as (n_pairs, n_windows).
    windows: Array
    #: The share of the polarization that has not built up when the primary voltage is read.
    shortfalls: Array


def tabulate(times: Array, pulse: float) -> DecayTable:
    """The windows between `times` under the steady cycle +, off, -, off, each `pulse` long.

    A Cole-Cole decay is a sum of exponential ones. The distribution of their relaxation times has
    a closed integral, and each has a closed response to the cycle and to the window.
    """
    start, end = times.T
    shortest, longest = np.log10([times[0].mean(), end.max()]) * _PER_DECADE
    margin = (_BEYOND + _TAILS) * _PER_DECADE
    theta = 10 ** (np.arange(round(shortest - margin), round(longest + margin) + 1) / _PER_DECADE)
    tau = theta[int(_TAILS * _PER_DECADE) : -int(_TAILS * _PER_DECADE)]
    rates, widths = 1 / theta[:, None], end - start
    left = np.exp(-pulse * rates)
    means = -np.exp(-start * rates) * np.expm1(-widths * rates) / (widths * rates)
    responses = np.c_[(1 - left) * means, left + left**2] / (1 + left**2)

    c = _EXPONENTS[:, None, None]
    edges = np.log(np.sqrt(theta[:-1] * theta[1:]) / tau[:, None])
    below = np.arctan(np.tanh(c * edges / 2) * np.tan(np.pi * c / 2)) / (np.pi * c)
    table = (np.diff(below, prepend=-0.5, append=0.5) @ responses).reshape(-1, len(times) + 1)
    taus, exponents = (grid.ravel() for grid in np.meshgrid(tau, _EXPONENTS))
    return DecayTable(taus, exponents, table[:, :-1], table[:, -1])


def fit_decays(
    table: DecayTable, to_components: Array, shapes: Array, covariances: Array, sizes: Array
) -> tuple[dict[str, Array], Array]:
    """For each cell, the median and the 95 % range of each parameter; and its fitted windows.

    The parameters are NaN where no entry of the table fits the decay.

    A cell's decay in mV/V is its `sizes` times a shape, whose components are `shapes`, with
    `covariances`. Every entry of the table is weighed by its likelihood, so a long valley of equal
    fits gives a long range, where a linearised error would hide it.
    """
    entries = table.windows @ to_components
    products = np.einsum("ip,iq->ipq", entries, entries).reshape(len(entries), -1)
    found = {
        name: np.zeros((3, len(sizes))) for name in ("chargeability", "time_constant", "exponent")
    }
    fitted = np.zeros((len(sizes), table.windows.shape[1]))
    fits = np.zeros(len(sizes), dtype=bool)
    for first in range(0, len(sizes), _CELLS_AT_ONCE):
        part = slice(first, first + _CELLS_AT_ONCE)
        weights = np.linalg.inv(covariances[part])
        weighted = np.einsum("cpq,cq->cp", weights, shapes[part])
        overlaps = weighted @ entries.T
        scales = np.maximum(overlaps / (weights.reshape(len(weights), -1) @ products.T + 1e-300), 0)
        misfits = np.sum(weighted * shapes[part], axis=1, keepdims=True) - scales * overlaps
        amplitudes = scales * sizes[part, None]
        # The windows are shares of a primary voltage that has not reached its end.
        chargeability = amplitudes / (1 + amplitudes * table.shortfalls / WHOLE_VOLTAGE)
        misfits[(chargeability >= WHOLE_VOLTAGE) | (scales == 0)] += _BARRED
        least = misfits.min(axis=1, keepdims=True)
        # A decay that is fitted less well than its errors allow has larger ones.
        excess = np.maximum(least / max(shapes.shape[1] - 3, 1), 1.0)
        fits[part] = excess[:, 0] < _MOST_EXCESS
        likelihood = np.exp(-(misfits - least) / (2 * excess))
        likelihood /= likelihood.sum(axis=1, keepdims=True)
        fitted[part] = (likelihood * amplitudes * (misfits < _BARRED / 2)) @ table.windows
        by_pair = likelihood.reshape(len(least), len(_EXPONENTS), -1)
        log_tau = np.log(table.time_constants[: by_pair.shape[2]])
        found["time_constant"][:, part] = np.exp(_quantiles(by_pair.sum(axis=1), log_tau))
        found["exponent"][:, part] = _quantiles(by_pair.sum(axis=2), _EXPONENTS)
        logs = np.log(np.maximum(chargeability, 1e-300))
        mean = np.sum(likelihood * logs, axis=1)
        spread = np.sqrt(np.sum(likelihood * (logs - mean[:, None]) ** 2, axis=1))
        ends = np.minimum(mean + np.outer([0, -1.96, 1.96], spread), np.log(WHOLE_VOLTAGE))
        found["chargeability"][:, part] = np.exp(ends)
    return {name: np.where(fits, values, np.nan) for name, values in found.items()}, fitted


def _quantiles(weights: Array, values: Array) -> Array:
    """Those of each row of weights, each of which is spread over the step around its value."""
    step, below = values[1] - values[0], np.cumsum(weights, axis=1)
    shares = (np.array(_QUANTILES)[:, None, None] - below + weights) / np.maximum(weights, 1e-300)
    return np.clip(values[0] + step * (np.clip(shares, 0, 1).sum(axis=2) - 0.5), *values[[0, -1]])
