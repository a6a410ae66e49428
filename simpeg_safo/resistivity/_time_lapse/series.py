"""Invert the first of several surveys, and then the change to each later one."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checkpoint import Checkpoint, State, prefixed, section
from ..._checks import require_positive
from ..._errors import InputError
from ..._log import Progress
from ..._parallel import check_client, parallel_map
from ..._typing import Array
from .._appraisal.reliability import appraise
from .._compact.linearized import Cells, require_kernels
from .._invert import invert, prepare_line
from .._result import Result
from .._survey.measurements import Measurements
from .change import Baseline, ChangeFinder, find_changes
from .matching import Ratios, match
from .result import TimeLapse, later_result, with_unit_ratio

CHANGES = ("compact", "smooth")
# A worker sets up its own simulation, which costs about one survey, for up to this many.
_SURVEYS_A_JOB = 8
# The first model must give a reading to within this factor, or it would not give its change.
_MOST_MISS = 2.0


def invert_time_lapse(
    surveys: Sequence[Measurements] | Mapping[str, Measurements],
    *,
    change: str = "compact",
    change_error: float | None = None,
    times: ArrayLike | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    client: Any = None,
    **options: Any,
) -> TimeLapse:
    r"""Invert repeated surveys of the same ground: the first, and then the change to each other.

    Parameters
    ----------
    surveys : list or dict of Profile or Survey3D
        In the order of time; a dictionary names them. They need the same electrodes, but may differ
        in their readings. A reading that the first survey lacks takes no part.
    change : {"compact", "smooth"}, optional
        A compact change is a few bodies, and perhaps whole layers. Where that does not fit, the
        smooth change is given in its place, with a warning.
    change_error : float, optional
        The error of a reading's ratio to the first survey, in per cent. By default it is found for
        each survey by cross-validation. The errors that later surveys state are not used, as they
        hold what repeats too.
    times : list of float, date or numpy.datetime64, optional
        In days, or dates. By default the surveys are numbered.
    checkpoint : path, optional
        A file that keeps the finished changes. A second, with ``.first`` before its suffix, keeps
        the state of the first inversion.
    resume : bool, optional
        Continue from `checkpoint`. Surveys may have been added since.
    client : dask.distributed.Client, optional
        Its workers share the later surveys.
    **options
        Those of :func:`invert`, for the first survey. Its bounds, fixed regions and `keep_outliers`
        hold for the changes too, and its smoothing for smooth ones. Only its IP is inverted.

    Returns
    -------
    TimeLapse

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Once there is a model, the exception's ``result`` holds the surveys so far.

    Notes
    -----
    With the first model :math:`m_0` and the simulation :math:`F`, a change :math:`\delta` fits

    .. math:: \ln F(m_0 + \delta) - \ln F(m_0) = \ln d - \ln d_0 ,

    in which any error that multiplies a reading in both surveys cancels.
    """
    named, (days, unit) = _named(surveys), _checked_times(times, len(surveys))
    names, (first, *later) = tuple(named), named.values()
    problem = _checked_problem(first, change, change_error, options)
    check_client(client)
    _match_all(first, np.ones(first.n_data, dtype=bool), names, later)
    settings = [change, change_error, problem.method, *problem.settings().values()]
    identity: dict[str, Any] = {
        "data": [first.resistance, first.abmn, first.electrodes],
        "settings": settings,
    }
    saved = Checkpoint(checkpoint, identity, resume=resume)
    state = saved.latest or {"history": [0]}
    saved.update(state)
    own = None if checkpoint is None else first_checkpoint(checkpoint)
    options |= {"mesh": (problem.mesh, problem.core), "checkpoint": own}
    results: list[Result] = []

    def series() -> TimeLapse:
        done = slice(len(results))
        return TimeLapse(
            results=(*results,),
            names=names[done],
            times=days[done],
            time_unit=unit,
            is_whole=len(results) == len(names),
        )

    try:
        start = invert(first, **options, resume=resume and own is not None and own.exists())
        results.append(with_unit_ratio(start))
        results[0] = start = appraise(results[0], covariance=False)
        baseline = _baseline(problem, start, change, change_error)
        ratios = _match_all(first, _usable(start), names, later)
        keys = [*map(_key, ratios)]
        left = [each for key, each in zip(keys, ratios, strict=True) if not section(state, key)]
        changes = _changes(baseline, start.simulation, left, client)
        with Progress("Later survey", len(later)) as progress:
            for name, survey, key, each in zip(names[1:], later, keys, ratios, strict=True):
                if any(each is other for other in left):
                    state = state | prefixed(key, next(changes)) | {"history": [0] * len(results)}
                    saved.update(state)
                result = later_result(
                    start, baseline.cells, name, survey, each, section(state, key)
                )
                results.append(result)
                progress.step(f"{name}, {result.method}, chi2/N {result.chi2_per_datum:.3g}")
        start.simulation.free_memory()
    except KeyboardInterrupt as interrupt:
        if not results and hasattr(interrupt, "result"):
            results.append(with_unit_ratio(interrupt.result))
        if results:
            vars(interrupt)["result"] = series()
        raise
    finally:
        saved.flush()
    return series()


def first_checkpoint(path: str | os.PathLike[str]) -> Path:
    """The file beside a series' checkpoint that holds the first inversion."""
    return Path(path).with_suffix(".first" + Path(path).suffix)


