"""A harmonic field rebuilt from scattered values, to be read at other places and heights.

A plane and a layer of point sources carry the field. They honour the stations' heights, and they
fill gaps and extend past the edges as a real field does. What they leave over is gridded and
goes through a padded Fourier filter, so the cost stays near linear in large surveys.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import LinearNDInterpolator
from scipy.sparse import csc_array
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

from ..._typing import Array
from .lattice import Lattice, block_means, group_in_blocks, typical_spacing
from .trend import polynomial_terms

_MAX_SOURCES = 1000
_PRICE_OF_TERM = 9.0
_DEPTHS_IN_SPACINGS = (1.5, 2.5, 4.0, 6.5, 10.0)


def _point_sources(points: Array, sources: Array, axis: int | None = None) -> Array:
    """The matrix of dz / r^3, or of its derivative along an axis."""
    offset = [points[:, [i]] - sources[:, i] for i in range(3)]
    squared = offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2
    inverse_cube = 1 / (squared * np.sqrt(squared))
    if axis is None:
        return offset[2] * inverse_cube
    return ((axis == 2) - 3 * offset[2] * offset[axis] / squared) * inverse_cube


@dataclass(frozen=True)
class _Layer:
    sources: Array
    strengths: Array
    plane: Array
    score: float

    def __call__(self, points: Array, axis: int | None = None) -> Array:
        chunks = np.array_split(points, len(points) // 64 + 1)
        field = np.concatenate(
            [_point_sources(chunk, self.sources, axis) @ self.strengths for chunk in chunks]
        )
        if axis is None:
            return field + polynomial_terms(points[:, :2], 1) @ self.plane
        return field + (*self.plane[1:], 0.0)[axis]


def _fit_layer(
    points: Array, values: Array, average: csc_array, sources: Array, prior: Array | float = 1.0
) -> _Layer:
    """Fit weighted averages of the values, with the damping of greatest marginal likelihood.

    `prior` is the relative size that each source's strength is expected to have.
    """
    kernel = np.zeros((len(sources), len(sources)))
    for start in range(0, len(points), 1024):
        part = slice(start, start + 1024)
        kernel += average[:, part] @ _point_sources(points[part], sources)
    terms, values = average @ polynomial_terms(points[:, :2], 1), average @ values
    kernel *= prior
    power, vectors = np.linalg.eigh(kernel @ kernel.T)
    terms, values = vectors.T @ terms, vectors.T @ values
    fits = []
    # No background, a constant or a plane, which is not damped: each term must earn its place.
    for n_terms, damping in itertools.product((0, 1, 3), np.logspace(-12, 1, 40)):
        spread = np.sqrt(np.maximum(power, 0) + damping * power[-1])
        plane = np.zeros(3)
        plane[:n_terms] = np.linalg.lstsq(
            terms[:, :n_terms] / spread[:, None], values / spread, rcond=None
        )[0]
        whitened = (values - terms @ plane) / spread
        deviance = values.size * np.log(whitened @ whitened + 1e-300) + 2 * np.log(spread).sum()
        fits.append((deviance + _PRICE_OF_TERM * n_terms, plane, whitened / spread))
    score, plane, solution = min(fits, key=lambda fit: fit[0])
    return _Layer(sources, prior * (kernel.T @ (vectors @ solution)), plane, score)


def _best_layer(points: Array, values: Array, deviations: Array) -> _Layer:
    labels = group_in_blocks(points[:, :2], _MAX_SOURCES)
    weights = np.minimum(np.median(deviations) / deviations, 100.0) ** 2
    weights /= np.sqrt(np.bincount(labels, weights))[labels]
    average = csc_array((weights, (labels, np.arange(len(points)))))
    centres = block_means(labels, points)
    spacing = typical_spacing(Delaunay(centres[:, :2]))
    layers: list[_Layer] = []
    for depth in _DEPTHS_IN_SPACINGS:
        layer = _fit_layer(points, values, average, centres - [0.0, 0.0, depth * spacing])
        if layers and layer.score >= layers[-1].score:
            break
        layers.append(layer)
    # Sources of one size everywhere would share a lone anomaly's mean with the plane, which does
    # not decay with height. So fit again, expecting strength where strength was found.
    best = layers[-1]
    for _ in range(2):
        nearby = np.exp(-cdist(centres, centres, "sqeuclidean") / (2 * spacing) ** 2)
        prior = np.sqrt(nearby @ best.strengths**2)
        if not prior.any():
            break
        best = _fit_layer(points, values, average, best.sources, prior / prior.max())
    return best


class HarmonicField:
    """The field through values at (n, 3) stations, which must cover an area."""

    def __init__(self, stations: Array, values: Array, deviations: Array) -> None:
        self._origin = stations.mean(axis=0)
        local = stations - self._origin
        self._heights = stations[:, 2]
        self._triangles = Delaunay(local[:, :2])
        self._tree = KDTree(local[:, :2])
        self._layer = _best_layer(local, values, deviations)
        self._spacing = typical_spacing(self._triangles)
        own = Lattice.through(stations[:, :2])
        self._gridded = own is not None
        #: The stations' own lattice, or one at their typical spacing.
        self.lattice = own or Lattice.over(stations[:, :2], self._spacing)
        self._fine = own or Lattice.over(stations[:, :2], self._spacing / 2)
        remainder = values - self._layer(local)
        self._remainder = self.interpolate(remainder, self._fine.nodes).reshape(self._fine.shape)

    def interpolate(self, values: Array, xy: Array) -> Array:
        """Values at the stations read at points: linearly, and as the nearest outside them."""
        local = xy - self._origin[:2]
        result = LinearNDInterpolator(self._triangles, values)(local)
        outside = np.isnan(result)
        result[outside] = values[self._tree.query(local[outside])[1]]
        return result

    def ground(self, xy: Array) -> Array:
        """The height of the survey over points."""
        return self.interpolate(self._heights, xy)

    def drape(self, lattice: Lattice) -> tuple[Array, NDArray[np.bool_]]:
        """A lattice's nodes at the height of the survey, and which of them the survey covers."""
        nodes = lattice.nodes
        local = nodes - self._origin[:2]
        distance = self._tree.query(local)[0]
        if self._gridded:
            covered = distance <= 0.505 * np.hypot(*self.lattice.spacing)
            if lattice is self.lattice:
                covered = distance < 0.5 * min(lattice.spacing)
        else:
            inside = self._triangles.find_simplex(local) >= 0
            covered = distance <= np.where(inside, 2.0, 0.5) * self._spacing
        return np.column_stack([nodes, self.ground(nodes)]), covered

    def __call__(self, points: Array, lift: float = 0.0, axis: int | None = None) -> Array:
        """The field, or its derivative along an axis, `lift` above points of the survey surface."""
        remainder = self._fine.filter(self._remainder, lift, axis)
        layer = self._layer(points - self._origin + [0.0, 0.0, lift], axis)
        return layer + self._fine.sample(remainder, points[:, :2])
