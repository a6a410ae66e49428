"""Several sections of one line, side by side."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..._checks import require_positive
from ..._errors import InputError
from ...resistivity import Result
from ...resistivity._internal import anomaly_table, core_window
from .cells import section_scale
from .colours import Limits
from .section import LONGEST, number_anomalies, plot_section

_NAMES = {"occam": "Smooth", "polygons": "Parametric"}


def _panel_height(result: Result, exaggeration: float | None) -> float:
    """In inches, with the labels."""
    length, depth = np.ptp(core_window(result.mesh, result.core)[0], axis=(0, 1))
    exaggeration = exaggeration or np.ceil(length / depth / LONGEST)
    return float(np.clip(7 * exaggeration * depth / length, 0.8, 3.5)) + 1.0


def compare_sections(
    results: Sequence[Result],
    *,
    title: str = "",
    limits: Limits = None,
    ip_limits: Limits = None,
    exaggeration: float | None = None,
) -> Figure:
    """One figure of several sections of a line, on shared colour scales.

    Parameters
    ----------
    results : list of simpeg_safo.resistivity.Result
        One row each; usually a smooth, a robust and a parametric one. The anomalies of the last
        are numbered by rank, and listed beneath.
    title : str, optional
    limits, ip_limits : (low, high), optional
        The ends of the colour scales of resistivity and of chargeability.
    exaggeration : float, optional
        Of the vertical, as for :func:`plot_section`.

    Returns
    -------
    matplotlib.figure.Figure
        Its ``axes`` are the sections, row by row, to draw over.
    """
    if (
        isinstance(results, Result)
        or not results
        or not all(isinstance(r, Result) for r in results)
    ):
        raise InputError("results must be a list of results of resistivity.invert.")
    if exaggeration is not None:
        require_positive(exaggeration, "exaggeration")
    kinds = ["resistivity"] + ["chargeability"] * all(result.ip is not None for result in results)
    table = anomaly_table(results[-1])
    heights = [_panel_height(results[0], exaggeration) * len(results), 0.17 * len(table) + 0.3]
    figure = Figure(figsize=(9 * len(kinds), sum(heights) + 0.4), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
    axes = top.subplots(len(results), len(kinds), squeeze=False)
    for column, kind in zip(axes.T, kinds, strict=True):
        scale = section_scale(list(results), kind, limits if kind == "resistivity" else ip_limits)
        for ax, result in zip(column, results, strict=True):
            plot_section(ax, result, kind, scale=scale, exaggeration=exaggeration)
            fit = result.ip if result.ip and kind == "chargeability" else result.dc
            name = _NAMES.get(result.method, result.method.capitalize())
            ax.set_title(f"{name} {ax.get_title().lower()}, χ²/N = {fit.chi2_per_datum:.3g}")
            ax.set_xlabel(ax.get_xlabel() if ax is column[-1] else "")
        number_anomalies(column[-1], results[-1])
    text = "\n".join(table)
    bottom.text(
        0.5, 0.5, text, family="monospace", size=9, ha="center", va="center", parse_math=False
    )
    figure.suptitle(title, parse_math=False, fontsize=14)
    return figure
