"""A Gaussian mean over each active cell's neighbours."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import TreeMesh
from numpy.typing import NDArray

from .._mesh import neighbour_pairs
from .._typing import Array

# The vertical width over the horizontal one. Surface data fix a body's outline but hardly its
# thickness, and an even blur would round a flat body off.
_FLATTENING = 0.8
# On a tree, the variance in cells falls by this power of their size. With none, coarse cells are
# diluted and bodies rise into the fine ones; with 2, the blur is even but leaves them speckled.
_COARSE_POWER = 0.5


class Blur:
    """Blurs values on the active cells, with a standard deviation of `width` cells.

    A pair of widths is the horizontal and the vertical one.
    """

    def __init__(self, mesh: Any, active: NDArray[np.bool_], width: Any) -> None:
        horizontal, vertical = width if np.ndim(width) else (width, _FLATTENING * width)
        widths = [horizontal] * (mesh.dim - 1) + [vertical]
        self._active = None if active.all() else active
        self._steps: list[tuple[Any, int]] = []
        self._shape: tuple[int, ...] = ()
        if isinstance(mesh, TreeMesh):
            for axis, deviation in enumerate(widths):
                self._steps.append(_diffusion(mesh, active, axis, deviation))
        else:
            self._shape = tuple(mesh.shape_cells)
            self._matrices = [_gaussian(n, w) for n, w in zip(self._shape, widths, strict=True)]
        self._total = self._sum(np.ones(int(active.sum())))

    def __call__(self, values: Array) -> Array:
        """The blurred values."""
        return self._sum(values) / self._total

    def _sum(self, values: Array) -> Array:
        if not self._shape:
            for matrix, count in self._steps:
                for _ in range(count):
                    values = matrix @ values
            return values
        if self._active is not None:
            known, values = values, np.zeros(self._active.size)
            values[self._active] = known
        # Each product blurs the fastest axis and makes it the slowest, so the order comes round.
        for matrix in self._matrices:
            values = matrix @ values.reshape(-1, matrix.shape[0]).T
        return values.ravel() if self._active is None else values.ravel()[self._active]


def _gaussian(size: int, deviation: float) -> Any:
    reach = min(size - 1, int(np.ceil(4 * deviation)))
    offsets = np.arange(-reach, reach + 1)
    weights = np.exp(-0.5 * (offsets / deviation) ** 2)
    matrix = sp.diags(weights, offsets, shape=(size, size))
    return matrix.toarray() if size <= 400 else matrix.tocsr()


def _diffusion(
    mesh: Any, active: NDArray[np.bool_], axis: int, deviation: float
) -> tuple[Any, int]:
    """A matrix that moves cells towards their neighbours on an axis, and how often to apply it."""
    count = int(np.ceil(3 * deviation**2))
    pairs, size = neighbour_pairs(mesh, active, axis), int(active.sum())
    step, sides = sp.identity(size, format="csr"), mesh.h_gridded[active, axis]
    shares = deviation**2 / (2 * count) * (sides.min() / sides) ** _COARSE_POWER
    ordered = np.take_along_axis(pairs, np.argsort(mesh.cell_centers[active, axis][pairs], 0), 0)
    for cells, others in (ordered, ordered[::-1]):
        # Several small neighbours on one side share that side's weight.
        share = shares[cells] / np.bincount(cells, minlength=size)[cells]
        step += sp.csr_matrix((share, (cells, others)), shape=step.shape)
        step -= sp.csr_matrix((share, (cells, cells)), shape=step.shape)
    return step, count
