"""The method "compact": the stage of `invert` that follows the smooth sections."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import ConvergenceWarning
from ..._log import logger
from ..._typing import Array
from .._result import Fit, Result
from .._survey.weighting import Notes, reported_factors, rounded
from .bodies import body_cells, with_bodies
from .departure import ESTIMATED, LARGE_CONTRAST, Departure, find_departure
from .linearized import (
    Cells,
    Linearized,
    LogResistances,
    jacobian_at,
    require_kernels,
    robust_misfit,
)

# A body is expected to be up to this many times as far from the host as its smooth image is, for
# resistivity and for chargeability. Tuned on synthetic bodies.
_SHARPER, _SHARPER_IP = 0.55, 4.0
_FEW = 3  # bodies
_NOT_COMPACT = "a few uniform bodies cannot explain the data"


def check_compact_memory(problem: Any) -> None:
    """Refuse, before any work, a search for compact bodies that would not fit in memory."""
    if problem.method == "compact":
        advice = "Use larger cells, fewer readings, or the method occam."
        require_kernels(problem.profile.n_data, problem.mesh.n_cells, advice)


def compact_stage(problem: Any, smooth: Result, notes: Notes) -> Result:
    """Bodies in place of each smooth section, where they fit. A section that has none stays."""
    problem.inversion.stages.flush()
    logger.info("Seeking compact bodies")
    cells, target = (
        Cells(smooth.mesh, smooth.core, smooth.profile.electrodes),
        problem.inversion.chifact,
    )
    result = dataclasses.replace(smooth, method="compact", smooth=smooth)
    result, found = _resistivity(problem, cells, result, target)
    outcomes = {"resistivity": found}
    if smooth.ip is not None:
        result, outcomes["chargeability"] = _chargeability(cells, result, target)
    smooth.simulation.free_memory()

    groups: dict[str, list[NDArray[np.intp]]] = {"resistivity": [], "chargeability": []}
    for name, each in outcomes.items():
        if each.doubt:
            notes.warn(f"In {name} {_NOT_COMPACT}: {each.doubt}. Its smooth section is given.")
        else:
            groups[name] = body_cells(smooth.mesh, each.whole - each.host, each.contrasts)
            if not each.converged:
                message = f"The bodies in {name} missed the target: {each.stop_reason}."
                warnings.warn(message, ConvergenceWarning, stacklevel=3)
    host = np.median(np.log(smooth.resistivity)[smooth.core])
    ratios = np.exp(np.log(result.resistivity) - host if found.doubt else found.whole - found.host)
    result = with_bodies(result, cells, ratios, groups["resistivity"], groups["chargeability"])
    bodies = result.bodies
    if all(each.doubt for each in outcomes.values()):
        reason = f"{_NOT_COMPACT}, so the smooth section is given"
        warnings.warn(f"The compact method failed: {reason}.", ConvergenceWarning, stacklevel=3)
        fit = dataclasses.replace(result.dc, converged=False, stop_reason=reason)
        result = dataclasses.replace(result, dc=fit)
    elif not bodies:
        clear = " or ".join(name for name, each in outcomes.items() if not each.doubt)
        notes.tell(f"The data call for no body in {clear}.")
    elif len(bodies) > _FEW:
        notes.warn(
            f"There are {len(bodies)} bodies. The small and the faint ones may stand in for an "
            "uneven host: compare them with the smooth section."
        )
    if outside := [str(number) for number, body in enumerate(bodies, start=1) if body.runs_out]:
        notes.warn(
            f"Running out of the survey: no. {', '.join(outside)} of the bodies. The size is not "
            "resolved, and it may be a contact or a layer."
        )
    if not found.doubt:
        notes.tell(_describe_host(cells, result.resistivity / ratios))
    details = {
        "smooth_chi2_per_datum": smooth.chi2_per_datum,
        "compact": [name for name, each in outcomes.items() if not each.doubt],
    }
    return dataclasses.replace(result, details=result.details | details)


def _fitted(result: Result, fit: Fit) -> tuple[NDArray[np.intp], NDArray[np.intp], Array, float]:
    """The fitted readings, their rows in the simulation, their errors, and the misfit so far."""
    order = result.profile.simpeg_order
    rows = np.flatnonzero(fit.weights[order] > 0)
    kept = order[rows]
    errors = fit.standard_deviation[kept] / np.sqrt(fit.weights[kept])
    return kept, rows, errors, float(np.mean(((fit.predicted - fit.observed)[kept] / errors) ** 2))


def _resistivity(
    problem: Any, cells: Cells, result: Result, target: float
) -> tuple[Result, Departure]:
    profile, simulation, model = result.profile, result.simulation, np.log(result.resistivity)
    back = np.argsort(profile.simpeg_order)
    factors = reported_factors(profile, simulation.geometric_factors[back])
    kept, rows, errors, misfit = _fitted(result, result.dc)
    lower, upper = np.where(np.isnan(problem.fixed), (problem.lower, problem.upper), problem.fixed)
    given = np.median(result.dc.observed[kept]) if problem.reference is None else problem.reference
    reference = np.clip(np.log(given), lower, upper)
    values, errors = result.dc.observed[kept] / factors[kept], errors / abs(factors[kept])
    response = LogResistances(simulation, reference, (lower, upper), rows, values, errors)
    found = find_departure(
        cells,
        response,
        response.linearize(model - reference),
        scale=max(LARGE_CONTRAST, _SHARPER * _peak(cells, model - reference)),
        bounds=(lower - reference, upper - reference),
        target=max(target, misfit),
        tolerance=_tolerance(result.dc),
    )
    if found.doubt:
        return result, found
    model = response.model(found.whole)
    fit = _refitted(result.dc, simulation.dpred(model)[back] * factors, found)
    return dataclasses.replace(result, resistivity=np.exp(model), dc=fit), found


def _chargeability(cells: Cells, result: Result, target: float) -> tuple[Result, Departure]:
    """By Seigel's linear form, whose kernel is the sensitivity of log resistance."""
    assert result.ip is not None and result.chargeability is not None
    jacobian, resistances = jacobian_at(result.simulation, np.log(result.resistivity))
    kept, rows, errors, misfit = _fitted(result, result.ip)
    kernel = (jacobian.T[:, rows] / (resistances[rows] * errors)).astype(np.float32, order="C")
    linear = Linearized(kernel, result.ip.observed[kept] / errors)
    size = len(kernel)
    found = find_departure(
        cells,
        linear,
        linear,
        scale=_SHARPER_IP * max(_peak(cells, result.chargeability), result.ip.observed[kept].max()),
        bounds=(np.zeros(size), np.full(size, np.inf)),
        target=max(target, misfit),
        tolerance=_tolerance(result.ip),
    )
    # Even a smooth section now lies in other resistivities, so its data are predicted anew.
    chargeability = result.chargeability if found.doubt else found.whole
    predicted = (jacobian @ chargeability / resistances)[np.argsort(result.profile.simpeg_order)]
    predicted[np.isnan(result.ip.predicted)] = np.nan
    fit = _refitted(result.ip, predicted, found)
    return dataclasses.replace(result, chargeability=chargeability, ip=fit), found


