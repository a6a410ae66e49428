"""From the arguments of `invert` to a checked problem."""

from dataclasses import replace
from typing import Any

import numpy as np
from discretize import TensorMesh, TreeMesh
from numpy.typing import ArrayLike, NDArray
from simpeg import Data

from .._checks import (
    active_mask,
    cell_mask,
    check_data,
    check_hard_values,
    per_cell,
    require,
    require_finite,
)
from .._errors import InputError
from .._mesh import cell_depths
from ._forward.dense import survey_rows
from ._methods.interface import Setup
from ._survey.data import checked_bounds
from ._survey.meshing import below_ground, checked_topography, mesh_under
from ._survey.stations import check_metres, check_placement

# Metres: about the thickness of continental crust. Deeper sources count as regional.
_CRUST = 40_000.0


def prepare(
    data: Data,
    mesh: Any,
    bounds: Any,
    active_cells: ArrayLike | None = None,
    *,
    topography: ArrayLike | None = None,
    reference_model: ArrayLike | None = None,
    hard_cells: ArrayLike | None = None,
    min_depth: float | str | None = None,
    max_depth: float | None = None,
    cell_size: tuple[float, float] | None = None,
    adapts: bool = False,
) -> Setup:
    """Check the arguments of `invert` against each other, and build the mesh if there is none.

    If it `adapts`, a built mesh keeps within the crust and may be deepened later. Values for each
    cell rule that out: they are those of the mesh of `build_mesh`.
    """
    check_data(data)
    check_metres(data)
    if active_cells is not None and (mesh is None or topography is not None):
        raise InputError("active_cells need a mesh, and take the place of the topography.")
    if cell_size is not None and mesh is not None:
        raise InputError("cell_size is for a mesh that is built, so it cannot go with a mesh.")
    if isinstance(min_depth, str) and min_depth != "euler":
        raise InputError(f"min_depth must be a number of metres or 'euler', not {min_depth!r}.")
    stations = survey_rows(data.survey)[0]
    ground = None if topography is None else checked_topography(topography, stations)
    limits: Any = bounds if isinstance(bounds, tuple | list | np.ndarray) else ()
    is_uniform = hard_cells is None and all(
        np.size(v) == 1 for v in (np.asarray(reference_model), *limits)
    )
    adapts = adapts and is_uniform and mesh is None
    if mesh is None:
        mesh, active = mesh_under(stations, ground, cell_size, limit=_CRUST if adapts else np.inf)
    else:
        active = _active_cells(mesh, active_cells, ground)
    check_placement(data, mesh, active)
    size = int(active.sum())
    lower, upper = checked_bounds(bounds, size)
    reference = per_cell(0 if reference_model is None else reference_model, size, "reference_model")
    require_finite(reference, "reference_model")
    hard = cell_mask(hard_cells, size, "hard_cells", default=False)
    check_hard_values(hard, reference, lower, upper)
    reference = reference.clip(lower, upper)
    setup = Setup(data, mesh, active, lower, upper, reference, hard, min_depth, max_depth, ground)
    setup = within_depths(setup)
    return replace(setup, deepest=max_depth or _CRUST) if adapts else setup


def within_depths(setup: Setup) -> Setup:
    """The problem with the cells above `min_depth` and below `max_depth` held."""
    least = None if isinstance(setup.min_depth, str) else setup.min_depth
    most = setup.max_depth
    if least is None and most is None:
        return setup
    depths, hard = cell_depths(setup.mesh, setup.active_cells), setup.hard_cells
    if least is not None:
        require(0 <= least < np.inf, least, "min_depth", "zero or more metres")
        if least > depths.max():
            raise InputError(
                f"min_depth is {least:g} m, but the deepest cell lies at {depths.max():g} m."
            )
        hard = hard | (depths < least)
    if most is not None:
        if np.ndim(most) or isinstance(most, str):
            raise InputError(f"max_depth must be a number, not {most!r}.")
        require(0 < most < np.inf, most, "max_depth", "positive and finite")
        if not ((depths >= (least or 0)) & (depths <= most)).any():
            raise InputError(
                f"No cell's centre lies between the depths of {least or 0:g} and {most:g} m: the "
                f"cells lie from {depths.min():g} to {depths.max():g} m deep."
            )
        hard = hard | (depths > most)
    return replace(setup, hard_cells=hard)


def _active_cells(mesh: Any, active_cells: ArrayLike | None, ground: Any) -> NDArray[np.bool_]:
    if not isinstance(mesh, TensorMesh | TreeMesh) or mesh.dim == 1:
        raise InputError(
            f"mesh must be a 2D or 3D tensor or tree mesh, not a {type(mesh).__name__}."
        )
    return active_mask(mesh, active_cells) if ground is None else below_ground(mesh, ground)
