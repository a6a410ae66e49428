"""The stopping rule: at the target, or where more steps would gain nothing."""

import math

from ..._problem.residuals import ResidualMisfit
from ..._typing import Array
from .linearized import LinearSolution
from .trade_off import knee_slope

_TOLERANCE = 0.02  # A run ends with its misfit within this share of the target ...
NEAR_TARGET = 1.05  # ... and one that can go no further has converged below this multiple of it.
# The model has settled when a step changes its roughness by these shares. Damped or reweighted
# steps creep, so a small change says less about them.
_SETTLED, _SETTLED_CREEPING = 0.1, 0.03
_KNEE_GAIN = 0.02  # A step to the knee must lower the misfit by this share ...
_WINDOW, _WINDOW_GAIN = 3, 0.03  # ... and any three steps together by this one.


class StoppingRule:
    """Keeps the `trail` of each step's mean square residual and roughness."""

    def __init__(self, misfit: ResidualMisfit, target: float) -> None:
        self._misfit, self._target = misfit, target
        self.trail: list[tuple[float, float]] = []

    def verdict(
        self,
        solution: LinearSolution,
        residuals: Array,
        roughness: tuple[float, float],
        *,
        damped: bool,
        stuck: bool,
    ) -> tuple[str, bool] | None:
        """Why to stop and whether converged, given the roughness before and after a step."""
        (before, after), target = roughness, self._target
        score = float(self._misfit.score(residuals))
        self.trail.append((float(self._misfit.mean_square(residuals)), after))
        stalled = stuck or self._has_stalled(solution.limit, score)
        share = _SETTLED_CREEPING if solution.reweighted or damped else _SETTLED
        goal = target
        if solution.limit == "target":
            goal = min(goal, float(self._misfit.score(solution.residuals)))
        on_goal = (1 - _TOLERANCE) * goal <= score <= (1 + _TOLERANCE) * target
        if solution.limit == "smoothest" and score <= target:
            return "the smoothest model already fits the data", True
        settled = abs(after - before) <= share * after
        if (settled and on_goal) or (stalled and score <= NEAR_TARGET * target):
            return "reached the target misfit", True
        why = (
            "a rougher model would fit little better; the errors may be too small, or some data bad"
        )
        return (why, False) if stalled else None

    def _has_stalled(self, limit: str, score: float) -> bool:
        *earlier, (misfit, roughness) = self.trail
        if limit == "knee" and earlier and misfit > (1 - _KNEE_GAIN) * earlier[-1][0]:
            return True
        if len(earlier) < _WINDOW or score <= (1 + _TOLERANCE) * self._target:
            return False
        old_misfit, old_roughness = earlier[-_WINDOW]
        growth = math.log(max(roughness, 1e-300) / max(old_roughness, 1e-300))
        worthwhile = max(_WINDOW_GAIN, knee_slope(misfit / self._target) * growth)
        return math.log(old_misfit / misfit) < worthwhile
