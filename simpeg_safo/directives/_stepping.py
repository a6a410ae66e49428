"""The base of directives that choose each step and beta themselves."""

from collections.abc import Callable
from typing import Any

import numpy as np
from simpeg import directives
from simpeg.optimization import IterationPrinters
from simpeg.utils import hook

from .._checkpoint import Checkpoint, State
from .._checks import cell_mask, check_bounds, check_hard_values, require_finite
from .._errors import InputError
from .._log import Progress, report_outcome
from .._problem.evaluation import evaluate, publish
from .._problem.misfits import DataSet, Evaluation, data_sets
from .._typing import Array
from ..optimization import BinaryGA

_OWNERS_OF_BETA = (
    directives.BetaEstimate_ByEig,
    directives.BetaEstimateMaxDerivative,
    directives.BetaSchedule,
    directives.UpdateIRLS,
    directives.PairedBetaEstimate_ByEig,
    directives.PairedBetaSchedule,
    directives.PGI_BetaAlphaSchedule,
)
# These weigh data sets against each other, or stop at a misfit. A step directive does both, so
# they rest while it runs. The first passes lie on the target, and would else be the last.
_RESTING = (
    directives.TargetMisfit,
    directives.MultiTargetMisfits,
    directives.MovingAndMultiTargetStopping,
    directives.JointScalingSchedule,
)


