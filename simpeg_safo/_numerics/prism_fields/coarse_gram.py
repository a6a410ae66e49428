"""A coarse-mesh approximation of ``G diag(variance) G.T``, to precondition data-space solves.

Cells are merged into blocks about as large as their distance from the nearest station, and each
block is seen only by the stations near it. The result is a sum of Gram matrices, and so stays
positive semi-definite however rough it is.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._typing import Array
from ..least_squares.gram import Inverse, grouped_inverse, station_groups
from ..threads import batches, thread_map
from .prisms import tensor_field

_DISTANCE = 1.0  # a block lies at least this many of its sizes from any station
_REACH = 3.5  # and is seen from this many times that distance
_TILE = 12  # blocks along a side of the tiles that share their stations


class _Tile(NamedTuple):
    blocks: Array
    rows: Array
    kernel: Array


class CoarseGram:
    """The coarse kernel of a tensor mesh's `active` (z, y, x) cells."""

    def __init__(
        self, nodes: Sequence[Array], active: Array, stations: Array, components: Array
    ) -> None:
        self._stations, self._components = stations, components
        tree = KDTree(stations)
        levels = _levels(nodes, float(np.ptp(stations, axis=0).max()))
        block_of_cell = np.full(active.shape, -1, dtype=np.int32)
        undecided, volumes, jobs, count = active.copy(), [], [], 0
        for size, cuts in levels[::-1]:
            edges = [axis[cut] for axis, cut in zip(nodes, cuts, strict=True)]
            index = np.nonzero(_merge(np.logical_or, undecided, cuts))[::-1]
            centres = np.column_stack(
                [(e[i] + e[i + 1]) / 2 for e, i in zip(edges, index, strict=True)]
            )
            distance = tree.query(centres)[0]
            far = distance >= _DISTANCE * size
            index, distance = tuple(i[far] for i in index), distance[far]
            numbers = np.full([cut.size - 1 for cut in cuts[::-1]], -1, dtype=np.int32)
            numbers[index[::-1]] = count + np.arange(distance.size)
            for axis, cut in enumerate(cuts[::-1]):
                numbers = np.repeat(numbers, np.diff(cut), axis=axis)
            np.copyto(block_of_cell, numbers, where=undecided)
            undecided &= numbers < 0
            volumes.append(
                np.prod([np.diff(e)[i] for e, i in zip(edges, index, strict=True)], axis=0)
            )
            tile = (index[1] // _TILE) * edges[0].size + index[0] // _TILE
            order = np.argsort(tile, kind="stable")
            for some in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
                if some.size:
                    jobs.append(
                        (count + some, edges, [i[some] for i in index], distance[some].max())
                    )
            count += distance.size
        self._tiles = [tile for tile in thread_map(self._tile, jobs) if tile.rows.size]
        self._boxes = np.array([self._box(tile.rows) for tile in self._tiles]).reshape(-1, 2, 3)
        self._groups = station_groups(stations)
        self._block = block_of_cell[active]
        cells = reduce(np.multiply.outer, [np.diff(axis) for axis in nodes[::-1]])[active]
        self._share = ((cells / np.concatenate(volumes)[self._block]) ** 2).astype(np.float32)

    def _box(self, rows: Array) -> tuple[Array, Array]:
        return self._stations[rows].min(axis=0), self._stations[rows].max(axis=0)

    def _tile(self, job: tuple[Array, list[Array], list[Array], float]) -> _Tile:
        blocks, edges, index, distance = job
        spans = [e[i.min() : i.max() + 2] for e, i in zip(edges, index, strict=True)]
        reach = _REACH * max(distance, *(np.diff(span).min() for span in spans))
        gaps = [np.clip(x, s[0], s[-1]) - x for x, s in zip(self._stations.T, spans, strict=True)]
        rows = np.flatnonzero(np.linalg.norm(gaps, axis=0) <= reach)
        shape = [span.size - 1 for span in spans[::-1]]
        picked = np.ravel_multi_index([i - i.min() for i in index[::-1]], shape)
        kernel = np.empty((rows.size, picked.size), np.float32)
        for component in np.unique(self._components[rows]).tolist():
            which = np.flatnonzero(self._components[rows] == component)
            for some in batches(which.size, 40_000 // int(np.prod(shape))):
                at = self._stations[rows[which[some]]]
                field = tensor_field(component, *(s - at[:, [a]] for a, s in enumerate(spans)))
                kernel[which[some]] = field.reshape(len(at), -1)[:, picked]
        return _Tile(blocks, rows, kernel)

    def inverse(self, variance: Array, weights: Array, shift: float) -> Inverse:
        """An approximate inverse of ``W G diag(variance) G.T W + shift I``, for diagonal W."""
        deviation = np.sqrt(np.bincount(self._block, variance * self._share)).astype(np.float32)
        weights = weights.astype(np.float32)

        def gram(rows: Array) -> Array:
            place = np.full(weights.size, -1, dtype=np.int32)
            place[rows] = np.arange(rows.size)
            total, wide = np.zeros((rows.size, rows.size), np.float32), []
            low, high = self._box(rows)
            near = ((self._boxes[:, 0] <= high) & (self._boxes[:, 1] >= low)).all(axis=1)
            for tile in (self._tiles[i] for i in np.flatnonzero(near)):
                places = place[tile.rows]
                seen = np.flatnonzero(places >= 0)
                if not seen.size:
                    continue
                places, scaled = places[seen], tile.kernel[seen] * deviation[tile.blocks]
                scaled *= weights[rows[places], None]
                # Padding with zeros is cheaper than scattering into most of the matrix.
                if 3 * seen.size > rows.size:
                    wide.append(np.zeros((rows.size, tile.blocks.size), np.float32))
                    wide[-1][places] = scaled
                else:
                    total.ravel()[(places[:, None] * rows.size + places).ravel()] += (
                        scaled @ scaled.T
                    ).ravel()
            if wide:
                joined = np.hstack(wide)
                total += joined @ joined.T
            return total.T

        return grouped_inverse(gram, self._groups, shift)


def _levels(nodes: Sequence[Array], extent: float) -> list[tuple[float, list[Array]]]:
    """Nested coarsenings, each as its block size and the node numbers that it keeps."""
    levels = [(0.0, [np.arange(axis.size) for axis in nodes])]
    size = max(np.diff(axis).min() for axis in nodes)
    while size < extent / 4:
        cuts = []
        for axis, finer in zip(nodes, levels[-1][1], strict=True):
            kept = [finer[-1]]
            for node, following in zip(finer[-2:0:-1], finer[-3::-1], strict=False):
                if axis[kept[-1]] - axis[following] > 1.01 * size:
                    kept.append(node)
            cuts.append(np.array([0, *kept[::-1]]))
        levels.append((size, cuts))
        size *= 2
    return levels


def _merge(operation: np.ufunc, values: Array, cuts: Sequence[Array]) -> Array:
    for axis, cut in enumerate(cuts[::-1]):
        values = operation.reduceat(values, cut[:-1], axis=axis)
    return values
