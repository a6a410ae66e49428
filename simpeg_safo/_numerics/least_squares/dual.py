"""Bounded least-norm problems, solved in the space of the data.

The problem is to minimise ``sum((m - reference)**2 / variance)`` within bounds, with
``|A m - d|**2`` on a target. Its dual has one unknown ``b`` a datum and no constraint:
``m(b) = clip(reference + variance * A.T b)``, and ``d - A m = beta b`` with
``beta = sqrt(target) / |b|``. So the bounds hold at every iterate, and beta needs no search.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.linalg import norm

from ..._checkpoint import prefixed, section
from ..._typing import Array
from ..threads import batches, thread_map
from .gram import Inverse
from .quasi_newton import InverseHessian

_STATE = ("b", "beta", "free_pull", "spent", "stale_steps", "gram_variance", "gram_beta")
_MEMORY = 100
_MOST_STEPS = 1000
# Greatest length of the dual's gradient, in root-mean-square residuals; and its range as a share
# of the residual's length, without which more data would be solved ever more finely.
_GRADIENT_TOLERANCE, _GRADIENT_SHARES = 2.0, (0.03, 0.1)


class Operator(Protocol):
    """The matrix A, in the precision `dtype`."""

    dtype: Any

    def forward(self, model: Array) -> Array:
        """``A @ model``."""

    def adjoint(self, data: Array) -> Array:
        """``A.T @ data``."""

    def inverse_cost(self) -> float:
        """What `inverse` costs, in pairs of products; infinite without one."""

    def inverse(self, variance: Array, shift: float) -> Inverse:
        """Multiplication by the inverse of ``A diag(variance) A.T + shift I``, or by a likeness."""


@dataclass(frozen=True)
class Solution:
    """A model, ``d - A m`` and beta. `reached` is false where the target is out of reach."""

    model: Array
    residual: Array
    beta: float
    reached: bool


class DualSolver:
    """Solves a sequence of such problems, each from the last one's solution and curvature.

    The dual is minimised by BFGS with near-exact line searches, which need no product with A.
    Its memory preconditions the next problem. Where A offers its Gram matrix, that is factorised
    whenever the steps since the last factorisation have cost as much as a new one.
    """

    def __init__(self, lower: Array, upper: Array, n_data: int) -> None:
        self._bounds = lower, upper
        self._hessian = InverseHessian(n_data, min(_MEMORY, 2 * n_data))
        self._b = np.zeros(n_data)
        self._free_pull: Array = np.zeros(0)
        self._spent = 0.0
        self._beta = np.inf
        self._precondition: Inverse = np.copy
        self._gram_variance: Array = np.zeros(0)
        self._gram_beta = 0.0
        self._stale_steps = 0

    def set_problem(self, operator: Operator, data: Array, reference: Array) -> None:
        """Give A, d and the reference model. They hold until the next call."""
        self._operator, self._data = operator, data
        self._lower, self._upper, self._reference = (
            _compress(values, operator.dtype) for values in (*self._bounds, reference)
        )
        self._rest = np.clip(reference, *self._bounds).astype(operator.dtype)
        self._rest_residual = data - operator.forward(self._rest) if self._rest.any() else data
        self._u = operator.adjoint(self._b) if self._b.any() else np.zeros_like(self._rest)

    def state(self) -> dict[str, Any]:
        """All that the next solve takes from earlier ones."""
        own = {name: getattr(self, f"_{name}") for name in _STATE} | {"u": self._u.copy()}
        return own | prefixed("hessian", self._hessian.state())

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a `state`, after `set_problem`."""
        for name in _STATE:
            setattr(self, f"_{name}", state[name])
        self._u = state["u"].copy()
        self._hessian.restore(section(state, "hessian"))
        if self._gram_variance.size:
            self._factorise()

    def pull(self) -> Array:
        """The direction in which the data pull the model when it is at the reference."""
        return self._operator.adjoint(self._rest_residual)

    def significance(self, solution: Solution) -> float:
        """The residual's component along the data that the solution's anomaly predicts."""
        anomaly = self._rest_residual - solution.residual
        return float(solution.residual @ anomaly / (norm(anomaly) or 1.0))

    def solve(
        self, variance: Array, target: float, tolerance: float, *, insist: bool = True
    ) -> Solution | None:
        """The least model whose squared misfit is within `tolerance` of `target`.

        Beta falls only tenfold at a time. When that twice buys next to nothing, or the solve
        becomes too hard, the target is out of reach, and the model at the knee of the trade-off
        is returned. Without `insist`, beta falls but a little. None means that no solve settled.
        """
        if self._rest_residual @ self._rest_residual <= target:
            self._b, self._u = np.zeros_like(self._b), np.zeros_like(self._u)
            return Solution(self._rest, self._rest_residual, np.inf, True)
        self._radius = np.sqrt(target)
        if not self._gram_variance.size:
            # The first factorisation costs most, in memory too. Only one hard solve justifies it.
            self._stale_steps = 0
        scale = self._rescale(variance, 10.0 if insist else 1.5)
        if not scale:
            return None
        stages: list[tuple[float, Solution, Array, Array]] = []
        stalls = 0
        while stalls < 2 and (settled := self._descend(tolerance)):
            model, residual = settled
            misfit, beta = float(residual @ residual), self._beta_at(norm(self._b))
            reached = beta > self._least_beta or misfit <= target + tolerance
            solution = Solution(model, residual, beta / scale, reached)
            if reached or not insist:
                return self._keep(solution, scale)
            gain = np.log(stages[-1][0] / misfit) if stages else np.inf
            stalls = stalls + 1 if gain < min(0.2, 0.15 * np.log(misfit / target)) else 0
            stages.append((misfit, solution, self._b, self._u.copy()))
            self._least_beta /= 10
        self._hessian.clear()
        if not stages:
            self._spent = 0.0
            return None
        least = min(stage[0] for stage in stages)
        _, solution, self._b, self._u = next(
            s for s in stages if s[0] <= least + (least - target) / 4
        )
        return self._keep(solution, scale)

    def _keep(self, solution: Solution, scale: float) -> Solution:
        self._beta = solution.beta * scale
        self._free_pull = self._u * self._free(solution.model)
        self._spent = float(self._free_pull @ (self._variance * self._free_pull))
        return solution

    def _rescale(self, variance: Array, fall: float) -> float:
        """Scale the variance so that b and beta keep their size, and return the factor."""
        scale = 1 / variance.max()
        self._variance = (variance * scale).astype(self._operator.dtype)

        def multiply(factor: float) -> float:
            self._variance *= float(factor)
            return scale * factor

        if self._b.any() and self._spent > 0:
            # Cells at a bound have pulls far beyond it, so only free ones tell the scale.
            now = float(self._free_pull @ (self._variance * self._free_pull))
            scale = multiply(self._spent / now if now > 0 else 1.0)
            self._least_beta = self._beta / fall
            return scale
        # A fresh start: make the curvature along the residual one.
        self._b, self._u = np.zeros_like(self._b), np.zeros_like(self._u)
        self._hessian.clear()
        direction = self._rest_residual / norm(self._rest_residual)
        pull = self._operator.adjoint(direction).astype(float)
        curvature = float(pull @ (self._variance * pull))
        self._least_beta = 1e-3
        return multiply(1 / curvature) if curvature > 0 else 0.0

    def _model(self, u: Array) -> Array:
        model = self._variance * u
        model += self._reference
        return np.clip(model, self._lower, self._upper, out=model)

    def _free(self, model: Array) -> Array:
        return (model > self._lower) & (model < self._upper)

    def _beta_at(self, length: Any) -> float:
        return float(max(self._radius / length, self._least_beta))

    def _descend(self, tolerance: float) -> tuple[Array, Array] | None:
        """Minimise the dual. Return the model and its residual, or None on failure."""
        operator = self._operator
        model = self._model(self._u)
        residual = self._data - operator.forward(model)
        gradient, inverse_cost = self._gradient(residual), max(5.0, operator.inverse_cost())
        for _ in range(_MOST_STEPS):
            if self._settled(gradient, residual, tolerance):
                return model, residual
            if inverse_cost <= self._stale_steps:
                self._gram_variance = self._variance * self._free(model)
                self._gram_beta = self._beta_at(norm(self._b))
                self._factorise()
                self._hessian.clear()
                self._stale_steps = 0
            direction = -self._hessian.apply(gradient, self._precondition)
            if not direction @ gradient < 0:
                self._hessian.clear()
                direction = -gradient
            change = operator.adjoint(direction)
            length, model = self._line_search(direction, change, model, -direction @ residual)
            self._b = self._b + length * direction
            change *= length
            self._u += change
            residual = self._data - operator.forward(model)
            last, gradient = gradient, self._gradient(residual)
            self._hessian.update(length * direction, gradient - last, self._precondition)
            self._stale_steps += 1
        return None

    def _gradient(self, residual: Array) -> Array:
        if not self._b.any():
            return residual * (self._radius / norm(residual) - 1)
        return self._beta_at(norm(self._b)) * self._b - residual

    def _settled(self, gradient: Array, residual: Array, tolerance: float) -> bool:
        share = np.clip(_GRADIENT_TOLERANCE / np.sqrt(residual.size), *_GRADIENT_SHARES)
        if not self._b.any() or norm(gradient) > share * norm(residual):
            return False
        aim = (self._beta_at(norm(self._b)) * norm(self._b)) ** 2
        on_floor = aim > self._radius**2 + tolerance
        return bool(abs(residual @ residual - aim) <= (0.02 * aim if on_floor else tolerance))

    def _line_search(self, p: Array, q: Array, start: Array, slope: float) -> tuple[float, Array]:
        """Length of the step along `p`, where ``q = A.T p``, by safeguarded Newton; its model."""
        bb, bp, pp = self._b @ self._b, self._b @ p, p @ p
        first_slope = slope + (
            self._beta_at(norm(self._b)) * bp if bb else self._radius * np.sqrt(pp)
        )
        model = np.empty_like(start)
        t, low, high = 1.0, 0.0, np.inf
        for remaining in range(40, -1, -1):
            derivative, curvature = self._probe(t, q, start, model)
            length = max(np.sqrt(max(bb + 2 * t * bp + t * t * pp, 0.0)), 1e-150)
            beta, along = self._beta_at(length), bp + t * pp
            derivative += slope + beta * along
            if abs(derivative) <= 0.2 * abs(first_slope) or not remaining:
                break
            curvature += beta * (pp - (along / length) ** 2 * (beta > self._least_beta))
            low, high = (t, high) if derivative < 0 else (low, t)
            t = float(t - derivative / max(curvature, self._least_beta * pp))
            if not low < t < high:
                t = (low + high) / 2 if low else high / 8
        return t, model

    def _probe(self, t: float, q: Array, start: Array, model: Array) -> tuple[float, float]:
        """Fill `model` for the step t. Return the cells' part of the dual's slope and curvature."""

        def piece(cells: slice) -> tuple[float, float]:
            lower, upper, reference = (
                v[cells] if v.ndim else v for v in (self._lower, self._upper, self._reference)
            )
            work = t * q[cells]
            work += self._u[cells]
            work *= self._variance[cells]
            work += reference
            free = work.clip(lower, upper, out=model[cells]) == work
            slope = float(q[cells] @ np.subtract(model[cells], start[cells], out=work))
            np.multiply(self._variance[cells], q[cells], out=work)
            work *= free
            return slope, float(q[cells] @ work)

        # In pieces that stay in cache.
        slopes, curvatures = zip(*thread_map(piece, batches(q.size, 65_536)), strict=True)
        return sum(slopes), sum(curvatures)

    def _factorise(self) -> None:
        """Make the inverse of the dual's Hessian the first guess of BFGS."""
        self._precondition = np.copy  # frees the old one first
        self._precondition = self._operator.inverse(self._gram_variance, self._gram_beta)


def _compress(values: Array, dtype: Any) -> Any:
    """One number where all are equal, which spares a pass through memory."""
    return np.dtype(dtype).type(values[0]) if (values == values[0]).all() else values.astype(dtype)
