"""What a file holds, whatever its format."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from ._dcip.bodies import bodies_from, is_bodies
from ._dcip.formats import has_dcip_layout, looks_like_ip, note_ip_unit, readings_from
from ._dcip.readings import FileReadings, build_profile
from ._dcip.ubc import take_as_ip
from ._gravity.constraints import depth_table_from, drill_holes_from, topography_from
from ._gravity.grids import is_surfer, read_surfer
from ._gravity.stations import Columns, GravityFile, gravity_from, parse_columns
from ._gravity.ubc_mesh import mesh_from_lines
from ._parsing.columns import ColumnError, columns_of, has_names
from ._parsing.source import FilePath, Line, Source, open_source, split_lines
from ._parsing.spreadsheet import table_from_bytes
from ._parsing.table import Table, table_from_lines
from ._parsing.text import Cursor

Description = dict[str, Any]


def describe(path: FilePath, columns: Columns | None = None) -> Description:
    """The format, kind, size, ranges and units of a file's content, and what was assumed."""
    source, content = open_source(path)
    chosen = parse_columns(columns)
    if is_surfer(content):
        found = _gravity(gravity_from(source, read_surfer(source, content), {}))
    elif chosen or content.startswith(b"PK"):
        found = _table(table_from_bytes(source, content), chosen)
    else:
        lines = split_lines(source, content)
        if is_bodies(source, lines):
            found = _bodies(source, lines)
        elif _is_mesh(source, lines):
            found = _mesh(source, lines)
        elif has_dcip_layout(source, lines):
            found = _dcip(readings_from(source, lines))
        else:
            found = _table(table_from_lines(source, lines), {})
    return {
        "format_version": 1,
        "file": source.name,
        **found,
        "notes": list(map(str, source.notes)),
    }


def _description(
    format: str, kind: str, counts: dict[str, Any], **quantities: tuple[ArrayLike | None, str]
) -> Description:
    ranges, units = {}, {}
    for name, (values, unit) in quantities.items():
        array = np.asarray([] if values is None else values, dtype=float)
        if np.isfinite(array).any():
            finite = array[np.isfinite(array)]
            ranges[name], units[name] = [float(finite.min()), float(finite.max())], unit
    return {"format": format, "kind": kind, **counts, "ranges": ranges, "units": units}


def _coordinates(points: np.ndarray) -> dict[str, tuple[ArrayLike, str]]:
    return {axis: (values, "m") for axis, values in zip("xyz", points.T, strict=True)}


def _gravity(file: GravityFile) -> Description:
    return _description(
        file.format,
        "gravity profile" if file.is_profile else "gravity",
        {"n_data": len(file.gz)},
        **_coordinates(file.stations),
        gz=(file.gz, "mGal"),
        std=(file.standard_deviation, "mGal"),
    )


def _dcip(readings: FileReadings) -> Description:
    if looks_like_ip(readings):
        readings.source.note("The values do not fall as the arrays widen, so they look like IP.")
        take_as_ip(readings)
    has_dc = readings.values is not None
    if not has_dc:
        readings.values = np.ones(len(readings.positions))
        readings.source.note("The file holds IP only: give it as the IP file, beside the DC file.")
    if readings.ip is not None:
        note_ip_unit(readings)
    unit = "V/A" if readings.ip_is_potential else readings.ip_unit
    readings.ip_is_potential = False
    profile = build_profile(readings)
    apparent, errors = profile.apparent_resistivity, profile.standard_deviation
    counts = {
        "title": profile.title,
        "n_data": profile.n_data,
        "n_electrodes": len(profile.electrodes),
    }
    if has_dc:
        counts["n_not_positive"] = int(np.count_nonzero(~(apparent > 0)))
    size = np.where(profile.resistance == 0, np.nan, np.abs(profile.resistance))
    return _description(
        profile.format,
        "ip" if not has_dc else "resistivity" if profile.ip is None else "resistivity and ip",
        counts,
        x=(profile.electrodes[:, 0], "m"),
        z=(profile.electrodes[:, 1], "m"),
        apparent_resistivity=(apparent if has_dc else None, "ohm-m"),
        error=(None if errors is None else 100 * errors / size, "%"),
        ip=(profile.ip, unit),
        ip_std=(profile.ip_standard_deviation, unit),
    )


