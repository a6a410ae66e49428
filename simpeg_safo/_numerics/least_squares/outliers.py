"""The noise of a linear problem's data, and the data that it cannot explain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import bdtrc

from ..._typing import Array
from .cross_validation import leave_one_out

Mask = NDArray[np.bool_]

#: A miss of this many standard deviations is an outlier. Gaussian noise gives one in 1.7 million.
OUTLIER = 5.0
# A miss beyond this many standard deviations counts only as this many. Gaussian noise keeps the
# second figure of its variance under that cap.
_CAP, _CAPPED_VARIANCE = 2.5, 0.9776
# The error of a prediction has heavier tails than Gaussian ones, since ground is smooth in one
# place and rough in the next. In the test for an outlier its variance counts this many times.
_ROUGH_GROUND = 2.5
# A group is bad if this share of its data are missed by half of what makes an outlier, and if
# chance would give so many this seldom. Chance is taken to spoil a datum at least at the last rate.
_BAD_SHARE, _BY_CHANCE, _LEAST_RATE = 0.7, 1e-5, 0.03
# Sets differ in their noise if their mean squares scatter this many times more than Gaussian ones.
_UNEVEN = 2.5
# The passes end once the weights change by less than this, as the RMS of their logarithm.
_SETTLED, _MOST_PASSES = 0.2, 8
# What the variance of an outlier is multiplied by, to leave it out of a pass.
_LEFT_OUT = 1e4


@dataclass(frozen=True)
class Screening:
    """What cross-validation says of each datum."""

    #: Of the noise. Where it was fitted, it is larger for the data in a heavy tail.
    variances: Array
    #: The noise in units of the root of the variances that were given; 1 if they were fitted.
    scale: float
    #: The share of each term in the fitted variances.
    coefficients: Array
    outliers: Mask
    bad_groups: list[int]
    #: The variances of the last pass, and its features over their roots, the best resolved last.
    weighed_by: Array
    components: Array


def fit_variances(squares: Array, terms: Array, known: Any = 0.0, weights: Any = 1.0) -> Array:
    """The coefficients, none negative, by which `known + terms @ c` best gives expected `squares`.

    It is the estimate of greatest likelihood for Gaussian noise, with the squares capped so that
    a few outliers do not matter.
    """
    variances = known + terms[:, 0] * np.median(squares / np.maximum(terms[:, 0], 1e-300))
    for _ in range(2 * _MOST_PASSES):
        variances = np.maximum(variances, 1e-12 * variances.mean() + 1e-300)
        capped = np.minimum(squares, _CAP**2 * variances) / _CAPPED_VARIANCE
        rows = np.sqrt(weights) / variances
        lengths = np.linalg.norm(rows[:, None] * terms, axis=0) + 1e-300
        coefficients = nnls(rows[:, None] * terms / lengths, rows * (capped - known))[0] / lengths
        # Half steps, since whole ones can swing between two terms.
        variances = (variances + known + terms @ coefficients) / 2
    return coefficients


def screen(
    features: Array,
    data: Array,
    variances: Array,
    *,
    least_miss: Array,
    groups: Any,
    known_bad: Mask,
    suspects: Mask,
    terms: Array | None = None,
    known: Any = 0.0,
    sharing: Any = None,
) -> Screening:
    """Find the outliers of a linear problem and, given `terms`, the variance of its noise.

    Each pass predicts every datum from the others. It lowers the weight of those that are missed
    by far, and gives it back to those that only their neighbours had made look bad.

    Parameters
    ----------
    features : (n, rank) array
        From `data_features`.
    data : (n,) array
    variances : (n,) array
        Without `terms` they are trusted, but for a common factor of at least one. With them they
        are only a start.
    least_miss : (n,) array
        No smaller miss makes an outlier.
    groups : (n_groups, n) sparse matrix of zeros and ones
        Data that may fail together. All those of a bad group are outliers.
    known_bad, suspects : (n,) array of bool
        Data that are outliers for good, and data that the first pass leaves out.
    terms : (n, k) array, optional
        The variances become `known` plus a sum of these columns.
    sharing : (n, k) sparse matrix of zeros and ones
        With `terms`: sets of data that share a source of noise. If the sets differ in their noise,
        each gets its own share of the first term.
    """
    outliers, tails, coefficients = known_bad | suspects, np.ones(len(data)), np.zeros(0)
    for _ in range(_MOST_PASSES):
        used = variances * tails * np.where(outliers, _LEFT_OUT, 1.0)
        root, kept = np.sqrt(used), ~outliers
        fit = leave_one_out(features / root[:, None], data / root, kept)
        misses, free = np.abs(fit.misses) * root, 1 - fit.leverages
        # A prediction has an error of its own, which is large where few other data bear on it.
        of_prediction = used * fit.leverages / free
        squares = misses**2 / (1 + of_prediction / variances)
        squares += 1e-12 * variances  # exact data would have no scale
        scale = fit_variances(squares[kept], variances[kept, None], weights=free[kept])[0] ** 0.5
        of_prediction *= scale**2
        if terms is None:
            noise = common = variances * max(scale, 1.0) ** 2
        else:
            coefficients = fit_variances(squares[kept], terms[kept], known[kept], free[kept])
            noise = common = known + terms @ coefficients
            if _differ(sharing[kept], squares[kept] / common[kept]):
                every = np.c_[terms, terms[:, :1] * sharing.toarray()]
                noise = known + every @ fit_variances(squares[kept], every[kept], known[kept], free[kept])
            variances = noise
        deviations = misses / np.sqrt(noise + of_prediction)
        limits, common_limits = (
            np.maximum(OUTLIER * np.sqrt(v + _ROUGH_GROUND * of_prediction), least_miss)
            for v in (noise, common)
        )
        found = known_bad | (misses > limits)
        bad_groups = _bad_groups(groups, known_bad | (misses > common_limits / 2))
        found = found | (groups[bad_groups].sum(axis=0).A1 > 0)
        # Where nothing may be an outlier, nothing is given less weight either.
        tails = np.maximum(np.isfinite(least_miss) * deviations / _CAP, 1.0) ** 2
        change = np.log(variances * tails / used)[kept]
        is_settled = (found == outliers).all() and change.std() < _SETTLED
        outliers = found
        if is_settled:
            break
    if terms is not None:
        variances, scale = variances * tails, 1.0
    return Screening(variances, scale, coefficients, outliers, bad_groups, used, fit.components)


def _differ(sharing: Any, squares: Array) -> bool:
    """Whether the sets' mean squares, which should be equal, differ by far more than chance."""
    capped = np.minimum(squares, _CAP**2)
    sizes, sums = sharing.getnnz(axis=0), (capped - capped.mean()) @ sharing
    return bool(np.mean(sums[sizes > 0] ** 2 / (2 * sizes[sizes > 0])) > _UNEVEN)


def _bad_groups(groups: Any, outliers: Mask) -> list[int]:
    """The groups with too many outliers for chance, each judged without the worse ones' data."""
    bad: list[int] = []
    left = np.ones(len(outliers))
    while True:
        sizes, counts = groups @ left, groups @ (left * outliers)
        elsewhere = (left @ outliers - counts) / np.maximum(left.sum() - sizes, 1)
        rate = np.maximum(elsewhere, _LEAST_RATE)
        chance = bdtrc(counts.astype(int) - 1, sizes.astype(int), rate)
        chance[counts < np.maximum(_BAD_SHARE * sizes, 1)] = 1.0
        if chance.min() > _BY_CHANCE:
            return sorted(bad)
        bad.append(int(np.argmin(chance)))
        left[groups[bad[-1]].indices] = 0.0
