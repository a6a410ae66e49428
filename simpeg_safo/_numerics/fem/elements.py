"""Finite elements for -div(sigma grad u) + k^2 sigma u = q on a grid of quadrilaterals.

Most cells are single biquadratic elements. Cells near a line of electrodes hold several, side by
side, in a hierarchical basis, so that an edge can shed its finer functions farther away.
Conductivity is constant in a cell, so the unknowns inside it are eliminated once, for all models.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.special import k0e, k1e

from ..._typing import Array
from ..threads import batches
from .points import locate

# A third of Gauss's rule and two thirds of Lobatto's. Their errors cancel in the ripple that a
# point source sends along the surface.
_POINTS = (1 + np.sqrt(13 / 15) * np.array([-1.0, 0.0, 1.0])) / 2
_WEIGHTS = np.array([5.0, 16.0, 5.0]) / 26
# Measured: the cells times the electrodes whose solutions fit the processor's cache, and the cells
# that make the sums over pairs efficient.
_COLUMNS_IN_CACHE, _CELLS_AT_ONCE = 2048, 64


def _basis(t: Array, pieces: int) -> tuple[Array, Array]:
    """Values and slopes on [0, 1] of two lines, then parabolas on the whole, its halves, ..."""
    values, slopes = [1 - t, t], [-np.ones_like(t), np.ones_like(t)]
    for number in range(1, 2 * pieces):
        count = 2 ** (number.bit_length() - 1)
        s = count * t - (number - count)
        inside = (s > 0) & (s < 1)
        values.append(inside * 4 * s * (1 - s))
        slopes.append(inside * count * (4 - 8 * s))
    return np.stack(values, axis=1), np.stack(slopes, axis=1)


def _outer(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def cell_corners(nodes: Array) -> Array:
    """(n_cells, 4, 2): lower left, lower right, upper left and upper right, from a node grid."""
    corners = [nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]]
    return np.stack(corners, axis=2).reshape(-1, 4, 2)


def is_convex(nodes: Array) -> NDArray[np.bool_]:
    """Which cells are convex and turn the right way."""
    ring = cell_corners(nodes)[:, [0, 1, 3, 2]]
    edge = np.roll(ring, -1, axis=1) - ring
    following = np.roll(edge, -1, axis=1)
    turns = edge[..., 0] * following[..., 1] - edge[..., 1] * following[..., 0]
    return turns.min(axis=1) > 0


def _functions(bottom: int, top: int) -> tuple[NDArray[np.intp], NDArray[np.intp], int]:
    """Which function along and which up make each of a cell's, and how many are on its edges."""
    below, above = np.arange(2, 2 * bottom + 1), np.arange(2, 2 * top + 1)
    along = np.r_[0, 1, 0, 1, 0, 1, below, above, above]
    up = np.r_[0, 0, 1, 1, 2, 2, 0 * below, 0 * above + 1, 0 * above + 2]
    return along, up, len(up) - len(above)


def _stiffness_and_mass(corners: Array, bottom: int, top: int) -> tuple[Array, Array]:
    along, up, _ = _functions(bottom, top)
    size = len(up)
    s = np.repeat((np.arange(top)[:, None] + _POINTS).ravel() / top, 3)
    t = np.tile(_POINTS, 3 * top)
    weights = np.tile(np.outer(_WEIGHTS, _WEIGHTS).ravel(), top) / top
    (f, f_slope), (g, g_slope) = _basis(s, top), _basis(t, 1)
    value = f[:, along] * g[:, up]
    d_s, d_t = f_slope[:, along] * g[:, up], f[:, along] * g_slope[:, up]
    x_s, z_s, x_t, z_t = (corners[..., i] @ d[:, :4].T for d in (d_s, d_t) for i in (0, 1))
    area = x_s * z_t - x_t * z_s
    stiffness = (
        (weights * (x_t**2 + z_t**2) / area) @ _outer(d_s, d_s)
        + (weights * (x_s**2 + z_s**2) / area) @ _outer(d_t, d_t)
        - (weights * (x_s * x_t + z_s * z_t) / area) @ (_outer(d_s, d_t) + _outer(d_t, d_s))
    ).reshape(-1, size, size)
    return stiffness, ((weights * area) @ _outer(value, value)).reshape(-1, size, size)


