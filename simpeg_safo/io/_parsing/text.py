"""Numbers in text, and a cursor for the formats that are read line by line."""

import os
import re
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._atomic import atomic_path
from ..._errors import InputError
from .source import MAX_ROWS, FilePath, Line, Source, quote

LARGEST = 1e29
"""Anything beyond is a program's mark for a missing value."""

_SMALLEST = 1e-40  # below this, dividing by a value would overflow
_Item = TypeVar("_Item")
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d+))?")
_FORTRAN = re.compile(r"([+-]?\d?\.\d{3,})([+-]\d{3})")
_COMMENT = re.compile(
    r"#(?!N/A|DIV/0|VALUE|REF!|NUM!|NAME\?|NULL!|IND\b|INF\b|QNAN)|!|//|^\s*(?:/|%(?=.*\w))"
)
_COMMA_NUMBER = re.compile(r"[+-]?(?:\d+|\d*,\d+)(?:[eEdD][+-]?\d+)?")
POINT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+")
COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+")


def to_number(text: str) -> float | None:
    """The value of a number with a decimal point and a C or Fortran exponent, else None."""
    match = _NUMBER.fullmatch(text) or _FORTRAN.fullmatch(text)
    if match is None:
        return None
    return float(f"{match[1]}e{match[2] or 0}")


def strip_comment(text: str) -> str:
    """A line without its comment. A spreadsheet's ``#N/A`` is a bad value, not a comment."""
    match = _COMMENT.search(text)
    return text if match is None else text[: match.start()].rstrip(' \t"')


