"""The simulation of apparent chargeability."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg import props
from simpeg.simulation import BaseSimulation

from ..._checks import per_cell, require, require_finite
from ..._errors import InputError
from ..._problem.jacobian import ExplicitJacobian, is_matrix_free
from ..._typing import Array
from .base import apply_chain_rule
from .simulation import Simulation2D
from .stock_options import readings_of

# Attributes that belong to the DC simulation, which is solved again when one is set.
_OF_THE_BACKGROUND = [
    "sigma",
    "rho",
    "nky",
    "bc_type",
    "surface_faces",
    "miniaturize",
    "solver",
    "solver_opts",
]


class ChargeabilitySimulation(ExplicitJacobian, BaseSimulation):
    """Induced polarization by two solves of a DC simulation, or by its Jacobian."""

    _DC: ClassVar[Any]

    eta, etaMap, etaDeriv = props.Invertible("Chargeability")

    def __init__(
        self,
        mesh: Any,
        survey: Any,
        *,
        sigma: ArrayLike | None = None,
        rho: ArrayLike | None = None,
        eta: ArrayLike | None = None,
        etaMap: Any = None,
        linear: bool = True,
        **kwargs: Any,
    ) -> None:
        if (sigma is None) == (rho is None):
            raise InputError("Give either sigma or rho.")
        for factors_or_fields in ("Ainv", "_f"):
            kwargs.pop(factors_or_fields, None)
        self._dc = self._DC(mesh, survey, sigma=sigma, rho=rho, **kwargs)
        super().__init__(survey=survey, verbose=self._dc.verbose)
        self.eta, self.etaMap, self._linear = eta, etaMap, linear
        self.storeJ, self.fix_Jmatrix = True, self._dc.fix_Jmatrix
        self._solve_background()

    def _solve_background(self) -> None:
        self._is_ratio = np.zeros(self.survey.nD, dtype=bool)
        for (_, receiver), rows in self.survey.get_all_slices().items():
            if receiver.data_type == "apparent_resistivity":
                raise InputError("IP receivers need data_type 'apparent_chargeability' or 'volt'.")
            self._is_ratio[rows] = receiver.data_type == "apparent_chargeability"
        background = self._dc.fields()
        self._sigma, self._primary = background.conductivity, background.data
        self._kernel = None
        self._jacobian: tuple[Array, Any, NDArray] | None = None
        if self._linear and not self.matrix_free:
            self._kernel = self._dc.log_sensitivities(background)
            self._kernel *= self._linearised(0.0)[1]
            self._dc.free_memory()
        self._solved_for = readings_of(self.survey)

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_BACKGROUND:
            return getattr(self._dc, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _OF_THE_BACKGROUND:
            setattr(self._dc, name, value)
            self._solve_background()
        else:
            super().__setattr__(name, value)

    @property
    def mesh(self) -> Any:
        """The mesh."""
        return self._dc.mesh

    @property
    def matrix_free(self) -> bool:
        """Whether the Jacobian is not stored here, because that of the DC simulation is not."""
        return is_matrix_free(self._dc)

    def _linearised(self, eta: Any) -> tuple[Any, Array, Array]:
        """Fields, and the factors by datum and by cell from their sensitivities to those of IP."""
        ones = np.ones(self.mesh.n_cells)
        if self._linear:
            return self._dc.fields(), -1 / np.where(self._is_ratio, self._primary, 1.0), ones
        polarized = self._polarized(eta)
        by_datum = np.where(self._is_ratio, self._primary / polarized.data**2, 1.0)
        return polarized, by_datum, ones / (eta - 1)

    def _chargeability(self, m: Array | None) -> Array:
        if m is not None:
            self.model = m
        if self.survey is not self._dc.survey:
            raise InputError("The survey of an IP simulation cannot be changed; make a new one.")
        if self.eta is None:
            raise InputError("The simulation needs eta or etaMap.")
        eta = per_cell(self.eta, self.mesh.n_cells, "The chargeability")
        require_finite(eta, "The chargeability")
        return eta

    def _polarized(self, eta: Array) -> Any:
        require(eta < 1, eta, "The chargeability", "a fraction below 1")
        self._dc.sigma = self._sigma * (1 - eta)
        try:
            return self._dc.fields()
        finally:
            self._dc.sigma = self._sigma

    def fields(self, m: Array | None = None) -> Array:
        """The data themselves, as in SimPEG's linear simulations."""
        eta = self._chargeability(m)
        if readings_of(self.survey) != self._solved_for:
            self._solve_background()
        if self._kernel is not None:
            return (eta.astype(self._kernel.dtype) @ self._kernel).astype(float)
        if self._linear:
            background, by_datum, _ = self._linearised(eta)
            return by_datum * self._dc.unstored_sensitivities(background).forward(eta)
        total = self._polarized(eta).data
        return (total - self._primary) / np.where(self._is_ratio, total, 1.0)

    def dpred(self, m: Array | None = None, f: Array | None = None) -> Array:
        """The predicted data, in each receiver's data type."""
        return self.fields(m) if f is None else f.copy()

    def getJ(self, m: Array, f: Array | None = None) -> NDArray:
        """The (n_data, n_parameters) Jacobian, read-only."""
        eta = self._chargeability(m)
        kept = self._jacobian
        if (
            kept
            and kept[1] is self.etaMap
            and (self.fix_Jmatrix or np.array_equal(kept[0], self.model))
        ):
            return kept[2]
        self._jacobian = kept = None
        if self._kernel is not None:
            J = apply_chain_rule(self._kernel, np.ones(len(eta)), self.etaDeriv, overwrite=False)
        else:
            fields, by_datum, scale = self._linearised(eta)
            by_cell = self._dc.log_sensitivities(fields)
            by_cell *= by_datum
            J = apply_chain_rule(by_cell, scale, self.etaDeriv, overwrite=True)
        self._jacobian = (self.model.copy(), self.etaMap, J)
        return J


class Simulation2DIP(ChargeabilitySimulation):
    r"""Induced polarization over a 2D earth of known resistivity.

    Parameters
    ----------
    mesh : discretize.CurvilinearMesh or discretize.TensorMesh
    survey : simpeg.electromagnetics.static.resistivity.Survey
        With receivers of apparent chargeability, or of volts for the secondary potential.
    sigma, rho : float or (n_cells,) array
        The conductivity (S/m) or the resistivity (ohm-m).
    eta, etaMap : optional
        The chargeability of the cells, or the map that gives it.
    linear : bool, optional
        Use the form for small chargeabilities, in which data and model share any unit.
        Otherwise both are fractions, below one.
    **kwargs
        ``remote_b``, ``solver``, ``nky``, ``bc_type``, ``fix_Jmatrix`` and so on, as for
        :class:`Simulation2D`. The Jacobian is always stored, whatever ``storeJ`` says, and stock
        ``Ainv`` is not needed.

    Notes
    -----
    With the DC response :math:`F`, Seigel's apparent chargeability and its linear form are

    .. math:: \eta_a = 1 - \frac{F(\sigma)}{F(\sigma (1 - \eta))}
              \approx -\sum_j \frac{\partial \ln F}{\partial \ln \sigma_j} \eta_j.
    """

    _DC = Simulation2D
