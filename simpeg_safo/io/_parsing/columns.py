"""Choosing a table's columns, and converting their units."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from .names import LENGTH_UNITS, count_roles, is_vague, plain, role_of, split_name
from .source import listing, quote
from .table import Table

UNPROJECTED = "longitude and latitude must be projected to metres first."


class ColumnError(InputError):
    """A table was read, but it is not clear which columns are meant."""


def column_error(table: Table, message: str) -> ColumnError:
    """An error that also lists the columns."""
    names = listing(name for name in table.names if name)
    found = f"The columns are: {names}." if names else "The columns have no names."
    return ColumnError(f"{table.source.name}: {message} {found}")


def columns_of(table: Table, role: str | None) -> list[int]:
    """The columns whose names say that they hold `role`."""
    return [column for column, name in enumerate(table.names) if role_of(name) == role]


def has_names(table: Table) -> bool:
    """Whether the line above the rows is a header, and not a title of as many words."""
    return count_roles(table.names) >= 2


def named_column(table: Table, role: str, what: str, advice: str) -> int | None:
    """The one column named for `role`, if any."""
    found = columns_of(table, role)
    found = [column for column in found if not is_vague(table.names[column])] or found
    if len(found) > 1:
        names = listing(table.names[column] for column in found)
        raise column_error(table, f"several columns may hold {what} ({names}). {advice}")
    return found[0] if found else None


def chosen_column(table: Table, choice: str | int) -> int:
    """The column that a user gave by its name, or by its number from 1."""
    if isinstance(choice, str):
        for form in (str.strip, lambda name: plain(name).strip(), lambda name: split_name(name)[0]):
            found = [i for i, name in enumerate(table.names) if name and form(name) == form(choice)]
            if len(found) > 1:
                raise column_error(table, f"several columns are named {quote(choice)}.")
            if found:
                return found[0]
        if not (choice.strip().isdecimal() and len(choice) < 10):
            raise column_error(table, f"no column is named {quote(choice)}.")
    elif not isinstance(choice, Integral):
        raise InputError(f"A column is given by its name or number, not by {choice!r}.")
    width = max(len(table.names), max(table.numeric, default=-1) + 1)
    if not 1 <= int(choice) <= width:
        raise column_error(table, f"there is no column {choice}; they count from 1 to {width}.")
    return int(choice) - 1


def unit_of(table: Table, column: int) -> str:
    """The unit in a column's name; empty if there is none."""
    return split_name(table.names[column])[1] if column < len(table.names) else ""


def values_in(
    table: Table, column: int, units: Mapping[str, float] = LENGTH_UNITS, default: str = ""
) -> NDArray[np.float64]:
    """A column in the first of `units`, from the unit in its name or else from `default`."""
    unit, target = unit_of(table, column) or default, next(iter(units))
    if unit and unit not in units:
        raise table.source.error(
            f"{table.label(column)} is in {quote(unit)}, which cannot be converted to {target}."
        )
    scale = units.get(unit, 1.0)
    if scale != 1:
        table.source.note(
            f"Multiplied {table.label(column)} by {scale:g}, from {unit} to {target}."
        )
    values = table.numbers(column)
    dummies = np.isin(values, (-9999, -99999, -999999, -999.25, -32768))
    if dummies.any():
        first = int(np.argmax(dummies))
        table.source.doubt(
            f"{values[first]:g} in {table.label(column)}, {table.source.row_word} "
            f"{table.rows[first].number}, looks like a mark for a missing value, but was kept."
        )
    return values * scale


def drop_dummies(table: Table, columns: list[int]) -> None:
    """Leave out the rows of a Geosoft file that have a ``*`` in one of `columns`."""
    if table.format != "Geosoft XYZ":
        return
    kept = [
        row
        for row in table.rows
        if not any(row.cells[column : column + 1] == ["*"] for column in columns)
    ]
    if not kept:
        raise table.source.error("every row has a missing value (*).")
    if len(kept) < len(table.rows):
        table.source.note(
            f"Left out {len(table.rows) - len(kept)} row(s) with a missing value (*)."
        )
    table.rows = kept
