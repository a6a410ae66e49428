"""From the last round back to every reading: the fit, and what was done to the data and why."""

import dataclasses
import warnings

import numpy as np

from ..._errors import ConvergenceWarning
from ..._typing import Array, Mask
from .._result import ErrorModel, Fit, Result
from .._survey.measurements import Measurements
from .._survey.weighting import (
    DEFAULT_IP_PERCENT,
    DEFAULT_PERCENT,
    Notes,
    WeightedReadings,
    name_readings,
    rounded,
)
from .merging import MergedReadings, describe_pairs, pair_fields
from .review import Verdict
from .rounds import Round

# Beyond this estimated error, in per cent of a resistance, the user is told to look at the data.
_NOISY = 10.0
_NOISY_IP = 50.0
_GENEROUS = 0.5
_MOST_NAMED = 4  # More bad electrodes than this share one warning.
# The sections of the public lines stay within this factor of the range of their readings.
_WIDEST_RANGE = 25.0
# A row of cells is striped if it swings by this factor this many times running, each time within
# this many cells. Tuned on the 26 public raw lines, three of which look striped.
_SWING, _SWINGS, _SWING_CELLS = 3.0, 10, 2
# The weakest quarter of the readings is missed on one side if their mean residual reaches this many
# errors, and this many times what chance gives. On 13 public lines the mean stays under 0.4; it is
# 1.1 for the IP of a survey whose secondary voltages share an offset.
_ONE_SIDED, _BEYOND_CHANCE = 0.7, 5.0


def account_for(
    data: MergedReadings, last: Round, predicted: Array, *, raise_errors: bool, notes: Notes
) -> Fit:
    """The fit of all the readings, in their order and with `predicted`. It says what was done.

    With `raise_errors` an outlier gets its residual for its error, so that it counts as one in
    chi-squared, like any reading that is fitted.
    """
    readings, verdict, fit = data.readings, last.verdict, last.fit
    weights = np.zeros(len(data.rows))
    weights[~verdict.outliers] = fit.weights
    is_out = verdict.outliers[data.group]
    at_bad_electrode = np.isin(readings.survey.abmn, verdict.bad_electrodes).any(axis=1)
    reasons = np.select(
        [readings.faults != "", ~is_out, at_bad_electrode, data.disagree],
        [readings.faults, "", "bad electrode", "disagrees with its pair"],
        "outlier",
    )
    errors = data.errors_of_readings(verdict.errors)
    errors = np.where(readings.faults == "", errors, readings.errors)
    residuals = np.abs(predicted - readings.values)
    if raise_errors:
        errors = np.where(is_out, np.maximum(errors, residuals), errors)
    errors = np.where(
        is_out & (readings.faults != ""), np.maximum(readings.default_errors, residuals), errors
    )

    kept = (reasons == "") & (readings.values != 0)
    percent = 100 * float(np.median(errors[kept] / np.abs(readings.values[kept])))
    model = _error_model(data, verdict, percent)
    _tell_errors(data, verdict, model, notes)
    _tell_exclusions(data, verdict, reasons, notes)
    if fit.converged:
        _tell_bias(readings, predicted, errors, kept, notes)
    elif fit.stop_reason != "interrupted":
        merged = " of the merged readings" if data.n_merged else ""
        warnings.warn(
            f"The {'IP' if readings.is_ip else 'resistivity'} data missed their target, at a "
            f"misfit of {fit.history[-1]:.3g} per datum{merged}: {fit.stop_reason}.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return dataclasses.replace(
        fit,
        observed=readings.values,
        predicted=predicted,
        standard_deviation=errors,
        weights=weights[data.group] * (reasons == ""),
        set_aside={int(row): reasons[row] for row in np.flatnonzero(reasons != "")},
        bad_electrodes=tuple(map(int, verdict.bad_electrodes)),
        error_model=model,
    )


def _image(survey: Measurements) -> str:
    return "section" if survey.kind == "profile" else "model"


