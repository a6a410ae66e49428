"""Maps from a model to a physical property."""

from ._contrast import BodyContrast

__all__ = ["BodyContrast"]
