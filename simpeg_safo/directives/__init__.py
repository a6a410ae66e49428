"""Directives that take the inversion's steps."""
