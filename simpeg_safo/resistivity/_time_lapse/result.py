"""What a time-lapse inversion returns, and the `Result` of each later survey."""

import dataclasses
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._checkpoint import State
from ..._checks import require_positive
from ..._display import Displayed
from ..._errors import ConvergenceWarning, InputWarning
from ..._typing import Array
from .._appraisal.volumes import aligned
from .._compact.bodies import body_cells, with_bodies
from .._compact.linearized import Cells, robust_misfit
from .._inversion.stages import dc_simulation
from .._result import Appraisal, ErrorModel, Fit, Result
from .._survey.measurements import Measurements
from .._survey.weighting import name_readings, reported_factors, rounded, signed_resistance
from .matching import Ratios

# The relative sensitivity at which the plot of a section has faded fully.
_UNSEEN = 0.01
# Beyond this error of the ratios, in per cent, the surveys hardly repeat.
_NOISY = 10.0
# From this share of readings without a ratio on, the user is warned.
_MANY_UNMATCHED = 0.25


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TimeLapse(Displayed):
    """Repeated surveys of the same ground, from :func:`invert_time_lapse`.

    Attributes
    ----------
    results : tuple of Result
        One for each survey, all on the mesh of the first. Each has its resistivity over that of
        the first as ``cell_values["ratio"]``. The `method` of a later one, ``"compact"`` or
        ``"smooth"``, is that of its change; its `bodies` are the compact changes; and its
        predicted data carry the error that the first survey's readings have.
    names : tuple of str
    times : (n_surveys,) array
    time_unit : str
        Empty if the times only number the surveys.
    is_whole : bool
        False if Ctrl-C has left out later surveys.
    """

    results: tuple[Result, ...]
    names: tuple[str, ...]
    times: Array
    time_unit: str = ""
    is_whole: bool = True

    @property
    def ratios(self) -> Array:
        """(n_surveys, n_cells): each survey's resistivity over that of the first."""
        return np.array([result.cell_values["ratio"] for result in self.results])

    @property
    def converged(self) -> bool:
        """Whether every survey was inverted and reached its target."""
        return self.is_whole and all(result.converged for result in self.results)

    @property
    def stop_reason(self) -> str:
        """Why the run ended."""
        if not self.is_whole:
            return "interrupted"
        return "every survey reached its target" if self.converged else "target missed"

    def changed_volumes(self, factor: float = 1.1) -> Array:
        """(n_surveys, 2): how much ground has fallen, and risen, in resistivity by `factor`.

        In m3, or in m2 under a line. Only cells of the core that the data see are counted.
        """
        require_positive(factor, "factor")
        first, limit = self.results[0], abs(np.log(factor))
        seen = first.core & (first.appraisal is None or first.appraisal.sensitivity > _UNSEEN)
        changes, volumes = np.log(self.ratios), first.mesh.cell_volumes * seen
        return np.column_stack([(changes < -limit) @ volumes, (changes > limit) @ volumes])

    def __repr__(self) -> str:
        missed = sum(not result.converged for result in self.results)
        return f"<TimeLapse of {len(self.results)} surveys, {missed} off target>"


def series_table(series: TimeLapse) -> list[str]:
    """A heading, and a line of aligned text for each survey."""
    unit = "m3" if series.results[0].mesh.dim == 3 else "m2"
    rows = [["Survey", series.time_unit.capitalize(), "Method", "chi2/N", "Error (%)", "Left out"]]
    rows[0] += [f"Fallen ({unit})", f"Risen ({unit})", "Bodies"]
    each = zip(series.names, series.times, series.results, series.changed_volumes(), strict=True)
    for name, time, result, volumes in each:
        percent = getattr(result.dc.error_model, "percent", np.nan)
        row = [" ".join(name.split())[-40:], f"{time:.4g}" * bool(series.time_unit), result.method]
        row += [f"{result.chi2_per_datum:.3g}", rounded(percent), str(len(result.dc.set_aside))]
        rows.append([*row, *(rounded(v, 3) for v in volumes), str(len(result.bodies) or "")])
    return aligned(rows)


class _LazySimulation:
    """A survey's simulation, which is set up only if someone uses it."""

    def __init__(self, survey: Measurements, mesh: Any) -> None:
        self._survey, self._mesh = survey, mesh

    @cached_property
    def _simulation(self) -> Any:
        return dc_simulation(self._survey, self._survey.to_simpeg().survey, self._mesh)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._simulation, name)


