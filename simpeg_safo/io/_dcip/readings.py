"""DC/IP readings as their file states them, which is what every format's reader gives."""

import copy
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._typing import Array
from ...resistivity import Water
from .._parsing.names import unit_key
from .._parsing.source import Source, listing
from .._parsing.text import LARGEST, Cursor, to_number
from .placing.holes import assumed_factor

MAX_READINGS = 1_000_000
MAX_ELECTRODES = 100_000
MAX_WINDOWS = 200
HEAD = 2000
"""How many lines a detector looks at."""
MANY = 10
"""The fewest readings from which a habit of a file, such as its sign, is inferred."""

Numbering = Literal["stated", "guessed"] | None

_IP_UNITS = {
    **dict.fromkeys(("mvv", "promille", "permille", "\u2030"), "mV/V"),
    **dict.fromkeys(("ms", "msec", "msecs", "milliseconds", "mvsv"), "ms"),
    **dict.fromkeys(("mrad", "mrads", "milliradians"), "mrad"),
    "vv": "V/V",
    "pfe": "PFE",
}
_MISSING = re.compile(
    r"(?i)|[-*?]+|[+-]?(?:nan(?:\(\w*\))?|inf|infinity|1\.#\w+)|n/?a|null|none|#[a-z/0]+[!?]?"
)
# The fields that have a row for each reading.
_BY_READING = ("lines", "positions", "values", "errors", "factor", "ip", "ip_errors", "ip_windows")


def ip_unit_name(text: str) -> str:
    """The usual spelling of an IP unit."""
    return _IP_UNITS.get(unit_key(text), text.strip())


def adopt_notes(source: Source, other: Source, label: str) -> None:
    """Let the notes on a further file stand with those on the first."""
    for note in other.notes:
        source.note(type(note)(f"{label}: {note}"))


def trial_copy(source: Source) -> Source:
    """The same file, for a trial reading whose notes are not to be kept."""
    trial = copy.copy(source)
    trial.notes = []
    return trial


def first_numbers(source: Source, n_lines: int | None = None) -> Cursor:
    """A cursor on the first line of numbers, within the first `n_lines`."""
    cursor = Cursor(source, source.lines[:n_lines])
    cursor.skip_titles()
    return cursor


def is_missing(word: str) -> bool:
    """Whether a word is a program's mark for a value that is absent or infinite."""
    value = to_number(word)
    return bool(_MISSING.fullmatch(word)) if value is None else abs(value) > LARGEST


def reading_row(cursor: Cursor, what: str, widths: Collection[int], n_places: int) -> list[float]:
    """A row of numbers. After the first `n_places`, a mark for a missing value gives NaN."""
    start = cursor.position
    try:
        return cursor.row(what, widths)
    except InputError:
        words = cursor.words(cursor.lines[start]) if cursor.position > start else []
        values = [np.nan if is_missing(word) else to_number(word) for word in words]
        if np.nan not in values or np.nan in values[:n_places] or None in values:
            raise
    if widths and len(words) not in widths:
        raise cursor.unexpected(f"{' or '.join(map(str, widths))} numbers for {what}")
    return np.array(values, dtype=float).tolist()


def reading_rows(cursor: Cursor, count: int, widths: Collection[int], n_places: int) -> Array:
    """`count` rows of one width, each as from `reading_row`."""
    rows = []
    for index in range(count):
        rows.append(reading_row(cursor, f"reading {index + 1} of {count}", widths, n_places))
        widths = (len(rows[0]),)
    return np.array(rows)


def falls_with_factor(values: Array, factor: Array) -> float | None:
    """The power of the geometric factor by which values fall: near 1 for resistances.

    None if the factors vary too little to tell.
    """
    usable = np.isfinite(factor) & (factor != 0) & (np.abs(values) > 0)
    x, y = np.log(np.abs(factor[usable])), np.log(np.abs(values[usable]))
    return -np.cov(x, y)[0, 1] / x.var(ddof=1) if len(x) >= MANY and x.std() > 0.5 else None


