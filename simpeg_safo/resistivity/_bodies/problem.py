"""Bodies fitted to resistivity and IP data together, as one SimPEG inversion."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from discretize import TensorMesh
from numpy.typing import NDArray
from simpeg import Data, inverse_problem, inversion, regularization

from ..._errors import ConvergenceWarning
from ..._log import quiet_simpeg
from ..._problem.residuals import ResidualMisfit
from ..._typing import Array
from ...data_misfit import HuberDataMisfit
from ...maps import PolygonMap
from ...optimization import LevenbergMarquardt
from .._forward.mesh import node_grid
from .body import Body
from .simulation import BodySimulation, Observations

# All tuned; benchmarks/resistivity/parametric.py shows the effect of a change.
LOG_SPREAD = 2.0  # the prior of a logarithm of resistivity: its start, give or take this
_IP_SPREAD = 10  # that of a chargeability, in units of the larger IP data
_LEAST_SHARE = 0.005  # of the misfit, which a parameter must remove even on a long line
_MOST_POLARIZED = 0.99  # at a chargeability of one the resistivity is infinite


def body_map(mesh: Any, bodies: Sequence[Body]) -> PolygonMap:
    """The map from the shapes of some bodies to the cells."""
    return PolygonMap(mesh, [body.shape for body in bodies if body.shape is not None])


def moved_bodies(bodies: Sequence[Body], mapping: PolygonMap, model: Array) -> list[Body]:
    """The bodies with the shapes and values of a model: the map's, and any chargeabilities."""
    values, shapes = mapping.unpack(model[: mapping.nP])
    etas = model[mapping.nP :].tolist() or [body.chargeability for body in bodies]
    moved = []
    for body, shape, value, own in zip(bodies, [None, *shapes], values, etas, strict=True):
        rho = body.resistivity if "resistivity" in body.fixed else float(np.exp(value))
        moved.append(replace(body, shape=shape, resistivity=rho, chargeability=own))
    return moved


class _Squares(ResidualMisfit):
    """Logarithms of the resistances, and the IP data as they are."""

    def scaled_residuals(self, predicted: Array) -> tuple[Array, Array]:
        both = []
        for self._logarithmic in (True, False):
            both.append(ResidualMisfit.scaled_residuals(self, predicted))
        residuals, slopes = np.where(np.arange(len(predicted)) < self.simulation.n_dc, *both)
        return residuals, slopes


class _Huber(_Squares, HuberDataMisfit):
    """The same with a robust penalty."""


@dataclass(frozen=True, eq=False)
class BodyTrial:
    """One fit of a list of bodies."""

    bodies: list[Body]
    model: Array
    #: The body and the quantity of each parameter.
    labels: list[tuple[int, str]]
    free: NDArray[np.bool_]
    spreads: Array
    mapping: PolygonMap
    misfit: Any
    #: It has a `history`, and says whether it `converged`, or else its `stop_reason`.
    optimizer: Any
    #: The misfit, and the misfit per datum.
    value: float
    variance: float
    #: The two parts of the model: that of the map, and any chargeabilities.
    geometry: Array
    eta: Array

    def weighted(self) -> tuple[Array, Array]:
        """The residuals, and the weight of each datum's row of the Jacobian."""
        residuals, slopes = self.misfit.residuals_at(self.model, None)
        root = np.sqrt(self.misfit.robust_weights(residuals))
        return root * residuals, root * slopes


class LinearizedFit:
    """The problem at a fit, in which changes are judged without fitting them."""

    def __init__(self, trial: BodyTrial) -> None:
        self._value, self._simulation = trial.value, trial.misfit.simulation
        self._fields = self._simulation.fields(trial.model)
        self.residuals, self.weights = trial.weighted()
        J = self._simulation.getJ(trial.model, self._fields)[:, trial.free]
        self._columns = self.weights[:, None] * J * trial.spreads[trial.free]
        self._absorbed = _absorber(self._columns)

    def of_cells(self, members: Any) -> Array:
        """Weighted columns for the resistivity of each set of cells, then for any chargeability."""
        return self.weights[:, None] * self._simulation.of_cells(self._fields, members)

    def of_map(self, mapping: PolygonMap, model: Array) -> Array:
        """Weighted columns for the parameters of another map."""
        return self.weights[:, None] * self._simulation.chained(self._fields, mapping, model)

    def falls(self, columns: Array, spreads: Array) -> tuple[Array, Array]:
        """For each stack of new columns, the fall in misfit and the step; all else adapts."""
        scaled = columns * spreads
        shared = self._absorbed @ scaled
        normal = scaled.transpose(0, 2, 1) @ scaled - shared.transpose(0, 2, 1) @ shared
        pull = self.residuals @ scaled - (self._absorbed @ self.residuals) @ shared
        steps = -np.linalg.solve(normal + np.eye(len(spreads)), pull[..., None])[..., 0]
        return -np.sum(pull * steps, axis=1), steps * spreads

    def loss_without(self, own: NDArray[np.bool_], rest: BodyTrial) -> float:
        """The rise in misfit without one body, once the others have moved to make up for it."""
        regained = np.sum((_absorber(self._columns[:, ~own]) @ rest.weighted()[0]) ** 2)
        return float(rest.value - regained - self._value)


