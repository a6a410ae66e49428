"""A uniform body with rounded corners, in two or three dimensions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..._typing import Array
from .linearized import Cells

# All are tuned on synthetic bodies and plumes.
# The norm whose unit ball is a block: 2 gives an ellipse, and infinity a box.
_NORM = 2.6
# What is expected before the data speak: a half-size of this share of the distance to the nearest
# electrode, to within this logarithm; a ratio of half-sizes within the next; and this slope.
_SIZE, _SIZE_SPREAD, _ASPECT_SPREAD, _SLOPE_SPREAD = 0.7, 0.6, 0.7, 0.5
# Derived: a logistic curve of this steepness has the variance of a cell of unit width.
_STEEPNESS = 2 * np.pi
# The entries below the diagonal of a flattened matrix, by dimension.
_BELOW = {2: [2], 3: [3, 6, 7]}


@dataclass(frozen=True, eq=False)
class Block:
    """A uniform body. Its parameters are scaled so that a step of 0.1 in any of them is small."""

    sign: float
    #: Where it was first put, and the distance from there to the nearest electrode.
    origin: Array
    length: float
    #: The shift from there and the logarithms of the half-sizes, in `length`; the slopes; and the
    #: logarithm of the contrast times the half-sizes, which the data fix far better than either.
    parameters: Array

    @classmethod
    def round_at(cls, cells: Cells, cell: int, contrast: float) -> "Block":
        """A block of the expected size about a cell."""
        dim = cells.dim
        parameters = np.zeros(2 * dim + dim * (dim - 1) // 2 + 1)
        parameters[dim : 2 * dim] = np.log(_SIZE)
        parameters[-1] = dim * np.log(_SIZE) + np.log(abs(contrast))
        return cls(np.sign(contrast), cells.centres[cell], cells.distances[cell], parameters)

    def _parts(self, parameters: Array) -> tuple[Array, Array]:
        """For rows of parameters: the centres, and the matrices that map onto the unit ball."""
        dim = len(self.origin)
        logs = parameters[:, dim : 2 * dim]
        matrices = np.zeros((len(parameters), dim * dim))
        matrices[:, :: dim + 1], matrices[:, _BELOW[dim]] = 1.0, parameters[:, 2 * dim : -1]
        matrices = matrices.reshape(-1, dim, dim) / (self.length * np.exp(logs)[:, :, None])
        return self.origin + self.length * parameters[:, :dim], matrices

    def _contrasts(self, parameters: Array) -> Array:
        dim = len(self.origin)
        return self.sign * np.exp(parameters[:, -1] - parameters[:, dim : 2 * dim].sum(axis=1))

    @property
    def contrast(self) -> float:
        """Its departure from the host."""
        return float(self._contrasts(self.parameters[None])[0])

    def cell_contrast(self, cells: Cells) -> float:
        """The contrast of a body of whole cells that it stands for.

        Cells blur a block, so a fit makes it smaller and stronger than the body, the more so the
        fewer cells it has. The truth lies between its own contrast and the mean of its cells.
        """
        near, (values,) = self.fill(cells, self.parameters[None])
        masses = abs(values) * cells.volumes[near]
        mean = masses @ abs(values) / (masses.sum() + 1e-300)
        return float(self.sign * np.sqrt(abs(self.contrast) * mean))

    def radii(self, points: Array) -> Array:
        """How far points lie from its centre, where its surface lies at 1."""
        centre, matrix = self._parts(self.parameters[None])
        return np.linalg.norm((points - centre) @ matrix[0].T, _NORM, axis=1)

    def fill(self, cells: Cells, parameters: Array) -> tuple[Array, Array]:
        """The cells that it touches, and their departures for each row of similar parameters."""
        centres, matrices = self._parts(parameters)
        mapped = (cells.centres - centres[0]) @ matrices[0].T
        reach = 1.2 + 2 * cells.radii * np.linalg.norm(matrices[0])
        near = np.flatnonzero(np.einsum("ij,ij->i", mapped, mapped) < reach**2)
        edges = cells.edges[near].reshape(-1, cells.dim) @ matrices[0].T
        widths = np.sqrt(np.sum(edges.reshape(len(near), -1, cells.dim) ** 2, axis=1))
        touched = (abs(mapped[near]) < 1 + widths).all(axis=1)
        near, widths = near[touched], widths[touched]
        points = abs((cells.centres[near] - centres[:, None]) @ matrices.transpose(0, 2, 1)) + 1e-9
        powers = points**_NORM
        radii = powers.sum(axis=2) ** (1 / _NORM)
        normals = (powers / points)[0] / radii[0, :, None] ** (_NORM - 1)
        steepness = _STEEPNESS / np.linalg.norm(normals * widths, axis=1)
        shares = expit(steepness * (1 - radii)) - expit(-steepness * (1 + radii))
        return near, self._contrasts(parameters)[:, None] * shares

    def doubts(self, parameters: Array, scale: float) -> Array:
        """How unexpected each row of parameters is, as residuals in standard deviations."""
        dim = len(self.origin)
        logs = parameters[:, dim : 2 * dim]
        size = logs.sum(axis=1, keepdims=True) / dim
        return np.hstack(
            [
                parameters[:, :dim] / 3,
                (size - np.log(_SIZE)) / _SIZE_SPREAD,
                (logs - size) / _ASPECT_SPREAD,
                parameters[:, 2 * dim : -1] / _SLOPE_SPREAD,
                (self._contrasts(parameters)[:, None] / scale) ** 2,
            ]
        )

    def moved(self, step: Array) -> "Block":
        """A copy with changed parameters."""
        return Block(self.sign, self.origin, self.length, self.parameters + step)
