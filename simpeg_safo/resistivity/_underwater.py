"""What an inversion under water adds: the water's resistivity, and how well the ground is seen."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg, splu
from simpeg.simulation import BaseSimulation

from .._problem.jacobian import ExplicitJacobian
from .._typing import Array
from ._forward.selection import plain_survey
from ._inversion.stages import dc_simulation
from ._result import Result
from ._survey.weighting import Notes, WeightedReadings, rounded

# Ground that is this many times as resistive as the water and the readings is an insulator to them.
# Without such a bound, readings that are too high for the water would drive it to infinity.
_INSULATING = 1e3
# Judgements, not tuned: the least share of a reading that the ground must have to be seen, and the
# greatest standard deviation of the water's log resistivity that counts as found.
_SEEN, _FOUND = 0.05, 0.05
_HUBER = 2.0  # in errors: a reading that misses by more has less say in the water's resistivity


class _ScaledToFit(ExplicitJacobian, BaseSimulation):
    """Some data of a simulation, times the one factor that fits them best.

    To multiply the water and the ground by a factor is to multiply the data by it, and no
    roughness changes. So this is a simulation whose water is free.
    """

    def __init__(self, simulation: Any, rows: NDArray[np.intp], observed: Array, errors: Array):
        super().__init__(survey=plain_survey(len(rows)))
        self._whole, self._rows, self._observed = simulation, rows, observed
        self._relative = errors / np.abs(observed)

    def fields(self, m: Array) -> Any:
        return self._whole.fields(m)

    def scale(self, m: Array, f: Any = None) -> tuple[float, Array, Array]:
        """The factor, each datum's share in its logarithm, and the data without it."""
        plain = self._whole.dpred(m, f=f)[self._rows]
        misses = np.log(np.abs(self._observed / plain))
        shift = np.median(misses)
        for _ in range(20):
            shares = (
                1 / self._relative / np.maximum(np.abs(misses - shift), _HUBER * self._relative)
            )
            shift = np.average(misses, weights=shares)
        return float(np.exp(shift)), shares / shares.sum(), plain

    def dpred(self, m: Array, f: Any = None) -> Array:
        factor, _, plain = self.scale(m, f)
        return factor * plain

    def getJ(self, m: Array, f: Any = None) -> NDArray:
        factor, shares, plain = self.scale(m, f)
        J = self._whole.getJ(m, f=f)[self._rows]
        J -= np.outer(plain.astype(J.dtype), (shares / plain).astype(J.dtype) @ J)
        J *= factor
        return J


def prepare_water(problem: Any, simulation: Any, readings: WeightedReadings, notes: Notes) -> Any:
    """The simulation, with the water's resistivity fitted if asked. It also bounds the ground."""
    profile = problem.profile
    water = getattr(profile, "water", None)
    if water is None:
        return simulation
    order = profile.simpeg_order
    rows = np.flatnonzero(((readings.faults == "") & (readings.values != 0))[order])
    observed, errors = readings.values[order][rows], readings.errors[order][rows]
    apparent = observed * simulation.geometric_factors[rows]
    ceiling = np.log(_INSULATING * max(water.resistivity, np.quantile(apparent, 0.99)))
    scaled = _ScaledToFit(simulation, rows, observed, errors)
    if water.fitted:
        resistivity = _fitted(problem, scaled, simulation, rows, observed, errors, ceiling, notes)
        water = dataclasses.replace(water, resistivity=resistivity, fitted=False)
        problem.profile = profile = dataclasses.replace(profile, water=water)
        simulation = dc_simulation(profile, simulation.survey, problem.mesh)
    else:
        excess = scaled.scale(np.full(problem.mesh.n_cells, ceiling))[0]
        if excess > 1 + np.median(errors / np.abs(observed)):
            notes.warn(
                f"No ground gives readings this high under water of {water.resistivity:g} ohm-m: "
                f"they need {rounded(excess * water.resistivity)} ohm-m or more, or shallower "
                "water. The section is wrong. Check the water, or use --fit-water."
            )
    highest = np.fmax(problem.lower + 1, ceiling)
    problem.upper = np.where(np.isinf(problem.upper), highest, problem.upper)
    return simulation


def _fitted(
    problem: Any,
    scaled: _ScaledToFit,
    simulation: Any,
    rows: NDArray[np.intp],
    observed: Array,
    errors: Array,
    ceiling: float,
    notes: Notes,
) -> float:
    """The resistivity of the water over the smoothest ground that fits."""
    stated = problem.profile.water.resistivity
    switches = {"marquardt": False, "blocky": False, "quasi_newton": False}
    inversion = dataclasses.replace(problem.inversion, robust_data=True, **switches)
    roughness = inversion.roughness(np.log(stated), 1.0)
    given = "water", scaled, observed, errors, roughness
    model, fit = inversion.run(*given, bounds=(-np.inf, ceiling), logarithmic=True)
    factor, _, plain = scaled.scale(model)
    resistivity = float(f"{factor * stated:.4g}")
    sentence = f"The water's resistivity was fitted: {rounded(resistivity, 3)} ohm-m"
    spread = np.inf
    if fit.penalty_hessian is not None:
        weights = np.sqrt(fit.weights) * np.abs(observed) / errors
        J = simulation.getJ(model)[rows] * (weights / plain)[:, None]
        spread = _spread(J, weights, fit.penalty_hessian[0])
    if spread < _FOUND:
        notes.tell(f"{sentence}. Sharp changes near the bed can bias it by 10 % or more.")
    else:
        notes.warn(
            f"{sentence}, but these readings can hardly separate the water from the ground, so "
            "both may be wrong. Measure it, and leave out --fit-water."
        )
    return resistivity


def _spread(J: Array, by_scale: Array, penalty: Any) -> float:
    """The standard deviation of the log scale of the data, where the ground is free to adapt."""
    solve, size = splu(sp.csc_matrix(penalty)).solve, len(J)
    covariance = LinearOperator((size, size), lambda v: v + J @ solve(J.T @ v), dtype=float)
    # The level of the ground is free too, however firmly a smooth model is held.
    columns = np.array([by_scale, J.sum(axis=1)])
    solved = np.array([cg(covariance, column, rtol=1e-8, maxiter=size)[0] for column in columns])
    (first, mixed), (_, second) = columns @ solved.T
    information = first - mixed**2 / second
    return float(information**-0.5) if information > 0 else np.inf


def check_ground_is_seen(result: Result, notes: Notes) -> None:
    """Warn if the readings pass almost wholly through the water."""
    model, simulation = np.log(result.resistivity), result.simulation
    order = result.profile.simpeg_order
    before, after = (simulation.dpred(model + step) for step in (0.0, 0.1))
    simulation.free_memory()
    shares = 10 * np.abs(after / before - 1)[result.dc.weights[order] > 0]
    if (share := float(np.quantile(shares, 0.9))) < _SEEN:
        notes.warn(
            "Nearly all the current stays in the water: a change of 10 % in the ground changes the "
            f"readings by about {rounded(10 * share, 1)} %. The section shows only that the ground "
            "is far more resistive than the water, and its values depend on the water's."
        )
