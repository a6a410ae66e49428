"""SimPEG's simulation of layers, with segments of the curve that can shift."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import maps, survey
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.simulation import BaseSimulation

from ..._problem.jacobian import ExplicitJacobian
from ..._typing import Array
from .sounding import Sounding, schlumberger_factor

# SimPEG's default filter errs by a millionth of the contrast, which is 1 % over a resistive base.
_FILTER = "anderson_801_1982"


class SoundingLayout:
    """The electrodes of a sounding, and the `steps` by which its segments can shift."""

    def __init__(self, sounding: Sounding, steps: Array) -> None:
        self.steps, self.factors = steps, schlumberger_factor(sounding.ab2, sounding.mn2)
        east = np.array([1.0, 0.0, 0.0])
        sources = [
            dc.sources.Dipole([dc.receivers.Dipole(-mn * east, mn * east)], -ab * east, ab * east)
            for ab, mn in zip(sounding.ab2, sounding.mn2, strict=True)
        ]
        self._stock = dc.Simulation1DLayers(
            dc.Survey(sources), rho=np.ones(2), thicknesses=np.ones(1), hankel_filter=_FILTER
        )
        self._stock.dpred()  # This sets up the Hankel transform, which all copies share.

    def stock(self, n_layers: int, thickness: Array | None) -> Any:
        """A simulation whose model is the resistivities, and then the thicknesses if none given."""
        stock = copy.copy(self._stock)
        size = n_layers if thickness is not None else 2 * n_layers - 1
        stock.rho = stock.thicknesses = None
        stock.rhoMap = maps.Projection(size, slice(n_layers))
        if thickness is None:
            stock.thicknessesMap = maps.Projection(size, slice(n_layers, size))
        else:
            stock.thicknesses = thickness
        return stock


class LayerSimulation(ExplicitJacobian, BaseSimulation):
    """The apparent resistivities of some `rows` of a sounding.

    The model holds the logarithms of the resistivities; of the thicknesses, unless they are given;
    and of the steps between segments, unless they are given.
    """

    def __init__(
        self,
        layout: SoundingLayout,
        rows: NDArray[np.intp],
        n_layers: int,
        thickness: Array | None = None,
        log_steps: Array | None = None,
    ) -> None:
        receiver = survey.BaseRx(np.zeros((len(rows), 1)))
        super().__init__(survey=survey.BaseSurvey([survey.BaseSrc([receiver])]))
        thickness = np.zeros(0) if n_layers == 1 else thickness
        self._layout, self._rows, self._log_steps = layout, rows, log_steps
        self._stock = layout.stock(n_layers, thickness)
        self._size = n_layers if thickness is not None else 2 * n_layers - 1
        self._last_fields = self._last_jacobian = np.zeros(0), np.zeros(0)

    def shifts(self, m: Array) -> Array:
        """The factor by which each reading of the sounding is shifted."""
        log_steps = m[self._size :] if self._log_steps is None else self._log_steps
        return np.exp(self._layout.steps @ log_steps)

    def fields(self, m: Array) -> Array:
        """The apparent resistivities of all rows."""
        if not np.array_equal(self._last_fields[0], m):
            resistances = self._stock.dpred(np.exp(m[: self._size]))
            self._last_fields = m.copy(), resistances * self._layout.factors * self.shifts(m)
        return self._last_fields[1]

    def dpred(self, m: Array, f: Array | None = None) -> Array:
        """The apparent resistivities in ohm-m."""
        return (self.fields(m) if f is None else f)[self._rows]

    def getJ(self, m: Array, f: Array | None = None) -> Array:
        """The Jacobian."""
        if not np.array_equal(self._last_jacobian[0], m):
            values, scale = np.exp(m[: self._size]), self._layout.factors * self.shifts(m)
            J = scale[:, None] * self._stock.getJ(values) * values
            if self._log_steps is None:
                J = np.c_[J, self.fields(m)[:, None] * self._layout.steps]
            self._last_jacobian = m.copy(), J[self._rows]
        return self._last_jacobian[1]
