"""Exact areas that overlapping polygons cover in convex cells, and their derivatives."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._typing import Array

Index = NDArray[np.intp]


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_area(points: Array) -> Array:
    """The area of polygons of shape (..., n, 2); positive if they run anticlockwise."""
    local = points - points[..., :1, :]
    return _cross(local, np.roll(local, -1, axis=-2)).sum(axis=-1) / 2


def is_simple(points: Array) -> bool:
    """Whether a polygon has an area, and no corner lies on, and no edge crosses, another edge."""
    edges = np.roll(points, -1, axis=0) - points
    size = np.ptp(points, axis=0).max()
    lengths = np.sum(edges**2, axis=1)
    if not abs(signed_area(points)) > 1e-9 * size**2 or not lengths.all():
        return False
    offsets = points[None] - points[:, None]
    own = np.eye(len(points), dtype=bool)
    own |= np.roll(own, 1, axis=1)
    along = np.clip(np.sum(offsets * edges[:, None], axis=2) / lengths[:, None], 0, 1)
    gaps = np.linalg.norm(offsets - along[..., None] * edges[:, None], axis=2)
    sides = np.where(own, 0.0, np.sign(_cross(edges[:, None], offsets)))
    straddles = sides * np.roll(sides, -1, axis=1) < 0
    return bool(gaps[~own].min() > 1e-9 * size and not (straddles & straddles.T).any())


class _Pieces(NamedTuple):
    """Parts of edges, from `low` to `high` along each, with one region on either side."""

    edge: Index
    low: Array
    high: Array
    inside: Index
    outside: Index
    #: For both ends, the edge that cuts it off; -1 at a corner.
    cutters: Index


class Coverage:
    """How anticlockwise polygons share out cells. Where they overlap, the first wins.

    Region 0 is what no polygon covers, and region k + 1 is polygon k.

    Parameters
    ----------
    cells : (n_cells, n_corners, 2) array
        Convex and anticlockwise.
    outlines : list of (n, 2) arrays

    Attributes
    ----------
    fractions : (n_cells, n_regions) array
    """

    def __init__(self, cells: Array, outlines: Sequence[Array]) -> None:
        self._cells, self._volumes = cells, signed_area(cells)
        self.fractions = np.zeros((len(cells), len(outlines) + 1))
        self._points = np.concatenate([np.zeros((0, 2)), *outlines])
        if outlines:
            counts = [len(outline) for outline in outlines]
            self._firsts = np.cumsum([0, *counts[:-1]])
            self._owner = np.repeat(np.arange(len(counts)), counts)
            self._next = np.arange(1, len(self._points) + 1)
            self._next[np.cumsum(counts) - 1] = self._firsts
            self._edges = self._points[self._next] - self._points
            self._normals = self._edges[:, ::-1] * [1, -1]
            tiny = 1e-12 * np.abs(self._points).max()
            self._nudges = tiny * self._normals / np.linalg.norm(self._edges, axis=1)[:, None]
            self._pieces = self._visible_pieces()
            self._add_areas()
        self.fractions[:, 0] += 1
        self.fractions[self.fractions < 1e-12] = 0.0
        self.fractions /= self.fractions.sum(axis=1, keepdims=True)

    def _topmost(self, probes: Array) -> Index:
        """The first polygon that holds each point; one past the last if none does."""
        above = self._points[:, 1] > probes[:, 1:]
        left = _cross(self._edges, probes[:, None] - self._points) > 0
        crossings = (above != above[:, self._next]) & (left != above)
        within = np.logical_xor.reduceat(crossings, self._firsts, axis=1)
        return np.argmax(np.c_[within, np.ones(len(probes), dtype=bool)], axis=1)

    def _visible_pieces(self) -> _Pieces:
        """Cut the edges where polygons meet, and keep what no earlier polygon hides or shares."""
        points, edges, count = self._points, self._edges, len(self._points)
        offsets = points[None] - points[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            turn = _cross(edges[:, None], edges[None])
            here, there = (
                _cross(offsets, edges[None]) / turn,
                _cross(offsets, edges[:, None]) / turn,
            )
        meet = (here > 0) & (here < 1) & (np.abs(there - 0.5) < 0.5 + 1e-9)
        meet &= self._owner[:, None] != self._owner
        edge = np.r_[np.nonzero(meet)[0], np.arange(count), np.arange(count)]
        cuts = np.r_[here[meet], np.zeros(count), np.ones(count)]
        order = np.lexsort((cuts, edge))
        cutters = np.r_[np.nonzero(meet)[1], np.full(2 * count, -1)][order]
        edge, cuts = edge[order], cuts[order]
        real = np.diff(cuts) > 0
        cutters = np.c_[cutters[:-1], cutters[1:]][real]
        edge, low, high = edge[:-1][real], cuts[:-1][real], cuts[1:][real]
        middles = points[edge] + edges[edge] * (low + high)[:, None] / 2
        inside, outside = (self._topmost(middles + side * self._nudges[edge]) for side in (-1, 1))
        shown = (inside == self._owner[edge]) & (outside > inside)
        regions = (np.array([inside, outside])[:, shown] + 1) % self.fractions.shape[1]
        return _Pieces(edge[shown], low[shown], high[shown], regions[0], regions[1], cutters[shown])

    def _ends(self) -> Array:
        pieces = self._pieces
        along = np.c_[pieces.low, pieces.high][..., None]
        return self._points[pieces.edge, None] + along * self._edges[pieces.edge, None]

    def boundary(self, region: int) -> Array:
        """The (n, 2, 2) segments round the visible part of a region, which lies to their left."""
        ends, pieces = self._ends(), self._pieces
        return np.vstack([ends[pieces.inside == region], ends[pieces.outside == region, ::-1]])

    def _add_areas(self) -> None:
        """Sum, over each piece and each side of a cell, the signed area under both."""
        pieces, ends = self._pieces, self._ends()
        least, most = ends.min(axis=1), ends.max(axis=1)
        low, high = self._cells.min(axis=1), self._cells.max(axis=1)
        over = (least[:, :1] < high[:, 0]) & (most[:, :1] > low[:, 0]) & (most[:, 1:] > low[:, 1])
        piece, cell = np.nonzero(over)
        self._bounds = least, most, low, high

        corners = self._cells[cell] - low[cell, None]
        lines = [(ends[piece, :1] - low[cell, None], ends[piece, 1:] - low[cell, None])]
        lines += [(corners, np.roll(corners, -1, axis=1))]
        left = np.maximum(*(np.minimum(a[..., 0], b[..., 0]) for a, b in lines))
        right = np.minimum(*(np.maximum(a[..., 0], b[..., 0]) for a, b in lines))
        width, heights = np.maximum(right - left, 0.0), []
        for a, b in lines:
            run = b[..., 0] - a[..., 0]
            share = np.clip((np.array([left, right]) - a[..., 0]) / np.where(run, run, 1.0), 0, 1)
            heights.append(a[..., 1] + share * (b[..., 1] - a[..., 1]))
            width = width * np.sign(run)
        gap = heights[0] - heights[1]
        under = np.minimum(gap, 0.0).sum(axis=0)
        lower = heights[1].sum(axis=0) - under**2 / np.maximum(np.abs(gap).sum(axis=0), 1e-300)
        shares = np.sum(width * lower, axis=1) / 2 / self._volumes[cell]
        np.add.at(self.fractions, (cell, pieces.inside[piece]), shares)
        np.add.at(self.fractions, (cell, pieces.outside[piece]), -shares)

    @functools.cached_property
    def _cuts(self) -> tuple[Index, Index, Array, Array]:
        """Each piece in each cell: its number, the cell, and its ends along the edge."""
        least, most, left, right = self._bounds
        near = np.ones((len(least), len(left)), dtype=bool)
        for axis, margin in enumerate(2 * np.abs(self._nudges).max(axis=0)):
            near &= least[:, axis, None] <= right[:, axis] + margin
            near &= most[:, axis, None] >= left[:, axis] - margin
        piece, cell = np.nonzero(near)
        low, high, inwards = (part[0] for part in self._clip(self._points[None], piece, cell))
        real = (high > low) & (inwards > 0).all(axis=1)
        return piece[real], cell[real], low[real], high[real]

    def _clip(self, points: Array, piece: Index, cell: Index) -> tuple[Array, Array, Array]:
        """For each set of corners: the ends of pieces in cells, and their middles' margins."""
        pieces, edges = self._pieces, points[:, self._next] - points
        edge, cutter = pieces.edge[piece], pieces.cutters[piece]
        own, corners = edges[:, edge, None], self._cells[cell]
        sides = np.roll(corners, -1, axis=1) - corners
        # An edge that lies on a face belongs to the cell on its inner side.
        start = _cross(sides, (points - self._nudges)[:, edge, None] - corners)
        slope = _cross(sides, own)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            meets = -start / slope
            ends = _cross(points[:, cutter] - points[:, edge, None], edges[:, cutter])
            ends = np.where(cutter < 0, [0.0, 1.0], ends / _cross(own, edges[:, cutter]))
        low = np.fmax(ends[..., 0], np.where(slope > 0, meets, 0).max(axis=2)).clip(0, 1)
        high = np.fmin(ends[..., 1], np.where(slope < 0, meets, 1).min(axis=2)).clip(0, 1)
        return low, high, (start + slope * (low + high)[..., None] / 2) / self._volumes[cell, None]

    def _jumps(self, values: Array, piece: Index) -> Array:
        return (values[..., self._pieces.inside] - values[..., self._pieces.outside])[..., piece]

    def derivative(self, values: Array) -> sp.coo_matrix:
        """Of ``fractions @ values`` by the corners of the outlines: x, z, x, z and so on."""
        shape = (len(self._cells), self._points.size)
        if not self._points.size:
            return sp.coo_matrix(shape)
        piece, cell, low, high = self._cuts
        edge, far = self._pieces.edge[piece], (high**2 - low**2) / 2
        swept = np.c_[high - low - far, far][..., None] * self._normals[edge, None]
        entries = swept * (self._jumps(values, piece) / self._volumes[cell])[:, None, None]
        columns = 2 * np.c_[edge, self._next[edge]][..., None] + np.arange(2)
        return sp.coo_matrix((entries.ravel(), (np.repeat(cell, 4), columns.ravel())), shape)

    def normals(self, values: Array, shifts: Array) -> tuple[Index, Array]:
        """The cut cells, and the mean of n n' in each, for each row of tiny corner `shifts`.

        A boundary counts by the square of its jump, and fades as it leaves the cell. `values`
        may have a row for each shift.
        """
        if not self._points.size:
            return np.zeros(0, dtype=np.intp), np.zeros((len(shifts), 0, 2, 2))
        piece, cell, _, _ = self._cuts
        points = self._points + shifts.reshape(len(shifts), -1, 2)
        low, high, inwards = self._clip(points, piece, cell)
        edge = self._pieces.edge[piece]
        normal = (points[:, self._next[edge]] - points[:, edge])[..., ::-1] * [1, -1]
        weight = np.maximum(inwards, 1e-12).prod(axis=2) * np.maximum(high - low, 1e-12)
        weight *= (self._jumps(values, piece) ** 2 + 1e-6) / np.linalg.norm(normal, axis=2)
        cells, index = np.unique(cell, return_inverse=True)
        sums = np.zeros((len(shifts), len(cells), 2, 2))
        terms = weight[..., None, None] * normal[..., None, :] * normal[..., None]
        np.add.at(sums.swapaxes(0, 1), index, terms.swapaxes(0, 1))
        return cells, sums / np.trace(sums, axis1=2, axis2=3)[..., None, None]
