"""Which level grids serve a set of stations over a tensor mesh, and how to read them off."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._typing import Array
from .convolution import EvenCells, Plane, transform_size

# Offsets below this share of a cell count as zero.
SNAP = 1e-7
# Stations that lie on no more level grids than this are served exactly.
_MOST_EXACT_GRIDS = 6
# Accuracy reached, interpolation points per axis, and radius of the exact zone in cells.
_STENCILS = ((1e-2, 4, 2.5), (1e-3, 4, 4.0), (1e-4, 6, 5.0), (1e-5, 8, 6.5), (1e-6, 10, 8.5))
BEST_ACCURACY = _STENCILS[-1][0]


@dataclass(frozen=True)
class GridLayout:
    """Level grids, and each station's stencil on them.

    Along x, y and the list of grids, a station reads the points from `first` on with `weights`.
    Cells within `radius` metres of a station are not served by the grids; 0 means exact grids.
    """

    cells: EvenCells
    core: tuple[slice, slice]
    origins: Array
    points: tuple[int, int]
    first: tuple[Array, Array, Array]
    weights: tuple[Array, Array, Array]
    radius: float

    def planes(self, component: str) -> list[Plane]:
        """The grids, for one component."""
        return [Plane(component, *origin) for origin in self.origins.tolist()]

    def memory(self, n_components: int, itemsize: int) -> float:
        """Estimated bytes of the operator and its work arrays."""
        layers = self.cells.nodes_z.size - 1
        plane = float(np.prod(transform_size(self.cells.shape, self.points), dtype=float))
        spectra = (len(self.origins) * n_components + 3) * min(layers, 24) * plane * itemsize
        thickness = max(self.radius / layers, np.median(np.diff(self.cells.nodes_z)))
        near = 4 * self.radius**3 / np.prod(self.cells.width) / thickness
        stencil = np.prod([weights.shape[1] for weights in self.weights])
        return spectra + len(self.first[0]) * n_components * (near + stencil) * 2 * (4 + itemsize)


def plan_layout(nodes: Sequence[Array], stations: Array, accuracy: float) -> GridLayout:
    """Choose exact grids if the stations lie on a few, and otherwise grids to interpolate."""
    x, y = (_even_run(nodes[axis], stations[:, axis], "xy"[axis]) for axis in range(2))
    count = (x.stop - x.start, y.stop - y.start)
    corner = np.array([nodes[0][x.start], nodes[1][y.start]])
    width = (np.array([nodes[0][x.stop], nodes[1][y.stop]]) - corner) / count
    cells = EvenCells(tuple(corner), tuple(width), count, nodes[2])
    position = (stations[:, :2] - corner) / width

    whole = np.floor(position + SNAP).astype(int)
    phases = np.column_stack([position - whole, (stations[:, 2] - stations[0, 2]) / width.min()])
    grid = np.full(len(stations), -1)
    members: list[int] = []
    while (grid < 0).any() and len(members) < _MOST_EXACT_GRIDS:
        members.append(int(np.argmax(grid < 0)))
        grid[(abs(phases - phases[members[-1]]) < SNAP).all(axis=1)] = len(members) - 1
    if (grid >= 0).all():
        low = whole.min(axis=0)
        origins = np.column_stack(
            [corner + (low + phases[members, :2]) * width, stations[members, 2]]
        )
        ones = np.ones((len(stations), 1))
        first = (whole[:, 0] - low[0], whole[:, 1] - low[1], grid)
        points = (int(first[0].max()) + 1, int(first[1].max()) + 1)
        return GridLayout(cells, (x, y), origins, points, first, (ones, ones, ones), 0.0)

    _, order, reach = next(row for row in _STENCILS if row[0] <= accuracy)
    # The grids' points lie over cell centres, away from the edges where gradients are singular.
    start = np.floor(position - 0.5).astype(int) - (order // 2 - 1)
    low = start.min(axis=0)
    along_x, along_y = (_lagrange(position[:, a] - 0.5 - start[:, a], order) for a in range(2))
    levels, first_level, along_z = _levels(stations[:, 2], width.max(), order)
    origins = np.column_stack([np.tile(corner + (low + 0.5) * width, (levels.size, 1)), levels])
    first = (start[:, 0] - low[0], start[:, 1] - low[1], first_level)
    points = (int(first[0].max()) + order, int(first[1].max()) + order)
    weights = (along_x, along_y, along_z)
    return GridLayout(cells, (x, y), origins, points, first, weights, reach * width.max())


def _even_run(nodes: Array, stations: Array, name: str) -> slice:
    """The run of equally wide cells that lies under the most stations."""
    widths = np.diff(nodes)
    noise = 4 * np.spacing(abs(nodes).max())
    changes = abs(np.diff(widths)) > SNAP / widths.size * widths[1:] + noise
    edges = np.r_[0, np.flatnonzero(changes) + 1, widths.size]
    inside = np.sort(np.clip(stations, nodes[0], nodes[-1]))
    under = np.searchsorted(inside, nodes[edges[1:]], "right")
    under -= np.searchsorted(inside, nodes[edges[:-1]], "left")
    best = np.lexsort((np.diff(edges), under))[-1]
    if 2 * under[best] < stations.size:
        seen = widths[np.searchsorted(nodes[1:-1], inside)]
        raise InputError(
            f"the cells under the stations are uneven in {name} ({seen.min():g} to "
            f"{seen.max():g} m wide), and the FFT needs one width there, with any padding outside"
        )
    return slice(int(edges[best]), int(edges[best + 1]))


def _levels(z: Array, spacing: float, order: int) -> tuple[Array, Array, Array]:
    """Elevations of the grids, and each station's first level and weights."""
    relief = np.ptp(z)
    if relief < SNAP * spacing:
        return z[:1], np.zeros(z.size, dtype=int), np.ones((z.size, 1))
    # Stencils at the top and bottom are one-sided, which a closer spacing makes up for.
    count = max(order, int(np.ceil(relief / (0.75 * spacing))) + 1)
    position = (z - z.min()) / relief * (count - 1)
    first = np.clip(np.floor(position).astype(int) - (order // 2 - 1), 0, count - order)
    return np.linspace(z.min(), z.max(), count), first, _lagrange(position - first, order)


def _lagrange(position: Array, order: int) -> Array:
    """Weights (n, order) that interpolate from the points 0, 1, ... to `position`."""
    knots = np.arange(order)
    others = [np.delete(knots, knot) for knot in knots]
    return np.column_stack(
        [np.prod((position[:, None] - rest) / (k - rest), axis=1) for k, rest in enumerate(others)]
    )
