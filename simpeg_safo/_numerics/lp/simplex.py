r"""One family of linear programs with a dense kernel, solved by HiGHS with column generation.

.. math:: \min_x \; \lambda\, \mathrm{cost}(x)
          + \max\Big(0, \sum_i \max(0, |A x - b|_i - t_i) - B\Big), \quad l \le x \le u

Every formulation is a choice of the regularization weight `lambda`, the tolerances `t` and the
budget `B`. Once the weight is low enough for the second term to vanish, `x` has the least cost
within the budget. Several data sets each have such a term, with a budget of their own.

At an optimum nearly all unknowns sit on a bound. HiGHS therefore sees only a working set, and the
reduced costs of the rest come from one product with the kernel.
Each solve starts from the last basis.
"""

import math
from collections.abc import Callable
from time import monotonic
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from ..._typing import Array

ALGORITHMS: dict[str, dict[str, Any]] = {
    "dual": {"solver": "simplex", "simplex_strategy": 1},
    "primal": {"solver": "simplex", "simplex_strategy": 4},
    "ipm": {"solver": "ipm"},
}
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
}
_Status = highspy.HighsModelStatus
# These set only the speed, and were tuned on the reference cases. At least this many pieces enter
# the working set at once. The count doubles or halves by the share of them that changes bound.
_BATCH, _MANY_FLIP, _FEW_FLIP = 100, 0.4, 0.15
# A fit heads for an exact one at this share of data fitted exactly, or at a lower share and level.
_MOSTLY_FITTED, _PARTLY_FITTED, _CLOSE_LEVEL = 0.4, 0.15, 0.2
_MOST_ENTRIES = 2e7  # of a kernel that HiGHS is given whole
_SECONDS_BETWEEN_REPORTS = 5.0


class OutOfTime(Exception):
    """The time ran out. The program holds its last point, which is within the bounds."""


def _indices(start: int, count: int) -> NDArray[np.int32]:
    return np.arange(start, start + count, dtype=np.int32)


