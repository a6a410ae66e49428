"""The files of a resistivity and IP survey."""
