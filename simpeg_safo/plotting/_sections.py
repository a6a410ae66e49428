"""Pages of several sections: methods side by side, and an appraisal."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._errors import InputError
from ..resistivity import Result, rank_anomalies
from ..resistivity._internal import anomaly_table, core_window
from ._resistivity import plot_section, section_scale

_NAMES = {"occam": "Smooth", "polygons": "Parametric"}


def _panel_height(result: Result) -> float:
    length, depth = np.ptp(core_window(result.mesh, result.core)[0], axis=(0, 1))
    return float(np.clip(7 * depth / length, 0.8, 3.5)) + 1.0


def compare_sections(results: Sequence[Result], *, title: str = "") -> Figure:
    """One figure of several sections of a line, on shared colour scales.

    Parameters
    ----------
    results : list of simpeg_safo.resistivity.Result
        One row each; usually a smooth, a robust and a parametric one. The anomalies of the last
        are numbered by rank, and listed beneath.
    title : str, optional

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
    kinds = ["resistivity"] + ["chargeability"] * all(result.ip is not None for result in results)
    table = anomaly_table(results[-1])
    heights = [_panel_height(results[0]) * len(results), 0.17 * len(table) + 0.3]
    figure = Figure(figsize=(9 * len(kinds), sum(heights) + 0.4), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
    axes = top.subplots(len(results), len(kinds), squeeze=False)
    for column, kind in zip(axes.T, kinds, strict=True):
        scale = section_scale(list(results), kind)
        for ax, result in zip(column, results, strict=True):
            plot_section(ax, result, kind, scale=scale)
            fit = result.ip if result.ip and kind == "chargeability" else result.dc
            name = _NAMES.get(result.method, result.method.capitalize())
            ax.set_title(f"{name} {ax.get_title().lower()}, χ²/N = {fit.chi2_per_datum:.3g}")
            ax.set_xlabel(ax.get_xlabel() if ax is column[-1] else "")
        for rank, anomaly in enumerate(rank_anomalies(results[-1]), start=1):
            disc = {"boxstyle": "circle,pad=0.15", "facecolor": "w", "linewidth": 0.5}
            place = (anomaly.x, anomaly.z)
            column[-1].annotate(str(rank), place, ha="center", va="center", fontsize=8, bbox=disc)
    text = "\n".join(table)
    bottom.text(
        0.5, 0.5, text, family="monospace", size=9, ha="center", va="center", parse_math=False
    )
    figure.suptitle(title, parse_math=False, fontsize=14)
    return figure


def appraisal_report(result: Result, title: str) -> Figure:
    """Each part of an appraisal that was computed."""
    known = {} if result.appraisal is None else result.appraisal.by_cell()
    wanted = ("sensitivity", "doi", "resolution", "uncertainty", "minimum", "maximum")
    names = [name for name in wanted if name in known]
    rows = (len(names) + 1) // 2
    figure = Figure(figsize=(18, rows * _panel_height(result) + 0.5), layout="constrained")
    scale = section_scale([result], "minimum") if "minimum" in known else None
    if scale is not None:
        scale.vmax = section_scale([result], "maximum").vmax
    for number, name in enumerate(names, start=1):
        shared = scale if name in ("minimum", "maximum") else None
        plot_section(figure.add_subplot(rows, 2, number), result, name, scale=shared)
    figure.suptitle(f"{title}: appraisal of the resistivity", parse_math=False, fontsize=14)
    return figure
