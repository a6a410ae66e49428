"""Several files of one line: IP beside DC, a roll-along, and reciprocal readings."""

import os
from collections import defaultdict, deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._errors import InputError
from ...resistivity import Profile
from ...resistivity._internal import number_electrodes, number_points
from .electrodes import is_one_line
from .ground import drape
from .line import Spread, least_spacing
from .programs.ubc import take_as_ip
from .readings import MANY, FileReadings, adopt_notes

_SAME_ELECTRODE = 0.2  # in spacings; generous, as each file may have its own survey of positions
_DISAGREEMENT = 0.2  # a median ln(ratio) of repeated readings that no instrument's noise explains


def attach_ip(readings: FileReadings, other: FileReadings) -> None:
    """Give each reading the IP of the one on the same electrodes. Repeats pair up in order."""
    source = readings.source
    if other.ip is None:
        if not other.format.startswith("UBC"):
            raise other.source.error("this file holds no IP data.")
        if np.array_equal(other.values, readings.values):  # type: ignore[arg-type]
            raise other.source.error("this file holds the DC values, not IP.")
        take_as_ip(other)
    assert other.ip is not None
    count = len(readings.positions)
    abmn = _shared_numbers(readings.positions, other.positions)
    keys = np.sort(abmn.reshape(-1, 2, 2), axis=2).reshape(-1, 4)
    sign = np.sign(abmn[:, 0] - abmn[:, 1]) * np.sign(abmn[:, 2] - abmn[:, 3])
    waiting: defaultdict[bytes, deque[int]] = defaultdict(deque)
    for index, key in enumerate(keys[count:]):
        waiting[key.tobytes()].append(index)
    match = np.array([q.popleft() if (q := waiting[key.tobytes()]) else -1 for key in keys[:count]])
    n_matched = np.count_nonzero(match >= 0)
    if not n_matched:
        raise other.source.error(f"no reading has the electrodes of one in {source.name}.")
    if readings.ip is not None:
        source.note("The IP file replaces this file's own IP.")
    adopt_notes(source, other.source, "IP file")
    source.note(f"Matched {n_matched} IP readings by their electrodes.")
    if n_matched < count:
        source.doubt(f"{count - n_matched} DC reading(s) have no IP reading.")
    if spare := sorted(index for queue in waiting.values() for index in queue):
        source.doubt(
            f"Left out {len(spare)} IP reading(s) that have no DC reading, the first on line "
            f"{other.lines[spare[0]]} of the IP file."
        )
    readings.ip = np.append(other.ip, np.nan)[match]
    if other.ip_is_potential:
        readings.ip *= sign[:count] * sign[count:][match]
    readings.ip_errors = (
        None if other.ip_errors is None else np.append(other.ip_errors, np.nan)[match]
    )
    readings.ip_unit, readings.ip_is_potential = other.ip_unit, other.ip_is_potential
    readings.ip_unit_is_guessed = other.ip_unit_is_guessed
    readings.ip_windows, readings.ip_window_times = other.ip_windows, other.ip_window_times
    if other.ip_windows is not None:
        readings.ip_windows = np.vstack([other.ip_windows, np.nan * other.ip_windows[0]])[match]


def _shared_numbers(first: NDArray, second: NDArray) -> NDArray[np.int64]:
    """The electrodes of two files. Elevations count only where they tell electrodes apart."""
    points = number_points(first)[0]
    is_stacked = len(np.unique(points[:, :2], axis=0)) < 0.9 * len(points)
    axes = slice(3 if is_stacked else 2)
    points = np.unique(points[:, axes], axis=0)
    spacing = np.median(KDTree(points).query(points, k=2)[0][:, 1])
    return number_points(np.vstack([first, second])[:, :, axes], 0.01 * float(spacing))[1]