def _peak(cells: Cells, model: Array) -> float:
    return float(abs(model[cells.core] - np.median(model[cells.core])).max())


def _tolerance(fit: Fit) -> float:
    """Errors that were estimated with a smooth model are met less closely by a simpler one."""
    is_estimate = fit.error_model is not None and fit.error_model.source == "cross-validation"
    return ESTIMATED if is_estimate else 1.0


def _refitted(fit: Fit, predicted: Array, found: Departure) -> Fit:
    if found.doubt:
        return dataclasses.replace(fit, predicted=predicted)
    residuals = (predicted - fit.observed) / fit.standard_deviation
    return dataclasses.replace(
        fit,
        predicted=predicted,
        robust_misfit=robust_misfit(residuals[fit.weights > 0]),
        history=(*fit.history, *found.history[1:]),
        converged=fit.converged and found.converged,
        stop_reason=found.stop_reason if fit.converged else fit.stop_reason,
    )


def _describe_host(cells: Cells, host: Array) -> str:
    """The layers of the host, from the top down."""
    values, floors = (
        np.nanmedian(np.where(cells.core, v, np.nan).reshape(cells.n_layers, -1)[layers], axis=1)
        for layers in [cells.core.reshape(cells.n_layers, -1).any(axis=1)]
        for v in (host, cells.depths + cells.heights / 2)
    )
    steps = np.flatnonzero(~np.isclose(values[1:], values[:-1], rtol=0.01))[::-1] + 1
    layers = [f"{rounded(values[k], 3)} ohm-m down to {rounded(floors[k])} m, then " for k in steps]
    return f"The host has {''.join(layers)}{rounded(values[0], 3)} ohm-m."
