"""The solution of the linearised problem, with its bounds and weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from ..._errors import InputError
from ..._numerics.least_squares.inverses import vector_solver
from ..._numerics.least_squares.tikhonov import TikhonovFamily
from ..._problem.misfits import Evaluation, flatten
from ..._typing import Array
from .balance import SetGroup, find_groups
from .cross_validation import better_misfit
from .stacked import StackedJacobian, StackedMisfit
from .trade_off import LIMITS, TradeOffCurve

_STEP_TARGET = 0.05  # A step aims no lower than this share of the present misfit.
_REWEIGHTED_PASSES, _MOST_PASSES = 3, 12
# The bounds have settled when this share of the cells is caught or released in a pass, and when
# clipping changes the residuals by this share.
_CELLS_CHANGED, _CLIPPING_ERROR = 0.01, 0.05
# Groups are solved in turn until they move each other's residuals by less than this share.
_CROSSTALK, _MOST_SWEEPS = 0.05, 6


@dataclass(frozen=True)
class LinearSolution:
    """A model, the residuals that the linearisation predicts for it, and what limited beta.

    `better_misfit` is that of cross-validation, where it was asked for and shows a better one.
    """

    model: Array
    residuals: Array
    beta: float
    limit: str
    reweighted: bool
    better_misfit: float | None


@dataclass(frozen=True)
class _Pass:
    """What one pass holds fixed. The model moves from the smoothest one, in the `free` cells."""

    J: StackedJacobian
    slopes: Array
    robust_weights: Array
    free: Array
    invert: Any

    def family(self, group: SetGroup, root: Array, residuals: Array) -> TikhonovFamily:
        """A group's problem, for the square `root` of its weights."""
        J, free, rows = self.J.of_sets(group.members), self.free, root * self.slopes[group.rows]

        def forward(x: Array) -> Array:
            whole = np.zeros(len(free))
            whole[free] = x
            return rows * J.forward(whole)

        def adjoint(u: Array) -> Array:
            return J.adjoint(rows * u)[free]

        return TikhonovFamily(forward, adjoint, self.invert, -root * residuals, int(free.sum()))


