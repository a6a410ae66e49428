"""Plots of resistivity and IP lines."""
