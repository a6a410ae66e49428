"""Gravity along a profile, of bodies with infinite strike."""

from typing import Any

import numpy as np
from discretize import TensorMesh, TreeMesh
from simpeg.maps import IdentityMap
from simpeg.simulation import LinearSimulation

from ..._checks import active_mask
from ..._errors import InputError
from ..._memory import require_memory
from ..._mesh import cell_extents
from ..._numerics.prism_fields.prisms import rectangles_gz
from ..._typing import Array
from .dense import survey_rows

_KERNEL_OPTIONS = [
    "engine",
    "store_sensitivities",
    "sensitivity_dtype",
    "n_processes",
    "numba_parallel",
]


class Simulation2DProfile(LinearSimulation):
    r"""gz of a 2D mesh whose cells are infinitely long in y.

    Parameters
    ----------
    mesh : discretize.TensorMesh or discretize.TreeMesh
        Two axes: x, and z up, in metres.
    survey : simpeg.potential_fields.gravity.Survey
        Stations (x, y, z) of the component gz, in mGal and positive up. Their y has no effect.
    rhoMap : simpeg.maps.IdentityMap, optional
        From the model to the density contrast of the active cells, in g/cm3.
    active_cells : numpy.ndarray, optional
        Mask or indices of the cells below the ground.
    **kwargs
        ``rho``, ``verbose`` and the other arguments of ``Simulation3DIntegral``. Those that say how
        to compute and keep its kernel change nothing: this one is small, and kept in memory.

    Notes
    -----
    With corners at offsets :math:`(x, z)` from the station, a cell's field is the double
    difference of :math:`2 G \rho \, (x \ln r + z \arctan(x / z))`.
    """

    rho, rhoMap = LinearSimulation.linear_model, LinearSimulation.model_map
    rhoDeriv = LinearSimulation.model_deriv

    def __init__(
        self, mesh: Any, survey: Any, *, rhoMap: Any = None, active_cells: Any = None, **kwargs: Any
    ) -> None:
        if not isinstance(mesh, TensorMesh | TreeMesh) or mesh.dim != 2:
            raise InputError("A gravity profile needs a 2D tensor or tree mesh.")
        stations, components = survey_rows(survey)
        if (components != "gz").any():
            raise InputError(f"A profile takes only gz, not {components[components != 'gz'][0]}.")
        self.mesh, self.active_cells = mesh, active_mask(mesh, active_cells)
        cells = np.flatnonzero(self.active_cells)
        require_memory(
            8.0 * len(stations) * cells.size,
            f"The kernel of {len(stations):,} data and {cells.size:,} cells",
            "Use larger cells or fewer stations.",
        )
        kernel = rectangles_gz(stations[:, ::2], *cell_extents(mesh, cells))
        kwargs = {name: value for name, value in kwargs.items() if name not in _KERNEL_OPTIONS}
        rho = kwargs.pop("rho", None)
        if rho is None and rhoMap is None:
            rhoMap = IdentityMap(nP=cells.size)
        super().__init__(rho, rhoMap, survey=survey, G=kernel, **kwargs)

    def getJ(self, m: Array, f: Any = None) -> Array:
        """The sensitivity as a dense array: data by model parameters."""
        self.model = m
        return np.asarray(self.G @ self.rhoDeriv)
