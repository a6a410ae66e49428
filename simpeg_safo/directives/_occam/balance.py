"""Data sets that sense the same parameters, and the weights that bring each to its target."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._typing import Array
from .stacked import StackedJacobian, StackedMisfit
from .trade_off import TradeOffCurve

_SMOOTHEST = 0.98  # A misfit above this share of the smoothest model's can rise no further.
_LEAST_WEIGHT = 1e-4  # Beside the others of its group, a set of less weight counts for nothing.


class SetGroup:
    """The data sets numbered `members`, which share `parameters` and so one `beta`.

    They keep equal weights, which is right for true standard deviations, unless that leaves one
    outside its band. Beta follows the set that is fitted worst.

    Attributes
    ----------
    rows : numpy.ndarray
        The places of its data among all the data.
    unaided : numpy.ndarray
        Which of its sets may lie below their band: the smoothest model, or the other data, explain
        them already.
    """

    def __init__(self, whole: StackedMisfit, members: Array, parameters: Array) -> None:
        sets, end = [whole.sets[k] for k in members], 0
        self.members, self.parameters, self.beta = members, parameters, 1.0
        self.rows = np.r_[tuple(each.rows for each in sets)]
        sets = [replace(each, rows=slice(end, end := end + each.size)) for each in sets]
        self.misfit = StackedMisfit(sets, whole.chifacts[members])
        self._explained = np.zeros(len(sets), dtype=bool)
        self.unaided = self._explained.copy()

    def balance(self, curve: TradeOffCurve) -> bool:
        """Lower the weights of overfitted sets, and say whether any has changed.

        Each is multiplied by `beta` over the beta at which that set would be in its band.
        """
        misfit, weights = self.misfit, self.misfit.weights.copy()
        if weights.size == 1 or curve.step_target > misfit.target:
            return False
        smoothest = max(10 * curve.family.eigenvalues.max(initial=0.0), 2 * self.beta)
        factors = np.geomspace(1, smoothest / self.beta, 80)
        scores = misfit.by_set("score", curve.residuals(self.beta * factors)) / misfit.target
        below, at_most = scores[0] < 1 - misfit.bands, _SMOOTHEST * scores[-1]
        self.unaided = self._explained | (scores[0] >= at_most)
        for k in np.flatnonzero(below & ~self.unaided):
            aim = min(1 - misfit.bands[k] / 2, (at_most[k] + scores[-1, k]) / 2)
            rising = np.maximum.accumulate(scores[:, k])
            weights[k] /= np.exp(np.interp(aim, rising, np.log(factors)))
        # Leaving a set out would not bring it to its target, so it gets its full weight back.
        useless = weights < _LEAST_WEIGHT * weights.max()
        weights[useless] = weights.max()
        self._explained |= useless
        self.unaided |= useless
        changed, misfit.weights = (weights != misfit.weights).any(), weights
        return bool(changed)


def find_groups(whole: StackedMisfit, J: StackedJacobian, size: int) -> list[SetGroup]:
    """Split the data sets into groups that have no parameter in common."""
    sensed: Any = np.ones((len(whole.sets), size), dtype=bool)
    for k, each in enumerate(whole.sets if len(sensed) > 1 else ()):
        sensed[k] = J.of_sets([k]).adjoint(np.random.default_rng(0).normal(size=each.size)) != 0
    count, labels = connected_components(sensed @ sensed.T)
    members = (np.flatnonzero(labels == label) for label in range(count))
    return [SetGroup(whole, some, sensed[some].any(axis=0)) for some in members]
