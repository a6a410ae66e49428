"""Gravity: simulation, processing and inversion."""