def _absorber(columns: Array) -> Array:
    """A matrix A such that steps of unit spread lower a misfit r'r by |A r|^2."""
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return (vectors * values / np.hypot(1, values)).T


class BodyProblem:
    """Fits bodies on one mesh. `simulation` takes the log resistivity of its cells."""

    def __init__(self, simulation: Any, data: Observations) -> None:
        self.data, self.mesh = data, simulation.mesh
        self.cells, sums = simulation, simulation.pole_sums
        self.spacing, self.depth = sums.spacing, float(sums.median_depths().max())
        x = sums.electrodes[sums.on_line, 0]
        self.ends = float(x[0]), float(x[-1])
        self.ground = node_grid(self.mesh)[-1]
        #: The steps taken so far, and a measure of the cost of one.
        self.steps = 0
        self.work = (1 if data.ip_used is None else 2) * self.mesh.n_cells * len(sums.electrodes)
        self.parameter_cost = max(np.log(data.count), _LEAST_SHARE * data.count)

    def criterion(self, misfit: Any, n_parameters: Any) -> Any:
        """The Bayesian information criterion; beyond its target, a misfit scales the errors."""
        ratio = np.maximum(misfit / self.data.count, 1e-300)
        # From twice the target the misfit is ground that is missing, not noise: it counts double.
        excess = np.log(ratio) + np.log(np.maximum(ratio / 2, 1))
        deviance = self.data.count * np.where(ratio > 1, 1 + excess, ratio)
        return deviance + self.parameter_cost * n_parameters

    def parameters(self, bodies: Sequence[Body]) -> tuple[list[Any], Array]:
        """The body and quantity of each parameter, and rows of values, spreads and both bounds."""
        data = self.data
        rows: list[Any] = [
            (k, "resistivity", np.log(body.resistivity or 1.0), LOG_SPREAD, *data.bounds)
            for k, body in enumerate(bodies)
        ]
        for k, body in enumerate(bodies):
            if (shape := body.shape) is None:
                continue
            size = np.ptp(shape.points, axis=0).max() if shape.is_closed else self.depth
            spread = max(self.spacing, min(size, 2 * self.depth) / 2)
            lower = 0.0 if shape.kind == "cover" else -np.inf
            for name, value in zip(shape.names, shape.parameters, strict=True):
                rows.append((k, name, value, spread, lower, np.inf))
        if data.ip_used is not None:
            upper = np.inf if data.fraction is None else _MOST_POLARIZED / data.fraction
            prior = _IP_SPREAD * data.ip_scale, 0, upper
            rows += [(k, "chargeability", b.chargeability, *prior) for k, b in enumerate(bodies)]
        return [row[:2] for row in rows], np.array([row[2:] for row in rows], dtype=float).T

    def misfit(self, simulation: BodySimulation) -> Any:
        """That of the data, for a simulation of bodies."""
        data = Data(simulation.survey, dobs=self.data.values, standard_deviation=self.data.errors)
        if self.data.robust:
            # Fits are compared with each other, so all must count the same data.
            return _Huber(data, simulation, reject_outliers=False)
        return _Squares(data, simulation)

    def fit(
        self,
        bodies: Sequence[Body],
        iterations: int = 0,
        prior: Sequence[Body] | None = None,
        variance: float = 1.0,
        tolerance: float = 1e-2,
        label: str | None = None,
    ) -> BodyTrial:
        """Run the optimizer from `bodies`, the host first, all of whose values are given.

        A weak pull towards `prior`, by default the start, settles what the data leave open. It
        grows with `variance`, the misfit per datum that bodies are expected to leave.
        """
        labels, (centre, spreads, lower, upper) = self.parameters(prior or bodies)
        start = self.parameters(bodies)[1][0]
        free = np.array([name not in bodies[k].fixed for k, name in labels])
        mapping = body_map(self.mesh, bodies)
        simulation = BodySimulation(self.cells, mapping, self.data)
        misfit = self.misfit(simulation)
        pull = regularization.Smallness(
            TensorMesh([np.ones(len(start))]),
            reference_model=centre,
            weights={"prior": spreads**-2},
        )
        optimizer = LevenbergMarquardt(
            lower=lower,
            upper=upper,
            fixed=~free,
            scales=spreads,
            tolerance=tolerance,
            maxIter=iterations,
        )
        optimizer.supervise(label=label)
        with quiet_simpeg(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            problem = inverse_problem.BaseInvProblem(
                misfit, pull, mapping.guard(optimizer), beta=max(variance, 1.0)
            )
            model = inversion.BaseInversion(problem).run(start)
        self.steps += optimizer.iter + 1
        geometry, eta = np.split(model, [mapping.nP])
        fitted = moved_bodies(bodies, mapping, model)
        outcome = problem.phi_d, problem.phi_d / self.data.count, geometry, eta
        return BodyTrial(fitted, model, labels, free, spreads, mapping, misfit, optimizer, *outcome)