def _error_model(data: MergedReadings, verdict: Verdict, percent: float) -> ErrorModel:
    readings, source, pairs = data.readings, data.source, data.pairs
    kind = "IP " if readings.is_ip else ""
    sentences, fields = [readings.why], pair_fields(pairs)
    if source in ("reciprocals", "repeats"):
        assert pairs is not None
        if readings.source == "stated":
            sentences = [f"The stated {kind}errors are under the differences within pairs"]
        sentences.append(describe_pairs(pairs, readings.survey.ip_unit if kind else "ohm"))
    if verdict.is_estimate:
        if source == "stated":
            sentences = [f"The stated {kind}errors are far under the noise"]
        elif source != "assumed":
            sentences.append("The noise is larger, as pairs do not show every kind of error")
        if verdict.shift:
            sentences.append(
                f"The readings scatter as if the electrodes lay about {rounded(verdict.shift)} m "
                "off their stated places, which was counted as noise"
            )
        sentences.append(
            f"Cross-validation gives {kind}errors with a median of {rounded(percent)} %"
        )
        source = "cross-validation"
        fields = {"relative": verdict.relative, "floor": verdict.floor} | fields
    elif source == "assumed":
        default = f"{DEFAULT_IP_PERCENT:g} % and a floor" if kind else f"{DEFAULT_PERCENT:g} %"
        sentences[-1] += f"; {default} was assumed"
    elif source != readings.source:
        sentences.append(f"The {kind}errors used have a median of {rounded(percent)} %")
    if verdict.raised > 1:
        sentences.append(f"That includes a factor of {verdict.raised:.2f}, which a fit required")
    description = ". ".join(sentences) + "."
    return ErrorModel(source=source, description=description, percent=percent, **fields)


def _tell_errors(data: MergedReadings, verdict: Verdict, model: ErrorModel, notes: Notes) -> None:
    readings, pairs, image = data.readings, data.pairs, _image(data.readings.survey)
    if pairs is not None and not readings.is_ip:
        later = np.isin(np.arange(len(data.group)), pairs.indices[:, 1])
        gap = 100 * np.sqrt(2) * np.median(pairs.errors / (pairs.sizes + 1e-100))
        notes.tell(
            f"{name_readings(readings.survey, later)} repeat an earlier one or its reciprocal, "
            f"and differ from it by a median of {rounded(gap)} %. "
            + ("Those that agree were fitted as one." if data.n_merged else "None was merged.")
        )
    if pairs is not None and not readings.is_ip and gap > 2 * _NOISY:
        notes.warn(
            f"Readings that should be equal differ by a median of {rounded(gap)} %. If a part of "
            "the line was measured with the cable turned, or at another place, they are not true "
            "pairs."
        )
    if readings.source == "stated" and model.source != "stated":
        notes.warn(f"{model.description} To keep the stated ones, use --error-source stated.")
    elif model.source not in ("stated", "given"):
        notes.tell(model.description)
    elif model.source == "stated" and verdict.noise_ratio < _GENEROUS:
        notes.tell(
            f"The stated {'IP ' if readings.is_ip else ''}errors were used. Cross-validation finds "
            "under half as much noise, so --error-source data may show more detail."
        )
    if not readings.is_ip and model.source not in ("stated", "given") and model.percent > _NOISY:
        notes.warn(
            f"The readings' errors have a median of {rounded(model.percent)} %, so the {image} "
            "shows broad features at most. Check the contacts, and the electrodes' order and "
            "positions."
        )
    if verdict.is_broad:
        notes.warn(
            "No model fits the fine detail of these readings. That is usual where electrodes are "
            "not at their stated positions, so check those. Small, strong anomalies may be "
            "artefacts: do not drill them on this evidence."
        )
    if readings.is_ip and model.percent > _NOISY_IP:
        notes.warn(
            f"The IP errors have a median of {rounded(model.percent)} % of the values, so most of "
            f"the IP data are noise. Do not rely on the details of the chargeability {image}."
        )


