"""A whole gravity inversion in one call."""

import importlib
import inspect
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from discretize import TensorMesh, TreeMesh
from numpy.typing import ArrayLike, NDArray
from simpeg import Data

from .._checkpoint import Checkpoint
from .._checks import (
    active_mask,
    cell_mask,
    check_bounds,
    check_data,
    check_hard_values,
    check_observed,
    per_cell,
    require,
    require_finite,
)
from .._errors import InputError
from .._log import logger, quiet_simpeg
from .._mesh import cell_depths, height_above_ground
from .._parallel import check_client
from .._typing import Array
from ._forward.dense import survey_rows
from ._forward.kernel_choice import choose_simulation
from ._methods.interface import Outcome, Setup
from ._processing.euler import estimate_min_depth
from ._processing.filters import continue_upward, remove_regional
from ._result import Result
from ._survey.data import with_errors
from ._survey.meshing import below_ground, build_mesh, checked_topography
from ._survey.stations import check_metres, check_placement, check_reach

METHODS = ("compact", "lp", "binary")


def invert(
    data: Data,
    mesh: Any = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    method: str = "compact",
    active_cells: ArrayLike | None = None,
    min_depth: float | str | None = None,
    random_seed: int | None = None,
    *,
    topography: ArrayLike | None = None,
    reference_model: ArrayLike | None = None,
    hard_cells: ArrayLike | None = None,
    regional: int | None = None,
    upward: float | None = None,
    error: tuple[float, float] | str | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **options: Any,
) -> Result:
    """Recover sharp bodies from gravity data.

    Parameters
    ----------
    data : simpeg.Data
        With standard deviations, in SimPEG's convention: metres, mGal, and z and gz positive up.
    mesh : discretize.TensorMesh or discretize.TreeMesh, optional
        3D, or 2D (x, z) for a profile. By default `build_mesh` makes one.
    bounds : tuple
        Least and greatest density contrast in g/cm3, each a number or one value an active cell.
        They are required, and set the bodies' size: give the contrast that you expect.
    method : {"compact", "lp", "binary"}
        Minimum support in data space, linear programming, or whole cells of known contrast.
    active_cells : numpy.ndarray, optional
        Mask or indices of the cells below the ground. By default those below `topography`, or
        without it all the cells of a given mesh.
    min_depth : float or "euler", optional
        Cells whose centres lie less than this many metres below the ground keep the reference.
        ``"euler"`` takes it from `estimate_min_depth`.
    random_seed : int, optional
        For methods that draw random numbers.
    topography : (n, 3) array_like, optional
        Points on the ground, in place of `active_cells`.
    reference_model : float or numpy.ndarray, optional
        The background contrast (default 0), and the values of the hard cells.
    hard_cells : numpy.ndarray, optional
        Mask over the active cells of those that are held at the reference model.
    regional : int, optional
        First remove a polynomial of this degree, by `remove_regional`.
    upward : float, optional
        Then continue the data up by this many metres, by `continue_upward`.
    error : tuple of float or "auto", optional
        Standard deviations in place of the data's own: a per cent of each processed datum, plus
        a floor in mGal. ``"auto"`` assumes 2 per cent, plus 1 per cent of the peak.
    client : dask.distributed.Client, optional
        Its workers hold the dense kernel where the FFT does not fit, and run an ensemble's members.
    checkpoint : path, optional
        A file, replaced every few seconds, in which the run keeps its state.
    resume : bool
        Continue from `checkpoint`, which must have been made from the same input.
    **options
        For ``"lp"``: ``formulation``, ``max_depth``, ``tolerance``, ``target_misfit``,
        ``time_limit`` and ``extremes``. For ``"binary"``: ``contrast``, ``ensemble``, ``shape``,
        ``population`` and ``generations``. The method's page of the manual explains them.

    Returns
    -------
    Result

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Once there is a model, the exception's ``result`` holds the best so far.

    Examples
    --------
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> case = make_case("slab")
    >>> result = invert(case.data, case.mesh, bounds=(0, 1))
    >>> result.converged, result.bodies[0].top, result.bodies[0].bottom
    (True, 10.0, 20.0)
    """
    start = time.perf_counter()
    run = _method(method, options)
    check_observed(data)
    data = with_errors(data, error, provisional=regional is not None)
    check_data(data)
    if upward is not None:
        require(0 <= upward < np.inf, upward, "upward", "zero or more metres")
    mesh, active = mesh_and_ground(data, mesh, active_cells, topography)
    check_placement(data, mesh, active)
    size = int(active.sum())
    lower, upper = checked_bounds(bounds, size)
    reference = per_cell(
        0.0 if reference_model is None else reference_model, size, "reference_model"
    )
    require_finite(reference, "reference_model")
    hard = cell_mask(hard_cells, size, "hard_cells", default=False)
    check_hard_values(hard, reference, lower, upper)
    reference = np.clip(reference, lower, upper)
    if isinstance(min_depth, str) and min_depth != "euler":
        raise InputError(f"min_depth must be a number of metres or 'euler', not {min_depth!r}.")
    if min_depth is not None and not isinstance(min_depth, str):
        hard |= _too_shallow(mesh, active, min_depth)

    check_client(client)
    stations, components = survey_rows(data.survey)
    identity = {
        "data": [stations, components, data.dobs, data.standard_deviation],
        "cells": [*mesh.h, mesh.origin, active],
        "bounds or constraints": [lower, upper, reference, hard, min_depth],
        "settings": [method, random_seed, regional, upward, error, *_settings(options)],
    }
    progress = Checkpoint(checkpoint, identity, resume=resume)

    if regional is not None:
        data = with_errors(remove_regional(data, regional, bounds=(lower, upper)), error)
    if isinstance(min_depth, str):
        height = height_above_ground(mesh, active, stations)
        min_depth = max(0.0, estimate_min_depth(data) - max(0.0, height))
        logger.info("Minimum depth from Euler solutions: %.3g m", min_depth)
        hard |= _too_shallow(mesh, active, min_depth)
    if upward:
        data = with_errors(continue_upward(data, upward), error)
    check_data(data)
    check_reach(data, mesh, lower, upper)
    if (hard | (lower == upper)).all():
        raise InputError("No cell is free to change: check the bounds, hard cells and min_depth.")

    explicit = method != "compact"
    simulation, kernel = choose_simulation(data, mesh, active, explicit=explicit, client=client)
    problem = (data, mesh, active, simulation, lower, upper, reference, hard, min_depth)
    setup = Setup(*problem, random_seed, client, progress)
    details = {"kernel": kernel, "min_depth": min_depth}
    try:
        with quiet_simpeg():
            outcome = run(setup, **options)
    except KeyboardInterrupt as interrupt:
        if (state := progress.latest) is not None:
            progress.flush()
            outcome = Outcome(state["model"], False, "interrupted", [*state["history"]])
            vars(interrupt)["result"] = make_result(
                data, simulation, outcome, method, start, details
            )
        raise
    return make_result(data, simulation, outcome, method, start, details)


