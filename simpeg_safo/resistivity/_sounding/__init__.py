"""Vertical electrical soundings over level layers."""
