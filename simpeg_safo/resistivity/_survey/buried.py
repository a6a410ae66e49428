"""Electrodes that are not on the ground: where the ground is, and what they read in it."""

import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import KDTree

from ..._checks import require_finite
from ..._errors import InputError
from ..._typing import Array
from .water import Water

#: In spacings: an electrode this near the ground, or the water's surface, is on it.
ON_THE_GROUND = 0.05
# These are judgements of what ground can be. None is tuned.
_OFF_A_LINE = 0.5  # in spacings: how far topography may miss a line that lies on it
_UPRIGHT, _STEEP = 20.0, 1.2  # no ground has the first slope, and no long stretch the second
_MOST_STEEP = 0.6  # the share of a line's steps that may be steep
_DETOUR = 1.3  # by increasing x, a line is at most this much longer than the shortest network
# Derived: moving each electrode by the shortest distance in its array changes a reading by at most
# this many times its size, in quadrature, for the Wenner, Schlumberger and dipole-dipole arrays.
_ORDINARY = 3.0
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])


def nearest_distances(points: Array) -> Array:
    """From each point to the nearest one at another place."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    return KDTree(distinct).query(distinct, 2)[0][index.ravel(), 1]


def usual_spacing(points: Array) -> float:
    """The median distance between neighbours, in any direction."""
    return float(np.median(nearest_distances(points)))


def _network(points: Array) -> coo_matrix:
    """The shortest links that join each of some distinct points to its neighbours."""
    lengths, others = KDTree(points).query(points, min(len(points), 64))
    links = np.repeat(np.arange(len(points)), others.shape[1]), others.ravel()
    return minimum_spanning_tree(coo_matrix((lengths.ravel(), links), (len(points),) * 2)).tocoo()


def is_stacked(points: Array) -> bool:
    """Whether no ground could pass through all of these x and z, as with boreholes."""
    points = np.unique(points, axis=0)
    run, rise = np.abs(np.diff(points, axis=0)).T
    if not (rise > run).any():
        return False
    if (rise > _UPRIGHT * run).any() or np.mean(rise > _STEEP * run) > _MOST_STEEP:
        return True
    network = _network(points)
    is_whole = network.nnz == len(points) - 1
    return bool(is_whole and np.hypot(run, rise).sum() > _DETOUR * network.sum())


def find_holes(points: Array) -> NDArray[np.intp]:
    """The hole of each electrode, counted from 0 by x; or -1 for one that is in none."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    network = _network(distinct)
    run, rise = np.abs(distinct[network.row] - distinct[network.col]).T
    steep = rise > run
    links = coo_matrix((run[steep] + 1, (network.row[steep], network.col[steep])), network.shape)
    group = connected_components(links, directed=False)[1]
    is_hole = np.bincount(group) > 2
    return np.where(is_hole, np.cumsum(is_hole) - 1, -1)[group][index.ravel()]


def surface_electrodes(points: Array) -> NDArray[np.bool_]:
    """Which electrodes are in no hole, and have no other steeply above them."""
    x, z = points.T
    is_covered = np.array([(z - b > np.abs(x - a)).any() for a, b in points])
    return ~is_covered & (find_holes(points) < 0)


def _ground_over(points: Array, spacing: float) -> Array:
    """The ground that stacked electrodes imply: z = 0, unless they show that it lies elsewhere."""
    x, z = points.T
    slack, on_top = ON_THE_GROUND * spacing, surface_electrodes(points)
    top = z[on_top]
    is_terrain = len(top) > 2 and np.ptp(top) > slack and np.mean(np.abs(top) <= slack) < 0.75
    if z.max() <= slack and not is_terrain:
        return np.array([[x.min(), 0.0]])
    holes = find_holes(points)
    for hole in range(holes.max() + 1):
        collar = np.argmax(np.where(holes == hole, z, -np.inf))
        # Beside a line on the ground, a hole may well start below it.
        on_top[collar] |= len(top) < 2 or z[collar] > np.interp(x[collar], *points[on_top].T)
    on_top[np.argmax(z)] = True
    return _highest(points[on_top])


def _highest(points: Array) -> Array:
    """By increasing x, the highest point at each."""
    points = points[np.lexsort((-points[:, 1], points[:, 0]))]
    return points[np.r_[True, np.diff(points[:, 0]) > 0]]


def checked_topography(topography: ArrayLike) -> Array:
    """Finite rows of x and elevation."""
    points = np.asarray(topography, dtype=float)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) == 0:
        raise InputError(f"topography must have shape (n, 2), not {points.shape}.")
    require_finite(points, "topography")
    return points


