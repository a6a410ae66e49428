"""A terrain-following mesh from a survey."""

import dataclasses
from typing import Any

import numpy as np
from discretize import CurvilinearMesh
from numpy.typing import ArrayLike, NDArray

from ..._checks import require_positive
from ..._errors import InputError
from ..._numerics.fem.conformal import conformal_grid
from ..._numerics.fem.elements import is_convex
from ..._typing import Array
from .._survey.buried import checked_topography, locate_ground
from .._survey.pole_sums import PoleSums, make_pole_sums
from .._survey.profile import Profile
from .._survey.water import Water
from .hole_mesh import lines_of_nodes

DISTORTIONS = ("damped", "uniform", "schwarz-christoffel")

_LAYER_GROWTH = 1.16
_MOST_FOR_HALF_WIDTH = 150
# How far a towed electrode may lie off the top of the mesh, in spacings. Halving the columns can
# double that, and the simulation allows 0.05.
_OFF_THE_GROUND = 0.02
# Up to 1 no layer can fold over under a valley.
_DAMPING = 0.5
# A shore that is nearer to a node than this share of its cell gets no node of its own.
_SLIVER = 0.05


def build_mesh(
    survey: Any,
    *,
    topography: ArrayLike | None = None,
    half_width: bool | None = None,
    depth: float | None = None,
    distortion: str = "damped",
    node_at_each_electrode: bool = False,
    damping: float = _DAMPING,
    cell_size: float | None = None,
) -> tuple[CurvilinearMesh, NDArray[np.bool_]]:
    r"""Build a mesh whose top follows the ground, for a line or for a 3D survey.

    A line gets a node at each fixed electrode. A 3D mesh is turned to the survey's grid, and has
    nodes on its rows of electrodes.

    Parameters
    ----------
    survey : Profile, Survey3D or simpeg.electromagnetics.static.resistivity.Survey
        Electrodes as (x, elevation) or (x, y, elevation), on the ground or in it. Water is no part
        of the mesh, whose top is then the bed.
    topography : (n, 2) or (n, 3) array, optional
        Points of the ground between and beyond the electrodes, in metres. By default those of the
        survey, or else the electrodes themselves; over boreholes, z = 0.
    half_width : bool, optional
        Two cells between neighbouring electrodes instead of one. By default, for boreholes,
        under water, and for lines of up to 150 electrodes, but not in 3D.
    depth : float, optional
        Depth of the core in metres. By default 1.75 times the greatest median depth of
        investigation, or a little below the boreholes.
    distortion : {"damped", "uniform", "schwarz-christoffel"}, optional
        How the nodes below the surface follow the topography. Around buried electrodes they
        all move with it, on a line. The third choice is only for lines.
    node_at_each_electrode : bool, optional
        A towed or irregular line, whose positions lie much closer together than the electrodes of
        any one reading, gets even columns from the size of its smallest array. This gives it a
        node at every position instead, which takes many times the cells.
    damping : float, optional
        The constant k of the damped distortion. A larger one flattens the layers at a smaller
        depth; above 1 they can fold over under a valley.
    cell_size : float, optional
        The width of the cells of a 3D mesh, in metres. By default the spacing of the electrodes, or
        more where that would take over four columns an electrode and 1,200 in all.

    Returns
    -------
    mesh : discretize.CurvilinearMesh
    core : (n_cells,) array of bool
        The cells under the electrodes and above `depth`. The others are padding.

    Notes
    -----
    Under ground of height :math:`T` above the mean, a node at depth :math:`z` rises by :math:`T`
    (uniform) or by :math:`T \exp(-k z / (T_{range} + T_{max} - T))` (damped). The third choice
    maps a rectangular grid conformally, so that cells keep their right angles.

    Examples
    --------
    >>> wenner = Profile([[0, 0], [1, 0], [2, 0], [3, 0]], [[0, 3, 1, 2]], [10.0])
    >>> mesh, core = build_mesh(wenner)
    >>> np.unique(mesh.cell_centers[core, 0].round(6))
    array([0.25, 0.75, 1.25, 1.75, 2.25, 2.75])
    """
    if distortion not in DISTORTIONS:
        raise InputError(f"distortion must be one of {', '.join(DISTORTIONS)}, not {distortion!r}.")
    require_positive(damping, "damping")
    if depth is not None:
        require_positive(depth, "depth")
    from .._forward3d.mesh import build_mesh_3d, is_3d  # That module builds on this one.

    if is_3d(survey):
        return build_mesh_3d(
            survey,
            topography=topography,
            depth=depth,
            cell_size=cell_size,
            half_width=half_width,
            distortion=distortion,
            damping=damping,
        )
    if cell_size is not None:
        raise InputError("cell_size is for 3D surveys. For a line, use half_width.")
    water = None
    if isinstance(survey, Profile):
        topography = survey.topography if topography is None else topography
        water, offsets = survey.water, survey.simulation_options().get("offsets")
        far_b, far_n = _stand_ins(survey)
        sums = make_pole_sums(survey.to_simpeg().survey, far_b, far_n, offsets)
    else:
        sums = make_pole_sums(survey)
    sums = dataclasses.replace(sums, may_be_towed=not node_at_each_electrode)
    line = sums.electrodes[sums.on_line]
    ground, below = locate_ground(line, topography, water, sums.array_size)
    if below.max() > 0:
        of_all = np.zeros(len(sums.electrodes))
        of_all[sums.on_line] = below
        buried = dataclasses.replace(sums, depths=of_all)
        return _around_holes(buried, ground, water, half_width is None or bool(half_width), depth)
    depth = depth or 1.75 * float(sums.median_depths().max())
    x = _even_columns(line, sums.spacing) if sums.is_towed else _columns_between(sums, line)
    if half_width is None:
        half_width = water is not None or len(x if sums.is_towed else line) <= _MOST_FOR_HALF_WIDTH
    x = _all_columns(x, sums, line, half_width)
    if water is None:
        surface = np.column_stack([x, _ground(x, line, topography)])
    else:
        surface, line = _bed(x, ground, water, line), line + np.outer(below, [0, 1])
        x = surface[:, 0]

    thickness = min(sums.spacing, sums.distances.min() * 2) / 4
    depths = [0.0]
    while depths[-1] < depth or len(depths) < 4:
        depths.append(depths[-1] + thickness)
        thickness *= _LAYER_GROWTH
    padding = padding_offsets(thickness * 1.5, max(sums.reach, 2 * depths[-1]), 2.3)
    is_under_line = (x[:-1] >= line[0, 0]) & (x[1:] <= line[-1, 0])
    levels = np.r_[depths, depths[-1] + padding]
    nodes = _drape(surface, levels, line, distortion, damping)
    # The conformal map stretches the top cells under a crest; thinner rows make up for that.
    for _ in range(3):
        tops = np.linalg.norm(nodes[-1] - nodes[-2], axis=1)[:-1][is_under_line]
        if tops.max() > 2 * depths[1]:
            levels = np.insert(levels, 1, levels[1] / 3)
            nodes = _drape(surface, levels, line, distortion, damping)
    if not is_convex(nodes).all():
        advice = "use 'uniform'" + " or a smaller damping" * (distortion == "damped")
        raise InputError(f"The ground is too rough for distortion={distortion!r}; {advice}.")
    core = np.outer(np.arange(len(nodes) - 1) >= len(padding), is_under_line).ravel()
    return mesh_from_nodes(nodes), core


