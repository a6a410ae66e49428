"""Repeated surveys of the same ground."""
