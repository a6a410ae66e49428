"""The cells whose resistivity the user has fixed."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.path import Path
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import ConvexHull, QhullError

from ..._checks import require_finite, require_positive
from ..._errors import InputError
from ..._typing import Array


def fixed_cells(
    mesh: Any, regions: Iterable[tuple[ArrayLike, float]], lower: Array, upper: Array
) -> Array:
    """The log resistivity of the cells in fixed regions, and NaN elsewhere."""
    fixed = np.full(mesh.n_cells, np.nan)
    for number, (corners, resistivity) in enumerate(regions, start=1):
        points = np.asarray(corners, dtype=float)
        require_finite(points, f"The points of fixed region {number}")
        require_positive(resistivity, f"The resistivity of fixed region {number}")
        inside = (_in_polygon if mesh.dim == 2 else _in_solid)(points, mesh.cell_centers, number)
        if not inside.any():
            axes = "x and elevation" if mesh.dim == 2 else "x, y and elevation"
            raise InputError(f"Fixed region {number} holds no cell centre. Its points are {axes}.")
        fixed[inside] = np.log(resistivity)
        if ((fixed < lower) | (fixed > upper)).any():
            raise InputError(f"Fixed region {number}, at {resistivity:g} ohm-m, is out of bounds.")
    return fixed


def _in_polygon(points: Array, centres: Array, number: int) -> NDArray[np.bool_]:
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
        raise InputError(f"Fixed region {number} needs three or more (x, elevation) points.")
    return Path(points).contains_points(centres)


def _in_solid(points: Array, centres: Array, number: int) -> NDArray[np.bool_]:
    """Which centres lie in the box between two points, or in the convex hull of more."""
    if points.shape == (2, 3):
        return ((centres >= points.min(axis=0)) & (centres <= points.max(axis=0))).all(axis=1)
    if points.ndim == 2 and points.shape[1] == 3 and len(points) > 3:
        with contextlib.suppress(QhullError):
            planes = ConvexHull(points - points[0]).equations
            return ((centres - points[0]) @ planes[:, :3].T + planes[:, 3] <= 0).all(axis=1)
    raise InputError(
        f"Fixed region {number} needs (x, y, elevation) points: two opposite corners of a box, or "
        "four or more that do not lie in one plane."
    )
