"""The files of one gravity survey, put together."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputWarning
from ..._log import logger
from ..._mesh import axis_nodes
from ..._typing import Array
from ...gravity import build_mesh
from ...gravity._internal import (
    below_ground,
    check_metres,
    checked_topography,
    interpolate_ground,
    make_data,
)
from ...regularization import drill_hole_constraints
from .constraints import DrillHoles, read_drill_holes, read_topography
from .stations import read_gravity_file
from .ubc_mesh import read_mesh


def read_survey(
    path: Path,
    *,
    columns: Sequence[str] | None,
    elevation: float | None,
    error: tuple[float, float] | None,
    mesh_file: Path | None,
    topography_file: Path | None,
    drill_hole_file: Path | None,
    cell_size: tuple[float, float] | None,
    depth: float | None,
) -> dict[str, Any]:
    """Data, errors, mesh, active cells and hard cells, as arguments for ``gravity.invert``."""
    file = read_gravity_file(path, columns, elevation=elevation)
    check_metres(file.data)
    mesh = read_mesh(mesh_file) if mesh_file else None
    holes = read_drill_holes(drill_hole_file) if drill_hole_file else None
    stations = file.stations.copy()
    ground = stations
    if topography_file:
        ground = checked_topography(read_topography(topography_file), stations)
    if not file.has_elevation and topography_file:
        logger.info("The stations have no elevations, and were put on the topography.")
        along = 2 if np.ptp(stations[:, 1]) else 1
        stations[:, 2] = interpolate_ground(ground, stations[:, :along])
    elif not file.has_elevation and mesh is not None:
        logger.info("The stations have no elevations, and were put on top of the mesh.")
        stations[:, 2] = axis_nodes(mesh)[-1][-1]
    data = make_data(stations, file.gz, file.standard_deviation)
    if mesh is None:
        mesh, active = build_mesh(data, topography=ground, cell_size=cell_size, depth=depth)
    else:
        active = below_ground(mesh, ground)
    survey = {"data": data, "mesh": mesh, "active_cells": active, "error": error}
    if error is None and file.standard_deviation is None:
        survey["error"] = "auto"
        warnings.warn(
            f"{path} gives no errors, so 2 % plus 1 % of the peak is assumed; see --error.",
            InputWarning,
            stacklevel=2,
        )
    if holes is not None:
        starts, ends = _interval_ends(holes, ground, mesh.dim)
        reference, hard = drill_hole_constraints(
            mesh, starts, ends, holes.contrast, active_cells=active
        )
        logger.info("Drill holes hold %d cells.", hard.sum())
        survey |= {"reference_model": reference, "hard_cells": hard}
    return survey


def _interval_ends(holes: DrillHoles, ground: Array, dim: int) -> tuple[Array, Array]:
    places = np.column_stack([holes.x, holes.y])
    elevations = interpolate_ground(ground, places[:, : dim - 1]) if holes.z is None else holes.z
    collars = np.column_stack([places, elevations])
    azimuth, dip = np.radians(holes.azimuth), np.radians(holes.dip)
    direction = np.column_stack(
        [np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), -np.sin(dip)]
    ).round(12)
    axes = [0, 2] if dim == 2 else [0, 1, 2]
    starts, ends = (collars + along[:, None] * direction for along in (holes.start, holes.end))
    return starts[:, axes], ends[:, axes]
