"""A simulation of some of another's readings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import survey
from simpeg.simulation import BaseSimulation

from ..._problem.jacobian import ExplicitJacobian
from ..._typing import Array

# The last step of a run is short. While the model has moved by less than this, as the RMS of its
# logarithm, the Jacobian of that step serves to judge the readings.
_NEARBY = 0.15


def plain_survey(count: int) -> Any:
    """A survey that knows only how many data it has."""
    return survey.BaseSurvey([survey.BaseSrc([survey.BaseRx(np.zeros((count, 1)))])])


class SelectedReadings(ExplicitJacobian, BaseSimulation):
    """The data of a simulation at increasing `rows`. The others cost next to nothing to simulate.

    So one simulation serves while readings are set aside, taken back or merged.
    """

    def __init__(self, simulation: Any, rows: NDArray[np.intp]) -> None:
        super().__init__(survey=plain_survey(len(rows)))
        self.whole = simulation
        self._rows = slice(None) if len(rows) == simulation.survey.nD else rows
        self._last: tuple[Array, NDArray, NDArray] | None = None

    def fields(self, m: Array) -> Any:
        """The fields of the whole simulation."""
        return self.whole.fields(m)

    def dpred(self, m: Array, f: Any = None) -> Array:
        """The selected data."""
        return self.whole.dpred(m, f=f)[self._rows]

    def getJ(self, m: Array, f: Any = None) -> NDArray:
        """The selected rows of the Jacobian."""
        if self._last is None or not np.array_equal(self._last[0], m):
            self._last = None
            J = self.whole.getJ(m, f=f)
            self._last = m.copy(), J, J[self._rows]
        return self._last[2]

    def nearby_jacobian(self, m: Array) -> NDArray | None:
        """Give up the last Jacobian of all the data, if it was taken near this model."""
        last, self._last = self._last, None
        return last[1] if last and np.sqrt(np.mean((last[0] - m) ** 2)) < _NEARBY else None
