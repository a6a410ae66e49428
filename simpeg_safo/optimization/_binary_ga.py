"""A genetic algorithm as a SimPEG optimizer."""

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from simpeg.objective_function import ComboObjectiveFunction
from simpeg.optimization import IterationPrinters, Minimize

from .._checks import cell_mask, check_bounds, require, require_finite
from .._errors import InputError, InputWarning
from .._log import Progress, logger, report_outcome
from .._mesh import cell_depths
from .._numerics.genetic import evolution
from .._numerics.genetic.breeding import Space
from .._numerics.threads import serial_blas
from .._problem.evaluation import evaluate, publish
from .._problem.misfits import data_sets
from .._typing import Array
from ._binary_problem import agree, find_cells, make_objective, make_space
from ._steering import beta_is_estimated, beta_is_scheduled, misses_target

# The population's class, and the default population, patience and limit of generations.
_SCHEMES = {
    "memetic": (evolution.MemeticPopulation, 16, 6, 60),
    "plain": (evolution.PlainPopulation, 600, 100, 1000),
    "continuous": (evolution.ContinuousPopulation, 600, 100, 1000),
}
# A generation makes progress if it lowers the objective by this share.
_PROGRESS = 1e-3
_SAVED = ("iter", "stop_reason", "_entropy", "_reachable", "_retreats")


