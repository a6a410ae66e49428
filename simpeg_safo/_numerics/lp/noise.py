"""Telling noise from signal in weighted residuals, with no knowledge of where the data lie."""

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array, Mask
from ..gaussian_noise import OUTLIER, robust_deviation

#: Mean and standard deviation of the absolute value of a standard normal error.
MEAN_ABSOLUTE = float(np.sqrt(2 / np.pi))
SPREAD_ABSOLUTE = float(np.sqrt(1 - 2 / np.pi))
# The rest were tuned on the LP's benchmark. Neighbours are found from a sample of the cells.
_NEIGHBOURS, _SAMPLE = 4, 2000
# The correlation that a fitted model's residuals may have beyond chance, and still be noise.
_NOISE_CORRELATION = 0.05
# Signal can be told from noise among this many data, if its own correlation would be this high.
# That of gravity is over 0.7, even between sparse stations, and that of random kernels under 0.3.
_FEWEST_DATA, _ALIKE = 30, 0.5
# An outlier is this many times its neighbours' residual. A cell is a datum's own if that sees it
# this many times better than they do.
_STANDS_OUT, _SEEN_ALONE = 3, 8
# Derived: the smallest patch on a grid of stations.
_LEAST_PATCH = 4


def plausible_level(n_data: Array, deviations: float) -> Array:
    """The mean size of standard normal errors, plus so many of its standard deviations."""
    return MEAN_ABSOLUTE + deviations * SPREAD_ABSOLUTE / n_data**0.5


def _scale(residual: Array) -> float:
    """A robust standard deviation. Data that are fitted exactly say nothing about it."""
    sizes = abs(residual[abs(residual) > 1e-6])
    return robust_deviation(sizes) if sizes.size else 0.0


class Neighbours:
    """Each datum's four neighbours: the data whose rows of the kernel are most like its own.

    They belong to its own data set, which `sets` numbers.
    """

    def __init__(self, columns: Array, sets: NDArray[np.intp] | None = None) -> None:
        self._sets = np.zeros(columns.shape[1], np.intp) if sets is None else sets
        self._columns = columns
        count = min(len(columns), max(_SAMPLE, 4 * columns.shape[1]))
        sample = columns[np.random.default_rng(0).choice(len(columns), count, replace=False)]
        sample = (sample / np.maximum(np.linalg.norm(sample, axis=0), 1e-300)).astype(np.float32)
        similarity = (sample.T @ sample) * (self._sets[:, None] == self._sets)
        np.fill_diagonal(similarity, 0.0)
        few = min(_NEIGHBOURS, len(similarity) - 1)
        self._indices = np.argpartition(-abs(similarity), few, axis=1)[:, : max(few, 1)]
        self._signs = np.sign(np.take_along_axis(similarity, self._indices, axis=1))
        # What the correlation would be for the signal of cells that the data see equally well.
        sample /= np.maximum(np.linalg.norm(sample, axis=1, keepdims=True), 1e-30)
        sample /= np.maximum(np.linalg.norm(sample, axis=0), 1e-30)
        alike = [np.einsum("ij,ij->j", sample, sample[:, index]) for index in self._indices.T]
        self._of_signal = np.mean(self._signs * np.transpose(alike), axis=1)

    def can_tell(self, kept: Mask) -> bool:
        """Whether signal would show among these data: they are many, and their rows are alike."""
        return bool(kept.sum() >= _FEWEST_DATA and self._of_signal[kept].mean() > _ALIKE)

    def correlation(self, residual: Array, kept: Mask) -> float:
        """Correlation of the kept residuals with their neighbours', outliers clipped."""
        limit = 3 * _scale(residual[kept])
        if limit == 0:
            return 0.0
        clipped = np.clip(residual, -limit, limit) * kept
        return float(clipped @ (self._signs * clipped[self._indices]).mean(axis=1)) / float(
            clipped @ clipped
        )

    def is_noise(self, residual: Array, kept: Mask) -> bool:
        """Whether the residuals are no more correlated than independent errors would be."""
        limit = _NOISE_CORRELATION + 1 / np.sqrt(kept.sum())
        return self.can_tell(kept) and self.correlation(residual, kept) < limit

    def outliers(self, residual: Array, kept: Mask, limit: Array | float) -> Mask:
        """Residuals of over `limit` deviations that their neighbours do not share."""
        shares = self._shares(residual)
        return self._gross(residual, kept, limit) & (2 * shares.sum(axis=1) <= shares.shape[1])

    def patches(self, residual: Array, kept: Mask) -> Mask:
        """Gross residuals in a patch, where each is shared by two others.

        Chance seldom makes one, and on a map a row of bad stations is none: its ends fall away.
        """
        shares, among = self._shares(residual), self._gross(residual, kept, OUTLIER)
        while (loose := among & ((shares & among[self._indices]).sum(axis=1) < 2)).any():
            among = among & ~loose
        return among & (among.sum() >= _LEAST_PATCH)

    def _gross(self, residual: Array, kept: Mask, limit: Array | float) -> Mask:
        scales = [_scale(residual[kept & (self._sets == k)]) for k in range(self._sets.max() + 1)]
        return abs(residual) > limit * np.maximum(scales, 1.0)[self._sets]

    def _shares(self, residual: Array) -> Mask:
        """Which of each datum's neighbours have a residual like its own."""
        around = self._signs * residual[self._indices] * np.sign(residual)[:, None]
        return around >= abs(residual)[:, None] / _STANDS_OUT

    def unshared(self, model: Array, rows: NDArray[np.intp]) -> Array:
        """What each of these data gets from cells that its neighbours hardly see.

        The cells are the last unknowns of `model`. Any before them, such as a trend's, are shared.
        """
        parts, model = [], model[-len(self._columns) :]
        for row in rows:
            # Dividing by the sums takes out the data's weights.
            seen = abs(self._columns[:, np.r_[row, self._indices[row]]])
            seen /= np.maximum(seen.sum(axis=0), 1e-300)
            alone = seen[:, 0] > _SEEN_ALONE * np.median(seen[:, 1:], axis=1)
            parts.append(self._columns[alone, row] @ model[alone])
        return np.array(parts)
