"""Gravity simulations, and the choice among them."""
