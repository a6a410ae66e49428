"""Numerical kernels: arrays in, arrays out, and no SimPEG."""
