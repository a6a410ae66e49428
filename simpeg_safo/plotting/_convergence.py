"""The misfit by iteration."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator


def plot_convergence(ax: Axes, history: Sequence[float]) -> Axes:
    """Plot the misfit per datum against the iteration, with a line at 1.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    history : sequence of float
        A result's or a directive's ``history``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax.axhline(1.0, color="0.4", linestyle="--", linewidth=1, label="noise level")
    ax.plot(history, "o-", markersize=3.5)
    ax.set_yscale("log" if min(history) > 0 else "linear")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Iteration", ylabel="Misfit per datum", title="Convergence")
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right")
    return ax
