"""The 3D resistivity simulation."""

import contextlib
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import CurvilinearMesh
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..._checks import per_cell
from ..._memory import available_memory, require_memory
from ..._numerics.fem3d.cells import Index
from ..._numerics.fem3d.dissection import FrontalCholesky
from ..._numerics.fem3d.hexahedral import HexahedralElements
from ..._numerics.fem3d.reciprocity import PolePairs, sensitivities
from ..._numerics.fem3d.uniform import under_a_plane, under_terrain
from ..._parallel import check_client
from ..._typing import Array
from .._forward.base import PoleFields, PoleSimulation
from .._forward.stock_options import readings_of
from .correction import exact_readings, rounding_error
from .distributed import RowsOnWorkers
from .ground import (
    air_cells,
    cell_orders,
    check_mesh,
    hexahedra,
    is_closed,
    level_of,
    place_electrodes,
    solver_bytes,
)
from .layout import PoleSums3D, make_pole_sums_3d
from .solver import NestedDissection
from .unstored import BlocksOnDemand, Chain, UnstoredJacobian, for_each_block

# Single precision is given up when it changes one of the most delicate data by this share.
_ROUNDING = 1e-3
# The Jacobian is stored while it takes no more than this share of the free memory.
_ROOM = 0.6


class Simulation3D(UnstoredJacobian, PoleSimulation):
    r"""DC resistivity in a 3D earth, for electrodes anywhere on or under the ground.

    It stands in for SimPEG's ``Simulation3DNodal``, but gives potentials only at the electrodes.

    Parameters
    ----------
    mesh : discretize.CurvilinearMesh, discretize.TensorMesh or discretize.TreeMesh
        Usually from :func:`build_mesh`, whose top is the ground. One cell between electrodes is
        enough. In a tensor or tree mesh, the cells of at most 1e-8 S/m that have no ground above
        them are air, and are left out. So are those up to 1e-6 S/m, unless the electrodes stand
        on them.
    survey : simpeg.electromagnetics.static.resistivity.Survey
        Pole, dipole or multipole sources, with receivers of volts or apparent resistivity.
    sigma, sigmaMap, rho, rhoMap : optional
        Conductivity (S/m) or resistivity (ohm-m) of the cells, or the map that gives it.
    remote_b, remote_n : (3,) array, optional
        The position of the partner of every pole source and of every pole receiver. By default
        they are at infinity.
    solver : pymatsolver.solvers.Base, optional
        By default :class:`NestedDissection`.
    sensitivity_dtype : dtype, optional
        ``numpy.float32`` halves the memory and the time. The default solver then works in single
        precision too, until it finds that this changes a datum by 0.1 %.
    bc_type : {"Robin", "Mixed", "Neumann"}, optional
        By default the ground goes on beyond the mesh. ``"Neumann"`` insulates it, as in a tank.
    storeJ : bool, optional
        With False, or where the matrix does not fit, ``Jvec`` and ``Jtvec`` do without it. Each
        then takes about as long as ``getJ``.
    client : dask.distributed.Client, optional
        Its workers compute and keep the rows of the Jacobian, for ``Jvec``, ``Jtvec`` and
        ``getJtJdiag``.
    fix_Jmatrix : bool, optional
        Keep the first Jacobian for all later models.
    surface_faces : array of bool, optional
        The boundary faces that no current crosses: those of the top, or all.
    miniaturize : bool, optional
        This changes nothing. There is always one solve per electrode.
    **kwargs
        ``verbose``, ``solver_opts`` and the other arguments of SimPEG's simulations.

    Notes
    -----
    For each electrode it solves :math:`-\nabla \cdot (\sigma \nabla u) = \delta` by finite
    elements, which are quadratic near the electrodes and linear far from them. The same solutions
    give the Jacobian by reciprocity. The error of the point sources is removed by comparison with
    uniform ground, whose potentials follow from images or, on terrain, from Green's identity.

    Examples
    --------
    >>> from simpeg_safo.resistivity import Survey3D, build_mesh
    >>> square = Survey3D([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], [[0, 1, 2, 3]], [10.0])
    >>> mesh, _ = build_mesh(square)
    >>> simulation = Simulation3D(mesh, survey=square.to_simpeg().survey, rho=100.0)
    >>> (simulation.dpred() * simulation.geometric_factors).round(3)
    array([100.])
    """

    _ADVICE = "Use a larger cell_size, a smaller depth, or sensitivity_dtype=numpy.float32."

    def __init__(
        self,
        mesh: Any,
        survey: Any = None,
        bc_type: str = "Robin",
        *,
        remote_b: ArrayLike | None = None,
        remote_n: ArrayLike | None = None,
        solver: Any = None,
        sensitivity_dtype: DTypeLike = np.float64,
        storeJ: bool = True,
        client: Any = None,
        fix_Jmatrix: bool = False,
        surface_faces: ArrayLike | None = None,
        miniaturize: bool = False,
        **kwargs: Any,
    ) -> None:
        self._set_precision(sensitivity_dtype)
        check_client(client)
        check_mesh(mesh)
        self._remotes, self._client = (remote_b, remote_n), client
        self.bc_type, self.surface_faces, self.miniaturize = bc_type, surface_faces, miniaturize
        self.storeJ, self.fix_Jmatrix = storeJ, fix_Jmatrix
        self._prepared: tuple[Any, ...] = (None, None)
        self._layout: tuple[list[Any], PoleSums3D] | None = None
        self.free_memory()
        super().__init__(mesh, survey=survey, solver=solver or NestedDissection, **kwargs)
        # On other meshes the ground is not known before the air is, which takes a model.
        if survey is not None and self.pole_sums and isinstance(mesh, CurvilinearMesh):
            self._prepare()

    @property
    def pole_sums(self) -> PoleSums3D:
        """The survey as it is now, checked. Scripts drape its electrodes in place.

        :meta private:
        """
        facts = [self.survey, *readings_of(self.survey)]
        if self._layout is None or self._layout[0] != facts:
            self._layout = facts, make_pole_sums_3d(self.survey, *self._remotes)
        return self._layout[1]

    def free_memory(self) -> None:
        """Free the solutions and the Jacobian.

        :meta private:
        """
        super().free_memory()
        self._rows: tuple[PoleFields, RowsOnWorkers] | None = None

    def _air(self, electrodes: Array) -> NDArray[np.bool_]:
        if isinstance(self.mesh, CurvilinearMesh) or getattr(self, "sigma", None) is None:
            return np.zeros(self.mesh.n_cells, dtype=bool)
        conductivity = per_cell(self.sigma, self.mesh.n_cells, "The conductivity")
        return air_cells(self.mesh, conductivity, electrodes)

    def _prepare(self) -> None:
        """Check the mesh and survey, and do the work that no model changes."""
        check_mesh(self.mesh)
        sums = self.pole_sums
        insulated, air = (
            is_closed(self.mesh, self.bc_type, self.surface_faces),
            self._air(sums.electrodes),
        )
        settings = [insulated, air.tobytes()]
        if (
            self._prepared[0] is self.mesh
            and self._prepared[1] is sums
            and self._prepared[2] == settings
        ):
            return
        self.free_memory()
        self._prepared, self._sums = (None, None), sums
        self._in_ground = np.flatnonzero(~air)
        self._numbers = np.where(air, -1, np.cumsum(~air) - 1)
        ground = hexahedra(self.mesh, self._in_ground)
        places = place_electrodes(ground, sums, insulated)
        orders, count = cell_orders(ground, sums, places[1]), len(sums.electrodes)
        what = f"The simulation ({count:,} electrodes, {self.mesh.n_cells:,} cells)"
        require_memory(solver_bytes(orders, count, self._dtype.itemsize), what, self._ADVICE)
        self.elements = HexahedralElements(ground, orders, *places, insulated, self._dtype)
        self._is_single = self._dtype == np.float32 and not insulated

        uniform = np.ones(self.mesh.n_cells)
        computed, solutions = self._solve(uniform)
        level = None if insulated else level_of(ground)
        if level is None:
            exact = under_terrain(self.elements, solutions)
        else:
            exact = under_a_plane(self.elements.points, level)
        points = self.elements.points
        readings, self._factors, self._unresolved = exact_readings(sums, computed, exact, points)
        self._readings = sp.csr_matrix(sp.diags(self._data_scale()) @ readings)
        self._pairs = PolePairs(self._readings, count, self._dtype)
        self._fields = self._as_fields(uniform, computed, solutions)
        size = self._dtype.itemsize * self.survey.nD * self.mesh.n_cells
        self._fits = size <= _ROOM * available_memory()
        self._prepared = (self.mesh, sums, settings)

    def _solve(self, conductivity: Array) -> tuple[Array, NDArray]:
        """The pole-pole matrix, and the solutions behind it."""
        elements = self.elements
        system, sources = elements.assemble(conductivity[self._in_ground]), elements.sources
        shape = (elements.spread.shape[0], sources.shape[1])
        if self._is_single and self.solver is NestedDissection:
            solutions = np.empty(shape, np.float32)
            with contextlib.suppress(np.linalg.LinAlgError):
                factors = FrontalCholesky(system, elements.dissection, np.float32)
                free = factors.solve(sources, out=solutions[: elements.size])
                del factors
                if rounding_error(self._sums, system, sources, free) <= _ROUNDING:
                    return elements.complete(solutions), solutions
            self._tell("Single precision does not suffice for this model; going on in double")
            self._is_single = False
        solutions = np.empty(shape)
        if self.solver is NestedDissection:
            FrontalCholesky(system, elements.dissection).solve(sources, solutions[: elements.size])
        else:
            inverse = self.solver(sp.csr_matrix((system + system.T) / 2), **self.solver_opts)
            solutions[: elements.size] = inverse * sources.toarray()
            inverse.clean()
        return elements.complete(solutions), solutions

    def _as_fields(self, conductivity: Array, potentials: Array, solutions: NDArray) -> PoleFields:
        data = self._readings @ potentials.ravel()
        return PoleFields(conductivity, solutions.astype(self._dtype, copy=False), data)

    def fields_on(self, elements: Any, conductivity: Array) -> PoleFields:
        """The fields on ``self.elements``.

        :meta private:
        """
        return self._as_fields(conductivity, *self._solve(conductivity))

    @property
    def unresolved(self) -> NDArray[np.bool_]:
        """The data whose arrays are too short for their cells. They can err by tens of per cent."""
        self._prepare()
        return self._unresolved.copy()

    @property
    def matrix_free(self) -> bool:
        """Whether the Jacobian is too large to store here, or is kept on Dask workers."""
        self._prepare()
        return self._client is not None or not self._fits

    def log_sensitivities(self, f: PoleFields, cells: Index | None = None) -> NDArray:
        """Derivatives of the data by the log conductivity of cells, as (n_cells, n_data).

        By default of all cells. Several threads may ask for their own `cells` at once.

        :meta private:
        """
        if cells is not None:
            return self._block(f, cells, np.empty((len(cells), self.survey.nD), self._dtype))
        self._require_memory(self.survey.nD * self._dtype.itemsize, "The Jacobian")
        whole = np.empty((self.mesh.n_cells, self.survey.nD), self._dtype)
        for_each_block(len(whole), lambda part: self._block(f, np.r_[part], whole[part]))
        return whole

    def _block(self, f: PoleFields, cells: Index, out: NDArray) -> NDArray:
        numbers = self._numbers[cells]
        out[numbers < 0] = 0
        groups, scale = self.elements.groups, -f.conductivity[cells]
        sensitivities(groups, f.solutions, self._pairs, numbers, scale, out)
        return out

    def unstored_sensitivities(self, f: PoleFields) -> RowsOnWorkers | BlocksOnDemand:
        """Products with `log_sensitivities`, which is not stored in this process.

        :meta private:
        """
        if self._client is None:
            return BlocksOnDemand(partial(self.log_sensitivities, f), self.mesh.n_cells)
        if self._rows is None or self._rows[0] is not f:
            self._rows = None
            parts = (self.elements.groups, self._numbers, -f.conductivity)
            self._rows = f, RowsOnWorkers(self._client, self._readings, f.solutions, *parts)
        return self._rows[1]

    def _chain(self, m: Array, f: Any) -> Chain:
        f = self._fields_for_jacobian(m, f)
        ones = np.ones(self.survey.nD)
        return Chain(ones, self.unstored_sensitivities(f), 1 / f.conductivity, self.sigmaDeriv)
