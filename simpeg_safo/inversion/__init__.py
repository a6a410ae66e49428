"""Inversions that are run like SimPEG's ``BaseInversion``."""

from ._lp import LPInversion

__all__ = ["LPInversion"]
