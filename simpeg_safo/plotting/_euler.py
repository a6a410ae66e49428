"""The map of Euler solutions."""

import numpy as np
from matplotlib.axes import Axes
from simpeg import Data

from ..gravity import EulerSolutions
from ..gravity._internal import flip_sign
from ._gravity.axes import add_colorbar, label_axes


def plot_euler(ax: Axes, solutions: EulerSolutions, data: Data | None = None) -> Axes:
    """Map Euler solutions, coloured by depth.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    solutions : simpeg_safo.gravity.EulerSolutions
        The solutions.
    data : simpeg.Data, optional
        gz to contour beneath them, in mGal and positive down.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if data is not None:
        x, y, _ = data.survey.receiver_locations.T
        ax.plot(x, y, ".", color="0.8", markersize=2, zorder=0)
        if np.ptp(data.dobs) > 0:
            lines = ax.tricontour(
                x, y, flip_sign(data.dobs), 6, colors="0.5", linewidths=0.6, zorder=1
            )
            ax.clabel(lines, fontsize=7, fmt="%g mGal")
    if solutions.depths.size:
        x, y, _ = solutions.locations.T
        dots = ax.scatter(x, y, s=14, c=solutions.depths, cmap="viridis_r", zorder=4)
        add_colorbar(ax, dots, "Depth (m)").ax.invert_yaxis()
    else:
        ax.text(0.5, 0.5, "no solution accepted", ha="center", transform=ax.transAxes)
    ax.set_title(f"Euler solutions, index {solutions.structural_index:g}")
    return label_axes(ax, "Easting", "Northing")
