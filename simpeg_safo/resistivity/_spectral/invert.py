"""Cole-Cole sections from the decay windows of an inverted survey."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import require
from ..._errors import InputError
from ..._typing import Array
from .._result import Result
from .._survey.profile import Profile
from .._survey.weighting import Notes
from .cole_cole import DecayTable, fit_decays, tabulate
from .shapes import invert_shapes, prior_features

_FEWEST_WINDOWS, _FEWEST_DECAYS = 4, 20
# Cole-Cole decays differ in no more components of shape than the first, to within their floor. What
# a reading has beyond the second is its noise.
_COMPONENTS, _SMOOTH_COMPONENTS = 6, 4
# Tuned on the synthetic lines of benchmarks/resistivity/cole_cole.py, with seeds under 100. No
# component of a shape is trusted to better than the first share, nor a reading to better than the
# second. Shapes are alike over this many of the greatest median depth, and over this difference in
# the logarithm of chargeability.
_FLOOR, _LEAST_NOISE, _LENGTH, _LOG_LENGTH = 0.006, 0.01, 1.0, 2.5
# Chosen. A value is resolved if its 95 % range is within this ratio, or for the exponent this
# difference, and if the data leave less than the last share of its cell's variance.
_WIDEST = {"chargeability": 2.0, "time_constant": 10.0, "exponent": 0.3}
_MOST_UNKNOWN = 0.2
_FAINT = 0.01  # the relative sensitivity at which a section has faded fully
# Chosen. What the chargeability section leaves unexplained has a shape that strays by this share.
_STRAY_SHAPE = 0.3
# Chosen. Of this share of the decays, which are predicted to be the strongest, half must be fitted
# to within the second share of their size. Barren ground has only noise, so it is not judged.
_STRONGEST, _POOR_FIT = 0.25, 0.25


def check_decays(profile: Any, pulse: float | None) -> NDArray[np.bool_]:
    """Refuse decays that cannot be inverted. Gives the windows that most readings have."""
    windows, times = profile.ip_windows, profile.ip_window_times
    if not isinstance(profile, Profile):
        raise InputError("Cole-Cole parameters are found for lines, and not for 3D surveys.")
    if windows is None or profile.ip is None:
        raise InputError("Cole-Cole parameters need the windows of the IP decays; there are none.")
    if times is None:
        raise InputError(
            "Cole-Cole parameters need the times of the IP windows. Export them with the data, or "
            "set ip_window_times of the profile."
        )
    counts = np.isfinite(windows).sum(axis=0)
    used = counts > counts.max() / 2
    if used.sum() < _FEWEST_WINDOWS:
        raise InputError(
            f"Cole-Cole parameters need {_FEWEST_WINDOWS} IP windows, not {used.sum()}."
        )
    if pulse is not None:
        last = times[used].max()
        rule = f"no shorter than the last IP window, which ends at {last:g} s"
        require(pulse >= last * (1 - 1e-6), pulse, "The pulse", rule)
    return used


def invert_decays(result: Result, *, pulse: float | None = None) -> Result:
    r"""A copy of a result with Cole-Cole sections, from the decay windows of its readings.

    Parameters
    ----------
    result : Result
        With a chargeability section, of a profile that has ``ip_windows`` and their times.
    pulse : float, optional
        The seconds for which the current was on, and then off, in the cycle +, off, -, off.
        ``numpy.inf`` is one long pulse. By default the shortest of 0.25, 0.5, 1, 2, ... s that
        holds the windows, with a warning.

    Returns
    -------
    Result
        Its ``cell_values`` gain ``"cole_cole_chargeability"`` (mV/V), ``"time_constant"`` (s) and
        ``"exponent"``. **Each is NaN where the data do not resolve it.** The same names with
        ``"_low"`` and ``"_high"`` are the ends of the 95 % ranges. ``details["cole_cole"]`` has the
        fit, and ``tables["decays"]`` the observed and predicted windows.

    Warns
    -----
    InputWarning
        If the pulse is assumed, the decays are fitted poorly, or no time constant is resolved.

    Notes
    -----
    The parameters are those of :func:`~simpeg_safo.resistivity.conversions.cole_cole`.
    """
    if not isinstance(result, Result):
        raise InputError(f"Expected the result of resistivity.invert, not {type(result).__name__}.")
    profile, notes = result.profile, Notes(result.notes)
    used = check_decays(profile, pulse)
    if result.ip is None or result.chargeability is None:
        raise InputError("Cole-Cole parameters need a chargeability section; give an IP method.")
    times, windows = profile.ip_window_times[used], profile.ip_windows[:, used]
    rows = np.flatnonzero(np.isfinite(windows).all(axis=1) & (result.ip.weights >= 1 / 3))
    if len(rows) < _FEWEST_DECAYS:
        raise InputError(f"Cole-Cole parameters need {_FEWEST_DECAYS} decays, not {len(rows)}.")
    if pulse is None:
        pulse = 2.0 ** max(math.ceil(math.log2(times.max()) - 1e-6), -2)
        notes.warn(
            f"The current was taken to be on and off for {pulse:g} s. The time constants depend on "
            "that, so give the instrument's setting with --pulse (pulse=)."
        )
    table, decays = tabulate(times, pulse), windows[rows]
    means = decays @ np.diff(times).ravel() / np.diff(times).sum()
    # From the unit of the IP data to the mean of the windows.
    unit = np.median(np.abs(means)) / np.median(np.abs(profile.ip[rows]))
    sizes, sensitivity = unit * result.chargeability, _sensitivity(result, rows)
    if not (sizes.max() > 0 and (means > 0).any()):
        raise InputError("The ground has no chargeability, so it has no Cole-Cole parameters.")

    unexplained = means - sensitivity @ sizes
    clearness = means / (np.abs(unexplained) + _LEAST_NOISE * np.abs(means).max())
    clear = clearness >= np.median(clearness[means > 0])
    usual = np.median(decays[clear] / means[clear, None], axis=0)
    to_components, scatter = _components(table, usual, decays)
    noises = scatter, np.median(scatter), _LEAST_NOISE * means, _STRAY_SHAPE * unexplained
    errors = np.sqrt(sum(noise**2 for noise in noises)) + 1e-6 * means.max()
    cells = invert_shapes(
        sensitivity * sizes,
        _features(result, sensitivity, sizes),
        (decays - np.outer(means, usual)) @ to_components,
        errors,
    )
    covariances = cells.covariances + _FLOOR**2 * np.eye(to_components.shape[1])
    shapes = usual @ to_components + cells.departures
    found, fitted = fit_decays(table, to_components, shapes, covariances, sizes)
    predicted = sensitivity @ fitted
    strong = np.argsort(sensitivity @ sizes)[-int(_STRONGEST * len(rows)) :]
    misses = np.linalg.norm((predicted - decays)[strong], axis=1)
    miss = float(np.median(misses / np.linalg.norm(decays[strong], axis=1).clip(1e-30)))
    coverage = np.linalg.norm(sensitivity, axis=0) / result.mesh.cell_volumes
    is_seen = (cells.unknown < _MOST_UNKNOWN) & (coverage > _FAINT * coverage[result.core].mean())
    # Where the ground is no more chargeable than the error of the data, it has no decay to judge.
    values = _cell_values(found, is_seen & (sizes > errors.min()) & (miss <= _POOR_FIT), table)
    resolved = np.isfinite(values["time_constant"][result.core])
    details = {
        "pulse": pulse,
        "n_decays": len(rows),
        "window_times": times,
        "miss_percent": 100 * miss,
        "resolved_share": float(
            np.average(resolved, weights=result.mesh.cell_volumes[result.core])
        ),
    }
    details["warnings"] = [*notes[len(result.notes) :], *(doubts := [*_doubts(details)])]
    for doubt in doubts:
        notes.warn(doubt)
    if share := details["resolved_share"]:
        notes.tell(f"The time constant is resolved in {100 * share:.2g} % of the section.")
    return dataclasses.replace(
        result,
        cell_values=result.cell_values | values,
        details=result.details | {"cole_cole": details},
        tables=result.tables | {"decays": _decay_rows(profile.numbers[rows], decays, predicted)},
        notes=tuple(notes),
    )


def _sensitivity(result: Result, rows: NDArray[np.intp]) -> Array:
    """Seigel's weights: of log apparent resistivity by the log resistivity of each cell."""
    model, simulation = np.log(result.resistivity), result.simulation
    order = np.argsort(result.profile.simpeg_order)[rows]
    weights = simulation.getJ(model)[order] / simulation.dpred(model)[order, None]
    simulation.free_memory()
    return weights


