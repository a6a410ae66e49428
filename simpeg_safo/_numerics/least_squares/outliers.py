"""The noise of a linear problem's data, and the data that it cannot explain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import bdtrc

from ..._typing import Array, Mask
from ..gaussian_noise import OUTLIER, robust_deviation
from .cross_validation import Blocks, LeaveOneOut, leave_one_out
from .variances import CAP, fit_shared_variances, fit_variances

# The passes end once the weights change by less than this, as the RMS of their logarithm.
_SETTLED, _MOST_PASSES = 0.2, 8
# What the variance of an outlier is multiplied by, to leave it out of a pass. A wild one gets
# more, so that no more than this many standard deviations of it are left to sway the others.
_LEFT_OUT, _MOST_LEFT = 1e4, 1.0

# The figures below were tuned on synthetic and public resistivity lines; see the manual's figures.
# The error of a prediction has heavier tails than Gaussian ones, since a model is smooth in one
# place and rough in the next. In the test for an outlier its variance counts this many times.
_HEAVY_TAILS = 1.3
# That variance is rescaled where it rules at least this many misses, and by no less than this.
_FEWEST_RULED, _LEAST_RESCALING = 10, 0.1
# A group is bad if this share of its data are doubtful (the second, while single outliers still
# sway the model), and if chance would give so many this seldom. Chance is taken to spoil a datum
# at least at the last rate.
_BAD_SHARE, _FIRST_BAD_SHARE, _BY_CHANCE, _LEAST_RATE = 0.5, 0.8, 1e-6, 0.03
# An offset of a group, in units of the least one, times its clarity, in units of the other
# groups', must reach the first figure; and its clarity alone the second.
_CLEAR_OFFSET, _LEAST_CLARITY = 11.0, 3.5
# No more groups are declared bad once less than this share of the data is left.
_LEAST_LEFT = 0.65


@dataclass(frozen=True, eq=False)
class NoiseTerms:
    """Variances as `known` plus a sum of the columns of `terms`; see `fit_shared_variances`."""

    terms: Array
    known: Array
    sets: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Suspicion:
    """What may count as bad, and what is known to be."""

    #: No smaller miss makes an outlier. With infinity, no datum loses any weight.
    least_miss: Array
    #: Data that may fail together, as an (n_groups, n) sparse matrix of zeros and ones.
    groups: Any
    #: A group is also bad if its data are all off by this, and far more clearly than any other's.
    least_offset: Array | None
    #: The data and the groups that are bad for good, and the data that the first pass leaves out.
    bad_data: Mask
    bad_groups: Sequence[int]
    suspects: Mask


@dataclass(frozen=True, eq=False)
class Screening:
    """What cross-validation says of each datum."""

    #: Of the noise. Where it was fitted, it is larger for the data in a heavy tail.
    variances: Array
    #: The share of each term in the fitted variances.
    coefficients: Array
    outliers: Mask
    bad_groups: list[int]
    #: The variances of the last pass, and the noise that it found in units of their roots.
    weighed_by: Array
    scale: float
    #: Orthogonal columns that span the weighted features, the best resolved last.
    components: Blocks
    #: The mean leverage: the share of the data that goes into the model.
    leverage: float


def screen(
    features: Blocks,
    data: Array,
    variances: Array,
    suspicion: Suspicion,
    model: NoiseTerms | None = None,
) -> Screening:
    """Find the outliers of a linear problem and, given a `model`, the variance of its noise.

    Each pass predicts every datum from the others. It lowers the weight of those that are missed
    by far, and gives it back to those that only their neighbours had made look bad. `features` are
    from `data_features`. With a model, `variances` are only a start; without one they are trusted,
    but for a common factor of at least one.
    """
    groups, least_miss, bad_groups = suspicion.groups, suspicion.least_miss, [*suspicion.bad_groups]
    outliers = suspicion.bad_data | suspicion.suspects
    tails, coefficients = np.ones(len(data)), np.zeros(0)
    lone = np.zeros(len(data), dtype=bool)  # outliers that had made their group look offset
    passes = 0  # since the last bad group was found
    while (passes := passes + 1) <= _MOST_PASSES:
        used = variances * tails
        used = np.where(outliers, np.maximum(_LEFT_OUT * used, (data / _MOST_LEFT) ** 2), used)
        root, kept = np.sqrt(used), ~outliers
        weighted = [(rows, part / root[rows, None]) for rows, part in features]
        fit = leave_one_out(weighted, data / root, kept)
        misses, free = np.abs(fit.misses) * root, 1 - fit.leverages
        # A prediction has an error of its own, which is large where few other data bear on it.
        of_prediction = used * fit.leverages / free
        # The last term gives exact data a scale.
        squares = misses**2 / (1 + of_prediction / variances) + 1e-12 * variances
        level = fit_variances(squares[kept], variances[kept, None], weights=free[kept])[0]
        of_prediction = _rescaled(level * of_prediction, level * variances, misses, kept)
        if model is None:
            noise = common = variances * max(level, 1.0)
        else:
            given = model.terms, model.known, free * kept, model.sets
            noise, coefficients = fit_shared_variances(squares, *given)
            variances, common = noise, model.known + model.terms @ coefficients

        limit, common_limit = (
            OUTLIER * np.sqrt(v + _HEAVY_TAILS * of_prediction) for v in (noise, common)
        )
        in_bad_group = _members(groups, bad_groups)
        found = suspicion.bad_data | lone | in_bad_group | (misses > np.maximum(limit, least_miss))
        # A datum on the limit could go in and out for ever.
        found |= outliers & (passes > _MOST_PASSES // 2)
        deviations = np.isfinite(least_miss) * misses / np.sqrt(noise + of_prediction)
        tails = np.maximum(deviations / CAP, 1.0) ** 2
        change = np.log(variances * tails / used)[kept]
        is_last = passes == _MOST_PASSES or ((found == outliers).all() and change.std() < _SETTLED)
        outliers = found

        # One group a pass, as it makes its neighbours look bad. It stays bad, since without its
        # data nothing would predict them well enough to tell.
        doubtful = suspicion.bad_data | (misses > np.maximum(common_limit / 2, least_miss))
        doubtful |= is_last & (noise > np.maximum(OUTLIER**2 * common, 4 * least_miss**2))
        share = _BAD_SHARE if passes > 1 or is_last else _FIRST_BAD_SHARE
        worst = _worst_group(groups, doubtful, misses / np.sqrt(common), ~in_bad_group, share)
        if worst is None and is_last and suspicion.least_offset is not None:
            least_offset = suspicion.least_offset / root * kept
            worst = _offset_group(fit, groups, least_offset)
            datum = None if worst is None else _lone_cause(fit, groups[worst], least_offset)
            if datum is not None:
                lone[datum] = outliers[datum] = True
                passes = 0
                continue
        if worst is not None and np.mean(~in_bad_group) >= _LEAST_LEFT:
            bad_groups.append(worst)
            outliers, passes = outliers | _members(groups, [worst]), 0
        elif is_last:
            break
    if model is not None:
        variances = variances * tails
    of_fit = fit.components, float(fit.leverages[kept].mean())
    return Screening(variances, coefficients, outliers, bad_groups, used, level**0.5, *of_fit)


def _members(groups: Any, chosen: list[int]) -> Mask:
    return groups[chosen].getnnz(axis=0) > 0


def _rescaled(of_prediction: Array, noise: Array, misses: Array, kept: Mask) -> Array:
    """The variances of the predictions, matched to the misses in which they outweigh the noise.

    One multiplier serves the whole model, but those data see only its finest details.
    """
    ruled = kept & (of_prediction > noise)
    if ruled.sum() < _FEWEST_RULED:
        return of_prediction
    factor = fit_variances(misses[ruled] ** 2, of_prediction[ruled, None], noise[ruled])[0]
    return of_prediction * max(factor, _LEAST_RESCALING)


def _worst_group(
    groups: Any, doubtful: Mask, deviations: Array, counted: Mask, share: float
) -> int | None:
    """Of the groups whose `counted` data are doubtful too often for chance, the furthest off."""
    doubtful = doubtful & counted
    sizes, counts = groups @ (1.0 * counted), groups @ (1.0 * doubtful)
    elsewhere = (doubtful.sum() - counts) / np.maximum(counted.sum() - sizes, 1)
    chance = bdtrc(counts.astype(int) - 1, sizes.astype(int), np.maximum(elsewhere, _LEAST_RATE))
    is_bad = (chance < _BY_CHANCE) & (counts >= share * sizes)
    harm = np.where(is_bad, groups @ (doubtful * deviations), -1.0)
    return int(np.argmax(harm)) if is_bad.any() else None


def _offset_group(fit: LeaveOneOut, groups: Any, least_offset: Array) -> int | None:
    """The group, if any, whose data share an offset that a model could explain only by a spike."""
    offsets, spreads = fit.offsets(groups.multiply(least_offset).tocsr())
    deviations = np.abs(offsets) / spreads
    usual = robust_deviation(deviations[groups.getnnz(axis=1) > 0])
    worst = int(np.argmax(deviations))
    size, clarity = abs(offsets[worst]), deviations[worst] / max(usual, 1e-100)
    return worst if size > 1 and clarity > max(_CLEAR_OFFSET / size, _LEAST_CLARITY) else None


def _lone_cause(fit: LeaveOneOut, group: Any, least_offset: Array) -> int | None:
    """The datum, if any, whose offset alone explains the data as well as that of its group."""
    whole = sp.csr_matrix(group.multiply(least_offset))
    members = whole.nonzero()[1]
    each = sp.diags(least_offset, format="csr")[members]
    offsets, spreads = fit.offsets(sp.vstack([whole, each], format="csr"))
    of_group, *alone = np.abs(offsets) / spreads
    return int(members[np.argmax(alone)]) if max(alone) >= of_group * (1 - 1e-6) else None
