"""Regular grids, one module a format."""
