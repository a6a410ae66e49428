"""The columns and the rows of a mesh for buried electrodes."""

import itertools

import numpy as np

from ..._typing import Array
from .._survey.buried import nearest_distances
from .._survey.pole_sums import PoleSums

# All tuned on benchmarks/resistivity/buried.py, except the margin, which was chosen by eye.
_WIDENING = 0.3  # a cell is wider by this share of its distance from the nearest electrode
_BESIDE = 0.8  # the width of the cells beside a hole, over their height
_ACROSS = 40  # where electrodes are far apart, the section is about this many cells across
_CLOSEST = 0.55  # in cells: an electrode nearer than this to a line of nodes gets none of its own
_MARGIN, _LEAST_MARGIN = 0.2, 2  # around the holes: a share of their length, and in spacings


def lines_of_nodes(
    sums: PoleSums, half_width: bool, depth: float | None
) -> tuple[Array, Array, tuple[float, float, float]]:
    """The x and the depths of the edges within the padding; and the core's left, right and top."""
    assert sums.depths is not None
    points, depths = sums.electrodes[sums.on_line], np.maximum(sums.depths[sums.on_line], 0)
    x, spacing, is_buried = points[:, 0], sums.spacing, depths > 0
    sizes = np.maximum(nearest_distances(points), min(spacing, sums.array_size))
    sizes /= 2 if half_width else 1
    margin = max(_MARGIN * np.ptp(depths[is_buried]), _LEAST_MARGIN * spacing)
    # A single hole sees as far to the side as a line sees down.
    reach = 1.75 * float(sums.investigated().max())
    aside = max(margin, reach / 2 - np.ptp(x))
    ends = min(x.min(), x[is_buried].min() - aside), max(x.max(), x[is_buried].max() + aside)
    is_level = np.ptp(depths[is_buried]) < np.ptp(x[is_buried]) / 10
    bottom = depths.max() + (max(margin, reach) if is_level else margin)
    if not is_buried.all():
        bottom = max(bottom, 1.75 * float(sums.median_depths()[sums.is_shallow].max(initial=0)))
    bottom = bottom if depth is None else depth
    widest = max(np.ptp(ends), bottom - depths.min()) / _ACROSS
    columns = _graded(x, sizes * np.where(is_buried, _BESIDE, 1), *ends, widest)
    # Ground far above the holes is left out of the section.
    top = depths.min() - margin if depths.min() > bottom - depths.min() > 0 else 0.0
    last = max(bottom, depths.max() + spacing)
    rows = _graded(depths, np.where(is_buried, sizes, sizes / 2), 0.0, last, widest, top, bottom)
    left, right = ends
    if np.ptp(x[is_buried]) > aside:
        # Beyond the outer holes, a section has mostly the mirror images of what lies between them.
        left, right = max(left, x.min() - spacing), min(right, x.max() + spacing)
    return columns, rows, (left, right, top)


def _graded(
    places: Array, sizes: Array, start: float, end: float, widest: float, *seen: float
) -> Array:
    """Edges from `start` to `end`, with cells of about these sizes at these places.

    Cells stay under `widest`, or twice the size at the nearest place; if a range is `seen`, only
    in that. The places that most electrodes share are the first to get an edge.
    """
    low, high = seen or (start, end)

    def size(at: Array) -> Array:
        wanted = sizes + _WIDENING * np.abs(at[:, None] - places)
        beyond = np.abs(at - np.clip(at, low, high))
        most = np.maximum(widest, 2 * sizes[wanted.argmin(axis=1)]) + _WIDENING * beyond
        return np.minimum(wanted.min(axis=1), most)

    _, firsts, counts = np.unique(
        np.round(places / sizes.min(), 6), return_index=True, return_counts=True
    )
    kept, candidates = [start, end], places[firsts[np.argsort(-counts, kind="stable")]]
    for place, own in zip(candidates, size(candidates), strict=True):
        if np.abs(np.subtract(kept, place)).min() > _CLOSEST * own:
            kept.append(place)
    edges = [np.array([start])]
    # The samples crowd towards the ends of a gap, where the size changes fastest.
    shares = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2
    for first, last in itertools.pairwise(sorted(kept)):
        at = first + (last - first) * shares
        cells = np.r_[0, np.cumsum(np.diff(at) / size((at[:-1] + at[1:]) / 2))]
        count = max(int(np.ceil(cells[-1] - 0.25)), 1)
        edges.append(np.r_[np.interp(np.linspace(0, cells[-1], count + 1)[1:-1], cells, at), last])
    return np.concatenate(edges)
