"""Compact bodies in a host: of resistivity, of chargeability, or of a change over time."""