def later_result(
    first: Result, cells: Cells, name: str, survey: Measurements, ratios: Ratios, found: State
) -> Result:
    """The result of a later survey from its change. It warns, with the name, of what is amiss."""
    fit = _fit(first, survey, ratios, found)
    resistivity, is_compact = np.exp(found["model"]), "bodies" in found
    ratio = np.exp(found["model"] - np.log(first.resistivity))
    notes, doubts = _remarks(survey, fit, found)
    for doubt in doubts:
        warnings.warn(f"{name}: {doubt}", InputWarning, stacklevel=3)
    if not fit.converged:
        doubts.append(
            f"The change missed its target, at a misfit of {fit.history[-1]:.3g} per datum: "
            f"{fit.stop_reason}."
        )
        warnings.warn(f"{name}: {doubts[-1]}", ConvergenceWarning, stacklevel=3)
    is_alike = all(
        np.array_equal(getattr(survey, part), getattr(first.profile, part))
        for part in ("electrodes", "abmn")
    )
    shared = ("sensitivity", "doi", "doi_line")
    result = Result(
        profile=survey,
        method="compact" if is_compact else "smooth",
        mesh=first.mesh,
        core=first.core,
        resistivity=resistivity,
        dc=fit,
        simulation=first.simulation if is_alike else _LazySimulation(survey, first.mesh),
        notes=(*survey.notes, *notes, *doubts),
        settings=first.settings,
        seconds=found["seconds"],
        appraisal=first.appraisal and Appraisal(**{n: getattr(first.appraisal, n) for n in shared}),
        cell_values={"ratio": ratio},
        details={"warnings": doubts},
    )
    groups = body_cells(first.mesh, found["bodies"], found["contrasts"]) if is_compact else []
    return with_bodies(result, cells, ratio, groups)


def _fit(first: Result, survey: Measurements, ratios: Ratios, found: State) -> Fit:
    def of_readings(values: Array, other: Any) -> Array:
        return np.r_[values, other][ratios.of_readings]

    own = survey.geometric_factor
    numerical = of_readings(abs(first.simulation.geometric_factors[ratios.rows]), np.nan)
    factors = reported_factors(survey, np.where(np.isnan(numerical), own, numerical * np.sign(own)))
    observed = signed_resistance(survey, own) * factors
    predicted = observed * of_readings(found["predicted"], np.nan)
    errors = abs(observed) * of_readings(found["errors"], np.nan)
    reasons = np.where(of_readings(found["outliers"], False), "outlier", ratios.reasons)
    kept = reasons == ""
    percent = 100 * float(np.median(errors[kept] / abs(observed[kept])))
    source = "given" if found["is_given"] else "cross-validation"
    origin = "were given" if found["is_given"] else "were found by cross-validation"
    description = (
        f"The errors of the ratios to the first survey {origin}, and have a median of "
        f"{rounded(percent)} %."
    )
    return Fit(
        observed=observed,
        predicted=predicted,
        # An outlier gets its residual for its error, as in the first survey.
        standard_deviation=np.where(kept, errors, np.maximum(errors, abs(predicted - observed))),
        unit="ohm-m",
        weights=1.0 * kept,
        robust_misfit=robust_misfit(((predicted - observed) / errors)[kept]),
        history=tuple(map(float, found["history"])),
        converged=bool(found["converged"]),
        stop_reason=found["stop_reason"],
        set_aside={int(row): reasons[row] for row in np.flatnonzero(~kept)},
        error_model=ErrorModel(source=source, description=description, percent=percent),
        penalty_hessian=first.dc.penalty_hessian,
    )


def _remarks(survey: Measurements, fit: Fit, found: State) -> tuple[list[str], list[str]]:
    """What was done, and what the user should look into."""
    assert fit.error_model is not None
    notes, doubts = [fit.error_model.description], list[str]()
    reasons = np.array([fit.set_aside.get(row, "") for row in range(survey.n_data)])
    for reason in dict.fromkeys(fit.set_aside.values()):
        chosen = reasons == reason
        is_grave = chosen.mean() >= _MANY_UNMATCHED
        (doubts if is_grave else notes).append(
            f"{name_readings(survey, chosen)} take no part in the change: {reason}."
        )
    if fit.error_model.percent > _NOISY and not found["is_given"]:
        doubts.append(
            f"The readings repeat those of the first survey only to "
            f"{rounded(fit.error_model.percent)} %. Check that the electrodes are the same."
        )
    if found["doubt"]:
        doubts.append(f"A few bodies cannot explain the change, so it is smooth: {found['doubt']}.")
    return notes, doubts


def with_unit_ratio(first: Result) -> Result:
    """The first survey's result, which has not changed."""
    values = first.cell_values | {"ratio": np.ones(first.mesh.n_cells)}
    return dataclasses.replace(first, cell_values=values)