class MisfitProgram:
    """The program for `columns` (A transposed), `data` and bounds that enclose zero.

    Each unknown is split into a rising and a falling *piece*, where its bounds leave room.
    `sets` numbers each datum's data set, and `importance` weighs each set's misfit over its budget.
    `report` is called now and then during a long solve, and by the callers after each stage.
    """

    def __init__(
        self,
        columns: Array,
        data: Array,
        lower: Array,
        upper: Array,
        *,
        sets: NDArray[np.intp] | None = None,
        importance: Array | None = None,
        algorithm: str = "dual",
        time_limit: float | None = None,
        report: Callable[["MisfitProgram"], None] = lambda program: None,
    ) -> None:
        self.columns, self.data = columns, data
        self.sets = np.zeros(data.size, np.intp) if sets is None else sets
        self._importance = np.ones(self.sets.max() + 1) if importance is None else importance
        self._deadline = monotonic() + (time_limit or math.inf)
        self.report = lambda: report(self)
        self._resumable = algorithm != "ipm"
        norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
        norms[norms == 0] = 1.0
        rising, falling = np.flatnonzero(upper > 0), np.flatnonzero(lower < 0)
        #: The unknown and the direction of each piece.
        self.cells = np.r_[rising, falling]
        self.signs = np.r_[np.ones(rising.size), -np.ones(falling.size)]
        #: The cost of a unit of each piece.
        self.costs = np.zeros(self.cells.size)
        #: Half-width of the band in which a residual is free. Infinity drops the datum.
        self.tolerances = np.zeros(data.size)
        self.residual = data.copy()
        #: What the misfit exceeds the budget by.
        self.excess = math.inf
        #: The weight of the last solve, and the mean misfit that it allowed each data set.
        self.weight = math.inf
        self.allowed: Array | float = 0.0
        self.iterations = 0
        # HiGHS gets columns of unit length, so that units do not matter to its tolerances.
        self._norms = norms[self.cells]
        self._widths = np.r_[upper[rising], -lower[falling]]
        self._amounts = np.zeros(self.cells.size)
        self._working = np.zeros(0, dtype=np.intp)
        self._duals = np.sign(data)
        self._batch = _BATCH
        self._random = np.random.default_rng(0)
        self._highs = self._empty_program(algorithm)
        self._reported = monotonic()

    def _empty_program(self, algorithm: str) -> highspy.Highs:
        """Rows: the data, then the budgets. Columns: misfits above and below, then the excesses."""
        n, k = self.data.size, self._importance.size
        highs = highspy.Highs()
        for name, value in (_OPTIONS | ALGORITHMS[algorithm]).items():
            highs.setOptionValue(name, value)
        zeros = np.zeros(n + k)
        highs.addRows(n + k, zeros, zeros, 0, zeros.astype(np.int32), _indices(0, 0), zeros[:0])
        rows = np.tile(np.column_stack([np.arange(n), n + self.sets]), (2, 1))
        entries = np.column_stack([np.repeat([1.0, -1.0], n), np.ones(2 * n)])
        self._first = count = 2 * n + k
        highs.addCols(
            count,
            np.r_[np.zeros(2 * n), self._importance],
            np.zeros(count),
            np.full(count, np.inf),
            4 * n + k,
            np.r_[2 * _indices(0, 2 * n), _indices(4 * n, k)],
            np.r_[rows.ravel(), _indices(n, k)].astype(np.int32),
            np.r_[entries.ravel(), -np.ones(k)],
        )
        return highs

    @property
    def x(self) -> Array:
        """The present point."""
        return np.bincount(self.cells, self.signs * self._amounts, len(self.columns)).astype(float)

    @property
    def cost(self) -> float:
        """The cost of the present point."""
        return float(self.costs @ self._amounts)

    @property
    def kept(self) -> NDArray[np.bool_]:
        """Which data have not been dropped."""
        return np.isfinite(self.tolerances)

    @property
    def level(self) -> float:
        """The mean size of the kept residuals."""
        return float(abs(self.residual[self.kept]).mean())

    @property
    def counts(self) -> Array:
        """How many data of each set are kept."""
        return np.bincount(self.sets, self.kept)

    @property
    def levels(self) -> Array:
        """The `level` of each data set."""
        return np.bincount(self.sets, abs(self.residual) * self.kept) / self.counts

    @property
    def chi2(self) -> Array:
        """The mean square of each set's kept residuals."""
        return np.bincount(self.sets, self.residual**2 * self.kept) / self.counts

    @property
    def n_fitted(self) -> int:
        """How many data are fitted exactly: the model's degrees of freedom."""
        return int((abs(abs(self.residual) - self.tolerances) < 1e-6).sum())

    @property
    def n_partial(self) -> int:
        """How many pieces are clearly neither empty nor full."""
        margin = 0.01 * np.minimum(self._widths, self._amounts.max())
        return int(((self._amounts > margin) & (self._amounts < self._widths - margin)).sum())

    def greatest_weight(self) -> float:
        """The weight above which it pays no piece of positive cost to leave zero."""
        gains = self.signs * (self.columns @ np.sign(self.data))[self.cells]
        paid = self.costs != 0
        return float(abs(gains[paid] / self.costs[paid]).max(initial=0.0)) or 1.0

    def round_if_closer(self) -> None:
        """Empty or fill every piece, whichever is nearer, if that fits the data better."""
        amounts = np.where(self._amounts > self._widths / 2, self._widths, 0.0)
        moved = np.flatnonzero(amounts != self._amounts)
        change = (self.signs * (amounts - self._amounts))[moved]
        residual = self.residual - change @ self.columns[self.cells[moved]]
        if abs(residual[self.kept]).mean() < self.level:
            self._amounts, self.residual = amounts, residual

    def cap_residuals(self, rows: NDArray[np.intp], limit: float) -> None:
        """Forbid these residuals to exceed a limit, which the present point must already keep."""
        both = np.r_[rows, rows + self.data.size].astype(np.int32)
        self._highs.changeColsBounds(
            both.size, both, np.zeros(both.size), np.full(both.size, limit)
        )

    def solve(self, weight: float, level: Array | float = 0.0) -> None:
        """Move to the optimum, with a budget of `level` for each kept datum of a set.

        With no weight, stop as soon as the budgets are met.
        """
        highs, self.weight, self.allowed = self._highs, weight, level
        costs = weight * self.costs / self._norms
        working = _indices(self._first, self._working.size)
        highs.changeColsCost(working.size, working, costs[self._working])
        for row, budget in enumerate(level * self.counts, self.data.size):
            highs.changeRowBounds(row, -np.inf, budget)
        solved, best = False, math.inf
        while True:
            reduced = costs - self.signs * (self.columns @ self._duals)[self.cells] / self._norms
            gains = np.where(self._amounts > 0, reduced, -reduced)
            entering = self._choose(gains)
            if solved and (entering.size == 0 or (weight == 0 and self.excess == 0)):
                return
            if weight == 0 and self._better_whole():
                # A close fit is degenerate: adding columns gains little, and a fresh start on
                # the whole program takes about one pivot per datum.
                self._add(np.setdiff1d(np.arange(self.cells.size), self._working), costs)
                highs.clearSolver()
                highs.setOptionValue("simplex_scale_strategy", 2)
                self._run()
                return
            # Only fresh duals tell which pieces are on a bound, and progress rules out cycling.
            objective = weight * self.cost + self.excess
            if solved and objective < best - 1e-9 * abs(objective):
                self._drop(gains)
            best = objective if solved else best
            self._add(entering, costs)
            before = self._amounts[entering]
            self._run()
            solved = True
            flipped = abs(self._amounts[entering] - before) >= self._widths[entering]
            if flipped.sum() > _MANY_FLIP * self._batch:
                self._batch *= 2
            elif flipped.sum() < _FEW_FLIP * self._batch:
                self._batch = max(self._batch // 2, _BATCH)

    def _better_whole(self) -> bool:
        """Whether the fit is heading for an exact one, in a program that HiGHS can hold whole."""
        share = self.n_fitted / self.data.size
        close = share > _MOSTLY_FITTED or (share > _PARTLY_FITTED and self.level < _CLOSE_LEVEL)
        return close and self.cells.size * self.data.size <= _MOST_ENTRIES

    def _choose(self, gains: Array) -> NDArray[np.intp]:
        """A sample of the most promising pieces: the very best tend to be near copies."""
        promising = gains > 1e-8
        promising[self._working] = False
        pieces = np.flatnonzero(promising)
        size = max(self._batch, int(self.n_fitted))
        if pieces.size <= size:
            return pieces
        best = pieces[np.argsort(-gains[pieces])[: 4 * size]]
        return self._random.choice(best, size, replace=False)

    def _drop(self, gains: Array) -> None:
        """Leave the least promising pieces of the working set on their bounds."""
        gains = gains[self._working]
        surplus = max(self._working.size - 2 * max(_BATCH, self.n_fitted), 0)
        leaving = np.argsort(gains)[:surplus]
        leaving = np.sort(leaving[gains[leaving] < -1e-6])
        self._highs.deleteCols(leaving.size, (leaving + self._first).astype(np.int32))
        self._working = np.delete(self._working, leaving)

    def _add(self, pieces: NDArray[np.intp], costs: Array) -> None:
        count, n = pieces.size, self.data.size
        entries = self.columns[self.cells[pieces]] * (self.signs / self._norms)[pieces, None]
        self._highs.addCols(
            count,
            costs[pieces],
            np.zeros(count),
            (self._widths * self._norms)[pieces],
            count * n,
            n * _indices(0, count),
            np.tile(_indices(0, n), count),
            entries.ravel(),
        )
        self._working = np.r_[self._working, pieces]

    def _run(self) -> None:
        """Solve for the working set, with every other piece held where it is."""
        highs, working, n = self._highs, self._working, self.data.size
        columns, signs = self.columns[self.cells[working]], self.signs[working]
        left = self.residual + (signs * self._amounts[working]) @ columns
        for row, (low, high) in enumerate(
            zip((left - self.tolerances).tolist(), (left + self.tolerances).tolist(), strict=True)
        ):
            highs.changeRowBounds(row, low, high)
        self._optimise()
        solution = highs.getSolution()
        values = np.array(solution.col_value)
        scaled, widths = values[self._first :], self._widths[working]
        amounts = np.where(scaled < 1e-10, 0.0, scaled / self._norms[working])
        self._amounts[working] = np.where(amounts > widths * (1 - 1e-12), widths, amounts)
        self.residual = left - (signs * self._amounts[working]) @ columns
        excess = float(values[2 * n : self._first] @ self._importance)
        self.excess = excess if excess > 1e-7 else 0.0
        self._duals = np.array(solution.row_dual)[:n]

    def _optimise(self) -> None:
        """Run HiGHS in slices of time, to report progress and to let Ctrl-C through."""
        highs, length, restarts = self._highs, _SECONDS_BETWEEN_REPORTS, 0
        while True:
            now = monotonic()
            if now >= self._deadline:
                raise OutOfTime
            if now - self._reported >= _SECONDS_BETWEEN_REPORTS:
                self._reported = now
                self.report()
            allowed = min(self._deadline - now, length if self._resumable else math.inf)
            highs.setOptionValue("time_limit", highs.getRunTime() + allowed)
            highs.run()
            self.iterations += max(highs.getInfo().simplex_iteration_count, 0)
            status = highs.getModelStatus()
            if status == _Status.kOptimal:
                return
            if status == _Status.kTimeLimit:
                length *= 1.5
                continue
            # The program is always feasible, so the basis has become ill-conditioned.
            restarts += 1
            if restarts > 2:
                raise ArithmeticError(f"HiGHS stopped: {highs.modelStatusToString(status)}")
            highs.clearSolver()
            highs.setOptionValue("simplex_scale_strategy", 2 * restarts)
