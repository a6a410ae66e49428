"""The commands for lines of resistivity and IP data."""