def cell_matrices(corners: Array, wavenumbers: Array, bottom: int, top: int) -> Array:
    """(n_cells, n_wavenumbers, n, n) for cells whose bottom and top have so many pieces.

    The functions are those of the corners, the left, the right, the bottom and the top.
    """
    stiffness, mass = _stiffness_and_mass(corners, bottom, top)
    kept = _functions(bottom, top)[2]
    matrices = np.empty((len(wavenumbers), len(corners), kept, kept))
    for matrix, wavenumber in zip(matrices, wavenumbers, strict=True):
        full = stiffness + wavenumber**2 * mass
        coupling, inner = full[:, kept:, :kept], full[:, kept:, kept:]
        eliminated = coupling / inner if top == 1 else np.linalg.inv(inner) @ coupling
        matrix[:] = full[:, :kept, :kept] - coupling.transpose(0, 2, 1) @ eliminated
    return matrices.swapaxes(0, 1)


def _point_loads(corners: Array, wavenumbers: Array, bottom: int, top: int, at: Array) -> Array:
    """(n_wavenumbers, n_cells, n): what a unit current at a point puts on its cell's edges."""
    along, up, kept = _functions(bottom, top)
    values = _basis(at[:, 0], top)[0][:, along] * _basis(at[:, 1], 1)[0][:, up]
    stiffness, mass = _stiffness_and_mass(corners, bottom, top)
    full = stiffness + wavenumbers[:, None, None, None] ** 2 * mass
    inner = np.linalg.solve(full[..., kept:, kept:], values[None, :, kept:, None])
    return values[:, :kept] - (full[..., :kept, kept:] @ inner)[..., 0]


def _add_boundary(matrices: Array, corners: Array, local: list[int], wavenumbers: Array) -> None:
    """Add, on one side of these cells, the mixed condition for a source at the origin.

    `local` names the side's start and end, anticlockwise, and its parabola.
    """
    values = _basis(_POINTS, 1)[0]
    start = corners[:, local[0], None]
    edge = corners[:, local[1], None] - start
    points = start + _POINTS[:, None] * edge
    distance = np.linalg.norm(points, axis=2)
    outward = (points[..., 0] * edge[..., 1] - points[..., 1] * edge[..., 0]) / distance
    kr = wavenumbers[:, None] * distance[:, None]
    decay = wavenumbers[:, None] * k1e(kr) / k0e(kr) * np.maximum(outward, 0)[:, None]
    term = (decay * _WEIGHTS) @ _outer(values, values)
    matrices[:, :, np.c_[local], local] += term.reshape(*term.shape[:2], 3, 3)


@dataclass(frozen=True)
class Band:
    """Neighbouring rows of cells with the same functions."""

    cells: slice
    unknowns: NDArray[np.intp]
    matrices: Array


