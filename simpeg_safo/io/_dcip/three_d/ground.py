"""The ground of a 3D survey, and which of its electrodes lie under it."""

import os

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import LinearNDInterpolator
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree, QhullError

from ...._checks import finite_array
from ...._errors import InputError
from ...._typing import Array, Mask
from ..._gravity.constraints import topography_from
from ..._parsing.source import FilePath, Source, open_file
from ..._parsing.spreadsheet import read_table
from ..readings import adopt_notes

# These are judgements, and none is tuned.
_STEEP = 1.5  # rise over run, 56 degrees: no slope on which electrodes are planted is steeper
_LEAST_IN_HOLE = 3  # two electrodes above each other may be one that was surveyed twice
_ON_GROUND = 0.5  # in spacings: the error of a terrain model that an electrode may lie within


def read_ground_3d(source: Source, topography: FilePath | ArrayLike) -> Array:
    """x, y and elevation, from a file or an array."""
    if isinstance(topography, str | os.PathLike):
        table = read_table(open_file(topography))
        points = topography_from(table)
        if np.ptp(points[:, 1]) == 0:
            raise table.source.error("the topography of a 3D survey needs x, y and elevation.")
        adopt_notes(source, table.source, "Topography file")
        return points
    points = finite_array(topography)
    if points.ndim != 2 or points.shape[1] != 3 or len(points) < 3:
        raise InputError(
            "The topography of a 3D survey must be a path, or three or more finite rows of x, y "
            "and elevation."
        )
    return points


def level_ground(points: Array, elevation: float) -> Array:
    """The corners of level ground that reaches beyond some points."""
    (west, south), (east, north) = points[:, :2].min(axis=0) - 1, points[:, :2].max(axis=0) + 1
    return np.array([[x, y, elevation] for x in (west, east) for y in (south, north)])


def elevations(ground: Array, plan: Array) -> tuple[Array, Array]:
    """The ground at some points, and how far each lies outside the area that `ground` covers."""
    centre = ground[:, :2].mean(axis=0)
    distances, nearest = KDTree(ground[:, :2]).query(plan)
    try:
        z = LinearNDInterpolator(ground[:, :2] - centre, ground[:, 2])(plan - centre)
    except (QhullError, ValueError):  # too few points, or all on one line
        z = np.full(len(plan), np.nan)
    return np.where(np.isnan(z), ground[nearest, 2], z), distances * np.isnan(z)


def boreholes(points: Array) -> NDArray[np.int64]:
    """The hole of each electrode, from 0; -1 for one with no other above or below it."""
    # Shrinking the vertical makes the next electrode of a hole a neighbour, however far down.
    shrunk = points * [1, 1, 0.1]
    near = KDTree(shrunk).query(shrunk, k=min(3, len(points)))[1][:, 1:]
    steps = points[near] - points[:, None]
    rows, columns = np.nonzero(np.abs(steps[..., 2]) > _STEEP * np.hypot(*steps.T[:2]).T)
    links = coo_matrix((np.ones(len(rows)), (rows, near[rows, columns])), (len(points),) * 2)
    groups = connected_components(links, directed=False)[1]
    in_hole = np.bincount(groups)[groups] >= _LEAST_IN_HOLE
    holes = np.full(len(points), -1)
    holes[in_hole] = np.unique(groups[in_hole], return_inverse=True)[1]
    return holes


