"""Proposed holes on a section or a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from .._drilling.holes import ProposedHole

_HALO = [withStroke(linewidth=3, foreground="w")]
_LABEL: dict[str, Any] = {"fontsize": 8, "path_effects": _HALO, "textcoords": "offset points"}


def draw_holes(
    ax: Axes, holes: Sequence[ProposedHole], along: Sequence[float] | None = None
) -> None:
    """Draw holes on a section of elevation, without changing its limits.

    `along` is each hole's place on the horizontal axis, and NaN for one that is off the section.
    By default it is the first of its position. The bar is the range of the depth of entry.
    """
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    places = [hole.position[0] for hole in holes] if along is None else along
    for number, (hole, x) in enumerate(zip(holes, places, strict=True), 1):
        if np.isnan(x):
            continue
        ends, entries = (hole.elevation - np.array(d) for d in ((0, hole.length), hole.entry_range))
        ax.plot([x, x], ends, "k", linewidth=1, path_effects=_HALO)
        ax.plot([x, x], entries, color="gold", linewidth=4, solid_capstyle="butt")
        ax.plot(x, hole.elevation - hole.entry, "k_", markersize=9)
        foot = x, max(ends[1], min(limits["ylim"]))
        ax.annotate(f"H{number}, {100 * hole.chance:.0f} %", foot, (4, 2), **_LABEL)
    ax.set(**limits)


def draw_collars(ax: Axes, holes: Sequence[ProposedHole]) -> None:
    """Draw the collars on a map in the mesh's x and y, without changing its limits."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for number, hole in enumerate(holes, 1):
        x, y = hole.position
        ax.plot(x, y, "o", color="gold", markeredgecolor="k", markersize=5)
        ax.annotate(f"H{number}", (x, y), (4, -10), **_LABEL)
    ax.set(**limits)
