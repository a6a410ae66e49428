"""The logs of vertical drill holes, for a line or a 3D survey."""

import re
from typing import Any

import numpy as np

from ...._typing import Array
from ..._parsing.columns import (
    column_error,
    columns_in_order,
    columns_of,
    has_names,
    is_null_mark,
    named_column,
    read_columns,
)
from ..._parsing.names import (
    ANGLE_UNITS,
    CHARGEABILITY_UNITS,
    LENGTH_UNITS,
    OHM_METRES,
    split_name,
    unit_key,
)
from ..._parsing.source import FilePath, listing, reading
from ..._parsing.spreadsheet import read_table
from ..._parsing.table import Table
from ..instruments.names import parse_name
from ..readings import ip_unit_name

_VALUES = {
    "resistivity": r"(?:res|rho|resistivity)(?:ohmm)?",
    "chargeability": r"(?:ip|m)(?:ms|mrad)?|charg\w*",
}
_UNITS = {"resistivity": OHM_METRES, "dip": ANGLE_UNITS}
_ADVICE = "Name the columns x (or easting and northing), from, to and resistivity."
_FARTHEST = 2.0  # in spacings: a hole further from a line says little about its section


def read_logs(path: FilePath, survey: Any) -> Array:
    """The rows that `resistivity.invert` takes as `drill_holes`, in the survey's coordinates."""
    with reading(path) as source:
        table, dim = read_table(source), survey.electrodes.shape[1]
        columns = _columns(table, dim)
        ip = columns.pop("chargeability", None)
        quantities = read_columns(table, columns, leave_out_nulls=False)
        found = {
            role: item.converted(source, _UNITS.get(role, LENGTH_UNITS))
            for role, item in quantities.items()
        }
        table.refuse(found["from"] < 0, "'from' is negative; give depths below the collar.")
        table.refuse(found["to"] <= found["from"], "'to' must be greater than 'from'.")
        table.refuse(found["resistivity"] <= 0, "the resistivity must be positive.")
        if "dip" in found:
            table.refuse(np.abs(found["dip"]) != 90, "only vertical holes (dip 90) can be used.")
        collars = np.column_stack([found[axis] for axis in "xy" if axis in found])
        if collars.shape[1] == 2:
            collars = _from_the_map(table, collars, survey)
        charges = np.full(len(collars), np.nan) if ip is None else _chargeability(table, ip, survey)
        return np.c_[collars, found["from"], found["to"], found["resistivity"], charges]


def _columns(table: Table, dim: int) -> dict[str, int]:
    needed = [*"xy"[: dim - 1], "from", "to", "resistivity"]
    if not has_names(table):
        return columns_in_order(table, [" ".join(needed), " ".join([*needed, "chargeability"])])
    found = {r: named_column(table, r, r, _ADVICE) for r in ("x", "y", "from", "to", "dip")}
    if dim == 2 and columns_of(table, "distance"):
        found |= {"x": named_column(table, "distance", "the distance", _ADVICE), "y": None}
    for role, pattern in _VALUES.items():
        own = [
            k for k, name in enumerate(table.names) if re.fullmatch(pattern, split_name(name)[0])
        ]
        if len(own) > 1:
            raise column_error(table, f"several columns may hold the {role}.")
        found[role] = own[0] if own else None
    if lacking := [role for role in needed if found[role] is None]:
        raise column_error(table, f"found no column for {listing(lacking)}. {_ADVICE}")
    return {role: column for role, column in found.items() if column is not None}


def _chargeability(table: Table, column: int, survey: Any) -> Array:
    """In the survey's IP unit, and NaN where none was logged."""
    values = table.numbers(column, nulls=True)
    values[is_null_mark(values)] = np.nan
    name = table.names[column] if column < len(table.names) else ""
    stated = ip_unit_name(split_name(name)[1] or parse_name(name)[2])
    if not stated or not survey.ip_unit or stated == survey.ip_unit:
        return values
    own, wanted = (CHARGEABILITY_UNITS.get(unit_key(unit)) for unit in (stated, survey.ip_unit))
    if own is None or wanted is None:
        table.source.doubt(
            f"The logged chargeability was not used: {stated} cannot be converted to the survey's "
            f"{survey.ip_unit}."
        )
        return values * np.nan
    table.source.note(f"Converted {table.label(column)} from {stated} to {survey.ip_unit}.")
    return values * own / wanted


def _from_the_map(table: Table, collars: Array, survey: Any) -> Array:
    """Collars with two coordinates, as the survey has its electrodes."""
    on_map, electrodes = survey.map_coordinates, survey.electrodes
    if electrodes.shape[1] == 3:
        if on_map is None:
            return collars
        plan = np.c_[on_map - on_map[0], np.ones(len(on_map))]
        transform = np.linalg.lstsq(plan, electrodes[:, :2], rcond=None)[0]
        return np.c_[collars - on_map[0], np.ones(len(collars))] @ transform
    if on_map is None:
        table.refuse(
            collars[:, 1] != 0, "the line has no map coordinates; give only x, along the line."
        )
        return collars[:, :1]
    offsets, sides = collars[:, None] - on_map[:-1], np.diff(on_map, axis=0)
    shares = np.clip(np.sum(offsets * sides, 2) / np.maximum(np.sum(sides**2, 1), 1e-300), 0, 1)
    gaps = np.linalg.norm(offsets - shares[..., None] * sides, axis=2)
    most = _FARTHEST * survey.spacing
    table.refuse(gaps.min(axis=1) > most, f"the hole is more than {most:g} m from the line.")
    k = gaps.argmin(axis=1)
    return (electrodes[k, 0] + shares[np.arange(len(k)), k] * np.diff(electrodes[:, 0])[k])[:, None]
