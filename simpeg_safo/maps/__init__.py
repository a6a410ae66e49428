"""Maps from a model to a physical property."""

from ._contrast import BodyContrast
from ._polygons import PolygonMap
from ._shape import Shape

__all__ = ["BodyContrast", "PolygonMap", "Shape"]
