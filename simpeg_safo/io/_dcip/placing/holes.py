"""Buried electrodes: whether a file has any, which way its z points, and where its ground is."""

import numpy as np
from numpy.typing import ArrayLike

from ...._typing import Array
from ....resistivity import Profile
from ....resistivity._internal import (
    distinct_points,
    find_holes,
    half_space_factor,
    image_factor,
    is_stacked,
    locate_ground,
    surface_electrodes,
)
from ..._parsing.source import Source

_SURVEYED_TWICE = 0.25  # in array sizes: points this near each other are one electrode


def lies_in_holes(positions: Array) -> bool:
    """Whether some electrodes lie above others. `positions` has x, y and z of A, B, M and N."""
    return _depths(positions) is not None


def _depths(positions: Array) -> Array | None:
    """Of A, B, M and N under the ground that they imply; None unless they are stacked."""
    is_placed = ~np.isnan(positions[..., 0])
    points, index = np.unique(positions[is_placed], axis=0, return_inverse=True)
    if len(points) < 3 or not np.ptp(points[:, 2]):
        return None
    first, second = np.triu_indices(4, 1)
    apart = np.linalg.norm(positions[:, first] - positions[:, second], axis=2)
    least = float(np.min(apart, where=apart > 0, initial=np.ptp(points)))
    points, merged = distinct_points(points, _SURVEYED_TWICE * least)
    plan = points[:, :2] - points[:, :2].mean(axis=0)
    along, across = np.linalg.svd(plan, full_matrices=False)[2] @ plan.T
    section = np.c_[along, points[:, 2]]
    # In a 3D survey, electrodes that are side by side seem stacked as well.
    is_plane = np.ptp(across) < least
    if not (is_stacked(section) if is_plane else len(np.unique(plan, axis=0)) < 0.9 * len(plan)):
        return None
    section[:, 1] *= -1 if _counts_downwards(section) else 1
    depths = max(section[:, 1].max(), 0) - section[:, 1]
    if is_plane:
        depths = locate_ground(section, None, None, least)[1]
    found = np.zeros(positions.shape[:2])
    found[is_placed] = depths[merged][index.ravel()]
    return found


def assumed_factor(positions: Array, *remotes: ArrayLike | None, under_zero: bool = False) -> Array:
    """The geometric factors that a file means if it states none: with images, in boreholes.

    `under_zero` says that the electrodes lie under a surface at z = 0, stacked or not.
    """
    points = np.insert(positions, 1, 0.0, axis=2) if positions.shape[2] == 2 else positions
    depths = points[..., 2] if under_zero else _depths(points)
    if depths is None:
        return half_space_factor(points, *remotes)
    return image_factor(points, depths, *remotes)


def has_buried_factors(positions: Array, stated: Array) -> bool:
    """Whether a file's geometric factors are those of electrodes below a surface at z = 0."""
    if not np.nanmax(np.abs(positions[:, :, -1]), initial=0) > 0:
        return False
    factors = [half_space_factor(positions), assumed_factor(positions, under_zero=True)]
    with np.errstate(all="ignore"):
        misfits = np.abs(np.log(np.abs(stated / np.array(factors))))
    misfits = misfits[:, np.isfinite(misfits).all(axis=0)]
    if not misfits.size or np.nanmin(np.abs(positions[:, :, -1])) > _size(positions):
        return False  # far from z = 0 the images have no effect, whichever side they are on
    # Written factors have three or four digits; those of a hill depart by far more than 1 %.
    return bool(np.median(misfits[1]) < min(0.01, np.median(misfits[0]) / 10 - 0.001))


def _size(positions: Array) -> float:
    """Ten times the extent of a survey."""
    return 10 * float(np.ptp(positions[~np.isnan(positions[..., 0])], axis=0).max())


def _counts_downwards(points: Array) -> bool:
    """Whether the z of stacked electrodes is more likely a depth than an elevation."""
    z = points[:, 1]
    if z.min() < 0 or z.min() > np.ptp(z) or not is_stacked(points):
        return False
    as_stated, turned = (surface_electrodes(points * [1, sign]).sum() for sign in (1, -1))
    return bool(as_stated <= turned)


def bury(
    source: Source, points: Array, ground: Array | None, under_zero: bool
) -> tuple[Array, Array | None]:
    """The x and elevation of electrodes that are not all on the ground, and that ground.

    `under_zero` says that the file measures z from the surface.
    """
    x, z = points.T
    fits = False
    if ground is not None:
        depths = np.interp(x, *ground.T) - z
        size = max(np.ptp(z), np.ptp(x) / 20)
        fits = depths.min() > -size / 10 and (depths.min() < 2 * size or not is_stacked(points))
    if under_zero and z.min() >= 0:
        source.note("z is a depth, and was turned into an elevation.")
        z = -z
    elif not (fits or under_zero) and _counts_downwards(points):
        source.doubt(
            f"The electrodes lie above each other at z = {z.min():.6g} to {z.max():.6g} m, which "
            "was read as depth. If it is elevation, give --ground (ground=)."
        )
        z, under_zero = -z, True
    under_zero |= ground is not None and not fits and z.max() <= 0
    if ground is None:
        ends = np.array([[x.min() - 1, 0.0], [x.max() + 1, 0.0]])
        return np.c_[x, z], ends if under_zero else None
    if under_zero and ground[:, 1].any():
        source.note("z was measured from the ground, and in a borehole from the ground at its top.")
        holes, collars = find_holes(np.c_[x, z]), x.copy()
        for hole in range(holes.max() + 1):
            collars[holes == hole] = x[np.argmax(np.where(holes == hole, z, -np.inf))]
        z = z + np.interp(collars, *ground.T)
    return np.c_[x, z], ground


def tell_of_burial(source: Source, profile: Profile, is_stated: bool) -> None:
    """Say where the buried electrodes lie, and doubt a ground that had to be guessed."""
    points, depths, ground = profile.electrodes, profile.depths, profile.ground
    n_holes = int(find_holes(points).max()) + 1
    where = f" in {n_holes} borehole{'s' * (n_holes > 1)}," * bool(n_holes)
    fact = (
        f"{np.sum(depths > 0)} electrodes lie{where} down to {depths.max():.4g} m under the ground"
    )
    if not n_holes and depths.min() > 0 and not is_stated:
        source.doubt(f"{fact}. If they lie under water, give --water LEVEL OHM_M (water=).")
    elif not n_holes and profile.topography is None:
        source.doubt(f"{fact}, but they do not form a borehole. Are their elevations right?")
    elif profile.topography is not None:
        source.note(f"{fact}.")
    elif not ground[:, 1].any():
        source.note(f"{fact}, which was taken as level, at z = 0.")
    elif surface_electrodes(points).sum() > 2:
        source.note(f"{fact}, which passes through the other electrodes.")
    else:
        source.doubt(
            f"{fact}, which was put at the top of each hole, since no electrode shows where it is. "
            "Give it with --ground (ground=) or --topography (topography=)."
        )
    if n_holes == 1 and (find_holes(points) == 0).all():
        source.doubt(
            "All electrodes lie in one hole, so the data cannot tell one side of it from the "
            "other. Only changes along the hole mean anything."
        )
    elif n_holes:
        source.note(
            "A borehole is equally sensitive in all directions, so a body beside an outer hole "
            "may also appear as a mirror image on the other side of that hole."
        )
