"""Occam's inversion: the smoothest model that fits, with beta searched at every step."""

from typing import Any

import numpy as np
from simpeg.data_misfit import L2DataMisfit

from ..._checkpoint import State
from ..._checks import check_hard_values, check_observed, require_finite, require_positive
from ..._errors import InputError
from ..._problem.evaluation import attempt
from ..._problem.residuals import ResidualMisfit
from ..._typing import Array
from .._stepping import Evaluation, StepDirective
from .linearized import LinearizedProblem, LinearSolution
from .stopping import NEAR_TARGET, StoppingRule
from .trust import TrustRegion, search_line


class Occam(StepDirective):
    r"""Find the smoothest model whose misfit is at its target. No other directive is needed.

    It takes over the optimizer's steps and chooses beta; the optimizer gives ``maxIter`` and any
    bounds. It works with any simulation and any regularization with a sparse Hessian, and with
    one ``L2DataMisfit`` or one misfit of :mod:`simpeg_safo.data_misfit`.

    Parameters
    ----------
    chifact : float, optional
        The target, as chi-squared per datum. Under a robust misfit outliers are not counted.

    Notes
    -----
    Each step solves the linearised problem for all beta at once, in a Krylov space, and takes the
    largest beta that reaches the target or cuts the misfit twentyfold. Beta stops falling at the
    knee of the trade-off curve, where twice the roughness buys under a tenth of the misfit,
    unless the target is near. A run that ends there warns and has ``converged = False``.
    """

    _label = "Occam step"

    def __init__(self, *, chifact: float = 1.0, **kwargs: Any) -> None:
        require_positive(chifact, "chifact")
        super().__init__(**kwargs)
        self._target = float(chifact)

    def _begin(self, model: Array) -> Array:
        misfit, *others = self.invProb.dmisfit.objfcts
        if others or not isinstance(misfit, L2DataMisfit | ResidualMisfit):
            raise InputError("Occam needs one L2DataMisfit, LogDataMisfit or HuberDataMisfit.")
        check_observed(misfit.data)
        require_finite(misfit.W.diagonal(), "The data weights")
        self._multiplier = float(self.invProb.dmisfit.multipliers[0])
        if not isinstance(misfit, ResidualMisfit):
            weights, misfit = misfit.W, ResidualMisfit(misfit.data, misfit.simulation)
            misfit.W = weights
        self._misfit = misfit
        self._lower, self._upper = (np.array(bound) for bound in self._bounds(model.size))
        for term in self.invProb.reg.objfcts:
            hard = getattr(term, "hard_cells", None)
            if hard is not None and hard.size == model.size and hard.any():
                check_hard_values(hard, term.reference_model, self._lower, self._upper)
                self._lower[hard] = self._upper[hard] = term.reference_model[hard]
        self._problem = LinearizedProblem(misfit, self.invProb.reg, self._lower, self._upper)
        self._trust, self._rule = TrustRegion(), StoppingRule(misfit, self._target)
        return np.clip(model, self._lower, self._upper)

    def _state(self) -> State:
        state = {"held": self._problem.held, "trail": self._rule.trail, **vars(self._trust)}
        return {name: np.array(value) for name, value in state.items()}

    def _restore(self, state: State) -> None:
        self._problem.held, self._rule.trail = state["held"], [*map(tuple, state["trail"].tolist())]
        self._trust = TrustRegion(*(float(state[name]) for name in vars(self._trust)))

    def _residuals(self, evaluation: Evaluation) -> Array:
        return self._misfit.scaled_residuals(evaluation.dpred)[0]

    def _on_target(self, current: Evaluation) -> bool:
        return self.history[-1] <= NEAR_TARGET * self._target

    def _publish(self, current: Evaluation) -> None:
        super()._publish(current)
        self.history[-1] = float(self._misfit.score(self._residuals(current)))

    def _step(self, current: Evaluation) -> Evaluation:
        trust, reg = self._trust, self.invProb.reg
        solution = self._problem.solve(current, self._target, trust.floor, trust.damping)
        self.invProb.beta = solution.beta * self._multiplier
        following, length, gain_ratio = self._search_line(current, solution)
        # A stock simulation keeps the factors of the model that it saw last.
        following = following or self._evaluate(current.model)
        stuck = length == 0 and trust.fall < 1
        trust.update(solution.beta, length, gain_ratio)
        roughness = float(reg(current.model)), float(reg(following.model))
        if verdict := self._rule.verdict(
            solution, self._residuals(following), roughness, damped=trust.damping > 0, stuck=stuck
        ):
            self._stop(verdict[0], converged=verdict[1])
        return following

    def _search_line(self, current: Evaluation, solution: LinearSolution) -> tuple[Any, ...]:
        def objective(phi_d: float, model: Array) -> float:
            return phi_d + solution.beta * self.invProb.reg(model)

        def trial_at(length: float) -> tuple[Evaluation | None, float]:
            model = current.model + length * (solution.model - current.model)
            trial = attempt(self._evaluate, np.clip(model, self._lower, self._upper))
            return trial, objective(
                trial.phi_d / self._multiplier, trial.model
            ) if trial else np.inf

        start = objective(current.phi_d / self._multiplier, current.model)
        end = objective(self._misfit.penalty(solution.residuals).sum(), solution.model)
        return search_line(trial_at, start, start - end)
