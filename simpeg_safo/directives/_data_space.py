"""Compact inversion in data space."""

import warnings
from typing import Any

import numpy as np

from .._checkpoint import State, prefixed, section
from .._checks import check_hard_values, require_positive
from .._errors import InputError, InputWarning
from .._numerics.least_squares.dual import DualSolver, Solution
from .._problem.depth_decay import choose_depth_weights
from .._problem.diagonal_weights import DiagonalRegularization, check_diagonal
from .._problem.evaluation import attempt
from .._problem.host import FreeHost, has_room
from .._problem.misfits import Evaluation, check_misfits
from .._problem.reweighting import Reweighting
from .._problem.weighted_jacobian import WeightedJacobian
from .._typing import Array
from ._printed import PrintedScheme
from ._stepping import StepDirective

# All are tuned on the reference cases. Spreads are standard deviations of chi2, sqrt(2 N).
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
_LEAST_PULL = 0.01  # if the bounds allow less of the data's pull than this, their sign is in doubt
_STATE = ("aim", "sharpening", "out_of_reach", "steep", "fallback")


class DataSpaceStep(StepDirective):
    r"""The only directive that a compact inversion needs.

    Each iteration becomes one solve in the space of the data, which keeps exactly to the
    optimizer's bounds and the hard cells, and brings the misfit to its target. Between iterations
    the directive sharpens the weights of `simpeg_safo.regularization.Compactness`. It chooses beta
    itself, so do not combine it with a beta or IRLS directive. Directives that save results are
    allowed. A ``TargetMisfit`` or ``MultiTargetMisfits`` gives its target, but does not stop the
    run.

    It needs ``L2DataMisfit`` on any simulation with ``Jvec`` and ``Jtvec``, linear or not. Of the
    optimizer it uses ``lower``, ``upper`` and ``maxIter``. Each misfit of a sum reaches its own
    target, whatever its multiplier. The model before any sharpening is left in the problem's
    ``l2model``.

    Parameters
    ----------
    chifact : float
        The target misfit over the number of data.
    scheme : {"bounded", "printed"}
        ``"printed"`` is the published scheme, which clips after each solve and so seldom reaches
        its target. It is there for comparison.
    free_host : bool
        For a non-linear simulation, such as resistivity: fit the level of the reference model
        unless a bound lies on it, and take missing bounds from the range of the smooth model.
        Otherwise the reference is taken to be exact.

    Attributes
    ----------
    converged : bool
        Whether each misfit ended within ``chifact * (N +- sqrt(2 N))``, or lay below that
        without being fitted. If not, a `simpeg_safo.ConvergenceWarning` is given.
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

    def __init__(
        self, *, chifact: float = 1.0, scheme: str = "bounded", free_host: bool = True
    ) -> None:
        super().__init__()
        require_positive(chifact, "chifact")
        if scheme not in ("bounded", "printed"):
            raise InputError(f"scheme must be 'bounded' or 'printed', not {scheme!r}.")
        self._chifact, self._scheme, self._free_host = float(chifact), scheme, free_host
        self._host: FreeHost | None = None

    def _check(self) -> None:
        check_misfits(self.invProb.dmisfit)
        check_diagonal(self.invProb.reg)

    def _begin(self, model: Array) -> Array:
        self._reweighting = Reweighting(self.invProb.reg)
        self._regularization = DiagonalRegularization(self.invProb.reg, model)
        lower, upper = self._bounds(model.size)
        hard, values = self._regularization.hard_values(model)
        check_hard_values(hard, values, lower, upper)
        if hard.any():
            lower, upper = np.where(hard, values, lower), np.where(hard, values, upper)
        self._limits = lower, upper
        # Targets, spreads and aims have one value per data set.
        sizes, chifacts = [each.size for each in self._sets], self._chifacts(self._chifact)
        self._target = self._aim = chifacts * sizes
        self._spread = chifacts * np.sqrt(2 * np.array(sizes))
        self._sharpening, self._out_of_reach = True, np.zeros(len(sizes), dtype=bool)
        self._operator = WeightedJacobian(self._sets, model)
        self._solver = DualSolver(lower, upper, sizes)
        self._reference: Any = None
        self._steep, self._fallback = False, np.zeros(0)
        self._printed: PrintedScheme | None = None
        return np.clip(model, lower, upper)

    def _iterate(self, start: Array) -> Array:
        try:
            return super()._iterate(start)
        finally:
            if self._host is not None:
                self._host.release()
            self._host = None

    def _state(self) -> State:
        own = {name: getattr(self, f"_{name}") for name in _STATE}
        return own | self._reweighting.state() | prefixed("solver", self._solver.state())

    def _restore(self, state: State) -> None:
        self._aim, self._out_of_reach = np.atleast_1d(state["aim"], state["out_of_reach"])
        self._sharpening, self._steep = state["sharpening"], state.get("steep", True)
        self._fallback = state.get("fallback", self._fallback)
        self._pose_problem(self._evaluate(state["model"]))
        self._reweighting.restore(state)
        self._solver.restore(section(state, "solver"))

    def _misfits(self, point: Evaluation) -> Array:
        """Each data set's chi-squared."""
        residual = self._operator.residual(point)
        return np.nan_to_num(self._solver.dots(residual, residual), nan=np.inf, posinf=np.inf)

    def _publish(self, current: Evaluation) -> None:
        super()._publish(current)
        self.history[-1] = float(self._misfits(current).sum()) / current.dpred.size
        if not self._reweighting.passes:
            self.invProb.l2model = current.model.copy()

    def _on_target(self, current: Evaluation) -> bool:
        return bool((abs(self._misfits(current) - self._target) <= self._spread).all())

    def _step(self, current: Evaluation) -> Evaluation:
        if self._scheme == "printed":
            return self._printed_step(current)
        before = self._misfits(current)
        near = (before <= _REWEIGHT_BELOW * self._aim + self._spread).all()
        reweight = self._reference is not None and self._sharpening and near
        if self._host is not None and self._sharpening:
            self._host.update(current.model)
            if reweight and not self._reweighting.passes:
                self._limits = self._solver.bounds = self._host.closed_bounds(current.model)
        if reweight:
            self._reweighting.update(current.model)
        weights = self._pose_problem(current)
        # A linearisation holds only so far.
        aim = self._aim if self._operator.linear else np.maximum(self._aim, _AMBITION * before)
        rough = _ROUGH_SHARE * aim + _ROUGH_SPREADS * self._spread
        tolerance = rough if self._sharpening else _LANDING_SPREADS * self._spread
        tolerance = tolerance * np.maximum(1.0, np.sqrt(aim / self._target))
        solution = self._solver.solve(1 / weights, aim, tolerance, insist=~self._out_of_reach)
        if solution is None:
            self._conclude(current)
            return current
        if np.isinf(solution.beta).all():
            last = self._evaluate(self._within_bounds(solution))
            if (self._misfits(last) <= self._target + self._spread).all():
                self._stop("the reference model already fits the data", converged=True)
            elif (aim == self._aim).all():
                self._conclude(last)
            return last
        self.invProb.beta = float(solution.beta[0]) * self._sets[0].multiplier
        following = self._accept(current, solution)
        after = self._misfits(following)
        if self._operator.linear:
            stuck = ~solution.reached & (aim == self._aim)
        else:
            stuck = (after > np.maximum(_STUCK * before, aim + tolerance)) & (not reweight)
        self._choose_aim(after, solution, stuck)
        if self._on_target(following):
            self._fallback = following.model if self._reweighting.is_cool else self._fallback
        elif self._fallback.size and (stuck.any() or self.opt.iter + 1 == self.opt.maxIter):
            # The last sharpening has cost the fit, so an earlier model is the result.
            following = self._evaluate(self._fallback)
            self._conclude(following)
            return following
        self._consider_stopping(current, following, solution)
        return following

    def _pose_problem(self, current: Evaluation) -> Array:
        """Hand the solver what has changed, and return the regularization's weights."""
        first = self._reference is None
        if first or not self._operator.linear:
            self._data = self._operator.move_to(current)
        if first:
            choose_depth_weights(
                self.invProb.reg,
                self._sets,
                self._operator.adjoint,
                current.model,
                steep=self._steep,
            )
        weights, reference = self._regularization.quadratic(current.model)
        if not self._operator.linear or reference is not self._reference:
            self._solver.set_problem(self._operator, self._data, reference)
        if first:
            self._check_sign(weights, reference, current)
        self._reference = reference
        return weights

    def _check_sign(self, weights: Array, reference: Array, current: Evaluation) -> None:
        lower, upper = self._limits
        far = self._misfits(current) > 2 * self._target
        for number, pull in enumerate(self._solver.pulls()):
            power = pull * pull / weights * (lower < upper)
            room = np.where(pull > 0, upper - reference, reference - lower)
            allowed = has_room(room, lower, upper)
            if far[number] and power[allowed].sum() < _LEAST_PULL * power.sum():
                warnings.warn(
                    f"The data{self._which([number])} pull nearly every cell against its bound. "
                    "Check the sign of the bounds and of the data: SimPEG's z and gz are positive "
                    "up.",
                    InputWarning,
                    stacklevel=2,
                )

    def _which(self, numbers: Any) -> str:
        """Words that name some data sets, if there are several."""
        named = " and ".join(str(number + 1) for number in numbers)
        return f" of set {named}" if len(self._sets) > 1 and named else ""

    def _within_bounds(self, solution: Solution) -> Array:
        """The model in double precision, with the bounds that single precision rounded."""
        model = solution.model.astype(float)
        if self._operator.dtype == np.float32:
            for bound in self._limits:
                np.copyto(model, bound, where=solution.model == bound.astype(np.float32))
        return model

    def _accept(self, current: Evaluation, solution: Solution) -> Evaluation:
        """The solution, or as much of the way to it as lowers the objective."""
        model = self._within_bounds(solution)
        if self._operator.linear:
            return self._evaluate(model)
        trial = attempt(self._evaluate, model)
        if self.opt.iter == 0:
            self._test_linearity(current, solution, trial)
        if trial is not None and self._operator.linear:
            return trial

        def objective(point: Evaluation) -> float:
            return self._misfits(point) @ (1 / solution.beta) + self.invProb.reg(point.model)

        start = objective(current)
        for _ in range(_MOST_HALVINGS):
            if trial is not None:
                close = abs(self._misfits(trial) - self._aim) < _CLOSE_SPREADS * self._spread
                if close.all() or objective(trial) < start:
                    return trial
            model = (current.model + model) / 2
            trial = attempt(self._evaluate, model)
        return self._evaluate(current.model)

    def _test_linearity(self, start: Evaluation, step: Solution, end: Evaluation | None) -> None:
        """Find from the first step which data sets are not linear in the model."""
        curved = np.ones(len(self._sets), dtype=bool)
        if end is not None:
            moved, error = (self._operator.residual(at) - step.residual for at in (start, end))
            dots = self._solver.dots
            curved = dots(error, error) > _LINEAR_ERROR**2 * dots(moved, moved)
        self._operator.linear = not curved.any()
        if curved.any() and self._free_host:
            terms, rows = (
                self._regularization.supports,
                np.repeat(curved, [s.size for s in self._sets]),
            )
            self._host = FreeHost(terms, start.model, self._limits, self._operator, rows)

    def _choose_aim(self, misfits: Array, solution: Solution, stuck: Array) -> None:
        off_target = abs(misfits - self._target) > self._spread
        self._out_of_reach = np.where(stuck, off_target, self._out_of_reach)
        near = misfits < _STEER_BELOW * self._target + self._spread
        steer = near & ~stuck & ~self._out_of_reach & self._sharpening
        # The noise has its own chi2. Above it bodies shrink; below it false ones appear.
        aim = self._aim - (self._solver.significance(solution) ** 2 - _SIGNIFICANCE**2) / 2
        aim = np.clip(aim, self._target - _BAND * self._spread, self._target + _BAND * self._spread)
        self._aim = np.select([stuck, steer], [misfits, aim], self._aim)

    def _consider_stopping(
        self, current: Evaluation, following: Evaluation, solution: Solution
    ) -> None:
        late = self.opt.maxIter - self.opt.iter <= _LANDING_PASSES[self._operator.linear]
        if (
            late
            or not self._sharpening
            or self._reweighting.is_sharp(current.model, following.model)
        ):
            self._sharpening = False
            excess = (self._misfits(following) - self._target) / self._spread
            # No pull on the model can raise a misfit that lies below its target without one.
            idle = solution.idle & (excess < 0)
            if ((abs(excess) <= _LANDED_SPREADS) | self._out_of_reach | idle).all():
                self._conclude(following, idle)

    def _conclude(self, last: Evaluation, idle: Any = False) -> None:
        off_target = abs(self._misfits(last) - self._target) > self._spread
        missed = np.flatnonzero(off_target & np.logical_not(idle))
        if self._host is not None and (doubt := self._host.doubt(last.model)):
            self._stop(doubt, converged=False)
        elif missed.size:
            self._stop(
                f"no model within the bounds was found to fit the data{self._which(missed)} that "
                "well; the errors may be too small, the bounds too tight, or a regional field or "
                "outliers may be left in the data",
                converged=False,
            )
        elif off_target.any():
            which = self._which(np.flatnonzero(off_target))
            reason = (
                f"the misfit{which} is below its target without any fitting, and any other misfit "
                "is on target"
            )
            self._stop(reason, converged=True)
        else:
            self._stop("the misfit is on target", converged=True)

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
        if (self._misfits(following) <= self._target + self._spread).all():
            self._stop("the misfit is at or below its target", converged=True)
        return following
