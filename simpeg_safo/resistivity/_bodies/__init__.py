"""Sections made of a few sharp bodies and layers."""
