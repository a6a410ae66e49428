"""The default fit of a `MisfitProgram`: down to the noise, whatever the errors say, less outliers.

`meet_noise` cools until the residuals have the size of the stated errors or look like noise, drops
the outliers, and takes back those that prove to be narrow peaks. `fit_closer` goes on where the
data are better than stated. Residuals are in standard deviations. Unless a constant is called
derived, it was tuned on the slab, the two cubes and the small surveys of the LP's benchmark.
"""

import numpy as np

from ..._typing import Array
from ..gaussian_noise import OUTLIER
from .noise import MEAN_ABSOLUTE, Neighbours
from .simplex import MisfitProgram
from .trade_off import cool, meet_level

# Residuals that are dropped before the model can bend to them, and that are taken back.
_BLATANT, _FORGIVEN = 10.0, 4.0
# The limit on a residual that proved to be signal.
_CAP = 3.0
# The share of its cost that a model may grow by to fit what may be noise.
_AFFORDABLE = 0.1
# Divisions of the weight. Fitting noise sets in abruptly and is slow, so the steps shorten once
# the correlation of neighbouring residuals shows that they are no longer all signal.
_LONG_STEP, _SHORT_STEP, _ALL_SIGNAL = 2.0, 1.45, 0.9
_FINAL_STEP, _CLOSER_STEP, _PEAK_STEP = 1.5, 1.6, 1.4
# How often outliers and weight are chosen in turn, peaks are sought, and each search cools.
_ROUNDS, _PEAK_ROUNDS, _PEAK_STEPS = 5, 4, 7
_CHI2_ROUNDS = 8
# A model that fits this many more data exactly, or twice as many, has begun to fit noise.
_MORE_FITTED = 100
# A model cannot be fitting noise while it fits fewer data exactly than this, and this share.
_FEW_FITTED, _FEW_SHARE = 20, 1 / 3
# The most that cells which no other datum sees may add to the peak of an anomaly, as a share.
_UNSHARED = 0.75
# Where no model reaches the noise, the level is this much over the least misfit.
_ABOVE_LEAST = 1.05
# Fitting closer than stated starts, and goes on, above these correlations of the residuals.
_CLEAR_SIGNAL, _SOME_SIGNAL = 0.4, 0.25
# Partly filled cells per datum: the most in a simple model, and in one that still looks exact.
_SIMPLE, _VERY_SIMPLE = 1 / 6, 1 / 16
# A step of the closer fit that leaves this share of the misfit has slowed down.
_SLOW = 0.7
# A level that counts as an exact fit. Below it the simplex chases rounding errors.
_EXACT = 1e-3


def meet_noise(program: MisfitProgram, neighbours: Neighbours) -> None:
    """Find the least cost at the misfit that standard normal errors have, where that is sound.

    Outliers are dropped. The misfit stays higher if what is left of the residuals is noise and
    costly to fit, or if no model fits that well.
    """
    _fit_all_but_outliers(program, neighbours)
    for _ in range(_PEAK_ROUNDS):
        if not _take_back_peaks(program, neighbours):
            return
        _fit_all_but_outliers(program, neighbours)


def _fit_all_but_outliers(program: MisfitProgram, neighbours: Neighbours) -> None:
    """Search the weight and drop outliers in turn, until they agree."""
    weight = program.greatest_weight() / 2
    for count in range(1, _ROUNDS + 1):
        weight, residual, level = _cool_to_noise(program, neighbours, weight, first=count == 1)
        kept = program.kept
        outliers = neighbours.outliers(residual, kept, np.where(kept, OUTLIER, _FORGIVEN))
        if count == 1 and not kept.all():
            # Those that were dropped early, at a high weight, may be fitted at this one.
            program.tolerances[:] = 0.0
            program.solve(weight, MEAN_ABSOLUTE)
            outliers &= kept | (abs(program.residual) > _FORGIVEN)
        elif level is None and _share_misfit(program):
            return
        elif np.array_equal(outliers, ~kept) or count == _ROUNDS:
            break
        program.tolerances[:] = np.where(outliers, np.inf, 0.0)
    if level is not None:
        meet_level(program, level, weight, _FINAL_STEP)


def _cool_to_noise(
    program: MisfitProgram, neighbours: Neighbours, start: float, *, first: bool
) -> tuple[float, Array, Array | None]:
    """Return a weight to go on from, residuals there, and a level if the usual one will not do."""

    def step() -> float:
        signal = neighbours.correlation(program.residual, program.kept) > _ALL_SIGNAL
        return _LONG_STEP if signal else _SHORT_STEP

    def levels(factor: float) -> Array:
        return np.where(
            program.levels > MEAN_ABSOLUTE + _EXACT, factor * program.levels, MEAN_ABSOLUTE
        )

    cost_at_noise, at_noise, weight = np.inf, None, start
    for weight in cool(program, MEAN_ABSOLUTE, start, step):
        residual, kept = program.residual, program.kept
        if at_noise is None and all(
            neighbours.is_noise(residual, part) for part in _unmet(program)
        ):
            cost_at_noise, at_noise = program.cost, (weight, residual, levels(1.0))
        # By convexity, meeting the level costs at least this much.
        costly = program.cost + program.excess / weight > (1 + _AFFORDABLE) * cost_at_noise
        if at_noise and costly and program.n_fitted >= min(_FEW_SHARE * kept.sum(), _FEW_FITTED):
            return at_noise
        if first and at_noise is None and program.excess > 0:
            program.tolerances[neighbours.outliers(residual, kept, _BLATANT)] = np.inf
    if program.excess == 0:
        return weight, program.residual, None
    return start, program.residual, levels(_ABOVE_LEAST)


