"""What one reading of an array senses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError
from ...resistivity import design


def _one_reading(electrodes: ArrayLike) -> tuple[NDArray[np.float64], float]:
    x = design.abmn_positions(electrodes)
    if x.size != 4:
        raise InputError("Give the x of A, B, M and N of one reading.")
    return x.ravel(), float(design.median_depth(x.ravel()))


def plot_sensitivity_1d(ax: Axes, electrodes: ArrayLike, *, label: str = "") -> Axes:
    """Draw a reading's sensitivity against depth, with a dot at its median depth.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw. Several readings can share one.
    electrodes : (4,) array
        The x of A, B, M and N in metres; None for a remote B or N.
    label : str, optional
        Its name in the legend.

    Returns
    -------
    matplotlib.axes.Axes
    """
    x, median = _one_reading(electrodes)
    depth = np.linspace(0, 4 * median, 300)
    name = f"{label}: median {median:.3g} m".removeprefix(": ")
    (line,) = ax.plot(design.sensitivity_1d(x, depth), depth, label=name)
    ax.plot(design.sensitivity_1d(x, median), median, "o", color=line.get_color())
    ax.set(xlabel="Sensitivity (1/m)", ylabel="Depth (m)", ylim=(ax.dataLim.y1, 0))
    for text in ax.legend(loc="lower right", fontsize=9).get_texts():
        text.set_parse_math(False)
    return ax


def plot_sensitivity_2d(ax: Axes, electrodes: ArrayLike) -> Axes:
    """Draw a reading's sensitivity in the section, with a line at its median depth.

    Resistive ground raises the apparent resistivity where it is red, and lowers it where blue.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    electrodes : (4,) array
        The x of A, B, M and N in metres; None for a remote B or N.

    Returns
    -------
    matplotlib.axes.Axes
    """
    x, median = _one_reading(electrodes)
    first, last = np.nanmin(x), np.nanmax(x)
    along = np.linspace(first - 2 * median, last + 2 * median, 241)
    depth = np.linspace(0, 3 * median, 101)
    middles = [(edges[:-1] + edges[1:]) / 2 for edges in (along, depth)]
    values = design.sensitivity_2d(x, middles[0], middles[1][:, None])
    limit = 10 ** np.ceil(np.log10(np.quantile(np.abs(values), 0.98)))
    norm = SymLogNorm(limit / 100, vmin=-limit, vmax=limit)
    image = ax.pcolormesh(along, depth, values, cmap="RdBu_r", norm=norm, rasterized=True)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.025, 1)), extend="both")
    bar.set_label("Sensitivity (1/m²)")
    bar.formatter = FuncFormatter(lambda value, _: f"{value:g}")
    ax.axhline(median, color="k", linestyle="--", linewidth=0.8)
    for name, position in zip("ABMN", x, strict=True):
        if np.isfinite(position):
            ax.plot(position, 0, "kv", clip_on=False, markersize=5)
            ax.annotate(name, (position, 0), (0, 5), textcoords="offset points", ha="center")
    ax.set(xlabel="Distance (m)", ylabel="Depth (m)", ylim=(depth[-1], 0), aspect=1)
    return ax