def _around_holes(
    sums: PoleSums, ground: Array, water: Water | None, half_width: bool, depth: float | None
) -> tuple[CurvilinearMesh, NDArray[np.bool_]]:
    """The mesh for buried electrodes, whose rows lie at fixed depths under the ground."""
    inner, rows, (west, east, top) = lines_of_nodes(sums, half_width, depth)
    left, right, below = (
        padding_offsets(1.5 * size, sums.reach, 1.7)
        for size in (inner[1] - inner[0], inner[-1] - inner[-2], rows[-1] - rows[-2])
    )
    x = np.r_[inner[0] - left[::-1], inner, inner[-1] + right]
    surface = np.c_[x, np.interp(x, *ground.T)]
    if water is not None:
        surface = _bed(x, ground, water, sums.electrodes[sums.on_line])
    x, levels = surface[:, 0], np.r_[rows, rows[-1] + below]
    nodes = _drape(surface, levels, surface, "uniform", 0.0)
    in_depth = (levels[1:] > top) & (levels[:-1] < min(rows[-1], depth or np.inf))
    middles = (x[:-1] + x[1:]) / 2
    core = np.outer(in_depth[::-1], (middles > west) & (middles < east))
    return mesh_from_nodes(nodes), core.ravel()


def _stand_ins(profile: Profile) -> list[list[float] | None]:
    """For each remote electrode, a point in line that is as far away. The mesh reaches those."""
    line = profile.electrodes[np.unique(profile.abmn[profile.abmn >= 0])]
    middle, half = (line[0, 0] + line[-1, 0]) / 2, (line[-1, 0] - line[0, 0]) / 2
    gap = 2 * half / (len(line) - 1)
    found: list[list[float] | None] = []
    for remote, column in ((profile.remote_b, 1), (profile.remote_n, 3)):
        if remote is None or (profile.abmn[:, column] >= 0).all():
            found.append(None)
            continue
        side = 1 if remote[0] > middle else -1
        x = middle + side * max(np.hypot(remote[0] - middle, remote[1]), half + gap)
        if found and found[0] and abs(x - found[0][0]) < 0.5 * (abs(x - middle) - half):
            x = 2 * middle - x
        found.append([x, 0.0, line[-1 if x > middle else 0, 1]])
    return found


