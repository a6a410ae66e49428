"""Tables of numbers: finding the separator, the header and the rows of delimited text."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import median_high
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .names import count_roles, is_unit, role_of
from .source import Line, Source, listing, quote
from .text import COMMA_GROUPS, LARGEST, POINT_GROUPS, spread, strip_comment, to_number

_GROUPING = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[0-9eE+\-.\n]*")
_GEOSOFT_LINE = re.compile(r'(?i)[\s"]*(?:line|tie|trend)[\s,;"]+\w?\d[\w.:-]*[\s,;"]*')
_NULL = re.compile(r"(?i)|[-*?]|[+-]?nan|<?n/?a>?|null|none|#.*")
_MISSING = re.compile(rf"{_NULL.pattern}|[+-]?(?:inf|infinity)")
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?totals?:?|(?:sum|mean|average|median):?")
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(\S+)')
_MAX_PREAMBLE = 1000
_MOST_SHORT_ROWS = 0.1  # of all; more than this are another layout, and no gaps
_MAX_ROW_LENGTH = 20_000


class Row(NamedTuple):
    """The cells of a line, or of a row of a sheet."""

    number: int
    cells: list[str]


def _is_number(cell: str) -> bool:
    """Whether a cell is a number in any notation."""
    if to_number(cell) is not None:
        return True
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1]
    cell = _GROUPING.sub("", cell)
    return any(_with_mark(cell, mark) is not None for mark in ".,")


def _with_mark(cell: str, mark: str) -> float | None:
    """The value of a cell whose decimal mark is `mark`, and which may have thousands marks."""
    other, groups = (",", COMMA_GROUPS) if mark == "." else (".", POINT_GROUPS)
    whole, _, fraction = cell.partition(mark)
    if cell.endswith(",") or (other in cell and (other in fraction or not groups.fullmatch(whole))):
        return None
    return to_number(cell.replace(other, "").replace(",", "."))


def _proven_marks(cells: Sequence[str]) -> Counter[str]:
    """How many cells can be read with only a decimal point, and with only a decimal comma."""
    proven: Counter[str] = Counter()
    for cell in cells:
        marks = [mark for mark in ".," if _with_mark(_GROUPING.sub("", cell), mark) is not None]
        if len(marks) == 1:
            proven.update(marks)
    return proven


@dataclass
class Table:
    """Rows of cells, with the names of their columns where the file has them."""

    source: Source
    format: str
    rows: list[Row]
    numeric: list[int]
    """The columns that hold numbers."""
    names: list[str] = field(default_factory=list)
    preamble: str = ""
    """The text above the rows."""
    is_counted: bool = False
    """Whether the file states its number of rows, as UBC files do."""
    units: dict[int, str] = field(default_factory=dict)
    """The columns' units, where the format states them apart from the names."""

    def label(self, column: int) -> str:
        """A column's name, or its number, for messages."""
        name = self.names[column] if column < len(self.names) else ""
        return f"column {quote(name) if name else column + 1}"

    def cells(self, column: int) -> list[str]:
        """The text of a column."""
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: int, *, nulls: bool = False) -> NDArray[np.float64]:
        """The values of a column. A missing one is refused, or with `nulls` becomes NaN."""
        cells = self.cells(column)
        values = None
        text = "\n".join(cells)
        if "," in text and "." not in text and set(_proven_marks(spread(cells))) == {","}:
            text = text.replace(",", ".")
            self.source.note("Commas were read as decimal marks.")
        if _PLAIN.fullmatch(text) and not self._may_group_by_points(cells):
            with contextlib.suppress(ValueError):
                values = np.array(text.split("\n"), dtype=float)
        if values is None:
            values = self._parse(column, [_GROUPING.sub("", cell) for cell in cells])
        unusable = ~(np.abs(values) <= LARGEST)
        if nulls:
            for index in np.flatnonzero(unusable).tolist():
                if np.isfinite(values[index]) or _NULL.fullmatch(cells[index]):
                    values[index], unusable[index] = np.nan, False
        if unusable.any():
            index = int(np.argmax(unusable))
            found = f"holds {quote(cells[index])}, not a number" if cells[index] else "is empty"
            raise self.source.error(
                f"{self.label(column)} {found}. Correct or remove the row.", self.rows[index].number
            )
        return values

    def refuse(self, is_bad: NDArray[np.bool_], message: str) -> None:
        """Raise an error that names the first bad row, if there is one."""
        if is_bad.any():
            raise self.source.error(message, self.rows[int(np.argmax(is_bad))].number)

    def _table_marks(self) -> Counter[str]:
        return _proven_marks([cell for row in spread(self.rows, 50) for cell in row.cells])

    def _may_group_by_points(self, cells: list[str]) -> bool:
        pointed = [cell for cell in spread(cells) if "." in cell]
        looks_grouped = bool(pointed) and all(map(POINT_GROUPS.fullmatch, pointed))
        return looks_grouped and "," in self._table_marks()

    def _parse(self, column: int, cells: list[str]) -> NDArray[np.float64]:
        """A cell that reads both ways follows the rest of its column, or else of the table."""
        proven = _proven_marks(spread(cells)) or self._table_marks()
        values = np.empty(len(cells))
        has_commas = has_groups = False
        for index, cell in enumerate(cells):
            readings = {mark: v for mark in ".," if (v := _with_mark(cell, mark)) is not None}
            if len(set(readings.values())) > 1:
                if len(proven) != 1 and "," in cell:
                    raise self.source.error(
                        f"{quote(cell)} in {self.label(column)} is ambiguous: the comma may mark "
                        "decimals or thousands. Save the file with decimal points.",
                        self.rows[index].number,
                    )
                mark = "," if set(proven) == {","} else "."
            else:
                mark = next(iter(readings), ".")
            values[index] = readings.get(mark, np.nan)
            has_commas |= mark == ","
            has_groups |= ("," if mark == "." else ".") in cell
        if has_commas:
            self.source.note("Commas were read as decimal marks.")
        if has_groups:
            self.source.note(f"The thousands separators of {self.label(column)} were removed.")
        return values


