"""Finer copies of a mesh."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .mesh import mesh_from_nodes, node_grid

Index = NDArray[np.intp]


def subdivide(mesh: Any, rows: Index, columns: Index) -> tuple[Any, Index]:
    """Cut each row and column into so many equal ones. Also gives each new cell's parent."""
    nodes = node_grid(mesh)
    parents = np.arange(mesh.n_cells).reshape(mesh.shape_cells[::-1])
    for axis, counts in enumerate((rows, columns)):
        old = np.repeat(np.arange(len(counts)), counts)
        share = np.concatenate([np.arange(count) / count for count in counts])[:, None, None]
        lines = nodes.swapaxes(0, axis)
        lines = np.concatenate([lines[old] + share * (lines[old + 1] - lines[old]), lines[-1:]])
        nodes, parents = lines.swapaxes(0, axis), parents.take(old, axis=axis)
    return mesh_from_nodes(nodes), parents.ravel()
