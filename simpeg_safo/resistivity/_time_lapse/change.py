"""The change from the first survey's model that explains a later survey's ratios."""

import dataclasses
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._checkpoint import State
from ..._log import without_progress
from ..._numerics.least_squares.compressed import clusters
from ..._numerics.least_squares.cross_validation import data_features
from ..._numerics.least_squares.inverses import column_solver
from ..._numerics.least_squares.outliers import NoiseTerms, Suspicion, screen
from ..._typing import Array
from .._compact.departure import ESTIMATED, LARGE_CONTRAST, find_departure
from .._compact.linearized import Cells, LogResistances, jacobian_at
from .._forward.selection import SelectedReadings
from .._inversion.stages import SectionInversion, Stages, dc_simulation
from .._survey.measurements import REMOTE, Measurements
from .._survey.pairs import noise_terms
from .matching import Ratios

# All are tuned on synthetic plumes and on the public series.
# The error of a ratio where the search for it starts, its least, and the least miss of an outlier.
_FIRST_ERROR, _LEAST_ERROR, _LEAST_MISS = 0.01, 0.002, 0.05
# The rank of the linearised problem, per electrode, and the greatest of one part of the data.
_RANK, _RANK_OF_PART = 5, 800
# The first model is not the truth, so a body's effect is simulated only to this share of it.
_MODEL_ERROR = 0.02
# For the same reason a sketch gains nothing from a linear form that is more precise than this.
_PRECISION = 0.1
# For a smooth change it is this share of the readings' typical change. A closer fit puts false
# changes at depth, to make up for true ones near the electrodes that no cells can follow.
_SMOOTH_ERROR = 0.08
# How firmly a smooth change is drawn to zero, which it then reaches where the data are silent.
_REFERENCE_WEIGHT = 0.02
# Estimated errors that a smooth change does not reach are raised by up to this factor.
_MOST_RAISE = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline:
    """The first survey's model and the options for the changes. It is sent to each worker."""

    survey: Measurements
    cells: Cells
    #: Log resistivity, and its bounds.
    model: Array
    bounds: tuple[Array, Array]
    inversion: SectionInversion
    is_compact: bool
    #: Of a ratio, as a fraction; None to find it from the data.
    error: float | None
    keep_outliers: bool


