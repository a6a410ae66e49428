"""protocol.dat of R3t and cR3t, in which each electrode has a string and a number."""

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...._typing import Array
from ..._parsing.formats import Format
from ..._parsing.names import split_name
from ..._parsing.source import Source, open_file
from ..._parsing.spreadsheet import read_table
from ..programs.r2 import further_columns, protocol_readings
from ..readings import HEAD, MAX_READINGS, FileReadings, first_numbers, reading_rows, trial_copy

FORMAT = "R3t protocol"
_STRING = 100_000  # an electrode's one number is this times the strings before it, plus its own
_LEAD = 9  # a counter, and four strings with their numbers


def _is_protocol(source: Source) -> bool:
    cursor = first_numbers(source, HEAD)
    rows = [cursor.peek(ahead) for ahead in range(1, min(cursor.remaining, 4))]
    return (
        len(cursor.peek()) == 1
        and bool(rows)
        and all(len(row) >= _LEAD and not any(n % 1 or n < 1 for n in row[:_LEAD]) for row in rows)
        and len(set(zip(rows[0][1:_LEAD:2], rows[0][2:_LEAD:2], strict=True))) == 4
    )


def _read(source: Source) -> FileReadings:
    cursor = first_numbers(source)
    count = cursor.count("the number of readings", MAX_READINGS)
    if len(cursor.words(cursor.lines[cursor.position])) == _LEAD:
        raise source.error("this R3t protocol file lists electrodes only, and holds no values.")
    rows = reading_rows(cursor, count, range(_LEAD + 1, _LEAD + 5), _LEAD)
    lines = np.array(cursor.line_numbers(count))
    if len(cursor.peek()) == 1 and len(cursor.peek(1)) > _LEAD:
        raise source.error("this R3t file holds several surveys; give each its own file.")
    cursor.finish(f"the {count} declared readings")
    pairs = rows[:, 1:_LEAD].reshape(-1, 4, 2)[:, [2, 3, 0, 1]]  # M and N come first
    if (is_bad := ((pairs % 1 != 0) | (pairs < 1) | (pairs >= _STRING)).any(axis=(1, 2))).any():
        message = "strings and electrode numbers must be whole, from 1."
        raise source.error(message, lines[np.argmax(is_bad)])
    positions = np.stack([_one_number(pairs), 0 * pairs[:, :, 0]], axis=2)
    names = further_columns(source, rows[:, _LEAD:], positions)
    if names == ["error"] and np.median(np.abs(rows[:, -1])) > np.median(np.abs(rows[:, _LEAD])):
        names = ["apparent resistivity"]  # the numbers say nothing of its geometric factors
    return protocol_readings(source, FORMAT, lines, positions, rows[:, _LEAD:], names)


def _one_number(pairs: Array) -> Array:
    return np.asarray((pairs[..., 0] - 1) * _STRING + pairs[..., 1])


def table_for(readings: FileReadings, electrodes: Any, read: Callable[[Source, Any], Any]) -> Any:
    """What `read` gives for a table of electrodes, with the numbers of R3t's strings if need be."""
    source = readings.source
    if readings.format != FORMAT:
        return read(source, electrodes)
    labels = None
    if isinstance(electrodes, str | os.PathLike):
        labels, points = _labels(open_file(electrodes))
        electrodes = electrodes if points is None else points
    numbers, *rest = read(source, electrodes)
    used = np.unique(readings.positions[:, :, 0])
    strings, own = np.divmod(used, _STRING)
    if labels is not None:
        numbers = _one_number(labels)
    elif len(np.unique(own)) == len(own):  # the numbers run on from string to string
        before = dict(zip(own, strings, strict=True))
        numbers = np.array([before.get(n, 0) * _STRING + n for n in numbers])
    else:
        whole = [
            s * _STRING + np.arange(1, own[strings == s].max() + 1) for s in np.unique(strings)
        ]
        if sum(map(len, whole)) != len(numbers):
            raise source.error(
                f"the strings have {sum(map(len, whole))} electrodes, but the table has "
                f"{len(numbers)}. Give it a column named label, with values such as '2 14'."
            )
        numbers = np.concatenate(whole)
        source.note("The table of electrodes was taken to list them string by string.")
    if absent := np.setdiff1d(used, numbers).tolist():
        string, number = divmod(int(absent[0]), _STRING)
        raise source.error(f"electrode {number} of string {string + 1} is not in the table.")
    return numbers, *rest


def _labels(file: Source) -> tuple[Array | None, Array | None]:
    """The string and number of each row, if stated; and x, y and z if no header names them."""
    cursor = first_numbers(trial_copy(file))
    heading = cursor.words(cursor.lines[cursor.position - 1]) if cursor.position else []
    # With blanks between the columns, a label such as "2 14" looks like two of them.
    if len(cursor.peek()) == 5 and " ".join(heading).lower() in ("", "label x y z"):
        rows = cursor.block(cursor.remaining, "electrode", (5,))
        return rows[:, :2], rows[:, 2:]
    table = read_table(trial_copy(file))
    stems = [split_name(name)[0] for name in table.names]
    for column, stem in enumerate(stems):
        cells = [re.fullmatch(r"(\d+)\s+(\d+)", cell.strip()) for cell in table.cells(column)]
        if all(cells):
            return np.array([cell.groups() for cell in cells if cell], dtype=float), None
        if stem in ("string", "line", "cable") and column + 1 in table.numeric:
            numbers = np.c_[table.numbers(column), table.numbers(column + 1)]
            if stems[column + 1] not in ("x", "easting", "east"):
                return numbers, None
    return None, None


R3T = Format(_is_protocol, _read)
