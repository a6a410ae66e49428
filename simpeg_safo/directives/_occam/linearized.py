"""The solution of the linearised problem, with its bounds and robust weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..._errors import InputError
from ..._numerics.least_squares.tikhonov import TikhonovFamily
from ..._problem.jacobian import Jacobian
from ..._problem.misfits import Evaluation
from ..._problem.residuals import ResidualMisfit
from ..._typing import Array
from .trade_off import TradeOffCurve

_STEP_TARGET = 0.05  # A step aims no lower than this share of the present misfit.
_REWEIGHTED_PASSES, _MOST_PASSES = 3, 12
# The bounds have settled when this share of the cells is caught or released in a pass, and when
# clipping changes the residuals by this share.
_CELLS_CHANGED, _CLIPPING_ERROR = 0.01, 0.05
_LIFT = 1e-9  # This share of its diagonal makes a semidefinite Hessian definite.


@dataclass(frozen=True)
class LinearSolution:
    """A model, the residuals that the linearisation predicts for it, and what limited beta."""

    model: Array
    residuals: Array
    beta: float
    limit: str
    reweighted: bool


class LinearizedProblem:
    """Solves at one model after another, and remembers which cells are `held` at a bound."""

    def __init__(self, misfit: ResidualMisfit, reg: Any, lower: Array, upper: Array) -> None:
        self._misfit, self._reg, self._bounds = misfit, reg, (lower, upper)
        self.held = lower == upper

    def solve(self, at: Evaluation, target: float, floor: float, damping: float) -> LinearSolution:
        """The smoothest model within the limits of a `TradeOffCurve`, damped toward `at`."""
        misfit, reg, (lower, upper) = self._misfit, self._reg, self._bounds
        J = Jacobian(misfit.simulation, at.model, at.fields[0])
        residuals, slopes = misfit.scaled_residuals(at.dpred)
        limits = target, _STEP_TARGET * float(misfit.mean_square(residuals)), floor
        # The regularization is taken as quadratic about the anchor.
        model = anchor = at.model
        hessian, weights = sp.csr_matrix(reg.deriv2(model)) / 2, misfit.robust_weights(residuals)
        for count in range(1, _MOST_PASSES + 1):
            free, drag = ~self.held, damping * hessian.diagonal()
            invert = _factorize((hessian + sp.diags(drag))[free][:, free])
            gradient = reg.deriv(anchor) / 2

            # Start from the smoothest model that leaves the held cells where they are.
            unclipped = model.copy()
            pull = gradient + hessian @ (model - anchor) + drag * (model - at.model)
            unclipped[free] -= invert(pull[free])
            shift = unclipped - anchor
            least = max(reg(anchor) + shift @ (2 * gradient + hessian @ shift), 0.0)
            root = np.sqrt(weights)
            offset = residuals + slopes * J.forward(unclipped - at.model)
            family = _family(J, root * slopes, free, invert, -root * offset)
            curve = TradeOffCurve(family, misfit, np.maximum(root, 1e-150), least, *limits)
            beta, limit, step = curve.solve()
            expected = curve.residuals(np.array([beta]))[0]
            unclipped[free] += step
            model = np.clip(unclipped, lower, upper)

            # A held cell is released once the objective's gradient draws it off its bound.
            pull = gradient + hessian @ (unclipped - anchor) + drag * (unclipped - at.model)
            force = J.adjoint(slopes * weights * expected) + beta * pull
            held = (model == lower) & (free | (force >= 0))
            held |= (model == upper) & (free | (force <= 0))
            unsettled = np.sum(held != self.held) > _CELLS_CHANGED * len(held)
            self.held = held | (lower == upper)
            if (model != unclipped).any():
                error = slopes * J.forward(model - unclipped)
                unsettled |= np.linalg.norm(error) > _CLIPPING_ERROR * np.linalg.norm(expected)
                expected = expected + error
            if count < _REWEIGHTED_PASSES:
                old_hessian, old_weights, anchor = hessian, weights, model
                hessian = sp.csr_matrix(reg.deriv2(model)) / 2
                weights = misfit.robust_weights(expected)
                reweighted = (hessian != old_hessian).nnz > 0 or (weights != old_weights).any()
                unsettled |= reweighted
            if not unsettled:
                break
        return LinearSolution(model, expected, beta, limit, reweighted)


def _factorize(hessian: sp.csr_matrix) -> Any:
    """The product with the inverse of a Hessian that may be only semidefinite."""
    diagonal = hessian.diagonal()
    if not diagonal.size:
        return np.copy
    if diagonal.max() <= 0:
        raise InputError("Occam needs a regularization, but this one is zero.")
    lifted = hessian + sp.diags(_LIFT * np.where(diagonal > 0, diagonal, diagonal.mean()))
    options = {"SymmetricMode": True}
    return splu(lifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve


def _family(J: Jacobian, rows: Array, free: Array, invert: Any, b: Array) -> TikhonovFamily:
    """The problem in the free cells, with the rows of the Jacobian scaled."""

    def forward(x: Array) -> Array:
        whole = np.zeros(len(free))
        whole[free] = x
        return rows * J.forward(whole)

    return TikhonovFamily(forward, lambda u: J.adjoint(rows * u)[free], invert, b, int(free.sum()))
