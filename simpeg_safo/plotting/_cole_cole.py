"""The page of the Cole-Cole sections."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._errors import InputError
from ..resistivity import Result
from ..resistivity._internal import core_window
from ._resistivity.colours import colour_scale
from ._resistivity.page import FULL_WIDTH, Page
from ._resistivity.pseudosection import BAD
from ._resistivity.section import HEADROOM, LONGEST, plot_section

_TITLES = {
    "cole_cole_chargeability": "Cole-Cole chargeability",
    "time_constant": "Time constant",
    "exponent": "Exponent",
    "time_constant_low": "Time constant: at least",
    "time_constant_high": "Time constant: at most",
}
_DECAYS, _TALLEST = 8, 4.0  # how many decays are drawn; a section, in inches


def cole_cole_report(result: Result, *, title: str = "") -> Figure:
    """The Cole-Cole sections, the limits of the time constant, and some fitted decays.

    Parameters
    ----------
    result : simpeg_safo.resistivity.Result
        From :func:`simpeg_safo.resistivity.invert_decays`.
    title : str, optional
        By default the title of the profile.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if "cole_cole" not in getattr(result, "details", ()):
        raise InputError("Expected the result of resistivity.invert_decays.")
    details, values = result.details["cole_cole"], result.cell_values
    page = Page(f"{title or result.profile.title or 'Line'}: Cole-Cole parameters")
    page.paragraphs((f"Warning: {warning}" for warning in details["warnings"]), BAD)
    x, z = core_window(result.mesh, result.core)[0].transpose(2, 0, 1)
    ratio = np.ptp(x) / np.ptp(z)
    height = min(FULL_WIDTH * (1 + HEADROOM) * math.ceil(ratio / LONGEST) / ratio, _TALLEST)
    # One scale for the time constant and its limits, around the times that were measured.
    times, tau = details["window_times"], values["time_constant"][result.core]
    ends = np.r_[tau[np.isfinite(tau)], times[0].mean(), times.max()]
    scales = {"exponent": Normalize(0, 1), "cole_cole_chargeability": None}
    for name, heading in _TITLES.items():
        (ax,) = page.plots(height)
        ax.fill(np.r_[x[0], x[-1, ::-1]], np.r_[z[0], z[-1, ::-1]], "0.85", zorder=0)
        if np.isnan(values[name][result.core]).all():
            heading += " (nowhere resolved)"
        scale = scales.get(name, colour_scale(ends, False, (ends.min() / 2, ends.max() * 2)))
        plot_section(ax, result, name, scale=scale)
        ax.set_title(heading + "".join(ax.get_title().partition(" (")[1:]))
    _plot_decays(page.plots(3.0)[0], result)
    page.paragraphs(
        [
            "Grey: the data do not resolve the value there, or set no limit to it.",
            f"{details['n_decays']} decays, after pulses of {details['pulse']:g} s. The misfit of "
            f"the strong ones is {details['miss_percent']:.2g} %.",
        ]
    )
    return page.finish()


def _plot_decays(ax: Axes, result: Result) -> None:
    """Decays from weak to strong, chosen by their size and not by their fit."""
    rows = np.array([[*row.values()] for row in result.tables["decays"]])
    observed, predicted = np.split(rows[:, 1:], 2, axis=1)
    times = result.details["cole_cole"]["window_times"].mean(axis=1)
    ranks = np.linspace(0.1, 0.98, _DECAYS) * len(rows)
    for k in np.argsort(observed.mean(axis=1))[ranks.astype(int)]:
        (line,) = ax.semilogx(times, predicted[k], linewidth=1, label=f"{rows[k, 0]:.0f}")
        ax.plot(times, observed[k], ".", color=line.get_color())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("{x:g}" if times[-1] < 12 * times[0] else "")
    ax.tick_params(axis="x", which="both", labelsize=8)
    ax.set(xlabel="Time after the current is off (s)", ylabel="Apparent chargeability (mV/V)")
    ax.set_title("Measured decays (dots) and those of the sections (lines)")
    ax.legend(title="Reading", fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
