"""The text that an instrument's program exports: a preamble, a header, and rows of cells."""

import contextlib
import csv
import re
from collections.abc import Sequence

import numpy as np

from ..._parsing.source import Line, Source, listing
from ..._parsing.table import Row, Table
from ..._parsing.text import spread, to_number
from ..readings import HEAD, is_missing

# Comments, and the row that sums up a spreadsheet.
_COMMENT = re.compile(r'(?i)^[\s",;]*(?:[#!]|totals?\b|sum\b|mean\b|average\b).*|\s[#!] .*')
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eEdD][+-]?\d+)?")
_NAME = r"[^\s(\[]+(?: #\d+)?"
_UNIT = r"(?: ?[(\[][^()\[\]]*[)\]])?"


def find_line(source: Source, pattern: str, n_lines: int = HEAD, start: int = 0) -> int | None:
    """The index of the first line that holds `pattern`, in which a blank is any separator."""
    search = re.compile(pattern.replace(" ", r'[\s,;"]+'), re.IGNORECASE).search
    lines = enumerate(source.lines[start:n_lines], start)
    return next((index for index, line in lines if search(line.text[:2000])), None)


class Export:
    """Splits the lines of a file, whatever separator and decimal mark it was last saved with.

    `rows` are the lines of readings. No instrument writes thousands separators.
    """

    def __init__(self, source: Source, rows: Sequence[Line]) -> None:
        self.source = source
        bare = (Line(line.number, _COMMENT.sub("", line.text)) for line in rows)
        self.rows = [line for line in bare if line.text.strip(' \t,;"')]
        if not self.rows:
            raise source.error("there are no readings; is the file cut short?")
        source.note_if_last(self.rows[-1].number)
        words = re.split(r'[\s;"]+', " ".join(line.text for line in spread(self.rows, 50)))
        n_decimal = sum(bool(_DECIMAL_COMMA.fullmatch(word)) for word in words)
        self._decimal_comma = 2 * n_decimal > sum(word.count(",") for word in words)
        self._separators = str.maketrans(';",', "  ." if self._decimal_comma else "   ")

    def words(self, line: Line) -> list[str]:
        """The fields of a line, with decimal points."""
        return line.text.translate(self._separators).split()

    def setting(self, label: str, n_lines: int = HEAD) -> list[str]:
        """The words after a label in the preamble; none if it is absent."""
        index = find_line(self.source, label, n_lines)
        text = "" if index is None else " ".join(self.words(self.source.lines[index]))
        return "".join(re.split(label, text, maxsplit=1, flags=re.IGNORECASE)[1:]).split()

    def numbers(self, label: str, n_lines: int = HEAD) -> list[float]:
        """The numbers that follow a label in the preamble."""
        values = []
        for word in self.setting(label, n_lines):
            if (value := to_number(word.replace(",", "."))) is None or is_missing(word):
                break
            values.append(value)
        return values

    def check_count(self, declared: Sequence[float]) -> None:
        """Warn if the preamble declares another number of readings."""
        if declared and declared[0] != len(self.rows):
            self.source.doubt(
                f"The file declares {declared[0]:g} readings, but holds {len(self.rows)}. "
                "It was cut or edited."
            )

    def table(
        self, format: str, header: Line, long_names: str = "", texts: str = "", ragged: bool = False
    ) -> Table:
        """The rows under their names. Only `ragged` rows may lack their last cells.

        Where blanks alone separate the cells, `long_names` is a pattern for the names of several
        words, and `texts` for the columns that hold any number of words.
        """
        lines = [line for line in self.rows if line.text != header.text] or self.rows
        for separator in "\t;" if self._decimal_comma else "\t;,":
            names = _cells(header, separator)
            sample = [_cells(line, separator) for line in spread(lines, 50)]
            if len(names) > 4 and any(map(_needs_separator, (names, *sample))):
                rows = [Row(line.number, _cells(line, separator)) for line in lines]
                break
        else:
            pattern = f"(?i)(?:{long_names + '|' if long_names else ''}{_NAME}){_UNIT}"
            names = re.findall(pattern, " ".join(self.words(header)))
            is_text = [bool(texts and re.fullmatch(texts, name, re.IGNORECASE)) for name in names]
            rows = [Row(line.number, _aligned(self.words(line), is_text)) for line in lines]
        # Editors drop empty last cells, and so may an instrument: either count may match.
        widths = np.array([(len(cells), _n_filled(cells)) for _, cells in rows])
        usual = [np.bincount(column).argmax() for column in widths.T]
        is_odd = np.count_nonzero(widths == usual, axis=1) < (not ragged)
        if odd := [row.number for row, bad in zip(rows, is_odd, strict=True) if bad]:
            self.source.doubt(
                f"Left out line {listing(odd, 10)}, for not having {usual[1]} columns."
            )
            rows = [row for row, bad in zip(rows, is_odd, strict=True) if not bad]
        return Table(self.source, format, rows, [], names)


def _cells(line: Line, separator: str) -> list[str]:
    cells = line.text.split(separator)
    if '"' in line.text:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line.text], delimiter=separator, skipinitialspace=True))
    return [cell.strip().replace(",", ".") for cell in cells]


def _n_filled(cells: list[str]) -> int:
    return len("\0".join(cells).rstrip("\0").split("\0"))


def _needs_separator(cells: list[str]) -> bool:
    """Whether a cell is empty or has several words, so that the words alone would mislead."""
    return any(len(cell.split()) != 1 for cell in "\0".join(cells).strip("\0").split("\0"))


def _aligned(words: list[str], is_text: list[bool]) -> list[str]:
    """One cell for each column, and then one for each spare word."""
    cells, start = [], 0
    for takes_words in is_text:
        end = start + (not takes_words)
        while takes_words and end < len(words) and to_number(words[end]) is None:
            end += 1
        if start < len(words):
            cells.append(" ".join(words[start:end]))
        start = end
    return cells + words[start:]
