"""The choice of beta on the trade-off curve between misfit and roughness."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.least_squares.tikhonov import TikhonovFamily
from ..._typing import Array
from .stacked import StackedMisfit

# The slope of the curve is -d log(misfit) / d log(roughness). Below the knee, noise is fitted.
_KNEE, _STEEPEST_KNEE = 0.15, 0.5
_KNEE_OF_PEAK = 0.5  # A knee lies below this share of the steepest slope before it.
_FAR = 30.0  # Near the target the knee is ln(misfit / target) / ln(_FAR), so that runs finish.
_FEWEST_FEATURES = 6  # With fewer effective parameters, only the model's level has been fitted.
_SAFE_FEATURES = 1 / 8  # This many effective parameters a datum are too few to fit noise.
_PLATEAU = 2.0  # A flat stretch is no knee if those few would cut the misfit by this factor.
_OVERFITTED = 0.6  # Below this share of the target, no residual is worth more roughness.
_SMALLEST_BETA = 1e-14  # Derived: smaller shares of the greatest eigenvalue are lost in rounding.
_SOLVE_ERROR = 0.05  # The Krylov space grows until the model's relative error is below this.
_LEAST_GROWTH, _DIMENSIONS_PAST_KNEE, _MOST_DIMENSIONS = 12, 300, 800  # These bound its cost.

# What can end the fall of beta, from the most pressing on: its floor, the misfit at which this step
# is to end, the knee, the target, and that the smoothest model fits already.
LIMITS = ("floor", "step", "knee", "target", "smoothest")


def knee_slope(misfit_ratio: Any, most: Any = _KNEE) -> Any:
    """The slope below which more roughness is not worth its gain, by misfit over target."""
    return np.clip(np.log(np.maximum(misfit_ratio, 1.0)) / math.log(_FAR), 0, most)


@dataclass(frozen=True)
class TradeOffCurve:
    """The solutions of one linearised problem, and the `LIMITS` of beta among them.

    `family` has its residuals multiplied by `row_weights`, and its roughness counts from
    `least_roughness`. Without `has_knee`, the target is known to be within reach.
    """

    family: TikhonovFamily
    misfit: StackedMisfit
    row_weights: Array
    least_roughness: float
    step_target: float
    floor: float
    has_knee: bool

    def residuals(self, betas: Array) -> Array:
        """The linearised residuals, one row a beta."""
        return self.family.residuals(self.family.coefficients(betas)) / self.row_weights

    def solve(self) -> tuple[float, str, Array]:
        """Beta, its limit and its solution, in a Krylov space that is large enough for them."""
        family = self.family
        # Whether a knee is real shows only in a space that reaches well beyond it.
        past_knee = min(_SAFE_FEATURES * len(self.row_weights), _DIMENSIONS_PAST_KNEE)
        while True:
            family.grow(max(_LEAST_GROWTH, family.dimension // 3))
            beta, limit = self._choose_beta()
            solution, error = family.solution(beta)
            solved = error < _SOLVE_ERROR and (limit != "knee" or family.dimension >= past_knee)
            if solved or family.exhausted or family.dimension >= _MOST_DIMENSIONS:
                return beta, limit, solution

    def _choose_beta(self) -> tuple[float, str]:
        """Walk down to the first limit, by half decades and then on two finer grids."""
        top = max(self.family.eigenvalues.max(initial=0.0), self.floor) or 1.0
        bottom = max(self.floor, _SMALLEST_BETA * top)
        betas = np.geomspace(10 * top, bottom, 2 + int(2 * math.log10(10 * top / bottom)))
        safe = top * np.geomspace(10, _SMALLEST_BETA, 31)
        safe = safe[self.family.resolved(safe) <= max(_SAFE_FEATURES * len(self.row_weights), 1)]
        plateau = _PLATEAU * self.misfit.mean_square(self.residuals(safe[-1:])).min(initial=np.inf)
        steepest, limit = 0.0, ""
        for _ in range(3):
            limits, peaks = self._limits(betas, steepest, plateau)
            reached = np.any(list(limits.values()), axis=0)
            if not reached.any():
                return float(betas[-1]), limit or "floor"
            first = int(np.argmax(reached))
            if first == 0:
                return float(betas[0]), limit or ("smoothest" if limits["target"][0] else "knee")
            limit = next(name for name, passed in limits.items() if passed[first])
            steepest = peaks[first - 1]
            betas = np.geomspace(betas[first - 1], betas[first], 10)
        return float(betas[len(betas) // 2]), limit

    def _limits(self, betas: Array, steepest: float, plateau: float) -> tuple[dict, Array]:
        """Which of the falling betas have passed each limit, and the steepest slope so far."""
        residuals, resolved = self.residuals(betas), self.family.resolved(betas)
        mean_square = self.misfit.mean_square(residuals)
        roughness = self.least_roughness + np.sum(self.family.coefficients(betas) ** 2, axis=1)
        slope = betas * roughness / np.maximum(residuals**2 @ self.row_weights**2, 1e-300)
        detailed = resolved >= _FEWEST_FEATURES
        peaks = np.maximum.accumulate(np.maximum(slope * detailed, steepest))
        score = self.misfit.score(residuals) / self.misfit.target
        # Large residuals count as outliers only once they resist being fitted.
        cheap = ((slope > _KNEE) | ~detailed) & (score > _OVERFITTED)
        pending = cheap & (self.misfit.score_with_outliers(residuals) > self.misfit.target)
        # Derived: noise alone gives about this slope, which is steep where the data are few.
        of_noise = resolved / np.maximum(len(self.row_weights) - resolved, 1)
        of_noise = np.clip(of_noise, _KNEE, _STEEPEST_KNEE)
        knee = _KNEE_OF_PEAK * np.maximum(peaks, of_noise * detailed)
        knee = np.minimum(knee, knee_slope(mean_square / self.misfit.target, of_noise))
        return {
            "target": (score <= 1) & ~pending,
            "step": (mean_square <= self.step_target) & (self.step_target > self.misfit.target),
            "knee": (slope < knee) & (mean_square < plateau) & self.has_knee,
        }, peaks
