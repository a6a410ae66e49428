"""Regularizations that stand in for SimPEG's."""

from ._compactness import Compactness
from ._drill_holes import drill_hole_constraints
from ._roughness import Roughness

__all__ = ["Compactness", "Roughness", "drill_hole_constraints"]
