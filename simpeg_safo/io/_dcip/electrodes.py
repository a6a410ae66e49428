"""From the positions in a file to electrodes on one line, or to the reason why they are none."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._errors import InputError
from ..._typing import Array
from ...resistivity._internal import half_space_factor, is_stacked, number_electrodes
from .._parsing.source import Source
from .readings import MANY, MAX_ELECTRODES, FileReadings, trial_copy

# These are judgements of what a surveyor would still call one line. None is tuned.
_STRAIGHT = 0.02  # the widest band, over the length, in which a line counts as straight
_WIDEST, _DEVIATION = 0.25, 0.05  # the band of any line, over its length or its holes' depth
_MOST_SIDEWAYS = 0.25  # the share of a line's steps that may go more sideways than forward
_MATTERS = 0.005  # offsets that change no geometric factor by this share are left out
_OFF_LINE, _FAR_ALONG = 0.25, 3.0  # in lengths of the line: where a remote electrode begins
_SAME_X, _SAME_Z = 0.05, 0.25  # in spacings: one electrode that was surveyed twice
_Y_IS_ELEVATION = (
    "z is zero and y is not: y was taken as the elevation, as in 2D pyGIMLi and R2. If it is the "
    "distance off a level line, give --ground 0 (ground=0)."
)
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
    others = positions[~is_it & ~np.isnan(positions[:, :, 0])]
    rest = others[:, :2]
    start = rest[np.argmax(np.hypot(*(rest - rest[0]).T))]
    along, across, length = _project(np.vstack([rest, place[:2]]), start, rest)
    beyond = max(-along[-1], along[-1] - length)
    aside = abs(across[-1]) - np.abs(across[:-1]).max()
    length = max(length, np.ptp(others[:, 2]))  # a borehole has none in plan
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
    if z.any() or not np.ptp(y) or np.abs(y).max() >= 9000:  # higher than any mountain
        return False
    run, rise = np.abs(np.diff(np.unique(points[:, :2], axis=0), axis=0)).T
    is_sloping = run.all() and np.ptp(y) < np.ptp(x) and np.median(rise / run) < 1.5
    # Ground does not jump to either side of zero from one electrode to the next, but offsets do.
    along = y[np.argsort(x)]
    is_sloping &= not (abs(np.median(y)) < np.median(run) and np.var(np.diff(along)) > np.var(y))
    # Holes go down from zero, and stand farther apart than the electrodes in them. A grid need not.
    in_holes = y.max() <= 0 and np.ptp(x) > 0 and is_stacked(points[:, :2])
    stacks, counts = np.unique(x, return_counts=True)
    gaps = np.diff(stacks[counts > 2])
    if gaps.size and gaps.min() < 3 * np.median(rise[run == 0]):
        in_holes = False
    if not (is_sloping or in_holes):
        return False
    source.doubt(_Y_IS_ELEVATION)
    return True


def restore_y(source: Source, *arrays: Array | None) -> None:
    """Undo, in these arrays of x, y and z, a verdict of `y_is_elevation` on a line."""
    if _Y_IS_ELEVATION in source.notes:
        source.notes.remove(_Y_IS_ELEVATION)
        for points in arrays:
            if points is not None:
                points[:] = points[..., [0, 2, 1]]


def is_one_line(points: Array) -> bool:
    """Whether electrodes at these x and y, or x, y and z, make a line or a plane of boreholes.

    It may be bent, and some may lie beside it. Anything else is a 3D survey.
    """
    points = np.unique(np.c_[points, np.zeros(len(points))][:, :3], axis=0)
    plan = points[:, :2]
    along, across, length = _project(plan, plan[np.argmax(np.hypot(*(plan - plan[0]).T))], plan)
    if np.ptp(across) <= _DEVIATION * np.ptp(points[:, 2]) and _has_holes(points):
        return True
    order = np.argsort(along)
    forward, sideways = np.diff(along[order]), np.abs(np.diff(across[order]))
    steps = np.hypot(forward, sideways)
    steps_aside = np.sum((sideways > forward) & (steps > np.median(np.r_[steps, 0]) / 2))
    return bool(np.ptp(across) <= _WIDEST * length and steps_aside <= _MOST_SIDEWAYS * len(steps))


def _has_holes(points: Array) -> bool:
    """Whether most electrodes lie more above or below their nearest neighbour than beside it."""
    steps = points[KDTree(points).query(points, 2)[1][:, 1] % len(points)] - points
    return bool(np.mean(np.abs(steps[:, 2]) > np.hypot(*steps[:, :2].T)) > 0.5)


def along_line(
    source: Source, line: Array, points: Array, origin: Array | None, straighten: bool = True
) -> Array:
    """x, and the distance off the line, of `points`. `line` has the electrodes' x, y and any z.

    x is measured from `origin`, or else from the western end: along a bent line if it is to be
    straightened, and otherwise along its chord.
    """
    if not is_one_line(line):
        raise unsupported(source, "3D", "the electrodes are not on one line.")
    line = np.unique(line[:, :2], axis=0)
    if np.ptp(line[:, 1]) == 0:
        return np.c_[points[:, 0], points[:, 1] - line[0, 1]]
    if origin is None and np.ptp(line[:, 0]) == 0:
        source.note("The line runs along y, which was taken as x.")
        return np.c_[points[:, 1], line[0, 0] - points[:, 0]]
    middle = np.median(line[:, 1])
    is_along_x = max(np.abs(line[:, 1]).max(), 2 * abs(line[-1, 1] - line[0, 1])) < (
        _WIDEST * np.ptp(line[:, 0])
    )
    if not straighten and (is_along_x or np.mean(line[:, 1] == middle) > 0.5):
        return np.c_[points[:, 0], points[:, 1] - middle]
    end = line[np.argmax(np.hypot(*(line - line[0]).T))]
    ends = np.array([line[np.argmax(np.hypot(*(line - end).T))], end])
    origin = ends[0] if origin is None else origin
    start = ends[np.argmin(np.hypot(*(ends - origin).T))]
    along, across, length = _project(line, start, line)
    order = np.argsort(along)
    steps = np.hypot(np.diff(along[order]), np.diff(across[order]))
    x, off_line, _ = _project(np.vstack([origin, points]), start, line)
    bow = np.abs(across).max()
    if not straighten:
        source.note("x is the distance from the first electrode along the chord of the line.")
    elif np.ptp(across) <= _STRAIGHT * length:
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


def offsets_matter(source: Source, positions: Array, origin: Array | None) -> bool:
    """Whether straightening the line would change the readings at x, y and z of A, B, M and N."""
    placed, straight = ~np.isnan(positions[:, :, 0]), positions.copy()
    points = positions[placed]
    straight[placed, :2] = along_line(trial_copy(source), points, points[:, :2], origin) * [1, 0]
    with np.errstate(all="ignore"):
        change = np.abs(half_space_factor(straight) / half_space_factor(positions) - 1)
    return bool((change > _MATTERS).any())


def tell_of_offsets(source: Source, offsets: Array) -> None:
    """Say that the electrodes keep their places beside the line."""
    source.note(
        f"The electrodes lie up to {np.abs(offsets).max():.3g} m beside the section, and are "
        "simulated there. To put them on it, give --straighten (straighten=True)."
    )


def put_on_line(readings: FileReadings, straighten: bool) -> None:
    """Replace x and y by the distances along and off the line, and keep them for the map."""
    positions, source = readings.positions, readings.source
    on_line = ~np.isnan(positions[:, :, 0])
    others = [
        np.atleast_2d(points)
        for points in (readings.ground, readings.remote_b, readings.remote_n)
        if points is not None and points.shape[-1] == 3
    ]
    plan = positions[on_line][:, :2]
    if plan[:, 1].any() and not readings.y_is_offset:
        if not readings.numbering:
            readings.to_resistances()
        straighten = straighten or not offsets_matter(source, positions, readings.origin)
        groups = [plan, *(points[:, :2] for points in others)]
        given = positions[on_line], np.vstack(groups), readings.origin, straighten
        places = along_line(source, *given)
        own, *moved = np.split(places, np.cumsum([len(group) for group in groups[:-1]]))
        track = np.c_[own[:, 0], plan][np.unique(own[:, 0], return_index=True)[1]]
        readings.track = track if len(track) > 1 else None
        positions[on_line, 0], positions[on_line, 1] = own[:, 0], own[:, 1] * (not straighten)
        for points, place in zip(others, moved, strict=True):
            points[:, :2] = place
        if not straighten:
            tell_of_offsets(source, own[:, 1])
    if readings.ground is not None and readings.ground.shape[1] == 3:
        readings.ground = readings.ground[:, ::2]


def line_electrodes(source: Source, positions: Array) -> tuple[Array, NDArray[np.int64]]:
    """The electrodes in order, and their numbers, from x, y and z of A, B, M and N."""
    try:
        points, abmn = number_electrodes(positions)
    except InputError as error:
        raise source.error(str(error)) from None
    if (count := len(points)) > MAX_ELECTRODES:
        raise source.error(f"{count:,} electrodes are beyond the limit of {MAX_ELECTRODES:,}.")
    first, second = np.triu_indices(4, 1)
    spacing = np.nanmin(np.linalg.norm(positions[:, first] - positions[:, second], axis=2))
    run, aside, rise = np.abs(np.diff(points, axis=0)).T
    is_twice = (run + aside < _SAME_X * spacing) & (run < 2 * rise) & (rise < _SAME_Z * spacing)
    group = np.r_[0, np.cumsum(~is_twice)]
    if is_twice.any() and np.bincount(group[1:], rise * is_twice).max() < _SAME_Z * spacing:
        source.note(
            f"{is_twice.sum()} electrode(s) are listed again, at most {rise[is_twice].max():.2g} m "
            "higher or lower. Each was put at the mean of its places."
        )
        sums = np.column_stack([np.bincount(group, values) for values in points.T])
        points, abmn = sums / np.bincount(group)[:, None], np.r_[group, -1][abmn]
    return points, abmn
