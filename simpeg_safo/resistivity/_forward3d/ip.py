"""The 3D simulation of apparent chargeability."""

from .._forward.ip import ChargeabilitySimulation
from .simulation import Simulation3D


class Simulation3DIP(ChargeabilitySimulation):
    """Induced polarization in a 3D earth of known resistivity.

    It stands in for SimPEG's IP ``Simulation3DNodal``. It takes the arguments of
    :class:`Simulation2DIP`, with the meshes, the surveys and the options of :class:`Simulation3D`.
    """

    _DC = Simulation3D
