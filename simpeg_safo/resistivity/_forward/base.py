"""What the 2D and the 3D simulation share: one solve per electrode, and data as sums of poles."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from discretize.utils import Identity
from numpy.typing import DTypeLike, NDArray
from simpeg.base import BaseElectricalPDESimulation

from ..._checks import per_cell, require_positive
from ..._errors import InputError
from ..._log import logger
from ..._memory import require_memory
from ..._problem.jacobian import ExplicitJacobian
from ..._typing import Array

NO_FIELDS = (
    "This simulation gives potentials only at its electrodes. For fields in the ground, use "
    "SimPEG's Simulation2DNodal or Simulation3DNodal."
)


@dataclass(frozen=True, eq=False)
class PoleFields:
    """The solutions for a unit current at each electrode, and the data that they give."""

    conductivity: Array
    solutions: NDArray
    data: Array

    def __getitem__(self, key: Any) -> Array:
        raise InputError(NO_FIELDS)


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


class PoleSimulation(ExplicitJacobian, BaseElectricalPDESimulation):
    """Fields and a Jacobian that are kept until the model changes.

    A subclass gives `_prepare`, which sets ``elements`` and ``_factors``, `fields_on` and
    `log_sensitivities`.
    """

    #: What to change when the memory does not suffice.
    _ADVICE: ClassVar[str] = "Use cells of full width, a smaller depth, or a part of the line."

    elements: Any
    storeJ: bool
    fix_Jmatrix: bool
    _factors: Array
    #: Whether the data are proportional to the resistivity of the cells. Under water they are not.
    _scales = True

    def _prepare(self) -> None:
        """Check the mesh and survey, and do the work that no model changes."""
        raise NotImplementedError

    def fields_on(self, elements: Any, conductivity: Array) -> PoleFields:
        """The fields on ``self.elements``, or on a copy of them with changed cells.

        :meta private:
        """
        raise NotImplementedError

    def log_sensitivities(self, f: PoleFields) -> NDArray:
        """Derivatives of the data by the log conductivity of each cell, as (n_cells, n_data).

        :meta private:
        """
        raise NotImplementedError

    def _set_precision(self, sensitivity_dtype: DTypeLike) -> None:
        if np.dtype(sensitivity_dtype) not in (np.float32, np.float64):
            raise InputError("sensitivity_dtype must be numpy.float32 or numpy.float64.")
        self._dtype = np.dtype(sensitivity_dtype)

    def free_memory(self) -> None:
        """Free the solutions and the Jacobian.

        :meta private:
        """
        self._fields: PoleFields | None = None
        self._jacobian: tuple[Any, ...] | None = None

    def _require_memory(self, per_cell_bytes: float, what: str) -> None:
        require_memory(
            per_cell_bytes * self.mesh.n_cells,
            f"{what} ({self.survey.nD:,} data, {self.mesh.n_cells:,} cells)",
            self._ADVICE,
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
                f"Datum {np.argmin(np.isfinite(scale)) + 1} is a null array, which has no apparent "
                "resistivity. Use data_type='volt'."
            )
        return scale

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
        if last is not None and ratio is not None and np.ptp(ratio) == 0 and self._scales:
            scale = float(ratio[0])
            self._fields = PoleFields(conductivity, last.solutions * scale, last.data * scale)
        else:
            del last
            self._fields = self.fields_on(self.elements, conductivity)
        return self._fields

    def dpred(self, m: Array | None = None, f: PoleFields | None = None) -> Array:
        """The predicted data, in each receiver's data type."""
        return (self.fields(m) if f is None else f).data.copy()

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

    def _fields_for_jacobian(self, m: Array, f: PoleFields | None) -> PoleFields:
        if not self.needs_model:
            raise InputError("A Jacobian needs sigmaMap or rhoMap.")
        if m is not None:
            self.model = m
        return self.fields() if f is None else f

    def _tell(self, message: str) -> None:
        if self.verbose:
            logger.info(message)
