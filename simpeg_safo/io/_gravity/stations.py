"""Gravity stations from any supported file, table or grid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data

from ..._errors import InputError
from ...gravity._internal import make_data
from .._parsing.columns import (
    UNPROJECTED,
    chosen_column,
    column_error,
    columns_of,
    drop_dummies,
    has_names,
    named_column,
    unit_of,
    values_in,
)
from .._parsing.names import GRAVITY_UNITS, plain, unit_key
from .._parsing.source import Source, listing, open_file, quote
from .._parsing.spreadsheet import table_from_frame
from .._parsing.table import Table
from .formats import read_content
from .grids.netcdf import nodes_from_xarray
from .grids.nodes import Nodes

Columns = Sequence[str | int | None] | Mapping[str, str | int | None]

_ROLES = {"x": "x", "y": "y", "z": "the elevation", "g": "gravity", "std": "the errors"}
_LAYOUTS = {1: "g", 2: "x g", 4: "x y z g", 5: "x y z g std"}
_ADVICE = "Give the columns X Y Z G by name or number, with - for one that is absent."


@dataclass(frozen=True)
class GravityFile:
    """What a gravity file holds, in metres and in mGal positive down."""

    stations: NDArray[np.float64]
    gz: NDArray[np.float64]
    standard_deviation: NDArray[np.float64] | None
    format: str
    notes: tuple[str, ...]
    has_elevation: bool
    """False where neither the file nor the caller gave elevations, so that z is 0."""
    is_profile: bool
    """True where the file has no y, so that y is 0."""

    @property
    def data(self) -> Data:
        """The same as SimPEG data, whose gz is positive up."""
        return make_data(self.stations, self.gz, self.standard_deviation)


def read_gravity(
    path: Any,
    columns: Columns | None = None,
    *,
    elevation: float | None = None,
    unit: str | None = None,
) -> Data:
    """Read gravity stations from a file, a pandas table or an xarray grid.

    The format is told by the content: UBC observations, delimited text, Geosoft XYZ, xlsx or a
    Surfer grid. What had to be assumed is logged, and a real doubt gives an `InputWarning`.

    Parameters
    ----------
    path : path, pandas.DataFrame, xarray.DataArray or xarray.Dataset
        The anomaly, positive down (a dense body gives a high), at projected coordinates.
    columns : sequence or dict, optional
        Names, or numbers from 1, of the columns x, y, z, g and optionally the standard
        deviation, with None or ``"-"`` for one that is absent. A dict with some of the keys
        ``"x"``, ``"y"``, ``"z"``, ``"g"`` and ``"std"`` leaves the rest to the header.
    elevation : float, optional
        The elevation in metres of stations that have none, such as a grid's nodes. Default 0.
    unit : str, optional
        The unit of gravity where the input states none, such as ``"uGal"``. Default mGal.

    Returns
    -------
    simpeg.Data
        gz in mGal, positive up as in SimPEG, in the order of the input. It has standard
        deviations only if the input has. A profile, without y, lies on y = 0.

    Raises
    ------
    InputError
        If the input is damaged, ambiguous or beyond the limits. The message names the line.

    Examples
    --------
    >>> import pandas
    >>> table = pandas.DataFrame({"Easting": [0, 9], "Northing": 0, "Z": 5, "g (uGal)": [40, 70]})
    >>> read_gravity(table).dobs
    array([-0.04, -0.07])
    """
    return read_gravity_file(path, columns, elevation=elevation, unit=unit).data


def read_gravity_file(
    path: Any,
    columns: Columns | None = None,
    *,
    elevation: float | None = None,
    unit: str | None = None,
) -> GravityFile:
    """As `read_gravity`, but with the format, the notes and the file's own sign."""
    chosen = parse_columns(columns)
    if unit is not None and unit_key(str(unit)) not in GRAVITY_UNITS:
        raise InputError(f"unit must be mGal, uGal, Gal, gu, nm/s2 or m/s2, not {unit!r}.")
    if elevation is not None and not (isinstance(elevation, Real) and np.isfinite(elevation)):
        raise InputError(f"elevation must be a finite number, not {elevation!r}.")
    content: Table | Nodes
    if hasattr(path, "coords"):
        source = Source("xarray grid")
        content = nodes_from_xarray(source, path, chosen)
    elif hasattr(path, "itertuples"):
        source = Source("pandas table")
        content = table_from_frame(source, path)
    else:
        source = open_file(path)
        content = read_content(source)
        if isinstance(content, Nodes) and chosen:
            raise source.error("a Surfer grid has no columns to choose.")
    result = gravity_from(source, content, chosen, elevation, unit_key(unit or ""))
    source.announce()
    return result


