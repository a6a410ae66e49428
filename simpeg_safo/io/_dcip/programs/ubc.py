"""UBC observations: the simple, surface, general and legacy forms of DCIP2D, and DCIP3D."""

import contextlib
import re

import numpy as np
from numpy.typing import NDArray

from ...._errors import InputError
from ..._parsing.formats import Format
from ..._parsing.names import role_of
from ..._parsing.source import Source
from ..._parsing.text import Cursor, one_line
from ..placing.holes import assumed_factor
from ..readings import (
    HEAD,
    MANY,
    MAX_READINGS,
    FileReadings,
    falls_with_factor,
    first_numbers,
    reading_row,
    reading_rows,
    trial_copy,
)

_IP_TYPE = re.compile(r'[\s"]*iptype\s*=?\s*(\w*)', re.IGNORECASE)


def _read(source: Source) -> FileReadings:
    """The readings in any of the forms. Without IPTYPE they are taken for DC."""
    ip_type, body = 0, []
    for line in source.lines:
        if match := _IP_TYPE.match(line.text):
            if match[1] not in ("1", "2"):
                raise source.error("IPTYPE must be 1 or 2.", line.number)
            if ip_type not in (0, int(match[1])):
                raise source.error("IPTYPE changes; give all IP data as one type.", line.number)
            ip_type = int(match[1])
        else:
            body.append(line)
    cursor = Cursor(source, body)
    heading = [line.text.strip(' \t,;"') for line in cursor.skip_titles()]
    titles = [text for text in heading if text.upper() != "COMMON_CURRENT"]
    is_flagged = len(titles) < len(heading)
    first = cursor.peek()
    if not first:
        raise source.error("found no rows of numbers.")
    n_sources, form = None, ""
    if len(first) == 3 and _is_source_3d(cursor.peek(1)):
        cursor.take("the number of sources")
        n_sources = cursor.as_count(first[0], "the number of sources", MAX_READINGS)
    elif len(first) == 1:
        n_sources = cursor.count("the number of sources", MAX_READINGS)
    elif not is_flagged and _is_legacy(first, cursor.peek(1)):
        header = cursor.row("the number of sources")
        n_sources, form = (
            cursor.as_count(header[0], "the number of sources", MAX_READINGS),
            "legacy",
        )
    width = len(cursor.peek())
    if width == 7:
        form = "3D general"
        rows, numbers = _sources(cursor, n_sources, 6)
    elif n_sources or is_flagged or width < 5 or (width == 5 and _chains(cursor)):
        form = form or ("general" if width == 5 else "surface")
        rows, numbers = _sources(cursor, n_sources, 4 if form == "general" else 2)
    else:
        form, count = "simple", cursor.remaining
        if count > MAX_READINGS:
            raise source.error(f"{count:,} readings are beyond the limit of {MAX_READINGS:,}.")
        rows, numbers = reading_rows(cursor, count, (5, 6), 4), cursor.line_numbers(count)
    if form == "3D general":
        positions, columns = rows[:, :12].reshape(-1, 4, 3), rows[:, 12:]
    elif form == "general":
        positions, columns = rows[:, :8].reshape(-1, 4, 2), rows[:, 8:]
        if not is_flagged and _is_plan(source, positions):
            form, positions = "3D surface", np.insert(positions, 2, 0.0, axis=2)
    else:
        positions, columns = np.stack([rows[:, :4], np.zeros((len(rows), 4))], axis=2), rows[:, 4:]
    for column in (1, 3):
        positions[(positions[:, column] == positions[:, column - 1]).all(axis=1), column] = np.nan
    values, errors = columns[:, 0], columns[:, 1] if columns.shape[1] == 2 else None
    readings = FileReadings(
        source,
        f"UBC DCIP{'' if form.startswith('3D') else '2D '}{form}",
        np.array(numbers),
        positions,
        values,
        errors,
        ip_is_potential=ip_type == 2,
        title=one_line("".join(titles[:1])),
    )
    if ip_type:
        take_as_ip(readings)
    return readings


def _is_plan(source: Source, positions: NDArray) -> bool:
    """Whether two coordinates are x and y, as in DCIP3D's surface form, and not x and z."""
    remarks = " ".join(line.text for line in source.lines[:10])
    if said := re.search(r"!\s*(surface|general) format", remarks, re.IGNORECASE):
        return said[1].lower() == "surface"
    x, second = np.unique(positions.reshape(-1, 2), axis=0).T
    if np.abs(second).max() >= 9000:  # higher than any mountain
        return True
    is_steep = np.abs(np.diff(second)) > 1.5 * np.diff(x)
    # Holes are few, and their depths are negative; lines run every way.
    if is_steep.mean() < 0.25 or (second.max() <= 0 and len(np.unique(x)) <= len(x) / 3):
        return False
    source.doubt(
        "The two coordinates of each electrode were read as x and y, as in DCIP3D. If they are x "
        "and elevation, put COMMON_CURRENT on the first line."
    )
    return True


def _is_source_3d(row: list[float]) -> bool:
    return len(row) == 7 and row[6] >= 1 and row[6] % 1 == 0


def _is_dcip3d(source: Source) -> bool:
    """Whether a source of six coordinates and a count is near the top, and then its receivers."""
    cursor = first_numbers(source, HEAD)
    rows = [row for ahead in range(min(cursor.remaining, HEAD)) if (row := cursor.peek(ahead))]
    start = next((index for index, row in enumerate(rows[:2]) if _is_source_3d(row)), None)
    if start is None or start + 1 == len(rows) or (start and len(rows[0]) not in (1, 3)):
        return False
    end = start + 1 + int(rows[start][6])
    receivers = rows[start + 1 : end]
    is_chain = end == len(rows) or (end < len(rows) and _is_source_3d(rows[end]))
    return len(receivers[0]) == 8 or (is_chain and not all(map(_is_source_3d, receivers)))


