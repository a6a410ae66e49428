"""One problem on other meshes: a deeper one, and a coarse one on which trials are cheap."""

from dataclasses import replace
from itertools import product

import numpy as np
from discretize import TensorMesh
from scipy.spatial import KDTree
from simpeg import Data
from simpeg.maps import IdentityMap
from simpeg.potential_fields import gravity

from ..._mesh import axis_nodes, cell_extents, ground_elevation
from ..._numerics.field_processing.lattice import block_means, group_in_blocks
from .._forward.dense import Simulation3DDense, survey_rows
from .._forward.profile import Simulation2DProfile
from .._methods.interface import Setup
from .._prepare import within_depths
from .._survey.errors import noise_over_errors
from .._survey.meshing import LAYER_GROWTH, mesh_under
from .layout import outline_distance

# By the mesh's number of axes. A problem within these limits takes a few tenths of a second.
_MOST_DATA, _MOST_CELLS = {2: 130, 3: 1300}, {2: 12_000, 3: 50_000}
# The coarse problem: its data, and its cells across the survey.
_COARSE_DATA, _COARSE_CELLS = {2: 90, 3: 400}, {2: 70, 3: 18}
_PER_CELL = ("lower", "upper", "reference_model", "hard_cells")


def is_cheap(setup: Setup) -> bool:
    """Whether trials can run on the problem itself."""
    mesh = setup.mesh
    is_small = setup.data.nD <= _MOST_DATA[mesh.dim] and setup.lower.size <= _MOST_CELLS[mesh.dim]
    return is_small and isinstance(mesh, TensorMesh)


def mesh_depth(setup: Setup) -> float:
    """From the top of the mesh to its floor, in metres."""
    return float(setup.mesh.h[-1].sum())


def deepened(setup: Setup, depth: float) -> Setup:
    """The problem, without its simulation, with layers like its lowest added down to `depth`."""
    mesh, layers = setup.mesh, [*setup.mesh.h[-1]]
    while sum(layers) < depth * (1 - 1e-9):
        layers.insert(0, LAYER_GROWTH * layers[0])
    origin = np.r_[mesh.origin[:-1], mesh.origin[-1] + mesh_depth(setup) - sum(layers)]
    added = len(layers) - mesh.h[-1].size
    lowest = setup.active_cells[: mesh.n_cells // mesh.h[-1].size]
    values = {name: getattr(setup, name) for name in _PER_CELL}
    deeper = replace(
        setup,
        mesh=TensorMesh([*mesh.h[:-1], np.array(layers)], origin),
        active_cells=np.r_[np.tile(lowest, added), setup.active_cells],
        simulation=None,
        **{name: np.r_[np.tile(v[: lowest.sum()], added), v] for name, v in values.items()},
    )
    return within_depths(deeper)


def coarse_problem(setup: Setup) -> Setup:
    """A few hundred of the data, on a tensor mesh of a few thousand cells in the mesh's box."""
    mesh, active, dim = setup.mesh, setup.active_cells, setup.mesh.dim
    data = _thinned(setup, _COARSE_DATA[dim])
    stations = survey_rows(data.survey)[0].copy()
    stations[:, 1] *= dim == 3
    ground = np.column_stack(
        [stations[:, :2], ground_elevation(mesh, active, stations[:, : dim - 1])]
    )
    ground = ground[np.isfinite(ground[:, 2])]
    box = np.array([(nodes[0], nodes[-1]) for nodes in axis_nodes(mesh)]).T
    survey_width = outline_distance(stations, stations[:1, : dim - 1])[1]
    width = max(survey_width, np.ptp(stations, axis=0).max() / 3) / _COARSE_CELLS[dim]
    depth = ground[:, 2].min() - box[0, -1]
    depth = depth if depth > 0 else mesh_depth(setup)
    # The corners of the survey, a little apart in 3D, give a mesh under a single line too.
    margin = width / 2 * np.array([1, dim == 3, 0])
    corners = [
        *product(*zip(stations.min(axis=0) - margin, stations.max(axis=0) + margin, strict=True))
    ]
    coarse, below = mesh_under(np.array(corners), ground, (width, min(width / 2, depth / 6)), depth)
    below &= ((coarse.cell_centers > box[0]) & (coarse.cell_centers < box[1]))[:, :-1].all(axis=1)
    centres = np.mean(cell_extents(mesh, np.flatnonzero(active)), axis=0)
    nearest = KDTree(centres, balanced_tree=False).query(coarse.cell_centers[below])[1]
    values = {name: getattr(setup, name)[nearest] for name in _PER_CELL}
    if (values["hard_cells"] | (values["lower"] == values["upper"])).all():
        return setup
    outliers = np.zeros(0, dtype=np.intp)
    return with_dense_kernel(
        replace(setup, data=data, mesh=coarse, active_cells=below, outliers=outliers, **values)
    )


def with_dense_kernel(setup: Setup) -> Setup:
    """A small problem with a simulation of its own."""
    parts = {"active_cells": setup.active_cells, "rhoMap": IdentityMap(nP=setup.lower.size)}
    simulation = Simulation3DDense if setup.mesh.dim == 3 else Simulation2DProfile
    return replace(setup, simulation=simulation(setup.mesh, survey=setup.data.survey, **parts))


def _thinned(setup: Setup, limit: int) -> Data:
    """Evenly spread data, with errors that cover what so few stations cannot resolve."""
    data = setup.data
    stations, components = survey_rows(data.survey)
    names, usable = np.unique(components), np.ones(data.nD, dtype=bool)
    usable[setup.outliers] = False
    receivers, chosen = [], []
    for name in names.tolist():
        rows = np.flatnonzero(usable & (components == name))
        xy = stations[rows, :2]
        centres = block_means(group_in_blocks(xy, max(limit // names.size, limit // 3)), xy)
        chosen.append(rows[np.unique(KDTree(xy).query(centres)[1])])
        receivers.append(gravity.Point(stations[chosen[-1]], components=name))
    rows = np.concatenate(chosen)
    thinned = Data(
        gravity.Survey(gravity.SourceField(receiver_list=receivers)),
        dobs=data.dobs[rows],
        standard_deviation=data.standard_deviation[rows],
    )
    thinned.standard_deviation = thinned.standard_deviation * max(1.0, noise_over_errors(thinned))
    return thinned
