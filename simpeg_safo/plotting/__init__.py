"""Plots: each function draws on an Axes and returns it."""

from ._cole_cole import cole_cole_report
from ._convergence import plot_convergence
from ._euler import plot_euler
from ._gravity.basement import plot_basement
from ._gravity.cuts import plot_density
from ._gravity.data import plot_gravity_data
from ._gravity.report import gravity_report
from ._resistivity.comparison import compare_sections
from ._resistivity.design import plot_sensitivity_1d, plot_sensitivity_2d
from ._resistivity.pseudosection import plot_pseudosection
from ._resistivity.quality import plot_electrodes, plot_reciprocal_errors
from ._resistivity.reports import line_report
from ._resistivity.section import plot_section
from ._sounding import plot_layers, plot_sounding
from ._time_lapse import animate_time_lapse, time_lapse_report
from ._volume.fence import plot_fence
from ._volume.slices import plot_slice
from ._web.report import web_report

__all__ = [
    "animate_time_lapse",
    "cole_cole_report",
    "compare_sections",
    "gravity_report",
    "line_report",
    "plot_basement",
    "plot_convergence",
    "plot_density",
    "plot_electrodes",
    "plot_euler",
    "plot_fence",
    "plot_gravity_data",
    "plot_layers",
    "plot_pseudosection",
    "plot_reciprocal_errors",
    "plot_section",
    "plot_sensitivity_1d",
    "plot_sensitivity_2d",
    "plot_slice",
    "plot_sounding",
    "time_lapse_report",
    "web_report",
]