def parse_columns(columns: Columns | None) -> dict[str, Any]:
    """The user's choice of columns by role; None marks one that is absent."""
    if columns is None:
        return {}
    if isinstance(columns, str | int):
        columns = [columns]
    if not isinstance(columns, Mapping):
        if len(columns) not in _LAYOUTS:
            raise InputError(f"Got {len(columns)} columns. {_ADVICE} The errors may follow.")
        absent = {"y": None, "z": None} if len(columns) == 2 else {}
        columns = absent | dict(zip(_LAYOUTS[len(columns)].split(), columns, strict=True))
    if unknown := set(columns) - set(_ROLES):
        raise InputError(f"The keys of columns are {listing(_ROLES)}, not {listing(unknown)}.")
    return {role: None if choice == "-" else choice for role, choice in columns.items()}


def gravity_from(
    source: Source,
    content: Table | Nodes,
    chosen: dict[str, Any],
    elevation: float | None = None,
    unit: str = "",
) -> GravityFile:
    """The stations in a table or on a grid."""
    format = content.format
    if isinstance(content, Nodes):
        unit = _settle_unit(source, content.unit, unit)
        found = {"x": content.x, "y": content.y, "g": content.values * GRAVITY_UNITS[unit]}
        if content.z is not None:
            found["z"] = content.z
    else:
        found = _table_values(content, chosen, unit)
        format = "UBC gravity observations" if content.is_counted else format
    zeros = np.zeros(len(found["g"]))
    if "y" not in found:
        source.note("There is no y: the stations are a profile on y = 0.")
    if "z" not in found:
        source.note(f"There are no elevations: the stations are at z = {elevation or 0:g} m.")
    elif elevation is not None:
        raise source.error("elevation is given, but the stations have their own.")
    if np.median(np.abs(found["g"])) > 9e5:
        source.doubt("The values look like absolute gravity; an inversion needs an anomaly.")
    stations = np.c_[found["x"], found.get("y", zeros), found.get("z", zeros + (elevation or 0))]
    return GravityFile(
        stations,
        found["g"],
        found.get("std"),
        format,
        tuple(map(str, source.notes)),
        has_elevation="z" in found or elevation is not None,
        is_profile="y" not in found,
    )


def _settle_unit(source: Source, stated: str, given: str) -> str:
    if stated and stated not in GRAVITY_UNITS:
        raise source.error(f"{quote(stated)} is not a known unit of gravity, such as mGal or uGal.")
    if stated and given and GRAVITY_UNITS[stated] != GRAVITY_UNITS[given]:
        raise source.error(f"the values are stated in {stated}, but unit says {given}.")
    source.note(
        f"Gravity was read in {stated or given or 'mgal'}, positive down.".replace("gal", "Gal")
    )
    return stated or given or "mgal"


def _table_values(table: Table, chosen: dict[str, Any], unit: str) -> dict[str, NDArray]:
    source = table.source
    if "datacomp" in table.preamble.lower():
        raise source.error("UBC gravity gradient files are not supported.")
    columns = _choose(table, chosen)
    drop_dummies(table, list(columns.values()))
    source.note("Read " + ", ".join(f"{r} from {table.label(c)}" for r, c in columns.items()) + ".")
    stated = unit_of(table, columns["g"])
    preamble = " ".join(map(plain, table.preamble.splitlines()))
    if not (stated or unit) and re.search(r"\b(u|micro-?)gals?\b", preamble):
        source.doubt("The text above the table mentions uGal, but the values were read as mGal.")
    unit = _settle_unit(source, stated, unit)
    found = {role: values_in(table, columns[role]) for role in "xyz" if role in columns}
    found["g"] = values_in(table, columns["g"], GRAVITY_UNITS, unit)
    if "std" in columns:
        if unit_of(table, columns["std"]) == "%":
            errors = table.numbers(columns["std"]) / 100 * np.abs(found["g"])
        else:
            errors = values_in(table, columns["std"], GRAVITY_UNITS, unit)
        negative = f"{table.label(columns['std'])} holds a negative standard deviation."
        table.refuse(errors < 0, negative)
        if errors.any():
            found["std"] = errors
        else:
            source.note("The standard deviations are all zero, and count as not given.")
    return found


