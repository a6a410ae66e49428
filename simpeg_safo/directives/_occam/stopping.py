"""The stopping rule: at the target, or where more steps would gain nothing."""

import math

import numpy as np

from ..._typing import Array
from .linearized import LinearSolution
from .stacked import StackedMisfit
from .trade_off import knee_slope

_TOLERANCE = 0.02  # A run ends with its misfit within this share of the target ...
_NEAR = 0.05  # ... and one that can go no further has converged within this share above it.
_SPREAD_SHARE = 0.25  # Derived: with several data sets, neither may use more of the least spread.
# The model has settled when a step changes its roughness by these shares. Damped or reweighted
# steps creep, so a small change says less about them.
_SETTLED, _SETTLED_CREEPING = 0.1, 0.03
_KNEE_GAIN = 0.02  # A step to the knee must lower the misfit by this share ...
_WINDOW, _WINDOW_GAIN = 3, 0.03  # ... and any three steps together by this one.


class StoppingRule:
    """Keeps the `trail` of each step's mean square residual and roughness."""

    def __init__(self, misfit: StackedMisfit) -> None:
        self._misfit, self._target = misfit, misfit.target
        room = _SPREAD_SHARE * misfit.spreads.min() if len(misfit.sets) > 1 else np.inf
        self._tolerance, self._near = min(_TOLERANCE, room), min(_NEAR, room)
        self.trail: list[tuple[float, float]] = []

    def verdict(
        self,
        solution: LinearSolution,
        residuals: Array,
        roughness: tuple[float, float],
        unaided: Array,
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
        on_goal = (1 - self._tolerance) * goal <= score <= (1 + self._tolerance) * target
        if solution.limit == "smoothest" and score <= target:
            return "the smoothest model already fits the data", True
        above, below = self._off_target(residuals)
        settled = abs(after - before) <= share * after
        if ((settled and on_goal) or stalled) and self.is_near(residuals, unaided):
            note = f"; {_named(below)} lies below it without being fitted" * any(below)
            return f"reached the target misfit{note}", True
        if not stalled:
            return None
        if below.any() and not above.any():
            return f"the model fits the noise of {_named(below)}", False
        fit = f"fit {_named(above)}".strip()
        causes = "the errors may be too small, or some data may be bad"
        return f"a rougher model would {fit} only a little better; {causes}", False

    def is_near(self, residuals: Array, unaided: Array) -> bool:
        """Whether the misfit is near enough to count, with no data set overfitted."""
        overfitted = self._off_target(residuals)[1] & ~unaided
        score = self._misfit.score(residuals)
        return bool(score <= (1 + self._near) * self._target and not overfitted.any())

    def _off_target(self, residuals: Array) -> tuple[Array, Array]:
        """Which of several data sets lie above, and which below, their band."""
        excess = self._misfit.by_set("score", residuals) / self._target - 1
        several = len(excess) > 1
        return several & (excess > self._misfit.bands + self._near), several & (
            excess < -self._misfit.spreads
        )

    def _has_stalled(self, limit: str, score: float) -> bool:
        *earlier, (misfit, roughness) = self.trail
        if limit == "knee" and earlier and misfit > (1 - _KNEE_GAIN) * earlier[-1][0]:
            return True
        if len(earlier) < _WINDOW or score <= (1 + self._tolerance) * self._target:
            return False
        old_misfit, old_roughness = earlier[-_WINDOW]
        if old_misfit < self._target:
            return False  # The misfit has risen since, because the model was being smoothed.
        growth = math.log(max(roughness, 1e-300) / max(old_roughness, 1e-300))
        worthwhile = max(_WINDOW_GAIN, knee_slope(misfit / self._target) * growth)
        return math.log(old_misfit / misfit) < worthwhile


def _named(sets: Array) -> str:
    return " and ".join(f"data set {k + 1}" for k in np.flatnonzero(sets))
