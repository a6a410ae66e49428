"""A page of rows of plots and text, which is as long as its content needs."""

import itertools
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# In inches: the page, the room left and right of a plot, and that above and below it.
_WIDTH, _LEFT, _RIGHT, _ABOVE, _BELOW = 14.0, 0.9, 1.2, 0.35, 0.55
#: The width of a plot that has a row to itself.
FULL_WIDTH = _WIDTH - _LEFT - _RIGHT
_FONT_SIZE, _LINE_HEIGHT, _LINE_LENGTH = 9, 0.165, 170  # points, inches and characters
_MOST_LINES, _SMALL_PLOT = 30, 2.1


class Page:
    """Rows are added from the top down. Sizes are in inches."""

    def __init__(self, heading: str) -> None:
        self._figure, self._end = Figure(figsize=(_WIDTH, 1)), 0.5
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}
        self._texts: list[tuple[float, str, dict[str, Any]]] = []
        self._texts.append((0.15, _printable(heading), {"size": 14, "weight": "bold"}))

    def plots(self, height: float, count: int = 1, *, bars: bool = True) -> list[Axes]:
        """A row of plots, with or without room for colour bars between them."""
        gap = _LEFT + _RIGHT * 0.8 * bars
        width = (FULL_WIDTH - (count - 1) * gap) / count
        self._end += _ABOVE + height + _BELOW
        row = []
        for left in (_LEFT + k * (width + gap) for k in range(count)):
            row.append(self._figure.add_axes((left / _WIDTH, 0, width / _WIDTH, 1)))
            self._boxes[row[-1]] = left, self._end - _BELOW, width, height
        return row

    def small_plots(self, plots: Sequence[Callable[[Axes], Any]]) -> None:
        """Plots that draw themselves on an Axes, at most three in a row."""
        count = 2 if len(plots) in (1, 2, 4) else 3
        for first in range(0, len(plots), count):
            row = self.plots(_SMALL_PLOT, count, bars=False)
            for ax, draw in itertools.zip_longest(row, plots[first : first + count]):
                (draw or type(ax).set_axis_off)(ax)

    def table(self, lines: list[str]) -> None:
        """Lines of text in columns."""
        self._write(lines, family="monospace")

    def paragraphs(self, texts: Iterable[str], colour: str = "k") -> None:
        """Sentences, each from a new line."""
        wrapper = textwrap.TextWrapper(
            _LINE_LENGTH, subsequent_indent="    ", break_on_hyphens=False
        )
        lines = [line for text in texts for line in wrapper.wrap(text)]
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES:] = [f"... and {len(lines) - _MOST_LINES} more lines"]
        self._write(lines, color=colour)

    def _write(self, lines: list[str], **style: Any) -> None:
        for line in lines:
            self._texts.append((self._end, _printable(line), {"size": _FONT_SIZE, **style}))
            self._end += _LINE_HEIGHT
        self._end += _LINE_HEIGHT / 2 * bool(lines)

    def finish(self) -> Figure:
        """The figure, with everything in its place."""
        length = self._end + 0.1
        self._figure.set_size_inches(_WIDTH, length)
        for ax, (left, bottom, width, height) in self._boxes.items():
            ax.set_position((left / _WIDTH, 1 - bottom / length, width / _WIDTH, height / length))
        for top, text, style in self._texts:
            place = _LEFT / _WIDTH, 1 - top / length
            self._figure.text(*place, text, va="top", parse_math=False, **style)
        return self._figure


def unsaid(notes: Sequence[str], said: Sequence[str]) -> list[str]:
    """The notes that no warning has repeated."""
    return [note for note in notes if not any(note in text for text in said)]


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
