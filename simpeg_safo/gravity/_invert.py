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

from .._checkpoint import Checkpoint, was_made_without
from .._checks import check_observed, require, standard_deviations
from .._errors import InputError, InputWarning
from .._log import logger, quiet_simpeg
from .._parallel import check_client
from ..optimization._internal import whole_number
from ._bodies import body_notes
from ._forward.dense import survey_rows
from ._methods import METHODS, load_method
from ._methods.interface import Outcome, Setup
from ._prepare import prepare
from ._result import Result, noting_warnings
from ._stages import describe_errors, inspect, process, report, run_method, with_removed_regional
from ._survey.data import with_errors
from ._survey.frame import to_mesh_frame
from ._survey.plausibility import check_values

# The part of a checkpoint's identity that those of the first release lack.
_LATER_SETTINGS = "rules for the regional, the spikes or the errors"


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
    keep_outliers: bool = False,
    upward: float | None = None,
    error: tuple[float, float] | str | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    ensemble: int | None = None,
    contrast_range: tuple[float, float] | None = None,
    **options: Any,
) -> Result:
    """Recover sharp bodies from gravity data.

    Parameters
    ----------
    data : simpeg.Data
        gz in mGal or its gradients in Eotvos, in SimPEG's convention: metres, and z and gz positive
        up. Standard deviations that are missing are estimated from the data.
    mesh : discretize.TensorMesh or discretize.TreeMesh, optional
        3D, or 2D (x, z) for a profile. By default it is that of `build_mesh`, but no
        deeper than 40 km, and it is deepened if a body reaches its floor.
    bounds : tuple
        Least and greatest density contrast in g/cm3, each a number or one value per active cell.
        They are required, and set the bodies' size: give the contrast that you expect.
    method : {"compact", "lp", "binary", "basin"}
        Minimum support in data space, linear programming, whole cells of known contrast, or the
        depth to a basin's basement.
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
    max_depth : float, optional
        Cells whose centres lie more than this many metres below the ground keep the reference.
    cell_size : tuple of float, optional
        Width and height of the cells of the mesh that is built, in metres.
    profile : bool, optional
        Whether to invert in 2D. By default that is done if the stations follow one line.
    regional : "auto", "none", None or int
        ``"auto"`` finds the simplest regional that the data require, together with the bodies.
        A number is the degree of a polynomial that `remove_regional` removes first.
    keep_outliers : bool
        Fit every station by plain least squares. By default spikes are named and left out.
    upward : float, optional
        Continue the data up by this many metres, by `continue_upward`.
    error : tuple of float, "auto" or "peak", optional
        Standard deviations in place of the data's own: a per cent of each datum without its
        regional, plus a floor in mGal. ``"auto"`` estimates both from the data. ``"peak"`` assumes
        2 per cent, plus 1 per cent of the peak.
    client : dask.distributed.Client, optional
        Its workers hold the dense kernel where the FFT does not fit, and run an ensemble's members.
    checkpoint : path, optional
        A file, replaced every few seconds, in which the run keeps its state.
    resume : bool
        Continue from `checkpoint`, which must have been made from the same input.
    ensemble : int, optional
        Also draw this many models that fit the data; 40 is enough. They give
        ``cell_values["probability"]``, ``details["percentiles"]`` and the result's ``holes``. The
        binary method also makes this many independent runs.
    contrast_range : tuple of float, optional
        For an ensemble: the least and greatest contrast that the bodies may have, in g/cm3. By
        default they have that of the bounds.
    **options
        For ``"compact"``: ``depth_exponent``, which is otherwise chosen from a few trial runs. For
        ``"lp"``: ``formulation``, ``tolerance``, ``target_misfit``, ``time_limit`` and
        ``extremes``. For ``"binary"``: ``contrast``, ``shape``, ``population`` and
        ``generations``. For ``"basin"``: ``contrast``, ``contrast_decay``, ``drilled_depths`` and
        ``shape``. The method's page of the manual explains them.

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
    run, size = load_method(method, options), whole_number(ensemble, "ensemble", 1, 1)
    if size == 1 and contrast_range is not None:
        raise InputError("contrast_range (--contrast-range) needs an ensemble (--ensemble 40).")
    drawing = {"ensemble": ensemble, "contrast_range": contrast_range}
    drawing = {name: value for name, value in drawing.items() if value is not None}
    regional = _checked_regional(regional)
    if upward is not None:
        require(0 <= upward < np.inf, upward, "upward", "zero or more metres")
    check_client(client)
    check_observed(data)
    if error is None and standard_deviations(data) is None:
        error = "auto"
    # A run of the first release finishes as it began.
    as_released = resume and was_made_without(checkpoint, _LATER_SETTINGS)
    settings: list[Any] = [
        method,
        random_seed,
        None if regional == "auto" else regional,
        upward,
        error,
    ]
    for name, value in sorted((options | drawing).items()):
        settings += [name, getattr(value, "__name__", value)]  # a function counts by its name
    if as_released:
        regional, keep_outliers = settings[2], True
        error = "peak" if isinstance(error, str) and error == "auto" else error

    notes: list[str] = []
    with noting_warnings(notes):
        check_values(data, bounds)
        data, topography, frame = to_mesh_frame(data, mesh, topography, profile)
        has_level = regional == "auto" and abs(np.median(data.dobs)) > np.ptp(data.dobs)
        setup = prepare(
            with_errors(data, error, provisional=isinstance(regional, int) or has_level),
            mesh,
            bounds,
            active_cells,
            topography=topography,
            reference_model=reference_model,
            hard_cells=hard_cells,
            min_depth=min_depth,
            max_depth=max_depth,
            cell_size=cell_size,
            adapts=not as_released,
        )
        setup = replace(
            setup,
            regional=regional,
            keep_outliers=bool(keep_outliers),
            error=error if error is None or isinstance(error, str) else (error[0], error[1]),
            as_released=as_released,
            frame=frame,
            random_seed=random_seed,
            client=client,
        )
        setup = replace(
            setup, checkpoint=Checkpoint(checkpoint, _identity(setup, settings), resume=resume)
        )
        if size > 1:
            from ._ensemble.run import Ensemble  # which loads further methods

            members = Ensemble(setup, size, contrast_range)
        setup = process(*inspect(setup), upward, METHODS[method])

    def finish(outcome: Outcome) -> Result:
        outcome = with_removed_regional(outcome, setup)
        final = outcome.setup or setup
        details = {"kernel": final.kernel, "min_depth": final.min_depth, "max_depth": max_depth}
        details |= {"outliers": final.outliers.tolist(), "errors": describe_errors(final)}
        return make_result(
            final.data,
            final,
            outcome,
            method,
            start,
            details,
            frame=frame,
        )

    try:
        with noting_warnings(notes), quiet_simpeg():
            runs = {"ensemble": size} if method == "binary" else {}
            outcome = run_method(setup, METHODS[method], run, options | runs)
            result = finish(outcome)
            report(result, outcome.setup or setup, METHODS[method])
            if size > 1:
                result = members.add_to(result, outcome, options)
    except KeyboardInterrupt as interrupt:
        if so_far := vars(interrupt).pop("outcome", None):
            setup.checkpoint.flush()
            vars(interrupt)["result"] = finish(so_far)
        raise
    for note in result.notes:
        logger.info(note)
    result.notes[:0] = notes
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


def _identity(setup: Setup, settings: list[Any]) -> dict[str, list[Any]]:
    """What a checkpoint must have been made from."""
    data, constraints = setup.data, [setup.reference_model, setup.hard_cells, setup.min_depth]
    # Estimated errors follow from the data, but for rounding.
    deviations = None if setup.error == "auto" else data.standard_deviation
    identity = {
        "data": [*survey_rows(data.survey), data.dobs, deviations],
        "cells": [*setup.mesh.h, setup.mesh.origin, setup.active_cells],
        "bounds or constraints": [setup.lower, setup.upper, *constraints],
        "settings": settings,
    }
    if not setup.as_released:
        identity[_LATER_SETTINGS] = [setup.regional, setup.keep_outliers, setup.deepest]
    return identity


def make_result(
    data: Data, cells: Any, outcome: Outcome, method: str, start: float, details: Any, **more: Any
) -> Result:
    """The result of a run that began at `start` on the performance counter.

    `cells` has the mesh and its active cells. It is a simulation, unless the outcome predicts.
    """
    fields: dict[str, Any] = vars(outcome) | more | {"details": details | outcome.details}
    del fields["setup"]
    if outcome.predicted is None:
        fields["predicted"] = np.asarray(cells.dpred(outcome.model), dtype=float)
    if outcome.regional is None:
        fields["regional"] = np.zeros(data.nD)
    return Result(
        **fields,
        mesh=cells.mesh,
        active_cells=cells.active_cells,
        data=data,
        method=method,
        seconds=time.perf_counter() - start,
    )
