"""Gravity: recovery, speed and memory."""
