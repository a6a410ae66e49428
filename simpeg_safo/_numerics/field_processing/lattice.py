"""Regular grids over scattered points, and Fourier filters on them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.spatial import Delaunay

from ..._typing import Array


@dataclass(frozen=True)
class Lattice:
    """Evenly spaced nodes. Arrays on it are indexed [y, x]."""

    x: Array
    y: Array

    @classmethod
    def over(cls, xy: Array, spacing: float) -> "Lattice":
        """Nodes at a spacing, centred on the points' bounding box and covering it."""
        low, high = xy.min(axis=0), xy.max(axis=0)
        steps = np.maximum(np.ceil((high - low) / spacing - 1e-9), 1).astype(int)
        middle = (low + high) / 2
        x, y = (
            c + spacing * (np.arange(n + 1) - n / 2) for c, n in zip(middle, steps, strict=True)
        )
        return cls(x, y)

    @classmethod
    def through(cls, xy: Array) -> "Lattice | None":
        """The lattice on whose nodes the points lie, if they fill a quarter of it or more."""
        axes = []
        for values in xy.T:
            gaps = np.diff(np.sort(values))
            gaps = gaps[gaps > 0.02 * gaps.max() / np.sqrt(len(xy))]
            if gaps.size == 0:
                return None
            steps = round(np.ptp(values) / np.median(gaps))
            position = (values - values.min()) / np.ptp(values) * steps
            if abs(position - np.rint(position)).max() > 0.01:
                return None
            axes.append((values.min(), values.max(), steps + 1))
        if axes[0][2] * axes[1][2] > 4 * len(xy):
            return None
        return cls(np.linspace(*axes[0]), np.linspace(*axes[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    @property
    def spacing(self) -> tuple[float, float]:
        """Distances between nodes along x and y."""
        return float(self.x[1] - self.x[0]), float(self.y[1] - self.y[0])

    @property
    def nodes(self) -> Array:
        """(n, 2) coordinates, x running fastest."""
        return np.column_stack([axis.ravel() for axis in np.meshgrid(self.x, self.y)])

    def sample(self, grid: Array, xy: Array) -> Array:
        """Interpolate a grid at points, by cubic splines."""
        column, row = ((xy - [self.x[0], self.y[0]]) / self.spacing).T
        return ndimage.map_coordinates(grid, [row, column], order=3, mode="nearest")

    def filter(self, grid: Array, lift: float, axis: int | None = None) -> Array:
        """Continue a harmonic field up by `lift`, then differentiate it along x, y or z (up).

        The grid is padded by half its size on each side, with a ramp from its edge to zero.
        """
        before = [n // 2 + 1 for n in grid.shape]
        padding = [
            (pad, fft.next_fast_len(n + 2 * pad, real=True) - n - pad)
            for n, pad in zip(grid.shape, before, strict=True)
        ]
        padded = np.pad(grid, padding, mode="linear_ramp")
        kx = 2 * np.pi * fft.rfftfreq(padded.shape[1], self.spacing[0])
        ky = 2 * np.pi * fft.fftfreq(padded.shape[0], self.spacing[1])[:, None]
        k = np.hypot(kx, ky)
        spectrum = fft.rfft2(padded) * np.exp(-k * lift)
        if axis is not None:
            spectrum *= (1j * kx, 1j * ky, -k)[axis]
        filtered = fft.irfft2(spectrum, padded.shape)
        return filtered[before[0] :, before[1] :][: grid.shape[0], : grid.shape[1]]


def typical_spacing(triangles: Delaunay) -> float:
    """The side of the square that a typical point has to itself."""
    corners = triangles.points[triangles.simplices]
    areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    # Dense clusters in a sparse survey must not make a lattice over it huge.
    return float(np.sqrt(max(np.median(areas), areas.mean() / 9)))


def group_in_blocks(xy: Array, limit: int) -> NDArray[np.intp]:
    """Number the points by the square block that they fall in, with at most `limit` blocks."""
    labels = np.arange(len(xy))
    local = xy - xy.min(axis=0)
    size = local.max() / (4 * limit)
    while labels.max() >= limit:
        column, row = (local // size).astype(np.int64).T
        labels = np.unique(row * (column.max() + 1) + column, return_inverse=True)[1]
        size *= 1.15
    return labels


def block_means(labels: NDArray[np.intp], values: Array) -> Array:
    """The mean of each column of `values` over each label."""
    return np.column_stack([np.bincount(labels, v) / np.bincount(labels) for v in values.T])
