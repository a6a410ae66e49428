"""Maps from model parameters to physical properties."""