def make_result(
    data: Data,
    simulation: Any,
    outcome: Outcome,
    method: str,
    start: float,
    details: dict[str, Any],
) -> Result:
    """The result of a run that began at `start` on the performance counter."""
    return Result(
        model=outcome.model,
        mesh=simulation.mesh,
        active_cells=simulation.active_cells,
        data=data,
        predicted=np.asarray(simulation.dpred(outcome.model), dtype=float),
        method=method,
        converged=outcome.converged,
        stop_reason=outcome.stop_reason,
        history=outcome.history,
        seconds=time.perf_counter() - start,
        details=details | outcome.details,
        cell_values=outcome.cell_values,
    )


def checked_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    """A pair of bounds, with one value a cell."""
    if bounds is None or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError("bounds must be a pair: the least and the greatest density contrast.")
    return check_bounds(bounds[0], bounds[1], size)


def _method(name: str, options: dict[str, Any]) -> Callable[..., Outcome]:
    """The method's function, loaded only now, once it is known to take the options."""
    if name not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {name!r}.")
    run = getattr(importlib.import_module(f"._methods.{name}", __package__), f"run_{name}")
    known = list(inspect.signature(run).parameters)[1:]
    for option in options.keys() - known:
        takes = ", ".join(known) or "none"
        raise InputError(f"The {name} method has no option {option!r}; it takes {takes}.")
    return run


def _settings(options: dict[str, Any]) -> list[Any]:
    """Names and values in a fixed order. A function counts by its name."""
    return [
        part
        for name in sorted(options)
        for part in (name, getattr(options[name], "__name__", options[name]))
    ]


def mesh_and_ground(
    data: Data, mesh: Any, active_cells: ArrayLike | None, topography: ArrayLike | None
) -> tuple[Any, NDArray[np.bool_]]:
    """The given mesh or a new one, and its active cells."""
    if active_cells is not None and (mesh is None or topography is not None):
        raise InputError("active_cells need a mesh, and take the place of the topography.")
    if mesh is None:
        return build_mesh(data, topography=topography)
    if not isinstance(mesh, TensorMesh | TreeMesh) or mesh.dim == 1:
        raise InputError(
            f"mesh must be a 2D or 3D tensor or tree mesh, not a {type(mesh).__name__}."
        )
    check_metres(data)
    if topography is None:
        return mesh, active_mask(mesh, active_cells)
    return mesh, below_ground(mesh, checked_topography(topography, survey_rows(data.survey)[0]))


def _too_shallow(mesh: Any, active: NDArray[np.bool_], min_depth: float) -> NDArray[np.bool_]:
    require(0 <= min_depth < np.inf, min_depth, "min_depth", "zero or more metres")
    depths = cell_depths(mesh, active)
    if min_depth > depths.max():
        raise InputError(
            f"min_depth is {min_depth:g} m, but the deepest cell lies at {depths.max():g} m."
        )
    return depths < min_depth
