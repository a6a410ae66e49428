"""Regularizations that can replace SimPEG's."""

from ._boundary_area import BoundaryArea
from ._compactness import Compactness
from ._drill_holes import drill_hole_constraints
from ._roughness import Roughness

__all__ = ["BoundaryArea", "Compactness", "Roughness", "drill_hole_constraints"]
