"""Which column of a table of stations holds what."""

import re
from typing import Any

import numpy as np

from ...gravity._internal import GRADIENTS
from .._parsing.columns import chosen_column, column_error, columns_of, has_names, named_column
from .._parsing.names import role_of
from .._parsing.source import listing, quote
from .._parsing.table import Table
from .options import ADVICE, LAYOUTS, ROLES

# UBC's gradients have x north and y east.
_UBC_COMPONENTS = {"xx": "gyy", "xy": "gxy", "xz": "gyz", "yy": "gxx", "yz": "gxz", "zz": "gzz"}
_UBC_COMPONENTS |= {"ne": "gxy", "uv": "guv"}
_DEGREES = {"x": "longitude", "y": "latitude"}


def choose_columns(
    table: Table, chosen: dict[str, Any], components: tuple[str, ...]
) -> dict[str, int]:
    """The columns of x, y and z, of each component such as "gz", and of errors such as "gz std".

    Each is the user's choice, else found by its name, else by its position.
    """
    if stated := re.search(r"(?im)datacomp\s*=([^!\n]*)", table.preamble):
        if not chosen:
            return _ubc_gradients(table, stated[1], components)
        if not components:
            raise table.source.error("say with --components which gradient the chosen column is.")
    given = {role: None if c is None else chosen_column(table, c) for role, c in chosen.items()}
    named = _named_components(table, components) if "g" not in given else {}
    if named:
        given["g"] = next(iter(named.values()))
    complete = set("xyzg") <= set(given)
    if has_names(table):
        columns = _by_name(table, given)
    elif complete and not (table.is_counted and len(table.numeric) == 5 and given["g"] == 3):
        columns = given
    else:
        columns = _by_position(table) | given
    used = {role: column for role in ROLES if (column := columns.get(role)) is not None}
    for role in "xg":
        if role not in used:
            raise column_error(table, f"found no column for {ROLES[role]}. {ADVICE}")
    if len(set(used.values())) < len(used):
        raise column_error(table, f"one column is chosen twice. {ADVICE}")
    if _role(table, used["x"]) == "latitude" or _role(table, used.get("y")) == "longitude":
        raise column_error(table, "x must be the longitude, and y the latitude.")
    if not named:
        if len(components) > 1:
            raise column_error(table, f"several components need names, such as {components[-1]}.")
        role = _role(table, used["g"])
        named = {components[0] if components else role if role in GRADIENTS else "gz": used["g"]}
    return _with_errors(table, used, named, "std" in given)


def _role(table: Table, column: int | None) -> Any:
    return (
        role_of(table.names[column]) if column is not None and column < len(table.names) else None
    )


def _named_components(table: Table, components: tuple[str, ...]) -> dict[str, int]:
    """The columns of the components that are wanted, if gradients are among them."""
    present = [name for name in GRADIENTS if has_names(table) and columns_of(table, name)]
    if present and not components and columns_of(table, "g"):
        table.source.note(f"Read gz only; --components can choose among {listing(present)} too.")
        return {}
    if not present or components == ("gz",):
        return {}
    named = {}
    for name in components or present:
        column = named_column(table, "g" if name == "gz" else name, name, ADVICE)
        if column is None:
            raise column_error(table, f"found no column for {name}.")
        named[name] = column
    return named


def _with_errors(
    table: Table, used: dict[str, int], named: dict[str, int], errors_are_chosen: bool
) -> dict[str, int]:
    """A column that is simply the error serves gz if the table has it, or else every gradient."""
    columns = {axis: used[axis] for axis in "xyz" if axis in used} | named
    is_shared = errors_are_chosen or not (has_names(table) and columns_of(table, "g"))
    for name in named:
        column = None if errors_are_chosen else named_column(table, f"{name} std", "errors", ADVICE)
        if column is None and (name == "gz" or (is_shared and "gz" not in named)):
            column = used.get("std")
        if column is not None:
            columns[f"{name} std"] = column
    return columns


