"""Inversions that are run like SimPEG's ``BaseInversion``."""
