"""The binary method, assembled from the public parts."""

import copy
import secrets
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import data_misfit, inverse_problem, inversion

from .._checkpoint import Checkpoint
from .._checks import require
from .._errors import ConvergenceWarning, InputError
from .._log import logger, quiet_simpeg
from .._numerics.evolution import misfit_limit
from ..maps import BodyContrast
from ..optimization import BinaryGA
from ..optimization._binary_ga import whole_number
from ..regularization._boundary_area import BoundaryArea
from ._compact import run_compact
from ._method import Outcome, Setup

Array = NDArray[np.float64]

SHAPES = ("auto", "round", "blocky")
_CORNER_WEIGHT = 0.5
_BLOCKY_BETA = 1.3
# What it takes to describe a face of a free surface and a corner of a block, in units of beta.
_LENGTH_OF_A_FACE, _LENGTH_OF_A_CORNER = 0.195, 1.35


@dataclass(frozen=True)
class Job:
    """All that one run needs but its seed. It can be pickled."""

    setup: Setup
    mapping: BodyContrast
    lower: Array
    upper: Array
    start: Array
    penalties: dict[str, BoundaryArea]
    shape: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Run:
    """The genes that one run ended with."""

    genes: Array
    shape: str
    beta: float
    converged: bool
    stop_reason: str
    history: list[float]


def run_binary(
    setup: Setup,
    *,
    contrast: Any = None,
    ensemble: int = 1,
    shape: str = "auto",
    population: int | None = None,
    generations: int | None = None,
) -> Outcome:
    """Whole cells of known contrast, by a genetic algorithm that starts from the compact result."""
    ensemble = whole_number(ensemble, "ensemble", 1, 1)
    whole_number(population, "population", 2, 0)
    whole_number(generations, "generations", 0, 0)
    seed = whole_number(setup.random_seed, "random_seed", 0, secrets.randbits(32))
    if shape not in SHAPES:
        raise InputError(f"shape must be one of {', '.join(SHAPES)}, not {shape!r}.")
    job = _prepare(setup, contrast, shape, {"population": population, "maxIter": generations})
    runs = list(map(partial(run_once, job), np.random.SeedSequence(seed).spawn(ensemble)))

    # The model is one run's, so that it fits the data: the run most like the others.
    mean = np.mean([run.genes for run in runs], axis=0)
    best = min(runs, key=lambda run: (not run.converged, ((run.genes - mean) ** 2).sum()))
    if not best.converged:
        outcome = f"{best.stop_reason} (misfit/N = {best.history[-1]:.4g})"
        warnings.warn(f"The target was missed: {outcome}.", ConvergenceWarning, stacklevel=3)
    details = {"beta": best.beta, "shape": best.shape, "random_seed": int(seed)}
    cell_values = {"body": best.genes}
    if ensemble > 1:
        cell_values["frequency"] = np.mean([run.genes != 0 for run in runs], axis=0)
        details |= {"ensemble": ensemble, "runs_converged": sum(run.converged for run in runs)}
        logger.info("A cell's frequency is its share of the runs, not a posterior probability.")
    model = np.clip(job.mapping * best.genes, setup.lower, setup.upper)
    return Outcome(model, best.converged, best.stop_reason, best.history, details, cell_values)


def run_once(job: Job, seed: np.random.SeedSequence) -> Run:
    """One independent run. It changes nothing in the job, and leaves warnings to its caller."""
    rng = np.random.default_rng(seed)
    rounded = _evolve(job, "round", job.start, None, rng)
    if job.shape == "round" or (job.shape == "auto" and not rounded.converged):
        return rounded
    blocky = _evolve(job, "blocky", rounded.genes, _BLOCKY_BETA * rounded.beta, rng)
    return blocky if job.shape == "blocky" or _is_simpler(job, blocky, rounded) else rounded


def _is_simpler(job: Job, blocky: Run, rounded: Run) -> bool:
    """Whether blocks describe the data more briefly: by their corners, as against a surface."""
    area, with_corners = job.penalties["round"], job.penalties["blocky"]
    corners = (with_corners(blocky.genes) - area(blocky.genes)) / _CORNER_WEIGHT
    saved = rounded.beta * (_LENGTH_OF_A_FACE * area(rounded.genes) - _LENGTH_OF_A_CORNER * corners)
    lost = job.setup.data.nD * (blocky.history[-1] - rounded.history[-1])
    return blocky.converged and saved > lost


