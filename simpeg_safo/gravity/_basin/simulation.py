"""Gravity of a basin, as a function of the depth to its basement."""

from typing import Any

import numpy as np
from discretize import TensorMesh
from numpy.typing import ArrayLike
from scipy.interpolate import BarycentricInterpolator
from simpeg import props
from simpeg.maps import IdentityMap
from simpeg.simulation import BaseSimulation

from ..._checks import require_finite
from ..._errors import InputError
from ..._memory import require_memory
from ..._numerics.prism_fields.columns import columns_gz, sheets_gz
from ..._numerics.prism_fields.prisms import unit_factor
from ..._typing import Array
from ...maps._internal import Contrast
from .._forward.dense import survey_rows
from .._survey.meshing import checked_topography, interpolate_ground
from .gradients import endless_columns
from .law import ContrastLaw

# A varying contrast needs the field at this many levels of a column for an error under 1e-3 of
# the anomaly, and the weights of the levels are summed over this many slices.
_LEVELS, _SLICES = 6, 96
_THIN = 1e-4  # of a column's half width: the slab whose gradients stand for those of a sheet


class SimulationBasin(BaseSimulation):
    r"""Gravity of the fill between the ground and a basement. The model is the basement's depth.

    Parameters
    ----------
    mesh : discretize.TensorMesh
        The horizontal outline of upright columns, in metres: axes x and y, or x alone for a
        profile, whose columns are infinitely long in y. There is no fill beyond it.
    survey : simpeg.potential_fields.gravity.Survey
        Stations (x, y, z) of gz, in mGal and positive up. Over an area they may also measure its
        gradients, in Eotvos, which take longer to compute.
    contrast : float, (n, 2) array_like or callable
        Fill minus basement in g/cm3: a number, a table of depth and contrast, or a function of an
        array of depths. A table is interpolated linearly and keeps its end values. From a depth at
        which the contrast changes sign, it is taken as zero.
    contrast_decay : float
        The contrast is multiplied by ``exp(-contrast_decay * depth)``, with the depth in metres.
    topography : float or (n, 3) array_like, optional
        The elevation of the ground, or points on it. By default the stations stand on it.
    depthMap : simpeg.maps.IdentityMap, optional
        From the model to the depth of each column, in metres below the ground. A negative depth
        counts as zero, so give the optimizer that lower bound.

    Attributes
    ----------
    ground : numpy.ndarray
        The elevation of the top of each column.

    Notes
    -----
    With :math:`\Omega_j(z)` the solid angle under which a station sees column :math:`j` at the
    depth :math:`z`,

    .. math:: g_z = -G \sum_j \int_0^{h_j} \Delta\rho(z) \, \Omega_j(z) \, dz, \qquad
              \partial g_z / \partial h_j = -G \, \Delta\rho(h_j) \, \Omega_j(h_j).

    Near columns are exact prisms, and far ones are lines with a quadrupole term. On a slope, the
    columns next to a station are raised or lowered to the ground at the station.

    Examples
    --------
    A wide basin gives the field of a Bouguer slab, 41.9 mGal for a kilometre of 1 g/cm3.

    >>> from simpeg.potential_fields import gravity
    >>> survey = gravity.Survey(gravity.SourceField([gravity.Point(np.zeros((1, 3)))]))
    >>> simulation = SimulationBasin(TensorMesh([[1e7]], "C"), survey, contrast=-1.0)
    >>> simulation.dpred(np.array([1000.0])).round(1)
    array([41.9])
    """

    depth, depthMap, depthDeriv = props.Invertible("Depth to the basement (m)")

    def __init__(
        self,
        mesh: TensorMesh,
        survey: Any,
        *,
        contrast: Contrast,
        contrast_decay: float = 0.0,
        topography: ArrayLike | None = None,
        depthMap: Any = None,
    ) -> None:
        if not isinstance(mesh, TensorMesh) or mesh.dim > 2:
            raise InputError("A basin needs a tensor mesh of columns: axes x and y, or x alone.")
        stations, components = survey_rows(survey)
        self._is_gz = components == "gz"
        self._gradients = components[~self._is_gz]
        if mesh.dim == 1 and self._gradients.size:
            raise InputError(f"A basin under a profile takes only gz, not {self._gradients[0]}.")
        super().__init__(survey=survey)
        self.mesh, self._law = mesh, ContrastLaw(contrast, contrast_decay)
        self.depthMap = IdentityMap(nP=mesh.n_cells) if depthMap is None else depthMap
        if topography is None:
            points = stations
        elif np.ndim(topography):
            points = checked_topography(topography, stations)
        else:
            require_finite(topography, "The topography")
            points = np.array([[0.0, 0.0, topography]], dtype=float)
        centres = mesh.cell_centers.reshape(-1, mesh.dim)
        self.ground = interpolate_ground(points, centres)
        self._stations = np.c_[stations, interpolate_ground(points, stations[:, : mesh.dim])]
        self._columns = np.tile([0.0, 0.0, 0.0, np.inf], (mesh.n_cells, 1))
        self._columns[:, : mesh.dim] = centres
        self._columns[:, 2 : 2 + mesh.dim] = mesh.h_gridded / 2
        # Chebyshev's points, and what each level's polynomial gains across each slice.
        count = 2 if self._law.constant else _LEVELS
        self._levels = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        self._slices = np.linspace(0, 1, _SLICES + 1)
        polynomials = BarycentricInterpolator(self._levels, np.eye(count))(self._slices)
        self._gains = _SLICES * np.diff(polynomials, axis=0).T
        self._jacobian: tuple[Array, Array] | None = None

    def fields(self, m: Array) -> Array:
        """The predicted data."""
        self.model = m
        depth = np.maximum(self.depth, 0.0)
        masses = np.diff(self._law.mass(np.outer(self._slices, depth)), axis=0)
        weights = self._gains @ masses / np.where(depth > 0, depth, 1.0)
        levels = self.ground - np.outer(self._levels, depth)
        data = np.zeros(self._is_gz.size)
        if self._is_gz.any():
            gz = columns_gz(self._stations[self._is_gz], self._columns, levels, weights)
            data[self._is_gz] = unit_factor("gz") * gz
        if self._gradients.size:
            pairs = zip(levels, weights, strict=True)
            data[~self._is_gz] = -sum(self._endless(level) @ weight for level, weight in pairs)
        return data

    def _endless(self, levels: Array) -> Array:
        stations = self._stations[~self._is_gz]
        return endless_columns(stations, self._gradients, self._columns, self.ground, levels)

    def dpred(self, m: Array | None = None, f: Array | None = None) -> Array:
        """The predicted data, in SimPEG's units and signs."""
        return self.fields(self.model if m is None else m) if f is None else f

    def _by_depth(self, m: Array) -> Array:
        """The sensitivity to the columns' depths, in single precision. The last one is kept."""
        self.model = m
        depth = np.maximum(self.depth, 0.0)
        if self._jacobian is None or not np.array_equal(self._jacobian[0], depth):
            self._jacobian = None
            require_memory(
                4.0 * len(self._stations) * depth.size,
                f"The sensitivity of {len(self._stations):,} data to {depth.size:,} columns",
                "Use wider columns or fewer stations.",
            )
            feet = self.ground - depth
            sheets: Any = sheets_gz(self._stations, self._columns, self.ground, feet)
            sheets *= np.float32(-unit_factor("gz"))
            if self._gradients.size:
                thickness = _THIN * self._columns[:, 2].min()
                slab = self._endless(feet) - self._endless(feet - thickness)
                sheets[~self._is_gz] = slab / thickness
            sheets *= self._law(depth).astype(sheets.dtype)
            self._jacobian = depth, sheets
        return self._jacobian[1]

    def getJ(self, m: Array, f: Any = None) -> Array:
        """The sensitivity as a dense array: data by model parameters."""
        J = self._by_depth(m)
        return J if type(self.depthMap) is IdentityMap else np.asarray(J @ self.depthDeriv)

    def getJtJdiag(self, m: Array, W: Any = None, f: Any = None) -> Array:
        """The diagonal of J' W' W J, for SimPEG's sensitivity weights and preconditioner."""
        J = self.getJ(m)
        return np.einsum("i,ij,ij->j", np.ones(len(J)) if W is None else W.diagonal() ** 2, J, J)

    def Jvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The sensitivity times a change of the model."""
        J = self._by_depth(m)
        return (J @ (self.depthDeriv @ v).astype(J.dtype)).astype(float)

    def Jtvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The sensitivity's transpose times a vector of data."""
        J = self._by_depth(m)
        return self.depthDeriv.T @ (v.astype(J.dtype) @ J).astype(float)