def spread(items: Sequence[_Item], count: int = 300) -> Sequence[_Item]:
    """About `count` items, evenly spread."""
    return items[:: max(1, len(items) // count)]


def _has_decimal_commas(lines: Sequence[Line]) -> bool:
    """Whether most commas stand inside numbers that something else separates."""
    votes = 0
    for line in spread([line for line in lines if "," in line.text]):
        words = re.sub(r'\d+\*|[;"]', " ", line.text).split()
        if words and all(map(_COMMA_NUMBER.fullmatch, words)):
            votes += len(words) > 1
        elif ";" in line.text and re.search(r"\d,\d", line.text):
            votes += 1
        elif not re.search("[a-cf-zA-CF-Z]", line.text):
            votes -= 1
    return votes > 0


class Cursor:
    """Steps through the lines of a file that are not comments.

    Blanks, tabs, semicolons and commas all separate numbers, unless the commas are decimal.
    """

    def __init__(self, source: Source, lines: Sequence[Line]) -> None:
        self.source = source
        stripped = (Line(line.number, strip_comment(line.text)) for line in lines)
        self.lines = [line for line in stripped if line.text.strip(' \t,;"')]
        self.position = 0
        self._decimal_comma = _has_decimal_commas(self.lines)
        self._separators = str.maketrans(';",', "  ." if self._decimal_comma else "   ")

    @property
    def remaining(self) -> int:
        """How many lines are left."""
        return len(self.lines) - self.position

    @property
    def last_line(self) -> int:
        """The number of the line that was taken last."""
        return self.lines[self.position - 1].number

    def words(self, line: Line) -> list[str]:
        """The fields of a line, with decimal points."""
        return line.text.translate(self._separators).split()

    def peek(self, ahead: int = 0) -> list[float]:
        """The numbers with which a coming line starts; none at the end of the file."""
        values = []
        if ahead < self.remaining:
            for word in self.words(self.lines[self.position + ahead]):
                if (value := to_number(word)) is None:
                    break
                values.append(value)
        return values

    def peek_text(self) -> str:
        """The words of the next line in lower case; empty at the end of the file."""
        return " ".join(self.words(self.lines[self.position])).lower() if self.remaining else ""

    def take(self, what: str) -> Line:
        """The next line, which must hold `what`."""
        if not self.remaining:
            raise self.source.error(f"the file ends before {what}; is it cut short?")
        line = self.lines[self.position]
        self.position += 1
        if self._decimal_comma and "." in line.text and "," in line.text:
            for word in line.text.replace(";", " ").split():
                if POINT_GROUPS.fullmatch(word):
                    raise self.source.error(
                        f"{quote(word)} is ambiguous beside decimal commas; "
                        "save the file without thousands separators.",
                        line.number,
                    )
        return line

    def skip_titles(self) -> list[Line]:
        """Take the lines before the first that is mostly numbers."""
        start = self.position
        while self.remaining:
            words = self.words(self.lines[self.position])
            n_numbers = sum(to_number(word) is not None for word in words)
            if self.peek() and 2 * n_numbers > len(words):
                break
            self.position += 1
        return self.lines[start : self.position]

    def unexpected(self, what: str) -> InputError:
        """An error about the line that was taken last."""
        line = self.lines[self.position - 1]
        return self.source.error(f"expected {what}, found {quote(line.text)}.", line.number)

    def number(self, what: str) -> float:
        """A line with one number, which words may follow."""
        values = self.peek()
        self.take(what)
        if len(values) != 1 or abs(values[0]) > LARGEST:
            raise self.unexpected(what)
        return values[0] if abs(values[0]) > _SMALLEST else 0.0

    def choice(self, what: str, allowed: Collection[int]) -> int:
        """A line with one of a few whole numbers."""
        what = f"{what} ({' or '.join(map(str, allowed))})"
        value = self.number(what)
        if value not in allowed:
            raise self.unexpected(what)
        return int(value)

    def as_count(self, value: float, what: str, limit: int = MAX_ROWS, least: int = 1) -> int:
        """Check a count from the line that was taken last."""
        if value > limit:
            raise self.source.error(
                f"{what}, {value:,.0f}, is beyond the limit of {limit:,}.", self.last_line
            )
        if value < least or value % 1:
            raise self.unexpected(what)
        return int(value)

    def count(self, what: str, limit: int = MAX_ROWS, least: int = 1) -> int:
        """A line with the number of things that follow."""
        return self.as_count(self.number(what), what, limit, least)

    def row(self, what: str, widths: Collection[int] = ()) -> list[float]:
        """A line of numbers only, as many as one of `widths`."""
        line = self.take(what)
        values = []
        for word in self.words(line):
            value = to_number(word)
            if value is None or abs(value) > LARGEST:
                raise self.source.error(f"{quote(word)} is not a number ({what}).", line.number)
            values.append(value if abs(value) > _SMALLEST else 0.0)
        if widths and len(values) not in widths:
            raise self.unexpected(f"{' or '.join(map(str, widths))} numbers for {what}")
        self.source.note_if_last(line.number)
        return values

    def block(self, count: int, what: str, widths: Collection[int]) -> NDArray[np.float64]:
        """`count` rows of one width."""
        rows = []
        for index in range(count):
            rows.append(self.row(f"{what} {index + 1} of {count}", widths))
            widths = (len(rows[0]),)
        return np.array(rows)

    def line_numbers(self, count: int) -> list[int]:
        """The numbers of the last `count` lines taken."""
        return [line.number for line in self.lines[self.position - count : self.position]]

    def finish(self, what: str) -> None:
        """Refuse anything after `what`."""
        if self.remaining:
            self.take(what)
            raise self.unexpected(f"the end of the file after {what}")


def format_row(values: Iterable[float]) -> str:
    """Numbers for a file, with every digit that they have."""
    return " ".join(repr(float(value)) for value in values)


def one_line(text: str) -> str:
    """A user's text for a file, where a line break would change the format."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def write_lines(path: FilePath, lines: Iterable[str], *, overwrite: bool) -> None:
    """Write a text file whole or not at all."""
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; pass overwrite=True to replace it.")
    try:
        with atomic_path(path) as temporary:
            temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
