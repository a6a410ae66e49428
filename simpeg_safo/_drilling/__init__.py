"""Proposed drill holes, which gravity and resistivity share."""
