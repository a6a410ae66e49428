"""Bodies to start from: those that the smooth section suggests, and places for one more."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._typing import Array
from ...maps import Shape
from .body import Body
from .problem import BodyProblem, body_map
from .regions import Region, depths_below_ground, find_regions, moments_box

# All tuned; benchmarks/resistivity/parametric.py shows the effect of a change.
_FIRST_BODIES, _WEAKEST = 5, 0.15  # the most in a start, and their least share of the top strength
_SMEAR = 3  # smoothing draws an anomaly downwards by its height over this
_LAYER_LIKE = 0.4  # a region wider than this share of the line is left to the layers
_LAYER_CONTRAST = 0.15  # the least step in log resistivity, for each layer of a start
_FIRST_DEPTH, _GROWTH = 0.25, 1.7  # of the trial depths: in spacings, and from each to the next
_REACH = 1.5  # the last trial depth, in greatest median depths
_TALLEST, _WIDTHS = 3, (0.7, 1.5, 4.0)  # of the trial boxes: in depth steps, and in heights
_MOST_BOXES = 1500


def moderated(bodies: list[Body], smooth: Any) -> list[Body]:
    """The prior of bodies that the search found: resistivities within the smooth range."""
    seen = smooth.resistivity[smooth.core]
    low, high = float(seen.min()), float(seen.max())
    return [replace(b, resistivity=min(max(b.resistivity or 0, low), high)) for b in bodies]


def cell_shares(mesh: Any, bodies: Sequence[Body]) -> Array:
    """For each body, the share of each cell that it fills."""
    mapping = body_map(mesh, bodies)
    return mapping.fractions(mapping.pack(np.zeros(len(bodies)))).T


def completed(bodies: Sequence[Body], smooth: Any) -> list[Body]:
    """The bodies with each missing value taken from the smooth section."""
    whole = []
    for body, share in zip(bodies, cell_shares(smooth.mesh, bodies), strict=True):
        # Padding cells count only for a body that lies wholly among them.
        weights = share * np.where(smooth.core, 1.0, 1e-6) + 1e-15
        resistivity = math.exp(np.average(np.log(smooth.resistivity), weights=weights))
        eta = body.chargeability
        if eta is None and smooth.chargeability is not None:
            eta = float(np.average(smooth.chargeability, weights=weights))
        whole.append(replace(body, resistivity=body.resistivity or resistivity, chargeability=eta))
    return whole


def _body(smooth: Any, shape: Shape | None, cells: Any) -> Body:
    """A body with the smooth section's values in some cells."""
    sections = (smooth.resistivity, smooth.chargeability)
    return Body(shape, *(None if v is None else float(np.median(v[cells])) for v in sections))


def _box(smooth: Any, region: Region) -> Shape:
    corners = moments_box(smooth.mesh, region.cells)
    corners[0, 1] += np.ptp(corners[:, 1]) / _SMEAR
    return Shape("box", corners)


def starting_bodies(
    smooth: Any, ends: tuple[float, float], most: int = _FIRST_BODIES
) -> Iterator[list[Body]]:
    """The strongest regions as boxes: in uniform ground, and in the section's mean layers."""
    mesh, regions = smooth.mesh, find_regions(smooth)
    strong = [region for region in regions if region.strength > _WEAKEST * regions[0].strength]
    shapes = {_box(smooth, region): region.peak for region in strong}
    widths = {_body(smooth, box, peak): np.ptp(box.points[:, 0]) for box, peak in shapes.items()}
    # The narrow come first, so that they lie over the wide.
    boxes = sorted(list(widths)[:most], key=widths.__getitem__)
    yield [_body(smooth, None, smooth.core), *boxes]

    narrow = [box for box, width in widths.items() if width < _LAYER_LIKE * np.ptp(ends)]
    boxes = sorted(narrow[: most - 1], key=widths.__getitem__)
    grid = np.arange(mesh.n_cells).reshape(mesh.shape_cells[::-1])
    rows = [row[smooth.core[row]] for row in grid[::-1] if smooth.core[row].any()]
    levels = np.array([np.median(np.log(smooth.resistivity[row])) for row in rows])
    depths = [np.median(depths_below_ground(mesh, mesh.cell_centers[row])) for row in rows]
    for n_layers in (1, 2):
        cuts = min(
            itertools.combinations(range(1, len(rows)), n_layers),
            key=lambda cuts: sum(part.var() * len(part) for part in np.split(levels, cuts)),
            default=(),
        )
        means = [part.mean() for part in np.split(levels, cuts)]
        if not cuts or np.abs(np.diff(means)).min() < _LAYER_CONTRAST * n_layers:
            return
        covers = [Shape("cover", [(sum(ends) / 2, (depths[c - 1] + depths[c]) / 2)]) for c in cuts]
        parts = [np.concatenate(rows[a:b]) for a, b in itertools.pairwise((0, *cuts, None))]
        *layers, host = map(_body, itertools.repeat(smooth), [*covers, None], parts)
        yield [host, *layers, *boxes]


def trial_shapes(problem: BodyProblem, smooth: Any) -> tuple[list[Shape], sp.csr_matrix]:
    """Places for a new body, and their cells: the regions, covers, and boxes of many sizes."""
    centres, (first, last) = problem.mesh.cell_centers, problem.ends
    x, depths = centres[:, 0], depths_below_ground(problem.mesh, centres)
    cells = {}
    for box in (_box(smooth, region) for region in find_regions(smooth)):
        cells[box] = np.flatnonzero(((centres > box.points[0]) & (centres < box.points[1])).all(1))
    tops = [0.0, _FIRST_DEPTH * problem.spacing]
    while tops[-1] < _REACH * problem.depth:
        tops.append(tops[-1] * _GROWTH)
    for depth in tops[1:]:
        cells[Shape("cover", [((first + last) / 2, depth)])] = np.flatnonzero(depths < depth)
    places = [
        (left, left + width, top, bottom)
        for i, top in enumerate(tops)
        for bottom in tops[i + 1 : i + 1 + _TALLEST]
        for width in max(bottom - top, problem.spacing) * np.array(_WIDTHS)
        for left in np.arange(first - width / 2, last - width / 4, width / 2)
    ]
    for left, right, top, bottom in sorted(places, key=lambda p: p[0] - p[1])[:_MOST_BOXES]:
        level = np.interp((left + right) / 2, *problem.ground.T)
        box = Shape("box", [(left, level - bottom), (right, level - top)])
        cells[box] = np.flatnonzero((x > left) & (x < right) & (depths > top) & (depths < bottom))
    kept = {shape: inside for shape, inside in cells.items() if inside.size}
    starts = np.cumsum([0, *map(len, kept.values())])
    table = (np.ones(starts[-1], np.float32), np.concatenate(list(kept.values())), starts)
    return list(kept), sp.csr_matrix(table, (len(kept), len(x)))
