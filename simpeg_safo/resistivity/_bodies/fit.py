"""From a smooth result to a few sharp bodies."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import ConvergenceWarning, InputError
from ..._typing import Array
from ...data_misfit import HuberDataMisfit
from .._forward.mesh import core_window
from .._forward.refine import subdivide
from .._inversion.stages import dc_simulation
from .._result import Fit, Result
from .body import Body, check_bodies
from .estimates import BodyOutcome, describe_bodies
from .host.fit import beats_uniform, in_smooth_host
from .host.problem import HostProblem
from .problem import BodyProblem, BodyTrial
from .search import POOR_FIT, SHORT_FIT, find_bodies
from .simulation import Observations
from .starts import cell_shares, completed, moderated

HOSTS = ("auto", "uniform", "smooth")

# All tuned; benchmarks/resistivity/parametric.py shows the effect of a change.
_SEARCH_WORK = 45_000  # the most work for which the search takes a finer mesh
_FEW_CELLS, _MOST_WORK = 3000, 1e6  # the last mesh: these cells, or these cells times electrodes
_HARM, _HARM_GROWTH = 0.15, 1.2  # allowed by a row, in standard deviations; raised until cells last
_NEIGHBOUR, _MOST_CUTS = 0.4, 4  # the share of a row's harm that the next gets; the cuts of a row
_TOLERANCE = 2e-3  # of the last fit, times its chi2/N
_RIVAL_STEPS, _SATURATED, _WEAKER, _THINNER = 8, 10, 1.5, 3  # see the two rivals below
_NO_WEIGHT = 1e3  # times its error, which leaves a datum a millionth of its weight


def _is_forbidden(body: Body, bounds: Sequence[float]) -> bool:
    level = math.log(body.resistivity or 1.0)
    return "resistivity" in body.fixed and not bounds[0] <= level <= bounds[1]


def check_placement(bodies: Sequence[Body], mesh: Any, core: Any, bounds: Sequence[float]) -> None:
    """Refuse bodies that fill no cell, and fixed values that the bounds forbid."""
    x, z = core_window(mesh, core)[0][-1].T
    for body, share in zip(bodies, cell_shares(mesh, bodies), strict=True):
        if body.shape is not None and not share.any():
            raise InputError(
                f"The {body.kind} {body.name!r} is above the ground, beyond the mesh, or hidden by "
                f"those listed before it. The line runs from x = {x[0]:g} to {x[-1]:g} m; z is "
                f"elevation, and the ground lies at {min(z):g} to {max(z):g} m."
            )
        if _is_forbidden(body, bounds):
            raise InputError(
                f"{body.name!r} is fixed at {body.resistivity:g} ohm-m, which is outside the "
                "bounds."
            )


def observations(
    smooth: Result, fraction: float | None, bounds: tuple[float, float]
) -> Observations:
    """The data that the smooth inversion fitted, with their errors."""
    order, fit = smooth.profile.simpeg_order, smooth.dc
    resistances = smooth.simulation.dpred(np.log(smooth.resistivity))
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = fit.predicted[order] / resistances
    is_null = ~np.isfinite(factors)
    values = np.where(is_null, 0.0, fit.observed[order] / factors)
    errors = np.abs(fit.standard_deviation[order] / factors)
    errors[is_null] = 10 * np.abs(values).max()
    used, aside = None, fit.weights[order] == 0
    if smooth.ip is not None:
        used = np.isfinite(smooth.ip.predicted[order])
        dropped = used & (smooth.ip.weights[order] == 0)
        # A gross value must not set the scale of the chargeabilities.
        ip = np.where(dropped, smooth.ip.predicted[order], smooth.ip.observed[order])
        values, aside = np.r_[values, np.where(used, ip, 0.0)], np.r_[aside, dropped]
        errors = np.r_[errors, np.where(used, smooth.ip.standard_deviation[order], 1.0)]
    errors[aside] *= _NO_WEIGHT
    robust = bool(smooth.settings["robust_data"])
    return Observations(values, errors, len(order), used, fraction, robust, bounds, aside.sum())


def check_host(host: Any, method: str, has_logs: bool) -> None:
    """Refuse a kind of host that is unknown, or that the method has no use for."""
    if host not in HOSTS:
        raise InputError(f"host must be one of {', '.join(HOSTS)}, not {host!r}.")
    if host != "auto" and method != "polygons":
        raise InputError(f"A {host} host needs the method polygons, not {method}.")
    if host == "uniform" and has_logs:
        raise InputError(
            "Drill-hole logs need a smooth host (--host smooth). With a uniform host, mark the "
            "logged sides as fixed in the bodies file instead."
        )


def fit_bodies(
    smooth: Result,
    bodies: Sequence[Body] | None,
    *,
    fraction: float | None,
    bounds: tuple[float, float],
    host: str = "auto",
    logged: Any = np.nan,
) -> dict[str, Any]:
    """The fields of the result that differ from those of the smooth one.

    `logged` is the log resistivity of each cell that a hole logged, or NaN.
    """
    data = observations(smooth, fraction, bounds)
    plain = BodyProblem(smooth.simulation, data)
    finer, parents = _search_problem(smooth, plain)
    has_logs = np.isfinite(logged).any()
    if host == "auto" and (has_logs or (bodies and "resistivity" in bodies[0].fixed)):
        host = "smooth" if has_logs else "uniform"
    outcome = fields = None
    if host != "smooth":
        outcome = _in_uniform_host(smooth, bodies, plain, finer)
        fields = _fields(smooth, outcome, data)
    fits = fields is not None and all(fit.converged for fit in (fields["dc"], fields["ip"]) if fit)
    if host != "uniform" and not (fits and bodies):
        varied = HostProblem(plain, smooth, logged)
        uniform = outcome and outcome.trial
        if not (uniform and fits) or beats_uniform(varied, uniform):
            last = varied if finer is plain else HostProblem(finer, smooth, logged, parents)
            given = completed(check_bodies(bodies), smooth) if bodies else None
            fields = _fields(smooth, in_smooth_host(varied, last, given, uniform), data)
    assert fields is not None
    for name, fit in (("resistivity", fields["dc"]), ("IP", fields["ip"])):
        if fit is not None and not fit.converged:
            warnings.warn(
                f"The bodies missed the target of the {name} data, at a misfit of "
                f"{fit.chi2_per_datum:.3g} per datum: {fit.stop_reason}.",
                ConvergenceWarning,
                stacklevel=3,
            )
    return fields


def _fields(smooth: Result, outcome: BodyOutcome, data: Observations) -> dict[str, Any]:
    dc, ip = _fits(smooth, outcome, data)
    simulation, described = outcome.trial.misfit.simulation.cells, outcome.described
    names = "x", "depth", "depth_p10", "depth_p90"
    rows = [
        {"layer": layer} | dict(zip(names, row, strict=True))
        for layer, points in described.boundaries.items()
        for row in points.tolist()
    ]
    return {
        "tables": smooth.tables | ({"boundaries": rows} if rows else {}),
        "mesh": simulation.mesh,
        "core": smooth.core[described.parent_cells],
        "resistivity": np.exp(outcome.sections[0]),
        "chargeability": outcome.sections[1] if ip else None,
        "dc": dc,
        "ip": ip,
        "simulation": simulation,
        "body_fit": replace(described, ip_unit=ip.unit if ip else ""),
        "details": smooth.details | {"host": described.host} | outcome.details,
    }


def _in_uniform_host(
    smooth: Result, bodies: Sequence[Body] | None, plain: BodyProblem, coarse: BodyProblem
) -> BodyOutcome:
    data, bounds = plain.data, plain.data.bounds
    start = completed(check_bodies(bodies or find_bodies(coarse, smooth)), smooth)
    prior = start if bodies else moderated(start, smooth)
    iterations, trial = smooth.settings["max_iterations"], coarse.fit(start)
    # The pull of the prior eases as the misfit falls, so that wild first steps are not taken.
    for steps in (min(SHORT_FIT, iterations), iterations):
        trial = coarse.fit(trial.bodies, steps, prior, trial.variance, label="Bodies step")
    variance = trial.variance
    mesh, simulation, parents = smooth.mesh, smooth.simulation, np.arange(smooth.mesh.n_cells)
    if variance < POOR_FIT:
        mesh, parents = _refined(smooth, plain.fit(trial.bodies))
        simulation = dc_simulation(smooth.profile, smooth.simulation.survey, mesh)
    problem = BodyProblem(simulation, data)
    tolerance = _TOLERANCE * float(np.clip(variance, 1, POOR_FIT))
    trial = problem.fit(trial.bodies, iterations, prior, variance, tolerance, "Last fit, step")
    rivals = [
        problem.fit(other, _RIVAL_STEPS, prior, variance)
        for other in (_thinner_cover(trial, problem.spacing), _weaker_body(trial))
        if other and not any(_is_forbidden(body, bounds) for body in other)
    ]
    sections = [trial.mapping * trial.geometry]
    sections += [trial.mapping.fractions(trial.geometry) @ trial.eta] if trial.eta.size else []
    described = describe_bodies(problem, trial, parents, rivals)
    return BodyOutcome(trial, trial.model, sections, described, {})


def _weaker_body(trial: BodyTrial) -> list[Body] | None:
    """The bodies with the greatest contrast, if it is over `_SATURATED`, held `_WEAKER`.

    The response to such a contrast saturates, which linear errors do not follow.
    """
    host, *others = trial.bodies
    contrasts = trial.model[1 : len(trial.bodies)] - trial.model[0]
    sizes = np.abs(contrasts) * ["resistivity" not in body.fixed for body in others]
    if sizes.max(initial=0.0) < math.log(_SATURATED):
        return None
    k = int(np.argmax(sizes))
    weaker = math.exp(trial.model[k + 1]) / _WEAKER ** np.sign(contrasts[k])
    others[k] = replace(others[k], resistivity=weaker, fixed=[*others[k].fixed, "resistivity"])
    return [host, *others]


def _thinner_cover(trial: BodyTrial, spacing: float) -> list[Body] | None:
    """The bodies with a thin top layer held `_THINNER` still.

    Such a layer trades thickness for resistivity along a curve that linear errors do not follow.
    """
    host, *others = trial.bodies
    k, body = next(((k, b) for k, b in enumerate(others, 1) if b.kind == "cover"), (0, host))
    if body.shape is None or body.fixed or body.shape.parameters.mean() > spacing:
        return None
    ratio = (body.resistivity or 1.0) / (host.resistivity or 1.0)
    # What the layer adds to the host's transverse resistance, or conductance, is kept.
    lost = _THINNER - 1
    ratio = _THINNER * ratio - lost if ratio > 1 else 1 / (_THINNER / ratio - lost)
    shape = body.shape.moved(body.shape.parameters / _THINNER)
    thinner = Body(shape, ratio * (host.resistivity or 1.0), body.chargeability, fixed="shape")
    return [*trial.bodies[:k], thinner, *trial.bodies[k + 1 :]]


def _search_problem(smooth: Result, plain: BodyProblem) -> tuple[BodyProblem, Any]:
    """A problem on a finer mesh if the line is short, and the cells that hold its cells."""
    mesh, survey = smooth.mesh, smooth.simulation.survey
    core = smooth.core.reshape(mesh.shape_cells[::-1])
    for along in (2, 1):
        rows, columns = np.where(core.any(axis=1), 2, 1), np.where(core.any(axis=0), along, 1)
        if rows.sum() * columns.sum() / mesh.n_cells * plain.work <= _SEARCH_WORK:
            finer, parents = subdivide(mesh, rows, columns)
            return BodyProblem(dc_simulation(smooth.profile, survey, finer), plain.data), parents
    return plain, None


def _refined(smooth: Result, trial: BodyTrial) -> tuple[Any, NDArray[np.intp]]:
    """The smooth result's mesh, cut where mixing bodies within a cell harms the data most."""
    mesh, simulation = smooth.mesh, trial.misfit.simulation
    shape, n_dc = mesh.shape_cells[::-1], simulation.n_dc
    J = simulation.fields(trial.model)[0].sensitivities[0]
    by_cell, weights = J.reshape(*shape, n_dc), trial.weighted()[1][:n_dc]
    model = (trial.mapping * trial.geometry).reshape(shape)
    harms = []
    for axis, sums in enumerate(("rc,rcd->rd", "rc,rcd->cd")):
        # The means across and along a boundary differ from the geometric one by about this.
        mixing = (2 * np.gradient(model, axis=axis)) ** 2 / 12
        harm = np.linalg.norm(np.einsum(sums, mixing.astype(J.dtype), by_cell) * weights, axis=1)
        harms.append(np.maximum(harm, np.convolve(harm, [_NEIGHBOUR, 0, _NEIGHBOUR], "same")))
    most = max(min(2 * mesh.n_cells, _MOST_WORK / len(smooth.profile.electrodes)), _FEW_CELLS)
    allowed = _HARM
    while True:
        rows, columns = (np.sqrt(h / allowed).clip(0, _MOST_CUTS).astype(int) + 1 for h in harms)
        if rows.sum() * columns.sum() <= max(most, mesh.n_cells):
            return subdivide(mesh, rows, columns)
        allowed *= _HARM_GROWTH


