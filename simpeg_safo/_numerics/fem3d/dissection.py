"""Sparse Cholesky factorisation by nested dissection, in dense fronts (the multifrontal method)."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import dijkstra

from ..compiled import compiled
from ..threads import batches, n_threads, serial_blas, thread_map

Index = NDArray[np.intp]

# Tuned on meshes of 10,000 to 200,000 unknowns. Below a leaf's size the interpreter costs more than
# the arithmetic. A wider separator is eliminated in parts, to keep the work in matrix products.
_LEAF = 96
_WIDEST = 768
_BLOCK = 128


@dataclass(frozen=True)
class Front:
    """Unknowns that are eliminated together, and the later ones that they are coupled to."""

    own: Index
    later: Index
    #: The fronts that pass their updates to this one, and where their `later` lie among all here.
    children: list[tuple[int, Index]]
    #: The first front of the subtree that ends in this one.
    first: int


class Dissection:
    """An order of elimination for all symmetric matrices within one pattern.

    Parameters
    ----------
    pattern : (n, n) sparse matrix
    grid : (n, k) array of int, optional
        The place of each unknown along some axes, across which the cuts are made. By default,
        its distances in the graph from a few far corners.
    """

    def __init__(self, pattern: Any, grid: NDArray | None = None) -> None:
        pattern = sp.csr_matrix(pattern)
        if not np.diff(pattern.indptr).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.size = pattern.shape[0]
        self._indptr, self._indices = pattern.indptr, pattern.indices
        grid = _distances_from_corners(pattern) if grid is None else grid - grid.min(axis=0)
        self._place = np.array(grid.T, dtype=np.int32, order="C")
        farthest = [np.maximum.reduceat(p[self._indices], self._indptr[:-1]) for p in self._place]
        self._reach = np.maximum(farthest, self._place)
        parts: list[tuple[Index, list[int]]] = []
        self._dissect(np.arange(self.size), parts)
        self.fronts = self._couple(pattern, parts)
        del self._indptr, self._indices, self._place, self._reach

    def _dissect(self, unknowns: Index, parts: list[tuple[Index, list[int]]]) -> list[int]:
        """Append the parts of these unknowns, children first, and give the last ones."""
        children = []
        if len(unknowns) > _LEAF and (cut := self._best_cut(unknowns)):
            axis, place = cut
            before, after = (
                self._reach[axis, unknowns] <= place,
                self._place[axis, unknowns] > place,
            )
            children = self._dissect(unknowns[before], parts)
            children += self._dissect(unknowns[after], parts)
            unknowns = unknowns[~(before | after)]
        for own in np.array_split(unknowns, -(-len(unknowns) // _WIDEST)) if len(unknowns) else ():
            parts.append((own, children))
            children = [len(parts) - 1]
        return children

    def _best_cut(self, unknowns: Index) -> tuple[int, int] | None:
        """The axis and place of the smallest separator for the sizes of the two sides."""
        place, reach = self._place.take(unknowns, axis=1), self._reach.take(unknowns, axis=1)
        count = int(reach.max()) + 1
        offsets = count * np.arange(len(place))[:, None]
        within, before = (
            np.bincount((p + offsets).ravel(), minlength=offsets.size * count)
            .reshape(-1, count)
            .cumsum(axis=1)
            for p in (place, reach)
        )
        sides = before * (len(unknowns) - within)
        cost = np.where(sides > 0, (within - before + 1) / np.maximum(sides, 1), np.inf)
        return divmod(int(cost.argmin()), count) if sides.any() else None

    def _couple(self, pattern: Any, parts: list[tuple[Index, list[int]]]) -> list[Front]:
        order = np.concatenate([own for own, _ in parts])
        rank = np.argsort(order)
        ends = np.cumsum([len(own) for own, _ in parts])
        members = sp.csr_matrix((np.ones(self.size, dtype=bool), order, np.r_[0, ends]))
        ones = np.ones(pattern.nnz, dtype=bool)
        near = members @ sp.csr_matrix((ones, pattern.indices, pattern.indptr), pattern.shape)
        fronts: list[Front] = []
        for number, ((own, children), end) in enumerate(zip(parts, ends, strict=True)):
            passed = [rank[fronts[child].later] for child in children]
            direct = rank[near.indices[near.indptr[number] : near.indptr[number + 1]]]
            coupled = np.sort(np.concatenate([np.arange(end - len(own), end), direct, *passed]))
            coupled = coupled[coupled.searchsorted(end - len(own)) :]
            coupled = np.append(coupled[:1], coupled[1:][coupled[1:] > coupled[:-1]])
            places = [(c, coupled.searchsorted(p)) for c, p in zip(children, passed, strict=True)]
            first = fronts[children[0]].first if children else number
            fronts.append(Front(own, order[coupled[len(own) :]], places, first))
        return fronts

    def share_out(self, count: int) -> tuple[list[range], list[int]]:
        """At least `count` independent runs of fronts, largest first, and the fronts above them."""
        above: list[int] = []
        roots, last = [], len(self.fronts) - 1
        while last >= 0:
            roots.append(last)
            last = self.fronts[last].first - 1
        while True:
            roots.sort(key=lambda root: self.fronts[root].first - root)
            if len(roots) >= count or not self.fronts[roots[0]].children:
                return [range(self.fronts[root].first, root + 1) for root in roots], sorted(above)
            above.append(roots.pop(0))
            roots += [child for child, _ in self.fronts[above[-1]].children]


def _distances_from_corners(pattern: Any, count: int = 6) -> NDArray:
    """Steps in the graph from unknowns that lie far apart, and the differences of those steps."""
    graph = sp.csr_matrix((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    steps = [dijkstra(graph, indices=0)]
    for found in range(count):
        steps.append(dijkstra(graph, indices=np.min(steps[min(found, 1) :], axis=0).argmax()))
    axes = [np.where(np.isinf(s), -2, s).astype(np.int32) for s in steps[1:]]
    grid = np.column_stack(axes + [a - b for a, b in itertools.combinations(axes, 2)])
    return grid - grid.min(axis=0)


class FrontalCholesky:
    """The Cholesky factors of a symmetric positive definite matrix within a dissection's pattern.

    The diagonal blocks are inverted, so that a solve is nothing but matrix products.
    """

    def __init__(self, matrix: Any, dissection: Dissection, dtype: DTypeLike = np.float64) -> None:
        self.dtype, self._fronts = np.dtype(dtype), dissection.fronts
        self._matrix = sp.csr_matrix(matrix)
        self._lapack = get_lapack_funcs(("potrf", "trtri"), dtype=self.dtype)
        self._factors: list[Any] = [None] * len(self._fronts)
        self._updates: dict[int, NDArray] = {}
        self._runs, self._above = dissection.share_out(1 if n_threads() == 1 else 2 * n_threads())
        with serial_blas():
            thread_map(lambda run: self._eliminate(run, _in_turn), self._runs)
            self._eliminate(self._above, thread_map)
        del self._matrix, self._updates, self._lapack

    def _eliminate(self, numbers: Sequence[int], each: Callable[..., Any]) -> None:
        places = np.full(self._matrix.shape[0], -1, dtype=np.intp)
        for number in numbers:
            self._eliminate_front(number, places, each)

    def _eliminate_front(self, number: int, places: Index, each: Callable[..., Any]) -> None:
        """Only upper triangles count, and an update holds what is to be subtracted."""
        front, A, one = self._fronts[number], self._matrix, np.ones(1, self.dtype)[0]
        width, depth = len(front.own), len(front.later)
        rows = np.zeros((width, width + depth), self.dtype)
        _copy_rows(rows, front.own, front.later, A.indptr, A.indices, A.data, places)
        passed = [(self._updates.pop(child), where) for child, where in front.children]
        for theirs, where in passed:
            _add_update(rows, theirs, where, 0, 0, -one)
        potrf, trtri = self._lapack
        lower, failed = potrf(rows[:, :width].T, 1, 1)
        if failed or not np.isfinite(lower[-1, -1]):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        inverse = trtri(lower, 1, 0, 1)[0]
        coupling = np.empty((width, depth), self.dtype)
        update = np.empty((depth, depth), self.dtype)

        def couple(part: slice) -> None:
            left = inverse[part, : part.stop]
            np.matmul(left, rows[: part.stop, width:], out=coupling[part])

        def multiply(part: slice) -> None:
            # The copy keeps NumPy from a symmetric product, whose triangle it then mirrors slowly.
            left = coupling[:, part].copy().T
            np.matmul(left, coupling[:, part.start :], out=update[part, part.start :])
            for theirs, where in passed:
                _add_update(update[part], theirs, where, width + part.start, width, one)

        each(couple, batches(width, _BLOCK))
        each(multiply, batches(depth, _BLOCK))
        self._factors[number], self._updates[number] = (inverse, coupling), update

    def solve(self, right_hand_sides: Any, out: NDArray | None = None) -> NDArray:
        """The solutions for a vector or an (n, m) array. Sparse columns save half of the work."""
        b = right_hand_sides
        x = np.empty(b.shape, self.dtype) if out is None else out
        if sp.issparse(b):
            sp.csr_matrix(b, dtype=self.dtype).toarray(out=x)
        else:
            x[...] = b
        if x.ndim == 1:
            self._forward(x, skip_zeros=False)
            self._backward(x, range(len(self._fronts)))
            return x
        with serial_blas():
            self._forward(x, skip_zeros=sp.issparse(b))
            columns = batches(x.shape[1], -(-x.shape[1] // n_threads()))
            thread_map(lambda part: self._backward(x[:, part], self._above), columns)
            thread_map(lambda run: self._backward(x, run), self._runs)
        return x

    def _forward(self, x: NDArray, skip_zeros: bool) -> None:
        for front, (inverse, coupling) in zip(self._fronts, self._factors, strict=True):
            y = x[front.own]
            if not skip_zeros:
                x[front.own] = y = inverse @ y
                x[front.later] -= coupling.T @ y
            elif len(columns := np.flatnonzero(y.any(axis=0))):
                x[front.own[:, None], columns] = y = inverse @ y[:, columns]
                _subtract(x, front.later, columns, coupling.T @ y)

    def _backward(self, x: NDArray, numbers: Sequence[int]) -> None:
        for number in reversed(numbers):
            front, (inverse, coupling) = self._fronts[number], self._factors[number]
            y = x[front.own]
            y -= coupling @ x[front.later]
            x[front.own] = inverse.T @ y


def _in_turn(function: Callable[[Any], None], items: Sequence[Any]) -> None:
    for item in items:
        function(item)


@compiled
def _copy_rows(
    rows: NDArray,
    own: Index,
    later: Index,
    indptr: NDArray,
    indices: NDArray,
    data: NDArray,
    places: Index,
) -> None:
    """Copy a matrix's rows into a front. `places` is scratch space, negative before and after."""
    for i in range(len(own)):
        places[own[i]] = i
    for i in range(len(later)):
        places[later[i]] = len(own) + i
    for i in range(len(own)):
        for entry in range(indptr[own[i]], indptr[own[i] + 1]):
            if places[indices[entry]] >= i:
                rows[i, places[indices[entry]]] += data[entry]
    for i in range(len(own)):
        places[own[i]] = -1
    for i in range(len(later)):
        places[later[i]] = -1


@compiled
def _add_update(
    rows: NDArray, update: NDArray, where: Index, top: int, left: int, sign: Any
) -> None:
    """Add a child's update to the block of a front that starts at row `top` and column `left`."""
    for i in range(len(where)):
        if top <= where[i] < top + len(rows):
            target, source = rows[where[i] - top], update[i]
            # Unsigned indices spare the check for negative ones.
            for j in range(np.uintp(i), np.uintp(len(where))):
                target[np.uintp(where[j] - left)] += sign * source[j]


@compiled
def _subtract(x: NDArray, rows: Index, columns: Index, values: NDArray) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            x[rows[i], columns[j]] -= values[i, j]
