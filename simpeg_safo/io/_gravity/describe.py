"""What a file of a gravity survey holds."""

import numpy as np
from discretize import TreeMesh
from numpy.typing import ArrayLike

from ..._errors import InputError
from .._parsing.columns import ColumnError, columns_of, has_names
from .._parsing.description import Description, description
from .._parsing.source import Source
from .constraints import depth_table_from, drill_holes_from, topography_from
from .formats import read_content
from .grids.nodes import Nodes
from .options import ReadOptions
from .stations import GravityFile, gravity_from
from .ubc_mesh import mesh_from


def _coordinates(points: np.ndarray) -> dict[str, tuple[ArrayLike, str]]:
    return {axis: (values, "m") for axis, values in zip("xyz", points.T, strict=True)}


def _gravity(file: GravityFile) -> Description:
    quantities: dict[str, tuple[ArrayLike, str]] = {}
    for column, name in enumerate(file.components):
        unit = "mGal" if name == "gz" else "Eotvos"
        quantities[name] = (file.values[:, column], unit)
        if file.standard_deviation is not None:
            label = "std" if len(file.components) == 1 else f"{name}_std"
            quantities[label] = (file.standard_deviation[:, column], unit)
    crs = file.provenance.crs
    return description(
        file.format,
        "gravity profile" if file.is_profile else "gravity",
        {"n_data": file.values.size} | ({"crs": crs} if crs else {}),
        **_coordinates(file.stations),
        **quantities,
    )


def describe_mesh(source: Source) -> Description:
    """The size and the extent of a UBC mesh."""
    mesh = mesh_from(source)
    return description(
        "UBC octree mesh" if isinstance(mesh, TreeMesh) else "UBC tensor mesh",
        "mesh",
        {"n_cells": int(mesh.n_cells), "shape": list(mesh.shape_cells)},
        x=(mesh.nodes_x, "m"),
        y=(mesh.nodes_y, "m"),
        z=(mesh.nodes_z, "m"),
        cell_width=(np.concatenate(mesh.h), "m"),
    )


def describe_stations(source: Source, options: ReadOptions) -> Description:
    """A grid as gravity. A table as what its names suggest, else as gravity, else as columns."""
    table = read_content(source, options.columns)
    if isinstance(table, Nodes) or options != ReadOptions():
        return _gravity(gravity_from(source, table, options))

    def has(role: str) -> bool:
        return has_names(table) and bool(columns_of(table, role))

    counts = {"n_data": len(table.rows)}
    if has("from") and has("to"):
        holes = drill_holes_from(table)
        return description(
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
        return description(
            table.format, "depth table", counts, depth=(depth, "m"), contrast=(contrast, "g/cm3")
        )
    is_bare = not has_names(table) and len(table.numeric) <= 3
    is_ubc = is_bare and table.cells(table.numeric[0])[0] == str(len(table.rows) - 1)
    is_counted = is_bare and table.is_counted
    n_named = sum(map(has, ("x", "y", "z", "distance")))
    if is_ubc or is_counted or (has("z") and len(table.numeric) == n_named):
        points = topography_from(table)
        return description(
            table.format, "topography", {"n_data": len(points)}, **_coordinates(points)
        )
    if is_bare:
        source.note("Without names, the last column may be gravity or an elevation.")
    else:
        try:
            return _gravity(gravity_from(source, table, options))
        except ColumnError as error:
            source.note("Not read as gravity" + str(error).removeprefix(source.name))
    quantities = {}
    for column in table.numeric:
        try:
            quantities[table.label(column)] = (table.numbers(column), "")
        except InputError as error:
            source.note("Not a column of numbers" + str(error).removeprefix(source.name))
    return description(table.format, "table", counts, **quantities)