def _fits(smooth: Result, outcome: BodyOutcome, data: Observations) -> tuple[Fit, Fit | None]:
    """How the bodies fit each kind of data."""
    misfit, optimizer, n = outcome.trial.misfit, outcome.trial.optimizer, data.n_dc
    predicted = misfit.simulation.dpred(outcome.model)
    residuals = misfit.scaled_residuals(predicted)[0]
    huber = HuberDataMisfit(misfit.data, misfit.simulation)
    weights = np.minimum(1 / np.maximum(np.abs(residuals), 1e-9), 1.0) ** data.robust
    back = np.argsort(smooth.profile.simpeg_order)
    factors = smooth.dc.predicted / smooth.simulation.dpred(np.log(smooth.resistivity))[back]

    def fit(old: Fit, rows: NDArray[np.intp], scale: Array) -> Fit:
        own = residuals[rows[old.weights > 0]]
        # Three standard deviations of chi2/N, or a tenth for the error of the mesh.
        limit = smooth.settings["chifact"] * max(1 + 3 * math.sqrt(2 / len(own)), 1.1)
        fits = bool(misfit.mean_square(own) <= limit)
        reason = "the bodies fit the data within their errors"
        if not fits:
            reason = (
                "these bodies cannot fit the data better; the ground is more complex, or the "
                "errors are too small"
            )
        errors = old.standard_deviation
        if not data.robust:
            # As in the smooth fit, a reading that was set aside counts as one at the most.
            misses = np.abs(predicted[rows] * scale - old.observed)
            errors = np.where(old.weights == 0, np.maximum(errors, misses), errors)
        return replace(
            old,
            standard_deviation=errors,
            penalty_hessian=None,
            predicted=predicted[rows] * scale,
            weights=np.where(old.weights > 0, weights[rows], old.weights),
            robust_misfit=float(huber.penalty(residuals)[rows[old.weights > 0]].mean()),
            history=tuple(value * len(predicted) / data.count for value in optimizer.history),
            converged=fits,
            stop_reason=reason if fits or optimizer.converged else optimizer.stop_reason,
        )

    dc = fit(smooth.dc, back, factors)
    return dc, smooth.ip and fit(smooth.ip, back + n, 0 * smooth.ip.predicted + 1)