def _components(table: DecayTable, usual: Array, decays: Array) -> tuple[Array, Array]:
    """The matrix from windows to components of shape, and the scatter of each decay.

    Components are root mean squares of the windows, each as a share of the `usual` decay.
    """
    envelope = np.maximum(np.abs(usual), 0.1 * np.median(np.abs(usual))) * np.sqrt(len(usual))
    entries = table.windows / envelope
    entries /= np.linalg.norm(entries, axis=1, keepdims=True).clip(1e-30)
    axes = np.linalg.eigh(entries.T @ entries)[1][:, ::-1] / envelope[:, None]
    scatter = np.linalg.norm(decays @ axes[:, min(_SMOOTH_COMPONENTS, len(usual) - 1) :], axis=1)
    return axes[:, :_COMPONENTS], scatter


def _features(result: Result, sensitivity: Array, sizes: Array) -> Array:
    """The prior: cells have like decays if they are near in place and in chargeability."""
    depth = float(result.simulation.pole_sums.median_depths().max())
    level = np.log(sizes + 0.05 * np.average(sizes, weights=np.abs(sensitivity).sum(axis=0)))
    points = np.c_[result.mesh.cell_centers / (_LENGTH * depth), level / _LOG_LENGTH]
    importance = np.linalg.norm(sensitivity, axis=0) * sizes / result.mesh.cell_volumes**0.5
    return prior_features(points, np.sqrt(importance) + 1e-30)


