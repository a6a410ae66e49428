"""Electrodes that are not on dry ground: in boreholes, and in water."""
