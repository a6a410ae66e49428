"""A uniform body, from an ellipse to a box, in two or three dimensions."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array
from .filling import fill_cells
from .linearized import Cells

# All are tuned on synthetic bodies and plumes.
# A block is the unit ball of a norm: 2 gives an ellipse, and infinity a box. These are the
# inverses of the greatest and the least norm; the expected one lies half way.
_BOX, _POINTED = 0.05, 0.7
# What is expected before the data speak: a half-size of this share of the distance to the nearest
# electrode, to within this logarithm; a ratio of half-sizes within the next; and this slope.
_SIZE, _SIZE_SPREAD, _ASPECT_SPREAD, _SLOPE_SPREAD = 0.7, 0.6, 0.7, 0.5
_SQUARENESS_SPREAD = 0.6
# Current crosses the face of a conductor and runs along that of a resistor, so a cell that is part
# body acts more like the host than the mean of their logarithms. It is a power mean of this order.
_MIXING = 0.5
# By dimension, a fit takes this share of a cell's squared width from a block's squared half-size.
# To make up for it, the logarithm of a half-size is raised by no more than the second figure.
_BLUR, _MOST_GROWTH = {2: 0.1, 3: 0.33}, 0.2
_PROBE = 1e-6
# The entries below and above the diagonal of a flattened matrix, by dimension.
_BELOW, _ABOVE = {2: [2], 3: [3, 6, 7]}, {2: [1], 3: [1, 2, 5]}


class _Parts(NamedTuple):
    """A row for a block's parameters, and one for a small step in each of them."""

    parameters: Array
    centres: Array
    #: They map the block onto the unit ball.
    matrices: Array
    norms: Array
    contrasts: Array


@dataclass(frozen=True, eq=False)
class Block:
    """A uniform body. Its parameters are scaled so that a step of 0.1 in any of them is small."""

    cells: Cells
    sign: float
    #: The cell where it was first put. Its distance to the nearest electrode is the unit of length.
    origin: int
    #: The shift from there; the logarithms of the half-sizes; the slopes; the squareness; and the
    #: logarithm of the contrast times the half-sizes, which the data fix far better than either.
    parameters: Array
    #: Whether its contrast is one of log resistivity, and not one on which the data are linear.
    is_logarithm: bool = True

    @classmethod
    def round_at(cls, cells: Cells, cell: int, contrast: float, is_logarithm: bool) -> "Block":
        """A block of the expected size about a cell."""
        dim = cells.dim
        parameters = np.zeros(2 * dim + len(_BELOW[dim]) + 2)
        parameters[dim : 2 * dim] = np.log(_SIZE)
        parameters[-1] = dim * np.log(_SIZE) + np.log(abs(contrast))
        return cls(cells, np.sign(contrast), cell, parameters, is_logarithm)

    @cached_property
    def _parts(self) -> _Parts:
        size, dim, length = len(self.parameters), self.cells.dim, self.cells.distances[self.origin]
        rows = self.parameters + _PROBE * np.eye(size + 1, size, -1)
        logs, slopes = rows[:, dim : 2 * dim], rows[:, 2 * dim : -2]
        axes = np.zeros((len(rows), dim * dim))
        axes[:, :: dim + 1], axes[:, _BELOW[dim]], axes[:, _ABOVE[dim]] = 1.0, slopes, -slopes
        matrices = axes.reshape(-1, dim, dim)
        matrices /= (np.sqrt((matrices**2).sum(axis=2)) * length * np.exp(logs))[:, :, None]
        centres = self.cells.centres[self.origin] + length * rows[:, :dim]
        norms = 2 / (_BOX + _POINTED + (_BOX - _POINTED) * np.tanh(rows[:, -2]))
        contrasts = self.sign * np.exp(rows[:, -1] - logs.sum(axis=1))
        return _Parts(rows, centres, matrices, norms, contrasts)

    @property
    def contrast(self) -> float:
        """Its departure from the host."""
        return float(self._parts.contrasts[0])

    @cached_property
    def _filled(self) -> tuple[NDArray[np.intp], Array, Array]:
        cells, (_, centres, matrices, norms, _) = self.cells, self._parts
        return fill_cells(
            cells.centres, cells.edges, cells.radii, centres[0], matrices[0], norms[0]
        )

    @property
    def shares(self) -> Array:
        """The share of each cell of the mesh that it fills."""
        return np.bincount(*self._filled[:2], len(self.cells.centres)).astype(float)

    @cached_property
    def departures(self) -> tuple[NDArray[np.intp], Array]:
        """The cells that it touches; a row of their departures, and one of each derivative."""
        (near, shares, slopes), (_, centres, matrices, norms, contrasts) = self._filled, self._parts
        shape = np.column_stack([centres, matrices.reshape(len(norms), -1), norms])
        values, contrast = np.empty((len(norms), len(near))), contrasts[0]
        values[0], by_share, by_contrast = contrast * shares, contrast, shares
        if self.is_logarithm:
            order = -_MIXING * self.sign
            power = np.exp(order * contrast)
            mean = np.maximum(1 - shares, 0) + shares * power + 1e-100
            values[0], by_share = np.log(mean) / order, (power - 1) / (order * mean)
            by_contrast = shares * power / mean
        values[1:] = (shape[1:] - shape[0]) @ slopes.T * by_share
        values[1:] += (contrasts[1:, None] - contrast) * by_contrast
        values[1:] /= _PROBE
        return near, values

    def radii(self, points: Array) -> Array:
        """How far points lie from its centre, where its surface lies at 1."""
        _, centre, matrix, norm, _ = (part[0] for part in self._parts)
        return np.linalg.norm((points - centre) @ matrix.T, norm, axis=1)

    def doubts(self, scale: float) -> Array:
        """How unexpected it is, as a row of standard deviations, and a row of each derivative."""
        rows, dim = self._parts.parameters, self.cells.dim
        logs = rows[:, dim : 2 * dim]
        size = logs.sum(axis=1, keepdims=True) / dim
        doubts = np.hstack(
            [
                rows[:, :dim] / 3,
                (size - np.log(_SIZE)) / _SIZE_SPREAD,
                (logs - size) / _ASPECT_SPREAD,
                rows[:, 2 * dim : -2] / _SLOPE_SPREAD,
                rows[:, -2:-1] / _SQUARENESS_SPREAD,
                (self._parts.contrasts[:, None] / scale) ** 2,
            ]
        )
        doubts[1:] = (doubts[1:] - doubts[0]) / _PROBE
        return doubts

    def moved(self, step: Array) -> "Block":
        """A copy with changed parameters."""
        return dataclasses.replace(self, parameters=self.parameters + step)

    def unblurred(self) -> "Block":
        """The sharp body that has the mass and the spread of this one's cells.

        Cells blur a block, so a fit makes it smaller and stronger than the body, the more so the
        fewer cells it has.
        """
        cells, (near, shares, _), step = self.cells, self._filled, 0 * self.parameters
        masses = shares * cells.volumes[near]
        widths = np.sum((cells.edges[near] @ self._parts.matrices[0].T) ** 2, axis=1)
        growth = np.log1p(_BLUR[cells.dim] * masses @ widths / (masses.sum() + 1e-300)) / 2
        step[cells.dim : 2 * cells.dim] = np.minimum(growth, _MOST_GROWTH)
        return self.moved(step)
