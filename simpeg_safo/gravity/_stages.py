"""The stages of `invert`: inspect the noise, process the data, run the method, and report."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from simpeg import Data

from .._checkpoint import Checkpoint
from .._checks import check_data
from .._errors import InputError, InputWarning
from .._log import logger, without_progress
from .._mesh import ground_elevation, height_above_ground
from .._typing import Array
from ._forward.dense import survey_rows
from ._methods import GravityMethod
from ._methods.interface import Outcome, Setup
from ._prepare import within_depths
from ._processing.euler import estimate_min_depth
from ._processing.filters import continue_upward, remove_regional
from ._result import Result
from ._search.regional import describe_regional
from ._search.search import RegionalSearch, with_simulation
from ._survey.data import with_errors
from ._survey.errors import estimate_errors, inspect_noise, report_errors
from ._survey.stations import check_bounds_unit, check_polarity, check_reach

_STYLES = {
    "simple": (
        "Simple shapes explain the data as well as a cell-by-cell model does, so the result is "
        "made of simple shapes. The data do not resolve the details of the outline."
    ),
    "upright": "The body is taller than it is wide, so vertical sides were favoured.",
    "shallow": "The body is wide and simplest near the ground, so no depth weighting was used.",
}


def inspect(setup: Setup) -> tuple[Setup, Array]:
    """The problem with its spikes found, and the data with their neighbours' values in place."""
    if setup.as_released:
        return setup, setup.data.dobs
    spikes, mended, ratio = inspect_noise(setup.data)
    if setup.keep_outliers:
        spikes, mended = spikes[:0], setup.data.dobs
    if setup.error == "auto" and spikes.size:
        setup = replace(
            setup, data=_with(setup.data, deviations=estimate_errors(setup.data, spikes))
        )
    return replace(
        setup, outliers=spikes, noise_ratio=1.0 if setup.error == "auto" else ratio
    ), mended


def process(setup: Setup, mended: Array, upward: float | None, method: GravityMethod) -> Setup:
    """Remove a regional of a given degree, find the minimum depth and continue upward."""
    data, error = setup.data, None if setup.error == "auto" else setup.error
    if isinstance(setup.regional, int) and method.cells:
        residual = remove_regional(data, setup.regional, bounds=(setup.lower, setup.upper))
        setup = replace(setup, removed=data.dobs - residual.dobs)
        data, mended = with_errors(residual, error), mended - setup.removed
    if isinstance(setup.min_depth, str):
        height = height_above_ground(setup.mesh, setup.active_cells, survey_rows(data.survey)[0])
        min_depth = max(0.0, estimate_min_depth(_with(data, mended)) - max(0.0, height))
        logger.info("Minimum depth from Euler solutions: %.3g m", min_depth)
        setup = within_depths(replace(setup, min_depth=min_depth))
    if upward:
        # A spike would spread to its neighbours. It stays at its own station.
        higher = continue_upward(_with(data, mended), upward)
        higher = _with(higher, higher.dobs + data.dobs - mended)
        data = (
            higher
            if setup.regional == "auto" and error and abs(np.median(data.dobs)) > np.ptp(data.dobs)
            else with_errors(higher, error)
        )
    check_data(data)
    if error is None:
        report_errors(setup.noise_ratio)
    if method.cells and setup.regional != "auto":
        _check_reach(setup, data)
    check_bounds_unit(setup.lower, setup.upper)
    if (setup.hard_cells | (setup.lower == setup.upper)).all():
        raise InputError("No cell is free to change: check the bounds, hard cells and min_depth.")
    return replace(setup, data=data)


def run_method(
    setup: Setup, method: GravityMethod, run: Callable[..., Outcome], options: dict[str, Any]
) -> Outcome:
    """The method's outcome. On Ctrl-C the exception's ``outcome`` is the best so far, if any."""
    if not method.cells:
        return run(setup, **options)
    setup = with_simulation(setup, explicit=method.dense)
    if not method.dense:
        return run(setup, **options)
    # The compact method finds the regional, the errors and the mesh for the others.
    whole, regional, kind = setup, np.zeros(setup.data.nD), "none"
    values = setup.data.dobs
    if setup.regional == "auto" or setup.error == "auto" or setup.deepest or setup.outliers.size:
        with without_progress():
            search = RegionalSearch(
                with_simulation(replace(setup, checkpoint=Checkpoint()), explicit=False)
            )
            trial = search.best()
            search.report(trial)
        whole = replace(
            trial.setup,
            checkpoint=setup.checkpoint,
            simulation=setup.simulation,
            kernel=setup.kernel,
        )
        if whole.mesh is not setup.mesh:
            whole = with_simulation(whole, explicit=True)
        regional, kind, values = trial.regional, trial.kind, values - trial.regional
        if not method.robust:
            values[whole.outliers] = trial.field[whole.outliers]

    def completed(outcome: Outcome) -> Outcome:
        described = describe_regional(regional, whole.data.survey, whole.mesh.dim, kind)
        return replace(
            outcome,
            predicted=np.asarray(whole.simulation.dpred(outcome.model), dtype=float) + regional,
            regional=regional,
            details={"regional": described} | outcome.details,
            setup=whole,
        )

    try:
        return completed(run(replace(whole, data=_with(whole.data, values)), **options))
    except KeyboardInterrupt as interrupt:
        if (state := setup.checkpoint.latest) is not None:
            so_far = Outcome(state["model"], False, "interrupted", [*state["history"]])
            vars(interrupt)["outcome"] = completed(so_far)
        raise