class BinaryGA(Minimize):
    r"""A genetic algorithm for models of zeros and ones, with one generation per iteration.

    It minimises the inverse problem's own objective, :math:`\phi_d + \beta \phi_m`, and calls the
    directives after each generation. Linear simulations under a quadratic regularization take a
    fast path; any other problem is evaluated model by model, and must be small. The cells'
    places come from the regularization's mesh.

    The starting model seeds the first population. It may be empty, or hold values between the
    genes, such as a compact inversion's result divided by the contrast.

    Parameters
    ----------
    population : int, optional
        The number of individuals: 16 by default, and 600 without local search.
    maxIter : int, optional
        The most generations: 60 by default, and 1000 without local search.
    patience : int, optional
        The run ends when this many generations have together gained less than 0.1 %: 6 by
        default, and 100 without local search. While a directive lowers beta, the run goes on.
    scheme : {"memetic", "plain", "continuous"}
        ``"memetic"`` combines regions of the parent models, and improves every child by simulated
        annealing. ``"plain"`` is the textbook algorithm, which works for up to a few dozen cells.
        ``"continuous"`` is the same with genes anywhere between the bounds, for comparison.
    choose_beta : bool
        Choose beta from the data and their standard deviations, in place of the problem's. Each
        data set then counts by its standard deviations alone, whatever its multiplier.
    lower, upper : int or numpy.ndarray
        Each cell's least and greatest gene. ``lower=-1`` allows a second kind of body.
    hard_cells : numpy.ndarray, optional
        Mask over the active cells of those that keep their starting value, rounded.
    min_depth : float, optional
        Other cells whose centres lie less than this many metres below the ground stay zero.
    random_seed : int or numpy.random.Generator, optional
        The same integer gives the same model, on any number of threads.

    Attributes
    ----------
    converged : bool
        Whether the objective stopped falling, with the target of any directive met; or, with
        `choose_beta`, whether each data set's misfit ended at or below ``N + 3 sqrt(2 N)``. If not,
        a `simpeg_safo.ConvergenceWarning` is given.
    stop_reason : str
        Why the last run ended.
    history : list of float
        Misfit per datum of the first generation's best model, and of each later one's.

    Examples
    --------
    >>> from simpeg import data_misfit, inverse_problem, inversion
    >>> from simpeg_safo import gravity, maps, regularization
    >>> from simpeg_safo._log import quiet_simpeg
    >>> case = gravity.synthetic.make_case("pyramid")
    >>> contrast = maps.BodyContrast(case.mesh, 1.0)
    >>> simulation = gravity.Simulation2DProfile(case.mesh, case.data.survey, rhoMap=contrast)
    >>> problem = inverse_problem.BaseInvProblem(
    ...     data_misfit.L2DataMisfit(case.data, simulation),
    ...     regularization.BoundaryArea(case.mesh),
    ...     BinaryGA(choose_beta=True, random_seed=0),
    ... )
    >>> with quiet_simpeg():
    ...     body = inversion.BaseInversion(problem).run(np.zeros(27))
    >>> print(body.reshape(3, 9)[::-1].astype(int))
    [[0 0 0 0 1 1 0 0 0]
     [0 0 0 1 1 1 1 0 0]
     [0 0 1 1 1 1 1 1 0]]
    """

    name = "Binary genetic algorithm"

    def __init__(
        self,
        *,
        population: int | None = None,
        maxIter: int | None = None,
        patience: int | None = None,
        scheme: str = "memetic",
        choose_beta: bool = False,
        lower: ArrayLike = 0,
        upper: ArrayLike = 1,
        hard_cells: ArrayLike | None = None,
        min_depth: float | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> None:
        super().__init__()
        if scheme not in _SCHEMES:
            raise InputError(f"scheme must be one of {', '.join(_SCHEMES)}, not {scheme!r}.")
        self._kind, *usual = _SCHEMES[scheme]
        self.population = whole_number(population, "population", 2, usual[0])
        self.patience = whole_number(patience, "patience", 1, usual[1])
        self.maxIter = whole_number(maxIter, "maxIter", 0, usual[2])
        if min_depth is not None:
            require(0 <= min_depth < np.inf, min_depth, "min_depth", "zero or more metres")
        if not isinstance(random_seed, np.random.Generator):
            whole_number(random_seed, "random_seed", 0, 0)
        self.choose_beta, self.lower, self.upper = choose_beta, lower, upper
        self.hard_cells, self.min_depth, self.random_seed = hard_cells, min_depth, random_seed
        self.printers = [IterationPrinters.iteration, IterationPrinters.f]
        self.converged, self.stop_reason = False, "not run"
        self.history: list[float] = []

    def minimize(self, evalFunction: Callable[..., Any], x0: Array) -> Array:
        """Evolve from `x0`, and return the best model.

        The objective is read from the inverse problem that this optimizer belongs to.
        """
        problem = self.parent
        if not hasattr(problem, "dmisfit"):
            raise InputError("BinaryGA runs inside a simpeg.inverse_problem.BaseInvProblem.")
        self.evalFunction = evalFunction
        self.converged, self.stop_reason, self.history = False, "", []
        start = np.array(x0, dtype=float)
        self._prepare(start)
        with serial_blas():
            self._begin(start)
        # Directives and hooks may read the gradient, which is never formed.
        self.g = np.zeros(self.xc.size)
        self.printInit()
        self.printIter()
        with serial_blas(), Progress("generation") as progress:
            while self.iter < self.maxIter and not self.stopNextIteration and not self.stop_reason:
                self.doStartIteration()
                self._people.advance(
                    problem.beta, np.random.default_rng([self._entropy, self.iter])
                )
                model = self._publish()
                progress.step(f"misfit/N {self.history[-1]:.4g}, objective {self.f:.6g}")
                self._steer()
                self.doEndIteration(model)
        self.finish()
        self._judge()
        self._report()
        return self.xc

    def _prepare(self, start: Array) -> None:
        """Check the problem, and make an empty population that is scored by it."""
        problem = self.parent
        require_finite(start, "The starting model")
        size = problem.reg.nP
        if start.ndim != 1 or size not in ("*", start.size):
            raise InputError(f"The starting model has {start.size} values, but needs {size}.")
        self._sets = data_sets(problem)
        if self.choose_beta:
            if any(each.multiplier != 1 for each in self._sets):
                problem.dmisfit = ComboObjectiveFunction([each.misfit for each in self._sets])
            if beta_is_scheduled(self) or beta_is_estimated(self):
                warnings.warn(
                    "BinaryGA(choose_beta=True) sets beta, and so does a directive. Remove the "
                    "beta directives, or leave choose_beta out.",
                    InputWarning,
                    stacklevel=2,
                )
        self._space = self._make_space(start)
        self._n_data = sum(each.size for each in self._sets)
        self._scale = float(np.sqrt(problem.dmisfit(np.zeros(start.size))))
        require_finite(self._scale, "The misfit of the empty model")
        self._people = self._kind(self._make_objective(), self.population)

    def _begin(self, start: Array) -> None:
        """Make the first generation."""
        problem, rng = self.parent, np.random.default_rng(self.random_seed)
        # Each generation has its own stream, so that a run can be taken up at any of them.
        self._entropy = int(rng.integers(2**63))
        self._reachable, self._retreats = False, 0
        if self.choose_beta:
            problem.beta, genes, self._reachable = evolution.choose_beta(
                self._people.objective, start, self._n_data, rng
            )
            logger.info("Beta from the data: %.3g", problem.beta)
            if self._kind is evolution.MemeticPopulation:
                start = genes.astype(float)
        self._people.begin(start, problem.beta, rng)
        self.startup(self._publish())
        self._values = [self.f]

    def _state(self) -> dict[str, Any]:
        """All that `_restore` needs to go on after this generation."""
        state = {name: getattr(self, name) for name in _SAVED}
        state |= {"history": [*self.history], "_values": [*self._values]}
        people = self._people
        return state | {"beta": self.parent.beta, "genes": people.genes, "scores": people.scores}

    def _restore(self, state: dict[str, Any]) -> None:
        """Take the place of `_begin`."""
        self._people.genes, self._people.scores = state["genes"], state["scores"]
        self.parent.beta = state["beta"]
        self.startup(self._publish())
        for name in _SAVED:
            setattr(self, name, state[name])
        self.history, self._values = [*map(float, state["history"])], [*state["_values"]]

    def _make_space(self, start: Array) -> Space:
        lower, upper = check_bounds(self.lower, self.upper, start.size)
        for name, bound in (("lower", lower), ("upper", upper)):
            require(np.isin(bound, (-1, 0, 1)), bound, name, "a gene of -1, 0 or 1")
        hard = cell_mask(self.hard_cells, start.size, "hard_cells", default=False)
        held = np.round(start)
        allowed = ~hard | ((lower <= held) & (held <= upper))
        require(allowed, start, "The starting value of a hard cell", "within the bounds")
        cells = find_cells(self.parent.reg, start.size)
        if self.min_depth:
            if cells is None:
                raise InputError("min_depth needs a regularization with one cell for each gene.")
            shallow = (cell_depths(*cells) < self.min_depth) & ~hard & (lower < upper)
            hard, held = hard | shallow, np.where(shallow, 0, held)
        lower, upper = np.where(hard, held, lower), np.where(hard, held, upper)
        if (lower == upper).all():
            raise InputError("No cell is free to change: check the bounds, hard_cells, min_depth.")
        return make_space(cells, lower, upper)

    def _make_objective(self) -> Any:
        whole = self._kind is not evolution.ContinuousPopulation
        return make_objective(self.parent, self._space, whole=whole)

    def _publish(self) -> Array:
        """Evaluate the best model by the problem itself, and leave it where directives look."""
        problem, people = self.parent, self._people
        for checked in (False, True):
            best = evaluate(problem, people.genes[0].astype(float))
            if checked or agree(people.scores[0], best.phi_d, problem.reg(best.model), self._scale):
                break
            # A directive has changed the weights.
            people.move_to(self._make_objective())
            people.rank(problem.beta)
        self.f = publish(problem, best)
        parts = zip(self._sets, best.fields, strict=True)
        self._misfits = [float(each.misfit(best.model, f=f)) for each, f in parts]
        self.history.append(sum(self._misfits) / self._n_data)
        return best.model

    def _fits(self) -> bool:
        limits = [evolution.misfit_limit(each.size) for each in self._sets]
        return bool(np.less_equal(self._misfits, limits).all())

    def _steer(self) -> None:
        """Stop once the objective has settled, unless a lower beta should bring back the fit."""
        self._values.append(self.f)
        recent = self._values[-self.patience - 1 :]
        if self._reachable and not self._fits() and self._retreats < 8:
            self.parent.beta *= 0.7
            self._retreats += 1
        elif beta_is_scheduled(self):
            return
        elif len(recent) > self.patience and np.ptp(recent) <= _PROGRESS * abs(self.f):
            self.stop_reason = "the objective stopped falling"

    def _judge(self) -> None:
        self.converged = bool(self.stop_reason or self.stopNextIteration)
        self.stop_reason = self.stop_reason or (
            "a directive stopped the run"
            if self.stopNextIteration
            else f"reached the limit of {self.maxIter} generations"
        )
        if self.choose_beta:
            self._judge_fit()
        elif misses_target(self):
            self.converged = False
        elif self.converged and not self.stopNextIteration and not self._fits():
            self.stop_reason += "; the data are not fitted, so lower beta or set choose_beta=True"

    def _judge_fit(self) -> None:
        self.converged = self._fits()
        if not self.converged:
            self.stop_reason = (
                "no model of whole cells was found that fits the data; the errors may be too "
                "small, the contrast too low or of the wrong sign, the cells too large, or a "
                "regional field or outliers may be left in the data"
            )
        elif self.history[-1] < evolution.OVERSTATED:
            self.stop_reason += (
                "; the misfit is far below its target, so the data are free of noise or their "
                "errors are too large"
            )
        elif not self.xc[self._space.free].any():
            self.stop_reason += "; the data are fitted without any body"

    def _report(self) -> None:
        """Tell how the run ended. A subclass may say more, or nothing."""
        report_outcome(self.converged, f"{self.stop_reason} (misfit/N = {self.history[-1]:.4g})")


def whole_number(value: Any, name: str, least: int, default: int) -> int:
    """A checked count, or the default in place of None."""
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
