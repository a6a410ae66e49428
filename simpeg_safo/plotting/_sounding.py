"""The curve of a sounding, its layers, and the page that shows both."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .._errors import InputError
from .._typing import Array
from ..resistivity import Sounding, SoundingResult, design
from ..resistivity._internal import describe_layers
from ._resistivity.page import Page
from ._resistivity.pseudosection import BAD

_SMOOTH, _LAYERED, _EQUIVALENT = "tab:blue", "tab:orange", "0.75"


def plot_sounding(ax: Axes, result: Sounding | SoundingResult) -> Axes:
    """Draw apparent resistivity against AB/2, with the curves of a result.

    The readings of a result are shown without the shifts of their segments, and hollow where they
    were measured. Crosses mark readings that were set aside.

    Returns
    -------
    matplotlib.axes.Axes
    """
    sounding = result.sounding if isinstance(result, SoundingResult) else result
    if not isinstance(sounding, Sounding):
        raise InputError(f"Expected a sounding or its result, not a {type(result).__name__}.")
    order = np.lexsort((sounding.ab2, sounding.mn2))
    ab2, observed = sounding.ab2[order], sounding.apparent_resistivity[order]
    # A line breaks where AB/2 is read again with another MN.
    breaks = np.flatnonzero(np.diff(ab2) <= 0) + 1

    def curve(values: Array, *style: str, **options: object) -> None:
        ax.plot(*np.insert([ab2, values], breaks, np.nan, axis=1), *style, **options)  # type: ignore[arg-type]

    if isinstance(result, SoundingResult):
        fit, shifts = result.smooth.fit, result.smooth.shifts[order]
        kept, errors = fit.weights[order] > 0, fit.standard_deviation[order] / shifts
        if is_shifted := (shifts != 1).any():
            ax.plot(ab2, observed, "o", color="0.6", fillstyle="none", label="as measured")
        observed, label = observed / shifts, "segments joined" if is_shifted else "measured"
        ax.errorbar(ab2[kept], observed[kept], errors[kept], fmt="k.", linewidth=0.7, label=label)
        if not kept.all():
            ax.plot(ab2[~kept], observed[~kept], "x", color=BAD, label="set aside")
        curve(fit.predicted[order] / shifts, color=_SMOOTH, label="smooth model")
        curve(result.layered.fit.predicted[order] / shifts, color=_LAYERED, label="few layers")
        ax.legend(fontsize=8)
    else:
        curve(observed, "k.-", linewidth=0.7)
    ax.set(xlabel="AB/2 (m)", ylabel="Apparent resistivity (ohm-m)", title="Sounding curve")
    return _logarithmic(ax)


def plot_layers(ax: Axes, result: SoundingResult) -> Axes:
    """Draw both models of a sounding against depth, over the models at the ends of the ranges.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, SoundingResult):
        raise InputError(f"Expected the result of a sounding, not a {type(result).__name__}.")
    smooth, layered = result.smooth, result.layered
    depths = np.r_[smooth.depth, layered.depth]
    top, bottom = depths.min() / 1.5, depths.max() * 1.5

    def stairs(resistivity: Array, thickness: Array, colour: str, width: float, label: str) -> None:
        edges = np.repeat(np.r_[top / 1e3, np.cumsum(thickness), bottom * 1e3], 2)[1:-1]
        ax.plot(np.repeat(resistivity, 2), edges, color=colour, linewidth=width, label=label)

    for k, model in enumerate(layered.equivalents):
        stairs(*model, _EQUIVALENT, 0.7, "" if k else "layers that fit as well")
    stairs(smooth.resistivity, smooth.thickness, _SMOOTH, 1.5, "smooth model")
    stairs(layered.resistivity, layered.thickness, _LAYERED, 2.2, "few layers")
    seen = float(design.median_depth(result.sounding).max())
    ax.axhline(seen, color="k", linestyle="--", linewidth=0.8, label="greatest median depth")
    shown = np.r_[smooth.resistivity, layered.resistivity]
    ax.set(xlabel="Resistivity (ohm-m)", ylabel="Depth (m)", title="Models")
    ax.set(xlim=(shown.min() / 5, shown.max() * 5), ylim=(bottom, top))
    ax.legend(fontsize=8)
    return _logarithmic(ax)


def _logarithmic(ax: Axes) -> Axes:
    ax.set_xscale("log", nonpositive="mask")
    ax.set_yscale("log", nonpositive="mask")
    for axis in (ax.xaxis, ax.yaxis):
        decades = np.ptp(np.log10(axis.get_view_interval()))
        steps = (1,) if decades > 3.5 else (1, 2, 5) if decades > 0.8 else range(1, 10)
        axis.set_major_locator(LogLocator(subs=tuple(steps)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    ax.grid(color="0.9", linewidth=0.5)
    return ax


def sounding_report(
    result: Sounding | SoundingResult, title: str, warnings: Sequence[str] = ()
) -> Figure:
    """The page of a sounding or of its result."""
    page = Page(title)
    page.paragraphs((f"Warning: {warning}" for warning in warnings), BAD)
    if not isinstance(result, SoundingResult):
        plot_sounding(page.plots(5.0, bars=False)[0], result)
    else:
        left, right = page.plots(5.0, 2, bars=False)
        plot_sounding(left, result)
        plot_layers(right, result)
        page.table(describe_layers(result))
    page.paragraphs(note for note in result.notes if note not in warnings)
    return page.finish()
