"""Plots of gravity data, density models and basements, and the pages made of them."""
