"""Tiles for the readings of boreholes: a panel for each set of holes, and rows by elevation."""

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array
from ...resistivity import Profile
from ...resistivity._internal import find_holes

_MOST_ROWS, _GAP = 80, 0.08  # chosen by eye; the gap between panels is a share of a panel
_SURFACE, _REMOTE = -1, -2


def panel_tiles(profile: Profile) -> tuple[Array, dict[float, str]]:
    """Four corners for each reading, and the name of each panel by its middle.

    A reading lies at the mean elevation of its electrodes, or if none is buried, at a fifth of its
    length below that. Along a row the readings go by their x, then by their slant from one hole
    to the other, and then by how far the potential electrodes lie above the current electrodes.
    """
    holes = find_holes(profile.electrodes)
    if (holes == _SURFACE).any():
        holes[profile.depths <= 0] = _SURFACE  # the top of a hole then belongs to the line
    holes = np.r_[holes, _REMOTE][profile.abmn]
    x, z = profile.positions.transpose(2, 0, 1)
    middle, level = np.nanmean(x, axis=1), np.nanmean(z, axis=1)
    length = np.nanmax(x, axis=1) - np.nanmin(x, axis=1)
    step = profile.spacing / 2
    slant = np.nansum(
        (z - level[:, None]) * np.sign(np.round((x - middle[:, None]) / step)), axis=1
    )
    apart = np.nanmean(z[:, 2:], axis=1) - np.nanmean(z[:, :2], axis=1)
    level = level - length / 5 * (holes < 0).all(axis=1)
    step = max(step, np.ptp(level) / _MOST_ROWS)
    rows = np.round((level - level.min()) / step + 1e-6).astype(np.intp)

    sets = [tuple(sorted(set(own) - {_REMOTE})) for own in holes.tolist()]
    sides, heights, names, start = np.empty((len(x), 2)), np.empty((len(x), 2)), {}, 0.0
    for key in sorted(set(sets)):
        own = np.flatnonzero([found == key for found in sets])
        own = own[
            np.lexsort((apart[own], slant[own].round(6), np.round(middle[own] / step), rows[own]))
        ]
        taken, first, row, counts = np.unique(
            rows[own], return_index=True, return_inverse=True, return_counts=True
        )
        width = np.sqrt(counts.max())
        places = (np.arange(len(own)) - first[row] - counts[row] / 2) / counts.max() + 0.5
        sides[own] = start + width * (places[:, None] + [0, 1 / counts.max()])
        heights[own] = level.min() + step * _row_edges(taken)[row]
        names[start + width / 2] = _name(key)
        start += width * (1 + _GAP)
    return np.stack([sides[:, [0, 1, 1, 0]], heights[:, [0, 0, 1, 1]]], axis=2), names


def _row_edges(rows: NDArray[np.intp]) -> Array:
    """The bottom and the top of each row, which reaches halfway to the next if that is near."""
    gaps = np.diff(rows)
    usual = np.median(gaps) if gaps.size else 1
    halves = np.minimum(np.r_[usual, gaps, usual], usual) / 2
    return np.c_[rows - halves[:-1], rows + halves[1:]]


def _name(holes: tuple[int, ...]) -> str:
    return "+".join("surface" if hole == _SURFACE else str(hole + 1) for hole in holes)
