"""Resistivity and IP: accuracy, recovery, speed and memory."""
