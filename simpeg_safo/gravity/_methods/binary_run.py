"""One run of the binary method: round bodies first, then blocks if they are the simpler account."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from simpeg import data_misfit, inverse_problem, inversion, regularization

from ..._checkpoint import State, prefixed, section
from ..._log import logger
from ..._typing import Array
from ...maps import BodyContrast
from ...optimization import BinaryGA
from ...regularization import BoundaryArea
from .interface import Setup

# These constants were tuned on fourteen synthetic bodies and on the salt cases.
_CORNER_WEIGHT = 0.5
# Round bodies need depth weights, or sparse stations would let them rise. Blocks, and bodies that
# could shrink by sinking into a stronger contrast, do with less.
_DEPTH_EXPONENT, _MILD_DEPTH_EXPONENT = 0.5, 0.2
_BLOCKY_PRICE = 1.5  # the penalty on a face, relative to that in round bodies
# What it takes to describe a face of a free surface and a corner of a block, in units of beta.
_LENGTH_OF_A_FACE, _LENGTH_OF_A_CORNER = 0.33, 1.9
# The share of the surface's inward pull that is balanced where there is a nil zone.
_PRESSURE = 0.65


@dataclass(frozen=True)
class BinaryJob:
    """All that one run needs but its seed. It can be pickled.

    `lower`, `upper` and `start` are genes. `wall_weights` are None without a nil zone.
    """

    setup: Setup
    mapping: BodyContrast
    lower: Array
    upper: Array
    start: Array
    wall_weights: Array | None
    shape: str
    options: dict[str, Any]

    def density(self, genes: Array) -> Array:
        """The contrast of each active cell, which rounding does not take out of the bounds."""
        return np.clip(self.mapping * genes, self.setup.lower, self.setup.upper)

    def area(self, corner_weight: float = 0.0, *, mild: bool = False) -> BoundaryArea:
        """The regularization."""
        mild = mild or self.wall_weights is not None
        return BoundaryArea(
            self.setup.mesh,
            self.setup.active_cells,
            corner_weight=corner_weight,
            depth_exponent=_MILD_DEPTH_EXPONENT if mild else _DEPTH_EXPONENT,
            wall_weights=1.0 if self.wall_weights is None else self.wall_weights,
        )


@dataclass(frozen=True)
class Run:
    """What a genetic algorithm ended with."""

    genes: Array
    shape: str
    beta: float
    converged: bool
    stop_reason: str
    history: list[float]

    @classmethod
    def from_state(cls, state: State) -> "Run":
        """A run from its fields, as a checkpoint gives them back."""
        return replace(cls(**state), history=[*map(float, state["history"])])


def run_once(
    job: BinaryJob,
    seed: tuple[int, int],
    saved: State | None = None,
    keep: Callable[[Run, State], None] | None = None,
) -> Run:
    """One independent run. It changes nothing in the job, and leaves warnings to its caller.

    After each generation `keep` gets the best so far, and a state that can be given as `saved`.
    """
    stages = _Evolutions(job, seed, saved or {}, keep)
    area = job.area()
    rounded, pressure = stages.evolve("round", area, job.start, None), None
    if job.wall_weights is not None and rounded.converged and rounded.genes.any():
        # Parts of opposite contrast cancel, so the data let both shrink under the surface's pull.
        volume = regularization.Smallness(
            area.regularization_mesh,
            reference_model=np.zeros(job.start.size),
            weights={"depth": area.get_weights("depth")},
        )
        pull = (1 - 1 / job.setup.mesh.dim) * area(rounded.genes) / volume(rounded.genes)
        push = float(-_PRESSURE * pull) * volume
        fuller = stages.evolve("round", area + push, rounded.genes, rounded.beta)
        if fuller.converged and volume(fuller.genes) < 2 * volume(rounded.genes):
            rounded, pressure = fuller, push
    if job.shape == "round" or (
        job.shape == "auto" and not (rounded.converged and rounded.genes.any())
    ):
        return rounded

    plain, cornered = job.area(mild=True), job.area(_CORNER_WEIGHT, mild=True)
    price = rounded.beta * (
        area(rounded.genes) / plain(rounded.genes) if rounded.genes.any() else 1
    )
    penalty = cornered if pressure is None else cornered + pressure
    allowance = _LENGTH_OF_A_FACE * rounded.beta * area(rounded.genes)

    def length(blocks: Run) -> float:
        """What it takes to describe the data by these blocks, to compare with the allowance."""
        corners = (cornered(blocks.genes) - plain(blocks.genes)) / _CORNER_WEIGHT
        lost = job.setup.data.nD * (blocks.history[-1] - rounded.history[-1])
        return lost + _LENGTH_OF_A_CORNER * price * corners

    stages.fallback, beta = rounded, _BLOCKY_PRICE * price
    trial = stages.evolve("blocky", penalty, rounded.genes, beta, population=3, maxIter=2)
    if job.shape == "auto" and not trial.converged and length(trial) > 2 * allowance + 50:
        return rounded
    blocky = stages.evolve("blocky", penalty, rounded.genes, beta)
    simpler = blocky.converged and length(blocky) < allowance
    return blocky if simpler or job.shape == "blocky" else rounded


class _Evolutions:
    """Runs genetic algorithms in turn, and passes over those that a saved state has done."""

    def __init__(self, job: BinaryJob, seed: tuple[int, int], saved: State, keep: Any) -> None:
        self._job, self._seed, self._saved, self._keep = job, seed, saved, keep
        self._done: State = {}
        self._count = 0
        self.fallback: Run | None = None

    def evolve(self, shape: str, penalty: Any, start: Array, beta: float | None, **few: Any) -> Run:
        """The next stage. Without a beta, it is chosen from the data."""
        self._count += 1
        name, job = f"stage{self._count}", self._job
        if finished := section(self._saved, name):
            self._done |= prefixed(name, finished)
            return Run.from_state(finished)
        logger.info("Evolving %s bodies", shape)
        search = _ResumableGA(
            choose_beta=beta is None,
            lower=job.lower,
            upper=job.upper,
            random_seed=np.random.default_rng([*self._seed, self._count]),
            **job.options | few,
        )

        def present() -> Run:
            outcome = search.converged, search.stop_reason, [*search.history]
            return Run(search.xc, shape, problem.beta, *outcome)

        def keep(state: State) -> None:
            if self._keep:
                self._keep(self.fallback or present(), self._done | prefixed(f"in{name}", state))

        search.saved, search.keep = section(self._saved, f"in{name}"), keep
        simulation = copy.copy(job.setup.simulation)
        simulation.model, simulation.rhoMap = None, job.mapping
        problem = inverse_problem.BaseInvProblem(
            data_misfit.L2DataMisfit(data=job.setup.data, simulation=simulation),
            penalty,
            search,
            beta=1.0 if beta is None else beta,
            print_version=False,
        )
        inversion.BaseInversion(problem).run(start)
        run = present()
        self._done |= prefixed(name, vars(run))
        return run


class _ResumableGA(BinaryGA):
    """Silent, judged by its fit, and able to go on from a saved state.

    It needs no redirected output or warning filters, which a worker's threads would share.
    """

    saved: State
    keep: Callable[[State], None]

    def _begin(self, start: Array) -> None:
        if self.saved:
            self._restore(self.saved)
        else:
            super()._begin(start)

    def printInit(self, inLS: bool = False) -> None:
        """Print nothing."""

    def printIter(self, inLS: bool = False) -> None:
        """Hand over the state, which is whole when its line would be printed."""
        self.keep(self._state())

    def _report(self) -> None:
        if not self.choose_beta:
            self._judge_fit()
