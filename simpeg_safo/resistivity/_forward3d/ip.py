"""The 3D simulation of apparent chargeability."""

from typing import Any

from ..._typing import Array
from .._forward.ip import ChargeabilitySimulation
from .simulation import Simulation3D
from .unstored import Chain, UnstoredJacobian


class Simulation3DIP(UnstoredJacobian, ChargeabilitySimulation):
    """Induced polarization in a 3D earth of known resistivity.

    It stands in for SimPEG's IP ``Simulation3DNodal``. It takes the arguments of
    :class:`Simulation2DIP`, with the meshes, the surveys and the options of :class:`Simulation3D`.
    The Jacobian is stored unless it does not fit, or a ``client`` is given.
    """

    _DC = Simulation3D

    def _chain(self, m: Array, f: Any) -> Chain:
        fields, by_datum, by_cell = self._linearised(self._chargeability(m))
        return Chain(by_datum, self._dc.unstored_sensitivities(fields), by_cell, self.etaDeriv)
