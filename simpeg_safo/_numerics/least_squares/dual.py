"""Bounded least-norm problems, solved in the space of the data.

The problem is to minimise ``sum((m - reference)**2 / variance)`` within bounds, with
``|A m - d|**2`` on a target. Its dual has one unknown ``b`` a datum and no constraint:
``m(b) = clip(reference + variance * A.T b)``, and ``d - A m = beta b`` with
``beta = sqrt(target) / |b|``. So the bounds hold at every iterate, and beta needs no search.
Several data sets each have their own target, their own part of ``b``, and so their own beta.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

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
# Beta over the curvature along a data set's residual: its first floor, and its ceiling. A set that
# the others fit anyway would have an infinite beta, and give the dual a kink.
_FIRST_FLOOR, _CEILING = 1e-3, 100.0
_FALL, _SLOW_FALL = 10.0, 1.5  # of beta's floor at a time, and once a target is out of reach


class Operator(Protocol):
    """The matrix A, in the precision `dtype`."""

    dtype: Any

    def forward(self, model: Array) -> Array:
        """``A @ model``."""

    def adjoint(self, data: Array) -> Array:
        """``A.T @ data``."""

    def inverse_cost(self) -> float:
        """What `inverse` costs, in pairs of products; infinite without one."""

    def inverse(self, variance: Array, shift: Any) -> Inverse:
        """The product with the inverse of ``A diag(variance) A.T + diag(shift)``, or nearly."""


@dataclass(frozen=True)
class Solution:
    """A model and ``d - A m``, and three values for each data set.

    `reached` is false where the target is out of reach, and `idle` true where it is met unaided.
    """

    model: Array
    residual: Array
    beta: Array
    reached: Array
    idle: Array


class DualSolver:
    """Solves a sequence of such problems, each from the last one's solution and curvature.

    The dual is minimised by BFGS with near-exact line searches, which need no product with A.
    Its memory preconditions the next problem. Where A offers its Gram matrix, that is factorised
    whenever the steps since the last factorisation have cost as much as a new one.

    `sizes` are the numbers of data in each set. Targets and betas have one value a set.
    The `bounds` may be replaced before a `set_problem`.
    """

    def __init__(self, lower: Array, upper: Array, sizes: Sequence[int] | int) -> None:
        self.bounds, self._sizes = (lower, upper), np.atleast_1d(sizes)
        self._starts, n_data = np.cumsum(self._sizes) - self._sizes, int(self._sizes.sum())
        self._hessian = InverseHessian(n_data, min(_MEMORY, 2 * n_data))
        self._b = np.zeros(n_data)
        self._free_pull: Array = np.zeros(0)
        self._spent = 0.0
        self._beta = self._most_beta = np.full(self._sizes.size, np.inf)
        self._least_beta: Array = np.zeros(self._sizes.size)
        self._gram_inverse: Inverse | None = None
        self._gram_variance: Array = np.zeros(0)
        self._gram_beta = np.zeros(self._sizes.size)
        self._stale_steps = 0

    def set_problem(self, operator: Operator, data: Array, reference: Array) -> None:
        """Give A, d and the reference model. They hold until the next call."""
        self._operator, self._data = operator, data
        self._lower, self._upper, self._reference = (
            _compress(values, operator.dtype) for values in (*self.bounds, reference)
        )
        self._rest = np.clip(reference, *self.bounds).astype(operator.dtype)
        self._rest_residual = data - operator.forward(self._rest) if self._rest.any() else data
        self._u = operator.adjoint(self._b) if self._b.any() else np.zeros_like(self._rest)

    def state(self) -> dict[str, Any]:
        """All that the next solve takes from earlier ones."""
        own = {name: getattr(self, f"_{name}") for name in _STATE}
        own |= {"u": self._u.copy(), "most_beta": self._most_beta}
        return own | prefixed("hessian", self._hessian.state())

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a `state`, after `set_problem`."""
        for name in _STATE:
            setattr(self, f"_{name}", state[name])
        self._beta, self._gram_beta = np.atleast_1d(self._beta, self._gram_beta)
        self._u, self._most_beta = state["u"].copy(), state.get("most_beta", self._most_beta)
        self._hessian.restore(section(state, "hessian"))
        if self._gram_variance.size:
            self._factorise()

    def dots(self, first: Array, second: Array) -> Array:
        """The inner product of two vectors of data, within each set."""
        return np.add.reduceat(first * second, self._starts)

    def pulls(self) -> list[Array]:
        """The direction in which each data set pulls the model when that is at the reference."""
        parts = (self._rest_residual * self._each(own) for own in np.eye(self._sizes.size))
        return [self._operator.adjoint(part).astype(float) for part in parts]

    def significance(self, solution: Solution) -> Array:
        """Each residual's component along the data that the solution's anomaly predicts."""
        anomaly = self._rest_residual - solution.residual
        return self.dots(solution.residual, anomaly) / self._lengths(anomaly)

    def solve(
        self, variance: Array, target: Any, tolerance: Any, *, insist: Any = True
    ) -> Solution | None:
        """The least model whose squared misfits are within `tolerance` of `target`, or below it.

        Beta falls only tenfold at a time. When that twice buys next to nothing, or the solve
        becomes too hard, the target is out of reach, and the model at the knee of the trade-off
        is returned. Without `insist`, beta falls but a little. None means that no solve settled.
        """
        count = self._sizes.size
        if (self.dots(self._rest_residual, self._rest_residual) <= target).all():
            self._b, self._u = np.zeros_like(self._b), np.zeros_like(self._u)
            every = np.ones(count, dtype=bool)
            return Solution(self._rest, self._rest_residual, every * np.inf, every, every)
        self._radius = np.sqrt(target)
        if not self._gram_variance.size:
            # The first factorisation costs most, in memory too. Only one hard solve justifies it.
            self._stale_steps = 0
        scale = self._rescale(variance, np.where(insist, _FALL, _SLOW_FALL))
        if not scale:
            return None
        stages: list[tuple[Array, Solution, Array, Array]] = []
        stalls = np.zeros(count)
        while settled := self._descend(tolerance):
            model, residual = settled
            misfit, beta = self.dots(residual, residual), self._betas()
            reached = (beta > self._least_beta) | (misfit <= target + tolerance)
            solution = Solution(model, residual, beta / scale, reached, beta >= self._most_beta)
            pending = ~reached & insist
            if not pending.any():
                return self._keep(solution, scale)
            gain = np.log(stages[-1][0] / misfit) if stages else np.inf
            slow = gain < np.minimum(0.2, 0.15 * np.log(misfit / target))
            stalls = np.where(slow | (stalls >= 2), stalls + 1, 0)
            stages.append((misfit, solution, self._b, self._u.copy()))
            pending &= stalls < 2
            if not pending.any():
                break
            self._least_beta = self._least_beta / np.where(pending, _FALL, 1.0)
        self._hessian.clear()
        if not stages:
            self._spent = 0.0
            return None
        least = stages[-1][0] if count > 1 else min(stage[0] for stage in stages)
        knee = least + np.maximum(least - target, 0.0) / 4
        _, solution, self._b, self._u = next(
            stage for stage in stages if ((stage[0] <= knee) | stage[1].reached).all()
        )
        return self._keep(solution, scale)

    def _each(self, values: Array) -> Any:
        """Expand one value per data set to one per datum."""
        return float(values[0]) if values.size == 1 else np.repeat(values, self._sizes)

    def _lengths(self, data: Array) -> Array:
        return np.sqrt(np.maximum(self.dots(data, data), 1e-200))

    def _keep(self, solution: Solution, scale: float) -> Solution:
        self._beta = solution.beta * scale
        self._free_pull = self._u * self._free(solution.model)
        self._spent = float(self._free_pull @ (self._variance * self._free_pull))
        return solution

    def _rescale(self, variance: Array, fall: Array) -> float:
        """Scale the variance so that b and beta keep their size, and return the factor."""
        scale = 1 / variance.max()
        self._variance = (variance * scale).astype(self._operator.dtype)

        def multiply(factor: float) -> float:
            self._variance *= float(factor)
            return scale * factor

        if self._b.any() and self._spent > 0:
            # Cells at a bound have pulls far beyond it, so only free ones tell the scale.
            now = float(self._free_pull @ (self._variance * self._free_pull))
            # A set that had little say may need its full weight at once.
            first_floor = self._most_beta * _FIRST_FLOOR / _CEILING
            self._least_beta = np.minimum(self._beta / fall, first_floor)
            return multiply(self._spent / now if now > 0 else 1.0)
        # A fresh start: make the greatest curvature along a residual one.
        self._b, self._u = np.zeros_like(self._b), np.zeros_like(self._u)
        self._hessian.clear()
        curvatures = np.array([pull @ (self._variance * pull) for pull in self.pulls()])
        curvatures /= self._lengths(self._rest_residual) ** 2
        greatest = float(curvatures.max())
        if not greatest > 0:
            return 0.0
        units = np.where(curvatures > 0, curvatures / greatest, 1.0)
        self._least_beta = _FIRST_FLOOR * units
        if units.size > 1:
            self._most_beta = _CEILING * units
        return multiply(1 / greatest)

    def _model(self, u: Array) -> Array:
        model = self._variance * u
        model += self._reference
        return np.clip(model, self._lower, self._upper, out=model)

    def _free(self, model: Array) -> Array:
        return (model > self._lower) & (model < self._upper)

    def _betas(self, lengths: Array | None = None) -> Array:
        """Each set's beta, where its part of b has that length; by default the present one."""
        lengths = self._lengths(self._b) if lengths is None else lengths
        return np.minimum(np.maximum(self._radius / lengths, self._least_beta), self._most_beta)

    def _precondition(self, vector: Array) -> Array:
        """The first guess of BFGS. Most of the dual's curvatures are the betas themselves."""
        if self._sizes.size == 1:
            return self._gram_inverse(vector) if self._gram_inverse else vector.copy()
        if self._gram_inverse is None:
            return vector / self._each(self._betas())
        root = self._each(np.sqrt(self._gram_beta / self._betas()))
        return root * self._gram_inverse(root * vector)

    def _descend(self, tolerance: Any) -> tuple[Array, Array] | None:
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
                self._gram_beta = self._betas()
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
            return residual * self._each(np.minimum(self._radius / self._lengths(residual) - 1, 0))
        return self._each(self._betas()) * self._b - residual

    def _settled(self, gradient: Array, residual: Array, tolerance: Any) -> bool:
        share = np.clip(_GRADIENT_TOLERANCE / np.sqrt(self._sizes), *_GRADIENT_SHARES)
        misfit = self.dots(residual, residual)
        if not self._b.any() or (self.dots(gradient, gradient) > share**2 * misfit).any():
            return False
        aim = (self._betas() * self._lengths(self._b)) ** 2
        on_floor = aim > self._radius**2 + tolerance
        return bool((abs(misfit - aim) <= np.where(on_floor, 0.02 * aim, tolerance)).all())

    def _line_search(self, p: Array, q: Array, start: Array, slope: float) -> tuple[float, Array]:
        """Length of the step along `p`, where ``q = A.T p``, by safeguarded Newton; its model."""
        bb, bp, pp = self.dots(self._b, self._b), self.dots(self._b, p), self.dots(p, p)
        first_slope = slope + (self._betas() * bp if bb.any() else self._radius * np.sqrt(pp)).sum()
        model = np.empty_like(start)
        t, low, high = 1.0, 0.0, np.inf
        for remaining in range(40, -1, -1):
            derivative, curvature = self._probe(t, q, start, model)
            length = np.sqrt(np.maximum(bb + 2 * t * bp + t * t * pp, 1e-200))
            beta, along = self._betas(length), bp + t * pp
            derivative += float(slope + beta @ along)
            if abs(derivative) <= 0.2 * abs(first_slope) or not remaining:
                break
            between = (beta > self._least_beta) & (beta < self._most_beta)
            curvature += float(beta @ (pp - (along / length) ** 2 * between))
            low, high = (t, high) if derivative < 0 else (low, t)
            t = float(t - derivative / max(curvature, float(self._least_beta @ pp)))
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
        self._gram_inverse = None  # frees the old one first
        self._gram_inverse = self._operator.inverse(
            self._gram_variance, self._each(self._gram_beta)
        )


def _compress(values: Array, dtype: Any) -> Any:
    """One number where all are equal, which spares a pass through memory."""
    return np.dtype(dtype).type(values[0]) if (values == values[0]).all() else values.astype(dtype)
