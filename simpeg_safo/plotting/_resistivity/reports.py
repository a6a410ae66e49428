"""The pages that the commands write: a line's data, its inversion, and the appraisal."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..._checks import require_positive
from ..._drilling.holes import describe_holes
from ...resistivity import Profile, Result, Survey3D
from ...resistivity._internal import (
    anomaly_table,
    body_table,
    core_window,
    describe_fit,
    describe_readings,
    reciprocal_errors,
)
from .._holes import draw_holes
from .._volume.report import MOST_HOLES, add_slices, model_page, survey_page
from . import quality
from .cells import NORMALIZED, section_scale, seen_cells
from .colours import Limits
from .page import FULL_WIDTH, Page, unsaid
from .pseudosection import BAD, plot_pseudosection, profile_of
from .section import HEADROOM, LONGEST, number_anomalies, plot_section

# All chosen by eye; heights are in inches.
_PSEUDOSECTION, _SECTION = 1.7, (0.9, 7.0)
_MILD, _MOST_STRIPS = 2, 4  # a line that would need more exaggeration is cut into strips
_MOST_ANOMALIES = 6


def line_report(
    result: Result | Profile | Survey3D,
    *,
    title: str = "",
    limits: Limits = None,
    ip_limits: Limits = None,
    exaggeration: float | None = None,
    depth: str = "median",
    warnings: Sequence[str] = (),
) -> Figure:
    """The page that ``simpeg-safo dcip`` draws of a result, or ``simpeg-safo plot`` of a profile.

    The page of a 3D survey has maps in place of pseudosections. That of its result has depth
    slices, and two sections through the main anomaly.

    Parameters
    ----------
    result : simpeg_safo.resistivity.Result, Profile or Survey3D
    title : str, optional
        By default the title of the profile.
    limits, ip_limits : (low, high), optional
        The ends of the colour scales of resistivity and of chargeability.
    exaggeration : float, optional
        Of the vertical in the sections. A long line is cut into strips.
    depth : {"median", "45-degree"}, optional
        As for :func:`plot_pseudosection`.
    warnings : list of str, optional
        What to write in red at the top. All other notes of the result stand at the bottom.

    Returns
    -------
    matplotlib.figure.Figure
    """
    is_3d = isinstance(profile_of(result), Survey3D)
    title = title or profile_of(result).title or ("Survey" if is_3d else "Line")
    warnings = [warnings] if isinstance(warnings, str) else warnings
    if exaggeration is not None:
        require_positive(exaggeration, "exaggeration")
    if isinstance(result, Survey3D):
        return survey_page(result, title, limits, ip_limits, warnings)
    if isinstance(result, Result) and is_3d:
        return model_page(result, title, limits, ip_limits, exaggeration, warnings)
    style = _PageStyle(limits, ip_limits, exaggeration, depth)
    if isinstance(result, Result):
        return _result_page(result, title, style, warnings)
    return _data_page(profile_of(result), title, style, warnings)


class _PageStyle(NamedTuple):
    limits: Limits
    ip_limits: Limits
    exaggeration: float | None
    depth: str


def _height(profile: Profile) -> float:
    """Of a pseudosection. That of boreholes has a panel for each pair of them."""
    return _PSEUDOSECTION * (1.6 if profile.is_buried else 1)


def _data_page(profile: Profile, title: str, style: _PageStyle, warnings: Sequence[str]) -> Figure:
    """What there is to see of a line before it is inverted."""
    page = Page(f"{title}: {profile.n_data} readings, {len(profile.electrodes)} electrodes")
    page.paragraphs((f"Warning: {warning}" for warning in warnings), BAD)
    (top,) = page.plots(3.0 if profile.is_buried else 1.0)
    quality.plot_electrodes(top, profile)
    small: list[Callable[[Any], Any]] = []
    for ip in [False] + [True] * (profile.ip is not None):
        stated = profile.ip_standard_deviation if ip else profile.standard_deviation
        has_pairs = np.isfinite(reciprocal_errors(profile, ip)).any()
        has_errors = stated is not None and (stated > 0).any()
        for which in itertools.compress(
            ("observed", "error", "reciprocal"), (True, has_errors, has_pairs)
        ):
            limits = (style.ip_limits if ip else style.limits) if which == "observed" else None
            (ax,) = page.plots(_height(profile) * (1.4 if which == "observed" else 1))
            plot_pseudosection(ax, profile, which, ip=ip, depth=style.depth, limits=limits)
            name = "Stated error" if which == "error" else ax.get_title()
            ax.set_title(f"{name}: {'IP' if ip else 'resistivity'}")
            if not profile.is_buried:
                ax.set_xlim(top.get_xlim())
        if quality.has_error_fit(profile, ip):
            small.append(functools.partial(quality.plot_reciprocal_errors, result=profile, ip=ip))
        if has_pairs and not ip:
            small.append(functools.partial(quality.plot_errors_by_electrode, profile=profile))
    if profile.ip is not None and profile.ip_windows is not None:
        small.append(functools.partial(quality.plot_decays, profile=profile))
    _close(page, small, profile)
    page.paragraphs(unsaid(profile.notes, warnings))
    return page.finish()


def _result_page(result: Result, title: str, style: _PageStyle, warnings: Sequence[str]) -> Figure:
    """The warnings, the sections, the data and their fit, and what was assumed."""
    missed = "" if result.converged else f", {'IP ' * result.dc.converged}target missed"
    page = Page(f"{title}: {result.method} inversion, χ²/N = {result.chi2_per_datum:.3g}{missed}")
    page.paragraphs((f"Warning: {warning}" for warning in warnings), BAD)
    fits = {False: result.dc} | ({True: result.ip} if result.ip else {})
    _sections(page, result, "resistivity", style.exaggeration, limits=style.limits)
    if result.ip is not None:
        _sections(page, result, "chargeability", style.exaggeration, limits=style.ip_limits)
        _sections(page, result, NORMALIZED, style.exaggeration)
    pale = "The data say little about the parts that fade to white. " * (
        result.appraisal is not None
    )
    bad = " Red triangles are bad electrodes." * any(fit.bad_electrodes for fit in fits.values())
    page.paragraphs([f"{pale}Numbers refer to the anomalies in the table below.{bad}"], "0.3")
    for which in ("observed", "predicted", "residual"):
        for ax, ip in zip(page.plots(_height(result.profile), len(fits)), fits, strict=True):
            limits = None if which == "residual" else style.ip_limits if ip else style.limits
            plot_pseudosection(ax, result, which, ip=ip, depth=style.depth, limits=limits)
            if which == "observed" and (count := fits[ip].down_weighted.size):
                ax.set_title(f"Observed; crosses: {count} set aside or down-weighted")

    small: list[Any] = [functools.partial(quality.plot_history, fit=fits[ip], ip=ip) for ip in fits]
    small.append(functools.partial(quality.plot_residuals, fits=fits))
    for ip in fits:
        if quality.has_error_fit(result.profile, ip):
            small.append(functools.partial(quality.plot_reciprocal_errors, result=result, ip=ip))
    _close(page, small, result.profile)
    page.table(describe_fit(result) + describe_readings(result))
    page.table(body_table(result))
    page.table(anomaly_table(result)[: _MOST_ANOMALIES + 1])
    page.table(describe_holes(result.holes[:MOST_HOLES]))
    page.paragraphs(unsaid(result.notes, warnings))
    return page.finish()


def appraisal_report(
    result: Result, title: str, limits: Limits, exaggeration: float | None
) -> Figure:
    """Each part of an appraisal that was computed."""
    page = Page(f"{title}: appraisal of the resistivity")
    add = add_slices if result.mesh.dim == 3 else _sections
    known = {} if result.appraisal is None else result.appraisal.by_cell()
    for name in ("sensitivity", "doi", "resolution", "uncertainty"):
        if name in known:
            add(page, result, name, exaggeration)
    if "minimum" in known:
        ends = section_scale([result], "minimum").vmin, section_scale([result], "maximum").vmax
        for name in ("minimum", "maximum"):
            add(page, result, name, exaggeration, limits=limits or ends)
    return page.finish()


def _close(page: Page, plots: list[Any], profile: Profile) -> None:
    """Add the small plots and any plan of the line."""
    if profile.map_coordinates is not None:
        plots = [*plots, functools.partial(quality.plot_map, profile=profile)]
    page.small_plots(plots)


def _sections(
    page: Page, result: Result, values: str, exaggeration: float | None, limits: Any = None
) -> None:
    """Add a section across the page; that of a long line in several strips, on one scale."""
    nodes, cells = core_window(result.mesh, result.core)
    x, z = nodes[..., 0], nodes[..., 1]
    if values in ("resistivity", "chargeability", NORMALIZED) and result.body_fit is None:
        # Layers that have faded along the whole line are left off the page.
        z = z[np.argmax(seen_cells(result)[cells].any(axis=1)) :]
    excess = np.ptp(x) / np.ptp(z) / LONGEST
    count = min(math.ceil(excess / (exaggeration or _MILD)), _MOST_STRIPS)
    exaggeration = exaggeration or math.ceil(excess / count)
    for start, end in itertools.pairwise(np.linspace(x.min(), x.max(), count + 1)):
        first, last = np.searchsorted(x[-1], [start, end])
        own = z[:, max(first - 1, 0) : last + 1]
        low, high = own.min(), own.max() + HEADROOM * np.ptp(own)
        if (water := result.profile.water) is not None:
            high = max(high, min(water.level + HEADROOM * np.ptp(own), high + np.ptp(own)))
        height = FULL_WIDTH * exaggeration * (high - low) / (end - start)
        (ax,) = page.plots(float(np.clip(height, *_SECTION)))
        plot_section(ax, result, values, limits=limits, exaggeration=exaggeration)
        ax.set(xlim=(start, end), ylim=(low, high))
        if values in ("resistivity", "chargeability"):
            number_anomalies(ax, result, _MOST_ANOMALIES)
            draw_holes(ax, result.holes[:MOST_HOLES])
