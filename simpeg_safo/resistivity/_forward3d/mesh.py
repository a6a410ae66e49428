"""A terrain-following 3D mesh from a survey, turned to the survey's grid."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from discretize import CurvilinearMesh
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from ..._checks import require_positive
from ..._errors import InputError
from ..._memory import require_memory
from ..._typing import Array
from .._forward.mesh import padding_offsets
from .._survey.measurements import Measurements
from .._survey.survey3d import Survey3D
from .layout import PoleSums3D, make_pole_sums_3d
from .terrain import Terrain

# All tuned, for few cells at a forward error under 1 %, on the surveys of the benchmarks.
_LAYER_GROWTH, _DEEP_GROWTH = 0.2, 0.3
_PADDING_GROWTH = 3.0
# The padding covers this share of the distance out to which a line feels the ground.
_REACH = 0.5
# Cells are widened until there are no more columns than this for each electrode, or in all.
_COLUMNS_EACH, _COLUMNS_ANYWAY = 4, 1200


def is_3d(survey: Any) -> bool:
    """Whether readings, or a SimPEG survey, give their electrodes in x, y and z."""
    if isinstance(survey, Measurements):
        return isinstance(survey, Survey3D)
    sources = getattr(survey, "source_list", None)
    return bool(sources) and np.shape(survey.source_list[0].location)[-1:] == (3,)


def build_mesh_3d(
    survey: Any,
    *,
    topography: ArrayLike | None = None,
    depth: float | None = None,
    cell_size: float | None = None,
    half_width: bool | None = None,
    distortion: str = "damped",
    damping: float = 0.5,
) -> tuple[CurvilinearMesh, NDArray[np.bool_]]:
    """The 3D half of `build_mesh`, which describes the arguments."""
    if distortion not in ("damped", "uniform"):
        raise InputError(f"In 3D, distortion must be damped or uniform, not {distortion!r}.")
    require_positive(damping, "damping")
    if isinstance(survey, Measurements):
        topography = survey.topography if topography is None else topography
        sums = make_pole_sums_3d(survey.to_simpeg().survey, survey.remote_b, survey.remote_n)
    else:
        sums = make_pole_sums_3d(survey)
    if half_width and cell_size is None:
        cell_size = sums.spacing / 2
    terrain = Terrain(sums.electrodes, topography, sums.spacing)
    near, buried = sums.electrodes[sums.on_line], terrain.depths[sums.on_line]
    if depth is None:
        depth = 1.75 * float(np.quantile(sums.median_depths(), 0.99))
        depth = max(depth, buried.max() + 2 * sums.spacing)
    require_positive(depth, "depth")
    axes = _grid_axes(near[:, :2], sums.spacing)
    turned = (sums.electrodes[:, :2] - near[0, :2]) @ axes.T
    width, inner = _columns(sums, turned[sums.on_line], buried.max() > sums.spacing, cell_size)
    depths = _layers(buried, min(width, sums.spacing), depth, sums)

    reach = max(_REACH * sums.reach, 2 * depths[-1], 2 * float(np.abs(turned).max()))
    outside = padding_offsets(1.25 * width, reach, _PADDING_GROWTH)
    lines = [np.r_[line[0] - outside[::-1], line, line[-1] + outside] for line in inner]
    below = padding_offsets(2 * (depths[-1] - depths[-2]), reach - depths[-1], _PADDING_GROWTH)
    levels = np.r_[depths, depths[-1] + below][::-1]
    count = len(lines[0]) * len(lines[1]) * len(levels)
    require_memory(200.0 * count, f"A mesh of {count:,} nodes", "Use a larger cell_size.")

    plan = np.stack(np.meshgrid(*lines), axis=2) @ axes + near[0, :2]
    top = terrain.surface(lines, plan.reshape(-1, 2), turned).reshape(plan.shape[:2])
    z = top - levels[:, None, None]
    if (relief := np.ptp(top)) > 0 and distortion == "damped":
        height = top - np.median(top)
        z += height * np.expm1(-damping * levels[:, None, None] / (relief + height.max() - height))
    if (np.diff(z, axis=0) <= 0).any():
        raise InputError(f"The ground is too rough for damping={damping:g}; use a smaller one.")
    mesh = CurvilinearMesh(
        [np.broadcast_to(a, z.shape).T.copy() for a in (*plan.T.swapaxes(1, 2), z)]
    )
    core = np.zeros(mesh.shape_cells[::-1], dtype=bool)
    core[len(below) :, len(outside) : -len(outside), len(outside) : -len(outside)] = True
    return mesh, core.ravel()


def _grid_axes(points: Array, spacing: float) -> Array:
    """Two unit vectors: along the lines of the survey or, without any, its smallest rectangle."""
    places = np.unique((points - points[0]).round(9) @ [1, 1j])
    angles = np.deg2rad(np.r_[0:45.1:0.25, -44.75:0:0.25])
    turned = places * np.exp(-1j * angles)[:, None]
    areas = (np.ptp(turned.real, axis=1) + spacing) * (np.ptp(turned.imag, axis=1) + spacing)
    angle = 0.0 if areas[0] <= 1.1 * areas.min() else angles[areas.argmin()]
    if len(places) > 1:
        flat = np.column_stack([places.real, places.imag])
        steps = places[KDTree(flat).query(flat, k=2)[1][:, 1]] - places
        # The fourth power makes one direction of all that are parallel or at right angles.
        directions = (steps / np.abs(steps)) ** 4
        mean = directions.mean()
        if abs(mean) > 0.6:
            agreeing = directions[np.abs(np.angle(directions / mean)) <= np.pi / 2]
            angle = (np.angle(mean) + np.median(np.angle(agreeing / mean))) / 4
    angle = round(float(angle), 12)
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _columns(
    sums: PoleSums3D, points: Array, has_holes: bool, cell_size: float | None
) -> tuple[float, list[Array]]:
    """The usual width of the core's columns, and their edges along both axes."""
    if cell_size is not None:
        require_positive(cell_size, "cell_size")
        count = np.prod(np.ptp(points, axis=0) / cell_size + 1)
        require_memory(200.0 * count, f"A mesh of {count:,.0f} columns", "Use a larger cell_size.")
    width, shortest = cell_size or sums.spacing, sums.partner_distances[sums.on_line]

    def lay_out(is_short: NDArray[np.bool_]) -> tuple[list[Array], int]:
        lines = []
        for places in points.T:
            # Holes, and a single line, see the ground beside them as well as that between.
            margin = 2 * width if has_holes or np.ptp(places) < 2 * width else 0
            ends = (places.min() - margin, places.max() + margin)
            size = _widening(places, width, places[is_short], shortest[is_short])
            lines.append(_edges(ends, places, width, size))
        return lines, (len(lines[0]) - 1) * (len(lines[1]) - 1)

    while True:
        lines, count = lay_out(np.zeros(len(points), dtype=bool))
        if cell_size or count <= max(_COLUMNS_EACH * len(points), _COLUMNS_ANYWAY):
            break
        width *= 1.1
    # A small mesh has room for narrow columns where some arrays are much shorter than the rest.
    if not cell_size and count < _COLUMNS_ANYWAY and (is_short := shortest < width / 2).any():
        narrowed, count = lay_out(is_short)
        lines = narrowed if count <= _COLUMNS_ANYWAY else lines
    return width, lines


