"""Gravity data, their stations, and the mesh under them."""
