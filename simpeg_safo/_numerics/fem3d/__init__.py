"""Finite elements on hexahedra, and the direct solver for them."""
