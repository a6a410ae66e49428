"""Compact inversion in data space."""

import warnings
from typing import Any

import numpy as np
from numpy.linalg import norm

from .._checkpoint import State, prefixed, section
from .._checks import check_hard_values, require_positive
from .._errors import InputError, InputWarning
from .._log import logger
from .._numerics.least_squares.dual import DualSolver, Solution
from .._problem.depth_decay import depth_exponent, probe_sensitivity, station_height
from .._problem.diagonal_weights import DiagonalRegularization
from .._problem.misfits import Evaluation, WeightedJacobian, check_misfits
from .._typing import Array
from ._printed import PrintedScheme
from ._stepping import StepDirective

# All are tuned on the reference cases. Spreads are standard deviations of chi2, sqrt(2 N).
# The support threshold as a share of the model's peak: its start, its fall a pass, and its end.
_FIRST_THRESHOLD, _COOLING, _LAST_THRESHOLD = 0.3, 1.5, 0.01
_MOST_PASSES, _SETTLED_CHANGE = 18, 0.02  # sharpening ends there, or at this relative change
_REWEIGHT_BELOW, _STEER_BELOW = 1.5, 1.05  # misfits, over the aim, that are near enough for each
# Tolerances of a solve: while sharpening (of the aim, plus spreads), and on landing (spreads).
_ROUGH_SHARE, _ROUGH_SPREADS, _LANDING_SPREADS = 0.01, 0.1, 0.2
# A non-linear pass aims at no less than this share of the misfit, and is stuck above the other.
_AMBITION, _STUCK = 0.1, 0.98
_MOST_HALVINGS, _CLOSE_SPREADS = 6, 0.25  # a step is halved, unless it ends this close to its aim
_LINEAR_ERROR = 1e-5  # of a step's effect: a hundred times the rounding of single precision
# The misfit is steered within this many of its standard deviations from the target ...
_BAND = 0.7
# ... so that the residual's component along the anomaly is this many standard deviations.
_SIGNIFICANCE = 1.5
_LANDING_PASSES = {True: 2, False: 4}  # the last of maxIter, by whether the problem is linear
_LANDED_SPREADS = 0.95  # a margin, so that rounding in the user's own check finds it on target too
_HAIR = 1e-3  # starting models, and so references, customarily sit this far inside a bound
_LEAST_PULL = 0.01  # if the bounds allow less of the data's pull than this, their sign is in doubt
_STATE = ("aim", "passes", "sharpening", "out_of_reach")


