"""The 2.5D resistivity simulation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import CurvilinearMesh, TensorMesh
from discretize.utils import Identity
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.special import k0
from simpeg.base import BaseElectricalPDESimulation

from ..._checks import per_cell, require_positive
from ..._errors import InputError, InputWarning
from ..._log import logger
from ..._memory import require_memory
from ..._numerics.fem.elements import Elements, is_convex
from ..._numerics.fem.wavenumbers import fit_wavenumbers
from ..._numerics.threads import serial_blas
from ..._problem.jacobian import ExplicitJacobian
from ..._typing import Array
from .._survey.pole_sums import BURIED, PoleSums, make_pole_sums
from .mesh import node_grid
from .solver import BandedCholesky
from .stock_options import count_of_wavenumbers, is_insulated, readings_of

_NO_FIELDS = (
    "Simulation2D gives potentials only at its electrodes. For fields in the ground, use SimPEG's "
    "Simulation2DNodal."
)


@dataclass(frozen=True, eq=False)
class PoleFields:
    """The solutions for a unit current at each electrode, and the data that they give."""

    conductivity: Array
    solutions: NDArray
    data: Array

    def __getitem__(self, key: Any) -> Array:
        raise InputError(_NO_FIELDS)


def apply_chain_rule(
    by_cell: NDArray, scale: Array, derivative: Any, *, overwrite: bool
) -> NDArray:
    """J = by_cell' diag(scale) derivative, read-only, in the memory of `by_cell` if it can be."""
    if isinstance(derivative, Identity):
        derivative = derivative * sp.identity(len(scale))
    if sp.issparse(derivative):
        chain = sp.coo_matrix(sp.diags(scale) @ derivative, dtype=by_cell.dtype)
        is_diagonal = chain.shape[0] == chain.shape[1] and np.array_equal(chain.row, chain.col)
        if is_diagonal and (chain.diagonal() == 1).all():
            J = by_cell.T
        elif is_diagonal and overwrite:
            J = np.multiply(by_cell, chain.diagonal()[:, None], out=by_cell).T
        else:
            J = (chain.T.tocsr() @ by_cell).T
    else:
        J = np.asarray(derivative.T @ (scale[:, None] * by_cell), dtype=by_cell.dtype).T
    J.flags.writeable = False
    return J


