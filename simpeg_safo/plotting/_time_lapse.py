"""Repeated surveys: a page with the change of each on one scale, and an animation."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._atomic import atomic_path
from .._checks import require_positive
from .._errors import InputError
from .._mesh import cell_depths
from ..resistivity import Result, TimeLapse
from ..resistivity._internal import core_window, series_table
from ._resistivity.cells import section_scale, seen_cells
from ._resistivity.colours import Limits
from ._resistivity.page import FULL_WIDTH, Page, unsaid
from ._resistivity.pseudosection import BAD
from ._resistivity.section import HEADROOM, LONGEST, plot_section
from ._volume.slices import plot_slice

# All chosen by eye; sizes are in inches. A longer series shows evenly spread surveys on the page.
_MOST_PANELS, _HEIGHTS, _FRAME_WIDTH, _FRAMES_A_SECOND = 48, (1.0, 3.2), 9.0, 2


class _Panels:
    """Draws any survey of a series in the same way: a section, and in 3D a map beside it."""

    def __init__(self, series: TimeLapse, exaggeration: float | None) -> None:
        if not isinstance(series, TimeLapse):
            raise InputError(f"Expected a TimeLapse, not a {type(series).__name__}.")
        if exaggeration is not None:
            require_positive(exaggeration, "exaggeration")
        first = series.results[0]
        self._series, self.scale = series, section_scale([*series.results], "ratio")
        nodes, cells = core_window(first.mesh, first.core)
        #: How many plots a survey takes, and their height over their width.
        self.count, self.shape = first.mesh.dim - 1, 0.6
        self._exaggeration = exaggeration
        if first.mesh.dim == 3:
            # All cuts go through the middle of the strongest changes.
            sizes = (np.log(series.ratios) ** 2).sum(axis=0) * seen_cells(first)
            strong = sizes >= sizes.max() / 2 if sizes.any() else seen_cells(first)
            centres = first.mesh.cell_centers[strong]
            middle = np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()
            self._point, self._depth = centres[middle, :2], cell_depths(first.mesh)[strong][middle]
            return
        # Layers that have faded along the whole line are left out.
        z = nodes[np.argmax(seen_cells(first)[cells].any(axis=1)) :, :, 1]
        self._range = z.min(), z.max() + HEADROOM * np.ptp(z)
        self._exaggeration = exaggeration or int(
            np.ceil(np.ptp(nodes[..., 0]) / np.ptp(z) / LONGEST)
        )
        self.shape = self._exaggeration * np.ptp(self._range) / np.ptp(nodes[..., 0])

    def draw(self, axes: Sequence[Axes], index: int, values: str, limits: Limits = None) -> None:
        """Draw one quantity of one survey."""
        series, result = self._series, self._series.results[index]
        scale = self.scale if values == "ratio" else section_scale([result], values, limits)
        if result.mesh.dim == 3:
            plot_slice(axes[0], result, values, depth=float(self._depth), scale=scale)
            through, stretch = tuple(self._point), self._exaggeration
            plot_slice(axes[1], result, values, through=through, scale=scale, exaggeration=stretch)
        else:
            plot_section(axes[0], result, values, scale=scale, exaggeration=self._exaggeration)
            axes[0].set_ylim(*self._range)
        when = f", {series.times[index]:.4g} {series.time_unit}" * bool(series.time_unit)
        kind = f"{result.method} change" if index else "first survey"
        for ax in axes:
            name = "".join(c if c.isprintable() else " " for c in series.names[index])[-40:]
            title = f"{name}{when}: {kind}{_qualifier(ax, result, values)}"
            ax.set_title(title, size=10, parse_math=False)


def _qualifier(ax: Axes, result: Result, values: str) -> str:
    """What a plot's own title says beside the quantity, and a missed target."""
    rest = ax.get_title().removeprefix(values.capitalize())
    return ", target missed" * (not result.converged) + rest


