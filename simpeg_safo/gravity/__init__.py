"""Gravity: simulation, processing and inversion."""

from . import synthetic
from ._convolution import Simulation3DConvolution
from ._invert import invert
from ._meshing import build_mesh
from ._profile import Simulation2DProfile
from ._result import Body, Result

__all__ = [
    "Body",
    "Result",
    "Simulation2DProfile",
    "Simulation3DConvolution",
    "build_mesh",
    "invert",
    "synthetic",
]
