"""What follows the readings of a RES2DINV file: topography, map coordinates, regions and water."""

import re

import numpy as np

from ...._typing import Array
from ....resistivity import Water
from ..._parsing.source import quote
from ..._parsing.text import LARGEST, Cursor
from ..ground import level_distances, sort_ground
from ..readings import MAX_READINGS

_FLOATING = (
    "this layout of a water layer, for floating electrodes, is not known. Remove it from the file, "
    "and give --water LEVEL OHM_M and --water-depths."
)


def read_topography(cursor: Cursor, x: Array, count: int) -> Array | None:
    """Horizontal x and elevation, if they follow the `count` readings at `x`."""
    source = cursor.source
    if "topo" in cursor.peek_text():
        cursor.take("the topography")
    elif not cursor.remaining:
        source.note("The file ends with its last reading, without the flag for topography.")
        return None
    elif "global" in cursor.peek_text() or (
        not cursor.peek()
        and len(cursor.peek(1)) != 1
        and not any(map(str.isdigit, cursor.peek_text()))
    ):
        return None
    if len(cursor.peek()) > 1 and not any(cursor.peek()) and len(cursor.peek()) < 9:
        return None
    if cursor.peek() in ([3], [4]) and len(cursor.peek(1)) == 1:
        raise source.error(_FLOATING, cursor.take("the topography flag").number)
    flag = cursor.choice(f"the topography flag after the {count} declared readings", (0, 1, 2))
    if flag == 0:
        return None
    n_points = cursor.count("the number of points of topography", MAX_READINGS, least=2)
    points = cursor.block(n_points, "point of topography", (2,))
    first, last = float(np.nanmin(x)), float(np.nanmax(x))
    index = 0
    if cursor.remaining:
        index = cursor.count("the number of the point at the first electrode", n_points, least=0)
    else:
        source.note("The file ends with its topography, without the point at the first electrode.")
    shift = first - points[index - 1, 0] if index else 0.0
    points = sort_ground(source, points)
    if abs(shift) > 1e-3 * (last - first):
        message = (
            f"The point of topography marked as the first electrode is at {first - shift:.10g}"
        )

        def covered(offset: float) -> float:
            return min(points[-1, 0] + offset, last) - max(points[0, 0] + offset, first)

        if covered(shift) > covered(0):
            points[:, 0] += shift
            source.note(f"{message}; the topography was moved to put it at {first:.10g}.")
        else:
            source.doubt(f"{message}, not {first:.10g}; the topography was left where it is.")
    return level_distances(source, points, first) if flag == 2 else points


def read_track(cursor: Cursor) -> Array | None:
    """x, easting and northing, from the block of global coordinates if there is one."""
    if "global" not in cursor.peek_text():
        return None
    while cursor.remaining and not cursor.peek():
        cursor.take("a label")
    count = cursor.count("the number of global coordinates", MAX_READINGS)
    if not cursor.peek():
        cursor.take("the names of the global coordinates")
    rows = cursor.block(count, "global coordinate", (3,))
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    length = np.hypot(*np.diff(rows[:, 1:], axis=0).T).sum()
    # Their label says longitude and latitude, whatever they are.
    if len(rows) < 2 or not 0.5 < length / np.ptp(rows[:, 0]) < 2:
        cursor.source.note("The global coordinates are not a line in metres, and were not kept.")
        return None
    return rows


def walk_flags(cursor: Cursor) -> tuple[Water | None, bool]:
    """Go through the rest of the file, and report what is neither water nor a zero.

    Gives any water, and whether the file's geometric factors allow for it.
    """
    start = cursor.position
    while cursor.remaining and "additional measurements" not in cursor.peek_text():
        if _starts_water(cursor):
            whole, cursor.lines = cursor.lines, cursor.lines[: cursor.position]
            first, cursor.position = cursor.position, start
            _report_flags(cursor, 0)
            cursor.lines, cursor.position = whole, first
            found = _read_water(cursor)
            _report_flags(cursor, 2)
            return found
        cursor.position += 1
    cursor.position = start
    _report_flags(cursor, 0)
    return None, False


def _read_water(cursor: Cursor) -> tuple[Water, bool]:
    """Its flag, resistivity, ends and level, and the kind of geometric factor."""

    def numbers(what: str, widths: tuple[int, ...]) -> list[float]:
        while cursor.remaining and not cursor.peek():
            cursor.take("a label")
        values = cursor.peek()
        cursor.take(f"{what} of the water layer")
        if len(values) not in widths or max(map(abs, values)) > LARGEST:
            raise cursor.unexpected(f"{what} of the water layer")
        return values

    if numbers("the flag", (1,)) != [1]:
        raise cursor.source.error(_FLOATING, cursor.last_line)
    resistivity, *chargeability = numbers("the resistivity", (1, 2))
    if resistivity <= 0:
        raise cursor.unexpected("a positive resistivity of the water layer")
    left, right = numbers("the two ends", (2,))
    if left >= right:
        raise cursor.unexpected("the left and then the right end of the water layer")
    (level,) = numbers("the level", (1,))
    if any(chargeability):
        cursor.source.note(
            f"The water was taken as not chargeable, though the file gives it {chargeability[0]:g}."
        )
    means_images = cursor.peek() == [0]
    if cursor.peek() in ([0], [1]):
        cursor.take("the kind of geometric factor")
    return Water(level, resistivity, x_range=(left, right)), means_images


def _report_flags(cursor: Cursor, n_flags: int) -> None:
    """Report whatever is not a zero. `n_flags` have been passed."""
    source = cursor.source
    while cursor.remaining:
        values = cursor.peek()
        line = cursor.take("a flag")
        rest = f"line {line.number} ({quote(line.text)}) and what follows"
        if values and not any(values):
            n_flags += len(values)
        elif n_flags == 0 and len(values) == 1:
            source.doubt(f"Fixed regions are not read from this file: ignored line {line.number}.")
            n_flags = 1
            if not _skip_regions(cursor, values[0]):
                return
        elif n_flags == 1 and len(values) == 1 and len(cursor.peek()) in (1, 2):
            message = "this water layer lacks its two ends or its level."
            raise source.error(message, line.number)
        elif values:
            return source.doubt(f"Found a flag that is not understood: ignored {rest}.")
        else:
            return source.note(f"Ignored {rest}.")


def _starts_water(cursor: Cursor) -> bool:
    """Whether its label comes next; or a flag, a resistivity, and the two ends of a layer."""
    flag, water, ends, level = (cursor.peek(ahead) for ahead in range(4))
    words = cursor.peek_text().split()
    if "water" in words and len(words) < 9:
        return any(flag or water or [1])
    is_block = flag in ([1], [2]) and len(water) in (1, 2) and len(ends) == 2 and len(level) == 1
    return is_block and water[0] > 0 and ends[0] < ends[1]


def _skip_regions(cursor: Cursor, count: float) -> bool:
    """Pass regions of a letter, corners, a resistivity and a weight. False if they are not so."""
    for _ in range(int(min(count, cursor.remaining))):
        shape = re.match(r"[rt]\b", cursor.peek_text())
        n_corners = 2 if shape and shape[0] == "r" else 3
        if not shape or any(len(cursor.peek(1 + corner)) != 2 for corner in range(n_corners)):
            return False
        cursor.position = min(cursor.position + n_corners + 3, len(cursor.lines))
    return True
