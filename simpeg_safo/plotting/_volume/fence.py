"""The sections of several lines in one view, with the anomalies that recur."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ..._drilling.holes import ProposedHole, describe_holes
from ..._errors import InputError
from ..._typing import Array
from ...resistivity import Result, recurring_anomalies
from ...resistivity._internal import core_window, letter, line_on_map, recurring_table
from .._holes import draw_collars
from .._resistivity.cells import section_scale, shading_of
from .._resistivity.colours import Limits, add_colour_bar
from .._resistivity.page import FULL_WIDTH, Page
from .._resistivity.pseudosection import BAD
from .._resistivity.section import DISC
from .slices import as_map

# All chosen by eye.
_LEAST_RISE, _SLANT = 0.5, 0.25  # of the view: up, for a metre away; and sideways, of the width
_APART = 1.25  # the step from one parallel section to the next, in their heights
_PALE = 0.4  # layers that are nearly all paler than this are left out
_TALLEST, _MOST_MARKED = 20.0, 6  # inches, and anomalies


class _View:
    """An oblique projection that looks across the longest line, and shows every section."""

    def __init__(self, walls: list[Array]) -> None:
        ends = np.array([wall[-1, [0, -1], :2] for wall in walls])
        sides = ends[:, 1] - ends[:, 0]
        lengths = np.linalg.norm(sides, axis=1)
        units = sides / lengths[:, None]
        # The direction that most of the lines have.
        along = units[np.argmax(np.abs(units @ units.T) ** 8 @ lengths)]
        self.origin, self.axes = ends[0, 0], np.array([along, [-along[1], along[0]]])
        across = (ends - self.origin) @ self.axes[1]
        gaps = np.diff(np.sort(across.mean(axis=1)[np.abs(units @ along) > 0.9]))
        gaps = gaps[gaps > 1e-3 * lengths.max()]
        height = np.median([np.ptp(wall[..., 2]) for wall in walls])
        depth = max(np.ptp(across), 1e-9)
        self.rise = max(_LEAST_RISE, float(_APART * height / np.median(gaps)) if gaps.size else 0)
        self.slant = min(_SLANT * lengths.max() / depth, self.rise)
        if (np.abs(units @ along) < 0.9).any():  # a crossing line must not be seen end on
            self.slant = max(self.slant, min(self.rise, 2 * _SLANT * lengths.max() / depth))

    def away(self, points: Array) -> Array:
        """How far points lie behind the first."""
        return np.asarray((points[..., :2] - self.origin) @ self.axes[1])

    def __call__(self, points: Array) -> Array:
        x, away = (points[..., :2] - self.origin) @ self.axes[0], self.away(points)
        return np.stack([x + self.slant * away, points[..., 2] + self.rise * away], axis=-1)


def _wall(result: Result) -> tuple[Array, Any]:
    """The nodes on the map, and the cells, of the layers of a section that are seen."""
    nodes, cells = core_window(result.mesh, result.core)
    paleness = shading_of(result, "resistivity").paleness
    first = int(np.argmax((paleness[cells] < _PALE).mean(axis=1) > 0.1))
    plan = line_on_map(result.profile)(nodes[first:, :, 0])
    return np.dstack([plan, nodes[first:, :, 1]]), cells[first:]


def plot_fence(
    ax: Axes, results: Mapping[str, Result], values: str = "resistivity", *, limits: Limits = None
) -> Axes:
    """Draw the sections of several lines where they stand, on one colour scale.

    Letters and dashed lines mark the anomalies of :func:`~.resistivity.recurring_anomalies`. Each
    section keeps its true aspect, but close lines are drawn apart so that none is hidden.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    results : dict of simpeg_safo.resistivity.Result
        The sections of lines that have map coordinates, by their names.
    values, limits : optional
        As for :func:`plot_section`. Lines without IP are left out of a fence of IP.

    Returns
    -------
    matplotlib.axes.Axes
    """
    recurring = recurring_anomalies(results)
    if values.endswith("chargeability"):
        results = {name: result for name, result in results.items() if result.ip is not None}
        if len({result.ip.unit for result in results.values() if result.ip}) != 1:
            raise InputError("A fence of IP needs lines with IP, all in one unit.")
    scale = section_scale(list(results.values()), values, limits)
    walls = [_wall(result) for result in results.values()]
    view = _View([nodes for nodes, _ in walls])
    quads, colours, shown = [], [], []
    for (name, result), (nodes, cells) in zip(results.items(), walls, strict=True):
        shading = shading_of(result, values, scale)
        own = cells[result.core[cells]]
        corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
        quads.append(corners[result.core[cells]])
        full = matplotlib.colormaps[shading.colours](scale(shading.values[own]))
        colours.append(full + (1 - full) * shading.paleness[own, None])
        shown.append(shading.values[own])
        _name_line(ax, name, result, view(nodes[-1]))
    corners, faces = np.vstack(quads), np.vstack(colours)
    order = np.argsort(-view.away(corners).mean(axis=1), kind="stable")
    cells = PolyCollection(list(view(corners[order])), facecolors=faces[order], rasterized=True)
    cells.set(antialiased=False, linewidth=0)
    ax.add_collection(cells)
    for index, anomaly in enumerate(recurring[:_MOST_MARKED]):
        members = [name for name in anomaly.members if name in results]
        points = np.reshape([[*anomaly.places[n], anomaly.members[n].z] for n in members], (-1, 3))
        _mark(ax, view(points[np.argsort(view.away(points))]), letter(index))
    ax.autoscale_view()
    ax.margins(0.12, 0.03)
    ax.set_aspect(1)
    ax.set(xticks=[], yticks=[], frame_on=False)
    apart = f"\nThe lines are drawn {view.rise:.2g} times as far apart as they are" * (
        view.rise > 1
    )
    height = np.median([np.ptp(nodes[..., 2], axis=0).mean() for nodes, _ in walls])
    ax.set_title(
        f"{shading.title}, to about {float(f'{height:.2g}'):g} m below the ground{apart}", size=10
    )
    # The bar of a tall fence stands beside its upper part.
    share = min(1.0, 0.5 * ax.dataLim.width / ax.dataLim.height)
    beside = ax.inset_axes((0, 1 - share, 1, share))
    beside.set_axis_off()
    add_colour_bar(beside, ScalarMappable(scale, shading.colours), shading.label, np.hstack(shown))
    return ax


def _name_line(ax: Axes, name: str, result: Result, ground: Array) -> None:
    """Draw the ground, with the line's name and first x at its start, and its last x at its end."""
    ax.plot(*ground.T, color="k", linewidth=0.6)
    style: dict[str, Any] = {"textcoords": "offset points", "size": 8, "va": "top"}
    first, last = result.profile.electrodes[[0, -1], 0]
    runs_right = ground[0, 0] <= ground[-1, 0]
    for text, point, is_left in (
        (f"{name[:24]}\n{first:.6g} m", ground[0], runs_right),
        (f"{last:.6g} m", ground[-1], not runs_right),
    ):
        shift, side = ((-4, 0), "right") if is_left else ((4, 0), "left")
        ax.annotate(text, point, shift, ha=side, parse_math=False, **style)


