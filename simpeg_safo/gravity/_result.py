"""The result of a gravity inversion, and the bodies in it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from simpeg import Data

from .._mesh import cell_depths, cell_extents, neighbour_pairs
from .._typing import Array

_KG_PER_M3 = 1000.0


@dataclass(frozen=True, kw_only=True)
class Body:
    """Cells of one sign that share faces and pass half of the model's peak of that sign.

    On a 2D mesh the volume and mass are for one metre of strike.

    Attributes
    ----------
    volume : float
        In m3.
    excess_mass : float
        Of these cells, in kg.
    top, bottom : float
        Least and greatest depth below the ground, in metres.
    centre : tuple of float
        Centre of mass in the mesh's coordinates, with elevation last.
    """

    volume: float
    excess_mass: float
    top: float
    bottom: float
    centre: tuple[float, ...]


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
        return float(
            np.mean(((self.data.dobs - self.predicted) / self.data.standard_deviation) ** 2)
        )

    @property
    def iterations(self) -> int:
        """The number of iterations."""
        return len(self.history) - 1

    @property
    def excess_mass(self) -> float:
        """Density contrast times volume over all cells, in kg (on a 2D mesh, kg/m)."""
        return _KG_PER_M3 * float(self.model @ self.mesh.cell_volumes[self.active_cells])

    @cached_property
    def bodies(self) -> list[Body]:
        """The connected bodies, the most massive first.

        A sign whose peak is under a tenth of the other's has none.
        """
        depths = cell_depths(self.mesh, self.active_cells)
        bodies = []
        for signed in (self.model, -self.model):
            if signed.max() > 0.1 * abs(self.model).max():
                bodies += self._connected(signed > signed.max() / 2, depths)
        return sorted(bodies, key=lambda body: -abs(body.excess_mass))

    def _connected(self, chosen: NDArray[np.bool_], depths: Array) -> list[Body]:
        cells = np.flatnonzero(self.active_cells)[chosen]
        mask = np.zeros(self.mesh.n_cells, dtype=bool)
        mask[cells] = True
        pairs = np.hstack([neighbour_pairs(self.mesh, mask, a) for a in range(self.mesh.dim)])
        graph = sp.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(cells.size,) * 2)
        labels = connected_components(graph, directed=False)[1]
        low, high = cell_extents(self.mesh, cells)
        volume, half = np.prod(high - low, axis=1), (high - low)[:, -1] / 2
        mass, depth = _KG_PER_M3 * self.model[chosen] * volume, depths[chosen]
        members = np.split(np.argsort(labels), np.cumsum(np.bincount(labels))[:-1])
        return [
            Body(
                volume=float(volume[i].sum()),
                excess_mass=float(mass[i].sum()),
                top=round(float((depth[i] - half[i]).min()), 6) + 0.0,
                bottom=round(float((depth[i] + half[i]).max()), 6),
                centre=tuple((mass[i] @ (low[i] + high[i]) / 2 / mass[i].sum()).tolist()),
            )
            for i in members
        ]
