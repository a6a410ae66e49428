"""Occam's inversion: the smoothest model that fits, with beta searched at every step."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._checkpoint import State
from ..._checks import check_hard_values, require_positive
from ..._errors import InputError, InputWarning
from ..._problem.depth_decay import choose_depth_weights
from ..._problem.diagonal_weights import parameters
from ..._problem.evaluation import attempt
from ..._problem.misfits import Evaluation, flatten
from ..._typing import Array
from .._stepping import StepDirective
from .linearized import LinearizedProblem, LinearSolution
from .sharpening import Sharpening
from .stacked import StackedMisfit, check_kinds
from .stopping import StoppingRule
from .trust import TrustRegion, search_line


class Occam(StepDirective):
    r"""Find the smoothest model whose misfit is at its target. No other directive is needed.

    It takes over the optimizer's steps and chooses beta; the optimizer gives ``maxIter``,
    ``maxStep`` and any bounds. It works with any simulation, any regularization with a sparse
    Hessian, and any sum of ``L2DataMisfit`` and the misfits of :mod:`simpeg_safo.data_misfit`.

    Each of several data sets ends within its own ``chifact * (N +- sqrt(2 N))``, on one property
    or on several. Their multipliers play no part.

    Under ``Sparse`` norms below 2, or :class:`~simpeg_safo.regularization.Compactness`, the smooth
    model is kept as the problem's ``l2model``, and then sharpened at the same misfit. That takes
    up to 20 more iterations.

    Parameters
    ----------
    chifact : float, optional
        The target, as chi-squared per datum. Under a robust misfit outliers are not counted.

    Attributes
    ----------
    converged : bool
        Whether each data set reached its target, or lay below it without being fitted. If not, a
        `simpeg_safo.ConvergenceWarning` is given.
    stop_reason : str
        Why the run ended.
    history : list of float
        Misfit per datum, without multipliers, of the starting model and after each iteration.

    Notes
    -----
    Each step solves the linearised problem for all beta at once, in a Krylov space, and takes the
    largest beta that reaches the target or reduces the misfit twentyfold. Beta stops falling at the
    knee of the trade-off curve, where doubling the roughness reduces the misfit by less than 10 %,
    unless the target is near. A run that ends there warns and has ``converged = False``. One
    that reaches its target warns too, if generalised cross-validation shows that it fitted noise.

    The Jacobian is the matrix of ``getJ`` if that agrees with ``Jvec``. A matrix-free simulation is
    used through its products alone, and so is one with ``storeJ=False`` whose matrix is over 1 GB.
    """

    _label = "Occam step"

    def __init__(self, *, chifact: float = 1.0, **kwargs: Any) -> None:
        require_positive(chifact, "chifact")
        super().__init__(**kwargs)
        self._chifact, self._cross_validates, self._has_knee = float(chifact), True, True

    def supervise(self, **settings: Any) -> None:
        """As for any step directive. The supervisor then judges the data's errors itself.

        :meta private:
        """
        super().supervise(**settings)
        self._cross_validates = False

    def trust_target(self) -> None:
        """The target is known to be within reach, so no knee ends the fall of beta.

        :meta private:
        """
        self._has_knee = False

    def _check(self) -> None:
        check_kinds(self._sets)

    def _begin(self, model: Array) -> Array:
        reg = self.invProb.reg
        self._sharpening = Sharpening(reg)
        self._lower, self._upper = _hold_hard_cells(reg, model, *self._bounds(model.size))
        model = np.clip(model, self._lower, self._upper)
        _check_regularization(reg, model)
        self._aim_at(StackedMisfit(self._sets, self._chifacts(self._chifact)))
        self._has_depth_weights = False
        self._missed: str | None = None
        self._better_misfit: float | None = None
        return model

    def _aim_at(self, misfit: StackedMisfit) -> None:
        self._misfit, self._trust, self._rule = misfit, TrustRegion(), StoppingRule(misfit)
        self._problem = LinearizedProblem(
            misfit, self.invProb.reg, self._lower, self._upper, has_knee=self._has_knee
        )

    def _state(self) -> State:
        # This is the whole state for one data set and fixed weights, as in the `invert` functions.
        state = {"held": self._problem.held, "trail": self._rule.trail, **vars(self._trust)}
        return {name: np.array(value) for name, value in state.items()}

    def _restore(self, state: State) -> None:
        self._problem.held, self._rule.trail = state["held"], [*map(tuple, state["trail"].tolist())]
        self._trust = TrustRegion(*(float(state[name]) for name in vars(self._trust)))

    def _residuals(self, evaluation: Evaluation) -> Array:
        return self._misfit.scaled_residuals(evaluation.dpred)[0]

    def _on_target(self, current: Evaluation) -> bool:
        near = self._rule.is_near(self._residuals(current), self._problem.unaided)
        return self._sharpening.qualify("", near and not self._missed)[1]

    def _publish(self, current: Evaluation) -> None:
        super()._publish(current)
        self.history[-1] = self._misfit.per_datum(self._residuals(current))

    def _report(self) -> None:
        super()._report()
        if self.converged and self._better_misfit:
            self.stop_reason += "; noise seems to be fitted"
            warnings.warn(
                "Occam reached its target by fitting noise, so the errors seem too small. "
                "Cross-validation prefers the smoother model at a misfit of "
                f"{self._better_misfit:.2g} per datum: increase the errors (--error), or chifact.",
                InputWarning,
                stacklevel=2,
            )

    def _step(self, current: Evaluation) -> Evaluation:
        trust, reg, target = self._trust, self.invProb.reg, self._misfit.target
        J = self._misfit.jacobian(current)
        if not self._has_depth_weights:
            choose_depth_weights(reg, self._sets, J.adjoint, current.model)
            self._has_depth_weights = True
        misfit_ratio = float(self._misfit.score(self._residuals(current))) / target
        trust.floor /= self._sharpening.reweight(current.model, misfit_ratio)
        validate = self._cross_validates and not self._sharpening.has_begun
        solution = self._problem.solve(current, J, trust.floor, trust.damping, validate=validate)
        if validate:
            self._better_misfit = solution.better_misfit
        del J  # The next Jacobian needs its memory.
        self.invProb.beta = solution.beta * self._sets[0].multiplier / self._misfit.weights[0]
        following, length, gain_ratio = self._search_line(current, solution)
        # A stock simulation keeps the factors of the model that it saw last.
        following = following or self._evaluate(current.model)
        stuck = length == 0 and trust.fall < 1
        trust.update(solution.beta, length, gain_ratio)
        self._judge(current, following, solution, stuck)
        return following

    def _search_line(self, current: Evaluation, solution: LinearSolution) -> tuple[Any, ...]:
        def objective(residuals: Array, model: Array) -> float:
            return self._misfit.total(residuals) + solution.beta * self.invProb.reg(model)

        def trial_at(length: float) -> tuple[Evaluation | None, float]:
            model = np.clip(current.model + length * share * step, self._lower, self._upper)
            trial = attempt(self._evaluate, model)
            return trial, objective(self._residuals(trial), model) if trial else np.inf

        step = solution.model - current.model
        share = 1 / max(1.0, abs(step).max() / self.opt.maxStep)
        start = objective(self._residuals(current), current.model)
        gain = start - objective(solution.residuals, solution.model)
        # Derived: a parabola gives this much of its gain over a share of the way to its minimum.
        return search_line(trial_at, start, share * (2 - share) * gain)

    def _is_confined(self, model: Array) -> bool:
        """Whether most of the parameters that may change lie on a bound."""
        movable = self._lower < self._upper
        on_bound = movable & ((model == self._lower) | (model == self._upper))
        return bool(2 * on_bound.sum() > movable.sum())

    def _judge(
        self, old: Evaluation, new: Evaluation, solution: LinearSolution, stuck: bool
    ) -> None:
        """Stop, or go on to the next stage."""
        reg, sharpening, residuals = self.invProb.reg, self._sharpening, self._residuals(new)
        if sharpening.stage == "sharpening":
            sharpening.advance(old.model, new.model, self.opt.maxIter - self.opt.iter - 1)
            return
        unaided = self._problem.unaided
        roughness = float(reg(old.model)), float(reg(new.model))
        verdict = self._rule.verdict(
            solution, residuals, roughness, unaided, damped=self._trust.damping > 0, stuck=stuck
        )
        if verdict and not verdict[1] and self._is_confined(new.model):
            verdict = f"{verdict[0]}, or the bounds too tight or of the wrong sign", False
        if sharpening.stage == "landing":
            if verdict:
                reason, converged = (self._missed, False) if self._missed else verdict
                reason, converged = sharpening.qualify(reason, converged)
                self._stop(reason, converged=converged)
            return
        if not verdict and not self._rule.is_near(residuals, unaided):
            return
        self.invProb.l2model = new.model.copy()
        if verdict and solution.limit == "smoothest" and verdict[1]:
            self._stop(verdict[0], converged=True)
            return
        sharpening.stage, self._rule = "sharpening", StoppingRule(self._misfit)
        if verdict and not verdict[1]:
            self._missed = verdict[0]
            self._aim_at(self._misfit.relaxed(residuals))


def _check_regularization(reg: Any, model: Array) -> None:
    if reg.nP not in ("*", model.size):
        raise InputError(
            f"The starting model has {model.size} values, but the regularization expects {reg.nP}."
        )
    with np.errstate(all="ignore"):
        hessian = reg.deriv2(model)
    if not sp.issparse(hessian) and not isinstance(hessian, np.ndarray):
        raise InputError(
            "Occam needs a regularization whose deriv2 gives a matrix, but this one is zero or "
            "gives only products. Use Roughness or WeightedLeastSquares; or, to do without one, "
            "LevenbergMarquardt."
        )
    if not np.isfinite(hessian.diagonal()).all():
        raise InputError("The regularization is not finite. Check its weights and its mapping.")


def _hold_hard_cells(reg: Any, model: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bounds, closed on the reference model in the hard cells of every term."""
    for _, term in flatten(reg):
        if not np.any(getattr(term, "hard_cells", False)):
            continue
        try:
            held = np.arange(model.size)[parameters(term, model)[0]]
        except InputError:  # Its mapping mixes parameters, so only its large weights can act.
            continue
        hard = np.isin(
            np.arange(model.size), held.reshape(-1, term.hard_cells.size)[:, term.hard_cells]
        )
        values = model if term.reference_model is None else term.reference_model
        check_hard_values(hard, values, lower, upper)
        lower, upper = np.where(hard, values, lower), np.where(hard, values, upper)
    return lower, upper
