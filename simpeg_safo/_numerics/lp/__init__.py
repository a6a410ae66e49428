"""L1 inversion as a linear program."""
