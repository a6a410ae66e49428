"""Proposed and logged drill holes, on a line and in 3D."""
