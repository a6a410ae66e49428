"""Benchmarks of compact bodies and of changes over time in resistivity."""
