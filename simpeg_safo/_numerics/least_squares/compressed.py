"""A large Jacobian in a small share of its memory, made without ever holding the whole.

Seen from afar, the cells of a small box act on all data through a few patterns. So each box gets
the basis of its principal components, and each cluster of like data keeps only the components
that it feels. What is left is a small dense tile for each cluster.
"""

import copy
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array
from ..threads import serial_blas, thread_map

Index = NDArray[np.intp]

# The principal components are taken from about this many data, evenly spread.
_SAMPLE = 1000


def clusters(points: Array, count: int) -> list[Index]:
    """The rows of `points` in so many compact groups of equal size, by cuts across the widest."""

    def cut(rows: Index, count: int) -> list[Index]:
        if count == 1:
            return [np.sort(rows)]
        along = points[rows, np.argmax(points[rows].std(axis=0))]
        half = count // 2
        low, high = np.split(rows[np.argsort(along, kind="stable")], [len(rows) * half // count])
        return cut(low, half) + cut(high, count - half)

    return cut(np.arange(len(points)), min(count, len(points)))


def boxes(shape: Sequence[int], box: Sequence[int]) -> list[Index]:
    """The cells of a grid, whose first axis runs fastest, in boxes of at most the given shape."""
    cells = np.arange(np.prod(shape)).reshape(shape, order="F")
    cuts = [np.array_split(np.arange(n), -(-n // most)) for n, most in zip(shape, box, strict=True)]
    return [np.sort(cells[np.ix_(*parts)], axis=None) for parts in itertools.product(*cuts)]


class CompressedMatrix:
    """A matrix of data by cells that has ``@``, ``.T @`` and ``[rows]``, in single precision.

    Parameters
    ----------
    columns : callable
        From the cells of a box to their columns, as (n_cells, n_data).
    cell_boxes, data_clusters : list of arrays of int
        The cells, and the data, in groups that lie close together.
    tolerances : (n_data,) array
        A component is left out of a cluster if it is under these for all its data.
    """

    dtype = np.dtype(np.float32)

    def __init__(
        self,
        columns: Callable[[Index], NDArray],
        cell_boxes: list[Index],
        data_clusters: list[Index],
        tolerances: Array,
    ) -> None:
        self._cells, self._cell_places = _padded(cell_boxes)
        data, self._places = _padded(data_clusters)
        self._scales = np.asarray(tolerances, dtype=float)
        self._is_transposed = False
        units = (1 / self._scales[data.reshape(-1, 1)]).astype(np.float32)

        def compress(cells: Index) -> tuple[NDArray, NDArray, NDArray]:
            block = np.ascontiguousarray(columns(cells).T, np.float32).take(data.ravel(), axis=0)
            block *= units
            sample = block[:: 1 + len(units) // _SAMPLE].T.astype(float)
            sample /= np.linalg.norm(sample, axis=0) + 1.0
            basis = np.zeros((self._cells.shape[1],) * 2, dtype=np.float32)
            basis[: len(cells), : len(cells)] = np.linalg.eigh(sample @ sample.T)[1].T
            components = (basis[:, : len(cells)] @ block.T).reshape(len(basis), *data.shape)
            felt = (np.abs(components) > 1).any(axis=2).T
            return basis, felt, components.swapaxes(0, 1)[felt]

        with serial_blas():
            bases, felt, values = zip(*thread_map(compress, cell_boxes), strict=True)
        self._bases = np.stack(bases)
        self._felt = [np.flatnonzero(row) for row in np.hstack(felt)]
        ends = np.pad(np.cumsum([mask.sum(axis=1) for mask in felt], axis=1), ((0, 0), (1, 0)))
        self._tiles = [
            np.concatenate([v[a:b] for v, a, b in zip(values, first, last, strict=True)])
            for first, last in itertools.pairwise(ends.T.tolist())
        ]
        self._needed: Any = range(len(self._tiles))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        sizes = len(self._places), len(self._cell_places)
        return sizes[::-1] if self._is_transposed else sizes

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return self._bases.nbytes + sum(each.nbytes for each in (*self._tiles, *self._felt))

    @property
    def T(self) -> "CompressedMatrix":
        """The transpose, in the same memory."""
        return self._changed(_is_transposed=not self._is_transposed)

    def __getitem__(self, rows: Any) -> "CompressedMatrix":
        """Some distinct rows, in the same memory."""
        places = self._places[rows]
        needed = np.unique(places // self._tiles[0].shape[1]).tolist()
        return self._changed(_places=places, _scales=self._scales[rows], _needed=needed)

    def scaled(self, factors: Array | float) -> "CompressedMatrix":
        """Each row times its factor, in the same memory."""
        return self._changed(_scales=self._scales * factors)

    def _changed(self, **attributes: Any) -> "CompressedMatrix":
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def __matmul__(self, x: NDArray) -> NDArray:
        """The product with a vector or with columns, in their precision."""
        columns = x.reshape(len(x), -1)
        product = self._adjoint(columns) if self._is_transposed else self._forward(columns)
        return product.reshape(-1, *x.shape[1:])

    def _forward(self, x: NDArray) -> NDArray:
        count = x.shape[1]
        components = (self._bases @ x[self._cells]).reshape(-1, count)
        data = np.empty((len(self._tiles), self._tiles[0].shape[1], count), dtype=x.dtype)
        for k in self._needed:
            np.matmul(self._tiles[k].T, components.take(self._felt[k], axis=0), out=data[k])
        return data.reshape(-1, count)[self._places] * self._scales[:, None].astype(x.dtype)

    def _adjoint(self, u: NDArray) -> NDArray:
        count = u.shape[1]
        data = np.zeros((len(self._tiles), self._tiles[0].shape[1], count), dtype=u.dtype)
        data.reshape(-1, count)[self._places] = u * self._scales[:, None]
        components = np.zeros((self._cells.size, count), dtype=u.dtype)
        # Indexing a vector is several times quicker than indexing a single column.
        sums, data = (components[:, 0], data[..., 0]) if count == 1 else (components, data)
        for k in self._needed:
            sums[self._felt[k]] += self._tiles[k] @ data[k]
        by_cell = self._bases.swapaxes(1, 2) @ components.reshape(*self._cells.shape, count)
        return by_cell.reshape(-1, count)[self._cell_places]


def _padded(groups: list[Index]) -> tuple[Index, Index]:
    """The groups as rows of one length, filled with repeats, and the flat place of each member."""
    width = max(map(len, groups))
    places = np.empty(sum(map(len, groups)), dtype=np.intp)
    for number, group in enumerate(groups):
        places[group] = number * width + np.arange(len(group))
    return np.array([np.resize(group, width) for group in groups]), places
