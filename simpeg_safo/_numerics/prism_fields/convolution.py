"""Layers of even cells to level grids of points, by FFT."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..._typing import Array
from ..threads import batches, n_threads, thread_map
from .prisms import tensor_field


class Plane(NamedTuple):
    """A component on a level grid with the cells' spacing, whose first point is (x, y, z)."""

    component: str
    x: float
    y: float
    z: float


class EvenCells(NamedTuple):
    """Cells of one width along each horizontal axis, in layers of any thickness."""

    corner: tuple[float, float]
    width: tuple[float, float]
    shape: tuple[int, int]
    nodes_z: Array

    def field(self, plane: Plane, steps_x: Array, steps_y: Array) -> Array:
        """(z, y, x) field at a plane's first point, of the cells between the numbered nodes."""
        x = self.corner[0] - plane.x + steps_x * self.width[0]
        y = self.corner[1] - plane.y + steps_y * self.width[1]
        return tensor_field(plane.component, x, y, self.nodes_z - plane.z)


class LayerConvolution:
    """The map from cells (z, y, x) to planes (plane, y, x), and its adjoint.

    The layers' kernels change slowly with depth, so they are combined into as few as give the
    relative error `tolerance`, and only those are transformed. Transforms skip the rows that
    hold only padding. With `squared`, each entry of the operator is squared.
    """

    def __init__(
        self,
        cells: EvenCells,
        planes: Sequence[Plane],
        points: tuple[int, int],
        tolerance: float,
        dtype: DTypeLike,
        *,
        squared: bool = False,
    ) -> None:
        self._count, self._points = cells.shape, points
        self._size = transform_size(cells.shape, points)
        n_layers = cells.nodes_z.size - 1
        mix, unmix = (
            (np.eye(n_layers),) * 2 if squared else _layer_basis(cells, planes, points, tolerance)
        )
        self._mix = mix.astype(dtype)
        shape = (len(mix), self._size[1], self._size[0] // 2 + 1)
        self._shape, self._n_planes = shape, len(planes)
        self._complex = np.result_type(dtype, np.complex64)
        # Batches of layers, and bands of wavenumbers, that stay in cache and are worth a thread.
        self._batches = batches(len(mix), 100_000 // (shape[1] * shape[2]))
        self._bands = [
            (
                band,
                np.empty((len(planes), len(mix), band.stop - band.start, shape[2]), self._complex),
            )
            for band in batches(shape[1], 30_000 // (shape[0] * shape[2]))
        ]
        # Entry i is the field at a point of the cell that lies i - (points - 1) cells further on.
        x, y = (np.arange(1 - n, c + 1) for n, c in zip(points, cells.shape, strict=True))
        wrap_x, wrap_y = (-steps[:-1] % n for steps, n in zip((x, y), self._size, strict=True))
        for number, plane in enumerate(planes):
            kernel = np.zeros((len(mix), *self._size[::-1]), dtype)

            def tabulate(rows: slice, plane: Plane = plane, kernel: Array = kernel) -> None:
                field = cells.field(plane, x, y[rows.start : rows.stop + 1])
                mixed = np.tensordot(unmix, field * field if squared else field, 1)
                kernel[:, wrap_y[rows, None], wrap_x] = mixed

            thread_map(tabulate, batches(wrap_y.size, max(12, 100_000 // (x.size * n_layers))))
            transformed = fft.rfft2(kernel, workers=n_threads())
            for band, spectra in self._bands:
                spectra[number] = transformed[:, band]

    def forward(self, model: Array) -> Array:
        """Fields (plane, y, x) of a model (z, y, x)."""
        mixed = (self._mix @ model.reshape(len(model), -1)).reshape(-1, *model.shape[1:])
        layers = np.empty(self._shape, self._complex)
        planes = np.empty((self._n_planes, *layers.shape[1:]), layers.dtype)

        def transform(some: slice) -> None:
            layers[some] = self._transform(mixed[some])

        def gather(part: tuple[slice, Array]) -> None:
            band, spectra = part
            values = layers[:, band].copy()
            product = np.empty_like(values)
            for spectrum, plane in zip(spectra, planes, strict=True):
                np.multiply(spectrum, values, out=product).sum(axis=0, out=plane[band])

        thread_map(transform, self._batches)
        thread_map(gather, self._bands)
        return np.array(thread_map(lambda plane: self._invert(plane, self._points), list(planes)))

    def adjoint(self, fields: Array) -> Array:
        """The transpose of `forward`."""
        planes = thread_map(lambda field: self._transform(field).conj(), list(fields))
        layers = np.empty(self._shape, self._complex)
        mixed = np.empty((len(self._mix), *self._count[::-1]), self._mix.dtype)

        def spread(part: tuple[slice, Array]) -> None:
            band, spectra = part
            total = spectra[0] * planes[0][band]
            product = np.empty_like(total)
            for spectrum, plane in zip(spectra[1:], planes[1:], strict=True):
                total += np.multiply(spectrum, plane[band], out=product)
            np.conjugate(total, out=layers[:, band])

        def invert(some: slice) -> None:
            mixed[some] = self._invert(layers[some], self._count)

        thread_map(spread, self._bands)
        thread_map(invert, self._batches)
        return (self._mix.T @ mixed.reshape(len(mixed), -1)).reshape(-1, *mixed.shape[1:])

    def _transform(self, values: Array) -> Array:
        rows = fft.rfft(values, self._size[0], axis=-1)
        return fft.fft(rows, self._size[1], axis=-2, overwrite_x=True)

    def _invert(self, spectrum: Array, keep: tuple[int, int]) -> Array:
        rows = fft.ifft(spectrum, axis=-2, overwrite_x=True)[..., : keep[1], :]
        return fft.irfft(rows, self._size[0], axis=-1)[..., : keep[0]]


def transform_size(cells: tuple[int, int], points: tuple[int, int]) -> tuple[int, int]:
    """Lengths in x and y of the smallest fast transform that does not wrap around."""
    x, y = (fft.next_fast_len(c + p - 1, real=True) for c, p in zip(cells, points, strict=True))
    return x, y


def _layer_basis(
    cells: EvenCells, planes: Sequence[Plane], points: tuple[int, int], tolerance: float
) -> tuple[Array, Array]:
    """Matrices that mix the layers of a model, and of the kernel, into few."""
    steps, weights = [], []
    for axis in range(2):
        # Every cell near the point and ever fewer beyond, each weighted by those it stands for.
        first, last = 1 - points[axis], cells.shape[axis] - 1
        under = ((planes[0].x, planes[0].y)[axis] - cells.corner[axis]) // cells.width[axis]
        reach = np.unique(np.round(1.3 ** np.arange(np.log(last - first + 2) / np.log(1.3) + 1)))
        chosen = np.unique(np.clip(np.r_[first, under - reach, under, under + reach], first, last))
        steps.append(np.column_stack([chosen, chosen + 1]).ravel())
        weights.append(np.gradient(chosen) if chosen.size > 1 else np.ones(1))
    samples = []
    for plane in planes:
        sample = cells.field(plane, *steps)[:, ::2, ::2] * np.sqrt(np.outer(*weights[::-1]))
        samples.append(sample.reshape(len(sample), -1) / (np.linalg.norm(sample) or 1.0))
    stacked = np.hstack(samples)
    # Each layer keeps its own relative accuracy, however weak it is.
    scale = np.linalg.norm(stacked, axis=1)
    scale = np.maximum(scale, 1e-6 * scale.max()) if scale.any() else scale + 1
    triangle = np.linalg.qr((stacked / scale[:, None]).T, mode="r")
    _, values, vectors = np.linalg.svd(triangle, full_matrices=False)
    kept = vectors[: max(1, int((values > tolerance).sum()))]
    size = scale.max()
    return kept * (scale / size), kept / (scale / size)
