"""Bodies and a smooth host fitted together, and scored by the probability of the data."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from ...._errors import InputError
from ...._typing import Array
from ..body import Body
from ..problem import BodyProblem, body_map, moved_bodies
from ..regions import host_values
from ..starts import moderated
from .evidence import most_probable
from .simulation import HostSimulation, varying
from .variation import PRICES, SCALES, Variation

# All tuned; benchmarks/resistivity/smooth_host.py shows the effect of a change.
#: What a shape adds to the score, so that smooth synthetic grounds get none.
COSTS = {"polygon": 2.0, "cover": 4.0, "layer": 4.0}
# The slope of a boundary over a distance equal to the depth of the section: start, least, most.
_BEND = np.log([0.1, 0.02, 0.4])
_BARE_STEPS = 20  # the most for the host alone, which every body is measured against
_SETTLED = 0.5  # a fit ends when a step can lower the score by no more than this
_HOPE = 30.0  # a fit is given up if it lags by more than this, over one more than its steps
_FIRST_DAMPING, _STIFFER = 10.0, 10.0  # of the bodies' steps, in their priors; of a second step
_FALL, _GOOD = (
    0.2,
    0.6,
)  # the share of its misfit at which a step aims, and of its gain that is good
_LOG_ERROR = 0.2  # of the logarithm of a logged resistivity, as the mean of a cell
_IP_SHARE = 0.2  # of the prior of a chargeability in a uniform host, too wide to weigh evidence by
_IP_FLOOR = 0.03  # of the larger IP data: keeps the logarithm of a chargeability finite
_LONGEST_STEP = 1.5  # in the logarithm of any cell's resistivity or chargeability, by the waves


@dataclass(frozen=True, eq=False)
class HostModel:
    """Bodies, the coefficients of the variation for each property, and the scales of the prior."""

    bodies: list[Body]
    coefficients: Array
    scales: Array
    #: Whether only the layers vary, and not the host beneath them.
    uniform_base: bool = False


class HostTrial:
    """A fit, which `advance` carries on. Its `score` is minus twice the log of its evidence.

    The evidence is the probability of the data under these kinds of bodies, with every
    parameter integrated out by Laplace's approximation. A richer model fits better but spreads
    its prior more thinly, so the lower score needs no further penalty on the parameters.
    """

    def __init__(self, owner: "HostProblem", start: HostModel, prior: Sequence[Body]) -> None:
        self._owner, self._start, problem = owner, start, owner.problem
        bodies, self.scales = start.bodies, start.scales
        self.labels, (centre, self.spreads, lower, upper) = problem.parameters(prior)
        self.spreads[[name == "chargeability" for _, name in self.labels]] *= _IP_SHARE
        self.mapping = body_map(problem.mesh, bodies)
        self._varies = varying(bodies, start.uniform_base)
        self.simulation = HostSimulation(
            problem.cells, self.mapping, problem.data, owner.basis, self._varies
        )
        self.misfit = problem.misfit(self.simulation)
        own, more = problem.parameters(bodies)[1][0], start.coefficients.size
        self.free = np.array([name not in bodies[k].fixed for k, name in self.labels])
        self._free = np.r_[self.free, np.ones(more, dtype=bool)]
        self._bounds = np.c_[[lower, upper], np.outer([-np.inf, np.inf], np.ones(more))]
        self.model = np.clip(np.r_[own, start.coefficients.ravel()], *self._bounds)
        self._set_prior(np.r_[centre, np.zeros(more)])
        self._cost = sum(COSTS.get(body.kind, 0.0) for body in bodies)
        self._damping, self._is_stuck = _FIRST_DAMPING, False
        self.history: list[float] = []
        self._linearize()

    def _set_prior(self, centre: Array) -> None:
        """The independent quantities are the parameters, but a boundary's mean and its steps."""
        size, depth = len(self.labels), self._owner.problem.depth
        rows, self._lengths = np.eye(size), np.zeros(size)
        for k, body in enumerate(self._start.bodies):
            shape = body.shape
            if shape is None or shape.is_closed or set(shape.names) & set(body.fixed):
                continue
            own = np.array([self.labels.index((k, name)) for name in shape.names])
            rows[np.ix_(own, own)] = np.vstack(
                [0 * own + 1 / len(own), np.diff(np.eye(len(own)), axis=0)]
            )
            self._lengths[own[1:]] = np.diff(shape.points[:, 0]) * depth
            centre[own] = centre[own].mean()
        rest = sp.identity(len(centre) - size)
        self._centre, self._rows = centre, sp.block_diag([sp.csr_matrix(rows), rest], "csr")
        self._columns = sp.block_diag([sp.csr_matrix(np.linalg.inv(rows)), rest], "csr")

    def _variances(self, scales: Array) -> Array:
        own = np.where(self._lengths, self._lengths * math.exp(2 * scales[0]), self.spreads**2)
        parts = scales[1:].reshape(-1, SCALES.shape[1])
        return np.concatenate([own, *map(self._owner.variation.variances, parts)])

    def _penalty(self, model: Array) -> float:
        return float(np.sum((self._rows @ (model - self._centre) / self._evidence.spreads) ** 2))

    def _residuals(self, model: Array) -> tuple[Array, Array, float]:
        """Those of the data and then of any logs, the slopes of the first, and the misfit."""
        residuals, slopes = self.misfit.residuals_at(model, None)
        rows, logged = self._owner.logs
        if logged.size:
            residuals = np.r_[residuals, rows @ self.simulation.sections(model)[0] - logged]
        return residuals, slopes, float(self.misfit.penalty(residuals).sum())

    def _objective(self, model: Array) -> float:
        """Infinite for a model that is too wild to simulate."""
        try:
            with np.errstate(all="ignore"):
                value = self._residuals(model)[2] / self._noise + self._penalty(model)
        except (InputError, np.linalg.LinAlgError):
            return math.inf
        return value if np.isfinite(value) else math.inf

    def weighted_jacobian(self, model: Array) -> Array:
        """That of the residuals at a model, under the present weights."""
        J, rows = self._slopes[:, None] * self.simulation.getJ(model), self._owner.logs[0]
        if rows.shape[0]:
            J = np.vstack([J, self.simulation.section_slopes(model, rows)])
        return self._root[:, None] * J * self._free

    def of_cells(self, members: Any) -> Array:
        """Weighted columns for the resistivity of each set of cells, then for any chargeability."""
        columns = self.simulation.of_cells(self.simulation.fields(self.model), members)
        logged = np.zeros((len(self._root) - len(columns), columns.shape[1]))
        logged[:, : members.shape[0]] = (self._owner.logs[0] @ members.T).toarray()
        return self._root[:, None] * np.vstack([self._slopes[:, None] * columns, logged])

    def _linearize(self) -> None:
        """Take the Jacobian here, and set the prior of the host to suit the linear problem."""
        owner = self._owner
        owner.steps += 1
        residuals, self._slopes, self.value = self._residuals(self.model)
        self.history.append(self.value / owner.problem.data.count)
        # Far from a fit the linear problem errs by more than the noise, and must not fit that.
        self._noise = max(_FALL * self.history[-1], 1.0)
        self._root = np.sqrt(self.misfit.robust_weights(residuals) / self._noise)
        self.residuals, self.jacobian = self._root * residuals, self.weighted_jacobian(self.model)
        self._normal = self.jacobian.T @ self.jacobian
        data = self.jacobian @ (self.model - self._centre) - self.residuals
        normal = self._columns.T @ (self._columns.T @ self._normal).T
        pull = self._columns.T @ (data @ self.jacobian)
        self.scales, self._evidence = most_probable(
            normal, pull, self._variances, self.scales, owner.scale_bounds, owner.prices
        )
        cost = self._cost + owner.prices @ np.exp(self.scales)
        self.score = self.value + self._penalty(self.model) + self._evidence.complexity + cost
        robust = self.value / self._noise - self.residuals @ self.residuals
        #: The score that the linear problem promises.
        self.promise = data @ data + self._evidence.value + robust + cost

    @property
    def precision(self) -> Any:
        """That of the prior."""
        return self._rows.T @ sp.diags(self._evidence.spreads**-2) @ self._rows

    def solve(self, right: Array, damping: float = 0.0, free: Any = None) -> Array:
        """The inverse of the Hessian of the `free` parameters, times `right`."""
        free = self._free if free is None else free
        matrix = self._normal + self.precision.toarray()
        matrix[np.diag_indices(len(self.spreads))] += damping / self.spreads**2
        result = np.zeros_like(right)
        factor = cho_factor(matrix[np.ix_(free, free)], check_finite=False)
        result[free] = cho_solve(factor, right[free], check_finite=False)
        return result

    def advance(self, steps: int, rival: float = math.inf) -> "HostTrial":
        """Take damped Gauss-Newton steps, unless there is no hope of beating the score `rival`."""
        for _ in range(steps):
            if self.is_settled or self.promise > rival + _HOPE / len(self.history):
                break
            before, model = self.score, self._step()
            if model is not None:
                self.model = model
                self._linearize()
            self._is_stuck = model is None or abs(before - self.score) < _SETTLED
        return self

    def typical(self, weights: Array, k: int) -> tuple[Array, Array]:
        """The mean values that body `k` would have in the weighted cells, and their derivatives.

        They are the logarithm of resistivity, and any chargeability.
        """
        coefficients, size = self.fitted.coefficients, self._owner.variation.size
        mean = weights @ self._owner.basis / max(weights.sum(), 1e-300)
        values, rows = np.zeros(len(coefficients)), np.zeros((len(coefficients), len(self.model)))
        for i, varies in enumerate(self._varies[: len(values), k]):
            own, level = i * self.mapping.nP + k, varies * mean @ coefficients[i]
            values[i] = self.model[own] * math.exp(level) if i else self.model[own] + level
            rows[i, own], scale = (math.exp(level), values[i]) if i else (1.0, 1.0)
            rows[i, len(self.labels) + i * size :][:size] = scale * varies * mean
        return values, rows

    def significance(self, k: int) -> float:
        """The squared contrast of a body with the host in its place, in errors, at fixed shapes."""
        cells = self.mapping.fractions(self.model[: self.mapping.nP])[:, k]
        contrasts, rows = map(np.subtract, self.typical(cells, k), self.typical(cells, 0))
        free = self._free.copy()
        free[len(self._start.bodies) : self.mapping.nP] = False
        variances = np.sum(rows.T * self.solve(rows.T, 0.0, free), axis=0)
        return float(np.sum(contrasts**2 / np.maximum(variances, 1e-300))) * bool(cells.any())

    @property
    def bar(self) -> float:
        """The score that a richer model must beat: the best that more steps might give this one."""
        return float(np.clip(self.promise, self.score - _HOPE / 2, self.score))

    @property
    def is_settled(self) -> bool:
        """Whether more steps would gain little."""
        return self._is_stuck or self.score - self.promise < _SETTLED

    def _moved(self, model: Array, residuals: Array, damping: float) -> Array:
        """One step from a model with these weighted residuals, by the Jacobian at hand."""
        (lower, upper), own = self._bounds, len(self.labels)
        gradient = residuals @ self.jacobian + self.precision @ (model - self._centre)
        pressed = ((model <= lower) & (gradient > 0)) | ((model >= upper) & (gradient < 0))
        step = -self.solve(gradient, damping, self._free & ~pressed)
        waves = step[own:].reshape(-1, self._owner.variation.size) @ self._owner.basis.T
        sizes = np.abs(waves).max() / _LONGEST_STEP, np.abs(step[:own] / self.spreads).max()
        step /= max(*sizes, 1.0)
        return self.mapping.untangled(model, np.clip(model + step, lower, upper))

    def _step(self) -> Array | None:
        before = self.value / self._noise + self._penalty(self.model)
        first = self._moved(self.model, self.residuals, self._damping)
        step = first - self.model
        rest = self.residuals + self.jacobian @ step
        hoped = self.value / self._noise - self.residuals @ self.residuals + rest @ rest
        gain, after = before - hoped - self._penalty(first), self._objective(first)
        if before - after > _GOOD * gain > 0:
            self._damping /= 3
            return first
        # Bodies and host make up for each other along curved valleys, which a second step follows.
        self._damping = max(2 * self._damping, _FIRST_DAMPING)
        if np.isfinite(after):
            residuals = self._root * self._residuals(first)[0]
            second = self._moved(first, residuals, _STIFFER * self._damping)
            if (corrected := self._objective(second)) < min(before, after):
                self._damping /= 3 if before - corrected > _GOOD * gain else 1
                return second
        if after < before:
            return first
        self._damping *= 4
        step = self._moved(self.model, self.residuals, _STIFFER * self._damping) - self.model
        shorter = (self.model + share * step for share in (0.5, 0.15))
        valid = (self.mapping.untangled(self.model, model) for model in shorter)
        return next((model for model in valid if self._objective(model) < before), None)

    @property
    def fitted(self) -> HostModel:
        """The present state."""
        own, coefficients = np.split(self.model, [len(self.labels)])
        bodies = moved_bodies(self._start.bodies, self.mapping, own)
        coefficients = coefficients.reshape(-1, self._owner.variation.size)
        return HostModel(bodies, coefficients, self.scales, self._start.uniform_base)


