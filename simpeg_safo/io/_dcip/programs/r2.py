"""protocol.dat of R2 and cR2, and of ResIPy: readings on numbered electrodes."""

import numpy as np

from ...._typing import Array
from ....resistivity._internal import half_space_factor
from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..readings import (
    HEAD,
    MAX_READINGS,
    FileReadings,
    falls_with_factor,
    first_numbers,
    reading_rows,
)

_R3T_WIDTH = 10  # it gives each electrode a string and a number


def _is_protocol(source: Source) -> bool:
    """Whether a count is followed by rows of a counter and four electrode numbers."""
    cursor = first_numbers(source, HEAD)
    rows = [cursor.peek(ahead) for ahead in range(1, min(cursor.remaining, 4))]
    return (
        len(cursor.peek()) == 1
        and bool(rows)
        and all(len(row) >= 5 and not any(n % 1 or n < 0 for n in row[:5]) for row in rows)
        and len(set(rows[0][1 : 9 if len(rows[0]) >= _R3T_WIDTH else 5])) >= 4
        and (len(rows[0]) > 5 or [row[0] for row in rows] == [1, 2, 3])
    )


def _read(source: Source) -> FileReadings:
    cursor = first_numbers(source)
    count = cursor.count("the number of readings", MAX_READINGS)
    if len(cursor.peek()) >= _R3T_WIDTH:
        raise source.error(
            "the rows are too long for an R2 protocol file, and are not valid for R3t."
        )
    if len(cursor.words(cursor.lines[cursor.position])) == 5:
        raise source.error("this R2 protocol file lists electrodes only, and holds no values.")
    rows = reading_rows(cursor, count, range(6, _R3T_WIDTH), 5)
    lines = np.array(cursor.line_numbers(count))
    if len(cursor.peek()) == 1 and len(cursor.peek(1)) > 5:
        raise source.error(
            "this R2 file holds several surveys. Give each its own file, and use --time-lapse."
        )
    cursor.finish(f"the {count} declared readings")
    numbers = rows[:, [3, 4, 1, 2]]  # the potential electrodes come first
    if (is_bad := ((numbers % 1 != 0) | (numbers < 1)).any(axis=1)).any():
        raise source.error("electrode numbers must be whole, from 1.", lines[np.argmax(is_bad)])
    positions = np.stack([numbers, 0 * numbers], axis=2)
    names = further_columns(source, rows[:, 5:], positions)
    readings = protocol_readings(source, "R2 protocol", lines, positions, rows[:, 5:], names)
    readings.along_ground = True
    return readings


def protocol_readings(
    source: Source, format: str, lines: Array, positions: Array, values: Array, names: list[str]
) -> FileReadings:
    """Readings whose `values` are the resistance, and then columns with these `names`."""
    if names:
        (source.doubt if len(names) == 1 else source.note)(
            f"After the resistance, the file was read as holding: {', '.join(names)}."
        )
    columns = dict(zip(names, values[:, 1:].T, strict=True))
    return FileReadings(
        source,
        format,
        lines,
        positions,
        values[:, 0],
        columns.get("error"),
        ip=columns.get("phase"),
        ip_errors=columns.get("phase error"),
        ip_unit="mrad" if "phase" in columns else "",
        is_raw=True,
        numbering="stated",
    )


def further_columns(source: Source, columns: Array, positions: Array) -> list[str]:
    """What follows the resistance. A single column is told by how it goes with the resistance."""
    if columns.shape[1] != 2:
        others = {1: [], 3: ["phase", "apparent resistivity"], 4: ["phase", "error", "phase error"]}
        return others[columns.shape[1]]
    resistance, last = columns.T
    with np.errstate(all="ignore"):
        logs = np.log(np.abs([last / resistance, half_space_factor(positions)]))
    ratio, factor = logs[:, np.isfinite(logs).all(axis=0)]
    if not len(ratio):
        return ["error"]
    if np.median(np.abs(ratio)) < 0.3 and np.ptp(ratio) < np.ptp(
        np.log(np.abs(resistance[np.abs(resistance) > 0]))
    ):
        raise source.error(
            "this R2 file holds two surveys. Give each its own file, and use --time-lapse."
        )
    if np.std(ratio - factor) < 0.05 * np.std(factor) and np.median(ratio) > 0:
        return ["apparent resistivity"]
    power = falls_with_factor(last, resistance)
    is_error = np.median(ratio) < 0 if power is None else power < -0.3
    return ["error" if is_error and not (last < 0).any() else "phase"]


R2 = Format(_is_protocol, _read)