def time_lapse_report(
    series: TimeLapse,
    *,
    title: str = "",
    limits: Limits = None,
    exaggeration: float | None = None,
    warnings: Sequence[str] = (),
) -> Figure:
    """The page of ``simpeg-safo dcip --time-lapse``: the first model, and each later ratio.

    The ratios share one scale. In 3D each survey has a map and a section through the change.

    Parameters
    ----------
    series : simpeg_safo.resistivity.TimeLapse
    title : str, optional
    limits : (low, high), optional
        The ends of the colour scale of the first model, in ohm-m.
    exaggeration : float, optional
        Of the vertical.
    warnings : list of str, optional
        What to write in red at the top.

    Returns
    -------
    matplotlib.figure.Figure
    """
    panels, count = _Panels(series, exaggeration), len(series.results)
    missed = "" if series.converged else f", {series.stop_reason}"
    page = Page(f"{title or 'Time-lapse'}: {count} surveys{missed}")
    warnings = [warnings] if isinstance(warnings, str) else warnings
    page.paragraphs((f"Warning: {warning}" for warning in warnings), BAD)
    shown = np.unique(np.linspace(0, count - 1, _MOST_PANELS).round().astype(int))
    across = 1 if panels.count == 2 or (panels.shape < 0.15 and count < 7) else 2
    height = float(np.clip((FULL_WIDTH / (across * panels.count) - 1) * panels.shape, *_HEIGHTS))
    for start in range(0, len(shown), across):
        row = page.plots(height, across * panels.count)
        for place, index in enumerate(shown[start : start + across]):
            own = row[place * panels.count : (place + 1) * panels.count]
            panels.draw(own, index, "ratio" if index else "resistivity", limits)
        for ax in row[len(shown[start:]) * panels.count :]:
            ax.set_axis_off()
    some = f" {len(shown)} of the {count} surveys are shown." * (len(shown) < count)
    page.paragraphs([f"The data say little about the parts that fade to white.{some}"], "0.3")
    plots: list[Callable[[Axes], None]] = [
        lambda ax: _plot_changed(ax, series),
        lambda ax: _plot_extremes(ax, series),
    ]
    page.small_plots(plots)
    table = series_table(series)
    page.table([table[0], *(table[1 + index] for index in shown)])
    page.paragraphs(
        f"{series.names[0]}: {note}" for note in unsaid(series.results[0].notes, warnings)
    )
    return page.finish()


def _over_time(ax: Axes, series: TimeLapse, values: np.ndarray, labels: tuple[str, str]) -> None:
    for column, label, colour in zip(values.T, labels, ("#2166ac", "#b2182b"), strict=True):
        ax.plot(series.times, column, ".-", color=colour, label=label)
    ax.set_xlabel(f"Time ({series.time_unit})" if series.time_unit else "Survey")
    ax.xaxis.set_major_locator(MaxNLocator(integer=not series.time_unit))
    ax.legend(fontsize=8)


def _plot_changed(ax: Axes, series: TimeLapse) -> None:
    _over_time(ax, series, series.changed_volumes(), ("fallen", "risen"))
    size = "Volume (m³)" if series.results[0].mesh.dim == 3 else "Area (m²)"
    ax.set(ylabel=size, title="Ground whose resistivity has changed by a factor of 1.1")


def _plot_extremes(ax: Axes, series: TimeLapse) -> None:
    ratios = series.ratios[:, seen_cells(series.results[0])]
    _over_time(ax, series, np.c_[ratios.min(axis=1), ratios.max(axis=1)], ("least", "greatest"))
    ax.set(ylabel="Resistivity ratio", title="Ratios to the first survey")


def animate_time_lapse(
    series: TimeLapse, path: str | os.PathLike[str], *, exaggeration: float | None = None
) -> None:
    """Write a GIF with a frame for each survey's ratio to the first, all on one scale.

    Parameters
    ----------
    series : simpeg_safo.resistivity.TimeLapse
    path : path
        It must end in ``.gif``.
    exaggeration : float, optional
        Of the vertical.
    """
    panels = _Panels(series, exaggeration)
    if not os.fspath(path).lower().endswith(".gif"):
        raise InputError(f"The animation is a GIF, so its name must end in .gif, not {path}.")
    width = _FRAME_WIDTH / panels.count - 2.2
    height = float(np.clip(width * panels.shape, 1.2, 5.0))
    figure = Figure(figsize=(_FRAME_WIDTH, height + 1.1))
    writer = PillowWriter(fps=_FRAMES_A_SECOND)
    with atomic_path(Path(path)) as temporary, writer.saving(figure, temporary, dpi=90):
        for index in range(len(series.results)):
            figure.clear()
            lefts = 0.9 / _FRAME_WIDTH + np.arange(panels.count) / panels.count
            box = 0.6 / (height + 1.1), width / _FRAME_WIDTH, height / (height + 1.1)
            panels.draw([figure.add_axes((left, *box)) for left in lefts], index, "ratio")
            writer.grab_frame()
