"""What Gaussian noise looks like. Every test for outliers starts from these."""

import numpy as np
from scipy.special import ndtri

from .._typing import Array

#: An outlier misses by at least this many standard deviations. Noise does so once in 1.7 million.
OUTLIER = 5.0
_FALSE_ALARMS = 0.002  # chosen: the chance that a survey with nothing but noise has a spike
_MEDIAN_TO_DEVIATION = 1 / ndtri(0.75)


def gross_limit(n_data: int) -> float:
    """The size, in standard deviations, that the greatest of so many errors seldom has."""
    return float(-ndtri(_FALSE_ALARMS / (2 * n_data)))


def robust_deviation(values: Array) -> float:
    """The standard deviation of zero-mean values, some of which may be outliers."""
    return float(_MEDIAN_TO_DEVIATION * np.median(abs(values)))
