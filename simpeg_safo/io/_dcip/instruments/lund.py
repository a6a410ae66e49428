"""The .ohm files of ABEM's Lund system, as its program ERIC writes them."""

import numpy as np

from ...._typing import Array
from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..._parsing.text import Cursor
from ..readings import MAX_READINGS, FileReadings, reading_rows
from .columns import instrument_readings
from .export import find_line

_SPACING = "take-out spacing"
_TOMOGRAPHY = "12"


def _read(source: Source) -> FileReadings:
    cursor = Cursor(source, source.lines[(find_line(source, _SPACING, 10) or 0) + 1 :])
    for _ in range(cursor.count("the number of protocol files", 100)):
        if cursor.words(cursor.take("a protocol and its array code"))[-1] == _TOMOGRAPHY:
            message = (
                "Lund's array code 12 is for 3D and borehole surveys, which are not supported."
            )
            raise source.error(message, cursor.last_line)
    blocks: list[Array] = []
    lines, kinds = [], set()
    while cursor.remaining or not blocks:
        cursor.take("the name of a protocol file")
        what = "the number of readings, and 0 for apparent resistivities or 1 for resistances"
        count, kind = cursor.row(what, (2,))
        if kind not in (0, 1):
            raise cursor.unexpected(what)
        count = cursor.as_count(count, "the number of readings", MAX_READINGS, least=0)
        station = cursor.number("the coordinate of the station")
        cursor.take("the date")
        if count:
            rows = reading_rows(cursor, count, range(6, 9), 1)[:, :6]
            rows[:, :4] += _offset(source, rows[:, :4], station)
            blocks.append(rows)
            lines += cursor.line_numbers(count)
            kinds.add(kind)
    if len(kinds) > 1:
        raise source.error("some stations hold resistances, and others apparent resistivities.")
    rows = np.vstack(blocks)
    positions = np.stack([rows[:, :4], *[0 * rows[:, :4]] * 2], axis=2)
    return instrument_readings(
        source,
        "ABEM Lund",
        np.array(lines),
        positions,
        rows[:, 4],
        percent=rows[:, 5],
        is_apparent=kinds == {0},
    )


def _offset(source: Source, x: Array, station: float) -> float:
    """What to add to a station's positions: nothing if they lie around it already."""
    middle = (np.nanmin(x) + np.nanmax(x)) / 2
    if abs(middle - station) <= abs(middle):
        return 0.0
    source.note("Positions were counted from the middle of their station, which was added.")
    return station


def _is_lund(source: Source) -> bool:
    return all(find_line(source, remark, 10) for remark in (_SPACING, "protocol files used"))


LUND = Format(_is_lund, _read)