def lay_out_3d(
    source: Source,
    points: Array,
    spacing: float,
    ground: Array | None,
    is_buried: Mask | None,
    under_zero: bool,
) -> tuple[Array, Array | None, Array]:
    """The electrodes, the points of the ground if they add anything, and the electrodes' depths.

    `is_buried` is what a table of electrodes says; without it, holes are told by their shape.
    `under_zero` says that the file measures z from the surface.
    """
    holes, z = boreholes(points), points[:, 2]
    below = holes >= 0 if is_buried is None else is_buried
    starts_at_zero = below.any() and not z[~below].any() and 0 <= z.min() <= np.ptp(z)
    if under_zero and z.min() >= 0:
        source.note("z is a depth, and was turned into an elevation.")
    elif starts_at_zero and ground is None:
        source.doubt(
            f"The electrodes lie above each other at z = {z.min():.6g} to {z.max():.6g} m, which "
            "was read as depth. If it is elevation, give --ground (ground=)."
        )
        under_zero = True
    if under_zero:
        ground = level_ground(points, 0.0) if ground is None else ground
        below = z != 0
        points = np.c_[points[:, :2], elevations(ground, points[:, :2])[0] - np.abs(z)]
    if ground is not None:
        points, depths = _on_topography(source, points, spacing, ground, below)
    elif below.any():
        ground = _ground_over_holes(source, points, holes, below)
        depths = np.maximum(elevations(ground, points[:, :2])[0] - points[:, 2], 0) * below
    else:
        if z.max() < 0:
            source.doubt(
                f"The electrodes lie at z = {z.max():.6g} to {z.min():.6g} m, and were taken to be "
                "on the ground. If they are buried, give it with --ground (ground=)."
            )
        elif np.ptp(z):
            source.note("The electrodes' own elevations give the topography.")
        return points, None, np.zeros(len(points))
    if count := np.count_nonzero(depths):
        where = f" in {holes.max() + 1} borehole(s)" * bool(holes.max() >= 0)
        source.note(f"{count} electrodes lie{where} down to {depths.max():.4g} m below the ground.")
    # Any surface through these points passes through the electrodes that lie on the ground.
    collars = np.c_[points[:, :2], points[:, 2] + depths]
    collars = collars[np.unique(collars[:, :2], axis=0, return_index=True)[1]]
    apart = KDTree(collars[:, :2]).query(ground[:, :2])[0] > spacing / 4
    return points, np.vstack([collars, ground[apart]]), depths


def _ground_over_holes(source: Source, points: Array, holes: NDArray, below: Mask) -> Array:
    """The ground through the electrodes on it; else z = 0, or the tops of the holes."""
    z = points[:, 2]
    tops = points[[np.argmax(np.where(holes == k, z, -np.inf)) for k in range(holes.max() + 1)]]
    if not below.all():
        surface = points[~below]
        return np.vstack([surface, tops[tops[:, 2] >= elevations(surface, tops[:, :2])[0]]])
    if z.max() <= 0:
        source.note("The ground was taken as level, at z = 0.")
        return points * [1, 1, 0]
    source.doubt(
        "No electrode shows where the ground is, so it was put at the top of each hole. Give it "
        "with --ground (ground=) or --topography (topography=)."
    )
    return tops if len(tops) else points[[np.argmax(z)]]


def _on_topography(
    source: Source, points: Array, spacing: float, ground: Array, below: Mask
) -> tuple[Array, Array]:
    level, outside = elevations(ground, points[:, :2])
    size = np.hypot(*np.ptp(points[:, :2], axis=0))
    if outside.min() > max(size / 2, spacing):
        (west, south), (east, north) = ground[:, :2].min(axis=0), ground[:, :2].max(axis=0)
        raise source.error(
            f"the topography, x = {west:.10g} to {east:.10g} m and y = {south:.10g} to "
            f"{north:.10g} m, misses the electrodes, which lie near x = {points[0, 0]:.10g}, "
            f"y = {points[0, 1]:.10g} m."
        )
    if count := np.count_nonzero(outside > spacing):
        source.doubt(
            f"{count} electrodes lie beyond the topography, and were given the elevation of its "
            "nearest point."
        )
    z = points[:, 2]
    depths = level - z
    is_sunk = z.any() and not np.ptp(level) and 0 < depths[0] < size  # under level ground
    if not (np.ptp(z) or below.any() or is_sunk):
        depths = 0 * z
    elif z.max() <= 0 and not z[~below].any() and np.abs(level).min() > np.ptp(z):
        source.note("z was read as the height above the topography, negative under the ground.")
        depths = -z
    else:
        is_deep = (depths > _ON_GROUND * spacing) & ~below
        if is_deep.any():
            source.doubt(
                f"{is_deep.sum()} electrodes lie up to {depths[is_deep].max():.4g} m below the "
                "topography, and were taken as buried. Do both have the same datum?"
            )
        if (is_high := depths < -_ON_GROUND * spacing).any():
            source.doubt(
                f"{is_high.sum()} electrodes lie up to {-depths.min():.4g} m above the topography, "
                "and were lowered onto it."
            )
        depths = np.maximum(depths, 0) * (below | is_deep)
    heights = " to ".join(dict.fromkeys(f"{end:.6g}" for end in (level.min(), level.max())))
    source.note(f"The ground at the electrodes is at an elevation of {heights} m.")
    return np.c_[points[:, :2], level - depths], depths