def join(line: Spread, other: Spread, shift: float | None) -> None:
    """Add the readings of a further file, whose x is moved by `shift` or by map coordinates."""
    take_elevations(line, other)
    own, theirs = line.profile.map_coordinates, other.profile.map_coordinates
    x = other.profile.electrodes[:, 0]
    if shift is None and own is not None and theirs is not None:
        if not is_one_line(np.vstack([own, theirs])):
            raise other.source.error(
                "these files are different lines. List them in a .pro file to make a 3D survey."
            )
        direction = (own[-1] - own[0]) / np.hypot(*(own[-1] - own[0]))
        order = np.argsort(own @ direction)
        offsets = (line.profile.electrodes[:, 0] - own @ direction)[order]
        other.move(
            theirs @ direction + np.interp(theirs @ direction, (own @ direction)[order], offsets)
        )
    elif shift:
        other.move(x + shift)
    n_pairs, misfit = _agreement(line.profile, other.profile)
    if misfit > _DISAGREEMENT and n_pairs:
        other.source.doubt(
            f"{n_pairs} readings repeat earlier ones, but differ by {100 * np.expm1(misfit):.0f} % "
            "in the median. If the file's x starts again, give --shifts (shifts=)."
        )
    _append(line, other)


def add_reciprocals(line: Spread, other: Spread) -> None:
    """Add reciprocal readings, which may have been measured with the cable turned round."""
    take_elevations(line)
    x = line.profile.electrodes[:, 0]
    turned = replace(other)
    if not line.profile.is_buried:
        turned.move(x[0] + x[-1] - other.profile.electrodes[:, 0], map_coordinates=None)
    is_turned, n_pairs, misfit = _better_way(line.profile, other.profile, turned.profile)
    if is_turned:
        other = turned
        other.source.note("The cable lay the other way round, so the electrodes were mirrored.")
    if not n_pairs:
        raise other.source.error(f"no reading has the electrodes of one in {line.source.name}.")
    (other.source.doubt if misfit > _DISAGREEMENT else other.source.note)(
        f"{n_pairs} of {other.profile.n_data} readings have a reciprocal. For the half with the "
        f"strongest signal, the difference is {100 * np.expm1(misfit):.2g} % in the median."
    )
    # These are the same electrodes, so what the first file knows of them holds for both.
    own, theirs = line.profile, other.profile.electrodes[:, 0]
    mapped = None
    if own.map_coordinates is not None:
        mapped = np.column_stack([np.interp(theirs, x, axis) for axis in own.map_coordinates.T])
    z = None if own.is_buried else np.interp(theirs, *own.electrodes.T)
    changes: dict[str, Any] = {"map_coordinates": mapped}
    if own.offsets is not None and other.profile.offsets is None:
        changes["offsets"] = np.interp(theirs, x, own.offsets)
    other.move(theirs, z, **changes)
    _append(line, other)


def mend_second_run(line: Spread) -> None:
    """Judge the readings after a sequence starts again: an instrument's memory keeps every run."""
    whole, x = line.profile, line.profile.electrodes[:, 0]
    abmn, count = whole.abmn, whole.n_data
    restarts = np.flatnonzero((abmn == abmn[0]).all(axis=1))
    start = next(
        (
            i
            for i in restarts
            if MANY <= i <= count - MANY and np.array_equal(abmn[:MANY], abmn[i : i + MANY])
        ),
        None,
    )
    if start is None:
        return
    mirrored = abmn.copy()
    if np.allclose(np.diff(x), np.diff(x)[::-1], rtol=_SAME_ELECTRODE):
        mirrored[start:] = np.where(abmn < 0, -1, len(x) - 1 - abmn)[start:]
    turned = replace(whole, abmn=mirrored, geometric_factor=None)  # type: ignore[arg-type]
    is_late = np.arange(count) >= start
    is_turned, _, misfit = _better_way(
        whole.select(~is_late), whole.select(is_late), turned.select(is_late)
    )
    fact = f"The sequence starts again at reading {start + 1}"
    advice = f"To leave that run out, give --drop-readings {start + 1}-{count}."
    if is_turned:
        line.profile = turned
        line.source.doubt(
            f"{fact}, and agrees with the first run only with the cable turned round, as for "
            f"reciprocals. Its electrodes were mirrored. {advice}"
        )
    elif _DISAGREEMENT < misfit < np.inf:
        line.source.doubt(
            f"{fact}, with values that differ by {100 * np.expm1(misfit):.0f} %. Is that another "
            f"line or another day? {advice}"
        )


