"""Gravity: simulation, processing and inversion."""

from .._drilling.holes import ProposedHole
from . import synthetic
from ._basin.basement import Basement
from ._basin.simulation import SimulationBasin
from ._bodies import Body
from ._comparison.compare import Comparison, compare
from ._forward.convolution import Simulation3DConvolution
from ._forward.profile import Simulation2DProfile
from ._invert import invert
from ._processing.euler import EulerSolutions, estimate_min_depth, euler_deconvolution
from ._processing.filters import continue_upward, derivatives, grid_data, remove_regional
from ._result import Result
from ._survey.meshing import build_mesh
from ._survey.octree import build_octree

__all__ = [
    "Basement",
    "Body",
    "Comparison",
    "EulerSolutions",
    "ProposedHole",
    "Result",
    "Simulation2DProfile",
    "Simulation3DConvolution",
    "SimulationBasin",
    "build_mesh",
    "build_octree",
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
