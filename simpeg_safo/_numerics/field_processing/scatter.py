"""Noise and spikes in a smooth field, from how well its neighbours predict each station."""

import numpy as np
from scipy.spatial import KDTree

from ..._typing import Array, Mask
from ..gaussian_noise import gross_limit, robust_deviation
from ..threads import batches

#: With fewer stations than this, noise cannot be told from signal.
FEWEST_STATIONS = 12
# The predictor is local kriging with the covariance of a layer of sources. Its constants are tuned
# on synthetic bodies from one to six station spacings deep.
_NEIGHBOURS = {1: 6, 2: 12}  # along a line, and over an area
_RANGE = 3.0  # of the covariance, in mean distances to the neighbours
_NUGGET, _DRIFT = 1e-4, 1e3  # variances of the noise and of a plane, over that of the field
_CONTRAST = 4.0  # a spike is this many times the scatter of the stations around it
_SHARE_OF_RELIEF = 0.6  # and this share of their relief, which a sharp anomaly's errors are not
_ROUNDS = 4  # each finds spikes that larger ones nearby had hidden
# Trial values of the noise at the anomaly's peak over that far from it, and the gain in twice the
# log-likelihood that any but the first must bring (the 99 % point of chi-squared).
_PEAK_RATIOS, _PRICE_OF_RATIO = np.geomspace(1, 16, 13), 6.6


class NeighbourPredictor:
    """Predicts each of (n, 3) stations from its nearest others, never from those `left_out`.

    For values that are nearly all noise, such as residuals, `by_mean` takes the plain mean. That
    measures the noise at all wavelengths and not only the shortest, and so more exactly.
    """

    def __init__(
        self, stations: Array, left_out: Mask | None = None, *, by_mean: bool = False
    ) -> None:
        self._stations = stations
        self.left_out = np.zeros(len(stations), dtype=bool) if left_out is None else left_out
        usable = np.flatnonzero(~self.left_out)
        count = min(_NEIGHBOURS[2 if np.ptp(stations[:, 1]) else 1], usable.size - 1)
        near = usable[KDTree(stations[usable]).query(stations, count + 1)[1]]
        # Repeated stations come in any order, so a station is not always its own nearest.
        is_own = near == np.arange(len(stations))[:, None]
        order = np.argsort(is_own, axis=1, kind="stable")[:, :count]
        self.neighbours = np.take_along_axis(near, order, axis=1)
        self._weights = np.full(self.neighbours.shape, 1 / count)
        for rows in [] if by_mean else batches(len(stations), 2048):
            self._weights[rows] = self._krige(rows)

    def _krige(self, rows: slice) -> Array:
        offsets = self._stations[self.neighbours[rows]] - self._stations[rows, None]
        reach = _RANGE * np.linalg.norm(offsets, axis=2).mean(axis=1)
        offsets /= np.where(reach > 0, reach, 1.0)[:, None, None]
        products = offsets @ offsets.transpose(0, 2, 1)
        squares = np.einsum("nii->ni", products)
        covariance = 1 / np.sqrt(1 + squares[:, :, None] + squares[:, None, :] - 2 * products)
        covariance += _DRIFT * (1 + offsets[..., :2] @ offsets[..., :2].transpose(0, 2, 1))
        covariance += _NUGGET * np.eye(offsets.shape[1])
        weights = np.linalg.solve(covariance, (_DRIFT + 1 / np.sqrt(1 + squares))[..., None])
        return weights[..., 0] / weights.sum(axis=1)

    def __call__(self, values: Array) -> Array:
        """The predicted values."""
        return np.einsum("nk,nk->n", self._weights, values[self.neighbours])

    def surprises(self, values: Array, deviations: Array) -> Array:
        """Values minus predictions, scaled to be standard normal if the noise has `deviations`."""
        borrowed = np.sum((self._weights * deviations[self.neighbours]) ** 2, axis=1)
        return (values - self(values)) / np.sqrt(deviations**2 + borrowed)

    def without_spikes(self, values: Array, deviations: Array) -> "NeighbourPredictor":
        """A predictor that leaves out the stations that stand out from calm surroundings.

        A shallow body also disturbs the stations around it, and so is no spike.
        """
        limit, present = gross_limit(values.size), self
        sizes = abs(self.surprises(values, deviations))
        limit *= max(1.0, robust_deviation(sizes))
        for _ in range(_ROUNDS):
            # A spike spoils its neighbours' predictions, so only the worst of them is suspected.
            fresh = ~present.left_out & (sizes > limit)
            fresh &= sizes >= sizes[present.neighbours].max(axis=1)
            if not fresh.any() or (~present.left_out & ~fresh).sum() < FEWEST_STATIONS - 1:
                break
            present = NeighbourPredictor(self._stations, present.left_out | fresh)
            sizes = abs(present.surprises(values, deviations))
        nearest = present.neighbours[:, : (present.neighbours.shape[1] + 1) // 2]
        around = np.sqrt(np.mean(sizes[nearest] ** 2, axis=1))
        spikes = present.left_out & (sizes > np.maximum(limit, _CONTRAST * around))
        misses = abs(values - present(values))
        for row in np.flatnonzero(spikes).tolist():
            spikes[row] = misses[row] > _SHARE_OF_RELIEF * present.relief(values, row)
        if (spikes == present.left_out).all():
            return present
        return NeighbourPredictor(self._stations, spikes) if spikes.any() else self

    def relief(self, values: Array, row: int) -> float:
        """The range of the values around a station, without their plane."""
        near = self.neighbours[row]
        terms = np.column_stack(
            [np.ones(near.size), (self._stations[near] - self._stations[row])[:, :2]]
        )
        return float(np.ptp(values[near] - terms @ np.linalg.lstsq(terms, values[near])[0]))

    def noise(self, values: Array, anomaly: Array) -> tuple[float, float]:
        """The most likely ``a`` and ``b`` in standard deviations of ``a + b * abs(anomaly)``."""
        kept, peak = ~self.left_out, abs(anomaly).max() or 1.0
        fits = []
        for ratio in _PEAK_RATIOS:
            shape = 1 + (ratio - 1) * abs(anomaly) / peak
            sizes = abs(self.surprises(values, shape))[kept]
            # What a sharp anomaly adds at a few stations must not count as noise at all of them.
            variance = np.mean(np.minimum(sizes, 3.5 * robust_deviation(sizes)) ** 2) + 1e-300
            deviance = sizes.size * np.log(variance) + 2 * np.log(shape[kept]).sum()
            fits.append((deviance + _PRICE_OF_RATIO * (ratio > 1), np.sqrt(variance), ratio))
        _, floor, ratio = min(fits)
        return float(floor), float(floor * (ratio - 1) / peak)