class ChangeFinder:
    """Inverts the ratios of one survey after another. What they share is computed once."""

    def __init__(self, baseline: Baseline, simulation: Any = None) -> None:
        self._baseline, survey = baseline, baseline.survey
        if simulation is None:
            simulation = dc_simulation(survey, survey.to_simpeg().survey, baseline.cells.mesh)
        self._simulation = simulation
        self._jacobian, self._predicted = jacobian_at(simulation, baseline.model)
        self._abmn = survey.abmn[survey.simpeg_order]
        inversion = dataclasses.replace(baseline.inversion, marquardt=False)
        self._roughness = inversion.roughness(baseline.model, 1.0, _REFERENCE_WEIGHT)

    def find(self, ratios: Ratios) -> State:
        """The change and its fit to the ratios, as arrays and numbers that a checkpoint holds."""
        started, baseline = time.perf_counter(), self._baseline
        found = self._judge(ratios)
        kept = ~found["outliers"]
        # The data that the first model would give, had it changed as the readings did.
        values = (self._predicted[ratios.rows] * np.exp(ratios.logarithms))[kept]
        data = ratios.rows[kept], values, found["errors"][kept] * abs(values)
        outcome = self._compact(*data) if baseline.is_compact else {"doubt": ""}
        if "model" not in outcome:
            outcome |= self._smooth(*data)
        found["errors"][kept] *= outcome.pop("widening")
        predicted = self._simulation.dpred(outcome["model"]) / self._predicted
        found |= {"predicted": predicted[ratios.rows] / np.exp(ratios.logarithms)}
        found["is_given"] = baseline.error is not None
        return found | outcome | {"seconds": time.perf_counter() - started}

    @cached_property
    def _features(self) -> list[tuple[NDArray[np.intp], Array]]:
        """Of the logarithms of all the first survey's data, in parts that lie close together."""
        survey = self._baseline.survey
        shape = self._roughness.regularization_mesh.mesh.shape_cells
        solve = column_solver(self._roughness.deriv2(self._baseline.model) / 2, shape)
        rank = min(_RANK * len(survey.electrodes), survey.n_data)
        middles = np.nanmean(survey.positions, axis=1)[survey.simpeg_order]
        parts = clusters(middles, -(-rank // _RANK_OF_PART))
        slopes = 1 / np.where(self._predicted == 0, np.inf, self._predicted)
        rank = min(rank, _RANK_OF_PART)
        return [(p, data_features(self._jacobian, p, slopes[p], solve, rank)) for p in parts]

    def _judge(self, ratios: Ratios) -> State:
        """The errors of the ratios, as fractions, and the outliers, by cross-validation."""
        baseline, rows, count = self._baseline, ratios.rows, len(ratios.rows)
        errors, nothing = np.full(count, baseline.error or _FIRST_ERROR), np.zeros(count, bool)
        if baseline.error and baseline.keep_outliers:
            return {"errors": errors, "outliers": nothing}
        features = [
            (np.searchsorted(rows, part[own]), columns[own])
            for part, columns in self._features
            if (own := np.isin(part, rows)).any()
        ]
        readings, places = np.nonzero(self._abmn[rows] != REMOTE)
        entries = np.ones(len(readings)), (readings, self._abmn[rows][readings, places])
        uses = sp.csr_matrix(entries, shape=(count, len(baseline.survey.electrodes)))
        # Where the ground has changed much, a smooth change predicts the ratios less well.
        levels = _levels(uses, abs(ratios.logarithms))
        suspicion = Suspicion(
            least_miss=np.inf + levels if baseline.keep_outliers else _LEAST_MISS + levels,
            # No electrode is set aside whole: one that a plume touches would look as bad.
            groups=0 * uses.T.tocsr(),
            least_offset=None,
            bad_data=nothing,
            bad_groups=[],
            suspects=nothing,
        )
        sizes = abs(self._predicted[rows])
        terms = np.c_[noise_terms(sizes, None) / sizes[:, None] ** 2, levels**2]
        model = None if baseline.error else NoiseTerms(terms, np.full(count, _LEAST_ERROR**2), uses)
        found = screen(features, ratios.logarithms, errors**2, suspicion, model)
        return {"errors": np.sqrt(found.variances), "outliers": found.outliers}

    def _compact(self, rows: NDArray[np.intp], values: Array, errors: Array) -> State:
        """A few bodies and layers that have changed; or only why that will not do."""
        baseline = self._baseline
        model, (lower, upper) = baseline.model, baseline.bounds
        response = LogResistances(self._simulation, model, baseline.bounds, rows, values, errors)
        found = find_departure(
            baseline.cells,
            response,
            response.from_jacobian(self._jacobian, self._predicted, 0 * model),
            scale=LARGE_CONTRAST,
            bounds=(lower - model, upper - model),
            target=baseline.inversion.chifact,
            tolerance=1.0 if baseline.error else ESTIMATED,
            model_error=0.0 if baseline.error else _MODEL_ERROR,
            precision=_PRECISION,
        )
        if found.doubt:
            return {"doubt": found.doubt}
        return {
            "doubt": "",
            "model": response.model(found.whole),
            "bodies": found.whole - found.host,
            "contrasts": found.contrasts,
            "widening": found.widening,
            "history": np.array(found.history),
            "converged": found.converged,
            "stop_reason": found.stop_reason,
        }

    def _smooth(self, rows: NDArray[np.intp], values: Array, errors: Array) -> State:
        """The smoothest change."""
        baseline, selected = self._baseline, SelectedReadings(self._simulation, rows)
        inversion = dataclasses.replace(baseline.inversion, marquardt=False, stages=Stages())

        sizes = abs(values)
        typical = np.sqrt(np.mean(np.log(values / self._predicted[rows]) ** 2))
        widening = np.hypot(1, (not baseline.error) * _SMOOTH_ERROR * typical * sizes / errors)

        def run(stage: str, widening: Array, start: Array | None) -> tuple[Array, Any]:
            given = selected, values, widening * errors, self._roughness
            with without_progress():
                outcome = inversion.run(
                    stage, *given, bounds=baseline.bounds, logarithmic=True, start=start
                )
            if inversion.stages.interrupt:
                raise inversion.stages.interrupt
            return outcome

        model, fit = run("change", widening, None)
        factor = np.sqrt(ESTIMATED * fit.history[-1] / inversion.chifact)
        if not (fit.converged or baseline.error or factor > _MOST_RAISE):
            widening = factor * widening
            model, fit = run("change (round 2)", widening, model)
        ending = {"converged": fit.converged, "stop_reason": fit.stop_reason}
        return ending | {"model": model, "widening": widening, "history": np.array(fit.history)}


def _levels(uses: Any, sizes: Array) -> Array:
    """For each reading, the mean over its electrodes of the median size of their readings."""
    columns = uses.tocsc()
    members = np.split(columns.indices, columns.indptr[1:-1])
    medians = [np.median(sizes[rows]) if rows.size else 0.0 for rows in members]
    return uses @ medians / uses.getnnz(axis=1)


def find_changes(job: tuple[Baseline, list[Ratios]]) -> list[State]:
    """The work of one worker."""
    return [*map(ChangeFinder(job[0]).find, job[1])]
