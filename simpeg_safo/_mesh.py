"""Geometry of the active cells of tensor, tree and curvilinear meshes. The last axis is up."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ._errors import InputError
from ._typing import Array, Mask


def cell_depths(mesh: Any, active: Mask | None = None) -> Array:
    """Depth of each active cell's centre below the top of the highest active cell over it."""
    active = np.ones(mesh.n_cells, dtype=bool) if active is None else active
    if isinstance(mesh, TreeMesh):
        centres = mesh.cell_centers[active]
        return ground_elevation(mesh, active, centres[:, :-1]) - centres[:, -1]
    grid = active.reshape(mesh.shape_cells, order="F")
    if isinstance(mesh, TensorMesh):
        depth = _column_tops(mesh, active)[..., None] - midpoints(axis_nodes(mesh)[-1], 0)
    elif isinstance(mesh, CurvilinearMesh):
        vertical, faces = _level_faces(mesh)
        centres = midpoints(faces, vertical)
        tops = np.where(grid, centres + abs(np.diff(faces, axis=vertical)) / 2, -np.inf)
        depth = tops.max(axis=vertical, keepdims=True) - centres
    else:
        raise InputError(
            f"Depths need a tensor, tree or curvilinear mesh, not a {type(mesh).__name__}."
        )
    return depth.ravel(order="F")[active]


def cell_sides(mesh: Any, active: Mask) -> tuple[Array, Array]:
    """The mean horizontal side, and the vertical extent, of each active cell."""
    if isinstance(mesh, CurvilinearMesh):
        vertical, faces = _level_faces(mesh)
        thickness = abs(np.diff(faces, axis=vertical)).ravel(order="F")[active]
    elif isinstance(mesh, TreeMesh):
        thickness = mesh.h_gridded[active, -1]
    else:
        thickness = np.repeat(mesh.h[-1], mesh.n_cells // mesh.h[-1].size)[active]
    if mesh.dim == 1:
        return thickness, thickness
    return (mesh.cell_volumes[active] / thickness) ** (1 / (mesh.dim - 1)), thickness


def ground_elevation(mesh: Any, active: Mask, points: Array) -> Array:
    """Top of the highest active cell over horizontal `points` of a tensor or tree mesh.

    Points beside the mesh take its nearest column. A column of air gives minus infinity.
    """
    edges = axis_nodes(mesh)[:-1]

    def columns(xy: Array) -> NDArray[np.intp]:
        return np.array([np.searchsorted(e[1:-1], xy[:, a], "right") for a, e in enumerate(edges)])

    wanted = columns(points)
    if isinstance(mesh, TensorMesh):
        return _column_tops(mesh, active)[tuple(wanted)]
    centres = mesh.cell_centers[active]
    tops = centres[:, -1] + mesh.h_gridded[active, -1] / 2
    levels = mesh.max_level - mesh.cell_levels_by_index(np.flatnonzero(active))
    have, shape = columns(centres), [edge.size for edge in edges]
    ground = np.full(len(points), -np.inf)
    for level in np.unique(levels):
        chosen = np.atleast_1d(levels == level)
        keys = np.ravel_multi_index(tuple(have[:, chosen] >> level), shape)
        order = np.lexsort((tops[chosen], keys))
        asked = np.ravel_multi_index(tuple(wanted >> level), shape)
        highest = order[np.searchsorted(keys[order], asked, "right") - 1]
        found = np.where(keys[highest] == asked, tops[chosen][highest], -np.inf)
        ground = np.maximum(ground, found)
    return ground


def height_above_ground(mesh: Any, active: Mask, stations: Array) -> float:
    """Median height of points over the active cells' top; 0 if none lies over an active cell."""
    heights = stations[:, -1] - ground_elevation(mesh, active, stations[:, : mesh.dim - 1])
    return float(np.median(heights[np.isfinite(heights)])) if np.isfinite(heights).any() else 0.0


def cell_extents(mesh: Any, cells: NDArray[np.intp]) -> tuple[Array, Array]:
    """Low and high corners, each (n, dim), of the numbered cells of a tensor or tree mesh."""
    if isinstance(mesh, TreeMesh):
        centres, half = mesh.cell_centers[cells], mesh.h_gridded[cells] / 2
        return centres - half, centres + half
    axes = list(zip(axis_nodes(mesh), np.unravel_index(cells, mesh.shape_cells, "F"), strict=True))
    low, high = (np.column_stack([nodes[i + side] for nodes, i in axes]) for side in (0, 1))
    return low, high


def neighbour_pairs(mesh: Any, active: Mask, axis: int) -> NDArray[np.intp]:
    """(2, n) pairs of active cells, numbered among themselves, that share a face across `axis`."""
    if isinstance(mesh, TreeMesh):
        stencil = sp.csr_matrix(getattr(mesh, f"stencil_cell_gradient_{'xyz'[axis]}"))
        pairs = stencil[np.diff(stencil.indptr) == 2].indices.reshape(-1, 2).T
    else:
        cells = np.moveaxis(np.arange(mesh.n_cells).reshape(mesh.shape_cells, order="F"), axis, 0)
        pairs = np.array([cells[:-1].ravel(), cells[1:].ravel()])
    return (np.cumsum(active) - 1)[pairs[:, active[pairs].all(axis=0)]]


def connected_cells(mesh: Any, active: Mask, chosen: Mask) -> list[NDArray[np.intp]]:
    """The groups of chosen cells that share faces, numbered among the active cells."""
    cells = np.flatnonzero(chosen)
    if not cells.size:
        return []
    mask = np.zeros(mesh.n_cells, dtype=bool)
    mask[np.flatnonzero(active)[cells]] = True
    pairs = np.hstack([neighbour_pairs(mesh, mask, a) for a in range(mesh.dim)])
    graph = sp.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(cells.size,) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.split(cells[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])


def axis_nodes(mesh: Any) -> list[Array]:
    """Node coordinates along each axis of a tensor mesh, or of the finest level of a tree."""
    return [start + np.r_[0.0, np.cumsum(h)] for start, h in zip(mesh.origin, mesh.h, strict=True)]


def midpoints(values: Array, axis: int) -> Array:
    """The means of neighbouring values along an axis."""
    return np.delete(values, 0, axis) - np.diff(values, axis=axis) / 2


def _level_faces(mesh: CurvilinearMesh) -> tuple[int, Array]:
    """The logical axis that is vertical, either way up, and the heights of the faces across it."""
    nodes = mesh.nodes.reshape((*mesh.shape_nodes, mesh.dim), order="F")
    steps = [np.diff(nodes, axis=axis) for axis in range(mesh.dim)]
    vertical = int(np.argmax([abs(step[..., -1]).sum() / abs(step).sum() for step in steps]))
    faces = nodes[..., -1]
    for axis in set(range(mesh.dim)) - {vertical}:
        faces = midpoints(faces, axis)
    return vertical, faces


def _column_tops(mesh: TensorMesh, active: Mask) -> Array:
    grid = active.reshape(mesh.shape_cells, order="F")
    return np.where(grid, axis_nodes(mesh)[-1][1:], -np.inf).max(axis=-1)
