"""Optimizers, and quasi-Newton Jacobians for them."""

from ._binary_ga import BinaryGA
from ._broyden import BroydenSimulation
from ._marquardt import LevenbergMarquardt

__all__ = ["BinaryGA", "BroydenSimulation", "LevenbergMarquardt"]
