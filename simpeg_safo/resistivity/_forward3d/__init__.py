"""The 3D simulation and its mesh."""
