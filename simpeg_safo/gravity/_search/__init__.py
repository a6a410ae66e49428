"""What `invert` finds out by trial runs: the regional, the depth weights and the mesh's depth."""