def locate_ground(
    points: Array, topography: ArrayLike | None, water: Water | None, array_size: float
) -> tuple[Array, Array]:
    """The ground as a broken line, level beyond its ends, and each electrode's depth under it.

    The depth is exactly zero on the ground, and negative for an electrode in or on the water.
    `array_size` is the least distance between two electrodes of a reading.
    """
    x, z = points.T
    stacked, line = is_stacked(points), _highest(points)
    if topography is None and not stacked:
        return line, np.zeros(len(x))
    steps = np.linalg.norm(np.diff(line, axis=0), axis=1)
    spacing = usual_spacing(points) if stacked else np.quantile(steps, 0.5, method="lower")
    spacing = max(spacing, array_size)
    if topography is None:
        ground = _ground_over(points, spacing)
    else:
        ground = checked_topography(topography)
        ground = ground[np.argsort(ground[:, 0])]
    depths = np.interp(x, *ground.T) - z
    is_wet = np.zeros(len(x), dtype=bool)
    if water is not None:
        is_wet = water.covers(x, z + depths) & (z <= water.level + ON_THE_GROUND * spacing)
        is_wet &= (depths < -ON_THE_GROUND * spacing) | (water.level - z < -depths)
    # A line that lies on the topography, as far as that goes, lies on the ground beyond it too.
    is_beyond = ((x < ground[0, 0]) | (x > ground[-1, 0])) & (not stacked)
    slack, judged = _OFF_A_LINE * spacing, ~is_wet & ~(is_beyond & ~is_beyond.all())
    is_line = len(line) == len(np.unique(points, axis=0)) and topography is not None
    # Level ground that lies over the whole line is no survey of it with errors.
    is_line &= bool(np.ptp(ground[:, 1]) or depths.min() <= ON_THE_GROUND * spacing)
    if is_line and (np.abs(depths[judged]) <= slack).all():
        on_top = ~is_wet
    else:
        on_top = ~is_wet & (depths <= ON_THE_GROUND * spacing)
        worst = np.argmin(np.where(is_wet, 0, depths))
        if depths[worst] < -slack and not is_wet[worst] and topography is not None:
            raise InputError(
                f"The electrode at x = {x[worst]:g} m lies {-depths[worst]:.3g} m above the "
                "topography. If it floats, give the water."
            )
    if on_top.any():
        # The ground is bent to pass through the electrodes that lie on it.
        own = _highest(points[on_top])
        misses = np.c_[x, -depths * on_top][on_top | is_wet]
        misses = misses[np.unique(misses[:, 0], return_index=True)[1]]
        knots = np.union1d(ground[:, 0], misses[:, 0])
        ground = np.c_[knots, np.interp(knots, *ground.T) + np.interp(knots, *misses.T)]
        ground[np.searchsorted(knots, own[:, 0]), 1] = own[:, 1]
    return ground, np.where(on_top, 0.0, np.interp(x, *ground.T) - z)


def pole_potentials(positions: Array, depths: Array) -> Array:
    """AM, BM, AN and BN of each reading in ground of 1 ohm-m, signed; zero where one is remote.

    `positions` has x, y and z of A, B, M and N, and `depths` their depths under a level surface.
    """
    sources, receivers = [0, 1, 0, 1], [2, 2, 3, 3]
    squares = np.sum((positions[:, sources] - positions[:, receivers]) ** 2, axis=2)
    images = squares + 4 * np.abs(depths[:, sources] * depths[:, receivers])
    with np.errstate(divide="ignore"):
        terms = (squares**-0.5 + images**-0.5) * _SIGNS / (4 * np.pi)
    return np.where(np.isnan(terms), 0.0, terms)


def ordinary_readings(positions: Array, depths: Array) -> Array:
    """What each array would read in ground of 1 ohm-m, were it not nearly null.

    The potentials of a nearly null array cancel, but their changes with the electrodes' places do
    not. So the size is taken from those changes, as ordinary arrays relate the two.
    """
    first, second = np.triu_indices(4, 1)
    step = 1e-5 * np.nanmin(np.linalg.norm(positions[:, first] - positions[:, second], axis=2), 1)
    plain, squares = pole_potentials(positions, depths).sum(axis=1), 0.0
    for electrode, axis in itertools.product(range(4), (0, 2)):
        moved = positions.copy()
        moved[:, electrode, axis] += step
        squares += (pole_potentials(moved, depths).sum(axis=1) - plain) ** 2
    return np.sqrt(squares) / 1e-5 / _ORDINARY


def image_factor(
    positions: ArrayLike,
    depths: ArrayLike,
    remote_b: ArrayLike | None = None,
    remote_n: ArrayLike | None = None,
) -> Array:
    """Signed geometric factors of buried electrodes, by their mirror images above the surface.

    The arguments are as for `pole_potentials`, with NaN where remote. A remote electrode is at
    infinity unless its x, y and z are given. A null array has an infinite factor.
    """
    points = np.array(positions, dtype=float)
    for column, remote in ((1, remote_b), (3, remote_n)):
        if remote is not None:
            points[np.isnan(points[:, column, 0]), column] = remote
    terms = pole_potentials(points, np.nan_to_num(np.asarray(depths, dtype=float)))
    with np.errstate(all="ignore"):
        total = terms.sum(axis=1)
        return np.where(np.abs(total) > 1e-12 * np.abs(terms).max(axis=1), 1 / total, np.inf)