class HostProblem:
    """Starts fits on the mesh of `problem`. `smooth` is the result that they follow.

    `logged` has the log resistivity of each cell of `smooth` that a hole logged, or NaN. `parents`
    has the cell of `smooth` behind each cell of `problem`, if they are not the same.
    """

    def __init__(
        self, problem: BodyProblem, smooth: Any, logged: Any = np.nan, parents: Any = None
    ) -> None:
        self.problem, self.smooth, self.steps = problem, smooth, 0
        cells = np.arange(problem.mesh.n_cells)
        self.parents = cells if parents is None else parents
        known = np.flatnonzero(np.isfinite(logged))
        rows = sp.csr_matrix((problem.mesh.cell_volumes, (self.parents, cells)))[known]
        rows = sp.csr_matrix(rows.multiply(1 / _LOG_ERROR / smooth.mesh.cell_volumes[known, None]))
        #: The rows that take the logged means from the cells, and their values, in errors.
        self.logs = rows, np.ravel(logged)[known] / _LOG_ERROR
        self.variation = Variation(smooth.mesh, smooth.core, problem.spacing)
        self.basis = self.variation.basis(problem.mesh)
        self._count = 1 if problem.data.ip_used is None else 2
        first, *bounds = np.c_[_BEND, np.tile(SCALES, self._count)]
        self._first_scales, self.scale_bounds = first, np.array(bounds)
        self.prices = np.r_[0.0, np.tile(PRICES, self._count)]
        # Fits a section to the basis, under the first prior and with a tenth as a cell's error.
        ridge = np.diag(0.01 / self.variation.variances(SCALES[0]))
        self._projector = cho_factor(self.basis.T @ self.basis + ridge)

    def start(self, bodies: list[Body], uniform_base: bool = False) -> HostModel:
        """Bodies in the smooth section, whose mesh this problem must have."""
        sections = [np.log(self.smooth.resistivity), self.smooth.chargeability]
        return self._imitation(bodies, sections, uniform_base)

    def _imitation(
        self, bodies: list[Body], sections: Sequence[Array], uniform_base: bool = False
    ) -> HostModel:
        """Bodies in the host with which they come nearest to these sections."""
        mapping = body_map(self.problem.mesh, bodies)
        fractions = mapping.fractions(mapping.pack(np.zeros(len(bodies))))
        gaps = [sections[0] - fractions @ np.log([body.resistivity or 1.0 for body in bodies])]
        if self._count > 1:
            floor = _IP_FLOOR * self.problem.data.ip_scale
            own = fractions @ np.array([body.chargeability for body in bodies])
            gaps.append(np.log((sections[1] + floor) / (own + floor)))
        right = (
            np.array(gaps) * (varying(bodies, uniform_base)[: self._count] @ fractions.T)
        ) @ self.basis
        coefficients = cho_solve(self._projector, right.T).T
        return HostModel(bodies, coefficients, self._first_scales, uniform_base)

    @functools.cached_property
    def bare(self) -> HostTrial:
        """The fit without any body."""
        return self.begin(self.start([Body(None, *host_values(self.smooth))])).advance(_BARE_STEPS)

    def without(self, trial: HostTrial, k: int) -> HostTrial:
        """A new fit that lacks one body, in whose place the host starts as its blurred image."""
        now = trial.fitted
        if len(now.bodies) == 2:
            return self.bare
        rest = now.bodies[:k] + now.bodies[k + 1 :]
        sharp, smooth = (fit.simulation.sections(fit.model) for fit in (trial, self.bare))
        gone = trial.mapping.fractions(trial.model[: trial.mapping.nP])[:, k]
        start = self._imitation(
            rest, [a + gone * (b - a) for a, b in zip(sharp, smooth, strict=True)]
        )
        return self.begin(replace(start, scales=now.scales))

    def begin(self, start: HostModel, prior: Sequence[Body] | None = None) -> HostTrial:
        """A fit that has taken no step. By default the prior is that of bodies that were found."""
        return HostTrial(self, start, prior or moderated(start.bodies, self.smooth))