def _is_ubc(source: Source) -> bool:
    """Whether a file is laid out as UBC's data, and not as a table of stations."""
    cursor = first_numbers(source, HEAD)
    return not _names_stations(cursor) and _has_layout(cursor)


def _names_stations(cursor: Cursor) -> bool:
    head = cursor.source.lines[: cursor.position + 1]
    words = [word for line in head for word in cursor.words(line)]
    return {"x", "y"} <= {
        role_of(word) for word in words[:100] if len(word) > 1 or word in "xyzXYZ"
    }


def _is_unmarked(source: Source) -> bool:
    """Whether rows without UBC's usual marks are its own all the same."""
    cursor = first_numbers(source, HEAD)
    rows = [cursor.peek(ahead) for ahead in range(min(cursor.remaining, 200))]
    if rows and len(rows[0]) in (5, 6) and not _names_stations(cursor) and not _is_counted(rows):
        # They share few electrodes if they are few, or if the array was towed.
        dipoles = {f"{row[1] - row[0]:.2g} {row[3] - row[2]:.2g}" for row in rows if len(row) > 4}
        if len(rows) < MANY or 4 * len(dipoles) < len(rows):
            return True
    with contextlib.suppress(InputError):
        return not _read(trial_copy(source)).format.endswith("simple")
    return False


def _is_counted(rows: list[list[float]]) -> bool:
    """Whether the first column counts the rows, and so goes beyond every electrode."""
    first = [row[0] for row in rows if len(row) > 4]
    is_counter = len(first) >= MANY and set(np.diff(first)) == {1}
    return is_counter and first[-1] > max(x for row in rows for x in row[1:4])


def _has_layout(cursor: Cursor) -> bool:
    """Whether a keyword, blocks of sources, or electrodes used again mark the rows as UBC's."""
    heading = " ".join(line.text for line in cursor.lines[: cursor.position + 3]).lower()
    if "common_current" in heading or "iptype" in heading:
        return True
    rows = [cursor.peek(ahead) for ahead in range(min(cursor.remaining, 200))]
    if len(rows) > 1 and len(rows[0]) == 3 and len(rows[1]) == 3 and _is_legacy(*rows[:2]):
        return True
    rows = [row for row in rows if len(row) > 1]
    if len(rows) < 2:
        return False
    if (len(rows[0]), len(rows[1])) in ((3, 4), (5, 6)) and rows[0][-1] % 1 == 0 < rows[0][-1]:
        return True
    if len(rows[0]) not in (5, 6):
        return False
    rows = [row for row in rows if len(row) >= 5]
    others = {x for row in rows for x in row[:3]}
    fourth = {row[3] for row in rows}
    return 2 * len(fourth & others) >= len(fourth) > 1 and not _is_counted(rows)


def looks_like_ip(readings: FileReadings) -> bool:
    """Whether a UBC file's values are unrelated to the geometric factor, as no potential is."""
    if readings.values is None or not readings.format.startswith("UBC"):
        return False
    power = falls_with_factor(readings.values, assumed_factor(readings.positions))
    return power is not None and power < 0.15


def take_as_ip(readings: FileReadings) -> None:
    """Read the one column of a UBC file as IP. The format does not state its unit."""
    assert readings.values is not None
    readings.ip, readings.ip_errors = readings.values, readings.errors
    readings.values = readings.errors = None
    is_fraction = readings.ip_is_potential or np.percentile(np.abs(readings.ip), 90) < 1
    readings.ip_unit = "V/V" if is_fraction else "mV/V"
    readings.ip_unit_is_guessed = not readings.ip_is_potential


def _is_legacy(first: list[float], second: list[float]) -> bool:
    """Whether a count and two dipole flags are followed by a source."""
    is_header = len(first) == 3 and first[0] >= 1 and set(first[1:]) <= {0, 1}
    return is_header and (len(second) < 3 or (len(second) == 3 and second[2] % 1 == 0))


def _chains(cursor: Cursor) -> bool:
    """Whether rows of five numbers end in the counts of the rows that follow them."""
    if len(cursor.peek(1)) == 6:
        return True
    ahead = 0
    while ahead < cursor.remaining:
        row = cursor.peek(ahead)
        if len(row) != 5 or not 1 <= row[4] <= MAX_READINGS or row[4] % 1:
            return False
        ahead += 1 + int(row[4])
    return ahead == cursor.remaining


def _sources(cursor: Cursor, count: int | None, n_places: int) -> tuple[NDArray, list[int]]:
    """Blocks of a source and its receivers, as whole rows and their line numbers."""
    rows: list[list[float]] = []
    numbers, index = [], 0
    widths: tuple[int, ...] = (n_places + 1, n_places + 2)
    while index < count if count else cursor.remaining:
        index += 1
        name = f"source {index}" + (f" of {count}" if count else "")
        *places, stated = cursor.row(name, (n_places + 1,))
        n_receivers = cursor.as_count(stated, f"the number of receivers of {name}", MAX_READINGS, 0)
        cursor.as_count(len(rows) + n_receivers, "the number of data", MAX_READINGS, 0)
        for _ in range(n_receivers):
            row = reading_row(cursor, f"a reading of {name}", widths, n_places)
            widths = (len(row),)
            rows.append(places + row)
        numbers += cursor.line_numbers(n_receivers)
    cursor.finish(f"the {count} declared sources")
    if not rows:
        raise cursor.source.error("there are no readings.")
    return np.array(rows), numbers


UBC, UBC_UNMARKED = Format(_is_ubc, _read), Format(_is_unmarked, _read)
DCIP3D = Format(_is_dcip3d, _read)
