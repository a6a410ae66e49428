"""Sensitivities by reciprocity: a cell changes the potential between two poles by -u' E v."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._typing import Array
from ..compiled import compiled
from ..threads import batches
from .cells import Index
from .hexahedral import CellGroup

# So many cells are worked on side by side, one in each lane of the processor's vectors.
LANES = 32


class PolePairs:
    """The pairs of electrodes that a matrix of readings uses, and that matrix on them alone."""

    def __init__(self, readings: sp.csr_matrix, n_electrodes: int, dtype: np.dtype) -> None:
        used, columns = np.unique(readings.indices, return_inverse=True)
        self.first, self.second = np.divmod(used.astype(np.intp), n_electrodes)
        self.n_data = readings.shape[0]
        self.terms = (readings.indptr.astype(np.intp), columns, readings.data.astype(dtype))


def sensitivities(
    groups: list[CellGroup],
    solutions: NDArray,
    pairs: PolePairs,
    cells: Index,
    scale: Array,
    out: NDArray,
) -> None:
    """Put u' E v of each of `cells`, summed into readings and times `scale`, in a row of `out`.

    The rows of cells that are in no group are left as they are.
    """
    products = np.empty((len(pairs.first), LANES), solutions.dtype)
    for group in groups:
        members = np.minimum(group.cells.searchsorted(cells), len(group.cells) - 1)
        rows = np.flatnonzero(group.cells[members] == cells)
        if len(rows) == 0:
            continue
        factors = scale[rows].astype(solutions.dtype)
        lanes = np.zeros((solutions.shape[1], group.unknowns.shape[1], LANES), solutions.dtype)
        for part in batches(len(rows), LANES):
            own = members[rows[part]]
            gradients = solutions[group.unknowns[own]].swapaxes(1, 2) @ group.roots[own].swapaxes(
                1, 2
            )
            _multiply_pairs(gradients, lanes, pairs.first, pairs.second, products)
            _sum_terms(products, *pairs.terms, factors[part], rows[part], out)


@compiled
def _multiply_pairs(
    gradients: NDArray, lanes: NDArray, first: Index, second: Index, products: NDArray
) -> None:
    count, n_electrodes, n_functions = gradients.shape
    for electrode in range(n_electrodes):
        for lane in range(count):
            for k in range(n_functions):
                lanes[electrode, k, lane] = gradients[lane, electrode, k]
    for pair in range(len(first)):
        left, right, total = lanes[first[pair]], lanes[second[pair]], products[pair]
        total[:] = 0
        for k in range(n_functions):
            for lane in range(lanes.shape[2]):
                total[lane] += left[k, lane] * right[k, lane]


@compiled
def _sum_terms(
    products: NDArray,
    starts: Index,
    pairs: Index,
    weights: NDArray,
    scale: NDArray,
    rows: Index,
    out: NDArray,
) -> None:
    block = np.empty((64, products.shape[1]), products.dtype)
    for start in range(0, out.shape[1], len(block)):
        count = min(len(block), out.shape[1] - start)
        block[:] = 0
        for i in range(count):
            for term in range(starts[start + i], starts[start + i + 1]):
                weight, product = weights[term], products[pairs[term]]
                for lane in range(products.shape[1]):
                    block[i, lane] += weight * product[lane]
        for lane in range(len(rows)):
            target = out[rows[lane], start:]
            for i in range(count):
                target[i] = scale[lane] * block[i, lane]