def _bed(x: Array, ground: Array, water: Water, line: Array) -> Array:
    """The top nodes at `x`, with more at the shores. Beyond the line the water ends at a bank."""
    knots = np.union1d(x, ground[(ground[:, 0] > x[0]) & (ground[:, 0] < x[-1]), 0])
    height = np.interp(knots, *ground.T) - water.level
    ends = np.flatnonzero(height[:-1] * height[1:] < 0)
    shores = knots[ends] - height[ends] * np.diff(knots)[ends] / np.diff(height)[ends]
    for shore in (*shores, *water.x_range):
        after = int(np.searchsorted(x, shore))
        if 0 < after < len(x) and np.abs(x - shore).min() > _SLIVER * (x[after] - x[after - 1]):
            x = np.insert(x, after, shore)
    z = np.interp(x, *ground.T)
    low, high = water.x_range
    is_bank = ((x < low) & (low < line[0, 0])) | ((x > high) & (high > line[-1, 0]))
    return np.c_[x, np.where(is_bank, np.maximum(z, water.level), z)]


def mesh_from_nodes(nodes: Array) -> CurvilinearMesh:
    """A mesh from (rows + 1, columns + 1, 2) nodes, bottom row first."""
    return CurvilinearMesh([axis.copy() for axis in nodes.T])


def node_grid(mesh: Any) -> Array:
    """The nodes of a logically rectangular mesh, as `mesh_from_nodes` takes them."""
    return np.asarray(mesh.nodes, dtype=float).reshape(*mesh.shape_nodes[::-1], mesh.dim)


def core_window(mesh: Any, core: NDArray[np.bool_]) -> tuple[Array, NDArray[np.intp]]:
    """The node grid of the smallest block that holds the core, and the block's cell numbers."""
    cells = np.arange(mesh.n_cells).reshape(mesh.shape_cells[::-1])
    ends = [(axis.min(), axis.max() + 1) for axis in np.nonzero(core[cells])]
    nodes = node_grid(mesh)[tuple(slice(low, high + 1) for low, high in ends)]
    return nodes, cells[tuple(slice(*end) for end in ends)]


def padding_offsets(first: float, extent: float, growth: float) -> Array:
    """Offsets of growing cells that reach at least `extent`."""
    count = np.log1p(extent / first * (growth - 1)) / np.log(growth)
    return np.cumsum(first * growth ** np.arange(max(np.ceil(count), 2)))