@dataclass
class FileReadings:
    """What a reader found, before any topography is applied.

    Readings without a value are left out, and a remote A or M changes places with its partner.
    """

    source: Source
    format: str
    lines: NDArray[np.int64]
    positions: Array
    """(n, 4, 3): x, y and z of A, B, M and N, NaN where remote. Given as x and z, y is zero."""
    values: Array | None
    errors: Array | None = None
    """In the unit of `values`."""
    is_apparent: bool = False
    factor: Array | None = None
    factor_is_stated: bool = False
    ip: Array | None = None
    ip_errors: Array | None = None
    ip_unit: str = ""
    ip_unit_is_guessed: bool = False
    ip_is_potential: bool = False
    ip_windows: Array | None = None
    """In mV/V."""
    ip_window_times: Array | None = None
    errors_are_stacking: bool = False
    is_raw: bool = False
    """Whether the file is as measured, so that it may hold readings that make no sense."""
    numbering: Numbering = None
    """Whether x is not a position but the electrode's number."""
    along_ground: bool = False
    """Whether x is measured along the ground, and not horizontally."""
    ground: Array | None = None
    """Horizontal x and elevation; or x, y and elevation, as the electrodes have them."""
    track: Array | None = None
    """x, easting and northing of points on the line."""
    origin: Array | None = None
    """x and y of the electrode from which a line in map coordinates is measured."""
    remote_b: Array | None = None
    remote_n: Array | None = None
    title: str = ""
    under_zero: bool = False
    """Whether the file says that the electrodes lie under a surface at z = 0."""
    y_is_offset: bool = False
    """Whether y is the distance off the line, and no coordinate on a map."""
    water: Water | None = None
    is_placed: bool = False
    """Whether z is final, even if it is zero and the ground is not."""
    means_images: bool = False
    """Whether its apparent resistivities, which have no factors, allow for any cover."""

    def __post_init__(self) -> None:
        if len(self.lines) > MAX_READINGS:
            message = f"{len(self.lines):,} readings are beyond the limit of {MAX_READINGS:,}."
            raise self.source.error(message)
        if self.positions.shape[2] == 2:
            self.positions = np.insert(self.positions, 1, 0.0, axis=2)
        if self.values is not None:
            self.leave_out(~np.isfinite(self.values), "have no value")
        if self.errors is not None:
            self.leave_out(np.isnan(self.errors), "have no value for their error")
        self.make_remote(np.isnan(self.positions.sum(axis=2)))
        for i, j in zip(*np.triu_indices(4, 1), strict=True):
            same = (self.positions[:, i] == self.positions[:, j]).all(axis=1)
            if self.is_raw:
                self.leave_out(same, f"have {'ABMN'[i]} and {'ABMN'[j]} on one electrode")
            else:
                self.refuse(same, f"{'ABMN'[i]} and {'ABMN'[j]} are the same electrode.")
        for name in ("errors", "ip_errors"):
            if (errors := getattr(self, name)) is not None:
                self.refuse(errors < 0, "the error estimate is negative.")
                if not errors.any():
                    self.source.note("The errors are all zero, and count as not given.")
                    setattr(self, name, None)
        if self.ip is not None and self.ip_errors is not None:
            self.ip = np.where(np.isnan(self.ip_errors), np.nan, self.ip)
        self.doubt_missing_ip()

    def doubt_missing_ip(self) -> None:
        """Warn of the readings that lack IP, by their lines."""
        if self.ip is not None and len(lines := self.lines[np.isnan(self.ip)]):
            where = f"{self.source.row_word} {listing(lines, 10)}"
            self.source.doubt(f"{len(lines)} reading(s) have no IP value ({where}).")

    def refuse(self, is_bad: NDArray[np.bool_], message: str) -> None:
        """Refuse the first reading that is bad, by its line."""
        if is_bad.any():
            raise self.source.error(message, self.lines[int(np.argmax(is_bad))])

    def leave_out(self, is_bad: NDArray[np.bool_], reason: str) -> None:
        """Go on without some readings, and warn of them by their lines."""
        if is_bad.all():
            self.refuse(is_bad, f"all the readings {reason}.")
        if is_bad.any():
            where = f"{self.source.row_word} {listing(self.lines[is_bad], 10)}"
            self.source.doubt(f"Left out {is_bad.sum()} reading(s) that {reason} ({where}).")
            for name in _BY_READING:
                if (values := getattr(self, name)) is not None:
                    setattr(self, name, values[~is_bad])

    def make_remote(self, is_remote: NDArray[np.bool_]) -> None:
        """Take some of A, B, M and N off the line. Only B and N can be remote."""
        self.positions[is_remote] = np.nan
        both = is_remote[:, 0::2] & np.isnan(self.positions[:, 1::2, 0])
        self.refuse(both[:, 0] | both[:, 1], "both electrodes of a pair are remote.")
        for first in (0, 2):
            turned = is_remote[:, first]
            self.positions[turned, first : first + 2] = self.positions[turned][
                :, [first + 1, first]
            ]
            sign = np.where(turned, -1.0, 1.0)
            if self.factor is not None:
                self.factor = self.factor * sign
            if self.values is not None and not self.is_apparent:
                self.values = self.values * sign
            if self.ip is not None and self.ip_is_potential:
                self.ip = self.ip * sign

    def to_resistances(self) -> None:
        """Turn apparent resistivities into resistances, by the factors that the file means."""
        if not self.is_apparent or self.values is None:
            return
        if (factor := self.factor) is None:
            factor = assumed_factor(self.positions, under_zero=self.under_zero)
        self.refuse(
            np.isinf(factor),
            "an apparent resistivity is given for a null array, whose geometric factor is "
            "infinite.",
        )
        self.values = self.values / factor
        self.errors = None if self.errors is None else self.errors / np.abs(factor)
        self.is_apparent, self.factor_is_stated = False, True