def without_thousands(source: Source, line: Line) -> Line:
    """A line of four or more numbers in cells, with any thousands separators taken out.

    It is for a `Cursor`, which splits numbers at every blank and comma.
    """
    separator = next((mark for mark in ";\t" if mark in line.text.strip()), ",")
    cells = [cell for cell in _split(line.text, separator) if cell]
    if len(cells) < 4 or not all(map(_is_number, cells)):
        return line
    grouping = re.compile(_GROUPING.pattern + "|," * (set(_proven_marks(cells)) == {"."}))
    counts = [len(grouping.findall(cell)) for cell in cells]
    if set(counts) == {1} and '"' not in line.text:
        raise source.error(
            f"{quote(cells[0])} may be one number or two. Write the numbers without thousands "
            "separators, and with one kind of separator between them.",
            line.number,
        )
    text = ";".join(grouping.sub("", cell) for cell in cells)
    return Line(line.number, text) if any(counts) else line


def _split(text: str, separator: str | None) -> list[str]:
    """The cells of a line, without its comment and without empty cells at its end."""
    if separator is None:
        text = strip_comment(text)
        if '"' not in text:
            return text.split()
        return [quoted or bare for quoted, bare in _BLANK_SEPARATED.findall(text)]
    cells = text.split(separator)
    if '"' in text:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    if "#" in text or "!" in text:
        for index, cell in enumerate(cells):
            bare = strip_comment(cell)
            if bare != cell and (_is_number(bare) or (not bare and cell[1:2] == " ")):
                cells[index:] = [bare]
                break
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_separator(texts: Sequence[str]) -> str | None:
    """The separator that yields the numbers; None stands for runs of blanks."""

    def n_numbers(separator: str | None) -> int:
        return median_high(sum(map(_is_number, _split(text, separator))) for text in texts)

    def n_widths(separator: str | None) -> int:
        return len({len(row) for text in texts if _is_data(row := _split(text, separator))})

    for separator in ";|":
        if n_numbers(separator) >= 2:
            return separator
    if n_numbers("\t") >= 2:
        cells = [cell for text in texts for cell in _split(text, "\t")]
        joined = [cell for cell in cells if not _is_number(cell) and _is_data(cell.split())]
        aligned = "" in cells and n_widths(None) < n_widths("\t")
        return None if joined or aligned else "\t"
    return None if n_numbers(None) >= n_numbers(",") else ","


def _is_data(cells: Sequence[str]) -> bool:
    return len(cells) >= 2 and _is_number(cells[0]) and sum(map(_is_number, cells)) >= 2


