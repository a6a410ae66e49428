"""The figure of a comparison study."""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

from ...gravity import Comparison
from .cuts import add_density_bar, draw_cut, focus


def comparison_report(comparison: Comparison, title: str) -> Figure:
    """A slice and a section of each model, on one colour scale, above the table."""
    shown = dict(comparison.results)
    if comparison.true_model is not None:
        some = next(iter(shown.values()))
        shown = {"true model": dataclasses.replace(some, model=comparison.true_model)} | shown
    first = next(iter(shown.values()))
    centre = focus(first)
    planes = [{}] if first.mesh.dim == 2 else [{"z": centre[2]}, {"y": centre[1]}]
    values = np.concatenate([result.model for result in shown.values()])
    heights = [3.0, 2.0][-len(planes) :]
    figure = Figure(
        figsize=(max(9.0, 1.5 + 3 * len(shown)), 2.6 + sum(heights)), layout="constrained"
    )
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(sum(heights), 2.0)).flat
    axes = top.subplots(
        len(planes), len(shown), sharex=True, sharey="row", squeeze=False, height_ratios=heights
    )
    for row, plane in zip(axes, planes, strict=True):
        for ax, (name, result) in zip(row, shown.items(), strict=True):
            patches = draw_cut(ax, result, plane, result.model, abs(values).max() or 1.0)
            heading = f"{name}\n" if plane is planes[0] else ""
            ax.set_title(heading + ax.get_title(), fontsize=10)
            ax.label_outer()
    add_density_bar(top.colorbar(patches, ax=axes, shrink=0.8), values)
    table = "\n".join(line[:130] for line in str(comparison).splitlines())
    bottom.text(
        0.5, 0.5, table, family="monospace", ha="center", va="center", ma="left", parse_math=False
    )
    figure.suptitle(title, parse_math=False, fontsize=14)
    return figure
