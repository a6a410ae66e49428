"""Gravity: simulation, processing and inversion."""

from . import synthetic
from ._compare import Comparison, compare
from ._convolution import Simulation3DConvolution
from ._euler import EulerSolutions, estimate_min_depth, euler_deconvolution
from ._invert import invert
from ._meshing import build_mesh
from ._processing import continue_upward, derivatives, grid_data, remove_regional
from ._profile import Simulation2DProfile
from ._result import Body, Result

__all__ = [
    "Body",
    "Comparison",
    "EulerSolutions",
    "Result",
    "Simulation2DProfile",
    "Simulation3DConvolution",
    "build_mesh",
    "compare",
    "continue_upward",
    "derivatives",
    "estimate_min_depth",
    "euler_deconvolution",
    "grid_data",
    "invert",
    "remove_regional",
    "synthetic",
]
