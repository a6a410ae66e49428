"""The line search, and how far the next linearisation is trusted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._problem.misfits import Evaluation

_MOST_TRIALS = 6
_SUFFICIENT_GAIN = 0.1  # Armijo's condition: the share of the predicted gain that a step must get.
_SHORTENING = 0.2, 0.6  # A parabola's minimum is taken only within these shares of the last length.
_NEGLIGIBLE_GAIN = 2e-3  # A smaller share of the objective says nothing about the linearisation.
_POOR_RATIO, _GOOD_RATIO = 0.4, 0.7  # Of the actual to the predicted gain.
# The factors by which beta may fall in the next step: at most; at least, after a good and a fair
# step; after a poor step; and after none, when it must rise.
_FASTEST_FALL, _GOOD_FALL, _FAIR_FALL, _POOR_FALL, _RETREAT = 30.0, 4.0, 3.0, 1.5, 0.1
# The damping's least value, as a share of the regularization's diagonal, its rise and its relief.
_LEAST_DAMPING, _DAMPING_RISE, _DAMPING_RELIEF = 0.01, 2.0, 3.0


def search_line(
    trial_at: Callable[[float], tuple[Evaluation | None, float]], start: float, predicted: float
) -> tuple[Evaluation | None, float, float]:
    """Backtrack from the objective `start`. Return a model, its step's length and its gain ratio.

    `trial_at` gives the model and the objective at a length. `predicted` is a whole step's gain.
    """
    length = 1.0
    for _ in range(_MOST_TRIALS):
        trial, objective = trial_at(length)
        gain, linear_gain = start - objective, length * max(predicted, 0.0)
        if max(abs(predicted), abs(gain)) < _NEGLIGIBLE_GAIN * start:
            return trial, length, 1.0
        if gain > _SUFFICIENT_GAIN * linear_gain:
            return trial, length, gain / max(predicted, gain)
        del trial  # Its fields would double the memory of the next.
        length *= float(np.clip(linear_gain / (2 * linear_gain - gain or 1.0), *_SHORTENING))
    return None, 0.0, 0.0


@dataclass
class TrustRegion:
    """Beta may `fall` only as fast as the linearisation has earned, to a `floor`."""

    floor: float = 0.0
    fall: float = _FASTEST_FALL
    damping: float = 0.0

    def update(self, beta: float, length: float, gain_ratio: float) -> None:
        """Widen or narrow the region after a line search."""
        if length < 1 or gain_ratio < _POOR_RATIO:
            self.fall = _POOR_FALL if length else _RETREAT
            self.damping = max(_LEAST_DAMPING, self.damping * _DAMPING_RISE)
            self.damping /= max(length, _SHORTENING[0])
        elif gain_ratio > _GOOD_RATIO:
            self.fall = min(_FASTEST_FALL, max(_GOOD_FALL, self.fall**2))
            self.damping /= _DAMPING_RELIEF
        else:
            self.fall = max(_FAIR_FALL, self.fall**0.5)
        self.floor = beta / self.fall
