"""Choosing a table's columns, and converting their units."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ...gravity._internal import name_numbers
from .names import LENGTH_UNITS, count_roles, is_vague, plain, role_of, split_name, unit_name
from .source import Source, listing, quote
from .table import Table

# What programs write for a missing value. One counts as such where it lies far from the others.
_NINES = [10.0**digits - rest for digits in range(4, 11) for rest in (1, 0.1, 0.01, 0.001)]
_NULL_MARKS = (*_NINES, *np.negative(_NINES), -32768, -32767, -999, -999.25, -999.9, -999.99)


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


def columns_in_order(table: Table, layouts: Iterable[str]) -> dict[str, int]:
    """Columns without known names, as the one of `layouts`, such as "x y z", of their number."""
    by_width = {len(layout.split()): layout for layout in layouts}
    if len(table.numeric) not in by_width:
        expected = " or ".join(by_width.values())
        raise column_error(table, f"expected {expected}, found {len(table.numeric)} columns.")
    layout = by_width[len(table.numeric)]
    report = table.source.doubt if any(table.names) else table.source.note
    report(f"Took the columns as {layout}.")
    return dict(zip(layout.split(), table.numeric, strict=True))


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


class Quantity(NamedTuple):
    """Numbers as a file has them, the unit that it states if any, and their name for messages."""

    values: NDArray[np.float64]
    unit: str
    label: str

    def converted(
        self, source: Source, units: Mapping[str, float] = LENGTH_UNITS, default: str = ""
    ) -> NDArray[np.float64]:
        """The values in the first of `units`, from their own if that is known, else `default`."""
        unit = self.unit if self.unit in units else default or self.unit
        target = next(iter(units))
        if unit and unit not in units:
            raise source.error(
                f"{self.label} is in {quote(unit)}, which cannot be converted to {target}."
            )
        scale = units.get(unit, 1.0)
        if scale != 1:
            change = f"from {unit_name(unit)} to {unit_name(target)}"
            source.note(f"Multiplied {self.label} by {scale:g}, {change}.")
        return self.values * scale


def unit_of(table: Table, column: int) -> str:
    """The unit that the file states for a column; empty if there is none."""
    named = split_name(table.names[column])[1] if column < len(table.names) else ""
    return table.units.get(column, named)


def is_null_mark(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which values are numbers such as -9999, far from the others, that stand for none."""
    is_mark = np.isin(values, _NULL_MARKS)
    others = values[~is_mark & ~np.isnan(values)]
    if others.size:
        reach = max(np.ptp(others), abs(others).min() / 2)
        is_mark &= (values < others.min() - reach) | (values > others.max() + reach)
    return is_mark


def read_columns(
    table: Table, columns: Mapping[str, int], *, leave_out_nulls: bool
) -> dict[str, Quantity]:
    """The column of each role. Rows with a missing value are refused, or leave the table."""
    found, kept = {}, np.ones(len(table.rows), dtype=bool)
    for role, column in columns.items():
        values = table.numbers(column, nulls=leave_out_nulls)
        is_mark = is_null_mark(values)
        if leave_out_nulls and not np.isnan(values[~is_mark]).all():
            values[is_mark] = np.nan
        elif is_mark.any():
            first = int(np.argmax(is_mark))
            table.source.doubt(
                f"{values[first]:g} in {table.label(column)}, {table.source.row_word} "
                f"{table.rows[first].number}, looks like a mark for a missing value, but was kept."
            )
        if np.isnan(values).all():
            if role.endswith("std"):
                continue
            raise table.source.error(f"{table.label(column)} has no values.", table.rows[0].number)
        kept &= ~np.isnan(values)
        found[role] = Quantity(values, unit_of(table, column), table.label(column))
    if {"from", "to"} <= found.keys():  # an interval's unit is often stated only once
        unit = found["from"].unit or found["to"].unit
        found |= {end: found[end]._replace(unit=found[end].unit or unit) for end in ("from", "to")}
    if kept.all():
        return found
    if not kept.any():
        raise table.source.error("every row has a missing value.")
    gone = name_numbers(table.source.row_word, np.array([row.number for row in table.rows])[~kept])
    table.source.doubt(f"Left out {gone}: a value is missing.")
    table.rows = [row for row, keep in zip(table.rows, kept, strict=True) if keep]
    return {role: item._replace(values=item.values[kept]) for role, item in found.items()}
