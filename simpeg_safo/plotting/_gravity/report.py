"""The one-page report of a gravity inversion. It is a stack of rows, each of its own height."""

import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import ArrayLike

from ..._mesh import axis_nodes, cell_extents, ground_elevation
from ..._typing import Array
from ...gravity import Result
from ...gravity._internal import regional_in_data, survey_rows
from .._convergence import plot_convergence
from .axes import ON_MAP, add_colorbar, check_sections, draw_traces, exaggerate
from .basement import plot_basement
from .cuts import add_density_bar, draw_cut, focus, plot_density
from .data import plot_gravity_data
from .text import LISTED_BODIES, describe_bodies, describe_ensemble, describe_frame, metres

# A row's height in inches, and what draws it.
Row = tuple[float, Callable[[SubFigure], None]]

# In inches: the page, a panel's title and labels, and a line of text.
_WIDTH, _LABELS, _LINE = 16.0, 1.0, 0.17
_NOTE_WIDTH = 78
_SLICES = 4
# Contrasts under this share of the peak cannot be seen. Sections of bodies keep their true aspect
# unless they are flatter than the second figure.
_VISIBLE, _TOO_FLAT = 0.05, 0.12
# A further body gets a slice of its own if it explains this share of the anomaly.
_WORTH_A_SLICE = 0.05


