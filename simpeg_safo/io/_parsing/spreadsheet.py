"""Tables from xlsx workbooks and from pandas."""

import contextlib
import io
import warnings
import zipfile
from numbers import Integral, Real
from typing import Any

from ..._errors import InputError
from . import source as _source
from .names import role_of
from .source import Source, listing, quote
from .table import Row, Table, find_table, table_from_lines

_MAX_CELLS = 20_000_000


def _cell(value: Any) -> str:
    """A value as text. The exponent keeps a float's point from passing for a thousands mark."""
    if value is None or isinstance(value, bool | Integral):
        return "" if value is None else str(value)
    if isinstance(value, Real):
        text = repr(float(value))
        return text + "e0" if text[-1].isdigit() and "e" not in text else text
    return " ".join(str(value).replace("\u2212", "-").split())


def _sheets(source: Source, content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise source.error("this is a zip archive, not an xlsx workbook; unpack it first.")
        if sum(member.file_size for member in archive.infolist()) > _source.MAX_BYTES:
            limit = _source.MAX_BYTES / 1e6
            raise source.error(f"the workbook unpacks to more than the limit of {limit:g} MB.")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets: dict[str, list[Row]] = {}
    n_cells = 0
    with contextlib.closing(book):
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            # The size that a sheet declares is often wrong, and would cut its rows silently.
            sheet.reset_dimensions()
            rows = sheets[sheet.title] = []
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                n_cells += len(values) + 1
                if n_cells > _MAX_CELLS:
                    raise source.error(f"the workbook is beyond the limit of {_MAX_CELLS:,} cells.")
                cells = [_cell(value) for value in values]
                while cells and not cells[-1]:
                    cells.pop()
                if cells and not cells[0].startswith("# "):
                    rows.append(Row(number, cells))
    return sheets


def _table_from_workbook(source: Source, content: bytes) -> Table:
    source.row_word = "row"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            sheets = _sheets(source, content)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own
        raise source.error(f"the workbook is cut or damaged ({quote(error)}).") from None

    def has_numbers(rows: list[Row]) -> bool:
        counts = (sum(cell.lstrip("-")[:1].isdigit() for cell in row.cells) for row in rows)
        return sum(count >= 2 for count in counts) >= max(1, len(rows) / 4)

    titles = [title for title, rows in sheets.items() if has_numbers(rows)]
    if not titles:
        raise source.error("no sheet holds a table of numbers.")
    if len(titles) > 1:
        source.doubt(f"Read sheet {quote(titles[0])} only, and not {listing(titles[1:])}.")
    rows = sheets[titles[0]]

    def above(number: int) -> list[tuple[int, list[list[str]]]]:
        width = max(len(row.cells) for row in rows)
        return [(n, [cells + [""] * (width - len(cells))]) for n, cells in rows if n < number]

    table = find_table(source, "xlsx", rows, above, ragged=True)
    table.preamble = "\n".join(" ".join(cells) for _, (cells,) in above(table.rows[0].number))
    return table


def is_workbook(source: Source) -> bool:
    """Whether a file is a zip archive, as a workbook is."""
    return source.content.startswith(b"PK\x03\x04")


def read_table(source: Source) -> Table:
    """The table in a workbook or in a text file."""
    if is_workbook(source):
        return _table_from_workbook(source, source.content)
    return table_from_lines(source, source.lines)


def table_from_frame(source: Source, frame: Any) -> Table:
    """The table in a pandas DataFrame. An index named like a coordinate counts as columns."""
    source.row_word = "row"
    if any(role_of(str(name)) in ("x", "y", "z", "distance") for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise source.error("the table is empty.")
    rows = [
        Row(number, [_cell(value) for value in values])
        for number, values in enumerate(frame.itertuples(index=False, name=None), 1)
    ]
    numeric = [column for column, dtype in enumerate(frame.dtypes) if dtype.kind in "fiu"]
    unnamed = all(isinstance(name, Integral) for name in frame.columns)
    names = [] if unnamed else [str(name) for name in frame.columns]
    return Table(source, "pandas table", rows, numeric, names)
