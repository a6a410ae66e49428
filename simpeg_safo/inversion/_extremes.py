"""Bounds that hold for every model that fits the data."""

import bisect
import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._log import Progress
from .._numerics.lp.simplex import MisfitProgram, OutOfTime
from .._numerics.lp.trade_off import meet_level
from .._typing import Array
from ._linear_problem import LinearProblem


@dataclass(frozen=True)
class Extremes:
    """Models fit if the mean residual of each data set beyond `tolerances` is at most `level`."""

    problem: LinearProblem
    tolerances: NDArray[np.float64]
    level: Array | float
    time_limit: float | None

    @contextlib.contextmanager
    def _program(self, progress: Progress, allowed: NDArray[np.bool_]) -> Iterator[MisfitProgram]:
        problem = self.problem
        program = MisfitProgram(
            problem.columns,
            problem.data,
            np.where(allowed, problem.lower, 0.0),
            np.where(allowed, problem.upper, 0.0),
            sets=problem.sets,
            time_limit=self.time_limit,
            report=lambda program: progress.step(f"{program.iterations} pivots"),
        )
        program.tolerances[:] = self.tolerances
        try:
            yield program
        except OutOfTime:
            raise TimeoutError(
                f"The time limit of {self.time_limit:g} s ran out. Raise --time-limit "
                "(time_limit=), or use larger cells or fewer stations."
            ) from None

    def mass_range(self) -> tuple[float, float]:
        problem, masses = self.problem, []
        if not np.isfinite(problem.upper - problem.lower).all():
            raise InputError("The range of the mass needs finite lower and upper bounds.")
        volumes = problem.volumes[problem.free]
        with Progress("mass range") as progress:
            for direction in (1.0, -1.0):
                with self._program(progress, np.ones(volumes.size, dtype=bool)) as program:
                    program.costs = direction * program.signs * volumes[program.cells]
                    meet_level(program, self.level)
                masses.append(float(problem.volumes @ problem.model(program.x)))
                progress.step(f"{'least' if direction > 0 else 'greatest'} {masses[-1]:.4g}")
        return masses[0], masses[1]

    def greatest_depth_to_top(self) -> float:
        tops = self.problem.tops.round(6)
        depths = [*np.unique(tops).tolist(), math.inf]
        with Progress("depth to top") as progress:

            def too_deep(depth: float) -> bool:
                with self._program(progress, tops >= depth) as program:
                    program.solve(0.0, self.level)
                progress.step(f"{depth:g} m {'is too deep' if program.excess else 'fits'}")
                return program.excess > 0

            # The run itself showed that the first depth fits.
            return depths[bisect.bisect_left(depths, True, lo=1, key=too_deep) - 1]
