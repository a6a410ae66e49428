"""Regularised and bounded least squares."""
