"""RES2DINV's time-sequence block, by which one file holds several surveys."""

import re
from dataclasses import dataclass

import numpy as np

from ...._typing import Array
from ..._parsing.source import Source
from ..._parsing.text import Cursor

_MOST_SECTIONS = 10_000
_DAYS = {"s": 1 / 86400, "mi": 1 / 1440, "h": 1 / 24, "d": 1.0, "w": 7.0, "mo": 30.44, "y": 365.25}


class SectionSource(Source):
    """A file of which one time section is to be read. Reading it sets `sequence`."""

    def __init__(self, whole: Source, section: int) -> None:
        super().__init__(whole.name)
        self.content, self.section = whole.content, section
        self.sequence: TimeSequence | None = None


@dataclass(frozen=True)
class TimeSequence:
    """How many sections a row holds, which of them is wanted, and their times in days."""

    count: int = 1
    section: int = 0
    days: Array | None = None

    def own_columns(self, columns: Array) -> Array:
        """The wanted section's values. A row has all the resistivities, and then all the IP."""
        return columns[:, self.section :: self.count]


def read_sequence(cursor: Cursor) -> TimeSequence | None:
    """The block at the cursor, if there is one."""
    source = cursor.source
    if not re.search("time.(?:sequence|lapse)|time sections", cursor.peek_text()):
        return None
    line = cursor.take("the time sequence").number
    if not isinstance(source, SectionSource):
        message = (
            "time-lapse data hold several surveys. Use dcip --time-lapse (io.read_time_lapse)."
        )
        raise source.error(message, line)
    if not cursor.peek():
        cursor.take("the label of the number of time sections")
    count = cursor.count("the number of time sections", _MOST_SECTIONS)
    unit, intervals = "", []
    if "unit" in cursor.peek_text():
        cursor.take("the label of the time unit")
        unit = cursor.take("the time unit").text.strip(' \t,;"').lower()
    while not cursor.peek() and "interval" in cursor.peek_text():
        cursor.take("the label of an interval")
        intervals.append(cursor.number("the interval between two time sections"))
    days = None
    scale = next((days for start, days in _DAYS.items() if unit.startswith(start)), None)
    if scale and len(intervals) == count - 1 and all(0 < step < np.inf for step in intervals):
        days = scale * np.cumsum([0.0, *intervals])
    else:
        source.note("The time unit or the intervals cannot be used, so the surveys are numbered.")
    source.note("The time sections were taken in the order of their columns, the earliest first.")
    source.sequence = TimeSequence(count, source.section, days)
    return source.sequence
