"""The gravity of prisms: exact kernels, and their fast products by FFT."""
