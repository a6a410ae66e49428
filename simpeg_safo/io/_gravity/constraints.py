"""Tables that constrain an inversion: topography, drill holes, contrasts and reference models."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._parsing.columns import (
    Quantity,
    column_error,
    columns_in_order,
    columns_of,
    has_names,
    named_column,
    read_columns,
)
from .._parsing.names import ANGLE_UNITS, DENSITY_UNITS, LENGTH_UNITS, plain, role_of, split_name
from .._parsing.source import FilePath, Source, listing, reading
from .._parsing.spreadsheet import read_table
from .._parsing.table import Table
from .formats import read_content
from .grids.nodes import Nodes
from .projection import in_degrees, own_crs, parse_crs, to_metres

_UNITS = {"contrast": DENSITY_UNITS, "azimuth": ANGLE_UNITS, "dip": ANGLE_UNITS}
_OTHER_NAMES = (("x", "distance"), ("x", "longitude"), ("y", "latitude"))
_DENSEST = 23.0


class DrillHoles(NamedTuple):
    """Intervals of straight holes, one per row, in metres, g/cm3 and degrees."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    z: NDArray[np.float64] | None
    """Elevations of the collars; None where they are on the ground."""
    start: NDArray[np.float64]
    end: NDArray[np.float64]
    """`start` and `end` are distances from the collar, along the hole."""
    contrast: NDArray[np.float64]
    azimuth: NDArray[np.float64]
    """Clockwise from north."""
    dip: NDArray[np.float64]
    """Below the horizontal; 90 is straight down."""


def with_degrees(
    table: Table, columns: dict[str, int], found: dict[str, Quantity]
) -> dict[str, Quantity]:
    """The quantities, with a longitude and a latitude in degrees east and north."""
    found = dict(found)
    for axis, other_way in (("x", "w|west"), ("y", "s|south")):
        name = dict(enumerate(table.names)).get(columns.get(axis, -1), "")
        if role_of(name) not in ("longitude", "latitude"):
            continue
        values = found[axis].values
        if re.search(rf"[(\[](?:°|deg\w*)?[ _]?(?:{other_way})[)\]]", plain(name)):
            table.source.note(f"The values of {found[axis].label} were taken as negative.")
            values = -abs(values)
        found[axis] = found[axis]._replace(values=values, unit=found[axis].unit or "deg")
    return found


def _on_map(source: Source, found: dict[str, Quantity], own: Any, crs: str | None) -> dict:
    """The quantities in our units, with x and y on the survey's map, whose system is `crs`."""
    places = {axis: found[axis] for axis in "xy" if axis in found}
    if len(places) == 2 and places["y"].values.any():  # on y = 0, x is a profile's own
        own = own_crs(source, own)
        fits_degrees = abs(found["x"].values).max() <= 360 and abs(found["y"].values).max() <= 90
        if crs and own is None and fits_degrees and not found["x"].unit:
            source.note("The coordinates were taken for longitude and latitude.")
            places = {axis: item._replace(unit="deg") for axis, item in places.items()}
        if not crs and in_degrees(places, own, None):
            raise source.error(
                "longitude and latitude need the survey's coordinate system: give it with --crs."
            )
        xy = to_metres(source, places, own, parse_crs(crs) if crs else None, insist=True)[0]
        found = found | {axis: Quantity(xy[:, i], "", axis) for i, axis in enumerate("xy")}
    return {r: item.converted(source, _UNITS.get(r, LENGTH_UNITS)) for r, item in found.items()}


def _read(
    table: Table, required: str, optional: str, layouts: list[str], crs: str | None = None
) -> dict[str, NDArray]:
    """Columns by their names, or else by the one of `layouts` that has their number."""
    if has_names(table):
        advice = f"Name the columns {listing(required.split())}."
        found = {
            role: named_column(table, role, role, advice)
            for role in f"{required} {optional}".split()
        }
        for role, other in _OTHER_NAMES + (("depth", "z"),) * ("x" not in found):
            is_placed = other == "latitude" and found.get("x") not in columns_of(table, "longitude")
            if role in found and found[role] is None and not is_placed:
                found[role] = named_column(table, other, role, advice)
        columns = {role: column for role, column in found.items() if column is not None}
        if lacking := [role for role in required.split() if role not in columns]:
            raise column_error(table, f"found no column for {listing(lacking)}. {advice}")
        unknown = [table.names[c] for c in columns_of(table, None) if c in table.numeric]
        if any(unknown) and len(columns) < len(found):
            table.source.doubt(f"Did not read {listing(unknown)}, whose meaning is not known.")
    else:
        columns = columns_in_order(table, layouts)
    # A point of the ground can be spared, but a hole's interval or a layer cannot.
    can_spare = required == "x z" or table.format == "Geosoft XYZ"
    quantities = read_columns(table, columns, leave_out_nulls=can_spare)
    return _on_map(table.source, with_degrees(table, columns, quantities), None, crs)


def _check_contrast(table: Table, contrast: NDArray[np.float64], absolute: bool) -> None:
    table.refuse(
        np.abs(contrast) > _DENSEST,
        "the density contrast is too large for g/cm3; name its column 'contrast (kg/m3)'.",
    )
    is_density = any(split_name(name)[0] in ("density", "dens", "rho") for name in table.names)
    if is_density and contrast.min() > 1.5 and not absolute:
        table.source.doubt(
            "The values look like densities, but were read as contrasts; see --background-density."
        )


