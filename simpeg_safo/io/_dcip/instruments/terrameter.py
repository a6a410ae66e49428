"""The text that an ABEM Terrameter LS, or its Toolbox, exports."""

import numpy as np

from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..ip import window_times
from ..readings import FileReadings
from .columns import NamedColumns, readings_in
from .export import Export, find_line

_HEADER = r"measid.*a\(x\)"
_END = r'^[\s"]*(?:-{10}|electrode test result|measurement log)'
_LONG_NAMES = r"ip (?:delay|sum) window(?: ?#?[\d.-]+)?|t (?:int|log)|ip window #?\d+"
_TEXTS = r"time|note"


def _read(source: Source) -> FileReadings:
    header = find_line(source, _HEADER) or 0
    end = find_line(source, _END, len(source.lines), start=header)
    if end and (further := find_line(source, _HEADER, len(source.lines), start=end)):
        source.doubt(
            f"Only the first task was read, and not that from line {source.lines[further].number}. "
            "Export each task by itself, and give --join (join=)."
        )
    export = Export(source, source.lines[header + 1 : end])
    table = export.table("ABEM Terrameter LS", source.lines[header], _LONG_NAMES, _TEXTS)
    if table.names[0].upper() == "N":  # a counter
        table.names[0] = ""
    delay, *widths = export.numbers("ip_windowseclist:") or [0.0]
    readings = readings_in(
        NamedColumns(table), table.format, times=window_times(source, delay, np.array(widths))
    )
    readings.title = " ".join(export.setting("task name:"))
    return readings


TERRAMETER = Format(lambda source: find_line(source, _HEADER) is not None, _read)