def _ubc_gradients(table: Table, stated: str, wanted: tuple[str, ...]) -> dict[str, int]:
    """UBC's rows hold x, y and z, the components that the file lists, and perhaps their errors."""
    words = re.findall(r'[^\s,;"]+', stated.lower())
    if not words or not set(words) <= set(_UBC_COMPONENTS):
        raise table.source.error(
            f"datacomp must list some of {listing(_UBC_COMPONENTS)}, not {quote(stated)}."
        )
    names = [_UBC_COMPONENTS[word] for word in words]
    roles = ["x", "y", "z", *names, *(f"{name} std" for name in names)]
    if len(table.numeric) not in (3 + len(names), len(roles)):
        raise table.source.error(
            f"expected x, y, z, {len(names)} gradient(s) and perhaps their errors, but the rows "
            f"have {len(table.numeric)} numbers."
        )
    if absent := [name for name in wanted if name not in names]:
        raise table.source.error(f"the file has no {absent[0]}, only {listing(names)}.")
    table.format, table.names = "UBC gravity gradients", []
    return {
        role: column
        for role, column in zip(roles, table.numeric, strict=False)
        if not wanted or role.split()[0] in (*"xyz", *wanted)
    }


def _by_name(table: Table, given: dict[str, int | None]) -> dict[str, int | None]:
    columns = dict(given)
    for role, what in ROLES.items():
        if role in given:
            continue
        if role == "std" and "g" in given and len(columns_of(table, "std")) > 1:
            table.source.doubt("Several columns may hold the errors, and none was read.")
            continue
        column = named_column(table, role, what, ADVICE)
        columns[role] = None if column in given.values() else column
    if columns["x"] is None and columns["y"] is None:
        columns["x"] = named_column(table, "distance", "x", ADVICE)
    if columns["x"] is None and all(columns_of(table, role) for role in _DEGREES.values()):
        columns |= {
            axis: named_column(table, role, role, ADVICE) for axis, role in _DEGREES.items()
        }
    unknown = [
        table.names[column]
        for column in columns_of(table, None) + columns_of(table, "depth")
        if column in table.numeric and table.names[column] and column not in columns.values()
    ]
    lacking = [role for role in "yz" if columns[role] is None and role not in given]
    if unknown and lacking and columns["x"] is not None and columns["g"] is not None:
        message = f"no column is named for {ROLES[lacking[0]]}; is it one of {listing(unknown)}?"
        if "y" in lacking:
            raise column_error(table, f"{message} {ADVICE}")
        table.source.doubt(f"N{message[1:]} {ADVICE}")
    return columns


def _by_position(table: Table) -> dict[str, int | None]:
    width = len(table.numeric)
    if table.is_counted and width < 4:
        raise column_error(table, "UBC observations need x, y, z and gravity on each row.")
    if not 2 <= width <= 5:
        raise column_error(table, f"cannot tell what {width} columns of numbers hold. {ADVICE}")
    layout = LAYOUTS.get(width, "x y g")
    if width == 3:
        first = table.numbers(table.numeric[0], nulls=True)
        steps = np.diff(first[~np.isnan(first)])
        if (steps > 0).all() or (steps < 0).all():
            layout = "x z g"
            table.source.doubt(f"Took the three columns for a profile: x, elevation, g. {ADVICE}")
    if any(table.names) and not table.is_counted:
        table.source.doubt(
            f"The names {listing(table.names)} are not known; took the columns as {layout}."
        )
    elif table.numeric[0] > 0 and any(table.cells(0)) and width > 3:
        table.source.doubt(f"Took the numbers after the labels as {layout}. {ADVICE}")
    columns = dict(zip(layout.split(), table.numeric, strict=True))
    for role in "xz" if width > 3 else "":
        if _is_counter(table.numbers(columns[role], nulls=True), may_restart=role == "z"):
            table.source.doubt(
                f"Column {columns[role] + 1} counts the rows, but was taken for {role}. {ADVICE}"
            )
    return dict(columns)


def _is_counter(values: np.ndarray, *, may_restart: bool) -> bool:
    """Whether values count up from 0 or 1: the rows, or else the lines or a line's stations."""
    steps = np.diff(values[:1000] if may_restart else values[:50])
    follows = steps == 1
    if follows.sum() < 3 or values[0] not in (0, 1):
        return False
    if may_restart:
        follows |= (steps == 0) | (values[1 : len(steps) + 1] == values[0])
    return bool(follows.all())
