"""Directives that take the inversion's steps."""

from ._data_space import DataSpaceStep
from ._occam.directive import Occam

__all__ = ["DataSpaceStep", "Occam"]
