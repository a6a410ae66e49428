"""The unknowns of hexahedra that differ in their orders and, in an octree, in their sizes."""

import numpy as np
import scipy.sparse as sp

from .basis import CORNERS, Orders, functions_of
from .cells import Hexahedra, Index

_PARTS = functions_of((2, 2, 2))[:-1]
# Which corners each corner, edge and face has.
_ENDS = ((_PARTS[:, None] == CORNERS) | (_PARTS[:, None] == 2)).all(axis=2)
_MOST_ORDER = 16


def outer_functions(orders: Orders) -> Index:
    """The functions that do not vanish on all faces."""
    functions = functions_of(orders)
    return functions[(functions < 2).any(axis=1)]


def number_unknowns(
    ground: Hexahedra, groups: dict[Orders, Index]
) -> tuple[list[Index], Index, sp.csr_matrix]:
    """Number the outer functions of each group of cells.

    An edge or a face has the functions that all cells around it have. The free unknowns come
    first, then the corners that hang on a larger cell, then a zero for the functions out of use.
    Also gives the places of the free unknowns, and the matrix from them to all.
    """
    parts = ground.keys(slice(None), _PARTS)
    distinct, cells_around = np.unique(parts, return_counts=True)
    is_split = np.isin(parts[:, 8:], parts[:, :8])
    hanging, first = np.unique(parts[:, 8:][is_split], return_index=True)
    is_linear = np.isin(parts[:, :8], hanging) @ _ENDS[8:].T | is_split

    keys = []
    for orders, cells in groups.items():
        functions = outer_functions(orders)
        degrees = np.maximum(functions - 1, 0) @ _MOST_ORDER ** np.arange(3)
        keys.append(ground.keys(cells, functions) * _MOST_ORDER**3 + degrees)
    every, counts = np.unique(np.concatenate([k.ravel() for k in keys]), return_counts=True)
    part, degrees = np.divmod(every, _MOST_ORDER**3)
    is_free = counts == cells_around[distinct.searchsorted(part)]
    is_free &= np.where(degrees, ~np.isin(part, parts[:, 8:][is_linear]), ~np.isin(part, hanging))
    size = int(is_free.sum())
    total = size + len(hanging) + 1
    numbers = np.where(is_free, is_free.cumsum() - 1, total - 1)
    numbers[every.searchsorted(hanging * _MOST_ORDER**3)] = np.arange(size, total - 1)

    # A hanging corner is the mean of the corners of its edge or face, which may hang in turn.
    cell, which = np.argwhere(is_split)[first].T
    row, corner = np.nonzero(_ENDS[8 + which])
    ends = numbers[every.searchsorted(parts[cell[row], corner] * _MOST_ORDER**3)]
    weights = np.r_[np.ones(size), 1 / np.bincount(row)[row]]
    entries = (np.r_[:size, size + row], np.r_[:size, ends])
    spread = sp.csr_matrix((weights, entries), shape=(total, total))
    while spread.indices.max() >= size:
        spread = spread @ spread
    unknowns = [numbers[every.searchsorted(k)] for k in keys]
    return unknowns, ground.places(part[is_free]), spread[:, :size]