class DataSpaceStep(StepDirective):
    r"""The only directive that a compact inversion needs.

    Each iteration becomes one solve in the space of the data, which honours the optimizer's
    bounds and the hard cells exactly and puts the misfit on its target. Between iterations the
    directive sharpens the weights of `simpeg_safo.regularization.Compactness`. It owns beta, so
    no beta or IRLS directive may stand beside it; saving directives may.

    It needs ``L2DataMisfit`` on any simulation with ``Jvec`` and ``Jtvec``, linear or not. Of the
    optimizer it uses ``lower``, ``upper`` and ``maxIter``.

    Parameters
    ----------
    chifact : float
        The target misfit over the number of data.
    scheme : {"bounded", "printed"}
        ``"printed"`` is the published scheme, which clips after each solve and so seldom reaches
        its target. It is there for comparison.

    Attributes
    ----------
    converged : bool
        Whether the misfit ended within ``chifact * (N +- sqrt(2 N))``, or the reference model
        already lay below that. If not, a `simpeg_safo.ConvergenceWarning` is given.
    stop_reason : str
        Why the run ended.
    history : list of float
        Misfit per datum of the starting model and after each iteration.

    Notes
    -----
    With :math:`A = W_d J` and the regularization's inverse weights :math:`C`, a step solves

    .. math:: A \, m(b) + \beta b = W_d \, d, \qquad
              m(b) = \mathrm{clip}(m_\mathrm{ref} + C A^T b) .
    """

    _label = "pass"

    def __init__(self, *, chifact: float = 1.0, scheme: str = "bounded") -> None:
        super().__init__()
        require_positive(chifact, "chifact")
        if scheme not in ("bounded", "printed"):
            raise InputError(f"scheme must be 'bounded' or 'printed', not {scheme!r}.")
        self._chifact, self._scheme = float(chifact), scheme

    def _begin(self, model: Array) -> Array:
        check_misfits(self.invProb.dmisfit)
        self._regularization = DiagonalRegularization(self.invProb.reg, model)
        lower, upper = self._bounds(model.size)
        hard, values = self._regularization.hard_values(model)
        check_hard_values(hard, values, lower, upper)
        if hard.any():
            lower, upper = np.where(hard, values, lower), np.where(hard, values, upper)
        self._limits = lower, upper
        self._operator = WeightedJacobian(self.invProb.dmisfit, model)
        n_data = self._operator.n_data
        self._solver = DualSolver(lower, upper, n_data)
        self._target = self._aim = self._chifact * n_data
        self._spread = self._chifact * np.sqrt(2 * n_data)
        self._passes, self._sharpening, self._out_of_reach = 0, True, False
        self._reference: Any = None
        self._printed: PrintedScheme | None = None
        return np.clip(model, lower, upper)

    def _state(self) -> State:
        own = {name: getattr(self, f"_{name}") for name in _STATE}
        weights, solver = self._regularization.state(), self._solver.state()
        return own | prefixed("weights", weights) | prefixed("solver", solver)

    def _restore(self, state: State) -> None:
        for name in _STATE:
            setattr(self, f"_{name}", state[name])
        self._pose_problem(self._evaluate(state["model"]))
        self._regularization.restore(section(state, "weights"))
        self._solver.restore(section(state, "solver"))

    def _on_target(self, current: Evaluation) -> bool:
        return bool(abs(current.phi_d - self._target) <= self._spread)

    def _step(self, current: Evaluation) -> Evaluation:
        if self._scheme == "printed":
            return self._printed_step(current)
        near = current.phi_d <= _REWEIGHT_BELOW * self._aim + self._spread
        reweight = self._reference is not None and self._sharpening and near
        if reweight:
            self._regularization.reweight(current.model, max(self._threshold, _LAST_THRESHOLD))
            self._passes += 1
        weights = self._pose_problem(current)
        # A linearisation holds only so far.
        aim = self._aim if self._operator.linear else max(self._aim, _AMBITION * current.phi_d)
        rough = _ROUGH_SHARE * aim + _ROUGH_SPREADS * self._spread
        tolerance = rough if self._sharpening else _LANDING_SPREADS * self._spread
        tolerance *= max(1.0, np.sqrt(aim / self._target))
        solution = self._solver.solve(1 / weights, aim, tolerance, insist=not self._out_of_reach)
        if solution is None or np.isinf(solution.beta):
            last = current if solution is None else self._evaluate(self._within_bounds(solution))
            if solution is not None and last.phi_d <= self._target + self._spread:
                self._stop("the reference model already fits the data", converged=True)
            elif solution is None or aim == self._aim:
                self._conclude(last)
            return last
        self.invProb.beta = solution.beta
        following = self._accept(current, solution)
        if self._operator.linear:
            stuck = not solution.reached and aim == self._aim
        else:
            stuck = not reweight and following.phi_d > max(_STUCK * current.phi_d, aim + tolerance)
        self._choose_aim(following, solution, stuck)
        self._consider_stopping(current, following)
        return following

    @property
    def _threshold(self) -> float:
        return _FIRST_THRESHOLD / _COOLING**self._passes

    def _pose_problem(self, current: Evaluation) -> Array:
        """Hand the solver what has changed, and return the regularization's weights."""
        first = self._reference is None
        if first or not self._operator.linear:
            self._data = self._operator.move_to(current)
        if first:
            self._choose_depth_weights(current.model)
        weights, reference = self._regularization.quadratic(current.model)
        if not self._operator.linear or reference is not self._reference:
            self._solver.set_problem(self._operator, self._data, reference)
        if first:
            self._check_sign(weights, reference, current)
        self._reference = reference
        return weights

    def _choose_depth_weights(self, model: Array) -> None:
        for term in self._regularization.supports:
            if not term.has_own_depth_weights:
                continue
            exponent, height = term.depth_exponent, station_height(term, self.survey)
            if exponent is None:
                index, slope = self._regularization.parameters(term, model)
                squared_norms = probe_sensitivity(self._operator)[index] / slope**2
                exponent = depth_exponent(term, squared_norms, height)
            logger.info("Depth weights: (depth + %.3g m) ** -%.2g", height, exponent)
            term.set_depth_weights(exponent, height)

    def _check_sign(self, weights: Array, reference: Array, current: Evaluation) -> None:
        lower, upper = self._limits
        pull = self._solver.pull().astype(float)
        power = pull * pull / weights * (lower < upper)
        room = np.where(pull > 0, upper - reference, reference - lower)
        allowed = room > _HAIR * np.minimum(upper - lower, 1.0)
        if current.phi_d > 2 * self._target and power[allowed].sum() < _LEAST_PULL * power.sum():
            warnings.warn(
                "The data pull nearly every cell against its bound. Check the sign of the bounds "
                "and of the data: SimPEG's z and gz are positive up.",
                InputWarning,
                stacklevel=2,
            )

    def _within_bounds(self, solution: Solution) -> Array:
        """The model in double precision, with the bounds that single precision rounded."""
        model = solution.model.astype(float)
        if self._operator.dtype == np.float32:
            for bound in self._limits:
                np.copyto(model, bound, where=solution.model == bound.astype(np.float32))
        return model

    def _accept(self, current: Evaluation, solution: Solution) -> Evaluation:
        """The solution, or as much of the way to it as lowers the objective."""
        trial = self._evaluate(self._within_bounds(solution))
        if self._operator.linear:
            return trial
        residual, before = self._operator.residual(trial), self._operator.residual(current)
        moved = norm(before - solution.residual)
        if norm(residual - solution.residual) < _LINEAR_ERROR * moved and self.opt.iter == 0:
            self._operator.linear = True
            return trial

        def objective(point: Evaluation) -> float:
            return point.phi_d + self.invProb.beta * self.invProb.reg(point.model)

        start = objective(current)
        for _ in range(_MOST_HALVINGS):
            close = abs(trial.phi_d - self._aim) < _CLOSE_SPREADS * self._spread
            if close or objective(trial) < start:
                return trial
            trial = self._evaluate((current.model + trial.model) / 2)
        return self._evaluate(current.model)

    def _choose_aim(self, reached: Evaluation, solution: Solution, stuck: bool) -> None:
        if stuck:
            self._aim = reached.phi_d
            self._out_of_reach = not self._on_target(reached)
        near = reached.phi_d < _STEER_BELOW * self._target + self._spread
        if near and self._sharpening and not (stuck or self._out_of_reach):
            # The noise has its own chi2. Above it bodies shrink; below it false ones appear.
            aim = self._aim - (self._solver.significance(solution) ** 2 - _SIGNIFICANCE**2) / 2
            band = _BAND * self._spread
            self._aim = float(np.clip(aim, self._target - band, self._target + band))

    def _consider_stopping(self, current: Evaluation, following: Evaluation) -> None:
        step = norm(following.model - current.model)
        settled = step <= _SETTLED_CHANGE * norm(following.model - self._reference)
        late = self.opt.maxIter - self.opt.iter <= _LANDING_PASSES[self._operator.linear]
        sharp = (settled and self._threshold < _LAST_THRESHOLD) or self._passes >= _MOST_PASSES
        if sharp or late or not self._sharpening:
            self._sharpening = False
            landed = abs(following.phi_d - self._target) <= _LANDED_SPREADS * self._spread
            if landed or self._out_of_reach:
                self._conclude(following)

    def _conclude(self, last: Evaluation) -> None:
        if self._on_target(last):
            self._stop("the misfit is on target", converged=True)
            return
        self._stop(
            "no model within the bounds was found to fit the data that well; the errors may be too "
            "small, the bounds too tight, or a regional field or outliers may be left in the data",
            converged=False,
        )

    def _printed_step(self, current: Evaluation) -> Evaluation:
        self._operator.move_to(current)
        if self._printed is None:
            weights, reference = self._regularization.quadratic(current.model)
            cell = min(
                (t.regularization_mesh.vol.min() for t in self._regularization.supports), default=1
            )
            self._printed = PrintedScheme(weights / cell, reference, *self._limits)
            self.invProb.beta = 1.0
        residual = self._operator.residual(current)
        following = self._evaluate(self._printed.step(self._operator, current.model, residual))
        if following.phi_d <= self._target + self._spread:
            self._stop("the misfit is at or below its target", converged=True)
        return following