def _header_readings(text: str, separator: str | None) -> list[list[str]]:
    """The ways to split a line above the data into names."""
    text = re.sub(r'^\s*(?:"?[!%/]+"?[,;\t]|[#!%/]+) *', "", text)
    if separator is not None and separator in text:
        names = _split(text.replace("#", "no"), separator)
        return [names + [""] * (len(text) - len(text.rstrip(separator)))]
    words = re.findall(r'"[^"]*"|[^\s,;]+(?:\s*[(\[][^()\[\]]*[)\]](?!\S))?', text)
    return [
        [word.strip('"') for word in words],
        text.split(),
        re.split(r"\s{2,}|\t|\s*[,;]\s*", text.strip()),
    ]


def table_from_lines(source: Source, lines: list[Line]) -> Table:
    """The table in delimited text, in UBC's counted rows, or in a Geosoft XYZ file."""
    if max(len(line.text) for line in lines) > _MAX_ROW_LENGTH:
        raise source.error(f"a row is longer than the limit of {_MAX_ROW_LENGTH:,} characters.")
    body = [
        line
        for line in lines
        if line.text.lstrip(' \t"')[:1] not in "#!%/" or strip_comment(line.text).strip(' \t"')
    ]
    n_lines = len(body)
    body = [line for line in body if not _GEOSOFT_LINE.fullmatch(line.text)]
    is_geosoft = len(body) < n_lines or lines[0].text.lstrip(' "').startswith("/")
    sample = [line.text for line in spread(body, 100) if re.search(r"\d\D+\d", line.text)]
    if not sample:
        raise source.error("found no rows of numbers.")
    separator = _find_separator(sample[len(sample) // 3 :])
    rows = [Row(line.number, _split(line.text, separator)) for line in body]

    def above(number: int) -> list[tuple[int, list[list[str]]]]:
        head = [line for line in lines[:_MAX_PREAMBLE] if line.number < number]
        return [(line.number, _header_readings(line.text, separator)) for line in head]

    table = find_table(source, "delimited text", rows, above, ragged=separator is not None)
    first = table.rows[0].number
    table.preamble = "\n".join(line.text for line in lines[:_MAX_PREAMBLE] if line.number < first)
    if is_geosoft:
        table.format = "Geosoft XYZ"
    elif n_comments := sum(line.number > first for line in lines) - sum(
        line.number > first for line in body
    ):
        source.note(f"Skipped {n_comments} comment line(s) among the rows.")
    source.note_if_last(table.rows[-1].number)
    return table


def find_table(
    source: Source,
    format: str,
    rows: list[Row],
    above: Callable[[int], list[tuple[int, list[list[str]]]]],
    ragged: bool,
) -> Table:
    """Tell titles, the header and the data apart.

    `above` gives the possible names on each line before a line number. Where cells have a
    separator, rows may be `ragged`: shorter for lack of their last cells.
    """
    sample = [row.cells for row in spread(rows) if sum(map(_is_number, row.cells)) >= 2]
    if not sample:
        raise source.error("found no rows with two or more numbers.")
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    typical = [cells for cells in sample if len(cells) == width]
    numeric = [
        column
        for column in range(width)
        if 2 * sum(_is_number(cells[column]) for cells in typical) >= len(typical)
    ]

    def starts_data(cells: list[str]) -> bool:
        found = [column < len(cells) and _is_number(cells[column]) for column in numeric]
        if len(cells) >= 4 and cells in _counting_headers(len(cells)):
            return False
        if len(cells) == width and any(found):
            missing = sum(bool(_MISSING.fullmatch(cells[column])) for column in numeric)
            return 2 * sum(found) + found[0] > len(found) or sum(found) + missing == len(found)
        return _is_data(cells) and 2 * sum(map(_is_number, cells)) > len(cells)

    start = next((i for i, row in enumerate(rows) if starts_data(row.cells)), None)
    if start is None or start > _MAX_PREAMBLE:
        raise source.error("found no regular rows of numbers near the top of the file.")
    table = Table(source, format, rows[start:], numeric)
    header_line = _name_columns(table, above(rows[start].number), width, ragged)
    if header_line is not None and count_roles(table.names) >= 2:
        # Below a header, a row with numbers is a damaged row and no title.
        while start and rows[start - 1].number > header_line:
            cells = rows[start - 1].cells
            if len(cells) < 2 or not any(map(_is_number, cells)):
                break
            start -= 1
        table.rows = rows[start:]
    _drop_summaries(table)
    _check_rows(table, rows[:start], header_line, width, ragged)
    return table


def _drop_summaries(table: Table) -> None:
    """Leave out the totals and means that spreadsheets keep below a table."""
    rows = table.rows

    def is_sum(column: int) -> bool:
        *values, last = (to_number(cell.replace(",", ".")) or 0.0 for cell in table.cells(column))
        return last != 0 and abs(sum(values) - last) <= 1e-6 * abs(last)

    while len(rows) > 1 and (
        any(_SUMMARY.fullmatch(cell) for cell in rows[-1].cells if cell)
        or (len(rows) > 4 and len(table.numeric) > 2 and all(map(is_sum, table.numeric[-3:])))
    ):
        where = f"{table.source.row_word} {rows.pop().number}"
        table.source.note(f"Left out {where}, which holds totals or means.")


def _counting_headers(width: int) -> list[list[str]]:
    """What pandas writes above columns without names."""
    numbers = [str(number) for number in range(width)]
    return [numbers, ["", *numbers[:-1]]]


def _name_columns(
    table: Table, lines: list[tuple[int, list[list[str]]]], width: int, ragged: bool
) -> int | None:
    """Take the names from the line that has most known ones, and units from the next."""

    def fits(names: list[str]) -> bool:
        return len(names) == width or (ragged and len(names) > max(table.numeric))

    def is_units(names: list[str]) -> bool:
        stated = [name for name in names if name.strip("-")]
        return bool(stated) and 2 * sum(map(is_unit, stated)) >= len(stated)

    candidates = [
        (count_roles(names), number, names)
        for number, readings in lines
        for names in readings
        if any(re.search(r"[^\W\d]", name) for name in names)
        and (count_roles(names) >= 2 or not (is_units(names) or any(map(_is_number, names))))
    ]
    best = max((c for c in candidates if fits(c[2])), key=lambda c: c[:2], default=None)
    for n_known, number, names in candidates:
        has_x = any(role_of(name) in ("x", "longitude") for name in names)
        is_header = n_known >= 2 and 2 * n_known > len(names) and has_x
        if is_header and (best is None or best[0] < 2):
            raise table.source.error(
                f"the header names {len(names)} columns ({listing(names)}), "
                f"but the rows have {width}.",
                number,
            )
    if best is None:
        return None
    _, header_line, table.names = best
    for number, readings in lines:
        units = [u for u in readings if is_units(u) and (ragged or len(u) == width)]
        if number > header_line and units:
            table.names = [
                f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name
                for name, unit in zip(table.names, units[0] + [""] * len(table.names), strict=False)
            ]
            break
    return header_line


def _check_rows(
    table: Table, titles: list[Row], header_line: int | None, width: int, ragged: bool
) -> None:
    source = table.source
    repeated = next((row.cells for row in titles if row.number == header_line), None)
    n_rows = len(table.rows)
    table.rows = [row for row in table.rows if row.cells and row.cells != repeated]
    if repeated and len(table.rows) < n_rows:
        source.note("The header is repeated among the rows, which were read as one table.")
    widest = max(width, len(table.names))
    # Between blanks, an empty cell leaves no trace of its place, so its whole row is missing.
    short = [c for _, c in table.rows if not ragged and len(c) < width and _is_data(c)]
    if len(short) <= _MOST_SHORT_ROWS * len(table.rows):
        for cells in short:
            cells[:] = [""] * width
    for number, cells in table.rows:
        if len(cells) > widest or (len(cells) < width and not ragged):
            raise source.error(
                f"expected {width} columns, found {len(cells)}: {quote(' '.join(cells))}.", number
            )
    skipped = []
    for number, cells in titles:
        count = to_number(cells[0].replace(",", ".")) if len(cells) == 1 else None
        is_title = repeated is not None and number < (header_line or 0) and count != len(table.rows)
        if count is not None and not (is_title and count_roles(table.names) >= 2):
            if count != len(table.rows):
                raise source.error(
                    f"the file declares {cells[0][:20]} rows, but holds {len(table.rows)}.", number
                )
            table.is_counted = True
        elif number != header_line:
            skipped.append(number)
    if skipped:
        source.note(f"Took no data from {source.row_word} {listing(skipped, 5)}, above the table.")
