"""Which anomalies of several lines are one body."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from ..._errors import InputError
from ..._typing import Array
from .._bodies.regions import host_values, ip_contrast

# These are judgements of what an interpreter would join. None is tuned.
_OBLIQUE = math.tan(math.radians(35))  # how far a body's strike may turn from across the lines
_FARTHEST = 0.5  # the widest gap between two lines, over the length of the shorter
_LIKE_SIZE = 4.0  # the greatest ratio of two widths, or of two heights
_MARKED = 0.4  # a logarithmic contrast that counts as a property of the body


class _Mark(NamedTuple):
    """An anomaly on the map."""

    line: int
    rank: int
    anomaly: Any
    place: Array
    direction: Array
    kinds: set[str]


def line_on_map(profile: Any) -> Any:
    """The function from a line's x to easting and northing. Beyond its ends it runs straight on."""
    x, first = np.unique(profile.electrodes[:, 0], return_index=True)
    if profile.map_coordinates is None or profile.electrodes.shape[1] != 2 or len(x) < 2:
        raise InputError(
            "Each line needs map coordinates. List the lines with their end points in a file."
        )
    return make_interp_spline(x, profile.map_coordinates[first], k=1)


def link_across_lines(
    results: Sequence[Any], anomalies: Sequence[Sequence[Any]]
) -> list[list[tuple[int, int]]]:
    """Groups of (line, index of its anomaly) that are one body. Each anomaly is in one group.

    Two anomalies are linked if they are of one kind, of like size and depth, and face each other
    on lines between which no other runs. A group has at most one anomaly of each line.
    """
    marks = [list(_marks(k, *both)) for k, both in enumerate(zip(results, anomalies, strict=True))]
    ends = np.array([line_on_map(r.profile)(r.profile.electrodes[[0, -1], 0]) for r in results])
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    links = []
    for first, second in itertools.combinations(range(len(results)), 2):
        others = np.delete(ends, [first, second], axis=0)
        for a, b in itertools.product(marks[first], marks[second]):
            cost = _unlikeness(a, b, _FARTHEST * min(lengths[first], lengths[second]))
            if cost < math.inf and not _passes_between(others, a, b):
                links.append((cost, (a.line, a.rank), (b.line, b.rank)))
    group = {(mark.line, mark.rank): [(mark.line, mark.rank)] for own in marks for mark in own}
    for _, one, other in sorted(links):
        whole = sorted(group[one] + group[other])
        if len({line for line, _ in whole}) == len(whole):
            group.update(dict.fromkeys(whole, whole))
    return [members for key, members in group.items() if key == members[0]]


def _marks(line: int, result: Any, anomalies: Sequence[Any]) -> Any:
    track, (host, host_ip) = line_on_map(result.profile), host_values(result)
    for rank, anomaly in enumerate(anomalies):
        contrast = math.log(anomaly.resistivity / host)
        sizes = {"resistive": contrast, "conductive": -contrast}
        if host_ip is not None and anomaly.chargeability is not None:
            sizes["chargeable"] = float(ip_contrast(result, anomaly.chargeability, host_ip))
        least = min(max(_MARKED, max(sizes.values()) / 2), max(sizes.values()))
        tangent = track.derivative()(anomaly.x)
        kinds = {kind for kind, size in sizes.items() if size >= least}
        yield _Mark(line, rank, anomaly, track(anomaly.x), tangent / np.hypot(*tangent), kinds)


def _unlikeness(a: _Mark, b: _Mark, farthest: float) -> float:
    """Zero for two like anomalies that face each other; infinite if they cannot be one."""
    one, other, step = a.anomaly, b.anomaly, b.place - a.place
    ratios = np.abs(np.log([one.width / other.width, one.height / other.height]))
    top = max(one.top_depth, other.top_depth)
    bottom = min(one.top_depth + one.height, other.top_depth + other.height)
    overlap = (bottom - top) / min(one.height, other.height)
    along = np.abs([step @ a.direction, step @ b.direction])
    gaps = np.sqrt(np.maximum(step @ step - along**2, 0))
    shift = float(np.max(along / ((one.width + other.width) / 4 + _OBLIQUE * gaps)))
    is_like = a.kinds & b.kinds and ratios.max() <= math.log(_LIKE_SIZE) and overlap >= 0.5
    if not is_like or shift > 1 or gaps.max() > farthest:
        return math.inf
    return shift + float(ratios.mean()) + 1 - overlap


def _passes_between(ends: Array, a: _Mark, b: _Mark) -> bool:
    """Whether a line, (n, 2, 2), that runs beside the first crosses the way to the second."""

    def side(start: Array, end: Array, point: Array) -> Any:
        u, v = end - start, point - start
        return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]

    start, end = ends[:, 0], ends[:, 1]
    parts = side(start, end, a.place) * side(start, end, b.place) < 0
    is_reached = side(a.place, b.place, start) * side(a.place, b.place, end) < 0
    is_beside = np.abs((end - start) @ a.direction) > np.linalg.norm(end - start, axis=1) / 2**0.5
    return bool((parts & is_reached & is_beside).any())
