"""Finite elements for the 2.5D resistivity problem, with their geometry and solver."""