def _even_columns(line: Array, width: float) -> Array:
    """The edges of columns of about one width, with more where the ground bends between them."""
    x = np.linspace(line[0, 0], line[-1, 0], max(round(np.ptp(line[:, 0]) / width), 1) + 1)
    while True:
        misses = np.abs(line[:, 1] - np.interp(line[:, 0], x, np.interp(x, *line.T)))
        if misses.max() <= _OFF_THE_GROUND * width:
            return x
        x = np.sort(np.r_[x, line[np.argmax(misses), 0]])


def _columns_between(sums: PoleSums, line: Array) -> Array:
    """The edges of columns, among which is each electrode."""
    lengths = np.linalg.norm(np.diff(line, axis=0), axis=1)
    # A gap is also split where a current and a potential electrode are closer than usual.
    nearest = np.full(len(sums.electrodes), sums.spacing)
    for end in (sums.source, sums.receiver):
        np.minimum.at(nearest, end, sums.distances)
    nearest = nearest[sums.on_line]
    widths = np.minimum(nearest[:-1], nearest[1:])
    pieces = []
    for left, right, length, width in zip(line[:-1, 0], line[1:, 0], lengths, widths, strict=True):
        pieces.append(left + (right - left) * split_gap(length, width, sums.spacing)[:-1])
    return np.r_[np.concatenate(pieces), line[-1, 0]]


def _all_columns(x: Array, sums: PoleSums, line: Array, half_width: bool) -> Array:
    """The edges `x`, perhaps halved, with the padding and a node at each remote electrode."""
    outside = padding_offsets(sums.spacing, sums.reach, 2.0)
    if half_width:
        x = np.sort(np.r_[x, (x[:-1] + x[1:]) / 2])
        outside = np.r_[outside[0] / 2, outside]
    x = np.r_[x[0] - outside[::-1], x, x[-1] + outside]
    for remote in sums.electrodes[~sums.on_line, 0]:
        movable = np.flatnonzero(
            ~np.isin(x, sums.electrodes[:, 0]) & ((x < line[0, 0]) | (x > line[-1, 0]))
        )
        if remote not in x:
            x[movable[np.argmin(np.abs(x[movable] - remote))]] = remote
    return np.sort(x)


def split_gap(length: float, end_width: float, spacing: float) -> Array:
    """Fractions that cut a gap into cells: `end_width` at its ends, wider towards its middle."""
    widths: list[float] = []
    width = end_width
    while 2 * sum(widths) + 1.4 * width < length:
        widths.append(width)
        # A gap of many spacings (a sounding, a far electrode) need not be filled evenly.
        width = min(2 * width, spacing) if sum(widths) < 4 * spacing else 1.5 * width
    middle = [width] if length - 2 * sum(widths) > 0.4 * width or not widths else []
    edges = np.cumsum([0.0, *widths, *middle, *widths[::-1]])
    return edges / edges[-1]


def _ground(x: Array, line: Array, topography: ArrayLike | None) -> Array:
    """Elevations that follow the topography and pass through the electrodes."""
    if topography is None:
        return np.interp(x, *line.T)
    points = checked_topography(topography)
    uncovered = (line[:, 0] < points[:, 0].min()) | (line[:, 0] > points[:, 0].max())
    points = np.vstack([points, line[uncovered]])
    points = points[np.argsort(points[:, 0])]
    height = line[:, 1] - np.interp(line[:, 0], *points.T)
    return np.interp(x, *points.T) + np.interp(x, line[:, 0], height)


def _drape(surface: Array, depths: Array, line: Array, distortion: str, damping: float) -> Array:
    """The node grid under `surface`, bottom row first."""
    height = surface[:, 1] - line[:, 1].mean()
    relief = np.ptp(height)
    if distortion == "schwarz-christoffel" and relief > 0:
        under_line = (surface[:, 0] >= line[0, 0]) & (surface[:, 0] <= line[-1, 0])
        return conformal_grid(surface, depths, under_line)[::-1]
    z = surface[:, 1] - depths[:, None]
    if distortion == "damped" and relief > 0:
        z += height * np.expm1(-damping * depths[:, None] / (relief + height.max() - height))
    return np.stack([np.broadcast_to(surface[:, 0], z.shape), z], axis=2)[::-1]
