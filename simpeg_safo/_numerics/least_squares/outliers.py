"""The noise of a linear problem's data, and the data that it cannot explain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import bdtrc

from ..._typing import Array
from .cross_validation import LeaveOneOut, leave_one_out

Mask = NDArray[np.bool_]

#: A miss of this many standard deviations is an outlier. Gaussian noise gives one in 1.7 million.
OUTLIER = 5.0
# A miss beyond this many standard deviations counts only as this many. Gaussian noise keeps the
# second figure of its variance under that cap.
_CAP, _CAPPED_VARIANCE = 2.5, 0.9776
# The error of a prediction has heavier tails than Gaussian ones, since ground is smooth in one
# place and rough in the next. In the test for an outlier its variance counts this many times.
_ROUGH_GROUND = 1.3
# A group is bad if this share of its data are missed by half of what makes an outlier, and if
# chance would give so many this seldom. Chance is taken to spoil a datum at least at the last rate.
_BAD_SHARE, _BY_CHANCE, _LEAST_RATE = 0.5, 1e-6, 0.03
# Sets differ in their noise if their mean squares scatter this many times more than Gaussian ones.
_UNEVEN = 2.5
DEBUG: list = []
_LEAST_LEFT = 0.65
_FEWEST_RULED, _LEAST_ROUGHNESS = 10, 0.1
_CLEAR_OFFSET, _LEAST_CLARITY, _MEDIAN_OF_GAUSSIAN = 11.0, 3.5, 0.6745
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
    bad_groups: Sequence[int] = (),
    terms: Array | None = None,
    known: Any = 0.0,
    sharing: Any = None,
    least_offset: Array | None = None,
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
    least_offset : (n,) array, optional
        A group is also bad if its data are all off by at least this, and far more than any other's.
    bad_groups : list of int
        Those that are known already.
    known_bad, suspects : (n,) array of bool
        Data that are outliers for good, and data that the first pass leaves out.
    terms : (n, k) array, optional
        The variances become `known` plus a sum of these columns.
    sharing : (n, k) sparse matrix of zeros and ones
        With `terms`: sets of data that share a source of noise. If the sets differ in their noise,
        each gets its own share of the first term.
    """
    outliers, tails, coefficients = known_bad | suspects, np.ones(len(data)), np.zeros(0)
    bad_groups = [*bad_groups]
    passes = 0  # since the last bad group was found
    while (passes := passes + 1) <= _MOST_PASSES:
        used = variances * tails * np.where(outliers, _LEFT_OUT, 1.0)
        root, kept = np.sqrt(used), ~outliers
        fit = leave_one_out(features / root[:, None], data / root, kept)
        misses, free = np.abs(fit.misses) * root, 1 - fit.leverages
        # A prediction has an error of its own, which is large where few other data bear on it.
        of_prediction = used * fit.leverages / free
        # The last term gives exact data a scale.
        squares = misses**2 / (1 + of_prediction / variances) + 1e-12 * variances
        scale = fit_variances(squares[kept], variances[kept, None], weights=free[kept])[0] ** 0.5
        if terms is None:
            noise = common = variances * max(scale, 1.0) ** 2
        else:
            noise, common, coefficients = _noise(squares, kept, free, terms, known, sharing)
            variances = noise
        of_prediction *= scale**2 * _roughness(misses[kept], scale**2 * (used / tails)[kept], scale**2 * of_prediction[kept])
        limit, common_limit = (
            OUTLIER * np.sqrt(v + _ROUGH_GROUND * of_prediction) for v in (noise, common)
        )
        for_good = known_bad | (groups[bad_groups].getnnz(axis=0) > 0)
        found = for_good | (misses > np.maximum(limit, least_miss))
        # A datum on the limit could go in and out for ever.
        found |= outliers & (passes > _MOST_PASSES // 2)
        # Where nothing may be an outlier, nothing is given less weight either.
        deviations = np.isfinite(least_miss) * misses / np.sqrt(noise + of_prediction)
        tails = np.maximum(deviations / _CAP, 1.0) ** 2
        change = np.log(variances * tails / used)[kept]
        is_settled = (found == outliers).all() and change.std() < _SETTLED
        outliers = found

        # One group a pass, as it makes its neighbours look bad. It stays bad, since without its
        # data nothing would predict them well enough to tell.
        doubtful = known_bad | (misses > np.maximum(common_limit / 2, least_miss))
        is_last = is_settled or passes == _MOST_PASSES
        doubtful |= is_last & (noise > np.maximum(OUTLIER**2 * common, 4 * least_miss**2))
        counted = groups[bad_groups].getnnz(axis=0) == 0
        worst = _worst_group(groups, doubtful * misses / np.sqrt(common), doubtful, counted, 0.8 if passes == 1 and not is_last else 0.5)
        if worst is None and least_offset is not None and is_last:
            worst = _offset_group(fit, groups, least_offset / root * kept)
        if worst is not None and np.mean(counted) >= _LEAST_LEFT:
            bad_groups.append(worst)
            outliers, passes = outliers | (groups[worst].getnnz(axis=0) > 0), 0
        elif is_settled:
            break
    if terms is not None:
        variances, scale = variances * tails, 1.0
    return Screening(variances, scale, coefficients, outliers, bad_groups, used, fit.components)


def _noise(
    squares: Array, kept: Mask, weights: Array, terms: Array, known: Array, sharing: Any
) -> tuple[Array, Array, Array]:
    """The fitted variances, the part of them that all sets share, and its coefficients."""
    every = terms
    shares = fit_variances(squares[kept], every[kept], known[kept], weights[kept])
    if _differ(sharing[kept], (squares / (known + terms @ shares))[kept]):
        every = np.c_[terms, terms[:, :1] * sharing.toarray()]
        shares = fit_variances(squares[kept], every[kept], known[kept], weights[kept])
    common = shares[: terms.shape[1]]
    return known + every @ shares, known + terms @ common, common


def _roughness(misses: Array, noise: Array, of_prediction: Array) -> float:
    """By what to multiply the variances of the predictions, to match the misses that they rule.

    One multiplier serves the whole model, but those data see only its finest details.
    """
    ruled = of_prediction > noise
    if ruled.sum() < _FEWEST_RULED:
        return 1.0
    share = fit_variances(misses[ruled] ** 2, of_prediction[ruled, None], noise[ruled])[0]
    return max(float(share), _LEAST_ROUGHNESS)


def _offset_group(fit: LeaveOneOut, groups: Any, least_offset: Array) -> int | None:
    """The group, if any, whose data share an offset that a model could explain only by a spike."""
    offsets, spreads = fit.offsets(groups.multiply(least_offset).tocsr())
    deviations = np.abs(offsets) / spreads
    usual = np.median(deviations[groups.getnnz(axis=1) > 0]) / _MEDIAN_OF_GAUSSIAN
    worst = int(np.argmax(deviations))
    DEBUG.append((worst, round(offsets[worst],2), round(deviations[worst]/usual,1)))
    size, clarity = abs(offsets[worst]), deviations[worst] / max(usual, 1e-300)
    return worst if size > 1 and clarity > max(_CLEAR_OFFSET / size, _LEAST_CLARITY) else None


def _differ(sharing: Any, squares: Array) -> bool:
    """Whether the sets' mean squares, which should be equal, differ by far more than chance."""
    capped = np.minimum(squares, _CAP**2)
    sizes, sums = sharing.getnnz(axis=0), (capped - capped.mean()) @ sharing
    return bool(np.mean(sums[sizes > 0] ** 2 / (2 * sizes[sizes > 0])) > _UNEVEN)


def _worst_group(groups: Any, harm: Array, doubtful: Mask, counted: Mask, share: float) -> int | None:
    """The group whose `counted` data do most harm, of those doubtful too often for chance."""
    sizes, counts = groups @ (1.0 * counted), groups @ (1.0 * (counted & doubtful))
    elsewhere = (np.sum(counted & doubtful) - counts) / np.maximum(counted.sum() - sizes, 1)
    chance = bdtrc(counts.astype(int) - 1, sizes.astype(int), np.maximum(elsewhere, _LEAST_RATE))
    chance[counts < np.maximum(share * sizes, 1)] = 1.0
    is_bad = chance < _BY_CHANCE
    return int(np.argmax(np.where(is_bad, groups @ (counted * harm), -1))) if is_bad.any() else None
