"""A whole gravity inversion in one call."""

import os
import time
import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from simpeg import Data

from .._checkpoint import Checkpoint
from .._checks import check_data, check_observed, require, standard_deviations
from .._errors import InputError, InputWarning
from .._log import logger, quiet_simpeg
from .._mesh import height_above_ground
from .._parallel import check_client
from .._typing import Array
from ._bodies import body_notes
from ._forward.dense import survey_rows
from ._forward.kernel_choice import choose_simulation
from ._methods import METHODS, load_method
from ._methods.interface import Outcome, Setup
from ._prepare import prepare, within_depths
from ._processing.euler import estimate_min_depth
from ._processing.filters import continue_upward, remove_regional
from ._result import Result, noting_warnings
from ._survey.data import with_errors
from ._survey.frame import to_mesh_frame
from ._survey.plausibility import check_values
from ._survey.stations import check_reach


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
    max_depth: float | None = None,
    cell_size: tuple[float, float] | None = None,
    profile: bool | None = None,
    regional: int | str | None = "auto",
    robust_data: bool = True,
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
    regional = _checked_regional(regional)
    if upward is not None:
        require(0 <= upward < np.inf, upward, "upward", "zero or more metres")
    check_client(client)
    notes: list[str] = []
    with noting_warnings(notes):
        check_observed(data)
        check_values(data, bounds)
        data, topography, frame = to_mesh_frame(data, mesh, topography, profile)
        if error is None and standard_deviations(data) is None:
            error = "auto"
        data = with_errors(data, error, provisional=isinstance(regional, int))
        setup = prepare(
            data,
            mesh,
            bounds,
            active_cells,
            topography=topography,
            reference_model=reference_model,
            hard_cells=hard_cells,
            min_depth=min_depth,
            max_depth=max_depth,
            cell_size=cell_size,
        )
        settings = [method, random_seed, None if regional == "auto" else regional, upward, error]
        for name, value in sorted(options.items()):
            settings += [name, getattr(value, "__name__", value)]  # a function counts by its name
        progress = Checkpoint(checkpoint, _identity(setup, settings), resume=resume)
        setup = replace(
            setup,
            regional=regional,
            frame=frame,
            random_seed=random_seed,
            client=client,
            checkpoint=progress,
        )
        kernel, removed = "columns", np.zeros(data.nD)
        if METHODS[method].cells:
            setup, removed = _process(setup, upward, error)
            simulation, kernel = choose_simulation(
                setup.data,
                setup.mesh,
                setup.active_cells,
                explicit=METHODS[method].dense,
                client=client,
            )
            setup = replace(setup, simulation=simulation)
    details = {
        "kernel": kernel,
        "min_depth": setup.min_depth,
        "max_depth": max_depth,
        "outliers": [],
    }
    details["regional"] = {"kind": "none", "description": "none", "coefficients": {}}
    if isinstance(regional, int):
        details["regional"] |= {"kind": "polynomial", "description": f"degree {regional}"}
    details["errors"] = {"source": "stated" if error is None else "given", "description": ""}

    def finish(outcome: Outcome) -> Result:
        if outcome.regional is None:
            outcome = replace(outcome, regional=removed)
        predicted = outcome.predicted
        if predicted is None:
            predicted = np.asarray(setup.simulation.dpred(outcome.model), dtype=float)
        for note in outcome.notes:
            logger.info(note)
        own: dict[str, Any] = {"details": details | outcome.details, "notes": notes + outcome.notes}
        own["predicted"] = predicted
        return Result(
            **vars(outcome) | own,
            mesh=setup.mesh,
            active_cells=setup.active_cells,
            data=setup.data,
            method=method,
            seconds=time.perf_counter() - start,
            frame=frame,
        )

    try:
        with noting_warnings(notes), quiet_simpeg():
            outcome = run(setup, **options)
    except KeyboardInterrupt as interrupt:
        if (state := progress.latest) is not None:
            progress.flush()
            outcome = Outcome(state["model"], False, "interrupted", [*state["history"]])
            vars(interrupt)["result"] = finish(outcome)
        raise
    result = finish(outcome)
    for note in body_notes(result):
        result.notes.append(note)
        warnings.warn(note, InputWarning, stacklevel=2)
    return result


def _checked_regional(regional: Any) -> int | str | None:
    if isinstance(regional, Integral) and not isinstance(regional, bool) and int(regional) >= 0:
        return int(regional)
    if regional is None or (isinstance(regional, str) and regional in ("auto", "none")):
        return "auto" if regional == "auto" else None
    raise InputError(
        f"The regional's degree must be a whole number from 0, 'auto' or 'none', not {regional!r}."
    )


def _process(setup: Setup, upward: float | None, error: Any) -> tuple[Setup, Array]:
    """The problem after the processing that was asked for, and the regional that was removed."""
    data, removed = setup.data, np.zeros(setup.data.nD)
    if isinstance(setup.regional, int):
        residual = remove_regional(data, setup.regional, bounds=(setup.lower, setup.upper))
        data, removed = with_errors(residual, error), data.dobs - residual.dobs
    if isinstance(setup.min_depth, str):
        height = height_above_ground(setup.mesh, setup.active_cells, survey_rows(data.survey)[0])
        min_depth = max(0.0, estimate_min_depth(data) - max(0.0, height))
        logger.info("Minimum depth from Euler solutions: %.3g m", min_depth)
        setup = within_depths(replace(setup, min_depth=min_depth))
    if upward:
        data = with_errors(continue_upward(data, upward), error)
    check_data(data)
    check_reach(data, setup.mesh, setup.lower, setup.upper)
    if (setup.hard_cells | (setup.lower == setup.upper)).all():
        raise InputError("No cell is free to change: check the bounds, hard cells and min_depth.")
    return replace(setup, data=data), removed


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
    fields: dict[str, Any] = vars(outcome) | {"details": details | outcome.details}
    fields["predicted"] = np.asarray(simulation.dpred(outcome.model), dtype=float)
    fields["regional"] = np.zeros(data.nD)
    return Result(
        **fields,
        mesh=simulation.mesh,
        active_cells=simulation.active_cells,
        data=data,
        method=method,
        seconds=time.perf_counter() - start,
    )
