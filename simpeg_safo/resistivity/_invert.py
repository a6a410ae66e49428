"""A whole inversion of a line in one call, assembled from the public parts."""

import dataclasses
import os
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.path import Path
from numpy.typing import ArrayLike, NDArray

from .._checkpoint import Checkpoint
from .._checks import cell_mask, check_bounds, per_cell, require, require_finite, require_positive
from .._errors import InputError
from .._log import logger
from .._memory import require_memory
from .._typing import Array
from ._bodies.body import Body, check_bodies
from ._bodies.fit import check_placement, fit_bodies
from ._forward.mesh import mesh_for_pole_sums
from ._inversion.ip import invert_ip, ip_fraction
from ._inversion.stages import SectionInversion, Stages, dc_simulation
from ._result import Result
from ._survey.pole_sums import make_pole_sums
from ._survey.profile import Profile
from ._survey.weighting import Notes, check_error, prepare_readings

Mask = NDArray[np.bool_]

METHODS = ("occam", "robust", "marquardt", "polygons")
IP_METHODS = ("linear", "two-inversions", "nonlinear")


def invert(
    profile: Profile,
    method: str = "occam",
    *,
    error: tuple[float, float] | None = None,
    ip_error: tuple[float, float] | None = None,
    ip_method: str | None = "linear",
    robust_data: bool | None = None,
    blocky: bool | None = None,
    mesh: Any = None,
    order: int = 1,
    horizontal_weight: float = 1.0,
    reference: ArrayLike | None = None,
    reference_weights: ArrayLike = 1e-4,
    faults: Iterable[ArrayLike] = (),
    fixed_regions: Iterable[tuple[ArrayLike, float]] = (),
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    bodies: Iterable[Body] | None = None,
    quasi_newton: bool = False,
    chifact: float = 1.0,
    max_iterations: int = 30,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Invert a line for resistivity and, if it has IP data, for chargeability.

    Parameters
    ----------
    profile : Profile
        From :func:`simpeg_safo.io.read_dcip` or :meth:`Profile.from_simpeg`.
    method : {"occam", "robust", "marquardt", "polygons"}, optional
        The smoothest model in least squares; a Huber misfit with a blocky model; damped steps
        without smoothing; or a few uniform bodies, fitted after a smooth inversion.
    error, ip_error : (percent, floor), optional
        Standard deviations in place of the profile's. The floors are in apparent ohm-m and in
        the IP unit. Data without errors get 3 %; IP data get 5 % plus a floor, which is 5 % of
        their median or the noise that their negative values imply.
    ip_method : {"linear", "two-inversions", "nonlinear"} or None, optional
        None leaves the IP data alone.
    robust_data, blocky : bool, optional
        Switch either half of the robust method on or off by itself.
    mesh : tuple, optional
        As :func:`build_mesh` returns it, or a mesh alone. Options with one value a cell need it.
    order, horizontal_weight, reference_weights, faults : optional
        As for :class:`~simpeg_safo.regularization.Roughness`.
    reference : float or (n_cells,) array, optional
        The reference and starting model in ohm-m, whose own edges cost no roughness. By default
        the median apparent resistivity.
    fixed_regions : list of (polygon, ohm-m), optional
        Cells whose centres lie in a polygon of (x, elevation) points keep its resistivity.
    bounds : (lower, upper), optional
        In ohm-m.
    bodies : list of Body, optional
        Where ``"polygons"`` starts. By default they are proposed from the smooth section.
    quasi_newton : bool, optional
        Update the Jacobian of the resistivity cells by Broyden's rule while that serves.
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

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Once there is a model, the exception's ``result`` holds the best so far.

    Warns
    -----
    ConvergenceWarning
        If the target is missed. The result then is the smooth model at which the run ended.
    InputWarning
        For readings that were changed or set aside, and bodies whose resistivity is not resolved.
    """
    started = time.perf_counter()
    if not isinstance(profile, Profile):
        raise InputError(
            "profile must be a Profile, from io.read_dcip or Profile.from_simpeg, not a "
            f"{type(profile).__name__}."
        )
    for name, value, choices in (("method", method, METHODS), ("ip_method", ip_method, IP_METHODS)):
        if value not in choices and (name, value) != ("ip_method", None):
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    check_error(error, "error")
    check_error(ip_error, "ip_error")
    require_positive(chifact, "chifact")
    if not isinstance(max_iterations, int | np.integer) or max_iterations < 1:
        raise InputError(f"max_iterations must be a whole number from 1, not {max_iterations!r}.")
    if profile.ip is None:
        ip_method = None
    notes = Notes(profile.notes)
    fraction = 1.0 if ip_method in (None, "linear") else ip_fraction(profile, notes)

    survey = profile.to_simpeg().survey
    mesh, core = _mesh_and_core(profile, survey, mesh)
    fitter = SectionInversion(
        mesh=mesh,
        robust_data=method == "robust" if robust_data is None else robust_data,
        blocky=method == "robust" if blocky is None else blocky,
        order=order,
        horizontal_weight=horizontal_weight,
        faults=[np.asarray(fault, dtype=float) for fault in faults],
        chifact=chifact,
        max_iterations=int(max_iterations),
        marquardt=method == "marquardt",
        quasi_newton=bool(quasi_newton),
    )
    lower, upper = _log_bounds(bounds, mesh.n_cells)
    fixed = _fixed_cells(mesh, fixed_regions, lower, upper)
    is_fixed = ~np.isnan(fixed)
    bodies = _check_method(method, vars(fitter), bodies, (mesh, core), is_fixed, (lower, upper))
    settings = fitter.settings() | {"error": error, "ip_error": ip_error, "ip_method": ip_method}
    identity = {
        "data": [
            v for name, v in vars(profile).items() if name not in ("title", "format", "notes")
        ],
        "cells": [mesh.nodes],
        "bounds or constraints": [
            lower,
            upper,
            fixed,
            reference,
            reference_weights,
            *fitter.faults,
        ],
        "settings": [v for name, v in settings.items() if name not in ("faults", "max_iterations")],
    }
    stages = Stages(Checkpoint(checkpoint, identity, resume=resume))
    fitter = dataclasses.replace(fitter, stages=stages)
    _require_memory(profile, mesh)
    simulation = dc_simulation(profile, survey, mesh)
    order_of_data = profile.simpeg_order
    factors = simulation.geometric_factors[np.argsort(order_of_data)]
    readings = prepare_readings(profile, factors, error, notes)
    start = per_cell(
        readings.typical if reference is None else reference, mesh.n_cells, "reference"
    )
    require_positive(start, "reference")
    start = np.log(start) if reference is not None else np.clip(np.log(start), lower, upper)
    logger.info(
        "Inverting %d data from %d electrodes for %d cells",
        profile.n_data,
        len(profile.electrodes),
        mesh.n_cells,
    )
    model, dc = fitter.run(
        "resistivity",
        simulation,
        readings.resistance,
        readings.errors,
        order_of_data,
        fitter.roughness(start, 1.0, reference_weights),
        bounds=(np.where(is_fixed, fixed, lower), np.where(is_fixed, fixed, upper)),
        logarithmic=True,
    )
    chargeability = ip = None
    simulation.free_memory()
    if ip_method is not None and not stages.interrupt:
        try:
            chargeability, ip = invert_ip(
                profile, readings, model, fitter, ip_method, fraction, ip_error, notes
            )
        except KeyboardInterrupt as interrupt:
            stages.flush()
            stages.interrupt = interrupt
            dc = dataclasses.replace(dc, converged=False, stop_reason="interrupted before IP")
    dc = dataclasses.replace(
        dc,
        observed=dc.observed * readings.factors,
        predicted=dc.predicted * readings.factors,
        standard_deviation=dc.standard_deviation * np.abs(readings.factors),
        weights=dc.weights * ~readings.set_aside,
        unit="ohm-m",
    )
    result = Result(
        profile=profile,
        method="occam" if method == "polygons" else method,
        mesh=mesh,
        core=core,
        resistivity=np.exp(model),
        chargeability=chargeability,
        dc=dc,
        ip=ip,
        simulation=simulation,
        notes=tuple(notes),
        settings=settings,
        seconds=time.perf_counter() - started,
    )
    if method == "polygons" and not stages.interrupt:
        stages.flush()
        try:
            sharp = fit_bodies(
                result,
                bodies,
                fraction=None if ip_method in (None, "linear") else fraction,
                bounds=(lower.min(), upper.max()),
            )
        except KeyboardInterrupt as interrupt:
            stages.interrupt = interrupt
            dc = dataclasses.replace(dc, converged=False, stop_reason="interrupted before bodies")
            result = dataclasses.replace(result, dc=dc)
        else:
            for doubt in sharp["body_fit"].warnings:
                notes.warn(doubt)
            sharp |= {"notes": tuple(notes), "seconds": time.perf_counter() - started}
            result = dataclasses.replace(result, method=method, smooth=result, **sharp)
    if stages.interrupt:
        vars(stages.interrupt)["result"] = result
        raise stages.interrupt
    return result


def check_line(options: dict[str, Any]) -> None:
    """Raise, without any simulation, what `invert` would for the data and priors in `options`."""
    profile, (mesh, _) = options["profile"], options["mesh"]
    check_error(options["error"], "error")
    check_error(options["ip_error"], "ip_error")
    bounds = _log_bounds(options["bounds"], mesh.n_cells)
    is_fixed = ~np.isnan(_fixed_cells(mesh, options["fixed_regions"], *bounds))
    _check_method(options["method"], options, options["bodies"], options["mesh"], is_fixed, bounds)
    _require_memory(profile, mesh)
    prepare_readings(profile, profile.geometric_factor, options["error"], _Unspoken())
    if profile.ip is not None and options["ip_method"] not in (None, "linear"):
        ip_fraction(profile, _Unspoken())


def _check_method(
    method: str, priors: dict[str, Any], bodies: Any, cells: Any, is_fixed: Mask, bounds: Any
) -> list[Body] | None:
    """Refuse options that the method would ignore. Returns the bodies, host first."""
    smoothing = (priors["order"], priors["horizontal_weight"]) != (1, 1)
    if method == "marquardt" and (smoothing or priors["blocky"] or priors["faults"]):
        raise InputError(
            "The method marquardt does not smooth, so it takes no order, horizontal weight, "
            "faults or blocky norm."
        )
    if method == "polygons" and is_fixed.any():
        raise InputError("With the method polygons, give a fixed region as a fixed body.")
    if bodies is None:
        return None
    if method != "polygons":
        raise InputError(f"Bodies need the method polygons, not {method}.")
    checked = check_bodies(bodies)
    check_placement(checked, cells[0], cells[1], (bounds[0].min(), bounds[1].max()))
    return checked


class _Unspoken(Notes):
    """Notes that the run itself will give."""

    def tell(self, note: str) -> None:
        self.append(note)

    warn = tell


def _require_memory(profile: Profile, mesh: Any) -> None:
    """The Jacobian, and two sets of solutions of about four unknowns a cell and ten wavenumbers."""
    per_cell_bytes = 4 * profile.n_data + 450 * len(profile.electrodes) + 40_000
    require_memory(
        per_cell_bytes * mesh.n_cells,
        f"The inversion of {profile.n_data:,} data for {mesh.n_cells:,} cells",
        "Use cells of full width, a smaller depth, or a part of the line.",
    )


def _mesh_and_core(profile: Profile, survey: Any, given: Any) -> tuple[Any, Mask]:
    if given is None:
        sums = make_pole_sums(survey, profile.remote_b, profile.remote_n)
        return mesh_for_pole_sums(sums, profile.topography)
    if isinstance(given, tuple):
        return given[0], cell_mask(given[1], given[0].n_cells, "core", default=True)
    return given, np.ones(given.n_cells, dtype=bool)


def _log_bounds(bounds: tuple[ArrayLike, ArrayLike] | None, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = (0.0, np.inf)
    if len(bounds) != 2:
        raise InputError("bounds must be (lower, upper), in ohm-m.")
    lower, upper = check_bounds(0.0 if bounds[0] is None else bounds[0], bounds[1], size)
    require(lower >= 0, lower, "The lower bound", "zero or more")
    require(upper > 0, upper, "The upper bound", "positive")
    with np.errstate(divide="ignore"):
        return np.log(lower), np.log(upper)


def _fixed_cells(
    mesh: Any, regions: Iterable[tuple[ArrayLike, float]], lower: Array, upper: Array
) -> Array:
    """The log resistivity of the cells in fixed regions, and NaN elsewhere."""
    fixed = np.full(mesh.n_cells, np.nan)
    for number, (polygon, resistivity) in enumerate(regions, start=1):
        points = np.asarray(polygon, dtype=float)
        if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
            raise InputError(f"Fixed region {number} needs three or more (x, elevation) points.")
        require_finite(points, f"The points of fixed region {number}")
        require_positive(resistivity, f"The resistivity of fixed region {number}")
        inside = Path(points).contains_points(mesh.cell_centers)
        if not inside.any():
            raise InputError(
                f"Fixed region {number} holds no cell centre. Its points are x and elevation."
            )
        fixed[inside] = np.log(resistivity)
        if ((fixed < lower) | (fixed > upper)).any():
            raise InputError(f"Fixed region {number}, at {resistivity:g} ohm-m, is out of bounds.")
    return fixed