def _better_way(first: Profile, second: Profile, turned: Profile) -> tuple[bool, int, float]:
    """Whether `turned` agrees far better with `first` than `second` does, and the `_agreement`."""
    as_it_is, mirrored = _agreement(first, second), _agreement(first, turned)
    is_turned = 2 * mirrored[0] > as_it_is[0] and mirrored[1] < as_it_is[1] / 2
    return is_turned, *(mirrored if is_turned else as_it_is)


def take_elevations(*spreads: Spread) -> None:
    """Give electrodes the elevations of their own file's topography, at the file's own x."""
    for spread in spreads:
        x, z = spread.profile.electrodes.T
        if spread.profile.is_buried:
            continue
        if spread.ground is not None and not z.any():
            spread.move(x, drape(x, spread.ground, spread.along_ground)[:, 1])
        spread.ground = None
    first, last = spreads[0], spreads[-1]
    if first.profile.is_buried or last.profile.is_buried:
        return
    if first.profile.electrodes[:, 1].any() != last.profile.electrodes[:, 1].any():
        raise last.source.error("either all the files of a line have elevations, or none.")
    if first.along_ground != last.along_ground and np.ptp(last.profile.electrodes[:, 1]):
        raise last.source.error("x is horizontal in one file, and along the ground in another.")


def _append(line: Spread, other: Spread) -> None:
    own, theirs = line.profile, other.profile
    if own.ip is not None and theirs.ip is not None and _timing(own) != _timing(theirs):
        other.source.doubt("The IP windows differ from the first file's, and were not kept.")
        own, theirs = (replace(p, ip_windows=None, ip_window_times=None) for p in (own, theirs))
    tolerance = _tolerance(own)
    try:
        line.profile = own.join(theirs, tolerance=tolerance)
    except InputError as error:
        raise other.source.error(str(error)) from None
    line.under_zero |= other.under_zero
    line.has_own_factors |= other.has_own_factors
    line.keeps_apparent &= other.keeps_apparent
    name = os.path.basename(other.source.name)
    adopt_notes(line.source, other.source, name)
    line.source.note(f"Readings {own.n_data + 1} to {line.profile.n_data} are those of {name}.")


def _tolerance(profile: Profile) -> float:
    """The distance within which an electrode of another file is one of these."""
    x = profile.electrodes[:, 0]
    return _SAME_ELECTRODE * (profile.spacing if profile.is_buried else least_spacing(x))


def _timing(profile: Profile) -> tuple:
    windows, times = profile.ip_windows, profile.ip_window_times
    return None if windows is None else windows.shape[1], None if times is None else times.tolist()


def _agreement(first: Profile, second: Profile) -> tuple[int, float]:
    """How many readings of `second` repeat one of `first`, and how well.

    That is the median |ln(ratio)| of the stronger half, since weak readings may be only noise.
    """
    positions = np.vstack([first.positions, second.positions]) * [1, first.is_buried]
    _, abmn = number_electrodes(positions, _tolerance(first))
    pairs: NDArray[np.int64] = np.sort(abmn.reshape(-1, 2, 2), axis=2)
    keys = [frozenset(map(tuple, reading)) for reading in pairs.tolist()]
    known = dict(zip(keys, np.abs(first.resistance), strict=False))
    both = [
        (known[key], abs(value))
        for key, value in zip(keys[first.n_data :], second.resistance, strict=True)
        if value and known.get(key)
    ]
    if not both:
        return 0, np.inf
    strong = np.log(sorted(both, key=min)[len(both) // 2 :])
    return len(both), float(np.median(np.abs(np.diff(strong))))
