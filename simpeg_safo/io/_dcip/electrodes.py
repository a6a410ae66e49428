"""From the positions in a file to electrodes on one line, or to the reason why they are none."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._typing import Array
from ...resistivity._internal import half_space_factor, number_electrodes
from .._parsing.source import Source
from .readings import MANY, MAX_ELECTRODES, FileReadings

# These are judgements of what a surveyor would still call one line. None is tuned.
_STRAIGHT = 0.02  # the widest band, over the length, in which a line counts as straight
_LONGEST_DETOUR = 1.1  # the most path over chord of a bent line
_STEEPEST = 20.0  # a steeper rise from one electrode to the next is a borehole
_OFF_LINE, _FAR_ALONG = 0.25, 3.0  # in lengths of the line: where a remote electrode begins
_SAME_X, _SAME_Z = 0.05, 0.25  # in spacings: one electrode that was surveyed twice
_NINES = re.compile(r"9{3,}(?:\.9+)?|10{6,}")


class UnsupportedSurvey(InputError):
    """A file was read, but its survey is of a kind that cannot be inverted."""

    kind = ""


def unsupported(source: Source, kind: str, message: str) -> UnsupportedSurvey:
    """The error for a survey of a kind such as ``"3D"``."""
    error = UnsupportedSurvey(str(source.error(message)))
    error.kind = kind
    return error


def find_remotes(readings: FileReadings, stated: Sequence[float] | None) -> None:
    """Take off the line the electrodes that are remote: those at the `stated` x, if given."""
    x = readings.positions[:, :, 0]
    if stated is not None:
        _make_remote(readings, np.isin(x.round(6), np.round(stated, 6)), None)
        return
    if not readings.numbering:
        _find_marks(readings)
    if len(x) >= MANY:
        for first in (0, 2):
            _find_fixed(readings, first)


def _make_remote(readings: FileReadings, is_remote: NDArray[np.bool_], place: Array | None) -> None:
    if is_remote.any():
        if not readings.numbering:
            readings.to_resistances()
            readings.factor = None if place is None else readings.factor
        readings.make_remote(is_remote)


def is_mark(coordinates: Array) -> NDArray[np.bool_]:
    """Which coordinates are numbers such as 99999, far from all others, that stand for infinity."""
    distinct = np.unique(coordinates[~np.isnan(coordinates)])
    nines = np.array([bool(_NINES.fullmatch(f"{abs(value):.12g}")) for value in distinct], bool)
    rest = distinct[~nines]
    if not len(rest):
        return np.zeros(coordinates.shape, bool)
    return np.isin(coordinates, distinct[nines & (np.abs(distinct) > 3 * np.abs(rest).max())])


def _find_marks(readings: FileReadings) -> None:
    is_remote = is_mark(readings.positions[:, :, 0]) | is_mark(readings.positions[:, :, 1])
    if is_remote.any():
        mark = np.abs(readings.positions[is_remote][0]).max()
        readings.source.note(f"An electrode at a position such as {mark:.10g} was taken as remote.")
        _make_remote(readings, is_remote, None)


def _find_fixed(readings: FileReadings, first: int) -> None:
    """Judge the electrode that a pair uses most, if its partner moves and it has no other job."""
    positions, source = readings.positions, readings.source
    pair = positions[:, first : first + 2]
    places, uses = np.unique(pair[~np.isnan(pair[:, :, 0])], axis=0, return_counts=True)
    place = places[np.argmax(uses)]
    is_it = (positions == place).all(axis=2)
    with_it = is_it.any(axis=1)
    partners = pair[with_it][~is_it[with_it, first : first + 2]]
    if (
        uses.max() < MANY
        or is_it.sum() > uses.max()
        or np.isnan(pair).any()
        or len(np.unique(partners, axis=0)) < 3
    ):
        return
    rest = positions[~is_it & ~np.isnan(positions[:, :, 0])][:, :2]
    start = rest[np.argmax(np.hypot(*(rest - rest[0]).T))]
    along, across, length = _project(np.vstack([rest, place[:2]]), start, rest)
    beyond = max(-along[-1], along[-1] - length)
    aside = abs(across[-1]) - np.abs(across[:-1]).max()
    role = "current" if first == 0 else "potential"
    name = f"The {role} electrode {'number' if readings.numbering else 'at x ='} {place[0]:.10g}"
    if not readings.numbering and (aside > _OFF_LINE * length or beyond > _FAR_ALONG * length):
        source.note(f"{name}, y = {place[1]:.10g} lies far off the line, and was taken as remote.")
        _make_remote(readings, is_it, place)
        setattr(readings, "remote_b" if first == 0 else "remote_n", place)
    elif readings.is_raw and with_it.all() and beyond > 0:
        is_sign = place[0] == -1 or (readings.numbering and place[0] == 0)
        if is_sign and rest[:, 0].min() > place[0]:
            source.doubt(
                f"{name} is in every reading, and was taken as remote. If it stood on the line, "
                "give --remote (remote=[]) without a value."
            )
            _make_remote(readings, is_it, None)
        else:
            source.doubt(
                f"{name} is in every reading. If it stands for a remote electrode, give "
                f"--remote {place[0]:.10g} (remote=)."
            )


def _project(points: Array, start: Array, line: Array) -> tuple[Array, Array, float]:
    """Distances along and across the chord from `start` to the farthest point of `line`."""
    chord = line[np.argmax(np.hypot(*(line - start).T))] - start
    length = float(np.hypot(*chord))
    east, north = chord / length if length else (1.0, 0.0)
    return (points - start) @ [east, north], (points - start) @ [-north, east], length


def y_is_elevation(source: Source, points: Array) -> bool:
    """Whether x, y, z with z all zero mean x and elevation, as 2D programs write them."""
    x, y, z = points.T
    is_sloping = len(np.unique(x)) == len(x) and 0 < np.ptp(y) < np.ptp(x)
    if z.any() or not is_sloping or np.abs(y).max() >= 9000:  # higher than any mountain
        return False
    source.doubt("z is zero and y is not: y was taken as the elevation, as in 2D pyGIMLi and R2.")
    return True


def along_line(source: Source, line: Array, points: Array, origin: Array | None) -> Array:
    """x, and the distance off the line, of `points`. `line` holds the electrodes' x and y.

    The distance is measured from `origin`, or else from the western end.
    """
    line = np.unique(line, axis=0)
    if np.ptp(line[:, 1]) == 0:
        return np.c_[points[:, 0], points[:, 1] - line[0, 1]]
    if origin is None and np.ptp(line[:, 0]) == 0:
        source.note("The line runs along y, which was taken as x.")
        return np.c_[points[:, 1], line[0, 0] - points[:, 0]]
    end = line[np.argmax(np.hypot(*(line - line[0]).T))]
    ends = np.array([line[np.argmax(np.hypot(*(line - end).T))], end])
    origin = ends[0] if origin is None else origin
    start = ends[np.argmin(np.hypot(*(ends - origin).T))]
    along, across, length = _project(line, start, line)
    order = np.argsort(along)
    forward, sideways = np.diff(along[order]), np.abs(np.diff(across[order]))
    steps = np.hypot(forward, sideways)
    is_straight = np.ptp(across) <= _STRAIGHT * length
    zigzags = np.mean((sideways > forward) & (steps > np.median(steps) / 2)) > 0.1
    if zigzags or not (is_straight or steps.sum() <= _LONGEST_DETOUR * length):
        message = "the electrodes are not on one line; 3D surveys are not supported."
        raise unsupported(source, "3D", message)
    x, off_line, _ = _project(np.vstack([origin, points]), start, line)
    bow = np.abs(across).max()
    if is_straight:
        source.note(
            "x is the distance from the first electrode along the line, which the electrodes "
            f"follow to within {bow:.2g} m."
        )
    else:
        x = extend(x, along[order], np.r_[0, np.cumsum(steps)])
        excess = steps.sum() / length - 1
        (source.doubt if excess > _STRAIGHT else source.note)(
            f"The line bows by {bow:.2g} m in {length:.4g} m, and was taken as straight. x is the "
            f"distance along it, which makes it {100 * excess:.1g} % longer than its chord."
        )
    return np.c_[x[1:] - x[0], off_line[1:]]


def extend(x: Array | float, known_x: Array, known_y: Array) -> Array:
    """Interpolate one distance from another; beyond the ends they grow alike."""
    return np.interp(x, known_x, known_y) + (x - np.clip(x, known_x[0], known_x[-1]))


def put_on_line(readings: FileReadings) -> None:
    """Replace x and y by the distance along the line, and keep them as map coordinates."""
    positions = readings.positions
    on_line = ~np.isnan(positions[:, :, 0])
    others = [
        np.atleast_2d(points)
        for points in (readings.ground, readings.remote_b, readings.remote_n)
        if points is not None and points.shape[-1] == 3
    ]
    plan = positions[on_line][:, :2]
    if plan[:, 1].any():
        if not readings.numbering:
            readings.to_resistances()
        groups = [plan, *(points[:, :2] for points in others)]
        places = along_line(readings.source, plan, np.vstack(groups), readings.origin)
        own, *moved = np.split(places, np.cumsum([len(group) for group in groups[:-1]]))
        readings.track = np.c_[own[:, 0], plan][np.unique(own[:, 0], return_index=True)[1]]
        positions[on_line, 0], positions[on_line, 1] = own[:, 0], 0.0
        for points, place in zip(others, moved, strict=True):
            points[:, :2] = place
    if readings.ground is not None and readings.ground.shape[1] == 3:
        readings.ground = readings.ground[:, ::2]


def line_electrodes(source: Source, positions: Array) -> tuple[Array, NDArray[np.int64]]:
    """The electrodes by increasing x, and their numbers, from x and z of A, B, M and N."""
    try:
        points, abmn = number_electrodes(positions)
    except InputError as error:
        raise source.error(str(error)) from None
    if (count := len(points)) > MAX_ELECTRODES:
        raise source.error(f"{count:,} electrodes are beyond the limit of {MAX_ELECTRODES:,}.")
    first, second = np.triu_indices(4, 1)
    spacing = np.nanmin(np.linalg.norm(positions[:, first] - positions[:, second], axis=2))
    run, rise = np.abs(np.diff(points, axis=0)).T
    is_twice = (run < _SAME_X * spacing) & (run < 2 * rise) & (rise < _SAME_Z * spacing)
    group = np.r_[0, np.cumsum(~is_twice)]
    if is_twice.any() and np.bincount(group[1:], rise * is_twice).max() < _SAME_Z * spacing:
        source.note(
            f"{is_twice.sum()} electrode(s) are listed again, at most {rise[is_twice].max():.2g} m "
            "higher or lower. Each was put at the mean of its places."
        )
        sums = np.column_stack([np.bincount(group, values) for values in points.T])
        points, abmn = sums / np.bincount(group)[:, None], np.r_[group, -1][abmn]
    refuse_boreholes(source, points)
    return points, abmn


def refuse_boreholes(source: Source, points: Array) -> None:
    """Refuse electrodes, sorted by x, of which one lies above another."""
    run, rise = np.diff(points, axis=0).T
    if (is_steep := np.abs(rise) > _STEEPEST * run).any():
        raise unsupported(
            source,
            "borehole",
            f"electrodes lie above each other at x = {points[np.argmax(is_steep), 0]:.10g}. "
            "Buried and borehole electrodes are not supported.",
        )


def refuse_buried_factors(source: Source, positions: Array, stated: Array) -> None:
    """Refuse a file whose geometric factors are those of electrodes below a surface at z = 0."""
    if not np.nanmax(np.abs(positions[:, :, -1]), initial=0) > 0:
        return
    images = positions.copy()
    images[:, :2, -1] *= -1
    surface = half_space_factor(positions)
    with np.errstate(all="ignore"):
        buried = 2 / (1 / surface + 1 / half_space_factor(images))
        misfits = np.abs(np.log(np.abs(stated / np.array([surface, buried]))))
    misfits = misfits[:, np.isfinite(misfits).all(axis=0)]
    # Written factors have three or four digits; those of a hill depart by far more than 1 %.
    if misfits.size and np.median(misfits[1]) < min(0.01, np.median(misfits[0]) / 10 - 0.001):
        raise source.error(
            "the geometric factors are those of electrodes below a surface at z = 0. Buried and "
            "underwater electrodes are not supported."
        )


def doubt_if_submerged(source: Source, electrodes: Array) -> None:
    """Warn of a line below z = 0, or from a shore at z = 0 to another."""
    z = electrodes[:, 1]
    spacing = np.median(np.diff(electrodes[:, 0]))
    is_hollow = z[0] == z[-1] == z.max() == 0 and z.min() < -spacing / 4
    if z.max() < 0 or is_hollow:
        source.doubt(
            f"The electrodes lie at z = {z.max():.6g} to {z.min():.6g} m, as under water. They "
            "were taken to be on dry land; a survey under water gives a wrong section."
        )
