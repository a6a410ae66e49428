"""The Levenberg-Marquardt optimizer."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from simpeg.inverse_problem import BaseInvProblem
from simpeg.optimization import IterationPrinters, Minimize

from .._checks import cell_mask, check_bounds, per_cell, require_finite, require_positive
from .._errors import ConvergenceWarning, InputError, InputWarning
from .._log import Progress
from .._numerics.least_squares.damped import DampedSteps, ProjectedSteps
from .._problem.evaluation import attempt, evaluate, publish
from .._problem.misfits import Evaluation, data_sets
from .._typing import Array
from ._normal_equations import NormalEquations
from ._steering import beta_is_scheduled, misses_target

# Up to this many parameters, the whole matrix is decomposed.
_MOST_FOR_SVD = 300
# The first step promises no more than this share of what an undamped one would.
_FIRST_GAIN = 0.9
_AIM, _NEAR_TARGET = 0.99, 1.02  # The last step aims just below the target; this much above counts.
# Options of SimPEG's optimizers that steps without a line search or CG have no use for.
_UNUSED = ("tolF", "tolX", "tolG", "eps", "LSreduction", "LSshorten", "LScurvature")
_OF_CG = ("cg_maxiter", "cg_rtol", "cg_atol", "maxIterCG", "tolCG")


class LevenbergMarquardt(Minimize):
    r"""Damped Gauss-Newton steps by singular value decomposition, for any SimPEG problem.

    With ``beta=0`` in the inverse problem the damping is the only regularization.

    Parameters
    ----------
    lower, upper : float or (n_parameters,) array, optional
        Bounds.
    fixed : array, optional
        Mask or indices of the parameters that keep their starting values.
    scales : float or (n_parameters,) array, optional
        Changes of the parameters that are damped alike. By default the inverse lengths of the
        Jacobian's columns, so that units do not matter; or 1 beyond 300 parameters.
    chifact : float, optional
        Stop once every data set is at or below this misfit per datum, whatever its multiplier, and
        damp the last step so as not to pass it. By default run to the minimum.
    tolerance : float, optional
        The minimum is reached when two steps in a row lower the objective by less than this
        fraction. While a directive lowers beta, the run goes on until a directive or ``maxIter``
        ends it.
    **kwargs
        ``maxIter`` (50), ``maxIterLS`` (12 trials per step), ``maxStep`` and other attributes of
        ``simpeg.optimization.Minimize``. Those of a line search or of CG give a warning.

    Attributes
    ----------
    damping : float
        The last :math:`\lambda`.
    converged : bool
        Whether the run reached its own target or that of a directive or, without one, the minimum.
    stop_reason : str
    history : list of float
        Misfit per datum (or the function's value) at the start and after each step.

    Notes
    -----
    With weighted residuals :math:`r` and their scaled Jacobian :math:`U S V^T`, under which any
    regularization is stacked, the step is

    .. math:: \delta = -V \operatorname{diag}\left(\frac{s}{s^2 + \lambda}\right) U^T r.

    :math:`\lambda` falls when a step lowers the objective as predicted, and rises when it does not;
    a new :math:`\lambda` needs no new decomposition. A parameter that would cross its bound is held
    fixed for that step. Beyond 300 parameters, the decomposition is of the problem's Lanczos
    projection.
    """

    name = "Levenberg-Marquardt"
    maxIter, maxIterLS = 50, 12
    _label: str | None = "Marquardt step"
    _first_damping = np.nan

    def __init__(
        self,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        fixed: ArrayLike | None = None,
        scales: ArrayLike | None = None,
        chifact: float | None = None,
        tolerance: float = 1e-4,
        **kwargs: Any,
    ) -> None:
        for name, value in (("scales", scales), ("chifact", chifact), ("tolerance", tolerance)):
            if value is not None:
                require_positive(value, name)
        if unused := [name for name in kwargs if name in _UNUSED + _OF_CG]:
            warnings.warn(
                f"LevenbergMarquardt has no use for {', '.join(unused)}: it needs no CG or line "
                "search, and stops by tolerance, chifact or maxIter.",
                InputWarning,
                stacklevel=2,
            )
        super().__init__(**{name: v for name, v in kwargs.items() if name not in _OF_CG})
        self.lower, self.upper, self.fixed = lower, upper, fixed
        self.scales, self.chifact, self.tolerance = scales, chifact, tolerance
        self.damping, self.converged, self.stop_reason = np.nan, False, "not run"
        self.history: list[float] = []
        column = {"title": "damping", "value": lambda opt: opt.damping, "width": 10}
        column["format"] = lambda value: f"{value:1.2e}"
        self.printers = [IterationPrinters.iteration, IterationPrinters.f, column]

    def supervise(self, *, label: str | None, first_damping: float = np.nan) -> None:
        """Name the steps in the progress display (None hides them), and go on from a damping.

        :meta private:
        """
        self._label, self._first_damping = label, first_damping

    def startup(self, x0: Array) -> None:
        """Check the bounds, close them on the fixed parameters, and start from `x0`."""
        lower, upper = check_bounds(self.lower, self.upper, x0.size)
        fixed = cell_mask(self.fixed, x0.size, "fixed", default=False)
        outside = fixed & ((x0 < lower) | (x0 > upper))
        if outside.any():
            k = int(np.argmax(outside))
            raise InputError(f"Parameter m[{k}] is fixed at {x0[k]:g}, outside its bounds.")
        self._bounds = np.where(fixed, x0, lower), np.where(fixed, x0, upper)
        super().startup(x0)

    def projection(self, p: Array) -> Array:
        """The nearest model within the bounds."""
        return np.clip(super().projection(p), *self._bounds)

    def minimize(self, evalFunction: Callable[..., Any], x0: ArrayLike) -> Array:
        """Minimise an inverse problem, or any function with SimPEG's calling convention."""
        start = np.array(x0, dtype=float)
        self._set_up(evalFunction, start)
        self.startup(start)
        self.g = np.zeros(start.size)
        point = self._evaluate(self.xc)
        require_finite(point.phi_d, "The objective of the starting model")
        self._publish(point)
        self.printInit()
        self.printIter()
        slow, scheduled = 0, beta_is_scheduled(self)
        with Progress(self._label or "") as progress:
            while not self._stops(point, settled=slow >= 2 and not scheduled):
                self.doStartIteration()
                local = self._linearize(point)
                # A robust misfit may just have set outliers aside.
                point = self._rescored(point)
                before = self._objective(point)
                following = self._step(point, local, before)
                del local
                if following is None:
                    slow = 2
                    if not scheduled:
                        continue
                    # A stock simulation keeps the factors of the model that it saw last.
                    following, self.damping = self._evaluate(point.model), np.nan
                point = following
                self._publish(point)
                slow = slow + 1 if before - self.f <= self.tolerance * abs(before) else 0
                if self._label:
                    progress.step(f"misfit {self.history[-1]:.4g}, damping {self.damping:.3g}")
                self.doEndIteration(point.model)
                point = self._after_directives(point)
        self.finish()
        if not self.converged:
            message = f"The fit did not converge: {self.stop_reason} ({self.history[-1]:.4g})."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self.xc

    def _stops(self, point: Evaluation, *, settled: bool) -> bool:
        """Whether the run ends here. If so, set the reason."""
        if self.chifact and (self._misfits(point) <= _NEAR_TARGET * self._targets()).all():
            self.stop_reason, self.converged = "reached the target misfit", True
        elif self.stopNextIteration:
            self.stop_reason, self.converged = (
                "a directive stopped the run",
                not misses_target(self),
            )
        elif settled:
            self.stop_reason = "further steps would improve the fit very little"
            self.converged = self.chifact is None and not misses_target(self)
        elif self.iter >= self.maxIter:
            self.stop_reason = f"reached the limit of {self.maxIter} iterations"
        return bool(self.stop_reason)

    def _misfits(self, point: Evaluation) -> Array:
        """Each data set's misfit, without its multiplier."""
        if len(self._sets) < 2:
            return np.array([point.phi_d / (self._sets[0].multiplier if self._sets else 1.0)])
        parts = zip(self._sets, point.fields, strict=True)
        return np.array([each.misfit(point.model, f=f) for each, f in parts])

    def _targets(self) -> Array:
        return (self.chifact or 0.0) * np.array([each.size for each in self._sets])

    def _set_up(self, function: Callable[..., Any], start: Array) -> None:
        require_finite(start, "The starting model")
        self.evalFunction = function
        owner = getattr(function, "__self__", None)
        # Not through evalFunction, which hides the Jacobian and collects garbage at each call.
        is_plain = getattr(function, "__func__", None) is BaseInvProblem.evalFunction
        self._problem: Any = owner if is_plain else None
        self._sets = data_sets(owner) if is_plain else []
        if self.chifact is not None and not is_plain:
            raise InputError("chifact needs a BaseInvProblem; use a TargetMisfit directive.")
        self._lengths = np.zeros(start.size)
        self.damping, self.converged, self.stop_reason = self._first_damping, False, ""
        self.history = []

    def _evaluate(self, model: Array) -> Evaluation:
        if self._problem is not None:
            return evaluate(self._problem, model)
        value = self.evalFunction(model, return_g=False, return_H=False)
        # A plain function counts as the misfit of one datum.
        return Evaluation(model, [], np.zeros(1), float(value))

    def _objective(self, point: Evaluation) -> float:
        problem = self._problem
        if problem is None or not problem.beta:
            return point.phi_d
        return point.phi_d + problem.beta * float(problem.reg(point.model))

    def _after_directives(self, point: Evaluation) -> Evaluation:
        """Directives may have changed the model, the weights of the data or the function."""
        if self._problem is None or not np.array_equal(self.xc, point.model):
            return point if self.callback is None else self._evaluate(self.xc)
        self._sets = data_sets(self._problem)
        return self._rescored(point)

    def _rescored(self, point: Evaluation) -> Evaluation:
        if self._problem is None:
            return point
        return replace(point, phi_d=float(self._problem.dmisfit(point.model, f=point.fields)))

    def _publish(self, point: Evaluation) -> None:
        self.f = point.phi_d if self._problem is None else publish(self._problem, point)
        self.history.append(float(self._misfits(point).sum()) / point.dpred.size)

    def _linearize(self, point: Evaluation) -> NormalEquations:
        if self._problem is not None:
            return NormalEquations.of_problem(self._problem, point.model, point.fields)
        _, gradient, hessian = self.evalFunction(point.model, return_g=True, return_H=True)
        return NormalEquations(gradient / 2, [lambda v: hessian @ v / 2])

    def _decompose(self, local: NormalEquations, free: Any) -> tuple[DampedSteps, Array]:
        """The steps of the free parameters, in units of the scales that come with them."""
        size = len(free)
        scales = per_cell(1.0 if self.scales is None else self.scales, size, "scales")
        if size > _MOST_FOR_SVD:
            scales = scales * free
            steps = ProjectedSteps(
                lambda v: scales * local.product(scales * v), scales * local.gradient
            )
            return steps, scales
        matrix = local.matrix()
        if self.scales is None:
            self._lengths = np.maximum(self._lengths, np.linalg.norm(matrix, axis=0))
            scales = 1 / np.where(self._lengths > 0, self._lengths, np.inf)
        scales = scales * free
        return DampedSteps.from_matrix(matrix * scales, scales * local.gradient), scales

    def _step(
        self, point: Evaluation, local: NormalEquations, objective: float
    ) -> Evaluation | None:
        """The next point, or None if no damping gives a better one."""
        model, gradient = point.model, local.gradient
        require_finite(gradient, "The gradient")
        self.g = 2 * gradient
        lower, upper = self._bounds
        free = ~(((model <= lower) & (gradient >= 0)) | ((model >= upper) & (gradient <= 0)))
        if not gradient[free].any():
            return None
        steps, scales = self._decompose(local, free)
        top = float(steps.squares.max()) or 1.0
        if np.isnan(self.damping):
            self.damping = steps.damping_for(_FIRST_GAIN * steps.gain(1e-5 * top), 1e-5 * top)
        self.damping = max(self.damping, 1e-14 * top)
        if self.chifact is not None:
            above = np.maximum(self._misfits(point) - _AIM * self._targets(), 0.0)
            excess = float(above @ [each.multiplier for each in self._sets])
            self.damping = steps.damping_for(excess, self.damping)
        rise = 3.0
        for _ in range(self.maxIterLS):
            step = scales * steps.step(self.damping)
            candidate = self.projection(model + step / max(1.0, abs(step).max() / self.maxStep))
            change = candidate - model
            promised = -float(change @ (2 * gradient + local.product(change)))
            trial = attempt(self._evaluate, candidate) if promised > 0 else None
            gain = -np.inf if trial is None else objective - self._objective(trial)
            if gain > 0:
                self.damping *= max(0.2, 1 - (2 * min(gain / promised, 1.0) - 1) ** 3)
                return trial
            if steps.gain(self.damping) <= self.tolerance * abs(objective):
                break
            # A damping far below the singular values must rise until the step feels it.
            shorter = steps.damping_for(0.9 * steps.gain(self.damping), self.damping)
            self.damping, rise = max(self.damping * rise, shorter), 1.5 * rise
        return None
