"""AGI SuperSting .stg files."""

import numpy as np

from ..._parsing.formats import Format
from ..._parsing.names import LENGTH_UNITS
from ..._parsing.source import Source, quote
from ..._parsing.table import Row, Table
from ..ip import window_times
from ..readings import FileReadings
from .columns import NamedColumns, add_ip, instrument_readings
from .export import Export, find_line

_MAKER = "advanced geosciences|supersting"
_RECORD = r'^[\s"]*\d+ [a-z][\w-]* \d{6,8} \d+:\d+'
_N_WINDOWS = 6
_NAMES = [
    *("R", "Dev", "Current", "Rhoa"),
    *(f"{letter}({axis})" for letter in "ABMN" for axis in "xyz"),
    *("TM1", *(f"IP{window + 1}" for window in range(_N_WINDOWS))),
]


def _is_stg(source: Source) -> bool:
    has_maker = find_line(source, _MAKER, 5) is not None
    return (has_maker and find_line(source, "records:", 6) is not None) or (
        find_line(source, _RECORD, 10) is not None
        and find_line(source, "user|unit:", 10) is not None
    )


def _cells(source: Source, number: int, words: list[str]) -> list[str]:
    """The numbers of a record: after its number, mode, date and time, and around a file name."""
    words = " ".join(words).replace("IP:", " IP: ").split()
    words = [word for word in words if "=" not in word]  # the settings at the end
    end = words.index("IP:") if "IP:" in words else len(words)
    decay = words[end + 1 :]
    if end < 20 or (decay and len(decay) < 2 + _N_WINDOWS):
        message = "expected V/I, error, current, resistivity, and x, y, z of four electrodes"
        raise source.error(f"{message}, found {quote(' '.join(words[4:]))}.", number)
    return words[4:8] + words[end - 12 : end] + decay[:1] + decay[2 : 2 + _N_WINDOWS]


def _read(source: Source) -> FileReadings:
    start = find_line(source, _RECORD, 20)
    export = Export(source, source.lines[start:] if start is not None else [])
    export.check_count(export.numbers("records:", 10))
    unit = "".join(export.setting("unit:", 10)[:1]).lower() or "m"
    if unit not in LENGTH_UNITS:
        raise source.error(f"the unit {quote(unit)} is not known.")
    if (metres := LENGTH_UNITS[unit]) != 1:
        source.note(f"The positions were converted from {unit} to metres.")
    rows = [
        Row(line.number, _cells(source, line.number, export.words(line))) for line in export.rows
    ]
    columns = NamedColumns(Table(source, "AGI", rows, [], _NAMES))
    places = [columns.read(f"{axis} {letter}") for letter in "abmn" for axis in "xyz"]
    readings = instrument_readings(
        source,
        "AGI SuperSting",
        columns.lines,
        np.column_stack(places).reshape(-1, 4, 3) * metres,
        columns.read("r"),
        apparent=columns.read("rhoa") * metres,
        percent=columns.read("stacking") / 10,
    )
    slots = columns.read("width") / 1000
    if (slots > 0).any():
        # Each window holds the integral of its decay, in seconds.
        windows = 1000 * columns.read_all("window") / np.where(slots > 0, slots, np.nan)[:, None]
        widths = np.unique(slots[slots > 0])
        times = window_times(source, 0.0, widths.repeat(_N_WINDOWS)) if len(widths) == 1 else None
        source.note("The file states no IP delay, so times count from the first window.")
        add_ip(readings, columns.lines, None, windows, times)
    return readings


AGI = Format(_is_stg, _read)
