"""2D DC resistivity and induced polarization."""
