"""A whole inversion of a line or a 3D survey in one call, assembled from the public parts."""

import dataclasses
import functools
import inspect
import os
import time
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._log import logger
from ._bodies.body import Body
from ._bodies.fit import check_host, fit_bodies
from ._compact.method import check_compact_memory, compact_stage
from ._holes.columns import check_logs, logged_cells
from ._holes.propose import with_holes
from ._inversion.account import account_for, check_range, check_stripes
from ._inversion.ip import invert_ip
from ._inversion.problem import LineProblem
from ._inversion.stages import Stages, dc_simulation
from ._released import reopen_released
from ._result import Result
from ._sounding.invert import invert_as_sounding
from ._sounding.sounding import Sounding
from ._survey.profile import Profile
from ._survey.survey3d import Survey3D
from ._survey.weighting import Notes, reported_factors, weigh_resistances
from ._underwater import check_ground_is_seen, prepare_water


def invert(
    profile: Profile | Survey3D,
    method: str = "occam",
    *,
    error: tuple[float, float] | None = None,
    ip_error: tuple[float, float] | None = None,
    error_source: str = "auto",
    keep_outliers: bool = False,
    ip_method: str | None = "linear",
    robust_data: bool | None = None,
    blocky: bool | None = None,
    mesh: Any = None,
    order: int = 1,
    horizontal_weight: ArrayLike = 1.0,
    vertical_weight: ArrayLike = 1.0,
    reference_model: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    reference_weights: ArrayLike = 1e-4,
    faults: Iterable[ArrayLike] = (),
    fixed_regions: Iterable[tuple[ArrayLike, float]] = (),
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    bodies: Iterable[Body] | None = None,
    host: str = "auto",
    drill_holes: ArrayLike | None = None,
    quasi_newton: bool = False,
    chifact: float = 1.0,
    max_iterations: int = 30,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Invert a line or a 3D survey for resistivity and, if it has IP data, for chargeability.

    Parameters
    ----------
    profile : Profile or Survey3D
        From :func:`simpeg_safo.io.read_dcip`, or from the ``from_simpeg`` of either class.
    method : {"occam", "robust", "marquardt", "polygons", "compact"}, optional
        The smoothest model in least squares; a Huber misfit with a blocky model; damped steps
        without smoothing; or, on a line, a few sharp bodies, fitted after a smooth inversion.
        ``"compact"`` finds a few bodies of any shape in a uniform or layered host, in 2D or 3D.
    error, ip_error : (percent, floor), optional
        Standard deviations in place of the profile's. The floors are in apparent ohm-m and in
        the IP unit.
    error_source : {"auto", "stated", "data"}, optional
        Where errors come from if none are given. ``"data"`` finds them from reciprocals or repeats
        and by cross-validation. ``"stated"`` takes the profile's, or else 3 % (for IP, 5 % plus a
        floor), and merges no readings. ``"auto"`` takes the profile's, unless they are missing,
        only stacking errors, far smaller than the noise, or mostly larger than their values.
    keep_outliers : bool, optional
        Plain least squares: set no outlier or bad electrode aside. ``"auto"`` then is ``"stated"``.
    ip_method : {"linear", "two-inversions", "nonlinear"} or None, optional
        With None the IP data are not inverted.
    robust_data, blocky : bool, optional
        Switch either half of the robust method on or off by itself.
    mesh : tuple, optional
        As :func:`build_mesh` returns it, or a mesh alone. Options that have one value per cell need
        it.
    order, horizontal_weight, vertical_weight, reference_weights, faults : optional
        As for :class:`~simpeg_safo.regularization.Roughness`.
    reference_model, reference : float or (n_cells,) array, optional
        The reference and starting model in ohm-m, whose own edges do not count as roughness. By
        default the median apparent resistivity. The second name is the older one.
    fixed_regions : list of (polygon, ohm-m), optional
        Cells whose centres lie in a polygon of (x, elevation) points keep its resistivity. In 3D
        the points are (x, y, elevation): two opposite corners of a box, or those of a convex solid.
    bounds : (lower, upper), optional
        In ohm-m.
    bodies : list of Body, optional
        The starting bodies of ``"polygons"``. By default a search finds them from the smooth
        section.
    host : {"auto", "uniform", "smooth"}, optional
        The ground around the bodies of ``"polygons"``. ``"auto"`` lets it vary smoothly where a
        uniform one misses the target, or needs bodies to imitate smooth ground.
    drill_holes : array, optional
        Logs of vertical holes, as rows of x (and y in 3D), the depths from and to, ohm-m, and
        perhaps chargeability. They hold the resistivity of their cells, or guide the bodies of
        ``"polygons"``, and narrow the ranges of the proposed holes.
    quasi_newton : bool, optional
        Update the Jacobian by Broyden's rule, as long as the updates stay accurate enough.
    chifact : float, optional
        The target for chi-squared per datum.
    max_iterations : int, optional
    checkpoint : path, optional
        A file, replaced every few seconds, in which the run keeps its state.
    resume : bool, optional
        Continue from `checkpoint`, which must have been made from the same input.

    Returns
    -------
    Result
        A :class:`Sounding` is passed to :func:`invert_sounding`, and gives its result.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Once there is a model, the exception's ``result`` holds the best so far.

    Warns
    -----
    ConvergenceWarning
        If the target is missed. The result then is the smooth model at which the run ended.
    InputWarning
        For readings that were changed or set aside, errors that cannot be right, a section
        whose range the data cannot support, and bodies whose resistivity is not resolved.
    """
    if isinstance(profile, Sounding):
        return invert_as_sounding(invert, locals())
    started = time.perf_counter()
    problem, stages = _open(SimpleNamespace(**locals()))
    host = "uniform" if stages.is_released and host == "auto" else host
    notes = Notes(profile.notes)
    result = _resistivity_stage(problem, notes)
    for name, wanted, stage in (
        ("IP", problem.ip_method is not None, invert_ip),
        ("bodies", method == "polygons", functools.partial(_bodies_stage, host=host)),
        ("bodies", method == "compact", compact_stage),
    ):
        try:
            if wanted and not stages.interrupt:
                result = stage(problem, result, notes)
        except KeyboardInterrupt as interrupt:
            stages.stop(interrupt)
            reason = f"interrupted before {name}"
            fit = dataclasses.replace(result.dc, converged=False, stop_reason=reason)
            result = dataclasses.replace(result, dc=fit)
        seconds = time.perf_counter() - started
        result = dataclasses.replace(result, notes=tuple(notes), seconds=seconds)
    if stages.interrupt:
        vars(stages.interrupt)["result"] = result
        raise stages.interrupt
    if drill_holes is not None:
        logs = check_logs(drill_holes, result.mesh.dim).tolist()
        result = dataclasses.replace(result, details=result.details | {"drill_holes": logs})
    return with_holes(result)


def prepare_line(**options: Any) -> LineProblem:
    """The checked problem for these arguments of `invert`. It simulates and says nothing."""
    given = inspect.signature(invert).bind(**options)
    given.apply_defaults()
    return _checked(SimpleNamespace(**given.arguments))


def _checked(given: Any) -> LineProblem:
    """The problem, in which logged cells are fixed."""
    problem = LineProblem(given)
    check_compact_memory(problem)
    check_host(given.host, given.method, given.drill_holes is not None)
    logs = check_logs(given.drill_holes, problem.mesh.dim)
    logged = np.clip(logged_cells(problem.mesh, problem.core, logs), problem.lower, problem.upper)
    problem.fixed = np.where(np.isnan(logged), problem.fixed, logged)
    return problem


def _open(given: Any) -> tuple[LineProblem, Stages]:
    """The checked problem, and the stages that hold its state."""
    problem = _checked(given)
    try:
        return problem, problem.open_checkpoint(given.checkpoint, given.resume)
    except InputError:
        if (released := reopen_released(given)) is None:
            raise
        return released


def _resistivity_stage(problem: LineProblem, notes: Notes) -> Result:
    profile, mesh, inversion = problem.profile, problem.mesh, problem.inversion
    simulation = dc_simulation(profile, profile.to_simpeg().survey, mesh)
    back = np.argsort(profile.simpeg_order)
    numerical = simulation.geometric_factors[back]
    readings, typical = weigh_resistances(
        profile, numerical, problem.error, problem.error_source, notes
    )
    readings = problem.without_unresolved(readings, simulation, notes)
    simulation = prepare_water(problem, simulation, readings, notes)
    limits, is_free = (problem.lower, problem.upper), np.isnan(problem.fixed)
    start = (
        np.clip(np.log(typical), *limits)
        if problem.reference is None
        else np.log(problem.reference)
    )
    sizes = profile.n_data, len(profile.electrodes), mesh.n_cells
    logger.info("Inverting %d data from %d electrodes for %d cells", *sizes)
    roughness = inversion.roughness(start, 1.0, problem.reference_weights)
    bounds = np.where(is_free, limits, problem.fixed)
    data, last = problem.fit(readings, problem.for_steps(simulation, profile), roughness, bounds)
    predicted = simulation.dpred(last.model)[back]
    simulation.free_memory()
    fit = account_for(data, last, predicted, raise_errors=problem.raises_errors, notes=notes)
    factors = reported_factors(profile, numerical)
    fit = dataclasses.replace(
        fit,
        observed=fit.observed * factors,
        predicted=fit.predicted * factors,
        standard_deviation=fit.standard_deviation * np.abs(factors),
        unit="ohm-m",
    )
    result = Result(
        profile=problem.profile,
        method="occam" if problem.method in ("polygons", "compact") else problem.method,
        mesh=mesh,
        core=problem.core,
        resistivity=np.exp(last.model),
        dc=fit,
        simulation=simulation,
        settings=problem.settings(),
    )
    if is_wet := getattr(profile, "water", None) is not None:
        check_ground_is_seen(result, notes)
    # Cells that the user set, or gave a reference of their own, are not the data's doing.
    if np.ndim(problem.reference) == 0:
        # Under water, the readings are no measure of the ground's range.
        check_range(result, problem.core & is_free & (not is_wet), notes)
        check_stripes(result, problem.core & is_free, notes)
    return result


def _bodies_stage(problem: LineProblem, smooth: Result, notes: Notes, host: str) -> Result:
    problem.inversion.stages.flush()
    bounds = problem.lower.min(), problem.upper.max()
    sharp = fit_bodies(
        smooth,
        problem.bodies,
        fraction=problem.fraction,
        bounds=bounds,
        host=host,
        logged=problem.fixed,
    )
    for doubt in sharp["body_fit"].warnings:
        notes.warn(doubt)
    return dataclasses.replace(smooth, method="polygons", smooth=smooth, **sharp)