def _mark(ax: Axes, points: Array, label: str) -> None:
    ax.plot(*points.T, "k--", linewidth=0.8)
    for point in points:
        ax.annotate(label, point, ha="center", va="center", size=7, bbox=DISC)


def _plan(ax: Axes, results: Mapping[str, Result], view: _View) -> None:
    tracks = [np.asarray(result.profile.map_coordinates) for result in results.values()]
    for name, track in zip(results, tracks, strict=True):
        ax.plot(*track.T, color="0.6", linewidth=0.8)
        style: dict[str, Any] = {"size": 7, "color": "0.3", "parse_math": False}
        ax.annotate(name[:30], track[0], (2, 2), textcoords="offset points", **style)
    for index, anomaly in enumerate(recurring_anomalies(results)[:_MOST_MARKED]):
        points = np.array(list(anomaly.places.values()))
        _mark(ax, points[np.argsort(view.away(points))], letter(index))
    as_map(ax, np.vstack(tracks), 0.04)
    ax.set_title("The lines, and the centres of the anomalies that several lines show")


def fence_report(
    results: Mapping[str, Result],
    title: str,
    limits: Limits = None,
    ip_limits: Limits = None,
    warnings: Sequence[str] = (),
    holes: Sequence[ProposedHole] = (),
) -> Figure:
    """The page of several lines: their fence, their plan, and the anomalies that recur."""
    recurring = recurring_anomalies(results)
    missed = [name for name, result in results.items() if not result.converged]
    page = Page(f"{title}: {len(results)} lines, each inverted in 2D")
    said = [f"The target was missed on {', '.join(missed)}."] * bool(missed) + list(warnings)
    page.paragraphs((f"Warning: {warning}" for warning in said), BAD)
    walls = [_wall(result)[0] for result in results.values()]
    view = _View(walls)
    width, height = np.ptp(np.vstack([view(wall).reshape(-1, 2) for wall in walls]), axis=0)
    has_ip = len({result.ip.unit for result in results.values() if result.ip}) == 1
    quantities = [("resistivity", limits), ("chargeability", ip_limits)]
    for values, ends in itertools.compress(quantities, (True, has_ip)):
        (ax,) = page.plots(float(np.clip(0.85 * FULL_WIDTH * height / width, 2, _TALLEST)))
        plot_fence(ax, results, values, limits=ends)
    width, height = np.ptp(np.vstack([wall[-1, :, :2] for wall in walls]), axis=0)
    (ax,) = page.plots(float(np.clip(FULL_WIDTH * height / max(width, 1e-9), 2, 5.5)))
    _plan(ax, results, view)
    holes = holes[:_MOST_MARKED]
    collars: list[Any] = [(hole.easting, hole.northing) for hole in holes]
    draw_collars(
        ax, [dataclasses.replace(h, position=c) for h, c in zip(holes, collars, strict=True)]
    )
    page.table(recurring_table(recurring, len(results))[: 2 * _MOST_MARKED + 1])
    page.table(describe_holes(holes))
    page.paragraphs(
        [
            "Each section takes the ground to be the same on both sides of its line, so a body "
            "beside a line can appear under it. A 3D inversion of the same lines does not."
        ],
        "0.3",
    )
    return page.finish()
