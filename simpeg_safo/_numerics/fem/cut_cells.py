"""Finite elements in which some cells are anisotropic, because a boundary cuts them.

Current along the boundary meets the mean conductivity, and current across it the mean
resistivity. That is an isotropic cell of conductivity sqrt(mean conductivity / mean resistivity),
stretched across the boundary by sqrt(mean conductivity * mean resistivity).
"""

import copy

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._typing import Array
from .elements import Band, Elements, cell_matrices

_STEP = 1e-6
_COMPONENTS = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])


class CutCells:
    """`elements` with the numbered `cells` stretched.

    Parameters
    ----------
    corners : (n_cells, 4, 2) array
        Of all cells, as `cell_corners` gives them.
    cells : (n,) array
        Increasing, and not on the sides or the bottom of the grid.
    anisotropy : (n, 2, 2) array
        The logarithm of mean conductivity times mean resistivity, times n n' for the normal n.
    """

    def __init__(
        self,
        elements: Elements,
        corners: Array,
        wavenumbers: Array,
        cells: NDArray[np.intp],
        anisotropy: Array,
    ) -> None:
        self.cells, self._wavenumbers, self._anisotropy = cells, wavenumbers, anisotropy
        self._corners = corners[cells] - corners[cells, :1]
        self.elements = copy.copy(elements)
        self.elements.bands, self._parts = [], []
        for band in elements.bands:
            part = slice(*np.searchsorted(cells, [band.cells.start, band.cells.stop]))
            if part.stop > part.start:
                own = cells[part] - band.cells.start
                band = Band(band.cells, band.unknowns, band.matrices.copy())
                band.matrices[own] = self._matrices(part, band.unknowns, np.zeros((1, 2, 2)))
                self._parts.append(Band(part, band.unknowns[own], band.matrices[own]))
            self.elements.bands.append(band)

    def _matrices(self, part: slice, unknowns: NDArray, extras: Array) -> Array:
        """The matrices of some cells, for each of a few additions to their anisotropy."""
        logs, axes = np.linalg.eigh(self._anisotropy[part, None] + extras)
        stretch = (axes * np.exp(logs / 2)[..., None, :]) @ axes.swapaxes(2, 3)
        corners = (self._corners[part, None] @ stretch).reshape(-1, 4, 2)
        # The pieces of the bottom and the top are powers of two, and the top has no fewer.
        pieces = unknowns.shape[1] // 2 - 2
        top = 2 ** ((pieces - 1).bit_length() - 1)
        return cell_matrices(corners, self._wavenumbers, pieces - top, top)

    def sensitivities(
        self, solutions: NDArray, weights: Array, conductivity: Array, readings: sp.csr_matrix
    ) -> NDArray:
        """Derivatives of the readings by the anisotropy's xx, xz and zz, as (n, 3, n_readings)."""
        slopes = copy.copy(self.elements)
        slopes.n_cells, slopes.bands = 3 * len(self.cells), []
        for part in self._parts:
            moved = self._matrices(part.cells, part.unknowns, _STEP * _COMPONENTS)
            change = (moved - part.matrices.repeat(3, axis=0)) / _STEP
            rows = slice(3 * part.cells.start, 3 * part.cells.stop)
            slopes.bands.append(Band(rows, part.unknowns.repeat(3, axis=0), change))
        whole = slopes.sensitivities(
            solutions, weights, conductivity[self.cells].repeat(3), readings
        )
        return whole.reshape(len(self.cells), 3, readings.shape[0])
