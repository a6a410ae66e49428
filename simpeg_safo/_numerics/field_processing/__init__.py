"""Trends, grids, continuation and Euler depths of potential fields."""
