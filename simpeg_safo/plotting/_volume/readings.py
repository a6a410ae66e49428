"""The electrodes of a 3D survey, and its readings on maps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from ..._typing import Array
from ...resistivity import Fit, Survey3D
from ...resistivity._internal import make_pole_sums_3d
from .._resistivity.colours import add_colour_bar
from .._resistivity.pseudosection import BAD
from .slices import as_map, draw_electrodes, has_holes

# Chosen by eye: of the electrodes on a plan, and of the squares along a map of readings.
_MOST_NUMBERS, _MOST_SQUARES = 150, 80


def plot_plan(ax: Axes, survey: Survey3D) -> None:
    """The electrodes in plan, with any relief and their numbers; a hole has a range of them."""
    points = survey.electrodes
    _, first, hole = np.unique(points[:, :2], axis=0, return_index=True, return_inverse=True)
    if np.ptp(points[first, 2]) and not has_holes(points):
        dots = ax.scatter(points[:, 0], points[:, 1], s=14, c=points[:, 2], cmap="cividis")
        add_colour_bar(ax, dots, "Elevation (m)", points[:, 2])
    else:
        ax.plot(*points[:, :2].T, "k.", markersize=4)
    step = next(s for s in (1, 5, 10, 50, len(first)) if len(first) <= s * _MOST_NUMBERS)
    for place in range(step - 1, len(first), step):
        own = np.flatnonzero(hole.ravel() == place) + 1
        label = f"{own[0]}" if len(own) == 1 else f"{own[0]}-{own[-1]}"
        ax.annotate(
            label, tuple(points[first[place], :2]), (2, 2), textcoords="offset points", size=6
        )
    as_map(ax, points[:, :2], 0.05)
    ax.set_title("Electrodes")


def plot_side(ax: Axes, survey: Survey3D) -> None:
    """The electrodes and the ground, seen across the longer side of the survey."""
    axis = int(np.argmax(np.ptp(survey.electrodes[:, :2], axis=0)))
    ax.plot(*survey.electrodes[:, [axis, 2]].T, "k.", markersize=3, label="electrodes")
    limits = ax.get_xlim()
    if survey.topography is not None:
        ground = survey.topography[:: len(survey.topography) // 5000 + 1, [axis, 2]]
        ax.plot(*ground.T, "_", color="C2", zorder=1, label="ground")
        ax.legend(fontsize=8)
    ax.set(xlim=limits, xlabel=f"{'xy'[axis]} (m)", ylabel="Elevation (m)", title="Side view")
    ax.ticklabel_format(useOffset=False, style="plain")


def pseudo_places(survey: Survey3D) -> tuple[Array, Array, str]:
    """The middle of each array in plan, a depth by which to group the arrays, and its name."""
    positions = survey.positions
    middles = np.nanmean(np.nanmean(positions.reshape(-1, 2, 2, 3), axis=2), axis=1)
    if has_holes(survey.electrodes):
        return middles[:, :2], -middles[:, 2], "mean elevation"
    data = survey.to_simpeg().survey
    depths = np.empty(survey.n_data)
    depths[survey.simpeg_order] = make_pole_sums_3d(data).median_depths()
    return middles[:, :2], depths, "median depth"


def levels_of(depths: Array, name: str, count: int) -> list[tuple[Any, str]]:
    """At most `count` groups of about equally many readings, from the top, each with its title."""
    rounded = np.round(depths / max(np.ptp(depths), 1e-9) * 100)
    cuts = np.unique(np.quantile(rounded, np.arange(1, count) / count, method="lower"))
    level, groups = np.searchsorted(cuts, rounded), []
    for chosen in (level == k for k in np.unique(level)):
        ends = (-1 if "elevation" in name else 1) * np.array(
            [f(depths[chosen]) for f in (min, max)]
        )
        span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))
        groups.append((chosen, f"{name} {span} m"))
    return groups


def draw_readings(
    ax: Axes, survey: Survey3D, places: Array, values: Array, scale: Normalize, colours: str
) -> Any:
    """A square for the readings at each place, in the colour of their median."""
    usable, plan = np.isfinite(scale(values).filled(np.nan)), survey.electrodes[:, :2]
    step, corner = max(survey.spacing, np.ptp(plan, axis=0).max() / _MOST_SQUARES), plan.min(axis=0)
    shape = np.floor(np.ptp(plan, axis=0) / step + 0.75).astype(int) + 1
    column, row = np.floor((places[usable] - corner) / step + 0.75).astype(int).T
    squares, values = row * shape[0] + column, values[usable]
    used, counts = np.unique(squares, return_counts=True)
    medians = np.full(shape[::-1], np.nan)
    medians.flat[used] = values[np.lexsort((values, squares))][
        np.cumsum(counts) - (counts + 1) // 2
    ]
    edges = [low + step * (np.arange(n + 1) - 0.75) for low, n in zip(corner, shape, strict=True)]
    image = ax.pcolormesh(*edges, medians, norm=scale, cmap=colours, rasterized=True)
    ax.set_facecolor("0.87")
    draw_electrodes(ax, plan, ())
    as_map(ax, plan, 0.04)
    return image


def plot_agreement(ax: Axes, fit: Fit, ip: bool) -> None:
    """Predicted against observed values, with the readings that were set aside in red."""
    aside = np.isin(np.arange(len(fit.observed)), fit.down_weighted)
    ax.plot(fit.observed[~aside], fit.predicted[~aside], ".", markersize=2, rasterized=True)
    usable = np.r_[fit.observed[~aside], fit.predicted[~aside]]
    usable = usable[np.isfinite(usable) & (ip or usable > 0)]
    ax.set(xscale="linear" if ip else "log", yscale="linear" if ip else "log")
    ends = np.quantile(usable, [0.001, 0.999]) if usable.size else np.array([1.0, 10.0])
    ends = ends + (0.1 * np.ptp(ends) + 1e-9) * np.array([-1, 1]) if ip else ends * [1 / 1.5, 1.5]
    if aside.any():
        label = f"{aside.sum()} set aside or down-weighted"
        ax.plot(fit.observed[aside], fit.predicted[aside], "x", color=BAD, ms=3, label=label)
        ax.legend(loc="upper left", fontsize=8)
    ax.plot(ends, ends, "k", linewidth=0.6)
    ax.set(xlim=ends, ylim=ends, title=f"All readings: {'IP' if ip else 'resistivity'}")
    ax.set_xlabel(f"Observed ({fit.unit or '?'})", parse_math=False)
    ax.set_ylabel(f"Predicted ({fit.unit or '?'})", parse_math=False)
    if not ip:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(
                lambda x, _: f"{x:g}" * bool(f"{x:e}"[0] in "25" and ends[1] < 100 * ends[0])
            )
