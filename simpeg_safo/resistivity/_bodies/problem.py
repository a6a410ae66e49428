"""Bodies fitted to resistivity and IP data together, as one SimPEG inversion."""

import dataclasses
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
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

#: What is assumed of a logarithm of resistivity before the fit: its start, give or take this.
LOG_SPREAD = 2.0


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
class Trial:
    """One fit of a list of bodies."""

    bodies: list[Body]
    model: Array
    #: The body and the quantity of each parameter.
    labels: list[tuple[int, str]]
    free: NDArray[np.bool_]
    spreads: Array
    mapping: PolygonMap
    misfit: Any
    optimizer: LevenbergMarquardt
    value: float

    def linearize(self) -> tuple[Array, Array, Array]:
        """The residuals, the weight of each datum's row, and the weighted free columns."""
        f = self.misfit.simulation.fields(self.model)
        residuals, slopes = self.misfit.residuals_at(self.model, f)
        root = np.sqrt(self.misfit.robust_weights(residuals))
        J = self.misfit.simulation.getJ(self.model, f)[:, self.free]
        return root * residuals, root * slopes, (root * slopes)[:, None] * J


class BodyProblem:
    """Fits bodies on one mesh. `simulation` takes the log resistivity of its cells."""

    def __init__(self, simulation: Any, data: Observations) -> None:
        self.data, self.mesh = data, simulation.mesh
        self._cells = simulation
        sums = simulation.pole_sums
        self.spacing, self.depth = sums.spacing, float(sums.median_depths().max())
        x = sums.electrodes[sums.on_line, 0]
        self.ends = float(x[0]), float(x[-1])
        self.ground = node_grid(self.mesh)[-1]
        self.steps = 0

    @property
    def work(self) -> int:
        """A measure of the cost of one step."""
        runs = 1 if self.data.ip_used is None else 2
        return runs * self.mesh.n_cells * len(self._cells.pole_sums.electrodes)

    def parameters(self, bodies: Sequence[Body]) -> list[Any]:
        """Body, quantity, value, spread and bounds of each parameter."""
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
            upper = np.inf if data.fraction is None else 0.99 / data.fraction
            for k, body in enumerate(bodies):
                rows.append((k, "chargeability", body.chargeability, 10 * data.ip_scale, 0, upper))
        return rows

    def fit(
        self,
        bodies: Sequence[Body],
        iterations: int,
        tolerance: float,
        *,
        prior: Sequence[Body] | None = None,
        variance: float = 1.0,
        label: str | None = None,
    ) -> Trial:
        """Run the optimizer from `bodies`, the host first, all of whose values are given.

        A weak pull towards `prior`, by default the start, settles what the data leave open. It
        grows with `variance`, the misfit per datum that bodies are expected to leave.
        """
        rows = self.parameters(prior or bodies)
        labels = [row[:2] for row in rows]
        centre, spreads, lower, upper = np.array([row[2:] for row in rows], dtype=float).T
        start = np.array([row[2] for row in self.parameters(bodies)], dtype=float)
        free = np.array([name not in bodies[k].fixed for k, name in labels])
        mapping = PolygonMap(self.mesh, [b.shape for b in bodies if b.shape is not None])
        simulation = BodySimulation(self._cells, mapping, self.data)
        data = Data(simulation.survey, dobs=self.data.values, standard_deviation=self.data.errors)
        misfit = (_Huber if self.data.robust else _Squares)(data, simulation)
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
        values, shapes = mapping.unpack(model[: mapping.nP])
        etas = model[mapping.nP :].tolist() or [body.chargeability for body in bodies]
        fitted = [
            dataclasses.replace(
                body,
                shape=shape,
                resistivity=body.resistivity if "resistivity" in body.fixed else float(np.exp(v)),
                chargeability=eta,
            )
            for body, shape, v, eta in zip(bodies, [None, *shapes], values, etas, strict=True)
        ]
        return Trial(
            fitted, model, labels, free, spreads, mapping, misfit, optimizer, problem.phi_d
        )
