"""The surface of a body of cells."""

from typing import Any, NamedTuple

import numpy as np
from discretize import CurvilinearMesh, TreeMesh
from numpy.typing import NDArray

from .._mesh import axis_nodes, cell_extents
from .._typing import Array

# The corners of a face across each axis, as steps along the other axes, so that they run
# anticlockwise when seen from the axis's positive end. In 2D a face is a line.
_CORNERS = {2: ((0,), (1,)), 3: ((0, 0), (1, 0), (1, 1), (0, 1))}


class Surface(NamedTuple):
    """A named boundary. Each row of `faces` numbers four `vertices`, or two in a section."""

    name: str
    vertices: Array
    faces: NDArray[np.intp]


def grid_surface(name: str, nodes: Array, inside: NDArray[np.bool_]) -> Surface:
    """The faces around the cells `inside` a grid of `nodes`, which is indexed by x, y and z.

    The corners of a face run anticlockwise when it is seen from outside.
    """
    dim, faces = inside.ndim, []
    for axis in range(dim):
        steps = np.diff(inside.astype(np.int8), axis=axis, prepend=0, append=0)
        first = np.argwhere(steps)
        offsets = np.zeros((len(_CORNERS[dim]), dim), dtype=int)
        offsets[:, (axis + np.arange(1, dim)) % dim] = _CORNERS[dim]
        corners = np.moveaxis(first[:, None] + offsets, 2, 0)
        numbers = np.ravel_multi_index(tuple(corners), nodes.shape[:-1])
        faces.append(np.where(steps[tuple(first.T)][:, None] < 0, numbers, numbers[:, ::-1]))
    used, index = np.unique(np.vstack(faces), return_inverse=True)
    vertices = nodes[np.unravel_index(used, nodes.shape[:-1])]
    return Surface(name, vertices, index.reshape(-1, len(_CORNERS[dim])))


def cell_surface(name: str, mesh: Any, cells: NDArray[np.intp]) -> Surface:
    """The closed surface of some cells of a tensor, tree or curvilinear mesh."""
    if isinstance(mesh, CurvilinearMesh):
        inside = np.isin(np.arange(mesh.n_cells), cells).reshape(mesh.shape_cells, order="F")
        nodes = mesh.nodes.reshape(*mesh.shape_nodes, mesh.dim, order="F")
        return grid_surface(name, nodes, inside)
    low, high = cell_extents(mesh, cells)
    edges = []
    for axis, own in enumerate(axis_nodes(mesh)):
        ends = abs(own[:, None] - [low[:, axis].min(), high[:, axis].max()]).argmin(axis=0)
        edges.append(own[ends[0] : ends[1] + 1])
    inside = np.isin(cells_between(mesh, edges), cells)
    return grid_surface(name, np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1), inside)


def cells_between(mesh: Any, edges: list[Array]) -> NDArray[np.intp]:
    """The cell of a tensor or tree mesh in the middle of each box of a grid with these edges."""
    middles = [(own[1:] + own[:-1]) / 2 for own in edges]
    if isinstance(mesh, TreeMesh):
        points = np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1)
        return np.reshape(mesh.point2index(points.reshape(-1, mesh.dim)), points.shape[:-1])
    indices = [np.searchsorted(n, m) - 1 for n, m in zip(axis_nodes(mesh), middles, strict=True)]
    return np.asarray(np.ravel_multi_index(np.ix_(*indices), mesh.shape_cells, order="F"))
