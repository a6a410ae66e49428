"""Lowering the price of a `MisfitProgram` until its misfit is within a budget, or is noise.

Budgets are given as a *level*: the mean misfit of the data that have not been dropped.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from .noise import MEAN_ABSOLUTE, Neighbours
from .simplex import MisfitProgram

Report = Callable[[MisfitProgram], None]

#: The share of its cost that a model may grow by to fit what may be noise.
_AFFORDABLE = 0.1
#: Residuals, in standard deviations, that are dropped at once, dropped in the end, and taken back.
_BLATANT, GROSS, _FORGIVEN = 10.0, 5.0, 4.0
_CAP = 3.0
#: The most that cells which no other datum sees may add to the peak of an anomaly, as a share.
_UNSHARED = 0.75
#: A level that counts as an exact fit. Below it the simplex chases rounding errors.
_EXACT = 1e-3


def _descend(
    program: MisfitProgram, level: float, price: float, factor: Callable[[], float]
) -> Iterator[float]:
    """Solve at falling prices, yielding each, until the level is met or proves too low.

    In the second case the program is left at its least misfit.
    """
    feasible, highest = False, program.highest_price()
    for _ in range(200):
        program.solve(price, level * program.kept.sum())
        yield price
        if program.excess == 0:
            return
        # The median keeps outliers from making a price look negligible.
        misfit = np.median(abs(program.residual)) * program.residual.size
        negligible = price < 1e-3 * highest and price * abs(program.cost) < 0.02 * misfit
        if not feasible and (negligible or price < 1e-7 * highest):
            program.solve(0.0, level * program.kept.sum())
            feasible = program.excess == 0
            if not feasible:
                return
        price /= factor()


def meet_level(program: MisfitProgram, level: float, report: Report) -> bool:
    """Find the least cost within the level. If there is none, the least misfit, and say False."""
    for _ in _descend(program, level, program.highest_price() / 4, lambda: 3.0):
        report(program)
    return program.excess == 0


def meet_noise(program: MisfitProgram, neighbours: Neighbours, report: Report) -> None:
    """Find the least cost at the misfit that standard normal errors have, where that is sound.

    Outliers are dropped. The misfit stays higher if what is left of the residuals is noise and
    costly to fit, or if no model fits that well.
    """
    _fit_all_but_outliers(program, neighbours, report)
    for _ in range(4):
        if not _hold_peaks(program, neighbours, report):
            return
        _fit_all_but_outliers(program, neighbours, report)


def _hold_peaks(program: MisfitProgram, neighbours: Neighbours, report: Report) -> bool:
    """Cap the residuals of the outliers that are signal after all, and say whether there are any.

    The peak of an anomaly that few stations see also stands out from its neighbours. So the price
    is lowered until the outliers are fitted. A spike takes cells that no other datum sees.
    """
    pending, found = ~program.kept, False
    if not pending.any():
        return False
    price, budget, tolerances = program.price, program.budget, program.tolerances.copy()
    left = program.residual
    # Past this, the model is fitting noise, which is slow and proves nothing.
    most_fitted = program.n_fitted + max(program.n_fitted, 100)
    program.tolerances[:] = 0.0
    for factor in 1.4 ** np.arange(7):
        program.solve(price / factor)
        report(program)
        fitted = np.flatnonzero(pending & (abs(program.residual) < _CAP))
        peaks = fitted[neighbours.unshared(program.x, fitted) / left[fitted] < _UNSHARED]
        program.cap_residuals(peaks, _CAP)
        pending[fitted], found = False, found or peaks.size > 0
        if not pending.any() or program.n_fitted > most_fitted:
            break
    if not found:
        program.tolerances[:] = tolerances
        program.solve(price, budget)
        report(program)
    return found


def _fit_all_but_outliers(program: MisfitProgram, neighbours: Neighbours, report: Report) -> None:
    """Search the price and drop outliers in turn, until they agree."""
    price = program.highest_price() / 2
    for attempt in range(5):
        price, residual, level = _search(program, neighbours, price, report, hasty=attempt == 0)
        kept = program.kept
        outliers = neighbours.outliers(residual, kept, np.where(kept, GROSS, _FORGIVEN))
        on_trial = attempt == 0 and not kept.all()
        if level is None and not on_trial and _spread_misfit(program, report):
            return
        if on_trial:
            # Those dropped in haste, at a high price, may be fitted at this one.
            program.tolerances[:] = 0.0
            program.solve(price, MEAN_ABSOLUTE * kept.size)
            outliers &= kept | (abs(program.residual) > _FORGIVEN)
        elif np.array_equal(outliers, ~kept) or attempt == 4:
            break
        program.tolerances[:] = np.where(outliers, np.inf, 0.0)
    if level is not None:
        for _ in _descend(program, level, price, lambda: 1.5):
            report(program)


def _spread_misfit(program: MisfitProgram, report: Report) -> bool:
    """Cap the residuals if the misfit rests on a few data that are cheap to fit, and say whether.

    Where stations are sparse, the L1 norm fits most of them exactly and spends the whole budget
    on the rest, which are no outliers.
    """

    def worst() -> float:
        return abs(program.residual[program.kept]).max()

    if program.n_fitted < program.kept.sum() / 2 or worst() <= GROSS:
        return False
    price, limit = program.price, (1 + _AFFORDABLE) * program.cost
    for _ in _descend(program, 0.0, price, lambda: 2.0):
        report(program)
        if program.cost > limit or worst() < _CAP:
            break
    cheap = program.cost <= limit and worst() < _CAP
    if cheap:
        program.cap_residuals(np.flatnonzero(program.kept), _CAP)
    for _ in _descend(program, MEAN_ABSOLUTE, price, lambda: 2.0):
        report(program)
    return cheap


def fit_closer(program: MisfitProgram, neighbours: Neighbours, report: Report) -> None:
    """Go on below a met level while the residuals are mostly signal and the model stays simple.

    Correlated errors look like signal too, but fitting them takes many partly filled cells.
    """

    chance = program.kept.sum() ** -0.5

    def holds_signal(correlation: float) -> bool:
        return neighbours.correlation(program.residual, program.kept) > correlation + chance

    def simple() -> bool:
        return program.n_partial <= program.kept.sum() / 6

    if not holds_signal(0.4) or not simple() or program.level > 1.001 * MEAN_ABSOLUTE:
        return
    level, price = program.level, program.price
    for last in _descend(program, _EXACT, price, lambda: 1.6):
        report(program)
        if not simple():
            break
        slowing = program.level > 0.7 * level and program.n_partial > program.kept.sum() / 16
        if program.excess > 0 and (slowing or not holds_signal(0.25)):
            return
        level, price = program.level, last
    if simple():
        program.round_if_closer()
    else:
        for _ in _descend(program, level, price, lambda: 1.6):
            report(program)


def _search(
    program: MisfitProgram, neighbours: Neighbours, start: float, report: Report, *, hasty: bool
) -> tuple[float, NDArray[np.float64], float | None]:
    """Return a price to go on from, residuals there, and a level if the usual one will not do."""

    def factor() -> float:
        # Fitting noise sets in abruptly and is slow, so approach it in short steps.
        return 2.0 if neighbours.correlation(program.residual, program.kept) > 0.9 else 1.45

    cost_at_noise, fallback, last = np.inf, None, start
    for last in _descend(program, MEAN_ABSOLUTE, start, factor):
        report(program)
        if fallback is None and neighbours.is_noise(program.residual, program.kept):
            cost_at_noise, fallback = program.cost, (last, program.residual, program.level)
        # By convexity, meeting the level costs at least this much.
        costly = program.cost + program.excess / last > (1 + _AFFORDABLE) * cost_at_noise
        # Few data cannot show their correlation, but a model this simple is not fitting noise.
        if fallback and costly and program.n_fitted >= min(program.kept.sum() / 3, 20):
            return fallback
        if hasty and fallback is None and program.excess > 0:
            # Before the model bends to them.
            program.tolerances[neighbours.outliers(program.residual, program.kept, _BLATANT)] = (
                np.inf
            )
    if program.excess == 0:
        return last, program.residual, None
    return start, program.residual, 1.05 * program.level
