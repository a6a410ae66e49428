"""The result of a gravity inversion."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data

from .._typing import Array
from ._bodies import KG_PER_M3, Body, find_bodies


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What `invert` returns. Data are in SimPEG's convention: mGal, positive up.

    Attributes
    ----------
    model : numpy.ndarray
        Density contrast of the active cells, in g/cm3.
    mesh : discretize.TensorMesh or discretize.TreeMesh
    active_cells : numpy.ndarray of bool
    data : simpeg.Data
        The data that were fitted, after any processing.
    predicted : numpy.ndarray
    method : str
    converged : bool
        Whether the method reached its target.
    stop_reason : str
    history : list of float
        chi2/N at the start and after each iteration.
    seconds : float
        Wall time, with the mesh and the kernel.
    details : dict
        Figures that depend on the method and on the kernel.
    cell_values : dict of numpy.ndarray
        Further values for each active cell that the method gives.
    """

    model: Array = field(repr=False)
    mesh: Any = field(repr=False)
    active_cells: NDArray[np.bool_] = field(repr=False)
    data: Data = field(repr=False)
    predicted: Array = field(repr=False)
    method: str
    converged: bool
    stop_reason: str
    history: list[float] = field(repr=False)
    seconds: float
    details: dict[str, Any]
    cell_values: dict[str, Array] = field(repr=False)

    @property
    def chi2_per_datum(self) -> float:
        """Mean square of the residuals over their standard deviations."""
        residuals = (self.data.dobs - self.predicted) / self.data.standard_deviation
        return float(np.mean(residuals**2))

    @property
    def iterations(self) -> int:
        """The number of iterations."""
        return len(self.history) - 1

    @property
    def excess_mass(self) -> float:
        """Density contrast times volume over all cells, in kg (on a 2D mesh, kg/m)."""
        return KG_PER_M3 * float(self.model @ self.mesh.cell_volumes[self.active_cells])

    @cached_property
    def bodies(self) -> list[Body]:
        """The connected bodies, the most massive first.

        A sign whose peak is under a tenth of the other's has none.
        """
        return find_bodies(self)
