"""The data files of inversion programs, one module a format."""
