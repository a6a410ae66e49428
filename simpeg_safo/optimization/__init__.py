"""Optimizers."""

from ._binary_ga import BinaryGA

__all__ = ["BinaryGA"]
