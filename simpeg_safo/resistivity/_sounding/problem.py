"""The readings of a sounding that are fitted, and damped least squares on them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data, inverse_problem, inversion

from ..._errors import ConvergenceWarning
from ..._log import quiet_simpeg
from ..._typing import Array
from ...data_misfit import HuberDataMisfit, LogDataMisfit
from ...optimization import LevenbergMarquardt
from .simulation import LayerSimulation, SoundingLayout

_MOST_STEPS, _TOLERANCE = 60, 2e-3  # a change of chi-squared by this share means nothing
#: A segment can shift by at most this factor against the next.
LONGEST_STEP = 10.0


@dataclass(frozen=True, eq=False)
class CurveProblem:
    """Apparent resistivities with their errors. Only `rows` are fitted."""

    layout: SoundingLayout
    observed: Array
    errors: Array
    rows: NDArray[np.intp]
    robust: bool
    #: The limits of resistivity in ohm-m, and of thickness in metres.
    resistivity_limits: tuple[float, float]
    thickness_limits: tuple[float, float]

    @property
    def n_steps(self) -> int:
        """The number of shifts between segments."""
        return self.layout.steps.shape[1]

    def misfit(self, n_layers: int, thickness: Array | None = None) -> Any:
        """The misfit of the model of a `LayerSimulation` whose segments can shift."""
        simulation = LayerSimulation(self.layout, self.rows, n_layers, thickness)
        observed, errors = self.observed[self.rows], self.errors[self.rows]
        data = Data(simulation.survey, dobs=observed, standard_deviation=errors)
        if self.robust:
            return HuberDataMisfit(data, simulation, logarithmic=True, reject_outliers=False)
        return LogDataMisfit(data, simulation)

    def bounds(self, n_resistivities: int, n_thicknesses: int) -> Array:
        """The lower and the upper bounds of a model, as two rows."""
        limits = self.resistivity_limits, self.thickness_limits, (1 / LONGEST_STEP, LONGEST_STEP)
        return np.repeat(np.log(limits), (n_resistivities, n_thicknesses, self.n_steps), axis=0).T


def minimize(misfit: Any, prior: Any, start: Array, bounds: Array) -> tuple[Array, list[float]]:
    """The model at which the sum of a misfit and a prior is least, and the misfits on the way."""
    optimizer = LevenbergMarquardt(
        lower=bounds[0],
        upper=bounds[1],
        scales=1.0,
        tolerance=_TOLERANCE,
        maxIter=_MOST_STEPS,
    )
    optimizer.supervise(label=None)
    with quiet_simpeg(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        problem = inverse_problem.BaseInvProblem(misfit, prior, optimizer, init_bfgs=False)
        model = inversion.BaseInversion(problem).run(np.clip(start, *bounds))
    return model, optimizer.history
