"""The logs of vertical drill holes, for a line or a 3D survey."""

import re
from typing import Any

import numpy as np

from ...._typing import Array
from ..._parsing.columns import column_error, columns_of, has_names, named_column, read_columns
from ..._parsing.names import split_name
from ..._parsing.source import FilePath, listing, reading
from ..._parsing.spreadsheet import read_table
from ..._parsing.table import Table

_VALUES = {"resistivity": r"(?:res|rho|resistivity)(?:ohmm)?", "chargeability": r"ip|m|charg\w*"}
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
            role: item.values if role in ("resistivity", "dip") else item.converted(source)
            for role, item in quantities.items()
        }
        table.refuse(found["from"] < 0, "'from' is negative; give depths below the collar.")
        table.refuse(found["to"] <= found["from"], "'to' must be greater than 'from'.")
        table.refuse(found["resistivity"] <= 0, "the resistivity must be positive.")
        if "dip" in found:
            table.refuse(np.abs(found["dip"]) != 90, "only vertical holes can be used.")
        collars = np.column_stack([found[axis] for axis in "xy" if axis in found])
        if collars.shape[1] == 2:
            collars = _from_the_map(table, collars, survey)
        charges = np.full(len(collars), np.nan) if ip is None else table.numbers(ip, nulls=True)
        return np.c_[collars, found["from"], found["to"], found["resistivity"], charges]


def _columns(table: Table, dim: int) -> dict[str, int]:
    needed = [*"xy"[: dim - 1], "from", "to", "resistivity"]
    if not has_names(table):
        if len(table.numeric) - len(needed) not in (0, 1):
            raise column_error(table, f"expected {listing(needed)}, and perhaps chargeability.")
        columns = dict(zip([*needed, "chargeability"], table.numeric, strict=False))
        table.source.note(f"Took the columns as {listing(columns)}.")
        return columns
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
        table.refuse(collars[:, 1] != 0, "the line has no map coordinates; give x along it, no y.")
        return collars[:, :1]
    offsets, sides = collars[:, None] - on_map[:-1], np.diff(on_map, axis=0)
    shares = np.clip(np.sum(offsets * sides, 2) / np.maximum(np.sum(sides**2, 1), 1e-300), 0, 1)
    gaps = np.linalg.norm(offsets - shares[..., None] * sides, axis=2)
    most = _FARTHEST * survey.spacing
    table.refuse(gaps.min(axis=1) > most, f"the hole is more than {most:g} m from the line.")
    k = gaps.argmin(axis=1)
    return (electrodes[k, 0] + shares[np.arange(len(k)), k] * np.diff(electrodes[:, 0])[k])[:, None]