class Simulation2D(ExplicitJacobian, BaseElectricalPDESimulation):
    r"""DC resistivity over a 2D earth, for surface electrodes on a terrain-following mesh.

    It stands in for SimPEG's ``Simulation2DNodal``. The top of the mesh is the ground, so there
    are no air cells.

    Parameters
    ----------
    mesh : discretize.CurvilinearMesh or discretize.TensorMesh
        A 2D mesh, usually from :func:`build_mesh`. One cell between electrodes is enough.
    survey : simpeg.electromagnetics.static.resistivity.Survey
        Pole, dipole or multipole sources, with receivers of volts or apparent resistivity.
    sigma, sigmaMap, rho, rhoMap : optional
        Conductivity (S/m) or resistivity (ohm-m) of the cells, or the map that gives it.
    remote_b, remote_n : (3,) array, optional
        x, distance off the line and elevation of the partner of every pole source and of every
        pole receiver. By default they are at infinity.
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
        These change nothing. There is always one solve an electrode, and the weights of the
        wavenumbers are always fitted.
    **kwargs
        ``verbose``, ``solver_opts`` and the other arguments of SimPEG's simulations.

    Notes
    -----
    For a few wavenumbers :math:`k` along strike, and each electrode, it solves

    .. math:: -\nabla \cdot (\sigma \nabla u) + k^2 \sigma u = \delta

    by biquadratic elements with a mixed boundary condition. A weighted sum over :math:`k` gives
    all pole-pole potentials, and the same solutions give the Jacobian by reciprocity. Each
    potential is scaled by the ratio of the true to the computed one for uniform ground.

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
        if np.dtype(sensitivity_dtype) not in (np.float32, np.float64):
            raise InputError("sensitivity_dtype must be numpy.float32 or numpy.float64.")
        self._dtype = np.dtype(sensitivity_dtype)
        self._remotes = (remote_b, remote_n)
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
        raise InputError(_NO_FIELDS)

    def free_memory(self) -> None:
        """Free the solutions and the Jacobian.

        :meta private:
        """
        self._fields: PoleFields | None = None
        self._jacobian: tuple[Any, ...] | None = None

    def _prepare(self) -> None:
        """Check the mesh and survey, and do the work that no model changes."""
        insulated = is_insulated(self.mesh, self.bc_type, self.surface_faces)
        settings = [insulated, self._nky, readings_of(self.survey)]
        if self._prepared[0] is self.mesh and self._prepared[1:] == (self.survey, settings):
            return
        self.free_memory()
        self.pole_sums = sums = make_pole_sums(self.survey, *self._remotes)
        nodes = _checked_nodes(self.mesh, sums)
        x = sums.electrodes[:, 0]
        wavenumbers, weights = fit_wavenumbers(sums.distances.min(), sums.reach, self._nky)
        if len(weights) < (needed := len(fit_wavenumbers(sums.distances.min(), sums.reach)[0])):
            message = f"nky={self._nky} loses accuracy: this survey needs {needed}. Leave nky out."
            warnings.warn(message, InputWarning, stacklevel=3)
        per_cell_bytes = len(weights) * (1152 + 4 * len(x) * self._dtype.itemsize) + 100 * len(x)
        self._require_memory(per_cell_bytes, "The simulation")
        resolution = np.clip(sums.distances.min(), sums.spacing / 2, sums.spacing) / 4
        self._weights = weights / 2
        self.elements = Elements(nodes, x, wavenumbers, resolution, insulated)
        potentials, solutions = self._solve(self.elements, np.ones(self.mesh.n_cells), keep=True)

        pairs = (sums.source, sums.receiver)
        surface = nodes[-1]
        if np.ptp(surface[:, 1]) <= 1e-9 * sums.spacing and not insulated:
            distances = np.abs(x[pairs[0]] - x[pairs[1]])
            exact = 1 / (2 * np.pi * distances)
            summed = k0(np.outer(distances, wavenumbers)) @ weights / (2 * np.pi)
        else:
            finer = Elements(_refined(nodes), x, wavenumbers, resolution / 2, insulated)
            uniform = np.ones(finer.n_cells)
            exact = summed = self._solve(finer, uniform, keep=False)[0][pairs]
        response = sums.total(sums.weight * exact)
        is_null = np.abs(response) <= 1e-9 * sums.total(np.abs(sums.weight * exact))
        self._factors = np.divide(1, response, out=np.full(sums.n_data, np.inf), where=~is_null)
        # The elements' error is taken out of each potential. That of the sum over wavenumbers
        # would be magnified there over a resistive base, so it is taken out of each datum.
        readings = sums.readings(summed / potentials[pairs])
        excess = sums.total(sums.weight * summed) / np.where(is_null, np.inf, response)
        scale = self._data_scale() / np.where(np.abs(excess - 1) < 0.01, excess, 1.0)
        self._readings = sp.csr_matrix(sp.diags(scale) @ readings)
        self._fields = PoleFields(
            np.ones(self.mesh.n_cells), solutions, self._readings @ potentials.ravel()
        )
        self._prepared = (self.mesh, self.survey, settings)

    def _require_memory(self, per_cell_bytes: float, what: str) -> None:
        require_memory(
            per_cell_bytes * self.mesh.n_cells,
            f"{what} ({self.survey.nD:,} data, {self.mesh.n_cells:,} cells)",
            "Use cells of full width, a smaller depth, or a part of the line.",
        )

    def _data_scale(self) -> Array:
        """From volts to each receiver's data type."""
        scale = np.ones(self.survey.nD)
        for (source, receiver), rows in self.survey.get_all_slices().items():
            if receiver.data_type == "apparent_resistivity":
                stated = receiver.geometric_factor.get(source)
                scale[rows] = self._factors[rows] if stated is None else 1 / stated
        if not np.isfinite(scale).all():
            raise InputError(
                f"Datum {np.argmin(np.isfinite(scale))} is a null array, which has no apparent "
                "resistivity. Use data_type='volt'."
            )
        return scale

    def _solve(self, elements: Elements, conductivity: Array, keep: bool) -> tuple[Array, NDArray]:
        """The pole-pole matrix and, if they are to be kept, the solutions behind it."""
        sources = elements.sources.toarray(order="C")
        size, n_electrodes = sources.shape
        solutions = np.zeros((len(self._weights) * keep, size, n_electrodes), self._dtype)
        potentials = np.zeros((n_electrodes, n_electrodes))
        options = self.solver_opts
        if self.solver is BandedCholesky:
            options = {"is_symmetric": True, **options}
        for i, weight in enumerate(self._weights):
            inverse = self.solver(elements.assemble(conductivity, i), **options)
            solution = inverse * sources
            inverse.clean()
            potentials += weight * (elements.sources.T @ solution)
            if keep:
                solutions[i] = solution
        return potentials, solutions

    @property
    def geometric_factors(self) -> Array:
        """Apparent resistivity over voltage for each datum; numerical where there is topography.

        In metres for a unit current, signed, and infinite for a null array.
        """
        self._prepare()
        return self._factors.copy()

    def fields(self, m: Array | None = None) -> PoleFields:
        """Solve for a unit current at every electrode. The result serves `dpred` and `getJ`."""
        if m is not None:
            self.model = m
        self._prepare()
        if self.sigma is None:
            raise InputError("The simulation needs sigma, rho, sigmaMap or rhoMap.")
        conductivity = per_cell(self.sigma, self.mesh.n_cells, "The conductivity").copy()
        require_positive(conductivity, "The conductivity")
        last = self._fields
        if last is not None and np.array_equal(conductivity, last.conductivity):
            return last
        ratio = None if last is None else last.conductivity / conductivity
        self._fields = None
        if not self.fix_Jmatrix:
            self._jacobian = None
        self._tell("Solving for the potentials")
        if last is not None and ratio is not None and np.ptp(ratio) == 0:
            scale = float(ratio[0])
            self._fields = PoleFields(conductivity, last.solutions * scale, last.data * scale)
        else:
            del last
            self._fields = self.fields_on(self.elements, conductivity)
        return self._fields

    def fields_on(self, elements: Elements, conductivity: Array) -> PoleFields:
        """The fields on ``self.elements``, or on a copy of them with changed cells.

        :meta private:
        """
        potentials, solutions = self._solve(elements, conductivity, keep=True)
        return PoleFields(conductivity, solutions, self._readings @ potentials.ravel())

    def dpred(self, m: Array | None = None, f: PoleFields | None = None) -> Array:
        """The predicted data, in each receiver's data type."""
        return (self.fields(m) if f is None else f).data.copy()

    def log_sensitivities(self, f: PoleFields, elements: Any = None) -> NDArray:
        """Derivatives of the data by the log conductivity of each cell, as (n_cells, n_data).

        `elements` are those that were given to `fields_on`.

        :meta private:
        """
        self._require_memory(self.survey.nD * self._dtype.itemsize, "The Jacobian")
        with serial_blas():
            return (elements or self.elements).sensitivities(
                f.solutions, self._weights, f.conductivity, self._readings
            )

    def getJ(self, m: Array, f: PoleFields | None = None) -> NDArray:
        """The (n_data, n_parameters) Jacobian, read-only. It is kept until the model changes."""
        f = self._fields_for_jacobian(m, f)
        mapping = self.sigmaMap if self._sigmaMap is not None else self.rhoMap
        kept = self._jacobian
        if kept and self.fix_Jmatrix:
            return kept[3]
        if not (
            kept and kept[0] is f and kept[1] is mapping and np.array_equal(kept[2], self.model)
        ):
            self._jacobian = kept = None
            self._tell("Computing the Jacobian")
            J = apply_chain_rule(
                self.log_sensitivities(f), 1 / f.conductivity, self.sigmaDeriv, overwrite=True
            )
            self._jacobian = kept = (f, mapping, self.model.copy(), J)
        return kept[3]

    def Jvec(self, m: Array, v: Array, f: PoleFields | None = None) -> Array:
        """The Jacobian times a change of the model."""
        if self.storeJ or self.fix_Jmatrix:
            return super().Jvec(m, v, f=f)
        f = self._fields_for_jacobian(m, f)
        change = self.sigmaDeriv @ np.asarray(v, dtype=float)
        potentials = sum(
            weight * (solution.T @ (self.elements.assemble(change, i) @ solution))
            for i, (weight, solution) in enumerate(zip(self._weights, f.solutions, strict=True))
        )
        return -(self._readings @ np.ravel(potentials))

    def Jtvec(self, m: Array, v: Array, f: PoleFields | None = None) -> Array:
        """The transposed Jacobian times a vector of data."""
        if self.storeJ or self.fix_Jmatrix:
            return super().Jtvec(m, v, f=f)
        f = self._fields_for_jacobian(m, f)
        pairs = (self._readings.T @ np.asarray(v, dtype=float)).reshape(f.solutions.shape[2], -1)
        by_cell = sum(
            weight * self.elements.energies(solution @ pairs, solution, i)
            for i, (weight, solution) in enumerate(zip(self._weights, f.solutions, strict=True))
        )
        return -(self.sigmaDeriv.T @ by_cell)

    def _fields_for_jacobian(self, m: Array, f: PoleFields | None) -> PoleFields:
        if not self.needs_model:
            raise InputError("A Jacobian needs sigmaMap or rhoMap.")
        if m is not None:
            self.model = m
        return self.fields() if f is None else f

    def _tell(self, message: str) -> None:
        if self.verbose:
            logger.info(message)


