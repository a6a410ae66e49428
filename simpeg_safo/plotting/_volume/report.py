"""The pages of a 3D survey: its data, and its inversion."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..._drilling.holes import describe_holes
from ..._mesh import cell_depths
from ..._typing import Array
from ...resistivity import Result, Survey3D
from ...resistivity._internal import (
    anomaly_table_3d,
    body_table,
    describe_fit,
    describe_readings,
    ip_contrast,
    ranked_regions,
)
from .._holes import draw_collars, draw_holes
from .._resistivity import quality
from .._resistivity.cells import seen_cells, shading_of
from .._resistivity.colours import Limits, add_colour_bar
from .._resistivity.page import FULL_WIDTH, Page, unsaid
from .._resistivity.pseudosection import BAD, reading_shading
from .._resistivity.section import DISC
from .readings import draw_readings, levels_of, plot_agreement, plot_plan, plot_side, pseudo_places
from .slices import CoreBlock, draw_cut, draw_slice

# All chosen by eye; heights are in inches.
_MAP, _CUT, _GAP = (1.0, 3.6), (1.0, 3.6), 0.9
MOST_HOLES = 3
_STANDS_OUT = 1.5  # the factor from the median at which an anomaly shows in one quantity


def _maps(page: Page, plan: Array, count: int) -> list[list[Axes]]:
    """Rows that have room for `count` maps of some points, and for a colour bar after each row."""
    across = min(_maps_across(plan), count)
    width, height = np.ptp(plan, axis=0) + 1e-9
    size = float(np.clip(((FULL_WIDTH + _GAP) / across - _GAP) * height / width, *_MAP))
    rows = [page.plots(size, across, bars=False) for _ in range(0, count, across)]
    while sum(map(len, rows)) > count:
        rows[-1].pop().set_axis_off()
    return rows


def _maps_across(plan: Array) -> int:
    width, height = np.ptp(plan, axis=0)
    return 2 if height < 0.45 * width else 3 if height < 1.25 * width else 4


def survey_page(
    survey: Any, title: str, limits: Limits, ip_limits: Limits, warnings: Sequence[str]
) -> Figure:
    """What there is to see of a 3D survey before it is inverted."""
    page = Page(f"{title}: {survey.n_data} readings, {len(survey.electrodes)} electrodes, in 3D")
    page.paragraphs((f"Warning: {warning}" for warning in warnings), BAD)
    plan, has_relief = survey.electrodes[:, :2], bool(np.ptp(survey.electrodes[:, 2]))
    width, height = np.ptp(plan, axis=0) + 1e-9
    plot_plan(page.plots(float(np.clip(FULL_WIDTH * height / width, 2, 6)))[0], survey)
    small: list[Any] = [functools.partial(plot_side, survey=survey)] * has_relief
    places, depths, name = pseudo_places(survey)
    levels = levels_of(depths, name, 2 * max(3, _maps_across(plan)))
    for ip in [False] + [True] * (survey.ip is not None):
        ends = ip_limits if ip else limits
        values, scale, colours, label = reading_shading(survey, None, "observed", ip, ends)
        panels = [(places[chosen], values[chosen], text.capitalize()) for chosen, text in levels]
        _reading_maps(page, survey, panels, scale, colours, label)
        if quality.has_error_fit(survey, ip):
            small.append(functools.partial(quality.plot_reciprocal_errors, result=survey, ip=ip))
    if survey.ip is not None and survey.ip_windows is not None:
        small.append(functools.partial(quality.plot_decays, profile=survey))
    page.paragraphs(["Each square is the median of the readings whose arrays centre on it."], "0.3")
    page.small_plots(small)
    page.paragraphs(unsaid(survey.notes, warnings))
    return page.finish()


def _reading_maps(
    page: Page, survey: Survey3D, panels: list[Any], scale: Normalize, colours: str, label: str
) -> None:
    remaining, every = iter(panels), np.concatenate([values for _, values, _ in panels])
    for row in _maps(page, survey.electrodes[:, :2], len(panels)):
        for ax, (places, values, title) in zip(row, remaining, strict=False):
            dots = draw_readings(ax, survey, places, values, scale, colours)
            ax.set_title(title, size=10)
        add_colour_bar(row[-1], dots, label, every)


def model_page(
    result: Result,
    title: str,
    limits: Limits,
    ip_limits: Limits,
    exaggeration: float | None,
    warnings: Sequence[str],
) -> Figure:
    """The warnings, slices and sections, the data and their fit, and what was assumed."""
    missed = "" if result.converged else f", {'IP ' * result.dc.converged}target missed"
    heading = f"{result.method} inversion in 3D, χ²/N = {result.chi2_per_datum:.3g}{missed}"
    page = Page(f"{title}: {heading}")
    page.paragraphs((f"Warning: {warning}" for warning in warnings), BAD)
    fits = {False: result.dc} | ({True: result.ip} if result.ip else {})
    if "ratio" in result.cell_values:
        add_slices(page, result, "ratio", exaggeration)
    add_slices(page, result, "resistivity", exaggeration, limits)
    if result.ip is not None:
        add_slices(page, result, "chargeability", exaggeration, ip_limits)
    pale = "The data say little about the parts that fade to white. " * (
        result.appraisal is not None
    )
    bad = " Red triangles are bad electrodes." * any(fit.bad_electrodes for fit in fits.values())
    marks = "Numbers mark the peaks of the anomalies in the table; dashed lines, the sections."
    page.paragraphs([f"{pale}{marks}{bad}"], "0.3")

    survey: Any = result.profile
    places, depths, name = pseudo_places(survey)
    levels = levels_of(depths, name, 3)
    chosen, level = levels[len(levels) // 2]
    width, height = np.ptp(survey.electrodes[:, :2], axis=0) + 1e-9
    small: list[Any] = []
    for ip, fit in fits.items():
        row = page.plots(float(np.clip(2.7 * height / width, 1.2, _MAP[1])), 3)
        for ax, which in zip(row, ("observed", "predicted", "residual"), strict=True):
            ends = None if which == "residual" else ip_limits if ip else limits
            values, scale, colours, label = reading_shading(survey, fit, which, ip, ends)
            dots = draw_readings(ax, survey, places[chosen], values[chosen], scale, colours)
            add_colour_bar(ax, dots, label, values[chosen])
            ax.set_title(f"{which.capitalize()}, {level}", size=10)
        small.append(functools.partial(plot_agreement, fit=fit, ip=ip))
    small += [functools.partial(quality.plot_history, fit=fit, ip=ip) for ip, fit in fits.items()]
    small.append(functools.partial(quality.plot_residuals, fits=fits))
    for ip in fits:
        if quality.has_error_fit(survey, ip):
            small.append(functools.partial(quality.plot_reciprocal_errors, result=result, ip=ip))
    page.small_plots(small)
    page.table(describe_fit(result) + describe_readings(result))
    page.table(body_table(result))
    page.table(anomaly_table_3d(result))
    page.table(describe_holes(result.holes[:MOST_HOLES]))
    page.paragraphs(unsaid(result.notes, warnings))
    return page.finish()


def add_slices(
    page: Page, result: Result, values: str, exaggeration: float | None, limits: Any = None
) -> None:
    """Add maps at several depths, and two sections through the quantity's main anomaly."""
    block, shading = CoreBlock(result), shading_of(result, values, None, limits)
    regions = _shown_regions(result, shading.values, values)
    rank = next(iter(regions), 0)
    main = regions[rank].peak if rank else _main_cell(result, shading.values, values)
    centres, below = result.mesh.cell_centers, cell_depths(result.mesh)
    through = centres[main, :2]
    holes = result.holes[:MOST_HOLES] if regions else []
    plan = block.plan.reshape(-1, 2)
    depths = _depths(block, main, 8 if _maps_across(plan) == 4 else 6)
    remaining = iter(depths)
    for row in _maps(page, plan, len(depths)):
        for ax, depth in zip(row, remaining, strict=False):
            image = draw_slice(ax, block, shading, depth)
            ax.set_title(f"{shading.title}, {depth:.3g} m deep", size=10)
            draw_collars(ax, holes if depth == depths[0] else [])
            for axis in (0, 1):
                trace = block.cut(through, axis)[0][-1, [0, -1], :2]
                ax.plot(*trace.T, "k--", linewidth=0.5)
            for number, region in regions.items():
                if depth == depths[np.argmin(np.abs(np.subtract(depths, below[region.peak])))]:
                    _number(ax, number, centres[region.peak, :2])
        add_colour_bar(row[-1], image, shading.label, shading.values)

    cuts = [block.cut(through, axis)[0] for axis in (0, 1)]
    lengths = [np.ptp(block.turned(nodes)[..., axis]) for axis, nodes in enumerate(cuts)]
    height = max(np.ptp(nodes[..., 2]) for nodes in cuts)
    stretch = exaggeration or int(np.ceil(max(lengths) / height / 10))
    # Both sections get one scale, side by side if they then stay tall enough.
    beside = (FULL_WIDTH / 2 - 1) * stretch * height / max(lengths)
    if beside > 1.6:
        row = page.plots(min(beside, _CUT[1]), 2)
    else:
        size = float(np.clip(FULL_WIDTH * stretch * height / max(lengths), *_CUT))
        row = [*page.plots(size), *page.plots(size)]
    for axis, ax in enumerate(row):
        image = draw_cut(ax, block, shading, through, axis, stretch)
        ax.set_title(ax.get_title() + f", anomaly {rank}" * bool(rank), size=10)
        add_colour_bar(ax, image, shading.label, shading.values)
        collars = block.turned(np.reshape([hole.position for hole in holes], (-1, 2)))
        is_near = np.abs(collars - block.turned(through))[:, 1 - axis] <= result.profile.spacing
        draw_holes(ax, holes, np.where(is_near, collars[:, axis], np.nan).tolist())
        for number, region in regions.items():
            cells = np.intersect1d(region.cells, block.cut(through, axis)[1])
            if len(cells) > 2 or number == rank:
                away = np.linalg.norm(centres[cells] - centres[region.peak], axis=1)
                point = centres[cells[np.argmin(away)]]
                _number(ax, number, (block.turned(point)[axis], point[2]))


