"""Our gravity methods beside stock SimPEG's, on one problem."""

import math
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg import Data

from ..._checks import check_observed, per_cell, require_finite, require_positive
from ..._errors import InputError
from ..._log import Progress
from ..._typing import Array
from .._invert import prepare
from .._methods import METHODS
from .._result import Result
from .._survey.data import with_errors
from .._survey.frame import to_mesh_frame
from .._survey.stations import check_reach

COMPARED_METHODS = (*(n for n, m in METHODS.items() if m.cells), "simpeg-smooth", "simpeg-sparse")
COLUMNS = ("chi2_per_datum", "relative_error", "overlap", "seconds", "megabytes")


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """What `compare` returns. It prints as a table.

    Attributes
    ----------
    results : dict of Result
        By method, for those that finished.
    scores : dict of dict
        By method: ``chi2_per_datum``, ``relative_error``, ``overlap``, ``seconds`` and
        ``megabytes``. The error and overlap are NaN without a true model.
    failures : dict of str
        By method, why it gave no result.
    true_model : numpy.ndarray or None
    """

    results: dict[str, Result] = field(repr=False)
    scores: dict[str, dict[str, float]]
    failures: dict[str, str]
    true_model: Array | None = field(repr=False)

    def __str__(self) -> str:
        row = "{:<14}{:>8}{:>8}{:>9}{:>9}{:>8}  {}"
        lines = [row.format("method", "chi2/N", "error", "overlap", "seconds", "MB", "")]
        for method, scores in self.scores.items():
            formats = zip(COLUMNS, (".3g", ".2f", ".2f", ".2f", ".0f"), strict=True)
            cells = ["-" if math.isnan(scores[c]) else format(scores[c], f) for c, f in formats]
            note = "" if self.results[method].converged else "target missed"
            lines.append(row.format(method, *cells, note))
        lines += [f"{method:<14}no result: {reason}" for method, reason in self.failures.items()]
        return "\n".join(line.rstrip() for line in lines)


def compare(
    data: Data,
    mesh: Any = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    active_cells: ArrayLike | None = None,
    true_model: ArrayLike | None = None,
    methods: Sequence[str] | None = None,
    error: tuple[float, float] | str | None = None,
    time_limit: float = 900.0,
    random_seed: int | None = 0,
) -> Comparison:
    """Run this package's methods and SimPEG's standard inversions, each with its defaults.

    Each runs in a process of its own, one after the other. Its time includes the kernel but no
    imports or compiling; its memory is the increase in the peak memory of that process. SimPEG's
    inversions run under ``gc.freeze()``, which saves them most of their garbage collection.

    Parameters
    ----------
    data, mesh, bounds, active_cells, error, random_seed
        As for `invert`.
    true_model : numpy.ndarray, optional
        Density contrast of the active cells, or of all cells, in g/cm3.
    methods : sequence of str, optional
        Some of ``"compact"``, ``"lp"``, ``"binary"``, ``"simpeg-smooth"`` and
        ``"simpeg-sparse"``. By default, all.
    time_limit : float
        Seconds after which a method is stopped and listed as a failure.

    Returns
    -------
    Comparison

    Notes
    -----
    The relative error is the norm of the model's error over that of the true model. The overlap
    is the intersection over the union of the cells beyond half of the true model's peak, with
    each sign taken by itself.
    """
    chosen = list(dict.fromkeys(COMPARED_METHODS if methods is None else methods))
    if not chosen or set(chosen) - set(COMPARED_METHODS):
        raise InputError(f"methods must be some of {', '.join(COMPARED_METHODS)}, not {methods!r}.")
    require_positive(time_limit, "time_limit")
    check_observed(data)
    data = to_mesh_frame(data, mesh)[0]
    setup = prepare(with_errors(data, error), mesh, bounds, active_cells)
    data, mesh, active = setup.data, setup.mesh, setup.active_cells
    limits = setup.lower, setup.upper
    check_reach(data, mesh, *limits)
    true = None if true_model is None else _checked_truth(true_model, active)
    problem = {"data": data, "mesh": mesh, "bounds": limits, "active_cells": active}

    results, scores, failures = {}, {}, {}
    with tempfile.TemporaryDirectory() as folder, Progress("method", len(chosen)) as progress:
        Path(folder, "problem").write_bytes(pickle.dumps(problem | {"random_seed": random_seed}))
        for method in chosen:
            answer = _run_apart(method, Path(folder), time_limit)
            if isinstance(answer, str):
                failures[method] = answer
                progress.step(f"{method} gave no result")
                continue
            result = results[method] = answer[0]
            quality = (math.nan, math.nan) if true is None else _quality(result.model, true)
            row = (result.chi2_per_datum, *quality, result.seconds, answer[1] / 1e6)
            scores[method] = dict(zip(COLUMNS, row, strict=True))
            progress.step(f"{method} took {result.seconds:.3g} s")
    if not results:
        raise InputError(
            "No method gave a result. " + " ".join(f"{m}: {why}" for m, why in failures.items())
        )
    return Comparison(results=results, scores=scores, failures=failures, true_model=true)


def _checked_truth(true_model: ArrayLike, active: NDArray[np.bool_]) -> Array:
    values = np.asarray(true_model, dtype=float)
    values = values[active] if values.shape == active.shape else values
    values = per_cell(values, int(active.sum()), "true_model")
    require_finite(values, "The true model")
    if not values.any():
        raise InputError("The true model is zero in every active cell.")
    return values


def _quality(model: Array, true: Array) -> tuple[float, float]:
    high = true.max() / 2 if true.max() > 0 else np.inf
    low = true.min() / 2 if true.min() < 0 else -np.inf
    found, wanted = (np.r_[values > high, values < low] for values in (model, true))
    error = np.linalg.norm(model - true) / np.linalg.norm(true)
    return float(error), float((found & wanted).sum() / (found | wanted).sum())


def _run_apart(method: str, folder: Path, time_limit: float) -> tuple[Result, float] | str:
    """The method's result and memory in bytes, or why there is none."""
    # Not multiprocessing, which would run the caller's script again.
    command = [sys.executable, "-P", "-m", f"{__package__}.timed_run", method, str(folder)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    try:
        done = subprocess.run(command, env=environment, capture_output=True, timeout=time_limit)
    except subprocess.TimeoutExpired:
        return f"stopped after {time_limit:g} s."
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        return f"ended with code {done.returncode}. {''.join(last_words)}"
    return pickle.loads((folder / method).read_bytes())
