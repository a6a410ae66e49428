"""Solutions of a banded system for hundreds of point sources along it."""

import math
import weakref
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike, NDArray

from ..._typing import Array
from ..compiled import compiled
from .banded import dense_blocks

#: The first column, the end, and the values of those between.
Span = tuple[int, int, Array]

# A solution that has decayed to this share of its peak is taken as zero from there on. Derived: a
# reading can be 1e-8 of the potential at its source. It is looked for at every so many blocks.
_DECAYED, _BLOCKS_A_LOOK = 1e-12, 8
_NOTHING: Span = 0, 0, np.zeros((0, 0))


def solve_points(matrix: Any, sources: Any, out: NDArray | None = None) -> Array:
    """``sources.T @ solutions`` for sparse columns, and the solutions in `out`, an array of zeros.

    It is block Cholesky, as in `BlockCholesky`, but with inverted triangles, so that all the work
    is in products, which are quicker and release the interpreter's lock. A block takes only the
    span of columns that have reached it and not yet decayed, so the sources should be in the order
    of the unknowns. `out` may be of single precision.
    """
    blocks, storage = dense_blocks(matrix)
    sources = sp.csr_matrix(sources)
    rows = np.flatnonzero(np.diff(sources.indptr))
    loads, count = sources[rows].toarray(), sources.shape[1]
    loads_by_block = np.split(np.arange(len(rows)), np.searchsorted(rows, [b[0] for b in blocks]))
    least, steps, swept, inverse = np.full(count, np.inf), [], _NOTHING, _NOTHING[2]
    for k, (start, size, reach, place) in enumerate(blocks):
        strip = storage[place : place + size * (size + reach)].reshape(-1, size)
        coupling = inverse[len(inverse) - reach :, len(inverse) - reach :] @ strip[:reach]
        inverse = strip[reach:]
        inverse -= coupling.T @ coupling
        if not _invert_factor(inverse):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        carry = np.matmul(-coupling, inverse.T, out=strip[:reach])

        chosen = loads_by_block[k + 1]
        own = _trimmed(0, count, loads[chosen], np.zeros(count))
        own = *own[:2], inverse[:, rows[chosen] - start] @ own[2]
        least[own[0] : own[1]] = _DECAYED * np.abs(own[2]).max(axis=0)
        low, high, before = swept if k % _BLOCKS_A_LOOK else _trimmed(*swept, least)
        swept = _added((low, high, carry.T @ before[len(before) - reach :]), own, size)
        steps.append((start, size, carry, inverse, own, swept))

    products, carried = np.zeros((count, count)), _NOTHING
    while steps:
        start, size, carry, inverse, (first, last, own_values), swept = steps.pop()
        low, high, values = _added(swept, carried, size)
        products[first:last, low:high] += own_values.T @ values
        if out is not None:
            solutions = out[start : start + size, low:high]
            np.matmul(inverse.T.astype(out.dtype), values.astype(out.dtype), out=solutions)
        if len(steps) % _BLOCKS_A_LOOK == 0:
            low, high, values = _trimmed(low, high, values, least)
        carried = low, high, carry @ values
    return products


def recycled_zeros(shape: tuple[int, ...], dtype: DTypeLike, spare: list[NDArray]) -> NDArray:
    """Zeros whose memory goes to `spare` once nothing refers to it, to serve a later call.

    The system can take as long to hand out fresh memory as the solutions take to fill it.
    """
    if spare and spare[-1].size == math.prod(shape):
        storage = spare.pop()
        storage.fill(0)
    else:
        storage = np.zeros(math.prod(shape), dtype)
    # Through a buffer, so that every view refers to this array and not to the storage.
    lent = np.frombuffer(storage.data, dtype)
    weakref.finalize(lent, spare.append, storage)
    return lent.reshape(shape)


def _trimmed(low: int, high: int, values: Array, least: Array) -> Span:
    """The span without the columns at its ends that do not exceed `least`."""
    alive = np.flatnonzero(np.abs(values).max(axis=0, initial=0.0) > least[low:high])
    first, last = (int(alive[0]), int(alive[-1]) + 1) if alive.size else (0, 0)
    return low + first, low + last, values[:, first:last]


def _added(whole: Span, tail: Span, size: int) -> Span:
    """The sum of two spans of columns, of which the second may hold only the last rows."""
    spans = [span for span in (whole, tail) if span[1] > span[0]]
    low, high = min((s[0] for s in spans), default=0), max((s[1] for s in spans), default=0)
    total = np.zeros((size, high - low))
    for first, _, values in spans:
        _add(total[size - len(values) :], first - low, values)
    return low, high, total


@compiled
def _add(total: Array, offset: int, values: Array) -> None:
    for i in range(len(values)):
        row, more = total[i, offset:], values[i]
        for j in range(len(more)):
            row[j] += more[j]


@compiled
def _invert_factor(a: Array) -> bool:
    """Replace a matrix, given by its upper triangle, by the inverse of its lower Cholesky factor.

    It is Gauss's elimination on whole rows, whose left parts collect the inverse.
    """
    size = len(a)
    for i in range(size):
        a[i, :i] = 0.0
    for k in range(size):
        pivot = a[k]
        if not pivot[k] > 0:
            return False
        scale = pivot[k] ** -0.5
        pivot[k] = 1.0
        for j in range(size):
            pivot[j] *= scale
        for i in range(k + 1, size):
            row, factor = a[i], pivot[i]
            if factor != 0:
                row[k] = 0.0
                for j in range(size):
                    row[j] -= factor * pivot[j]
        pivot[k + 1 :] = 0.0
    return True