def _cell_values(found: dict[str, Array], is_seen: Any, table: DecayTable) -> dict[str, Array]:
    values = {}
    for name, (best, low, high) in found.items():
        width = high - low if name == "exponent" else high / low
        is_resolved = is_seen & (width <= _WIDEST[name])
        if name == "time_constant":
            # A range that nears an end of the table goes on beyond it.
            low = np.where(low < 2 * table.time_constants.min(), 0.0, low)
            high = np.where(high > table.time_constants.max() / 2, np.inf, high)
            is_resolved &= (low > 0) & (high < np.inf)
        key = "cole_cole_chargeability" if name == "chargeability" else name
        values[key] = np.where(is_resolved, best, np.nan)
        for end, limit in (("low", low), ("high", high)):
            values[f"{key}_{end}"] = np.where(
                is_seen & (limit > 0) & (limit < np.inf), limit, np.nan
            )
    return values


def _doubts(details: dict[str, Any]) -> Iterator[str]:
    if (miss := details["miss_percent"]) > 100 * _POOR_FIT:
        yield (
            f"Even the strong decays have a misfit of {miss:.0f} % of their size. They are mostly "
            "noise or coupling, so no Cole-Cole parameters are given. It may help to leave out "
            "the long arrays, with --max-geometric-factor (edit)."
        )
    elif details["resolved_share"] == 0:
        times = details["window_times"]
        yield (
            f"No time constant is resolved: within windows from {times.min():g} to "
            f"{times.max():g} s, very different time constants fit these data equally well."
        )


def _decay_rows(numbers: Any, observed: Array, predicted: Array) -> list[dict[str, Any]]:
    count = observed.shape[1]
    names = [f"{kind}_{k + 1}" for kind in ("observed", "predicted") for k in range(count)]
    return [
        {"reading": number} | dict(zip(names, row, strict=True))
        for number, row in zip(numbers.tolist(), np.c_[observed, predicted].tolist(), strict=True)
    ]