def gravity_report(result: Result, title: str = "", sections: ArrayLike | None = None) -> Figure:
    """The page that the command writes as ``report.png``.

    It shows the data, the regional and the residual; slices at several depths and sections
    through the main anomaly, or the basement; the convergence, the bodies and the run's notes.

    Parameters
    ----------
    result : simpeg_safo.gravity.Result
    title : str, optional
    sections : list of (x0, y0, x1, y1), optional
        The ends of further sections, at any bearing, in metres.

    Returns
    -------
    matplotlib.figure.Figure
    """
    lines = check_sections(result.mesh, sections)
    rows = [*(_profile_rows(result) if result.mesh.dim == 2 else _area_rows(result, lines))]
    heights, painters = zip(*rows, *_ensemble_rows(result), _summary_row(result), strict=True)
    figure = Figure(figsize=(_WIDTH, sum(heights) + 0.7), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
    for part, paint in zip(parts, painters, strict=True):
        paint(part)
    missed = "" if result.converged else ", target missed"
    heading = f"{result.method} inversion, χ²/N = {result.chi2_per_datum:.3g}{missed}"
    heading = f"{title}: {heading}" if title else heading
    figure.suptitle(f"{heading}\n{describe_frame(result)}".strip(), parse_math=False, fontsize=14)
    return figure


def _further_values(result: Result) -> list[str]:
    """Which cells are body is worth a row only where the density hides some: in a nil zone."""
    return [
        name
        for name, values in result.cell_values.items()
        if name not in ("body", "fill") or values[result.model == 0].any()
    ]


def _profile_rows(result: Result) -> Iterator[Row]:
    """The data above the section, on one scale of distance."""
    curves = ["predicted", *["model"] * bool(regional_in_data(result).any()), "residual"]
    if result.regional.any() and len(curves) == 2:
        curves.insert(0, "regional")
    models = [partial(plot_density, values=name) for name in (None, *_further_values(result))]
    length = np.ptp(survey_rows(result.data.survey)[0][:, 0]) or 1.0
    flatness = min(np.ptp(axis_nodes(result.mesh)[1]) / length, 0.6)
    if result.basement is not None:
        models = [partial(plot_basement)]
        flatness = float(np.clip(1.25 * result.basement.depth.max() / length, 0.3, 0.6))
    heights = [2.6] * (len(curves) - 1) + [1.8] + [0.9 * _WIDTH * flatness] * len(models)

    def paint(part: SubFigure) -> None:
        axes = part.subplots(len(heights), sharex=True, height_ratios=heights)
        for ax, which in zip(axes, curves, strict=False):
            plot_gravity_data(ax, result, which).set_xlabel("")
        for ax, plot in zip(axes[len(curves) :], models, strict=True):
            plot(ax, result).set_anchor("N")
            ax.tick_params(labelbottom=True)
        if result.basement is None:
            _number_bodies(axes[len(curves)], result, [0, 1])

    yield sum(heights) + 0.45 * len(heights) + 0.5, paint


def _area_rows(result: Result, chosen: Array) -> Iterator[Row]:
    xy = survey_rows(result.data.survey)[0][:, :2]
    low, high = xy.min(axis=0), xy.max(axis=0)
    extent = np.maximum(high - low, 0.1 * (high - low).max() or 1.0)
    tallness = float(np.clip(extent[1] / extent[0], 0.4, 1.35))
    if (basement := result.basement) is None:
        x, y, _ = focus(result)
    else:
        x, y = basement.x.flat[basement.depth.argmax()], basement.y.flat[basement.depth.argmax()]
    low, high = (low + high - extent) / 2, (low + high + extent) / 2
    lines = np.r_[[[low[0], y, high[0], y], [x, low[1], x, high[1]]], chosen]
    names = [ascii_uppercase[n] if n < 26 else str(n + 1) for n in range(len(lines))]
    traces = dict(zip(names, lines, strict=True))

    maps: list[tuple[str, ...]] = [("observed", "predicted", "residual")]
    if regional_in_data(result).any():
        maps += [("anomaly", "model", "regional")]
    elif result.regional.any():
        maps = [(*maps[0], "regional")]
    for row in maps:
        height = _LABELS + tallness * (_WIDTH / len(row) - 1.9)
        yield height, partial(_paint_maps, result, row, traces if row is maps[-1] else {})

    sections: list[Callable[[Axes], Any]]
    if basement is None:
        yield _LABELS + 3.3 * tallness, partial(_paint_slices, result)
        cuts = [{"y": y}, {"x": x}, *({"line": line} for line in chosen)]
        sections = [partial(_plot_section, result, cut) for cut in cuts]
        depth = axis_nodes(result.mesh)[2][-1] - _lowest_shown(result)
        flatness = depth / np.hypot(*(lines[:, 2:] - lines[:, :2]).T)
    else:
        yield _LABELS + 6 * min(tallness, 1.1), partial(_paint_basement, result, traces)
        sections = [partial(plot_basement, result=result, line=line) for line in lines]
        flatness = np.full(len(lines), 0.3)
    for first in range(0, len(lines), 2):
        pair = slice(first, first + 2)
        height = _LABELS + float(np.clip(6 * flatness[pair].max(), 1.9, 3.5))
        yield height, partial(_paint_panels, dict(zip(names[pair], sections[pair], strict=True)))
    for name in _further_values(result) if basement is None else ():
        planes = dict(zip("zyx", focus(result)[::-1], strict=True))
        if name == "probability" and result.holes:
            planes |= zip("xy", result.holes[0].position, strict=True)
        yield _LABELS + 3.4 * tallness, partial(_paint_values, result, name, planes)


def _lowest_shown(result: Result) -> float:
    """The elevation at which sections end: well below the deepest mass, or on the mesh's floor."""
    nodes, size = axis_nodes(result.mesh)[-1], abs(result.model)
    cells = np.flatnonzero(result.active_cells)[size > _VISIBLE * size.max()]
    lowest = cell_extents(result.mesh, cells)[0][:, -1].min() if cells.size else nodes[0]
    return float(max(nodes[0], lowest - (nodes[-1] - lowest) / 2))


def _plot_section(result: Result, cut: dict[str, Any], ax: Axes) -> None:
    plot_density(ax, result, **cut).set_ylim(bottom=_lowest_shown(result))
    if np.ptp(ax.get_ylim()) < _TOO_FLAT * np.ptp(ax.get_xlim()):
        exaggerate(ax)


def _paint_maps(
    result: Result, row: tuple[str, ...], traces: dict[str, Array], part: SubFigure
) -> None:
    axes = part.subplots(1, len(row))
    for ax, which in zip(axes, row, strict=True):
        plot_gravity_data(ax, result, which)
    draw_traces(axes[0], traces)
    if traces and result.basement is None:
        _number_bodies(axes[0], result, [0, 1])


def _paint_basement(result: Result, traces: dict[str, Array], part: SubFigure) -> None:
    draw_traces(plot_basement(part.subplots(), result), traces)


def _paint_panels(panels: dict[str, Callable[[Axes], Any]], part: SubFigure) -> None:
    axes = part.subplots(1, len(panels), squeeze=False).ravel()
    for ax, (name, plot) in zip(axes, panels.items(), strict=True):
        plot(ax)
        ax.set_title(f"{name}: {ax.get_title()}", fontsize=11)


def _paint_values(result: Result, name: str, planes: dict[str, Any], part: SubFigure) -> None:
    for ax, (axis, at) in zip(part.subplots(1, 3), planes.items(), strict=True):
        plot_density(ax, result, values=name, **{axis: at})


def _paint_slices(result: Result, part: SubFigure) -> None:
    point = np.array([focus(result)[:2]])
    ground = ground_elevation(result.mesh, result.active_cells, point)[0]
    ground = ground if np.isfinite(ground) else axis_nodes(result.mesh)[2][-1]
    levels = _slice_levels(result, ground)
    axes = part.subplots(1, len(levels), squeeze=False).ravel()
    for ax, z in zip(axes, levels, strict=True):
        patches = draw_cut(ax, result, {"z": z}, result.model, abs(result.model).max() or 1.0)
        ax.set_title(f"Elevation {metres(z)} m, {metres(ground - z)} m deep", fontsize=11)
    # One window for all, which holds whatever any slice has in the padding.
    xs, ys = np.ravel([ax.get_xlim() for ax in axes]), np.ravel([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set(xlim=(xs.min(), xs.max()), ylim=(ys.min(), ys.max()))
        ax.label_outer()
    add_density_bar(add_colorbar(axes[-1], patches, ""), result.model)


def _slice_levels(result: Result, ground: float) -> Array:
    """The middles of different layers, from the top: in the first body, and in others it hides."""
    nodes = axis_nodes(result.mesh)[2]
    middles, wanted = (nodes[1:] + nodes[:-1]) / 2, []
    if result.bodies:
        first = result.bodies[0]
        top, bottom = ground - first.top, ground - first.bottom
        inside = [top + share * (bottom - top) for share in (0.12, 0.88, 0.3, 0.7)]
        others = [b.centre[2] for b in result.bodies[1:] if b.share >= _WORTH_A_SLICE]
        wanted = [first.centre[2], *[z for z in others if not bottom < z < top][:2], *inside]
    else:
        wanted = [*np.linspace(ground, nodes[0], _SLICES + 2)[1:-1]]
    layers = [int(abs(middles - z).argmin()) for z in wanted]
    layers += [n for n in np.argsort(abs(middles - wanted[0])) if middles[n] < ground]
    return np.sort(middles[list(dict.fromkeys(layers))[:_SLICES]])[::-1]


def _number_bodies(ax: Axes, result: Result, axes: list[int]) -> None:
    for number, body in enumerate(result.bodies[:LISTED_BODIES], 1):
        place = body.centre[axes[0]], body.centre[axes[1]]
        ax.annotate(str(number), place, (0, 0), ha="center", va="center", weight="bold", **ON_MAP)


def _ensemble_rows(result: Result) -> Iterator[Row]:
    """The percentiles beside the proposed holes."""
    if not (lines := describe_ensemble(result)):
        return
    tables = "\n".join(lines).split("\n\n")

    def paint(part: SubFigure) -> None:
        for ax, table in zip(part.subplots(1, 2), [*tables, ""], strict=False):
            ax.axis("off")
            text = ax.text(0, 1, table, va="top", family="monospace", parse_math=False)
            text.set(fontsize=9.5, in_layout=False)

    yield _LINE * max(table.count("\n") + 3 for table in tables), paint


def _summary_row(result: Result) -> Row:
    bodies = describe_bodies(result)
    notes = [
        f"{topic.capitalize()}: {text}"
        for topic in ("regional", "errors")
        if (text := result.details.get(topic, {}).get("description"))
        and not any(text in note for note in result.notes)
    ]
    wrapped = [
        line
        for note in dict.fromkeys(notes + result.notes)
        for line in textwrap.wrap(note, _NOTE_WIDTH, initial_indent="• ", subsequent_indent="   ")
    ]

    def paint(part: SubFigure) -> None:
        plot, table, remarks = part.subplots(1, 3, width_ratios=(0.62, 1, 1.15))
        plot_convergence(plot, result.history).set(box_aspect=0.75, anchor="N")
        for ax, lines, family in ((table, bodies, "monospace"), (remarks, wrapped, "sans-serif")):
            ax.axis("off")
            text = ax.text(0, 1, "\n".join(lines), va="top", family=family, parse_math=False)
            text.set(fontsize=9.5, in_layout=False)

    return max(3.3, _LINE * max(len(bodies), len(wrapped)) + _LABELS), paint
