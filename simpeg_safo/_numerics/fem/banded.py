"""Cholesky factorisation of a banded matrix, in dense blocks."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from ..._typing import Array

# Below this size the interpreter costs more than the arithmetic.
_SMALLEST_BLOCK = 16


@functools.lru_cache(maxsize=2)
def _analyse(
    indptr_bytes: bytes, indices_bytes: bytes
) -> tuple[list[tuple[int, ...]], NDArray, int]:
    """Cut a sparsity pattern into blocks that each touch only the end of the one before.

    Returns each block's first row, size, reach into the block before and place in the storage;
    the place of each entry (the upper triangle goes to one spare place); and the storage's size.
    """
    counts = np.diff(np.frombuffer(indptr_bytes, dtype=np.int32)).astype(np.intp)
    columns = np.frombuffer(indices_bytes, dtype=np.int32)
    size = len(counts)
    rows = np.repeat(np.arange(size), counts)
    leftmost = np.arange(size + 1)
    np.minimum.at(leftmost, rows, columns.astype(leftmost.dtype))
    leftmost = np.minimum.accumulate(leftmost[::-1])[::-1]
    reach = np.arange(size + 1) - leftmost
    edges = [0]
    while edges[-1] < size:
        earliest = max(int(leftmost.searchsorted(edges[-1])), edges[-1] + _SMALLEST_BLOCK)
        earliest = min(earliest, size)
        edges.append(earliest + int(reach[earliest : 2 * earliest - edges[-1]].argmin()))
    starts, sizes = np.array(edges[:-1]), np.diff(edges)
    reach = reach[starts]
    places = np.r_[0, np.cumsum(sizes * (sizes + reach))]
    origin = np.repeat(places[:-1] - starts - (starts - reach) * sizes, sizes) + np.arange(size)
    where = origin[rows] + columns * np.repeat(sizes, sizes)[rows]
    blocks = list(zip(*(a.tolist() for a in (starts, sizes, reach, places[:-1])), strict=True))
    return blocks, np.where(columns <= rows, where, places[-1]), int(places[-1]) + 1


def dense_blocks(matrix: Any) -> tuple[list[tuple[int, ...]], Array]:
    """The blocks as `_analyse` gives them, and the lower triangle in their storage, by columns."""
    matrix = matrix if sp.issparse(matrix) and matrix.format == "csr" else sp.csr_matrix(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    pattern = (a.astype(np.int32, copy=False).tobytes() for a in (matrix.indptr, matrix.indices))
    blocks, where, length = _analyse(*pattern)
    storage = np.zeros(length)
    storage[where] = matrix.data
    return blocks, storage


class BlockCholesky:
    """The Cholesky factor of a symmetric positive definite matrix, seen as block tridiagonal.

    LAPACK's banded solve takes one right-hand side at a time; in blocks, a solve for many is a
    chain of matrix products. The blocks end where the band is narrowest. Only the lower triangle
    is read.
    """

    def __init__(self, matrix: Any) -> None:
        blocks, storage = dense_blocks(matrix)
        self._blocks = []
        factor = np.zeros((0, 0))
        # The calls are positional because f2py parses keywords slowly; all work in place.
        for start, size, reach, place in blocks:
            strip = storage[place : place + size * (size + reach)].reshape(-1, size).T
            left, diagonal = strip[:, :reach], strip[:, reach:]
            if reach:
                blas.dtrsm(1.0, factor[-reach:, -reach:], left, 1, 1, 1, 0, 1)
                blas.dsyrk(-1.0, left, 1.0, diagonal, 0, 1, 1)
            factor, failed = lapack.dpotrf(diagonal, 1, 0, 1)
            if failed:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            self._blocks.append((start - reach, start, start + size, left, factor))

    def solve(self, right_hand_sides: Array) -> Array:
        """The solutions for an (n, m) array."""
        x = np.array(right_hand_sides, dtype=float, order="C").T
        steps = [(x[:, a:b], x[:, b:c], left, factor) for a, b, c, left, factor in self._blocks]
        for before, block, left, factor in steps:
            if left.size:
                blas.dgemm(-1.0, before, left, 1.0, block, 0, 1, 1)
            blas.dtrsm(1.0, factor, block, 1, 1, 1, 0, 1)
        for before, block, left, factor in reversed(steps):
            blas.dtrsm(1.0, factor, block, 1, 1, 0, 0, 1)
            if left.size:
                blas.dgemm(-1.0, block, left, 1.0, before, 0, 0, 1)
        return x.T
