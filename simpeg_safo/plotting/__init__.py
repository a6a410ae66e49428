"""Plots: each function draws on an Axes and returns it."""

from ._convergence import plot_convergence
from ._design import plot_sensitivity_1d, plot_sensitivity_2d
from ._euler import plot_euler
from ._gravity import plot_density, plot_gravity_data
from ._resistivity import plot_pseudosection, plot_section
from ._sections import compare_sections

__all__ = [
    "compare_sections",
    "plot_convergence",
    "plot_density",
    "plot_euler",
    "plot_gravity_data",
    "plot_pseudosection",
    "plot_section",
    "plot_sensitivity_1d",
    "plot_sensitivity_2d",
]
