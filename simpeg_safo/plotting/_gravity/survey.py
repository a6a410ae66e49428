"""The page of a gravity survey before any inversion."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from simpeg import Data

from ..._typing import Array
from ...gravity import EulerSolutions
from .._euler import plot_euler
from .data import ShownComponent, draw_curves, draw_map

# This share of the values at each end may pass the colour scale, so that spikes do not set it.
_CLIPPED = 0.02


def survey_maps(
    data: Data,
    title: str,
    regional: Array | None = None,
    euler: EulerSolutions | None = None,
    frame: Any = None,
) -> Figure:
    """The observed data, the regional (in SimPEG's sign), the rest, and Euler's depths.

    Stations that share one y are drawn as a profile.
    """
    shown = ShownComponent(data)
    panels = {"Observed": shown.of(data.dobs)}
    if regional is not None and regional.any():
        panels["Regional"] = shown.of(regional)
        panels["Residual: observed minus regional"] = shown.of(data.dobs - regional)
    elif regional is not None:
        panels = {"Observed, with no regional": panels["Observed"]}
    count, extent = len(panels) + (euler is not None), np.ptp(shown.xy, axis=0)
    if not extent[1]:
        figure = Figure(figsize=(12, 3 * count + 0.5), layout="constrained")
        axes = figure.subplots(count, sharex=True, squeeze=False).ravel()
    else:
        rows, columns = (2, 2) if count == 4 else (1, count)
        height = 1.2 + 5 * float(np.clip(extent[1] / (extent[0] or 1.0), 0.4, 1.3))
        figure = Figure(figsize=(7.5 * columns, height * rows + 0.4), layout="constrained")
        axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for ax, (name, values) in zip(axes, panels.items(), strict=False):
        if extent[1]:
            draw_map(ax, shown.xy, values, shown.label, **_scale(values))
        else:
            draw_curves(ax, shown.xy[:, 0], {name: values}, shown.label, frame)
        ax.set_title(name)
    if euler is not None:
        rest = data.dobs if regional is None else data.dobs - regional
        plot_euler(axes[-1], euler, Data(data.survey, rest))
    crs = f" ({frame.crs})" if frame is not None and frame.crs else ""
    figure.suptitle(title + crs, parse_math=False, fontsize=14)
    return figure


def _scale(values: Array) -> dict[str, float]:
    """The whole range, but no further beyond the bulk of the values than that is wide."""
    low, high = np.quantile(values, [_CLIPPED, 1 - _CLIPPED])
    reach = (high - low) or np.inf
    return {"vmin": max(values.min(), low - reach), "vmax": min(values.max(), high + reach)}
