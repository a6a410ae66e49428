"""The sparse matrix that turns interpolated fields of near cells into exact ones."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ..._typing import Array
from ..threads import batches, thread_map
from .convolution import Plane
from .grid_layout import GridLayout
from .prisms import tensor_field

# What the grids give (station, z, y, x) for some stations, their cells in x and y, and layers.
_Interpolated = Callable[[Array, Array, Array, slice], Array]


def near_correction(
    component: str,
    stations: Array,
    nodes: Sequence[Array],
    active: Array,
    layout: GridLayout,
    padding_factors: Sequence[tuple[Array, Array, Array]],
    dtype: DTypeLike,
) -> sp.csr_matrix:
    """Exact minus interpolated field of the `active` (z, y, x) cells within the layout's radius.

    The matrix has a row for each station and a column for each cell, active or not.
    """
    in_core = np.zeros(active.shape[1:], dtype=bool)
    in_core[layout.core[::-1]] = True
    windows, table = _core_windows(component, layout)
    arguments = (component, stations, nodes, layout.radius, dtype)
    matrix = _assemble(*arguments, active & in_core, windows, table, np.arange(len(stations)))
    if padding_factors:
        windows = []
        edge = np.zeros(len(stations), dtype=bool)
        for axis, core in enumerate(layout.core):
            inner, at = nodes[axis][1:-1], stations[:, axis]
            low, high = (np.searchsorted(inner, at + side * layout.radius) for side in (-1, 1))
            windows.append(low[:, None] + np.arange((high - low).max() + 1))
            edge |= (low < core.start) | (high >= core.stop)
        table = _padding_table(layout, padding_factors)
        matrix += _assemble(*arguments, active & ~in_core, windows, table, np.flatnonzero(edge))
    return matrix


def _core_windows(component: str, layout: GridLayout) -> tuple[list[Array], _Interpolated]:
    """Each station's block of even cells. Its place is fixed against the stencil."""
    order = layout.weights[0].shape[1]
    windows, steps, spread = [], [], []
    for axis in range(2):
        width = layout.cells.width[axis]
        reach = int(np.ceil(layout.radius / width - 0.5))
        block = np.arange(order // 2 - 1 - reach, order // 2 + reach + 1)
        under = round((layout.origins[0, axis] - layout.cells.corner[axis]) / width - 0.5)
        windows.append(layout.core[axis].start + under + layout.first[axis][:, None] + block)
        steps.append(under + np.arange(block[0] - order + 1, block[-1] + 2))
        # Point a of the stencil sees cell i of the block as the first point sees cell i - a.
        size = block.size + order - 1
        spread.append(np.array([np.eye(block.size, size, order - 1 - a) for a in range(order)]))
    table = np.array([layout.cells.field(Plane(component, *o), *steps) for o in layout.origins])

    def interpolated(some: Array, cells_x: Array, cells_y: Array, layers: slice) -> Array:
        x, y = (np.tensordot(layout.weights[a][some], spread[a], 1) for a in range(2))
        used, weights = _level_weights(layout, some)
        levelled = np.tensordot(weights, table[used, layers], 1)
        n, n_layers, _, size_x = levelled.shape
        along_x = levelled.reshape(n, -1, size_x) @ x.transpose(0, 2, 1)
        return y[:, None] @ along_x.reshape(n, n_layers, -1, x.shape[1])

    return windows, interpolated


def _padding_table(
    layout: GridLayout, factors: Sequence[tuple[Array, Array, Array]]
) -> _Interpolated:
    """Interpolation acts on each factor of the padding's sum of Gaussians by itself."""
    vertical = np.array([z for _, _, z in factors])

    def interpolated(some: Array, cells_x: Array, cells_y: Array, layers: slice) -> Array:
        sides = []
        for axis, cells in enumerate((cells_x, cells_y)):
            weights = layout.weights[axis][some]
            points = layout.first[axis][some, None] + np.arange(weights.shape[1])
            picked = factors[0][axis][:, points[:, :, None], cells[:, None, :]]
            sides.append(np.einsum("qsai,sa->sqi", picked, weights))
        used, weights = _level_weights(layout, some)
        z = np.tensordot(weights, vertical[used, :, layers], 1)
        flat = sides[1][..., None] * sides[0][..., None, :]
        summed = z.transpose(0, 2, 1) @ flat.reshape(*flat.shape[:2], -1)
        return summed.reshape(len(some), -1, *flat.shape[2:])

    return interpolated


def _level_weights(layout: GridLayout, some: Array) -> tuple[slice, Array]:
    """The levels that some stations read, and their weights (station, level) on them."""
    first, weights = layout.first[2][some], layout.weights[2][some]
    columns = (first - first.min())[:, None] + np.arange(weights.shape[1])
    spread = np.zeros((len(some), columns.max() + 1))
    np.put_along_axis(spread, columns, weights, axis=1)
    return slice(first.min(), first.min() + spread.shape[1]), spread


def _assemble(
    component: str,
    stations: Array,
    nodes: Sequence[Array],
    radius: float,
    dtype: DTypeLike,
    wanted: Array,
    windows: Sequence[Array],
    interpolated: _Interpolated,
    chosen: Array,
) -> sp.csr_matrix:
    _, n_y, n_x = wanted.shape
    # Stations of like height share their layers.
    chosen = chosen[np.argsort(stations[chosen, 2], kind="stable")]

    def block(batch: slice) -> sp.csr_matrix:
        some = chosen[batch]
        z = nodes[2] - stations[some, 2:]
        layers = slice(
            max(0, int((z <= -radius).sum(axis=1).min()) - 1),
            int((z[:, :-1] < radius).sum(1).max()),
        )
        if layers.stop <= layers.start:
            return sp.csr_matrix((len(some), wanted.size), dtype=dtype)
        offsets, cells, gaps = [], [], []
        for axis, size in enumerate((n_x, n_y)):
            window = windows[axis][some]
            edges = np.clip(np.column_stack([window, window[:, -1] + 1]), 0, size)
            offsets.append(nodes[axis][edges] - stations[some, axis, None])
            cells.append(np.clip(window, 0, size - 1))
            gaps.append(np.where(window == cells[-1], _squared_gaps(offsets[-1]), np.inf))
        z = z[:, layers.start : layers.stop + 1]
        flat = gaps[1][:, :, None] + gaps[0][:, None, :]
        near = _squared_gaps(z)[:, :, None, None] + flat[:, None] < radius**2
        columns = (cells[1] * n_x)[:, None, :, None] + cells[0][:, None, None, :]
        columns = columns + (np.arange(layers.start, layers.stop) * n_y * n_x)[:, None, None]
        near &= wanted.ravel()[columns]
        error = tensor_field(component, offsets[0], offsets[1], z)
        error -= interpolated(some, cells[0], cells[1], layers)
        starts = np.r_[0, np.cumsum(near.sum(axis=(1, 2, 3)))]
        parts = (error[near].astype(dtype), columns[near], starts)
        return sp.csr_matrix(parts, shape=(len(some), wanted.size))

    size = 4000 // (windows[0].shape[1] * windows[1].shape[1])
    blocks = thread_map(block, batches(len(chosen), size))
    stacked = sp.vstack([*blocks, sp.csr_matrix((1, wanted.size), dtype=dtype)], format="csr")
    rows = np.full(len(stations), len(chosen))
    rows[chosen] = np.arange(len(chosen))
    return stacked[rows]


def _squared_gaps(offsets: Array) -> Array:
    """Squared distance from the station to each interval between node offsets."""
    return np.maximum(0, np.maximum(offsets[:, :-1], -offsets[:, 1:])) ** 2
