"""Resistivity and IP simulations, with their mesh and solver."""