def _checked_nodes(mesh: Any, sums: PoleSums) -> Array:
    """The node grid, if the mesh is of a usable kind and has the electrodes on its top."""
    if not isinstance(mesh, CurvilinearMesh | TensorMesh) or mesh.dim != 2:
        raise InputError(
            f"Expected a 2D CurvilinearMesh or TensorMesh, not a {mesh.dim}D "
            f"{type(mesh).__name__}. resistivity.build_mesh builds one."
        )
    nodes = node_grid(mesh)
    surface = nodes[-1]
    if (np.diff(surface[:, 0]) <= 0).any() or not is_convex(nodes).all():
        raise InputError("The mesh must have convex cells, numbered to the right and upwards.")
    x, z = sums.electrodes.T
    if x[0] <= surface[0, 0] or x[-1] >= surface[-1, 0]:
        raise InputError(
            f"The electrodes, from x = {x[0]:g} to {x[-1]:g} m, must lie inside the mesh, which "
            f"runs from {surface[0, 0]:g} to {surface[-1, 0]:g} m."
        )
    height = (z - np.interp(x, *surface.T)) * sums.on_line
    worst = np.argmax(np.abs(height))
    if abs(height[worst]) > 0.05 * sums.spacing:
        raise InputError(
            f"The electrode at x = {x[worst]:g} m lies {abs(height[worst]):.3g} m "
            f"{'above' if height[worst] > 0 else 'below'} the top of the mesh, which is the "
            f"ground. {BURIED}, nor are cells of air: resistivity.build_mesh builds a mesh without."
        )
    return nodes


def _refined(nodes: Array) -> Array:
    """A grid for uniform ground: twice as fine at the surface, and coarser at depth."""
    rows = [nodes[-1], (nodes[-1] + nodes[-2]) / 2]
    depths = np.median(np.linalg.norm(nodes - nodes[-1], axis=2), axis=1)
    last = 0.0
    for row in range(len(nodes) - 2, -1, -1):
        if row == 0 or depths[row] > 1.4 * last:
            rows.append(nodes[row])
            last = depths[row]
    return np.array(rows[::-1])
