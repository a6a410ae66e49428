"""Telling noise from signal in weighted residuals, with no knowledge of where the data lie."""

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array

Mask = NDArray[np.bool_]

#: Mean and standard deviation of the absolute value of a standard normal error.
MEAN_ABSOLUTE = float(np.sqrt(2 / np.pi))
SPREAD_ABSOLUTE = float(np.sqrt(1 - 2 / np.pi))
# Derived: a normal error's standard deviation over its median size.
_PER_MEDIAN = 1.4826
# The rest were tuned on the LP's benchmark. Neighbours are found from a sample of the cells.
_NEIGHBOURS, _SAMPLE = 4, 2000
# The correlation that a fitted model's residuals may have beyond chance, and still be noise.
_NOISE_CORRELATION = 0.05
# An outlier is this many times its neighbours' residual. A cell is a datum's own if that sees it
# this many times better than they do.
_STANDS_OUT, _SEEN_ALONE = 3, 8


def plausible_level(n_data: int, deviations: float) -> float:
    """The mean size of standard normal errors, plus so many of its standard deviations."""
    return MEAN_ABSOLUTE + deviations * SPREAD_ABSOLUTE / n_data**0.5


def _scale(residual: Array) -> float:
    """A robust standard deviation. Data that are fitted exactly say nothing about it."""
    sizes = abs(residual[abs(residual) > 1e-6])
    return _PER_MEDIAN * float(np.median(sizes)) if sizes.size else 0.0


class Neighbours:
    """Each datum's four neighbours: the data whose rows of the kernel are most like its own."""

    def __init__(self, columns: Array) -> None:
        self._columns = columns
        count = min(len(columns), max(_SAMPLE, 4 * columns.shape[1]))
        sample = columns[np.random.default_rng(0).choice(len(columns), count, replace=False)]
        sample = (sample / np.maximum(np.linalg.norm(sample, axis=0), 1e-300)).astype(np.float32)
        similarity = sample.T @ sample
        np.fill_diagonal(similarity, 0.0)
        few = min(_NEIGHBOURS, len(similarity) - 1)
        self._indices = np.argpartition(-abs(similarity), few, axis=1)[:, : max(few, 1)]
        self._signs = np.sign(np.take_along_axis(similarity, self._indices, axis=1))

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
        return self.correlation(residual, kept) < _NOISE_CORRELATION + 1 / np.sqrt(kept.sum())

    def outliers(self, residual: Array, kept: Mask, limit: Array | float) -> Mask:
        """Residuals of over `limit` deviations that their neighbours do not share."""
        gross = abs(residual) > limit * max(1.0, _scale(residual[kept]))
        around = np.sort(self._signs * residual[self._indices] * np.sign(residual)[:, None], axis=1)
        return gross & (around[:, (around.shape[1] - 1) // 2] < abs(residual) / _STANDS_OUT)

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