def _tell_exclusions(data: MergedReadings, verdict: Verdict, reasons: Array, notes: Notes) -> None:
    survey = data.readings.survey
    what = "the IP values of " if data.readings.is_ip else ""
    bad = verdict.bad_electrodes
    if len(bad) > _MOST_NAMED:
        notes.warn(
            f"Each of electrodes {', '.join(map(str, bad + 1))} is a bad electrode"
            f"{' for IP' if what else ''}: too many of its readings are outliers. All their "
            f"{np.isin(survey.abmn, bad).any(axis=1).sum()} readings were set aside."
        )
    else:
        for electrode in bad:
            uses = (survey.abmn == electrode).any(axis=1)
            notes.warn(
                f"Electrode {electrode + 1}, at {survey.place(electrode)}, is a bad "
                f"electrode{' for IP' if what else ''}: too many of its {uses.sum()} readings are "
                "outliers. All of them were set aside."
            )
    outliers = (reasons == "outlier") | (reasons == "disagrees with its pair")
    if outliers.any():
        notes.warn(
            f"Set aside as outliers, far from what the other readings predict: "
            f"{what}{name_readings(survey, outliers)}. To fit every "
            "reading, use --keep-outliers."
        )


def _tell_bias(
    readings: WeightedReadings,
    predicted: Array,
    errors: Array,
    kept: Mask,
    notes: Notes,
) -> None:
    """Warn of a trend in the weak readings. Their errors are large, so chi-squared can hide it."""
    is_ip = readings.is_ip
    strengths = np.abs(readings.survey.resistance if is_ip else predicted)
    weak = kept & (strengths <= np.quantile(strengths[kept], 0.25))
    excess = (readings.values - predicted) * (1.0 if is_ip else np.sign(predicted))
    residuals = excess[weak] / errors[weak]
    bias = residuals.mean()
    if abs(bias) > max(_ONE_SIDED, _BEYOND_CHANCE / np.sqrt(residuals.size)):
        notes.warn(
            f"Of the {residuals.size} weakest readings, {np.sum(residuals * bias > 0)} have "
            f"{'an IP value' if is_ip else 'a resistance'} {'above' if bias > 0 else 'below'} the "
            "prediction. Noise does not fall on one side; an offset in the voltages or coupling "
            "between the cables does. Do not rely on the deep part of the "
            f"{'chargeability ' * is_ip}{_image(readings.survey)}."
        )


def check_range(result: Result, chosen: Array, notes: Notes) -> None:
    """Warn if the `chosen` cells reach far beyond the apparent resistivities that were fitted."""
    fit, values, image = result.dc, result.resistivity[chosen], _image(result.profile)
    fitted = fit.observed[(fit.weights > 0) & (fit.observed > 0)]
    low, high = np.quantile(fitted, [0.01, 0.99])
    if values.size and max(low / values.min(), values.max() / high) > _WIDEST_RANGE:
        notes.warn(
            f"The {image} runs from {rounded(values.min(), 3)} to {rounded(values.max(), 3)} "
            f"ohm-m, but the readings only from {rounded(low, 3)} to {rounded(high, 3)}. The data "
            "cannot support such a range: do not rely on the extreme values. Larger errors "
            f"(--error) give a smoother {image}."
        )


def check_stripes(result: Result, chosen: Array, notes: Notes) -> None:
    """Warn if the `chosen` cells alternate between high and low from electrode to electrode."""
    mesh, logarithms = result.mesh, np.where(chosen, np.log(result.resistivity), np.nan)
    grid = np.arange(mesh.n_cells).reshape(mesh.shape_cells, order="F")
    levels = [np.moveaxis(grid, axis, -1) for axis in range(mesh.dim - 1)]
    striped: list[int] = []
    for cells in (row for level in levels for row in level.reshape(-1, level.shape[-1])):
        row = logarithms[cells]
        steps = np.diff(row)
        turns = np.flatnonzero(steps[1:] * steps[:-1] < 0) + 1
        swings = (abs(np.diff(row[turns])) > np.log(_SWING)) & (np.diff(turns) <= _SWING_CELLS)
        starts, ends = np.flatnonzero(np.diff(swings, prepend=False, append=False)).reshape(-1, 2).T
        long = ends - starts >= _SWINGS
        striped += [*cells[turns[starts[long]]], *cells[turns[ends[long]]]]
    if striped:
        spans = zip("xy", mesh.cell_centers[striped, :-1].T, strict=False)
        where = ", and ".join(f"{axis} = {v.min():.0f} and {v.max():.0f} m" for axis, v in spans)
        notes.warn(
            f"Between {where} the {_image(result.profile)} has stripes as "
            "narrow as the electrode spacing. They are not geology: they fit errors of single "
            "electrodes, or ground too fine for the mesh. Try larger errors (--error)."
        )
