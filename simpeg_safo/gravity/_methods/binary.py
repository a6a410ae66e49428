"""The binary method, assembled from the public parts."""

import secrets
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._checkpoint import Checkpoint, State, prefixed, section
from ..._checks import require
from ..._errors import ConvergenceWarning, InputError
from ..._log import logger, report_outcome
from ..._parallel import parallel_map
from ..._typing import Array
from ...maps import BodyContrast
from ...optimization._internal import whole_number
from .binary_run import BinaryJob, Run, run_once
from .compact import run_compact
from .interface import Outcome, Setup

SHAPES = ("auto", "round", "blocky")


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
    if shape not in SHAPES:
        raise InputError(f"shape must be one of {', '.join(SHAPES)}, not {shape!r}.")
    saved = setup.checkpoint.latest or {}
    seed = whole_number(
        setup.random_seed, "random_seed", 0, saved.get("seed", secrets.randbits(32))
    )
    job = _prepare(setup, contrast, shape, {"population": population, "maxIter": generations})
    runs = _run_ensemble(setup, job, seed, ensemble)

    best = _most_typical(runs)
    figures = f"misfit/N = {best.history[-1]:.4g}, {best.shape} bodies"
    report_outcome(best.converged, f"{best.stop_reason} ({figures})")
    details = {"beta": best.beta, "shape": best.shape, "random_seed": seed}
    cell_values = {"body": best.genes}
    if ensemble > 1:
        cell_values["frequency"] = np.mean([run.genes != 0 for run in runs], axis=0)
        details |= {"ensemble": ensemble, "runs_converged": sum(run.converged for run in runs)}
        logger.info(
            "A cell's frequency is the fraction of the runs with a body there, not a probability."
        )
    model = job.density(best.genes)
    return Outcome(model, best.converged, best.stop_reason, best.history, details, cell_values)


def _run_ensemble(setup: Setup, job: BinaryJob, seed: int, size: int) -> list[Run]:
    """The runs that the checkpoint holds, and the rest. Here every generation is kept."""
    saved = setup.checkpoint.latest or {}
    runs: list[Run] = []
    while done := section(saved, f"run{len(runs)}"):
        runs.append(Run.from_state(done))

    def keep(current: Run | None, unfinished: State) -> None:
        shown = _most_typical(runs) if current is None or runs else current
        state = {"model": job.density(shown.genes), "history": shown.history, "seed": seed}
        for number, run in enumerate(runs):
            state |= prefixed(f"run{number}", vars(run))
        setup.checkpoint.update(state | prefixed(f"within{len(runs)}", unfinished))

    seeds = [(seed, number) for number in range(size)]
    while rest := seeds[len(runs) :]:
        if setup.client is None or size == 1:
            if size > 1:
                logger.info("Run %d of %d", len(runs) + 1, size)
            runs.append(run_once(job, rest[0], section(saved, f"within{len(runs)}"), keep))
        else:
            wave = rest[: 2 * sum(setup.client.nthreads().values()) or 1]
            runs += parallel_map(partial(run_once, job), wave, setup.client)
        keep(None, {})
    return runs


def _most_typical(runs: list[Run]) -> Run:
    """The run most like the others. Unlike their mean, it is binary and fits the data."""
    mean = np.mean([run.genes for run in runs], axis=0)
    return min(runs, key=lambda run: (not run.converged, ((run.genes - mean) ** 2).sum()))


def _prepare(setup: Setup, contrast: Any, shape: str, options: dict[str, Any]) -> BinaryJob:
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
        # The data have lost their regional and their spikes by now, so one plain run will do.
        plain = replace(setup, regional=None, outliers=setup.outliers[:0], as_released=True)
        compact = run_compact(replace(plain, lower=low, upper=high, checkpoint=Checkpoint())).model
    start = np.clip(mapping.inverse(compact), lower, upper)
    walls = _wall_weights(rise, ~fixed) if not lower[~fixed].any() else None
    return BinaryJob(
        replace(setup, client=None, checkpoint=Checkpoint()),
        mapping,
        lower,
        upper,
        start,
        walls,
        shape,
        options,
    )


def _wall_weights(contrast: Array, free: Any) -> Array | None:
    """Cheap walls where the contrast fades, or the least area would cut a body at its nil zone."""
    if contrast[free].min() > 0 or contrast[free].max() < 0:
        return None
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