class Elements:
    """The discrete problem for unit currents at some points.

    Parameters
    ----------
    nodes : (rows + 1, columns + 1, 2) array
        x and z, from the bottom up and from left to right.
    points : (n, 2) array
        x and z of the electrodes.
    rows : (n,) array of int
        The row of nodes on which each lies, whatever its z. It is 0 for one that lies anywhere.
    wavenumbers : array
    resolution : float
        The greatest width of the elements at the electrodes that lie on rows.
    insulated : bool
        No current leaves through the sides and the bottom. By default the ground goes on there.
    cover : (n_rows, columns) array, optional
        The relative conductivity of the top rows of cells, which then are no part of the model.

    Attributes
    ----------
    sources : list of (size, n_electrodes) sparse matrices
        The right-hand sides for each wavenumber. Their transposes read the potentials.
    """

    #: The last readings of `sensitivities`, and what `_tiles` made of them.
    _tiles: tuple[Any, ...] = (None,)

    def __init__(
        self,
        nodes: Array,
        points: Array,
        rows: NDArray[np.intp],
        wavenumbers: Array,
        resolution: float,
        insulated: bool = False,
        cover: Array | None = None,
    ) -> None:
        columns, self.wavenumbers = nodes.shape[1] - 1, wavenumbers
        n_rows = len(nodes) - 1 - (0 if cover is None else len(cover))
        self.n_cells = n_rows * columns
        cell, within = locate(nodes, points, rows)
        pieces = _pieces(nodes, rows, cell % columns, resolution)
        number, self.size = _number(pieces, columns)

        middle = (points[:, 0].min() + points[:, 0].max()) / 2
        centred = nodes - [middle, np.interp(middle, *nodes[-1].T)]
        changes = np.flatnonzero(np.diff(pieces))
        edges = np.unique(np.r_[0, changes, changes + 1, n_rows, len(nodes) - 1])
        bands, loads = [], []
        for first, last in itertools.pairwise(edges):
            bottom, top = int(pieces[first]), int(pieces[last])
            low, high = number[first:last], number[first + 1 : last + 1]
            corners = cell_corners(centred[first : last + 1])
            cells = slice(first * columns, last * columns)
            own = np.flatnonzero((cell >= cells.start) & (cell < cells.stop))
            holders, at = cell[own] - cells.start, within[own]
            if bottom > top:
                # Above the electrodes, a cell is the mirror image of one below them.
                bottom, top, low, high = top, bottom, high, low
                corners, at = corners[:, [2, 3, 0, 1]] * [1, -1], [0, 1] + at * [1, -1]
            parts = [low[:, :-1, :1], low[:, 1:, :1], high[:, :-1, :1], high[:, 1:, :1]]
            parts += [number[first:last, :-1, 1:2], number[first:last, 1:, 1:2]]
            parts += [low[:, :-1, 2 : 2 * bottom + 1], high[:, :-1, 2 : 2 * top + 1]]
            matrices = cell_matrices(corners, wavenumbers, bottom, top)
            sides = [(np.s_[::columns], [2, 0, 4]), (np.s_[columns - 1 :: columns], [1, 3, 5])]
            floor = [(slice(columns), [0, 1, 6])] * int(first == 0)
            for side, local in () if insulated else [*sides, *floor]:
                _add_boundary(matrices[side], corners[side], local, wavenumbers)
            unknowns = np.concatenate(parts, axis=2).reshape(len(corners), -1)
            bands.append(Band(cells, unknowns, matrices))
            if own.size:
                values = _point_loads(corners[holders], wavenumbers, bottom, top, at)
                places = unknowns[holders].ravel(), own.repeat(unknowns.shape[1])
                loads.append((values.reshape(len(wavenumbers), -1), *places))
        self.bands = [band for band in bands if band.cells.start < self.n_cells]
        self._find_pattern(bands, cover)
        values, *where = (np.concatenate(part, axis=-1) for part in zip(*loads, strict=True))
        shape = self.size, len(points)
        self.sources = [sp.csc_matrix((v, tuple(where)), shape=shape) for v in values]

    def _find_pattern(self, bands: list[Band], cover: Array | None) -> None:
        """Find the place of each cell's entries in the system, and sum those of the cover."""
        keys = [(b.unknowns[:, :, None] * self.size + b.unknowns[:, None]).ravel() for b in bands]
        distinct, slots = np.unique(np.concatenate(keys), return_inverse=True)
        self._slot, covered = np.split(slots, [sum(map(len, keys[: len(self.bands)]))])
        self._indices = (distinct % self.size).astype(np.int32)
        starts = self.size * np.arange(self.size + 1)
        self._indptr = np.searchsorted(distinct, starts).astype(np.int32)
        self._cover = []
        for i in range(0 if cover is None else len(self.wavenumbers)):
            relative = np.r_[np.zeros(self.n_cells), np.ravel(cover)]  # type: ignore[arg-type]
            entries = _entries(bands[len(self.bands) :], relative, i)
            self._cover.append(np.bincount(covered, entries, len(distinct)))

    def assemble(
        self, conductivity: Array, wavenumber_index: int, cover: float = 0.0
    ) -> sp.csr_matrix:
        """The symmetric, banded system of one wavenumber. `cover` is the cover's conductivity."""
        entries = _entries(self.bands, conductivity, wavenumber_index)
        data: NDArray = np.bincount(self._slot, entries, len(self._indices))
        if self._cover:
            data += cover * self._cover[wavenumber_index]
        return sp.csr_matrix((data, self._indices, self._indptr), shape=(self.size, self.size))

    def energies(self, left: NDArray, right: NDArray, wavenumber_index: int) -> Array:
        """For each cell at unit conductivity, the trace of ``left.T @ E @ right``."""
        result = np.empty(self.n_cells)
        for band in self.bands:
            for cells in batches(len(band.unknowns), 256):
                unknowns, matrices = band.unknowns[cells], band.matrices[cells, wavenumber_index]
                products = left[unknowns] @ right[unknowns].transpose(0, 2, 1)
                result[band.cells][cells] = np.sum(products * matrices, axis=(1, 2))
        return result

    def sensitivities(
        self,
        solutions: NDArray,
        weights: Array,
        conductivity: Array,
        readings: sp.csr_matrix,
        cells: NDArray[np.intp] | None = None,
    ) -> NDArray:
        """Derivatives of the readings by log conductivity, as (n_cells, n_readings).

        `solutions` is (n_wavenumbers, size, n_electrodes). `readings` combines the upper
        triangle of the flattened pole-pole matrix, or those of all wavenumbers side by side. By
        reciprocity the derivative of that matrix for one cell is -sum(weight U' E U). `cells` are
        increasing, and by default all.
        """
        n_wavenumbers, _, n_electrodes = solutions.shape
        if cells is None:
            result = np.empty((self.n_cells, readings.shape[0]), dtype=solutions.dtype)
            for part in batches(self.n_cells, _CELLS_AT_ONCE):
                cells = np.arange(part.start, part.stop)
                result[part] = self.sensitivities(solutions, weights, conductivity, readings, cells)
            return result
        if self._tiles[0] is not readings:
            self._tiles = readings, *_tiles(readings, n_electrodes)
        _, tiles, combine = self._tiles
        groups = readings.shape[1] // n_electrodes**2
        flat = solutions.reshape(-1, n_electrodes)
        offsets = self.size * np.arange(n_wavenumbers)[:, None]
        by_pair = []
        for band in self.bands:
            own = cells[(cells >= band.cells.start) & (cells < band.cells.stop)] - band.cells.start
            for part in batches(len(own), _COLUMNS_IN_CACHE // n_electrodes):
                scale = -(conductivity[band.cells][own[part], None] * weights)[..., None, None]
                local = flat.take(band.unknowns[own[part], None] + offsets, axis=0)
                loaded = (scale * band.matrices[own[part]]).astype(flat.dtype) @ local
                count = len(local) * groups
                left = local.reshape(count, -1, n_electrodes).transpose(0, 2, 1)
                right = loaded.reshape(count, -1, n_electrodes)
                pairs = [
                    (left[:, rows] @ right[:, :, columns]).reshape(count, -1).take(used, axis=1)
                    for rows, columns, used in tiles
                ]
                by_pair.append(np.hstack(pairs).reshape(len(local), -1))
        return (combine.astype(flat.dtype) @ np.vstack(by_pair).T).T


def _entries(bands: list[Band], conductivity: Array, wavenumber_index: int) -> Array:
    return np.concatenate(
        [
            (conductivity[band.cells, None, None] * band.matrices[:, wavenumber_index]).ravel()
            for band in bands
        ]
    )


def _pieces(nodes: Array, rows: NDArray, columns: NDArray, resolution: float) -> NDArray[np.intp]:
    """Into how many pieces the edges of each row are cut: more near the rows of electrodes."""
    pieces = np.ones(len(nodes), dtype=np.intp)
    for row in np.unique(rows[rows > 0]):
        own = columns[rows == row]
        width = np.median(np.linalg.norm(np.diff(nodes[row], axis=0), axis=1)[own])
        distance = np.median(np.linalg.norm(nodes - nodes[row], axis=2)[:, own], axis=1)
        wanted = width / np.maximum(resolution, 0.9 * distance)
        pieces = np.maximum(pieces, 2 ** np.clip(np.ceil(np.log2(wanted) - 0.2), 0, 4).astype(int))
    return pieces


def _number(pieces: NDArray[np.intp], columns: int) -> tuple[NDArray[np.intp], int]:
    """The numbers of the functions, as (rows + 1, columns + 1, n), and their count.

    At each node: its own function, the parabola above it, and those of the edge to its right. They
    are numbered one line of nodes after another, with the edges in between. The lines are upright,
    unless level ones give a narrower band.
    """
    used = np.tile(np.arange(2 * pieces.max() + 1) <= 2 * pieces[:, None], (columns + 1, 1, 1))
    used[:, -1, 1] = used[-1, :, 2:] = False
    line, row, function = np.nonzero(used)
    is_tall = columns * pieces.max() < len(pieces)
    keys = 2 * row + (function == 1) if is_tall else 2 * line + (function > 1)
    number = np.zeros(used.shape, dtype=np.intp)
    number[used] = np.argsort(np.argsort(keys, kind="stable"))
    return number.transpose(1, 0, 2), len(keys)


def _tiles(
    readings: sp.csr_matrix, n_electrodes: int, height: int = 32
) -> tuple[list[tuple[slice, slice, NDArray]], sp.csr_matrix]:
    """Rectangles that cover the electrode pairs in use, and `readings` on those pairs alone."""
    used = np.unique(readings.indices % n_electrodes**2)
    first, second = np.divmod(used, n_electrodes)
    tiles = []
    for tile in np.unique(first // height):
        i, j = first[first // height == tile], second[first // height == tile]
        rows, columns = slice(i.min(), i.max() + 1), slice(j.min(), j.max() + 1)
        tiles.append((rows, columns, (i - i.min()) * (np.ptp(j) + 1) + j - j.min()))
    starts = np.arange(0, readings.shape[1], n_electrodes**2)
    return tiles, readings[:, (starts[:, None] + used).ravel()]