def read_topography(path: FilePath, crs: str | None = None) -> NDArray[np.float64]:
    """Read x, y and elevation, (n, 3) in metres, from a table or a grid.

    A table of x and elevation alone is a profile on y = 0. `crs` is that of the survey's map.
    """
    with reading(path) as source:
        found = read_content(source)
        if isinstance(found, Nodes):
            grid = _on_map(source, found.quantities, found.crs, crs)
            return np.c_[grid["x"], grid.get("y", 0 * grid["x"]), grid["g"]]
        return topography_from(found, crs)


def topography_from(table: Table, crs: str | None = None) -> NDArray[np.float64]:
    """x, y and elevation from a table, which may be UBC's 2D topography."""
    found = _read(table, "x z", "y", ["x y z", "x z"], crs)
    x, z = found["x"], found["z"]
    if "y" in found:
        return np.c_[x, found["y"], z]
    # UBC's first row, the number of points and the top of the mesh, looks like a point.
    is_bare = not has_names(table) and not table.is_counted and len(x) > 2
    if is_bare and x[0] == len(x) - 1 and (x[0] >= x[1] or z[0] >= z[1:].max()):
        table.format = "UBC DCIP2D topography"
        table.source.note("The first row is UBC's count and mesh top, not a point.")
        x, z, table.rows = x[1:], z[1:], table.rows[1:]
    steps = np.sign(np.diff(x))
    table.refuse(
        np.r_[False, steps == (-1 if steps.sum() >= 0 else 1)],
        "x turns back; sort the points, or correct the count in the first row of a UBC file.",
    )
    return np.c_[x, np.zeros(len(x)), z]


def read_drill_holes(path: FilePath, crs: str | None = None, absolute: bool = False) -> DrillHoles:
    """Read intervals of drill holes: x, y, [z,] from, to, contrast [, azimuth, dip].

    `absolute` says that densities are expected in place of contrasts, here and below.
    """
    with reading(path) as source:
        return drill_holes_from(read_table(source), crs, absolute)


def drill_holes_from(table: Table, crs: str | None = None, absolute: bool = False) -> DrillHoles:
    """The intervals in a table."""
    layouts = [
        f"x y {z}from to contrast{angles}" for angles in ("", " azimuth dip") for z in ("", "z ")
    ]
    found = _read(table, "x y from to contrast", "z azimuth dip", layouts, crs)
    start, end = found["from"], found["to"]
    table.refuse(start < 0, "'from' is negative; give distances down the hole from its collar.")
    table.refuse(end <= start, "'to' must be greater than 'from'.")
    _check_contrast(table, found["contrast"], absolute)
    dip = found.get("dip", np.full(len(start), 90.0))
    table.refuse(np.abs(dip) > 90, "the dip must lie between -90 and 90 degrees.")
    if (dip > 0).any():
        table.refuse(dip < 0, "the dips have both signs; give all as degrees below horizontal.")
    elif dip.any():
        table.source.note("The dips are all negative, which was taken to mean downward.")
    if "azimuth" not in found:
        table.refuse(np.abs(dip) != 90, "an inclined hole needs a column for its azimuth.")
    elif "dip" not in found:
        raise column_error(table, "found an azimuth but no column for the dip.")
    if not dip.all():
        table.source.doubt("A dip of 0 was read as a horizontal hole; a vertical one has 90.")
    azimuth = found.get("azimuth", np.zeros(len(start)))
    return DrillHoles(
        found["x"], found["y"], found.get("z"), start, end, found["contrast"], azimuth, np.abs(dip)
    )


def read_depth_table(path: FilePath, absolute: bool = False) -> NDArray[np.float64]:
    """Read depth (m, positive down, increasing) and density contrast (g/cm3), as (n, 2)."""
    with reading(path) as source:
        return depth_table_from(read_table(source), absolute)


def depth_table_from(table: Table, absolute: bool = False) -> NDArray[np.float64]:
    """Depths and contrasts from a table."""
    found = _read(table, "depth contrast", "", ["depth contrast"])
    depth = found["depth"]
    table.refuse(depth < 0, "the depth is negative; give metres below the ground.")
    table.refuse(np.r_[False, np.diff(depth) <= 0], "the depths must increase.")
    _check_contrast(table, found["contrast"], absolute)
    return np.c_[depth, found["contrast"]]


def read_drilled_depths(path: FilePath, crs: str | None = None) -> dict[str, NDArray]:
    """Read x, [y,] the depth to basement, and perhaps whether each hole reached it (1 or 0)."""
    with reading(path) as source:
        table = read_table(source)
        layouts = ["x depth", "x y depth", "x y depth reached"]
        found = _read(table, "x depth", "y reached", layouts, crs)
        table.refuse(found["depth"] < 0, "the depth is negative; give metres below the ground.")
        if "reached" in found:
            table.refuse(~np.isin(found["reached"], (0, 1)), "'reached' must be 1 or 0.")
        return found


def density_points_from(table: Table, crs: str | None, absolute: bool) -> NDArray[np.float64]:
    """x, y, z and the density contrast, (n, 4), from a table such as a result's ``model.csv``."""
    found = _read(table, "x y z contrast", "", ["x y z contrast"], crs)
    _check_contrast(table, found["contrast"], absolute)
    return np.column_stack([found[role] for role in ("x", "y", "z", "contrast")])