def _choose(table: Table, chosen: dict[str, Any]) -> dict[str, int]:
    """The column of each role: the user's, else by name, else by position."""
    given = {role: None if c is None else chosen_column(table, c) for role, c in chosen.items()}
    complete = set("xyzg") <= set(given)
    if has_names(table):
        columns = _by_name(table, given)
    elif complete and not (table.is_counted and len(table.numeric) == 5 and given["g"] == 3):
        columns = given
    else:
        columns = _by_position(table) | given
    used = {role: column for role in _ROLES if (column := columns.get(role)) is not None}
    for role in "xg":
        if role not in used:
            raise column_error(table, f"found no column for {_ROLES[role]}. {_ADVICE}")
    if len(set(used.values())) < len(used):
        raise column_error(table, f"one column is chosen twice. {_ADVICE}")
    if {used["x"], used.get("y")} & set(columns_of(table, "degrees")):
        raise table.source.error(UNPROJECTED)
    return used


def _by_name(table: Table, given: dict[str, int | None]) -> dict[str, int | None]:
    columns = dict(given)
    for role, what in _ROLES.items():
        if role in given:
            continue
        if role == "std" and "g" in given and len(columns_of(table, "std")) > 1:
            table.source.doubt("Several columns may hold the errors, and none was read.")
            continue
        column = named_column(table, role, what, _ADVICE)
        columns[role] = None if column in given.values() else column
    if columns["x"] is None and columns["y"] is None:
        columns["x"] = named_column(table, "distance", "x", _ADVICE)
    if columns["x"] is None and columns_of(table, "degrees"):
        raise table.source.error(UNPROJECTED)
    unknown = [
        table.names[column]
        for column in columns_of(table, None) + columns_of(table, "depth")
        if column in table.numeric and table.names[column] and column not in columns.values()
    ]
    lacking = [role for role in "yz" if columns[role] is None and role not in given]
    if unknown and lacking and columns["x"] is not None and columns["g"] is not None:
        message = f"no column is named for {_ROLES[lacking[0]]}; is it one of {listing(unknown)}?"
        if "y" in lacking:
            raise column_error(table, f"{message} {_ADVICE}")
        table.source.doubt(f"N{message[1:]} {_ADVICE}")
    return columns


def _by_position(table: Table) -> dict[str, int | None]:
    width = len(table.numeric)
    if table.is_counted and width < 4:
        raise column_error(table, "UBC observations need x, y, z and gravity on each row.")
    if not 2 <= width <= 5:
        raise column_error(table, f"cannot tell what {width} columns of numbers hold. {_ADVICE}")
    layout = _LAYOUTS.get(width, "x y g")
    if width == 3:
        drop_dummies(table, table.numeric)
        steps = np.diff(table.numbers(table.numeric[0]))
        if (steps > 0).all() or (steps < 0).all():
            layout = "x z g"
            table.source.doubt(f"Took the three columns for a profile: x, elevation, g. {_ADVICE}")
    if any(table.names) and not table.is_counted:
        table.source.doubt(
            f"The names {listing(table.names)} are not known; took the columns as {layout}."
        )
    elif table.numeric[0] > 0 and any(table.cells(0)) and width > 3:
        table.source.doubt(f"Took the numbers after the labels as {layout}. {_ADVICE}")
    first = table.cells(table.numeric[0])
    if (
        width > 3
        and len(first) > 3
        and first[:50]
        in ([str(start + index) for index in range(len(first[:50]))] for start in (0, 1))
    ):
        table.source.doubt(f"The first column counts the rows, but was taken for x. {_ADVICE}")
    return dict(zip(layout.split(), table.numeric, strict=True))