def with_removed_regional(outcome: Outcome, setup: Setup) -> Outcome:
    """The outcome with its problem. A regional of a given degree is taken wholly out of both."""
    setup = outcome.setup or setup
    if setup.removed is None or not isinstance(setup.regional, int):
        return replace(outcome, setup=setup)
    correction = 0.0 if outcome.regional is None else outcome.regional
    removed, kind = (
        setup.removed + correction,
        {0: "level", 1: "plane"}.get(setup.regional, "polynomial"),
    )
    described = describe_regional(removed, setup.data.survey, setup.mesh.dim, kind, setup.regional)
    return replace(
        outcome,
        predicted=None if outcome.predicted is None else outcome.predicted - correction,
        regional=removed,
        details=outcome.details | {"regional": described},
        setup=replace(setup, data=_with(setup.data, setup.data.dobs - correction)),
    )


def describe_errors(setup: Setup) -> dict[str, Any]:
    """``details["errors"]``: which standard deviations were used, and why."""
    low, high = (f"{end(setup.data.standard_deviation):.3g}" for end in (np.min, np.max))
    sizes = low if low == high else f"{low} to {high}"
    sizes += " mGal" * bool((survey_rows(setup.data.survey)[1] == "gz").all())
    if setup.error is None:
        source, how = "stated", "stated with the data"
    elif setup.error == "auto":
        source, how = "estimated", "estimated from the differences between neighbouring stations"
    elif setup.error == "peak":
        source, how = "given", "2 % of each value plus 1 % of the peak"
    else:
        source, how = "given", "{:g} % of each value plus {:g}".format(*setup.error)
    return {"source": source, "description": f"{sizes}, {how}"}


def report(result: Result, setup: Setup, method: GravityMethod) -> None:
    """Warn of spikes and of bounds that do not suit the anomaly, and note what was assumed."""
    spikes, regional = result.details["outliers"], result.details["regional"]
    if spikes and not method.robust:
        warnings.warn(
            f"{len(spikes)} of {result.data.nD} values differ strongly from their neighbours, and "
            f"were left out as spikes: {result.frame.name(spikes)}. If they are real, fit them "
            "with keep_outliers=True (--keep-outliers).",
            InputWarning,
            stacklevel=2,
        )
    if method.cells and setup.regional == "auto":
        anomaly = _with(result.data, result.data.dobs - result.regional)
        if not result.converged:
            _check_reach(setup, anomaly, refuse=False)
        if regional["kind"] != "none":
            check_polarity(result.data, setup.lower, setup.upper)
    if setup.error == "auto":
        result.notes.append(f"The errors are {result.details['errors']['description']}.")
    if regional["kind"] != "none" and method.cells:
        result.notes.append(f"The regional is {regional['description']}.")
    elif setup.regional == "auto" and method.cells:
        logger.info("No regional field is needed to fit the data.")
    style = "simple" if result.details.get("simple_shapes") else result.details.get("body_style")
    if reason := _STYLES.get(style or ""):
        result.notes.append(
            f"{reason} To turn this choice off, give --depth-exponent (depth_exponent=)."
        )


def _check_reach(setup: Setup, data: Data, *, refuse: bool = True) -> None:
    left_out = np.zeros(data.nD, dtype=bool)
    left_out[setup.outliers] = True
    stations = survey_rows(data.survey)[0]
    ground = ground_elevation(setup.mesh, setup.active_cells, stations[:, : setup.mesh.dim - 1])
    # Under the ground, mass above a station pulls the other way.
    left_out |= stations[:, 2] < ground - np.median(setup.mesh.h[-1])
    check_reach(data, setup.mesh, setup.lower, setup.upper, ~left_out, refuse=refuse)


def _with(data: Data, values: Array | None = None, deviations: Array | None = None) -> Data:
    return Data(
        data.survey,
        dobs=data.dobs if values is None else values,
        standard_deviation=data.standard_deviation if deviations is None else deviations,
    )
