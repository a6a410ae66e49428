"""An octree mesh for a gravity survey: fine along the ground, and coarser with depth."""

import numpy as np
from discretize import TreeMesh
from numpy.typing import ArrayLike, NDArray
from simpeg import Data

from ..._errors import InputError
from ..._log import logger
from ..._typing import Array
from .._forward.dense import survey_rows
from .meshing import below_ground, checked_topography, interpolate_ground, mesh_under
from .stations import check_metres

# Layers of the finest cells, as many as a tensor mesh has even ones; layers of each further size,
# which about double the depth; and the cells of each size beside the stations.
_FINEST_LAYERS, _COARSER_LAYERS, _MARGIN = 12, 6, 2
_INWARD = np.array([[1e-6], [-1e-6]])


def build_octree(
    data: Data,
    *,
    topography: ArrayLike | None = None,
    cell_size: tuple[float, float] | None = None,
    depth: float | None = None,
) -> tuple[TreeMesh, NDArray[np.bool_]]:
    """Build an octree mesh under a survey, and mark its cells below the ground.

    It covers the mesh of `build_mesh`, and has that mesh's smallest cells under the stations. They
    double in size with depth and toward the sides. An octree needs the dense kernel, so it suits
    a survey of few stations on rough ground.

    Parameters
    ----------
    data, topography, cell_size, depth
        As for `build_mesh`. The stations must cover an area, and `depth` is the least.

    Returns
    -------
    mesh : discretize.TreeMesh
    active_cells : numpy.ndarray of bool

    Examples
    --------
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> mesh, active_cells = build_octree(make_case("slab").data)
    >>> mesh.shape_cells, mesh.h_gridded.min(axis=0).tolist()
    ((64, 64, 32), [5.0, 5.0, 2.5])
    """
    check_metres(data)
    stations = survey_rows(data.survey)[0]
    ground = None if topography is None else checked_topography(topography, stations)
    return octree_under(stations, ground, cell_size, depth)


def octree_under(
    stations: Array,
    ground: Array | None,
    cell_size: tuple[float, float] | None = None,
    depth: float | None = None,
) -> tuple[TreeMesh, NDArray[np.bool_]]:
    """`build_octree` for checked stations and points on the ground."""
    if not np.ptp(stations[:, 1]):
        raise InputError("An octree is for stations that cover an area, not for a profile.")
    tensor = mesh_under(stations, ground, cell_size, depth)[0]
    points = stations if ground is None else ground
    widths = np.array([h.min() for h in tensor.h])
    counts = 2 ** np.ceil(np.log2([h.sum() / h.min() - 1e-9 for h in tensor.h])).astype(int)
    low, high = stations[:, :2].min(axis=0), stations[:, :2].max(axis=0)
    # Gridded stations stay over the centres of cells.
    spare = (counts[:2] - np.ceil((high - low) / widths[:2] - 1e-6) - 1) // 2
    corner = [*(low - (spare + 0.5) * widths[:2]), tensor.nodes_z[-1] - counts[2] * widths[2]]
    sides = [np.full(count, width) for count, width in zip(counts, widths, strict=True)]
    mesh = TreeMesh(sides, origin=corner, diagonal_balance=False)

    samples = np.ceil((high - low) / widths[:2] / 2).astype(int) + 1
    places = np.stack(np.meshgrid(*map(np.linspace, low, high, samples)), -1).reshape(-1, 2)
    surface = np.column_stack([places, interpolate_ground(points, places)])
    beside = below = 0.0
    for coarser in range(mesh.max_level):
        beside += _MARGIN * 2**coarser
        below += (_COARSER_LAYERS if coarser else _FINEST_LAYERS) * 2**coarser
        # Just short of whole cells, since a cell that a box touches is refined.
        reach = widths * (np.array([[-beside, -beside, -below], [beside, beside, 0]]) + _INWARD)
        mesh.refine_box(*(surface + reach[:, None]), mesh.max_level - coarser, finalize=False)
    mesh.finalize()
    active = below_ground(mesh, points)
    logger.info("Octree over that mesh: %s cells below the ground", f"{active.sum():,}")
    return mesh, active