def _layers(buried: Array, width: float, depth: float, sums: PoleSums3D) -> Array:
    """The depths of the core's layers: thin at the surface, and a spacing thick along holes."""
    first = min(width, 2 * float(np.quantile(sums.partner_distances, 0.1))) / 4
    deep = buried[buried > 0]

    def thickness(z: Array) -> Array:
        from_top = np.maximum(first + _LAYER_GROWTH * z, _DEEP_GROWTH * z)
        limits = [0.9 * from_top] if buried.min() < width else []
        if len(deep):
            limits.append(_widening(deep, width)(z))
        return np.min(limits, axis=0)

    return _edges((0.0, max(depth, 3 * first)), deep, width, thickness)


def _widening(
    places: Array, width: float, narrow_at: ArrayLike = (), narrow: ArrayLike = ()
) -> Callable[[Array], Array]:
    """The width of cells along an axis: more in wide gaps, and `narrow` at some places."""
    tree = KDTree(places[:, None])

    def size(x: Array) -> Array:
        usual = np.maximum(width, 0.5 * (width + tree.query(x[:, None])[0]))
        near = np.maximum(narrow, width / 16) + 0.5 * np.abs(x[:, None] - np.asarray(narrow_at))
        return np.minimum(usual, near.min(axis=1, initial=np.inf))

    return size


def _edges(
    ends: tuple[float, float], places: Array, width: float, size: Callable[[Array], Array]
) -> Array:
    """Edges of cells of about this `size`, among which are the rows that electrodes stand in."""
    places = np.sort(places[(places > ends[0]) & (places < ends[1])])
    first, last = (places.searchsorted(places + side * 0.1 * width) for side in (-1, 1))
    by_chance = len(places) * 0.2 * width / (ends[1] - ends[0])
    fixed = list(ends)
    for row in np.argsort(first - last, kind="stable"):
        place = places[(first[row] + last[row] - 1) // 2]
        is_row = last[row] - first[row] >= 3 * by_chance
        if is_row and min(abs(place - other) for other in fixed) >= 0.7 * width:
            fixed.append(place)
    edges = [np.array(ends[:1])]
    for start, stop in itertools.pairwise(sorted(fixed)):
        x = np.linspace(start, stop, int(min(40 * (stop - start) / width, 1e5)) + 2)
        cells = np.r_[0, np.cumsum(np.diff(x) / size((x[1:] + x[:-1]) / 2))]
        count = max(1, int(cells[-1] + 0.6))
        edges.append(np.interp(np.linspace(0, cells[-1], count + 1)[1:], cells, x))
    return np.concatenate(edges)
