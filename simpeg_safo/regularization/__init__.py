"""Regularizations that stand in for SimPEG's."""

from ._compactness import Compactness
from ._drill_holes import drill_hole_constraints

__all__ = ["Compactness", "drill_hole_constraints"]
