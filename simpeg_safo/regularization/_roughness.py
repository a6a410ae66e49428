"""Smooth and blocky model norms, with faults and fixed regions."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import CurvilinearMesh
from numpy.typing import ArrayLike, NDArray
from simpeg.regularization import BaseRegularization

from .._checks import cell_mask, per_cell, require, require_finite, require_positive
from .._errors import InputError
from .._mesh import midpoints, neighbour_pairs
from .._typing import Array
from ._support import HARD_WEIGHT

# Second differences alone would carry a trend out to the edge of the mesh.
_TENSION = 0.02


class Roughness(BaseRegularization):
    r"""First or second differences of the model, in least squares or in a blocky norm.

    It works on tensor, tree and curvilinear meshes, whose last axis is up.

    Parameters
    ----------
    mesh : discretize.base.BaseMesh
    active_cells : (n_cells,) array of bool, optional
    reference_model : float or (n_active,) array, optional
        By default the starting model of the inversion.
    order : {1, 2}, optional
        Penalise the gradient (the flattest model) or the curvature (the smoothest).
    blocky : float, optional
        Differences larger than this, in the model's unit, cost their absolute value instead of
        their square. By default none do.
    horizontal_weight, vertical_weight : float or (n_active,) array, optional
        The weights of horizontal and of vertical differences. A greater horizontal one favours
        layers. A difference takes the geometric mean of the weights of its cells.
    reference_weights : float or (n_active,) array, optional
        How firmly each cell is drawn to the reference. At 1, a departure from it costs as much
        as the same step between two neighbours.
    reference_model_in_smooth : bool, optional
        Take differences of the departure from the reference, whose own edges are then free.
    faults : list of arrays, optional
        Nothing is smoothed across them. On a 2D mesh they are broken lines in (x, z). On a 3D mesh
        a broken line in (x, y) is a vertical fault, and (x, y, z) are the corners of a convex one.
    hard_cells : (n_active,) array of bool, optional
        Cells held at the reference: exactly by :class:`~simpeg_safo.directives.Occam`, and by a
        large weight under any other solver.

    Notes
    -----
    .. math:: \phi_m = \sum_{cells} w\,(m - m_{ref})^2 + \sum_{faces} a\,\rho(h\,\partial m)

    Here :math:`h` is the local cell size, so in 2D the second sum is the integral of the squared
    gradient; :math:`a` holds the weight of the direction; and :math:`\rho(x)` is :math:`x^2`, or
    :math:`2 \epsilon (\sqrt{x^2 + \epsilon^2} - \epsilon)` for ``blocky`` = :math:`\epsilon`.
    Second order takes :math:`h^2 \partial^2 m` and keeps 2 % of the first-order term.
    """

    def __init__(
        self,
        mesh: Any,
        active_cells: ArrayLike | None = None,
        reference_model: ArrayLike | None = None,
        *,
        order: int = 1,
        blocky: float | None = None,
        horizontal_weight: ArrayLike = 1.0,
        vertical_weight: ArrayLike = 1.0,
        reference_weights: ArrayLike = 1e-4,
        reference_model_in_smooth: bool = False,
        faults: Iterable[ArrayLike] = (),
        hard_cells: ArrayLike | None = None,
        **kwargs: Any,
    ) -> None:
        if order not in (1, 2):
            raise InputError(f"order must be 1 or 2, not {order!r}.")
        if blocky is not None:
            require_positive(blocky, "blocky")
        active = cell_mask(active_cells, mesh.n_cells, "active_cells", default=True)
        size = int(active.sum())
        across, down = (
            checked_weight(horizontal_weight, size, "horizontal_weight"),
            checked_weight(vertical_weight, size, "vertical_weight"),
        )
        super().__init__(mesh, active_cells=active, **kwargs)
        if reference_model is not None:
            reference = per_cell(reference_model, self._nC_residual, "reference_model")
            require_finite(reference, "reference_model")
            self.reference_model = reference.copy()
        weights = per_cell(reference_weights, size, "reference_weights")
        require(np.isfinite(weights) & (weights >= 0), weights, "reference_weights", "zero or more")
        self.hard_cells = cell_mask(hard_cells, size, "hard_cells", default=False)
        self._smallness = np.where(self.hard_cells, HARD_WEIGHT, weights)
        self._blocky, self._in_smooth = blocky, reference_model_in_smooth

        faults = [_checked_fault(fault, mesh) for fault in faults]
        blocks, shares = [], []
        for axis, weight in enumerate([across] * (mesh.dim - 1) + [down]):
            for block, share in _differences(mesh, active, axis, faults, order):
                blocks.append(block)
                shares.append(_by_difference(weight, block) * share)
        self._differences = sp.vstack(blocks, format="csr")
        self._shares = np.concatenate(shares)

    def _parts(self, m: Array) -> tuple[Array, Array, Array]:
        """The departure from the reference, the differences, and how much blockiness eases them."""
        values = self.mapping * m
        departure = values
        if self.reference_model is not None:
            departure = values - self.mapping * self.reference_model
        steps = self._differences @ (departure if self._in_smooth else values)
        easing = np.ones_like(steps) if self._blocky is None else np.hypot(1, steps / self._blocky)
        return departure, steps, easing

    def _term_weights(self) -> tuple[Array, Array]:
        """Weights of cells and of differences, with those given to ``set_weights``."""
        if not self.weights_keys:
            return self._smallness, self._shares
        extra = np.prod([self.get_weights(key) for key in self.weights_keys], axis=0)
        if "sensitivity" in self.weights_keys:
            # SimPEG's are for a unit of volume. Without it, large cells would cost next to nothing.
            volumes = self.regularization_mesh.vol
            extra = extra * volumes / volumes.min()
        touched = abs(self._differences)
        mean = touched @ extra / (touched @ np.ones_like(extra))
        return self._smallness * extra, self._shares * mean

    def __call__(self, m: Array) -> float:
        """The roughness of a model."""
        departure, steps, easing = self._parts(m)
        smallness, shares = self._term_weights()
        return float(smallness @ departure**2 + shares @ (2 * steps**2 / (1 + easing)))

    def deriv(self, m: Array) -> Array:
        """The gradient."""
        departure, steps, easing = self._parts(m)
        smallness, shares = self._term_weights()
        gradient = smallness * departure + self._differences.T @ (shares * steps / easing)
        return 2 * (self.mapping.deriv(m).T @ gradient)

    def deriv2(self, m: Array, v: Array | None = None) -> Any:
        """The Hessian, or its product with `v`. For a blocky norm, that of the reweighted one."""
        smallness, shares = self._term_weights()
        weighted = sp.diags(shares / self._parts(m)[2]) @ self._differences
        chain = self.mapping.deriv(m)
        hessian = 2 * (chain.T @ (sp.diags(smallness) + self._differences.T @ weighted) @ chain)
        return hessian if v is None else hessian @ v


def checked_weight(weight: ArrayLike, size: int, name: str) -> float | Array:
    """A smoothing weight as one number, or as a copy with one for each of `size` cells."""
    values = per_cell(weight, size, name)
    require_positive(weight, name)
    return values.copy() if np.ptp(values) else float(values[0])


def _by_difference(weight: float | Array, differences: sp.csr_matrix) -> float | Array:
    """The geometric mean of a weight over the cells of each difference."""
    if np.ndim(weight) == 0:
        return weight
    touched = (differences != 0).astype(float)
    return np.exp(touched @ np.log(weight) / (touched @ np.ones_like(weight)))


def _differences(
    mesh: Any, active: NDArray[np.bool_], axis: int, faults: list[Array], order: int
) -> list[tuple[sp.csr_matrix, Array]]:
    """Differences along an axis, scaled by the cell size, each with the weights of its rows."""
    centres = np.reshape(mesh.cell_centers, (mesh.n_cells, -1))[active]
    volumes, widths = mesh.cell_volumes[active], _widths(mesh, axis)[active]
    pairs = neighbour_pairs(mesh, active, axis)
    for fault in faults:
        crosses = _crosses if fault.shape[1] == 2 else _pierces
        starts, ends = centres[pairs, : fault.shape[1]]
        pairs = pairs.compress(~crosses(starts, ends, fault), axis=1)
    if not isinstance(mesh, CurvilinearMesh):
        pairs = np.where(centres[pairs[0], axis] < centres[pairs[1], axis], pairs, pairs[::-1])
    count = pairs.shape[1]
    before, after = (
        sp.csr_matrix((np.ones(count), side, np.arange(count + 1)), shape=(count, len(volumes)))
        for side in pairs
    )
    distances = widths[pairs].mean(axis=0)
    gradient = sp.diags(1 / distances) @ (after - before)
    volume = volumes[pairs].mean(axis=0)
    share = (volumes / widths)[pairs].min(axis=0) * distances / volume
    first = sp.diags(volume ** (1 / mesh.dim)) @ gradient
    if order == 1:
        return [(first, share)]

    n_ahead, n_behind = (np.bincount(side, minlength=len(volumes)) for side in pairs)
    inner = (n_ahead > 0) & (n_behind > 0)
    ahead = sp.diags(1 / n_ahead[inner]) @ before.T.tocsr()[inner]
    behind = sp.diags(1 / n_behind[inner]) @ after.T.tocsr()[inner]
    span = (ahead + behind) @ distances / 2
    second = sp.diags(volumes[inner] ** (2 / mesh.dim) / span) @ (ahead - behind) @ gradient
    return [(first, _TENSION * share), (second, np.ones(second.shape[0]))]


def _widths(mesh: Any, axis: int) -> Array:
    """The extent of each cell along a logical axis."""
    if not isinstance(mesh, CurvilinearMesh):
        return np.reshape(mesh.h_gridded, (mesh.n_cells, -1))[:, axis]
    edges = np.diff(mesh.nodes.reshape((*mesh.shape_nodes, mesh.dim), order="F"), axis=axis)
    for other in set(range(mesh.dim)) - {axis}:
        edges = midpoints(edges, other)
    return np.linalg.norm(edges, axis=-1).ravel(order="F")


def _checked_fault(fault: ArrayLike, mesh: Any) -> Array:
    points = np.asarray(fault, dtype=float)
    width = points.shape[1] if points.ndim == 2 else 0
    if not 2 <= width <= min(mesh.dim, len(points)):
        raise InputError(
            "faults must be a list of lines, each of two or more (x, z) points, on a 2D mesh; or, "
            "on a 3D mesh, of two or more (x, y) points or three or more (x, y, z) corners."
        )
    require_finite(points, "The points of a fault")
    return points


def _crosses(starts: Array, ends: Array, line: Array) -> NDArray[np.bool_]:
    """Which segments cross a broken line. A point on the line counts as lying to one side."""

    def side(a: Array, b: Array, point: Array) -> Array:
        (dx, dz), (px, pz) = (b - a).T, (point - a).T
        return dx * pz - dz * px

    crossed = np.zeros(len(starts), dtype=bool)
    for a, b in itertools.pairwise(line):
        apart = (side(a, b, starts) > 0) != (side(a, b, ends) > 0)
        crossed |= apart & (side(starts, ends, a) * side(starts, ends, b) <= 0)
    return crossed


def _pierces(starts: Array, ends: Array, corners: Array) -> NDArray[np.bool_]:
    """Which segments pass through the triangles that fan out from a polygon's first corner."""
    pierced = np.zeros(len(starts), dtype=bool)
    for others in itertools.pairwise(corners[1:]):
        a, b, c = corners[0], *others
        normal = np.cross(b - a, c - a)
        apart = ((starts - a) @ normal > 0) != ((ends - a) @ normal > 0)
        edges = ((a, b), (b, c), (c, a))
        turns = np.array(
            [np.sum(np.cross(p - starts, q - starts) * (ends - starts), axis=1) for p, q in edges]
        )
        pierced |= apart & ((turns >= 0).all(axis=0) | (turns <= 0).all(axis=0))
    return pierced
