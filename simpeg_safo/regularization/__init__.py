"""Regularizations that stand in for SimPEG's."""
