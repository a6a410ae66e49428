"""A member of an ensemble: a variant's surfaces are bent at random, and then fitted to the data.

This is randomized maximum likelihood on a level set. The bends are a draw from the prior, and the
data get noise of their own, so the fit takes back only what the data can see. No penalty shrinks or
rounds the bodies, so the data, not the method that made the variant, set their mass.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._typing import Array, Index
from .._search.filtered import FilteredKernel
from .cells import CellGeometry, Member, random_field
from .fit import FillOperator, FillSolver

# The prior, tuned on seeds from 1000 in benchmarks/gravity/ensemble.py. Lengths are in radii of
# the body.
_BEND, _LENGTH = 0.35, 1.0  # the standard deviation of the bends, and their correlation length
_NEAR = 2.0  # nearer to a station than this, the variant is well resolved and is bent less
_CUTS = (-0.3, 0.3)  # the range of what is cut off a top, as erosion would; under 0, nothing
_OUTLINES = (0.45, 0.55)  # the range of the filled share at which a variant is outlined
# How far a surface gives way to the data, over what the bends' variance implies; and the power of
# the distance by which it stiffens towards a station, lest it fit the noise.
_GIVE, _STIFFENING = 0.1, 7.0
# A model fits if it is within so many standard deviations of chi2. A member that does not is tried
# again with surfaces that give way more.
_MOST_SPREADS, _ATTEMPTS, _LOOSENING = 3.0, 3, 30.0
_REACH = 4.0  # standard deviations of the bends, beyond which no surface moves
# A logged cell's centre lies at least this share of a cell on its own side of the surface. Only so
# many of them, the nearest to it, bend it; the nugget keeps their covariance definite.
_MARGIN, _MOST_LOGGED, _NUGGET = 0.3, 400, 1e-3


@dataclass(frozen=True)
class Variant:
    """A model's bodies: for each sign, its `contrast` in every cell and the share that it fills.

    `regional` is the kind of regional field that goes with it.
    """

    contrast: list[Array]
    fill: list[Array]
    regional: str


@dataclass(frozen=True)
class SurfaceProblem:
    """What all members share. It can be pickled, and threads do not change it.

    `fits` holds, for each kind of regional, the filtered kernel and the filtered data less the
    field of `host`: the model without bodies. Cells that are not `free` keep that value, and those
    that are `logged` also tell the surfaces where to pass. `reach` is each cell's distance from the
    nearest station.
    """

    cells: CellGeometry
    fits: dict[str, tuple[FilteredKernel, Array]]
    host: Array
    free: NDArray[np.bool_]
    logged: Index
    reach: Array


class _NearSurface(NamedTuple):
    """The cells in or near bodies: their distance inside the nearest surface and their width across
    it, and the radius and the top of the body that it belongs to.
    """

    cells: Index
    distance: Array
    width: Array
    radius: Array
    top: Array


def draw_member(problem: SurfaceProblem, variant: Variant, seed: tuple[int, ...]) -> Member:
    """One model that fits the data about as well as the truth does."""
    rng, geometry = np.random.default_rng(seed), problem.cells
    kernel, data = problem.fits[variant.regional]
    # Whatever is too faint to be outlined stays as it is.
    faint, parts = np.zeros(geometry.size), []
    for contrast, fill in zip(variant.contrast, variant.fill, strict=True):
        cells, level, variance = _bent(problem, fill, rng)
        rest = contrast * fill * problem.free
        rest[cells] = 0.0
        faint += rest
        parts.append((cells, contrast[cells], level, variance))
    cells, contrast, level, variance = map(np.concatenate, zip(*parts, strict=True))
    data = data - kernel.matvec(faint)
    free, fill = problem.free[cells], level.clip(0, 1)
    operator = FillOperator(kernel, cells, contrast * free)
    noisy, misfit = data + rng.normal(size=data.size), float(np.mean(data**2))
    for attempt in range(_ATTEMPTS if cells.size else 0):
        solver = FillSolver(0 * fill, 0 * fill + 1, data.size)
        fill = solver.fit(operator, noisy, level, variance * _LOOSENING**attempt)
        misfit = float(np.mean((data - operator.forward(fill)) ** 2))
        if is_fit(misfit, data.size):
            break
    density, kept = contrast * fill, fill > 0
    mass = (problem.host + faint) @ geometry.volumes + (density * free) @ geometry.volumes[cells]
    return Member(cells[kept], fill[kept], density[kept], float(mass), misfit, rng.normal())


def is_fit(misfit: float, n_data: int) -> bool:
    """Whether noise could leave this chi2/N."""
    return bool(misfit < 1 + _MOST_SPREADS * np.sqrt(2 / n_data))


def _bent(
    problem: SurfaceProblem, fill: Array, rng: np.random.Generator
) -> tuple[Index, Array, Array]:
    """The cells in or near the bodies, their level after bending, and its variance for the fit."""
    geometry, logged = problem.cells, problem.logged
    around = fill
    if logged.size:
        # A hole is no part of a surface, though the variant has a rod or a tunnel there.
        free = geometry.mean_of_neighbours(1.0 * problem.free)
        around = fill.copy()
        around[logged] = (geometry.mean_of_neighbours(fill * problem.free) / free.clip(1e-9))[
            logged
        ]
    cells, distance, width, radius, top = _band(geometry, around, rng.uniform(*_OUTLINES))
    centres, reach = geometry.centres[cells], problem.reach[cells]
    deviation, length = _BEND * radius, _LENGTH * radius
    bends = deviation / np.hypot(1, _NEAR * radius / reach) * random_field(centres, length, rng)
    distance = distance + bends
    if (cut := rng.uniform(*_CUTS)) > 0:
        below = geometry.depths[cells] - top - cut * radius
        distance = np.where(top > 0, np.minimum(distance, below), distance)
    # Independent cells have the bends' power if their variance is so many times as great.
    patch = (np.sqrt(2 * np.pi) * length) ** (geometry.dim - 1) * width / geometry.volumes[cells]
    variance = _GIVE * (deviation / width) ** 2 * patch / np.hypot(1, length / reach) ** _STIFFENING
    if (known := np.flatnonzero(np.isin(cells, logged))).size:
        known = known[np.argsort(abs(distance[known]))[:_MOST_LOGGED]]
        sides = np.where(fill[cells[known]] > 0.5, 1.0, -1.0)
        shortfall = _MARGIN * width[known] - sides * distance[known]
        shift, doubt = _through_logs(centres / np.median(length[known]), known, sides, shortfall)
        distance, variance = distance + shift, variance * doubt
    # Far from the surface no cell may change, or noise would seed new bodies.
    variance = variance / (1 + (distance / width) ** 2)
    free, held = problem.free[cells], np.flatnonzero(~problem.free & (fill > 0.5))
    return (
        np.r_[cells[free], held],
        np.r_[(0.5 + distance / width)[free], np.ones(held.size)],
        np.r_[variance[free], np.zeros(held.size)],
    )


def _through_logs(
    points: Array, known: Index, sides: Array, shortfall: Array
) -> tuple[Array, Array]:
    """The least smooth shift that puts logged cells on their sides, and the variance's share left.

    This is kriging under inequalities, by its dual. The points are in correlation lengths.
    """

    def covariance(rows: Array, columns: Array) -> Array:
        scaled = np.sqrt(3) * cdist(rows, columns)
        return (1 + scaled) * np.exp(-scaled)

    own = sides * covariance(points[known], points[known]) * sides[:, None]
    factor = cholesky(own + _NUGGET * np.eye(known.size))
    weights = nnls(factor, solve_triangular(factor, shortfall, trans=1), maxiter=30 * known.size)[0]
    shift, likeness = np.zeros((2, len(points)))
    for index in np.flatnonzero(weights):
        alike = covariance(points, points[known[[index]]])[:, 0]
        shift += sides[index] * weights[index] * alike
        likeness = np.maximum(likeness, alike)
    return shift, 1 - likeness**2


def _band(geometry: CellGeometry, fill: Array, outline: float) -> _NearSurface:
    inside = fill > outline
    pairs = geometry.pairs[:, inside[geometry.pairs[0]] != inside[geometry.pairs[1]]]
    if not pairs.size:
        return _NearSurface(np.zeros(0, dtype=np.intp), *np.zeros((4, 0)))
    inner, outer = np.where(inside[pairs[0]], pairs, pairs[::-1])
    share = ((fill[inner] - outline) / (fill[inner] - fill[outer]))[:, None]
    points = geometry.centres[inner] + share * (geometry.centres[outer] - geometry.centres[inner])
    tree, body = KDTree(points), np.flatnonzero(inside)
    labels, within = geometry.groups(body), tree.query(geometry.centres[body])
    # A radius is between that of a ball of the same volume and that of the greatest ball within.
    ball = np.pi if geometry.dim == 2 else 4 / 3 * np.pi
    radii = (np.bincount(labels, geometry.volumes[body]) / ball) ** (1 / geometry.dim)
    greatest, tops = np.zeros(radii.size), np.full(radii.size, np.inf)
    np.maximum.at(greatest, labels, within[0])
    np.minimum.at(tops, labels, geometry.entry_depths(body, np.r_[fill, 0.0]))
    own = labels[np.searchsorted(body, inner)]
    radii, tops = np.sqrt(radii * greatest)[own], tops[own]

    reaches = _REACH * _BEND * radii + geometry.sides[outer].max(axis=1)
    distance, nearest = np.empty(geometry.size), np.empty(geometry.size, dtype=np.intp)
    distance[~inside], nearest[~inside] = tree.query(
        geometry.centres[~inside], distance_upper_bound=reaches.max()
    )
    distance[body], nearest[body] = within
    cells = np.flatnonzero(inside | (distance < np.r_[reaches, 0.0][nearest]))
    distance, nearest = np.maximum(distance[cells], 1e-9), nearest[cells]
    across = (geometry.centres[cells] - points[nearest]) * geometry.sides[cells]
    width = np.maximum(np.linalg.norm(across, axis=1) / distance, geometry.sides[cells].min(axis=1))
    distance = np.where(inside[cells], distance, -distance)
    return _NearSurface(cells, distance, width, radii[nearest], tops[nearest])
