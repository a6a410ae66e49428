"""Finer copies of a mesh."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array
from .mesh import mesh_from_nodes, node_grid

Index = NDArray[np.intp]


def subdivide(mesh: Any, rows: Index, columns: Index) -> tuple[Any, Index]:
    """Cut each row and column into so many equal ones. Also gives each new cell's parent."""
    parents = np.arange(mesh.n_cells).reshape(mesh.shape_cells[::-1])
    parents = parents.repeat(rows, axis=0).repeat(columns, axis=1)
    return mesh_from_nodes(subdivide_nodes(node_grid(mesh), rows, columns)), parents.ravel()


def subdivide_nodes(nodes: Array, rows: Index, columns: Index) -> Array:
    """The same for a grid of nodes."""
    for axis, counts in enumerate((rows, columns)):
        old = np.repeat(np.arange(len(counts)), counts)
        share = np.concatenate([np.arange(count) / count for count in counts])[:, None, None]
        lines = nodes.swapaxes(0, axis)
        lines = np.concatenate([lines[old] + share * (lines[old + 1] - lines[old]), lines[-1:]])
        nodes = lines.swapaxes(0, axis)
    return nodes
