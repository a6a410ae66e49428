"""2D DC resistivity and induced polarization."""

from ._invert import invert
from ._ip import Simulation2DIP
from ._mesh import build_mesh
from ._profile import Profile
from ._result import Fit, Result
from ._simulation import Simulation2D
from ._solver import BandedCholesky

__all__ = [
    "BandedCholesky",
    "Fit",
    "Profile",
    "Result",
    "Simulation2D",
    "Simulation2DIP",
    "build_mesh",
    "invert",
]
