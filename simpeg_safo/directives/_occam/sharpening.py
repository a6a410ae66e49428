"""The stage that turns the smooth model into the one that sparse norms ask for."""

from typing import Any

from simpeg.objective_function import ComboObjectiveFunction
from simpeg.regularization import BaseSparse

from ..._problem.misfits import flatten
from ..._problem.reweighting import Reweighting
from ..._typing import Array
from ...regularization._internal import Support

_NEAR = 1.5  # Weights are taken only from models within this multiple of the misfit that is held.
_LANDING_STEPS = 2  # So many of the last iterations are kept for landing on the target.
_FEWEST_PASSES = 4  # Before that, the model is nearer to the smooth one than to the sharp one.
# SimPEG's own sparse terms follow the schedule of its UpdateIRLS: the threshold starts at the peak
# and falls by this factor a pass. The quicker one of Compactness would freeze their smooth model.
_STOCK_COOLING, _STOCK_PASSES = 1.2, 14


class Sharpening:
    """Iteratively reweighted least squares, at the misfit that the smooth stage reached.

    `stage` goes from ``"smooth"`` through ``"sharpening"`` to ``"landing"``. Without norms below
    2 it is ``"landing"`` from the start.
    """

    def __init__(self, regularization: Any) -> None:
        terms = [term for _, term in flatten(regularization) if isinstance(term, BaseSparse)]
        # This also drops the weights that an earlier run has left.
        Reweighting(regularization)
        terms = [term for term in terms if (term.norm < 2).any()]
        supports = [term for term in terms if isinstance(term, Support)]
        self._stock = [term for term in terms if term not in supports]
        self._reg, self._compact = regularization, Reweighting(ComboObjectiveFunction(supports))
        self._is_sharp = not terms
        self.stage = "landing" if self._is_sharp else "smooth"

    @property
    def has_begun(self) -> bool:
        """Whether any weights have been taken from a model."""
        return self._compact.passes > 0

    def reweight(self, model: Array, misfit_ratio: float) -> float:
        """Update the weights if they are due, and return by what factor the roughness has risen."""
        if self.stage != "sharpening" or misfit_ratio > _NEAR:
            return 1.0
        before = self._reg(model)
        for term in self._stock:
            if (peak := abs(term.f_m(model)).max()) > 0:
                term.irls_threshold = peak / _STOCK_COOLING ** min(
                    self._compact.passes, _STOCK_PASSES
                )
                term.update_weights(model)
        self._compact.update(model)
        return float(self._reg(model) / before) if before > 0 else 1.0

    def advance(self, before: Array, after: Array, steps_left: int) -> None:
        """Go on to the landing once the model is sharp, or the iterations run out."""
        self._is_sharp = self._compact.is_sharp(before, after)
        self._is_sharp &= not self._stock or self._compact.passes >= _STOCK_PASSES
        if self._is_sharp or steps_left <= _LANDING_STEPS:
            self.stage = "landing"

    def qualify(self, reason: str, converged: bool) -> tuple[str, bool]:
        """A run's verdict, with a word on sharpening that was cut short."""
        passes = self._compact.passes
        if self._is_sharp:
            return reason, converged
        reason += f"; the sparse norms had only {passes} passes, so raise maxIter"
        return reason, converged and passes >= _FEWEST_PASSES
