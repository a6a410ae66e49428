"""The .2dm files of GF Instruments' ARES and ARES II."""

import re

import numpy as np

from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..._parsing.table import Row
from ..ip import window_times
from ..readings import FileReadings
from .columns import NamedColumns, readings_in
from .export import Export, find_line

_HEADER = r"c1\[el\].*p1\[el\]"
_TEXTS = r"pn|pn\+1|array"
_GROUP = re.compile(r"(\d+)\*\d+")


def _read(source: Source) -> FileReadings:
    header = find_line(source, _HEADER) or 0
    export = Export(source, source.lines[header + 1 :])
    spacing = export.numbers("electrode distance:")
    if not spacing or spacing[0] <= 0:
        raise source.error("this ARES file lacks a positive 'Electrode distance'.")
    table = export.table("ARES", source.lines[header], texts=_TEXTS, ragged=True)
    table.names = [re.sub(r"(?i)^st-dev", "Dev", name) for name in table.names]
    if any("*" in cell for row in table.rows for cell in row.cells[:4]):
        source.note("A group of electrodes, such as 14*1, counts as the one named, as in ARES.")
    # A failed reading has words, such as "too low current", in the place of its values.
    table.rows = [
        Row(
            number,
            [
                _GROUP.sub(r"\1", cell)
                for cell in cells[: 4 if "too" in " ".join(cells).lower().split() else None]
            ],
        )
        for number, cells in table.rows
    ]
    columns = NamedColumns(table)
    x = np.column_stack([columns.read(letter) for letter in "abmn"]) * spacing[0]
    times = window_times(source, 0.0, np.array(export.numbers("ip windows:")) / 1000)
    readings = readings_in(
        columns, table.format, positions=np.stack([x, 0 * x, 0 * x], axis=2), times=times
    )
    if readings.ip_window_times is not None:
        source.note("The file states no IP delay, so times count from the first window.")
    readings.title = " ".join(export.setting("locality:"))
    return readings


ARES = Format(lambda source: find_line(source, _HEADER) is not None, _read)
