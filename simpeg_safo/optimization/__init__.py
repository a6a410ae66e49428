"""Optimizers that stand in for SimPEG's."""