def _evolve(job: Job, shape: str, start: Array, beta: float | None, rng: Any) -> Run:
    setup = job.setup
    simulation = copy.copy(setup.simulation)
    simulation.model, simulation.rhoMap = None, job.mapping
    search = BinaryGA(
        choose_beta=beta is None, lower=job.lower, upper=job.upper, random_seed=rng, **job.options
    )
    problem = inverse_problem.BaseInvProblem(
        data_misfit.L2DataMisfit(data=setup.data, simulation=simulation),
        copy.copy(job.penalties[shape]),
        search,
        beta=1.0 if beta is None else beta,
    )
    with quiet_simpeg(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        genes = inversion.BaseInversion(problem).run(start)
    fits = search.history[-1] * setup.data.nD <= misfit_limit(setup.data.nD)
    reason = search.stop_reason if fits or beta is None else "blocks do not fit the data"
    return Run(genes, shape, problem.beta, bool(fits), reason, search.history)


def _prepare(setup: Setup, contrast: Any, shape: str, options: dict[str, Any]) -> Job:
    """Turn bounds into genes, and find the compact model that seeds the runs."""
    mesh, active, host = setup.mesh, setup.active_cells, setup.reference_model
    fixed = setup.hard_cells | (setup.lower == setup.upper)
    if contrast is None:
        for bound in (setup.lower, setup.upper):
            rule = "finite, since the binary method takes the bodies' contrast from them"
            require(np.isfinite(bound) | fixed, bound, "The bounds", rule)
        rise, fall = setup.upper - host, setup.lower - host
        if not rise[~fixed].any():
            rise, fall = fall, np.zeros(fall.size)
        lower, upper = -1.0 * (fall != 0), 1.0 * (rise != 0)
        if not (lower * upper)[~fixed].any():
            # Each cell has one kind of body, which may go on through cells of the other sign.
            rise, fall, lower, upper = rise + fall, 0 * rise, 0 * lower, np.ones(host.size)
        ends = setup.lower, setup.upper
        if not lower.any() and rise.min() < 0 < rise.max():
            # Bounds that are both zero are then a nil zone, where a body may lie unseen.
            fixed = setup.hard_cells | (fixed & (host != 0))
    else:
        rise, fall = BodyContrast(mesh, contrast, active).contrast, np.zeros(host.size)
        fixed = setup.hard_cells | (fixed & (rise != 0))
        within = (setup.lower - 1e-9 <= host + rise) & (host + rise <= setup.upper + 1e-9)
        require(within | fixed, rise, "The contrast", "within the bounds")
        if not rise[~fixed].any():
            raise InputError("The contrast is zero in every cell that is free to change.")
        lower, upper = np.zeros(host.size), np.ones(host.size)
        ends = host + np.minimum(rise, 0), host + np.maximum(rise, 0)

    mapping = BodyContrast(
        mesh,
        np.where(fixed, 0, rise),
        active,
        background=host,
        second_contrast=np.where(fixed, 0, fall) if lower.any() else None,
    )
    held = _genes_of_fixed_cells(host, fixed, rise, fall)
    lower, upper = np.where(fixed, held, lower), np.where(fixed, held, upper)
    low, high = (np.where(fixed, host, end) for end in ends)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        compact = run_compact(replace(setup, lower=low, upper=high, checkpoint=Checkpoint())).model
    start = np.clip(mapping.inverse(compact), lower, upper)
    walls = _wall_weights(rise, ~fixed) if not (lower[~fixed]).any() else 1.0
    penalties = {"round": BoundaryArea(mesh, active, wall_weights=walls)}
    if shape != "round":
        penalties["blocky"] = BoundaryArea(
            mesh, active, corner_weight=_CORNER_WEIGHT, wall_weights=walls
        )
    return Job(setup, mapping, lower, upper, start, penalties, shape, options)


def _wall_weights(contrast: Array, free: Any) -> Any:
    """Cheap walls where the contrast fades, or the least area would cut a body at its nil zone."""
    if contrast[free].min() > 0 or contrast[free].max() < 0:
        return 1.0
    return np.minimum(1, (abs(contrast) / abs(contrast[free]).max() + 0.2) / 1.2)


def _genes_of_fixed_cells(host: Array, fixed: Any, rise: Array, fall: Array) -> Array:
    """A fixed cell counts as the body or host that its value is nearest to, so bodies join it."""
    genes = np.zeros(host.size)
    departure = host - np.median(host[~fixed])
    for gene, contrasts in ((1, rise), (-1, fall)):
        known = contrasts[~fixed & (contrasts != 0)]
        if known.size:
            usual = np.median(known)
            genes[departure * usual > usual**2 / 2] = gene
    return genes
