"""Directives that take the inversion's steps."""

from ._data_space import DataSpaceStep

__all__ = ["DataSpaceStep"]
