"""Occam's inversion: the smoothest model that fits, with beta searched at every step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from simpeg.data_misfit import L2DataMisfit

from .._checkpoint import State
from .._checks import check_hard_values, check_observed, require_finite, require_positive
from .._errors import InputError
from .._numerics.least_squares.tikhonov import TikhonovFamily
from .._problem.residuals import ResidualMisfit
from .._typing import Array
from ._stepping import Evaluation, StepDirective

# A step aims no lower than this share of the present misfit.
_AMBITION = 0.05
# Noise is being fitted once the misfit falls more slowly than this power of the roughness.
_KNEE = 0.15
_FEWEST_FEATURES = 6
_TOLERANCE = 0.02
_FASTEST_FALL = 30.0
_REWEIGHTED_PASSES = 3
_MOST_PASSES = 12
_STATE = ("held", "trail", "floor", "fall", "damping")
_MOST_DIMENSIONS = 800


@dataclass(frozen=True)
class _Proposal:
    """The solution of one linearised problem, and what set its beta."""

    model: Array
    beta: float
    residuals: Array
    limit: str
    reweighted: bool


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
        self._held = self._lower == self._upper
        self._floor, self._fall, self._damping = 0.0, _FASTEST_FALL, 0.0
        self._trail: list[tuple[float, float]] = []
        return np.clip(model, self._lower, self._upper)

    def _state(self) -> State:
        return {name: np.array(getattr(self, f"_{name}")) for name in _STATE}

    def _restore(self, state: State) -> None:
        self._held, self._trail = state["held"], [*map(tuple, state["trail"].tolist())]
        self._floor, self._fall, self._damping = (float(state[name]) for name in _STATE[2:])

    def _score(self, evaluation: Evaluation) -> float:
        return float(self._misfit.score(self._misfit.scaled_residuals(evaluation.dpred)[0]))

    def _on_target(self, current: Evaluation) -> bool:
        return self._score(current) <= 1.05 * self._target

    def _publish(self, current: Evaluation) -> None:
        super()._publish(current)
        self.history[-1] = self._score(current)

    def _step(self, current: Evaluation) -> Evaluation:
        proposal = self._propose(current)
        self.invProb.beta = proposal.beta * self._multiplier
        following, length, quality = self._search_line(current, proposal)
        # Beta may fall only as fast as the linearisation has earned.
        stuck = length == 0 and self._fall < 1
        if length < 1 or quality < 0.4:
            self._fall = 1.5 if length else 0.1
            self._damping = max(0.01, self._damping * 2) / max(length, 0.2)
        elif quality > 0.7:
            self._fall = min(_FASTEST_FALL, max(4.0, self._fall**2))
            self._damping /= 3
        else:
            self._fall = max(3.0, self._fall**0.5)
        self._floor = proposal.beta / self._fall
        self._judge(current, following, proposal, stuck)
        return following

    def _judge(self, old: Evaluation, new: Evaluation, proposal: _Proposal, stalled: bool) -> None:
        """Stop at the target, or where more steps would gain nothing."""
        reg = self.invProb.reg
        score, roughness = self._score(new), float(reg(new.model))
        # Damped or reweighted steps creep, so a small change says less about them.
        creeping = proposal.reweighted or self._damping > 0
        settled = abs(roughness - reg(old.model)) <= (0.03 if creeping else 0.1) * roughness
        spread = float(self._misfit.mean_square(self._misfit.scaled_residuals(new.dpred)[0]))
        self._trail.append((spread, roughness))
        if proposal.limit == "knee" and len(self._trail) > 1:
            stalled |= spread > 0.98 * self._trail[-2][0]
        if len(self._trail) > 3 and score > (1 + _TOLERANCE) * self._target:
            earlier, smoother = self._trail[-4]
            growth = math.log(max(roughness, 1e-300) / max(smoother, 1e-300))
            stalled |= math.log(earlier / spread) < max(0.03, self._knee(spread) * growth)
        goal = self._target
        if proposal.limit == "target":
            goal = min(goal, float(self._misfit.score(proposal.residuals)))
        on_goal = (1 - _TOLERANCE) * goal <= score <= (1 + _TOLERANCE) * self._target
        if proposal.limit == "smoothest" and score <= self._target:
            self._stop("the smoothest model already fits the data", converged=True)
        elif (settled and on_goal) or (stalled and self._on_target(new)):
            self._stop("reached the target misfit", converged=True)
        elif stalled:
            self._stop(
                "a rougher model would fit little better; the errors may be too small, or some "
                "data bad",
                converged=False,
            )

    def _knee(self, spread: Any, most: Any = _KNEE) -> Any:
        """The slope of the trade-off curve below which more roughness is not worth its gain."""
        return np.clip(np.log(np.maximum(spread / self._target, 1.0)) / math.log(30), 0, most)

    def _search_line(
        self, current: Evaluation, proposal: _Proposal
    ) -> tuple[Evaluation, float, float]:
        """The next model, the length of its step, and the share of the promised gain it got."""
        reg, beta = self.invProb.reg, proposal.beta
        direction = proposal.model - current.model
        start = current.phi_d / self._multiplier + beta * reg(current.model)
        promised = start - self._misfit.penalty(proposal.residuals).sum()
        promised -= beta * reg(proposal.model)
        length = 1.0
        for _ in range(6):
            model = np.clip(current.model + length * direction, self._lower, self._upper)
            gain = -np.inf
            trial = self._try(model)
            if trial is not None:
                gain = start - trial.phi_d / self._multiplier - beta * reg(model)
                # A gain too small to measure says nothing about the linearisation.
                if max(abs(promised), abs(gain)) < 2e-3 * start:
                    return trial, length, 1.0
                if gain > 0.1 * length * max(promised, 0.0):
                    return trial, length, gain / max(promised, gain)
            del trial
            slope = 2 * max(promised, 0.0) * length
            length *= float(np.clip(slope / (2 * (slope - gain) or 1.0), 0.2, 0.6))
        # A stock simulation keeps the factors of the model that it saw last.
        return self._evaluate(current.model), 0.0, 0.0

    def _try(self, model: Array) -> Evaluation | None:
        """Evaluate a model that may be too wild to simulate."""
        try:
            with np.errstate(all="ignore"):
                trial = self._evaluate(model)
        except (InputError, np.linalg.LinAlgError):
            return None
        return trial if np.isfinite(trial.phi_d) else None

    def _products(self, current: Evaluation) -> tuple[Any, Any]:
        """Products with the Jacobian and its transpose, by the matrix itself if there is one."""
        simulation, m, f = self._misfit.simulation, current.model, current.fields[0]
        try:
            J = simulation.getJ(m, f=f)
        except (AttributeError, NotImplementedError):
            J = None
        if not isinstance(J, np.ndarray):
            return lambda v: simulation.Jvec(m, v, f=f), lambda u: simulation.Jtvec(m, u, f=f)
        return lambda v: J @ v.astype(J.dtype), lambda u: u.astype(J.dtype) @ J

    def _propose(self, current: Evaluation) -> _Proposal:
        """Solve the linearised problem, in passes that settle the bounds and robust weights."""
        forward, adjoint = self._products(current)
        residuals, slopes = self._misfit.scaled_residuals(current.dpred)
        aim = _AMBITION * float(self._misfit.mean_square(residuals))
        lower, upper, reg = self._lower, self._upper, self.invProb.reg
        model = anchor = current.model
        hessian, weights = (
            sp.csr_matrix(reg.deriv2(model)) / 2,
            self._misfit.robust_weights(residuals),
        )
        for count in range(1, _MOST_PASSES + 1):
            free = ~self._held
            damping = self._damping * hessian.diagonal()
            solve = _factorize((hessian + sp.diags(damping))[free][:, free])
            gradient = reg.deriv(anchor) / 2

            # The smoothest model that leaves the held cells where they are.
            centre = model.copy()
            pull = gradient + hessian @ (model - anchor) + damping * (model - current.model)
            centre[free] -= solve(pull[free])
            shift = centre - anchor
            least = max(reg(anchor) + shift @ (2 * gradient + hessian @ shift), 0.0)
            root = np.sqrt(weights)
            offset = residuals + slopes * forward(centre - current.model)
            family = _family((forward, adjoint), root * slopes, free, solve, -root * offset)
            beta, limit, step, expected = self._solve(family, root, least, aim)
            centre[free] += step
            model = np.clip(centre, lower, upper)

            pull = gradient + hessian @ (centre - anchor) + damping * (centre - current.model)
            force = adjoint(slopes * weights * expected) + beta * pull
            held = (model == lower) & (free | (force >= 0))
            held |= (model == upper) & (free | (force <= 0))
            unsettled = np.sum(held != self._held) > 0.01 * len(held)
            self._held = held | (lower == upper)
            if (model != centre).any():
                damage = slopes * forward(model - centre)
                unsettled |= np.linalg.norm(damage) > 0.05 * np.linalg.norm(expected)
                expected = expected + damage
            if count < _REWEIGHTED_PASSES:
                old_hessian, old_weights, anchor = hessian, weights, model
                hessian = sp.csr_matrix(reg.deriv2(model)) / 2
                weights = self._misfit.robust_weights(expected)
                reweighted = (hessian != old_hessian).nnz > 0 or (weights != old_weights).any()
                unsettled |= reweighted
            if not unsettled:
                break
        return _Proposal(model, beta, expected, limit, reweighted)

    def _solve(
        self, family: TikhonovFamily, root: Array, least: float, aim: float
    ) -> tuple[float, str, Array, Array]:
        """Grow the Krylov space until the chosen beta is well solved."""
        root = np.maximum(root, 1e-150)
        while True:
            family.grow(max(12, family.dimension // 3))
            beta, limit = self._choose_beta(family, root, least, aim)
            step, error = family.solution(beta)
            # Whether a knee is real shows only in a space that reaches well beyond it.
            hasty = limit == "knee" and family.dimension < min(len(root) / 8, 300)
            if (
                (error < 0.05 and not hasty)
                or family.exhausted
                or family.dimension >= _MOST_DIMENSIONS
            ):
                residuals = family.residuals(family.coefficients(np.array([beta])))[0] / root
                return beta, limit, step, residuals

    def _choose_beta(
        self, family: TikhonovFamily, root: Array, least: float, aim: float
    ) -> tuple[float, str]:
        """Walk down the trade-off curve to the first reason to stop."""
        top = max(family.eigenvalues.max(initial=0.0), self._floor) or 1.0
        bottom = max(self._floor, 1e-14 * top)
        betas = np.geomspace(10 * top, bottom, 2 + int(2 * math.log10(10 * top / bottom)))
        steepest, limit = 0.0, ""
        # A flat stretch is no knee if a few more features, too few to fit noise, halve the misfit.
        far = top * np.logspace(1, -14, 31)
        far = far[family.resolved(far) <= max(len(root) / 8, 1)][-1:]
        within_reach = self._misfit.mean_square(family.residuals(family.coefficients(far)) / root)
        plateau = 2 * within_reach.min(initial=np.inf)
        for _ in range(3):
            coefficients = family.coefficients(betas)
            residuals = family.residuals(coefficients) / root
            spread = self._misfit.mean_square(residuals)
            slope = betas * (least + np.sum(coefficients**2, axis=1))
            slope /= np.maximum(residuals**2 @ root**2, 1e-300)
            # The curve is also flat at its smooth end, once the model's level has been fitted.
            resolved = family.resolved(betas)
            detailed = resolved >= _FEWEST_FEATURES
            peak = np.maximum.accumulate(np.maximum(slope * detailed, steepest))
            score = self._misfit.score(residuals) / self._target
            # Large residuals count as outliers only once they resist being fitted.
            cheap = ((slope > _KNEE) | ~detailed) & (score > 0.6)
            pending = cheap & (self._misfit.score_with_outliers(residuals) > self._target)
            # Noise alone gives about this slope, which is steep where the data are few.
            of_noise = np.clip(resolved / np.maximum(len(root) - resolved, 1), _KNEE, 0.5)
            knee = np.maximum(peak, of_noise * detailed) / 2
            knee = np.minimum(knee, self._knee(spread, of_noise))
            reasons = {
                "target": (score <= 1) & ~pending,
                "ambition": (spread <= aim) & (aim > self._target),
                "knee": (slope < knee) & (spread < plateau),
            }
            stops = np.any(list(reasons.values()), axis=0)
            if not stops.any():
                return float(betas[-1]), limit or "floor"
            first = int(np.argmax(stops))
            if first == 0:
                return float(betas[0]), limit or ("smoothest" if reasons["target"][0] else "knee")
            limit = next(name for name, reached in reasons.items() if reached[first])
            steepest = peak[first - 1]
            betas = np.geomspace(betas[first - 1], betas[first], 10)
        return float(betas[5]), limit


def _factorize(hessian: sp.csr_matrix) -> Any:
    """The product with the inverse of a Hessian that may be only semidefinite."""
    diagonal = hessian.diagonal()
    if not diagonal.size:
        return np.copy
    if diagonal.max() <= 0:
        raise InputError("Occam needs a regularization, but this one is zero.")
    lifted = hessian + sp.diags(1e-9 * np.where(diagonal > 0, diagonal, diagonal.mean()))
    options = {"SymmetricMode": True}
    return splu(lifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve


def _family(products: Any, rows: Array, free: Any, solve: Any, b: Array) -> TikhonovFamily:
    """The problem in the free cells, with the rows of the Jacobian scaled."""

    def forward(x: Array) -> Array:
        whole = np.zeros(len(free))
        whole[free] = x
        return rows * products[0](whole)

    def adjoint(u: Array) -> Array:
        return np.asarray(products[1](rows * u), dtype=float)[free]

    return TikhonovFamily(forward, adjoint, solve, b, int(free.sum()))