def _named(surveys: Any) -> dict[str, Any]:
    if not isinstance(surveys, Mapping | Sequence) or len(surveys) < 2:
        raise InputError("surveys must be a list, or a dictionary by name, of two or more.")
    if not isinstance(surveys, Mapping):
        surveys = {f"Survey {number}": each for number, each in enumerate(surveys, start=1)}
    for name, survey in surveys.items():
        if not isinstance(survey, Measurements):
            raise InputError(
                f"{name} must be a Profile or a Survey3D, from io.read_dcip, not a "
                f"{type(survey).__name__}."
            )
    return {str(name): survey for name, survey in surveys.items()}


def _checked_times(times: ArrayLike | None, count: int) -> tuple[Array, str]:
    """The times as numbers, and their unit."""
    if times is None:
        return np.arange(1.0, count + 1), ""
    try:
        given = np.asarray(times)
        if given.dtype.kind not in "iuf":
            dates = given.astype("datetime64[s]")
            given = (dates - dates.flat[0]) / np.timedelta64(1, "D")
    except (TypeError, ValueError, IndexError):
        raise InputError("times must be numbers of days, or dates.") from None
    if given.shape != (count,) or not (np.isfinite(given).all() and (np.diff(given) > 0).all()):
        raise InputError(f"times must be {count} values that increase, one for each survey.")
    return given.astype(float), "days"


def _checked_problem(first: Measurements, change: str, error: Any, options: dict[str, Any]) -> Any:
    if change not in CHANGES:
        raise InputError(f"change must be one of {', '.join(CHANGES)}, not {change!r}.")
    if error is not None:
        require_positive(error, "change_error")
        if np.ndim(error):
            raise InputError("change_error must be one number, in per cent.")
    if options.get("method") == "polygons":
        raise InputError("A time-lapse inversion starts from cells, not from the method polygons.")
    problem = prepare_line(profile=first, **options)
    require_kernels(first.n_data, problem.mesh.n_cells, "Use larger cells, or fewer readings.")
    return problem


def _match_all(
    first: Measurements, usable: Any, names: Sequence[str], later: Sequence[Measurements]
) -> list[Ratios]:
    matched = []
    for name, survey in zip(names[1:], later, strict=True):
        try:
            matched.append(match(first, usable, survey))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return matched


def _usable(first: Result) -> Any:
    """The readings that the first model was fitted to, and gives well enough."""
    with np.errstate(divide="ignore", invalid="ignore"):
        misses = abs(np.log(first.dc.predicted / first.dc.observed))
    return (first.dc.weights > 0) & (misses < np.log(_MOST_MISS))


def _baseline(problem: Any, first: Result, change: str, error: float | None) -> Baseline:
    lower, upper = np.where(np.isnan(problem.fixed), (problem.lower, problem.upper), problem.fixed)
    return Baseline(
        survey=first.profile,
        cells=Cells(first.mesh, first.core, first.profile.electrodes),
        model=np.log(first.resistivity),
        bounds=(lower, upper),
        inversion=problem.inversion,
        is_compact=change == "compact",
        error=error and error / 100,
        keep_outliers=problem.keep_outliers,
    )


def _key(ratios: Ratios) -> str:
    """What a checkpoint knows a change by, wherever it stands in the series."""
    content = ratios.logarithms.astype("<f4").tobytes() + ratios.rows.astype("<i8").tobytes()
    return hashlib.sha256(content).hexdigest()[:16]


def _changes(
    baseline: Baseline, simulation: Any, left: list[Ratios], client: Any
) -> Iterator[State]:
    """The change for each survey in turn. On a cluster they come a batch at a time."""
    if client is None:
        yield from map(ChangeFinder(baseline, simulation).find, left)
        return
    threads = sum(client.nthreads().values())
    for start in range(0, len(left), threads * _SURVEYS_A_JOB):
        batch = left[start : start + threads * _SURVEYS_A_JOB]
        size = -(-len(batch) // threads)
        jobs = [(baseline, batch[k : k + size]) for k in range(0, len(batch), size)]
        for found in parallel_map(find_changes, jobs, client):
            yield from found
