"""The 2.5D resistivity simulation."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.special import k0

from ..._errors import InputError, InputWarning
from ..._numerics.fem.elements import Elements
from ..._numerics.fem.point_sources import recycled_zeros, solve_points
from ..._numerics.fem.wavenumbers import ON_THE_AXIS, fit_across_strike, fit_wavenumbers
from ..._numerics.threads import serial_blas, thread_map
from ..._typing import Array
from .._survey.pole_sums import PoleSums, make_pole_sums
from .._survey.water import Water
from .base import NO_FIELDS, PoleFields, PoleSimulation
from .placement import Placement, place_electrodes
from .solver import BandedCholesky
from .stock_options import count_of_wavenumbers, is_insulated, readings_of

# The sum over wavenumbers is corrected in a datum that it misses by less than this. A greater miss
# marks a nearly null array, whose correction would not hold in other ground.
_MOST_EXCESS, _MOST_BURIED_EXCESS = 0.01, 0.001
# Measured: from this many electrodes on, it pays to solve only where each source has reached.
_LONG_LINE = 100


class Simulation2D(PoleSimulation):
    r"""DC resistivity over a 2D earth, for electrodes on the ground, in it or in water.

    It stands in for SimPEG's ``Simulation2DNodal``. The top of the mesh is the ground, so there
    are no air cells, and water lies above it.

    Parameters
    ----------
    mesh : discretize.CurvilinearMesh or discretize.TensorMesh
        A 2D mesh, usually from :func:`build_mesh`. One cell between electrodes on the ground is
        enough; buried ones need two.
    survey : simpeg.electromagnetics.static.resistivity.Survey
        Pole, dipole or multipole sources, with receivers of volts or apparent resistivity.
    sigma, sigmaMap, rho, rhoMap : optional
        Conductivity (S/m) or resistivity (ohm-m) of the cells, or the map that gives it.
    remote_b, remote_n : (3,) array, optional
        x, distance off the line and elevation of the partner of every pole source and of every
        pole receiver. By default they are at infinity.
    offsets : (n_data, 4) array, optional
        How far A, B, M and N of each datum lie from the section, along the strike, in metres.
    water : Water, optional
        It fills the space between the top of the mesh and its level, and is no part of the model.
    solver : pymatsolver.solvers.Base, optional
        By default :class:`BandedCholesky`.
    sensitivity_dtype : dtype, optional
        ``numpy.float32`` halves the memory and the time of the Jacobian. The predicted data
        are in double precision either way.
    bc_type : {"Robin", "Mixed", "Neumann"}, optional
        By default the ground goes on beyond the mesh. ``"Neumann"`` insulates it, as in a tank.
    nky : int, optional
        The number of wavenumbers, of which at most 20 are used. By default, as many as the
        survey's distances need.
    storeJ : bool, optional
        With False, ``Jvec`` and ``Jtvec`` do without the matrix, which is slower.
    fix_Jmatrix : bool, optional
        Keep the first Jacobian for all later models.
    surface_faces : array of bool, optional
        The boundary faces that no current crosses: those of the top, or all.
    miniaturize, do_trap : bool, optional
        These change nothing. There is always one solve per electrode, and the weights of the
        wavenumbers are always fitted.
    **kwargs
        ``verbose``, ``solver_opts`` and the other arguments of SimPEG's simulations.

    Notes
    -----
    For a few wavenumbers :math:`k` along strike, and each electrode, it solves

    .. math:: -\nabla \cdot (\sigma \nabla u) + k^2 \sigma u = \delta

    by biquadratic elements with a mixed boundary condition. A weighted sum over :math:`k` gives
    all pole-pole potentials, and the same solutions give the Jacobian by reciprocity. Each
    potential is scaled by the ratio of the true to the computed one for uniform ground. For
    electrodes that are :math:`y` apart along strike, the weights stand for :math:`\cos k y`.

    Examples
    --------
    >>> from simpeg_safo.resistivity import Profile, build_mesh
    >>> wenner = Profile([[0, 0], [1, 0], [2, 0], [3, 0]], [[0, 3, 1, 2]], [10.0])
    >>> mesh, _ = build_mesh(wenner)
    >>> simulation = Simulation2D(mesh, survey=wenner.to_simpeg().survey, rho=100.0)
    >>> (simulation.dpred() * simulation.geometric_factors).round(3)
    array([100.])
    """

    def __init__(
        self,
        mesh: Any,
        survey: Any = None,
        bc_type: str = "Robin",
        *,
        remote_b: ArrayLike | None = None,
        remote_n: ArrayLike | None = None,
        offsets: ArrayLike | None = None,
        water: Water | None = None,
        solver: Any = None,
        sensitivity_dtype: DTypeLike = np.float64,
        nky: int | None = None,
        storeJ: bool = True,
        fix_Jmatrix: bool = False,
        surface_faces: ArrayLike | None = None,
        miniaturize: bool = False,
        do_trap: bool = False,
        **kwargs: Any,
    ) -> None:
        self._set_precision(sensitivity_dtype)
        if water is not None and not isinstance(water, Water):
            raise InputError(f"water must be a Water, not a {type(water).__name__}.")
        self._layout = remote_b, remote_n, None if offsets is None else np.array(offsets)
        self._water, self._scales = water, water is None
        self.bc_type, self.surface_faces, self.miniaturize = bc_type, surface_faces, miniaturize
        self.nky, self.storeJ, self.fix_Jmatrix = nky, storeJ, fix_Jmatrix
        self._prepared: tuple[Any, ...] = (None, None)
        self.free_memory()
        super().__init__(mesh, survey=survey, solver=solver or BandedCholesky, **kwargs)
        if survey is not None:
            self._prepare()

    @property
    def nky(self) -> int:
        """The number of wavenumbers in use."""
        self._prepare()
        return len(self._weights)

    @nky.setter
    def nky(self, value: int | None) -> None:
        self._nky = count_of_wavenumbers(value)

    def fields_to_space(self, f: PoleFields, y: float = 0.0) -> None:
        """Refused: the potentials are known only at the electrodes."""
        raise InputError(NO_FIELDS)

    def free_memory(self) -> None:
        """Free the solutions and the Jacobian.

        :meta private:
        """
        super().free_memory()
        self._spare: list[NDArray] = []

    def _prepare(self) -> None:
        """Check the mesh and survey, and do the work that no model changes."""
        insulated = is_insulated(self.mesh, self.bc_type, self.surface_faces)
        settings = [insulated, self._nky, readings_of(self.survey)]
        if self._prepared[0] is self.mesh and self._prepared[1:] == (self.survey, settings):
            return
        self.free_memory()
        placed = place_electrodes(
            self.mesh, make_pole_sums(self.survey, *self._layout), self._water
        )
        self.pole_sums = sums = placed.sums
        wavenumbers, weights = self._wavenumbers(sums, placed.reach)
        count = len(sums.electrodes)
        per_cell_bytes = len(weights) * (1152 + 4 * count * self._dtype.itemsize) + 100 * count
        self._require_memory(per_cell_bytes, "The simulation")
        resolution = np.clip(sums.distances.min(), sums.spacing / 2, sums.spacing) / 4
        # Off the line each term has weights of its own, which the readings then hold.
        self._weights = weights / 2 if sums.offsets is None else np.ones(len(weights))
        by_term = np.ones((1, 1)) if sums.offsets is None else weights / 2

        def uniform(grid: Placement, fineness: float, keep: bool) -> tuple[Any, ...]:
            given = grid.nodes, sums.electrodes, grid.rows, wavenumbers, fineness, insulated
            elements = Elements(*given, grid.cover)
            potentials, solutions = self._solve(elements, np.ones(elements.n_cells), 1.0, keep)
            terms = np.sum(by_term * potentials[:, sums.source, sums.receiver], axis=0)
            return terms, elements, potentials, solutions

        computed, self.elements, potentials, solutions = uniform(
            placed, resolution, not self._water
        )
        if placed.image_spans is None or insulated:
            exact = summed = uniform(placed.refined(), resolution / 2, False)[0]
        else:
            spans = np.array([sums.spans, placed.image_spans])
            apart = 0.0 if sums.offsets is None else sums.offsets
            exact = np.mean(1 / np.hypot(spans, apart), axis=0) / (2 * np.pi)
            in_plane = k0(np.maximum(spans, ON_THE_AXIS * apart)[..., None] * wavenumbers)
            summed = np.sum(in_plane.mean(axis=0) * weights.T, axis=1) / (2 * np.pi)
        response = sums.total(sums.weight * exact)
        is_null = np.abs(response) <= 1e-9 * sums.total(np.abs(sums.weight * exact))
        self._factors = np.divide(1, response, out=np.full(sums.n_data, np.inf), where=~is_null)
        # The elements' error is taken out of each potential. That of the sum over wavenumbers
        # would be magnified there over a resistive base, so it is taken out of each datum.
        readings = sp.hstack([sums.readings(own * summed / computed) for own in by_term])
        excess = sums.total(sums.weight * summed) / np.where(is_null, np.inf, response)
        most = _MOST_EXCESS if sums.depths is None else _MOST_BURIED_EXCESS
        scale = self._data_scale() / np.where(np.abs(excess - 1) < most, excess, 1.0)
        self._readings = sp.csr_matrix(sp.diags(scale) @ readings)
        if self._water is None:
            data = self._readings @ potentials.ravel()
            self._fields = PoleFields(np.ones(self.mesh.n_cells), solutions, data)
        self._prepared = (self.mesh, self.survey, settings)

    def _wavenumbers(self, sums: PoleSums, reach: float) -> tuple[Array, Array]:
        """The wavenumbers and their weights; off the line, a column of those for each term."""
        if sums.offsets is not None:
            return fit_across_strike(sums.spans, sums.offsets, reach)
        shortest = sums.distances.min()
        if sums.depths is not None:
            # Between far holes, the potentials change as fast as the ground beside a dipole does.
            shortest = min(shortest, 2 * sums.spacing)
        found = fit_wavenumbers(shortest, reach, self._nky)
        if len(found[0]) < (needed := len(fit_wavenumbers(shortest, reach)[0])):
            message = f"nky={self._nky} loses accuracy: this survey needs {needed}. Leave nky out."
            warnings.warn(message, InputWarning, stacklevel=4)
        return found

    def _solve(
        self, elements: Elements, conductivity: Array, water: float, keep: bool
    ) -> tuple[Array, NDArray]:
        """The pole-pole matrices, summed unless off the line, and any solutions that are kept."""
        size, n_electrodes = elements.sources[0].shape
        shape = len(self._weights) * keep, size, n_electrodes
        is_long = n_electrodes >= _LONG_LINE
        zeros: Any = partial(recycled_zeros, spare=self._spare) if is_long and keep else np.zeros
        solutions = zeros(shape, self._dtype)
        potentials = np.zeros((self._n_matrices, n_electrodes, n_electrodes))
        options = self.solver_opts
        if self.solver is BandedCholesky and is_long and not options:

            def solve(i: int) -> Array:
                system = elements.assemble(conductivity, i, water)
                return solve_points(system, elements.sources[i], solutions[i] if keep else None)

            with serial_blas():
                for i, products in enumerate(thread_map(solve, range(len(self._weights)))):
                    potentials[i % self._n_matrices] += self._weights[i] * products
            return potentials, solutions
        if self.solver is BandedCholesky:
            options = {"is_symmetric": True, **options}
        for i, (weight, sources) in enumerate(zip(self._weights, elements.sources, strict=True)):
            inverse = self.solver(elements.assemble(conductivity, i, water), **options)
            solution = inverse * sources.toarray(order="C")
            inverse.clean()
            potentials[i % self._n_matrices] += weight * (sources.T @ solution)
            if keep:
                solutions[i] = solution
        return potentials, solutions

    @property
    def _n_matrices(self) -> int:
        return 1 if self.pole_sums.offsets is None else len(self._weights)

    def fields_on(self, elements: Elements, conductivity: Array) -> PoleFields:
        """The fields on ``self.elements``, or on a copy of them with changed cells.

        :meta private:
        """
        water = 0.0 if self._water is None else 1 / self._water.resistivity
        potentials, solutions = self._solve(elements, conductivity, water, keep=True)
        return PoleFields(conductivity, solutions, self._readings @ potentials.ravel())

    def log_sensitivities(self, f: PoleFields, elements: Any = None, cells: Any = None) -> NDArray:
        """Derivatives of the data by the log conductivity of each cell, as (n_cells, n_data).

        `elements` are those that were given to `fields_on`. Several threads may ask for their own
        increasing `cells` at once, within `serial_blas`.

        :meta private:
        """
        given = f.solutions, self._weights, f.conductivity, self._readings
        if cells is not None:
            return self.elements.sensitivities(*given, cells)
        self._require_memory(self.survey.nD * self._dtype.itemsize, "The Jacobian")
        with serial_blas():
            return (elements or self.elements).sensitivities(*given)

    def Jvec(self, m: Array, v: Array, f: PoleFields | None = None) -> Array:
        """The Jacobian times a change of the model."""
        if self.storeJ or self.fix_Jmatrix:
            return super().Jvec(m, v, f=f)
        f = self._fields_for_jacobian(m, f)
        change = self.sigmaDeriv @ np.asarray(v, dtype=float)
        potentials = np.zeros((self._n_matrices, *f.solutions.shape[2:] * 2))
        for i, (weight, solution) in enumerate(zip(self._weights, f.solutions, strict=True)):
            loaded = self.elements.assemble(change, i) @ solution
            potentials[i % self._n_matrices] += weight * (solution.T @ loaded)
        return -(self._readings @ potentials.ravel())

    def Jtvec(self, m: Array, v: Array, f: PoleFields | None = None) -> Array:
        """The transposed Jacobian times a vector of data."""
        if self.storeJ or self.fix_Jmatrix:
            return super().Jtvec(m, v, f=f)
        f = self._fields_for_jacobian(m, f)
        pairs = (self._readings.T @ np.asarray(v, dtype=float)).reshape(
            -1, *f.solutions.shape[2:] * 2
        )
        by_cell = sum(
            weight * self.elements.energies(solution @ pairs[i % len(pairs)], solution, i)
            for i, (weight, solution) in enumerate(zip(self._weights, f.solutions, strict=True))
        )
        return -(self.sigmaDeriv.T @ by_cell)