def _number(ax: Axes, number: int, place: Any) -> None:
    ax.annotate(str(number), place, ha="center", va="center", size=8, bbox=DISC)


def _shown_regions(result: Result, model: Array, values: str) -> dict[int, Any]:
    """By their ranks, the anomalies that stand out in a quantity; the strongest in it first."""
    if values not in ("resistivity", "chargeability"):
        return {}
    is_ip, host, found = values == "chargeability", float(np.nanmedian(model)), []
    for rank, (anomaly, region) in enumerate(ranked_regions(result), 1):
        own = model[region.cells]
        contrasts = ip_contrast(result, own, host) if is_ip else np.log(own / host)
        mean = np.average(contrasts, weights=result.mesh.cell_volumes[region.cells])
        size = mean if is_ip else abs(mean)
        if (anomaly.name == "chargeable") == is_ip or size > np.log(_STANDS_OUT):
            found.append((-size * anomaly.volume ** (1 / 3), rank, region))
    return {rank: region for _, rank, region in sorted(found)}


def _main_cell(result: Result, model: Array, values: str) -> int:
    """The cell through which the sections go if there is no anomaly."""
    seen = np.flatnonzero(seen_cells(result))
    if values in ("ratio", "chargeability"):
        sizes = np.abs(np.log(model[seen])) if values == "ratio" else model[seen]
    else:  # the middle of the survey
        centres = result.mesh.cell_centers[seen]
        sizes = -np.linalg.norm(centres - centres.mean(axis=0), axis=1)
    return int(seen[np.argmax(sizes)])


def _depths(block: CoreBlock, main: int, count: int) -> list[float]:
    """The depths of some of the layers that are seen, among them that of the main cell."""
    shares = seen_cells(block.result)[block.cells].mean(axis=(1, 2))
    layers = np.flatnonzero(shares >= 0.15 * shares.max())
    chosen = np.unique(layers[np.linspace(0, len(layers) - 1, count).round().astype(int)])
    own = int(np.nonzero(block.cells == main)[0][0])
    chosen[np.argmin(np.abs(chosen - own))] = own
    return sorted(float(f"{np.median(block.depths[layer]):.2g}") for layer in chosen)