class StepDirective(directives.InversionDirective):
    """A directive that replaces the optimizer's search direction and line search.

    The optimizer keeps its bounds, ``maxIter``, hooks and callback, so other directives see
    ordinary iterations. A subclass implements `_begin` and `_step`, and ends with `_stop`. To
    run under a checkpoint it needs `_state` and `_restore` too. It refuses in `_check` what it
    cannot invert, and finds the misfits in `_sets`.

    Attributes
    ----------
    converged : bool
        Whether the last run reached its target.
    stop_reason : str
        Why the last run ended.
    history : list of float
        Misfit per datum of the starting model and after each iteration.
    """

    _label = "iteration"

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.converged = False
        self.stop_reason = "not run"
        self.history: list[float] = []
        self._checkpoint: Checkpoint | None = None
        self._sets: list[DataSet] = []
        self._resting: list[Any] = []

    def supervise(self, *, label: str | None = None, checkpoint: Checkpoint | None = None) -> None:
        """Name the steps in the progress display, and keep the run's state in a checkpoint.

        :meta private:
        """
        self._label, self._checkpoint = label or self._label, checkpoint

    def validate(self, directiveList: directives.DirectiveList | None = None) -> bool:
        """Refuse any other directive that sets beta, and a problem that cannot be inverted.

        SimPEG first calls this before the directive knows its problem. A run calls it again.
        """
        for other in directiveList or ():
            if other is not self and isinstance(other, (*_OWNERS_OF_BETA, StepDirective)):
                raise InputError(
                    f"{type(self).__name__} chooses beta and the weights itself, and so does "
                    f"{type(other).__name__}. Remove {type(other).__name__} from the directives."
                )
        if getattr(self.inversion, "invProb", None) is not None:
            if isinstance(self.opt, BinaryGA):
                raise InputError(
                    f"{type(self).__name__} takes the optimizer's steps, so BinaryGA would not "
                    f"run. Remove {type(self).__name__} from the directives, or use ProjectedGNCG."
                )
            self._sets = data_sets(self.invProb)
            self._check()
        return True

    def initialize(self) -> None:
        """Take over the optimizer's loop for one run."""
        listed = self.inversion.directiveList
        self.validate(listed)

        def minimize(opt: Any, evalFunction: Callable[..., Any], x0: Array) -> Array:
            del opt.minimize
            self._sets = data_sets(self.invProb)  # Later directives may have set the multipliers.
            before = opt.name, opt.printers, listed.dList
            self._resting = [other for other in listed if isinstance(other, _RESTING)]
            listed.dList = [other for other in listed if other not in self._resting]
            opt.name = type(self).__name__
            table = IterationPrinters
            opt.printers = [table.iteration, table.beta, table.phi_d, table.phi_m, table.f]
            try:
                return self._iterate(x0)
            finally:
                opt.name, opt.printers, listed.dList = before

        hook(self.opt, minimize, overwrite=True)

    def _check(self) -> None:
        """Refuse the parts that cannot be inverted, from their kinds alone."""

    def _chifacts(self, own: float) -> Array:
        """Each data set's target misfit per datum: `own`, or what a stock directive asks for."""
        chosen, sizes = np.full(len(self._sets), own), [each.size for each in self._sets]
        for other in self._resting:
            if isinstance(other, directives.TargetMisfit):
                asked = other.target / sum(sizes)
            elif isinstance(other, directives.MultiTargetMisfits):
                asked = np.divide(other.DMtarget, sizes)
            elif isinstance(other, directives.MovingAndMultiTargetStopping):
                asked = np.divide(other.target, sizes)
            else:
                continue
            if np.allclose(asked, 1):
                continue
            if not np.allclose(chosen, 1) and not np.allclose(chosen, asked):
                raise InputError(
                    f"{type(self).__name__} and {type(other).__name__} ask for different misfits. "
                    f"Remove {type(other).__name__} from the directives."
                )
            chosen[:] = asked
        return chosen

    def _begin(self, model: Array) -> Array:
        """Check the problem before any long work, and return the model to start from."""
        raise NotImplementedError

    def _step(self, current: Evaluation) -> Evaluation:
        """Set ``invProb.beta`` and return the next model, from `_evaluate`."""
        raise NotImplementedError

    def _on_target(self, current: Evaluation) -> bool:
        """Whether a run that was stopped from outside has reached its target all the same."""
        return False

    def _state(self) -> State:
        """What, beside the model and beta, the next step depends on. No array in it may change."""
        raise NotImplementedError

    def _restore(self, state: State) -> None:
        """Continue from a `_state`, after `_begin`."""
        raise NotImplementedError

    def _stop(self, reason: str, *, converged: bool) -> None:
        """Make this step the last."""
        self.stop_reason, self.converged = reason, converged
        self.opt.stopNextIteration = True

    def _bounds(self, size: int) -> tuple[Array, Array]:
        """The optimizer's bounds, checked, one value per parameter; closed on `fixed` ones."""
        opt = self.opt
        lower, upper = check_bounds(getattr(opt, "lower", None), getattr(opt, "upper", None), size)
        if getattr(opt, "fixed", None) is None:
            return lower, upper
        fixed, start = cell_mask(opt.fixed, size, "fixed", default=False), self.invProb.model
        check_hard_values(fixed, start, lower, upper)
        return np.where(fixed, start, lower), np.where(fixed, start, upper)

    def _evaluate(self, model: Array) -> Evaluation:
        return evaluate(self.invProb, model)

    def _publish(self, current: Evaluation) -> None:
        """Leave the state where SimPEG's printers and directives look for it."""
        self.opt.f = publish(self.invProb, current)
        self.history.append(current.phi_d / current.dpred.size)

    def _iterate(self, start: Array) -> Array:
        opt = self.opt
        self.converged, self.stop_reason, self.history = False, "", []
        start = np.array(start, dtype=float)
        require_finite(start, "The starting model")
        start = self._begin(start)
        saved = self._checkpoint.latest if self._checkpoint else None
        opt.startup(saved["model"] if saved else start)
        # The optimizers' hooks read the gradient, which these steps never form.
        opt.g = np.zeros(start.size)
        # A line search's value from an earlier run would take the place of ours.
        opt.__dict__.pop("_LS_ft", None)
        current = self._evaluate(opt.xc)
        require_finite(current.dpred, "The data predicted by the starting model")
        if saved:
            self._restore(saved)
            self.invProb.beta, self.history = saved["beta"], [*map(float, saved["history"][:-1])]
            opt.iter = len(self.history)
        self._publish(current)
        opt.printInit()
        opt.printIter()
        with Progress(self._label) as progress:
            while opt.iter < opt.maxIter and not opt.stopNextIteration:
                opt.doStartIteration()
                current = self._step(current)
                self._publish(current)
                progress.step(f"misfit/N {self.history[-1]:.4g}, beta {self.invProb.beta:.3g}")
                opt.doEndIteration(current.model)
                if opt.xc is not current.model:  # Another directive has changed the model.
                    current = self._evaluate(opt.xc)
                if self._checkpoint and not opt.stopNextIteration:
                    common = {"model": current.model, "beta": self.invProb.beta}
                    self._checkpoint.update(self._state() | common | {"history": [*self.history]})
        opt.finish()
        if not self.stop_reason:
            self.converged = self._on_target(current)
            self.stop_reason = (
                "another directive stopped the run"
                if opt.stopNextIteration
                else f"reached the limit of {opt.maxIter} iterations"
            )
        self._report()
        return opt.xc

    def _report(self) -> None:
        """Tell how the run ended. A subclass may say more, or nothing."""
        report_outcome(self.converged, f"{self.stop_reason} (misfit/N = {self.history[-1]:.4g})")
