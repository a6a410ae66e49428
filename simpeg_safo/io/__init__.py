"""Readers and writers of survey files and results."""
