"""A whole gravity inversion in one call."""

import os
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from discretize import TensorMesh, TreeMesh
from numpy.typing import ArrayLike, NDArray
from simpeg import Data

from .._checkpoint import Checkpoint
from .._checks import (
    active_mask,
    cell_mask,
    check_data,
    check_hard_values,
    per_cell,
    require,
    require_finite,
)
from .._errors import InputError
from .._log import logger, quiet_simpeg
from .._mesh import cell_depths, height_above_ground
from .._parallel import check_client
from ._forward.dense import survey_rows
from ._forward.kernel_choice import choose_simulation
from ._methods import METHODS, load_method
from ._methods.interface import Outcome, Setup
from ._processing.euler import estimate_min_depth
from ._processing.filters import continue_upward, remove_regional
from ._result import Result
from ._survey.data import checked_bounds, with_errors
from ._survey.meshing import below_ground, build_mesh, checked_topography
from ._survey.stations import check_metres, check_placement, check_reach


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
    run = load_method(method, options)
    if upward is not None:
        require(0 <= upward < np.inf, upward, "upward", "zero or more metres")
    check_client(client)
    data = with_errors(data, error, provisional=regional is not None)
    setup = prepare(
        data, mesh, bounds, active_cells, topography, reference_model, hard_cells, min_depth
    )
    settings = [method, random_seed, regional, upward, error]
    for name, value in sorted(options.items()):
        settings += [name, getattr(value, "__name__", value)]  # a function counts by its name
    progress = Checkpoint(checkpoint, _identity(setup, settings), resume=resume)

    setup = _process(setup, regional, upward, error)
    simulation, kernel = choose_simulation(
        setup.data, setup.mesh, setup.active_cells, explicit=METHODS[method].dense, client=client
    )
    setup = replace(
        setup, simulation=simulation, random_seed=random_seed, client=client, checkpoint=progress
    )
    details = {"kernel": kernel, "min_depth": setup.min_depth}
    finish = partial(make_result, setup.data, simulation, method=method, start=start)
    try:
        with quiet_simpeg():
            return finish(run(setup, **options), details=details)
    except KeyboardInterrupt as interrupt:
        if (state := progress.latest) is not None:
            progress.flush()
            outcome = Outcome(state["model"], False, "interrupted", [*state["history"]])
            vars(interrupt)["result"] = finish(outcome, details=details)
        raise


def prepare(
    data: Data,
    mesh: Any,
    bounds: Any,
    active_cells: ArrayLike | None = None,
    topography: ArrayLike | None = None,
    reference_model: ArrayLike | None = None,
    hard_cells: ArrayLike | None = None,
    min_depth: float | str | None = None,
) -> Setup:
    """Check the arguments of `invert` against each other, and build the mesh if there is none."""
    check_data(data)
    mesh, active = mesh_and_ground(data, mesh, active_cells, topography)
    check_placement(data, mesh, active)
    size = int(active.sum())
    lower, upper = checked_bounds(bounds, size)
    reference = per_cell(0 if reference_model is None else reference_model, size, "reference_model")
    require_finite(reference, "reference_model")
    hard = cell_mask(hard_cells, size, "hard_cells", default=False)
    check_hard_values(hard, reference, lower, upper)
    if isinstance(min_depth, str) and min_depth != "euler":
        raise InputError(f"min_depth must be a number of metres or 'euler', not {min_depth!r}.")
    if min_depth is not None and not isinstance(min_depth, str):
        hard |= _too_shallow(mesh, active, min_depth)
    return Setup(data, mesh, active, lower, upper, reference.clip(lower, upper), hard, min_depth)


def _process(setup: Setup, regional: int | None, upward: float | None, error: Any) -> Setup:
    """Remove the regional, find the minimum depth and continue upward, where they are asked for."""
    data, mesh, hard, min_depth = setup.data, setup.mesh, setup.hard_cells, setup.min_depth
    if regional is not None:
        residual = remove_regional(data, regional, bounds=(setup.lower, setup.upper))
        data = with_errors(residual, error)
    if isinstance(min_depth, str):
        height = height_above_ground(mesh, setup.active_cells, survey_rows(data.survey)[0])
        min_depth = max(0.0, estimate_min_depth(data) - max(0.0, height))
        logger.info("Minimum depth from Euler solutions: %.3g m", min_depth)
        hard = hard | _too_shallow(mesh, setup.active_cells, min_depth)
    if upward:
        data = with_errors(continue_upward(data, upward), error)
    check_data(data)
    check_reach(data, mesh, setup.lower, setup.upper)
    if (hard | (setup.lower == setup.upper)).all():
        raise InputError("No cell is free to change: check the bounds, hard cells and min_depth.")
    return replace(setup, data=data, hard_cells=hard, min_depth=min_depth)


def _identity(setup: Setup, settings: list[Any]) -> dict[str, list[Any]]:
    """What a checkpoint must have been made from."""
    constraints = [setup.reference_model, setup.hard_cells, setup.min_depth]
    return {
        "data": [*survey_rows(setup.data.survey), setup.data.dobs, setup.data.standard_deviation],
        "cells": [*setup.mesh.h, setup.mesh.origin, setup.active_cells],
        "bounds or constraints": [setup.lower, setup.upper, *constraints],
        "settings": settings,
    }


def make_result(
    data: Data, simulation: Any, outcome: Outcome, method: str, start: float, details: Any
) -> Result:
    """The result of a run that began at `start` on the performance counter."""
    return Result(
        **vars(outcome) | {"details": details | outcome.details},
        mesh=simulation.mesh,
        active_cells=simulation.active_cells,
        data=data,
        predicted=np.asarray(simulation.dpred(outcome.model), dtype=float),
        method=method,
        seconds=time.perf_counter() - start,
    )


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
