"""The ground over a 3D survey, from its electrodes and its topography."""

import contextlib

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
from scipy.sparse.linalg import spsolve
from scipy.spatial import QhullError
from scipy.spatial.distance import cdist

from ..._checks import require_finite
from ..._errors import InputError
from ..._typing import Array
from .layout import describe_point

# An electrode is in a hole if another stands above it more steeply than this slope, about 60
# degrees, and by more than half a spacing.
_STEEPEST_GROUND = 1.7
#: On uneven ground, an electrode less deep than this share of the spacing is on the surface.
SKIN = 0.1
_MOST_POINTS = 2000
# Where electrodes close together differ in height, this keeps the nodes from swinging.
_STIFFNESS = 0.02


class Terrain:
    """Elevations anywhere, and the depth of each electrode; zero for those on the ground."""

    def __init__(self, electrodes: Array, topography: ArrayLike | None, spacing: float) -> None:
        self._electrodes, self._is_stated = electrodes, topography is not None
        if topography is None:
            self._points = self._from_electrodes(spacing)
        else:
            self._points = np.asarray(topography, dtype=float)
            if self._points.ndim != 2 or self._points.shape[1] != 3 or len(self._points) == 0:
                raise InputError(f"topography must have shape (n, 3), not {self._points.shape}.")
            require_finite(self._points, "topography")
        depths = self.elevation(electrodes[:, :2]) - electrodes[:, 2]
        if depths.min() < -spacing and self._is_stated:
            raise InputError(
                f"The electrode at {describe_point(electrodes[depths.argmin()])} lies "
                f"{-depths.min():.3g} m above the topography."
            )
        skin = SKIN if np.ptp(self._points[:, 2]) > 0 else 1e-6
        self.depths = np.where(depths > skin * spacing, depths, 0.0)

    def _from_electrodes(self, spacing: float) -> Array:
        """The electrodes outside holes; without any, the level z = 0 or the tops of the holes."""
        points = self._electrodes
        rise = points[:, 2] - points[:, 2, None]
        is_over = rise > np.maximum(_STEEPEST_GROUND * cdist(*[points[:, :2]] * 2), spacing / 2)
        is_buried, is_top = is_over.any(axis=1), (is_over & (rise < 3 * spacing)).any(axis=0)
        if (is_buried | is_top).all():
            return np.zeros((1, 3)) if points[:, 2].max() <= 0 else points[~is_buried]
        # The top of a hole is on the ground unless the electrodes around it stand higher.
        around = _interpolate(points[~is_buried & ~is_top], points[is_top, :2])
        is_buried[is_top] |= points[is_top, 2] <= around - spacing / 2
        return points[~is_buried]

    def elevation(self, places: Array) -> Array:
        """Of the ground at (n, 2) places. It levels off far from the known points."""
        return _interpolate(self._points, places, by_triangles=self._is_stated)

    def surface(self, lines: list[Array], plan: Array, electrodes: Array) -> Array:
        """Elevations of a grid's nodes, such that its cells pass through the surface electrodes.

        `lines` and `electrodes` are in the grid's own axes, and `plan` has the nodes in x and y.
        """
        heights = self.elevation(plan)
        on_top: NDArray[np.bool_] = self.depths == 0
        wanted = self._electrodes[on_top, 2]
        if on_top.any() and np.ptp(np.r_[heights, wanted]) > 0:
            grid = TensorMesh([np.diff(line) for line in lines], [line[0] for line in lines])
            reading = grid.get_interpolation_matrix(electrodes[on_top], "nodes")
            system = reading @ reading.T + _STIFFNESS * sp.identity(len(wanted))
            heights = heights + reading.T @ spsolve(system.tocsc(), wanted - reading @ heights)
        return heights


def _interpolate(points: Array, places: Array, by_triangles: bool = False) -> Array:
    """Triangles serve only within the points' outline, and badly for points on a few lines."""
    if np.ptp(points[:, 2]) == 0:
        return np.full(len(places), points[0, 2])
    known, z, places = points[:, :2] - points[0, :2], points[:, 2], places - points[0, :2]
    heights = np.full(len(places), np.nan)
    if by_triangles:
        with contextlib.suppress(QhullError):
            heights = LinearNDInterpolator(known, z)(places)
    if (missing := np.isnan(heights)).any():
        some = np.random.default_rng(0).permutation(len(z))[:_MOST_POINTS]
        smoothing = 1e-9 * np.ptp(known) + 1e-12
        surface = RBFInterpolator(known[some], z[some], kernel="linear", smoothing=smoothing)
        heights[missing] = surface(places[missing])
    return heights