def _bodies(source: Source, lines: list[Line]) -> Description:
    bodies = bodies_from(source, lines)
    return _description(
        "simpeg-safo bodies",
        "bodies",
        {"n_data": len(bodies), "names": [body.name for body in bodies]},
        x=([x for body in bodies if body.shape for x in body.shape.points[:, 0]], "m"),
        resistivity=(np.array([body.resistivity for body in bodies], dtype=float), "ohm-m"),
        chargeability=(np.array([body.chargeability for body in bodies], dtype=float), ""),
    )


def _is_mesh(source: Source, lines: list[Line]) -> bool:
    """Whether three counts and a corner are followed by that many cell widths."""
    cursor = Cursor(source, lines[:5000])
    cursor.skip_titles()
    shape = cursor.peek()
    if len(shape) != 3 or len(cursor.peek(1)) != 3 or any(n < 1 or n % 1 for n in shape):
        return False
    rest = [cursor.words(line) for line in cursor.lines[cursor.position + 2 :]]
    if any(re.match(r"\d+\*\d", word) for words in rest[:3] for word in words):
        return True
    return sum(map(len, rest)) == sum(shape) and (len(rest) == 3 or len(rest[0]) != 3)


def _mesh(source: Source, lines: list[Line]) -> Description:
    mesh = mesh_from_lines(source, lines)
    return _description(
        "UBC tensor mesh",
        "mesh",
        {"n_cells": int(mesh.n_cells), "shape": list(mesh.shape_cells)},
        x=(mesh.nodes_x, "m"),
        y=(mesh.nodes_y, "m"),
        z=(mesh.nodes_z, "m"),
        cell_width=(np.concatenate(mesh.h), "m"),
    )


def _table(table: Table, chosen: dict[str, Any]) -> Description:
    """A table as what its names suggest, else as gravity, else as bare columns."""

    def has(role: str) -> bool:
        return has_names(table) and bool(columns_of(table, role))

    counts = {"n_data": len(table.rows)}
    if chosen:
        return _gravity(gravity_from(table.source, table, chosen))
    if has("from") and has("to"):
        holes = drill_holes_from(table)
        return _description(
            table.format,
            "drill holes",
            counts,
            x=(holes.x, "m"),
            y=(holes.y, "m"),
            z=(holes.z, "m"),
            along_hole=(np.r_[holes.start, holes.end], "m"),
            contrast=(holes.contrast, "g/cm3"),
            dip=(holes.dip, "degrees"),
        )
    if has("depth") and has("contrast"):
        depth, contrast = depth_table_from(table).T
        return _description(
            table.format, "depth table", counts, depth=(depth, "m"), contrast=(contrast, "g/cm3")
        )
    is_bare = not has_names(table) and len(table.numeric) <= 3
    is_ubc = is_bare and table.cells(table.numeric[0])[0] == str(len(table.rows) - 1)
    is_counted = is_bare and table.is_counted
    n_named = sum(map(has, ("x", "y", "z", "distance")))
    if is_ubc or is_counted or (has("z") and len(table.numeric) == n_named):
        points = topography_from(table)
        return _description(
            table.format, "topography", {"n_data": len(points)}, **_coordinates(points)
        )
    if is_bare:
        table.source.note("Without names, the last column may be gravity or an elevation.")
    else:
        try:
            return _gravity(gravity_from(table.source, table, {}))
        except ColumnError as error:
            table.source.note("Not read as gravity" + str(error).removeprefix(table.source.name))
    quantities = {}
    for column in table.numeric:
        try:
            quantities[table.label(column)] = (table.numbers(column), "")
        except InputError as error:
            table.source.note(
                "Not a column of numbers" + str(error).removeprefix(table.source.name)
            )
    return _description(table.format, "table", counts, **quantities)
