"""The plan of an ensemble of basins. Each member measures the method's error on a basin of its own.

It takes the result with random relief added as the truth, simulates its data with noise, and
inverts them, regional and all. The member is the result plus what that inversion got wrong.
"""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from simpeg import Data

from ..._checkpoint import State
from ..._log import quiet_simpeg, without_progress
from ..._typing import Array
from .._basin.columns import CellsInColumns, centres_of, ground_points, outline_columns
from .._basin.law import ContrastLaw
from .._basin.simulation import SimulationBasin
from .._forward.dense import survey_rows
from .._methods.basin import contrast_of_bounds, run_basin
from .._methods.interface import Outcome, Setup
from .cells import Member, random_field
from .plan import Plan, pick

# The standard deviation of the relief where the basin is deepest, and its correlation length, as
# shares of that depth. Tuned on seeds from 1000 in benchmarks/gravity/ensemble.py.
_RELIEF, _LENGTH = 0.12, 0.7
_WORSE = 1.5  # a variant with this many times the result's misfit does not fit
# An inversion changes the filters of warnings, which the threads of a Dask worker share.
_ONE_AT_A_TIME = threading.Lock()


class BasinPlan(Plan):
    """Without a range of contrasts, the only variant is the result."""

    uses_threads = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.count = 1 if self._range is None else self.count

    def _problem(self, number: int) -> tuple[Setup, dict[str, Any]]:
        """A variant's problem and options. A range scales the whole law of the contrast."""
        setup, contrast = replace(self._setup, client=None), self._options.get("contrast")
        contrast = contrast_of_bounds(setup) if contrast is None else contrast
        if self._range is not None:
            law = ContrastLaw(contrast, 0.0)
            factor = abs(self._contrast(number)) / abs(law(np.r_[0.0, self._cells.depths])).max()
            setup = replace(setup, lower=factor * setup.lower, upper=factor * setup.upper)
            contrast = (
                factor * float(law(np.zeros(1))[0])
                if law.constant
                else partial(_scaled, law, factor)
            )
        return setup, self._options | {"contrast": contrast}

    def variant(self, number: int) -> State:
        """The basin under another contrast."""
        own = self._outcome if self._range is None else _invert(*self._problem(number))
        return {
            "model": own.model,
            "fill": own.cell_values["fill"],
            "depth": own.basement.depth.ravel(),
            "predicted": own.predicted,
            "misfit": own.history[-1],
            "fits": own.history[-1] < _WORSE * max(1.0, self._outcome.history[-1]),
        }

    def drawer(self, variants: list[State]) -> Callable[[int], Member]:
        """Members simulate and invert again."""
        basement, dim = self._outcome.basement, self._cells.dim
        places = np.column_stack([basement.x.ravel(), basement.y.ravel()])[:, : dim - 1]
        drilled = np.r_[basement.drilled[:, : dim - 1], self._cells.centres[self.logged, :-1]]
        gaps = KDTree(drilled).query(places)[0] if len(drilled) else np.full(len(places), np.inf)
        kept = [n for n, state in enumerate(variants) if state["fits"]] or range(len(variants))
        jobs = [_BasinJob(*self._problem(n), variants[n], places, gaps) for n in kept]
        return partial(_draw, jobs, self._cells.volumes, self._seed)


@dataclass(frozen=True)
class _BasinJob:
    """A variant with its problem; the basement's `places`, and their `gaps` to the nearest hole."""

    setup: Setup
    options: dict[str, Any]
    variant: State
    places: Array
    gaps: Array


def _scaled(law: ContrastLaw, factor: float, depth: Array) -> Array:
    return factor * law(depth)


def _invert(setup: Setup, options: dict[str, Any]) -> Outcome:
    with _ONE_AT_A_TIME, without_progress(), quiet_simpeg():
        warnings.simplefilter("ignore")
        return run_basin(setup, **options)


def _draw(jobs: list[_BasinJob], volumes: Array, seed: int, number: int) -> Member:
    job, rng = jobs[pick([1] * len(jobs), number)], np.random.default_rng((seed, number))
    setup, own, depth = job.setup, job.variant, job.variant["depth"]
    data, stations = setup.data, survey_rows(setup.data.survey)[0]
    columns, ground = outline_columns(setup.mesh, stations), setup.topography
    if ground is None:
        ground = ground_points(setup.mesh, setup.active_cells, columns, stations)
    contrast, decay = job.options["contrast"], job.options.get("contrast_decay", 0.0)
    simulation = SimulationBasin(
        columns, data.survey, contrast=contrast, contrast_decay=decay, topography=ground
    )
    # Only differences are simulated, so the padding may follow the nearest column.
    nearest = KDTree(job.places).query(centres_of(columns))[1]
    length = max(_LENGTH * depth.max(), min(h.min() for h in columns.h))
    # It fades towards the outcrop, and towards a hole as kriging has it.
    variance = depth * depth.max() * (1 - np.exp(-((job.gaps / length) ** 2)))
    truth = (depth + _RELIEF * np.sqrt(variance) * random_field(job.places, length, rng)).clip(0)
    without = own["predicted"] - simulation.dpred(depth[nearest])
    noise = rng.normal(0, data.standard_deviation * np.sqrt(max(1.0, own["misfit"])))
    values = without + simulation.dpred(truth[nearest]) + noise
    simulated = Data(data.survey, dobs=values, standard_deviation=data.standard_deviation)
    found = _invert(replace(setup, data=simulated), job.options).basement.depth.ravel()
    drawn = (depth + truth - found).clip(0, setup.max_depth)

    residual = (data.dobs - without - simulation.dpred(drawn[nearest])) / data.standard_deviation
    cells = CellsInColumns(setup.mesh, setup.active_cells, columns, simulation.ground)
    law = ContrastLaw(contrast, decay)
    change = np.subtract(cells.filled(drawn[nearest], law), cells.filled(depth[nearest], law))
    model, fill = np.array([own["model"], own["fill"]]) + change * ~setup.hard_cells
    filled = np.flatnonzero(fill > 1e-9)
    misfit = float(np.mean(np.delete(residual, setup.outliers) ** 2))
    mass = float(model @ volumes)
    return Member(filled, fill[filled].clip(0, 1), model[filled], mass, misfit, depth=drawn)
