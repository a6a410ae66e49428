"""Where points lie in a grid of convex quadrilaterals."""

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array

_NEWTON_STEPS = 8


def locate(nodes: Array, points: Array, rows: NDArray[np.intp]) -> tuple[NDArray[np.intp], Array]:
    """The cell of each point, and its place in it, along and up, from 0 to 1.

    A point with a row of nodes above 0 is put on that row at its x, as the top of the cell below.
    """
    columns = nodes.shape[1] - 1
    cells, within = np.empty(len(points), dtype=np.intp), np.ones((len(points), 2))
    for row in np.unique(rows[rows > 0]):
        x, own = nodes[row, :, 0], rows == row
        column = np.searchsorted(x, points[own, 0]) - 1
        cells[own] = (row - 1) * columns + column
        within[own, 0] = (points[own, 0] - x[column]) / np.diff(x)[column]
    if (rows > 0).all():
        return cells, within
    grid = nodes @ [1, 1j]
    ring = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]]).reshape(4, -1)
    edges = np.roll(ring, -1, axis=0) - ring
    turned = np.conj(edges) / np.abs(edges)
    inner = points[rows == 0] @ [1, 1j]
    # The cell that holds a point is the one whose nearest edge has it farthest to the left.
    cells[rows == 0] = [np.argmax(((point - ring) * turned).imag.min(axis=0)) for point in inner]
    a, b, c, d = ring[:, cells[rows == 0]] - inner
    s, t = np.full((2, len(inner)), 0.5)
    for _ in range(_NEWTON_STEPS):
        along, up = (1 - t) * (b - a) + t * (c - d), (1 - s) * (d - a) + s * (c - b)
        miss = (1 - t) * a + t * d + s * along
        area = (np.conj(along) * up).imag
        s, t = s - (np.conj(miss) * up).imag / area, t - (np.conj(along) * miss).imag / area
    within[rows == 0] = np.clip(np.c_[s, t], 0, 1)
    return cells, within