def _unmet(program: MisfitProgram) -> list[Array]:
    """The kept data of each set whose residuals are larger than its errors."""
    return [
        program.kept & (program.sets == number)
        for number in np.flatnonzero(program.levels > MEAN_ABSOLUTE + _EXACT)
    ]


def _share_misfit(program: MisfitProgram) -> bool:
    """Cap the residuals if the misfit rests on a few data that are cheap to fit, and say whether.

    Where stations are sparse, the L1 norm fits most of them exactly and spends the whole budget
    on the rest, which are no outliers.
    """

    def worst() -> float:
        return abs(program.residual[program.kept]).max()

    if program.n_fitted < program.kept.sum() / 2 or worst() <= OUTLIER:
        return False
    weight, limit = program.weight, (1 + _AFFORDABLE) * program.cost
    for _ in cool(program, 0.0, weight, _LONG_STEP):
        if program.cost > limit or worst() < _CAP:
            break
    cheap = program.cost <= limit and worst() < _CAP
    if cheap:
        program.cap_residuals(np.flatnonzero(program.kept), _CAP)
    meet_level(program, MEAN_ABSOLUTE, weight, _LONG_STEP)
    return cheap


def _take_back_peaks(program: MisfitProgram, neighbours: Neighbours) -> bool:
    """Cap the residuals of the outliers that are signal after all, and say whether there are any.

    The peak of an anomaly that few stations see also stands out from its neighbours. So the weight
    falls until the outliers are fitted. A spike then takes cells that no other datum sees. So does
    a very shallow body, but its data lie together in a patch.
    """
    pending, found = ~program.kept, False
    if not pending.any():
        return False
    weight, level, tolerances = program.weight, program.allowed, program.tolerances.copy()
    left, most_fitted = program.residual, program.n_fitted + max(program.n_fitted, _MORE_FITTED)
    in_patch = neighbours.patches(left, program.kept)
    pending = pending | in_patch
    program.tolerances[:] = 0.0
    for factor in _PEAK_STEP ** np.arange(_PEAK_STEPS):
        program.solve(weight / factor)
        program.report()
        fitted = np.flatnonzero(pending & (abs(program.residual) < _CAP))
        is_shared = neighbours.unshared(program.x, fitted) / left[fitted] < _UNSHARED
        peaks = fitted[is_shared | in_patch[fitted]]
        program.cap_residuals(peaks, _CAP)
        pending[fitted], found = False, found or peaks.size > 0
        if not (pending & (in_patch | (program.n_fitted <= most_fitted))).any():
            break
    if not found:
        program.tolerances[:] = tolerances
        program.solve(weight, level)
        program.report()
    return found


def meet_chi2(program: MisfitProgram) -> None:
    """Lower the level of each set that has met it, until chi-squared is under N + sqrt(2 N) too.

    An L1 fit matches some data exactly, and leaves the whole budget to the others. That can hide
    signal in a few large residuals.
    """
    spread, met = np.sqrt(2 / program.counts), program.levels <= MEAN_ABSOLUTE + _EXACT
    for _ in range(_CHI2_ROUNDS):
        chi2, levels, weight = program.chi2, program.levels, program.weight
        high = met & (chi2 > 1 + spread)
        if not high.any():
            return
        # The residuals grow in proportion to the level. The aim is the middle of what is allowed.
        lowered = np.where(high, levels * np.sqrt((1 + spread / 2) / chi2), program.allowed)
        if not meet_level(program, lowered, weight, _FINAL_STEP):
            meet_level(program, levels, weight, _FINAL_STEP)
            return


def fit_closer(program: MisfitProgram, neighbours: Neighbours) -> None:
    """Go on below a met level while the residuals are mostly signal and the model stays simple.

    Correlated errors look like signal too, but fitting them takes many partly filled cells.
    """
    n_data = program.kept.sum()

    def holds_signal(correlation: float) -> bool:
        return neighbours.correlation(program.residual, program.kept) > correlation + n_data**-0.5

    def simple(share: float = _SIMPLE) -> bool:
        return program.n_partial <= share * n_data

    if not (holds_signal(_CLEAR_SIGNAL) and simple()) or program.level > MEAN_ABSOLUTE + _EXACT:
        return
    level, weight = program.level, program.weight
    for last in cool(program, _EXACT, weight, _CLOSER_STEP):
        if not simple():
            break
        slowing = program.level > _SLOW * level and not simple(_VERY_SIMPLE)
        if program.excess > 0 and (slowing or not holds_signal(_SOME_SIGNAL)):
            return
        level, weight = program.level, last
    if simple():
        program.round_if_closer()
    else:
        meet_level(program, level, weight, _CLOSER_STEP)
