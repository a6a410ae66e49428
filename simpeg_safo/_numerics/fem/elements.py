"""Finite elements for -div(sigma grad u) + k^2 sigma u = q on a grid of quadrilaterals.

Deep cells are single biquadratic elements. Cells near the surface hold several, side by side, in
a hierarchical basis, so that an edge can shed its finer functions where the potential is smooth.
Conductivity is constant in a cell, so the unknowns inside it are eliminated once, for all models.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.special import k0e, k1e

from ..._typing import Array
from ..threads import batches

# A third of Gauss's rule and two thirds of Lobatto's. Their errors cancel in the ripple that a
# point source sends along the surface.
_POINTS = (1 + np.sqrt(13 / 15) * np.array([-1.0, 0.0, 1.0])) / 2
_WEIGHTS = np.array([5.0, 16.0, 5.0]) / 26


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


def cell_matrices(corners: Array, wavenumbers: Array, bottom: int, top: int) -> Array:
    """(n_cells, n_wavenumbers, n, n) for cells whose bottom and top have so many pieces.

    The functions are those of the corners, the left, the right, the bottom and the top.
    """
    below, above = np.arange(2, 2 * bottom + 1), np.arange(2, 2 * top + 1)
    along = np.r_[0, 1, 0, 1, 0, 1, below, above, above]
    up = np.r_[0, 0, 1, 1, 2, 2, 0 * below, 0 * above + 1, 0 * above + 2]
    size, kept = len(up), len(up) - len(above)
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
    mass = ((weights * area) @ _outer(value, value)).reshape(-1, size, size)

    matrices = np.empty((len(wavenumbers), len(corners), kept, kept))
    for matrix, wavenumber in zip(matrices, wavenumbers, strict=True):
        full = stiffness + wavenumber**2 * mass
        coupling, inner = full[:, kept:, :kept], full[:, kept:, kept:]
        eliminated = coupling / inner if top == 1 else np.linalg.inv(inner) @ coupling
        matrix[:] = full[:, :kept, :kept] - coupling.transpose(0, 2, 1) @ eliminated
    return matrices.swapaxes(0, 1)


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
    """The discrete problem for unit currents at points of the top edge.

    Parameters
    ----------
    nodes : (rows + 1, columns + 1, 2) array
        x and z, from the bottom up and from left to right.
    electrode_x : array
        Increasing positions of the points.
    wavenumbers : array
    resolution : float
        The greatest width of the elements at the electrodes.
    insulated : bool
        No current leaves through the sides and the bottom. By default the ground goes on there.

    Attributes
    ----------
    sources : (size, n_electrodes) sparse matrix
        The right-hand sides. Its transpose reads the potentials.
    """

    def __init__(
        self,
        nodes: Array,
        electrode_x: Array,
        wavenumbers: Array,
        resolution: float,
        insulated: bool = False,
    ) -> None:
        surface = nodes[-1]
        columns = len(surface) - 1
        self.n_cells = (len(nodes) - 1) * columns
        column = np.searchsorted(surface[:, 0], electrode_x) - 1
        width = np.median(np.linalg.norm(np.diff(surface, axis=0), axis=1)[column])
        depth = np.median(np.linalg.norm(nodes - surface, axis=2)[:, column], axis=1)
        wanted = width / np.maximum(resolution, 0.9 * depth)
        pieces = 2 ** np.clip(np.ceil(np.log2(wanted) - 0.2), 0, 4).astype(int)

        # At each node: its own function, the parabola above it, and those of the edge to its
        # right. They are numbered one vertical line after another, with the edges in between.
        used = np.tile(np.arange(2 * pieces[-1] + 1) <= 2 * pieces[:, None], (columns + 1, 1, 1))
        used[:, -1, 1] = used[-1, :, 2:] = False
        self.size = int(used.sum())
        line, _, function = np.nonzero(used)
        number = np.zeros(used.shape, dtype=np.intp)
        number[used] = np.argsort(np.argsort(2 * line + (function > 1), kind="stable"))
        number = number.transpose(1, 0, 2)

        middle = (electrode_x[0] + electrode_x[-1]) / 2
        centred = nodes - [middle, np.interp(middle, *surface.T)]
        changes = np.flatnonzero(np.diff(pieces))
        edges = np.unique(np.r_[0, changes, changes + 1, len(nodes) - 1])
        self.bands = []
        for first, last in itertools.pairwise(edges):
            bottom, top = int(pieces[first]), int(pieces[last])
            low, high = number[first:last], number[first + 1 : last + 1]
            parts = [low[:, :-1, :1], low[:, 1:, :1], high[:, :-1, :1], high[:, 1:, :1]]
            parts += [low[:, :-1, 1:2], low[:, 1:, 1:2]]
            parts += [low[:, :-1, 2 : 2 * bottom + 1], high[:, :-1, 2 : 2 * top + 1]]
            corners = cell_corners(centred[first : last + 1])
            matrices = cell_matrices(corners, wavenumbers, bottom, top)
            sides = [(np.s_[::columns], [2, 0, 4]), (np.s_[columns - 1 :: columns], [1, 3, 5])]
            floor = [(slice(columns), [0, 1, 6])] * int(first == 0)
            for side, local in () if insulated else [*sides, *floor]:
                _add_boundary(matrices[side], corners[side], local, wavenumbers)
            unknowns = np.concatenate(parts, axis=2).reshape(len(corners), -1)
            self.bands.append(Band(slice(first * columns, last * columns), unknowns, matrices))
        self._find_pattern()

        fraction = (electrode_x - surface[column, 0]) / np.diff(surface[:, 0])[column]
        rows = np.c_[number[-1, column, 0], number[-1, column + 1, 0], number[-1, column, 2:]]
        values = _basis(fraction, int(pieces[-1]))[0]
        self.sources = sp.csc_matrix(
            (values.ravel(), rows.ravel(), rows.shape[1] * np.arange(len(column) + 1)),
            shape=(self.size, len(column)),
        )

    def _find_pattern(self) -> None:
        keys = [
            (b.unknowns[:, :, None] * self.size + b.unknowns[:, None]).ravel() for b in self.bands
        ]
        distinct, self._slot = np.unique(np.concatenate(keys), return_inverse=True)
        self._indices = (distinct % self.size).astype(np.int32)
        starts = self.size * np.arange(self.size + 1)
        self._indptr = np.searchsorted(distinct, starts).astype(np.int32)

    def assemble(self, conductivity: Array, wavenumber_index: int) -> sp.csr_matrix:
        """The symmetric, banded system of one wavenumber."""
        entries = [
            (conductivity[band.cells, None, None] * band.matrices[:, wavenumber_index]).ravel()
            for band in self.bands
        ]
        data = np.bincount(self._slot, np.concatenate(entries))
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
        self, solutions: NDArray, weights: Array, conductivity: Array, readings: sp.csr_matrix
    ) -> NDArray:
        """Derivatives of the readings by log conductivity, as (n_cells, n_readings).

        `solutions` is (n_wavenumbers, size, n_electrodes). `readings` combines the upper
        triangle of the flattened pole-pole matrix. By reciprocity the derivative of that matrix
        for one cell is -sum(weight U' E U).
        """
        n_wavenumbers, _, n_electrodes = solutions.shape
        tiles, combine = _tiles(readings, n_electrodes)
        combine = combine.astype(solutions.dtype)
        flat = solutions.reshape(-1, n_electrodes)
        offsets = self.size * np.arange(n_wavenumbers)[:, None]
        result = np.empty((self.n_cells, readings.shape[0]), dtype=solutions.dtype)
        chunk = max(16, 2048 // n_electrodes)
        for band in self.bands:
            for start in range(0, len(band.unknowns), chunk):
                cells = slice(start, start + chunk)
                scale = -(conductivity[band.cells][cells, None] * weights)[..., None, None]
                local = flat.take(band.unknowns[cells, None] + offsets, axis=0)
                loaded = (scale * band.matrices[cells]).astype(flat.dtype) @ local
                count = len(local)
                left = local.reshape(count, -1, n_electrodes).transpose(0, 2, 1)
                right = loaded.reshape(count, -1, n_electrodes)
                pairs = [
                    (left[:, rows] @ right[:, :, columns]).reshape(count, -1).take(used, axis=1)
                    for rows, columns, used in tiles
                ]
                result[band.cells][cells] = (combine @ np.hstack(pairs).T).T
        return result


def _tiles(
    readings: sp.csr_matrix, n_electrodes: int, height: int = 32
) -> tuple[list[tuple[slice, slice, NDArray]], sp.csr_matrix]:
    """Rectangles that cover the electrode pairs in use, and `readings` on those pairs alone."""
    used = np.unique(readings.indices)
    first, second = np.divmod(used, n_electrodes)
    tiles = []
    for tile in np.unique(first // height):
        i, j = first[first // height == tile], second[first // height == tile]
        rows, columns = slice(i.min(), i.max() + 1), slice(j.min(), j.max() + 1)
        tiles.append((rows, columns, (i - i.min()) * (np.ptp(j) + 1) + j - j.min()))
    return tiles, readings[:, used]
