"""Readers and writers of survey files and results."""

from ._gravity import read_gravity

__all__ = ["read_gravity"]