class LinearizedProblem:
    """Solves at one model after another, and remembers which cells are `held` at a bound.

    Each `SetGroup` of data sets has a beta of its own. The objective takes that of the first, and
    the ``weights`` of the misfit make up for the others.
    """

    def __init__(
        self, misfit: StackedMisfit, reg: Any, lower: Array, upper: Array, *, has_knee: bool
    ) -> None:
        self._misfit, self._reg, self._bounds = misfit, reg, (lower, upper)
        self.held, self._has_knee = lower == upper, has_knee
        self._groups: list[SetGroup] = []
        meshes = [getattr(term, "regularization_mesh", None) for _, term in flatten(reg)]
        shapes = [getattr(mesh.mesh, "shape_cells", ()) for mesh in meshes if mesh is not None]
        self._shape: tuple[int, ...] = max(shapes, key=len, default=())
        self._factorized: tuple[sp.csr_matrix, float, Any] | None = None

    @property
    def unaided(self) -> Array:
        """Which data sets may lie below their target, because they are not being fitted."""
        unaided = np.zeros(len(self._misfit.sets), dtype=bool)
        for group in self._groups:
            unaided[group.members] = group.unaided
        return unaided

    def solve(
        self, at: Evaluation, J: StackedJacobian, floor: float, damping: float, *, validate: bool
    ) -> LinearSolution:
        """The smoothest model within the limits of a `TradeOffCurve`, damped toward `at`."""
        misfit, reg, (lower, upper) = self._misfit, self._reg, self._bounds
        residuals, slopes = misfit.scaled_residuals(at.dpred)
        self._groups = groups = self._groups or find_groups(misfit, J, at.model.size)
        aims = [_STEP_TARGET * float(g.misfit.mean_square(residuals[g.rows])) for g in groups]
        floors = [floor * (g.beta / groups[0].beta) for g in groups]
        # The regularization is taken as quadratic about the anchor.
        model = anchor = at.model
        hessian, robust = sp.csr_matrix(reg.deriv2(model)) / 2, misfit.robust_weights(residuals)
        for count in range(1, _MOST_PASSES + 1):
            free, drag = ~self.held, damping * hessian.diagonal()
            invert = self._inverse(hessian if free.all() else hessian[free][:, free], damping)
            gradient = reg.deriv(anchor) / 2

            # Start from the smoothest model that leaves the held cells where they are.
            unclipped = model.copy()
            pull = gradient + hessian @ (model - anchor) + drag * (model - at.model)
            unclipped[free] -= invert(pull[free])
            shift = unclipped - anchor
            least = max(reg(anchor) + shift @ (2 * gradient + hessian @ shift), 0.0)
            leasts = least * self._shares(gradient + hessian @ shift, hessian)
            expected = residuals + slopes * J.forward(unclipped - at.model)
            fixed, limits = (
                _Pass(J, slopes, robust, free, invert),
                zip(leasts, aims, floors, strict=True),
            )
            step, expected, limit, curves = self._solve_groups(fixed, expected, list(limits))
            unclipped[free] += step
            model, beta = np.clip(unclipped, lower, upper), groups[0].beta

            # A held cell is released once the objective's gradient draws it off its bound.
            pull = gradient + hessian @ (unclipped - anchor) + drag * (unclipped - at.model)
            force = J.adjoint(slopes * (robust * misfit.set_weights()) * expected) + beta * pull
            held = (model == lower) & (free | (force >= 0))
            held |= (model == upper) & (free | (force <= 0))
            unsettled = np.sum(held != self.held) > _CELLS_CHANGED * len(held)
            self.held = held | (lower == upper)
            if (model != unclipped).any():
                error = slopes * J.forward(model - unclipped)
                for rows in (each.rows for each in misfit.sets):
                    unsettled |= norm(error[rows]) > _CLIPPING_ERROR * norm(expected[rows])
                expected = expected + error
            if count < _REWEIGHTED_PASSES:
                old_hessian, old_robust, anchor = hessian, robust, model
                hessian, robust = (
                    sp.csr_matrix(reg.deriv2(model)) / 2,
                    misfit.robust_weights(expected),
                )
                reweighted = (hessian != old_hessian).nnz > 0 or (robust != old_robust).any()
                unsettled |= reweighted
            for group, curve in zip(groups, curves, strict=True):
                unsettled |= group.balance(curve)
            if not unsettled:
                break
        checked = zip(curves, groups, strict=True) if validate and limit == "target" else ()
        better = max(filter(None, (better_misfit(c, g.beta) for c, g in checked)), default=None)
        return LinearSolution(model, expected, beta, limit, reweighted, better)

    def _inverse(self, hessian: sp.csr_matrix, damping: float) -> Any:
        """The product with the inverse of a damped Hessian that may be only semidefinite."""
        if not hessian.shape[0]:
            return np.copy
        if hessian.diagonal().max() <= 0:
            raise InputError("Occam needs a regularization, but this one is zero.")
        last = self._factorized
        is_alike = last is not None and (last[0].shape, last[1]) == (hessian.shape, damping)
        if last is None or not is_alike or (last[0] != hessian).nnz:
            self._factorized = last = None
            self._factorized = last = hessian, damping, vector_solver(hessian, self._shape, damping)
        return last[2]

    def _shares(self, gradient: Array, hessian: sp.csr_matrix) -> Array:
        """Each group's share of the roughness that the held cells enforce."""
        strain = gradient**2 / np.maximum(hessian.diagonal(), 1e-300) + 1e-300
        shares = np.array([strain[group.parameters].sum() for group in self._groups])
        return shares / shares.sum()

    def _solve_groups(
        self, fixed: _Pass, residuals: Array, limits: list[tuple[float, float, float]]
    ) -> tuple[Array, Array, str, list[TradeOffCurve]]:
        """The step from the smoothest model, its residuals and limit, and each group's curve.

        The groups' steps add up. One sweep is exact unless the regularization couples them.
        """
        groups = self._groups
        steps, effects = (
            np.zeros((len(groups), fixed.free.size)),
            np.zeros((len(groups), residuals.size)),
        )
        for _ in range(_MOST_SWEEPS):
            expected, reached, curves = residuals.copy(), [], []
            for k, group in enumerate(groups):
                root = np.sqrt(fixed.robust_weights[group.rows] * group.misfit.set_weights())
                others = np.delete(effects, k, axis=0).sum(axis=0)
                family = fixed.family(group, root, (residuals + others)[group.rows])
                curves.append(
                    TradeOffCurve(
                        family, group.misfit, np.maximum(root, 1e-150), *limits[k], self._has_knee
                    )
                )
                group.beta, limit, steps[k, fixed.free] = curves[k].solve()
                reached.append(limit)
                if len(group.members) == 1:
                    group.unaided[:] = limit == "smoothest"
                expected[group.rows] = curves[k].residuals(np.array([group.beta]))[0]
                if len(groups) > 1:
                    effects[k] = fixed.slopes * fixed.J.forward(steps[k])
            error = residuals + effects.sum(axis=0) - expected
            if all(norm(error[g.rows]) <= _CROSSTALK * norm(expected[g.rows]) for g in groups[:-1]):
                break
        for group in groups:
            self._misfit.weights[group.members] = group.misfit.weights * (
                groups[0].beta / group.beta
            )
        return steps.sum(axis=0)[fixed.free], expected, min(reached, key=LIMITS.index), curves
