"""Cooling: the regularization weight of a `MisfitProgram` falls until its misfit is in budget.

Budgets are given as a *level*: the mean size of the residuals that have not been dropped, for
all data sets or for each. The constants set only how long the way is, not the optimum.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._typing import Array
from .simplex import MisfitProgram

#: The usual division of the weight between solves, tuned for speed on the reference cases.
COOLING = 3.0
_MOST_SOLVES = 200
# Whether any model meets the level is tested, by one slow solve, once the cost hardly counts: under
# a small weight it is a small share of the misfit. Weights are shares of the greatest useful one.
_SMALL_WEIGHT, _SMALL_SHARE, _LEAST_WEIGHT = 1e-3, 0.02, 1e-7


def cool(
    program: MisfitProgram, level: Array | float, weight: float, factor: float | Callable[[], float]
) -> Iterator[float]:
    """Solve at falling weights, yielding each, until the level is met or proves too low.

    In the second case the program is left at its least misfit.
    """
    feasible, greatest = False, program.greatest_weight()
    for _ in range(_MOST_SOLVES):
        program.solve(weight, level)
        program.report()
        yield weight
        if program.excess == 0:
            return
        # The median keeps outliers from making a weight look negligible.
        misfit = np.median(abs(program.residual)) * program.residual.size
        small = weight < _SMALL_WEIGHT * greatest
        negligible = small and weight * abs(program.cost) < _SMALL_SHARE * misfit
        if not feasible and (negligible or weight < _LEAST_WEIGHT * greatest):
            program.solve(0.0, level)
            feasible = program.excess == 0
            if not feasible:
                return
        weight /= factor() if callable(factor) else factor


def meet_level(
    program: MisfitProgram,
    level: Array | float,
    weight: float | None = None,
    factor: float = COOLING,
) -> bool:
    """Find the least cost within the level. If there is none, the least misfit, and say False."""
    list(cool(program, level, program.greatest_weight() / 4 if weight is None else weight, factor))
    return program.excess == 0
