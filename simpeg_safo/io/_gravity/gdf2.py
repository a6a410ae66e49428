"""ASEG-GDF2: a .dat file of records, whose fields a .dfn file of the same name defines."""

import re
from itertools import accumulate, pairwise
from typing import NamedTuple

from .._parsing.formats import Format
from .._parsing.names import unit_key, unit_name
from .._parsing.source import Line, Source, quote
from .._parsing.table import Row, Table
from .._parsing.text import to_number

_DEFINITION = re.compile(r"(?i)\s*DEFN\s*\d*\s*ST\s*=\s*RECO?R?D\s*,\s*RT\s*=\s*(\w*)\s*;(.*)")
_FORTRAN_FORMAT = re.compile(r"(?i)(\d{0,4})([AIFEDL])(\d{1,4})(?:\.\d*)?")
_MOST_FIELDS = 10_000


class _Field(NamedTuple):
    name: str
    width: int
    is_number: bool
    unit: str
    null: float | None


def _is_definition(source: Source | None) -> bool:
    return source is not None and any(map(_DEFINITION.match, source.head.splitlines()[:20]))


def _is_gdf2(source: Source) -> bool:
    is_records = source.name.lower().endswith(".dat") and _is_definition(source.beside(".dfn"))
    return is_records or _is_definition(source)


def _read_gdf2(source: Source) -> Table:
    """The data records. Either file of the pair may be the one that was named."""
    definition = source.beside(".dfn")
    lines = source.lines
    if _is_definition(source):
        records = source.beside(".dat")
        if records is None or _is_definition(records):
            raise source.error("this defines ASEG-GDF2 fields, but no .dat file lies beside it.")
        definition, lines = source, records.lines
    assert definition is not None
    fields, other_types = _read_fields(definition)
    if definition is source and records is not None:
        source.name, source.open_line = records.name, records.open_line
    lines = [line for line in lines if not line.text.startswith(other_types)]
    if not lines:
        raise source.error("the file holds no data records.")
    # Some writers define the field of the record's type, and then leave it out.
    if fields[0].name.upper() == "RT" and not lines[0].text.startswith(("DATA", "    ")):
        fields = fields[1:]
    rows = [Row(line.number, _cells(source, line, fields)) for line in lines]
    source.note_if_last(rows[-1].number)
    return Table(
        source,
        "ASEG-GDF2",
        rows,
        [column for column, field in enumerate(fields) if field.is_number],
        [f"{f.name} ({unit_name(f.unit)})" if f.unit else f.name for f in fields],
        units={column: field.unit for column, field in enumerate(fields) if field.unit},
    )


def _read_fields(source: Source) -> tuple[list[_Field], tuple[str, ...]]:
    """The fields of the data records, and the words with which other records start."""
    fields: list[_Field] = []
    other_types = {"COMM"}
    for number, text in source.lines:
        match = _DEFINITION.match(text)
        if match is None:
            continue
        if match[1].upper() not in ("", "DATA"):
            other_types.add(match[1])
            continue
        for part in filter(str.strip, match[2].split(";")):
            if part.strip().upper().startswith("END DEFN"):
                break
            if fields and ":" not in part:  # the rest of a comment that holds a semicolon
                continue
            name, form, *rest = (word.strip() for word in re.split("[:,]", part + ":"))
            layout = _FORTRAN_FORMAT.fullmatch(form)
            count = int(layout[1] or 1) if layout else 0
            if layout is None or len(fields) + count > _MOST_FIELDS:
                raise source.error(f"{quote(part)} does not define a field.", number)
            notes = {k.strip().upper(): v.strip() for k, _, v in (w.partition("=") for w in rest)}
            unit, null = unit_key(notes.get("UNIT", notes.get("UNITS", ""))), notes.get("NULL", "")
            is_number = layout[2].upper() not in "AL"
            names = [name] if count == 1 else [f"{name}_{index + 1}" for index in range(count)]
            fields += [_Field(n, int(layout[3]), is_number, unit, to_number(null)) for n in names]
    if sum(field.is_number for field in fields) < 2:
        raise source.error("fewer than two fields of numbers are defined.")
    return fields, tuple(other_types)


def _cells(source: Source, line: Line, fields: list[_Field]) -> list[str]:
    """A record's fields, with nulls empty. The standard fixes their widths; many files do not."""
    text = line.text
    edges = [0, *accumulate(field.width for field in fields)]
    fixed = [text[start:end].strip() for start, end in pairwise(edges)]
    words = [word.strip() for word in text.split("\t")] if "\t" in text else text.split()
    last = max(column for column, field in enumerate(fields) if field.is_number)
    end = len(text.rstrip())
    # A number ends where its field does, so a record that ends within one is cut or shifted.
    is_aligned = "\t" not in text and (end in edges or edges[last + 1] < end < edges[-1])
    # Text at the end of a record may hold blanks, or be absent.
    has_words = last < len(words) and (len(words) == len(fields) or last + 1 < len(fields))
    readings = [fixed] * is_aligned + [words[: len(fields)]] * has_words
    if len(words) == len(fields) and end != edges[-1]:
        readings.reverse()
    for cells in readings:
        values = [to_number(cell) for cell in cells]
        if all(
            value is not None or not field.is_number or not cell.strip("*")
            for value, cell, field in zip(values, cells, fields, strict=False)
        ):
            return [
                "" if field.is_number and value in (None, field.null) else cell
                for value, cell, field in zip(values, cells, fields, strict=False)
            ]
    raise source.error(
        f"the record does not match the {len(fields)} fields of the .dfn file: {quote(text)}.",
        line.number,
    )


GDF2 = Format(_is_gdf2, _read_gdf2)
