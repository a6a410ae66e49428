"""The surface area, and the corners, of bodies made of whole cells."""

from itertools import combinations, product
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh, TreeMesh
from numpy.typing import ArrayLike
from simpeg.maps import IdentityMap
from simpeg.regularization import BaseRegularization, RegularizationMesh

from .._checks import active_mask, per_cell, require, require_finite
from .._errors import InputError
from .._mesh import axis_nodes, cell_depths, cell_extents
from .._typing import Array


class BoundaryArea(BaseRegularization):
    r"""The surface area of the bodies in a model of zeros and ones.

    SimPEG's smoothness counts the faces between body and host, so it penalises a slope more than a
    wall and makes bodies square. This term also compares diagonal neighbours, so that it depends
    far less on direction. Air and all that lies outside the mesh count as host.

    Parameters
    ----------
    mesh : discretize.TensorMesh or discretize.TreeMesh
        2D or 3D. The last axis points up.
    active_cells : numpy.ndarray, optional
        Mask or indices of the cells below the ground.
    corner_weight : float
        The cost of each corner, in faces. About 0.5 favours bodies with flat sides along the mesh.
    depth_exponent : float
        The exponent :math:`q`. Deep surfaces, which the data constrain less, have a lower weight.
    wall_weights : float or numpy.ndarray
        Each active cell's factor, above 0 and up to 1, on upright surfaces; level ones keep their
        cost. Where it is small, bodies carry on up and down, as they should through a nil zone.
    weights : dict of numpy.ndarray, optional
        Further weights for each active cell. Those named ``"depth"`` replace the built-in ones.

    Notes
    -----
    Over pairs of cells that share a face or an edge, and over the nodes of the mesh,

    .. math:: \phi_m = \sum_{ij} z^{-q} \, a_{ij} \, (\tau_i - \tau_j)^2
              + c \sum_n z^{-q} \, a_n \, (\delta_x \delta_y \delta_z \tau)_n^2 .

    The weights :math:`a_{ij}` are the cells' volume over their distance (Crofton's formula),
    scaled so that a flat wall between cubes costs its area. Lengths are in units of the smallest
    cell's mean side.

    Examples
    --------
    >>> mesh = TensorMesh([8, 8, 8])
    >>> cube = (abs(mesh.cell_centers - 0.5).max(axis=1) < 0.25).astype(float)
    >>> plain = BoundaryArea(mesh, depth_exponent=0)
    >>> cornered = BoundaryArea(mesh, corner_weight=1, depth_exponent=0)
    >>> round(cornered(cube) - plain(cube), 6)
    8.0
    """

    def __init__(
        self,
        mesh: Any,
        active_cells: ArrayLike | None = None,
        *,
        corner_weight: float = 0.0,
        depth_exponent: float = 0.5,
        wall_weights: ArrayLike = 1.0,
        weights: dict[str, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(mesh, TensorMesh | TreeMesh) or mesh.dim == 1:
            raise InputError("BoundaryArea needs a 2D or 3D tensor or tree mesh.")
        require(0 <= corner_weight < np.inf, corner_weight, "corner_weight", "zero or more")
        require_finite(depth_exponent, "depth_exponent")
        active = active_mask(mesh, active_cells)
        super().__init__(
            RegularizationMesh(mesh, active_cells=active),
            mapping=IdentityMap(nP=int(active.sum())),
            reference_model=np.zeros(active.sum()),
        )
        self._active, self._corner_weight = active, corner_weight
        self._walls = per_cell(wall_weights, int(active.sum()), "wall_weights").copy()
        require((self._walls > 0) & (self._walls <= 1), self._walls, "wall_weights", "in (0, 1]")
        unit = mesh.cell_volumes[active].min() ** (1 / mesh.dim)
        depth = (cell_depths(mesh, active) / unit) ** -depth_exponent
        self.set_weights(**{"depth": depth, **(weights or {})})

    def set_weights(self, **weights: ArrayLike) -> None:
        """Add or replace weights, each with one value per active cell."""
        for name, values in weights.items():
            array = per_cell(values, self.regularization_mesh.nC, f"The weights {name!r}")
            require((array >= 0) & (array < np.inf), array, f"The weights {name!r}", "zero or more")
            super().set_weights(**{name: array.copy()})
        self._built: Any = None

    def remove_weights(self, key: str) -> None:
        """Remove the weights of that name."""
        super().remove_weights(key)
        self._built = None

    @property
    def _matrix(self) -> Any:
        if self._built is None:
            weights = np.ones(self.regularization_mesh.nC)
            for key in self.weights_keys:
                weights *= self.get_weights(key) if key != "volume" else 1
            mesh = self.regularization_mesh.mesh
            self._built = _matrix(mesh, self._active, self._corner_weight, weights, self._walls)
        return self._built

    def __call__(self, m: Array) -> float:
        """The weighted area."""
        departure = m - self.reference_model
        return float(departure @ (self._matrix @ departure))

    def deriv(self, m: Array) -> Array:
        """The gradient."""
        return 2 * (self._matrix @ (m - self.reference_model))

    def deriv2(self, m: Array, v: Array | None = None) -> Any:
        """The Hessian, or its product with `v`."""
        return 2 * self._matrix if v is None else 2 * (self._matrix @ v)


def _matrix(
    mesh: Any, active: Array, corner_weight: float, cell_weights: Array, wall_weights: Array
) -> Any:
    size, dim = int(active.sum()), mesh.dim
    sides = np.array(list(product((0, 1), repeat=dim)))
    around = _cells_around_nodes(mesh, active, sides)
    low, high = cell_extents(mesh, np.flatnonzero(active))
    unit = np.prod(high - low, axis=1).min() ** (1 / dim)
    inside = around < size

    def mean_at_nodes(values: Array) -> Array:
        return np.append(values, 0.0)[around].sum(axis=0) / inside.sum(axis=0)

    # The nodes of a tree lie as close together as the smallest cell beside them.
    widths = np.array(
        [
            np.append(h, np.inf)[around].min(axis=0)
            if isinstance(mesh, TreeMesh)
            else mean_at_nodes(h)
            for h in (high - low).T / unit
        ]
    )
    volumes = widths.prod(axis=0)
    weights, walls = mean_at_nodes(cell_weights), mean_at_nodes(wall_weights)
    # What all the links through a flat surface between cubes come to.
    flat = 1 + (dim - 1) * np.sqrt(2)
    shape = (size + 1, size + 1)
    links = sp.csr_matrix(shape)
    for a, b in combinations(range(len(sides)), 2):
        across = sides[a] != sides[b]
        if across.sum() <= 2:
            # Each pair is met at every node that its cells share.
            distances = np.linalg.norm(widths[across], axis=0) * 2.0 ** (dim - across.sum())
            shares = walls / flat + (0 if across[:-1].any() else 1 - walls)
            links += sp.csr_matrix((shares * weights * volumes / distances, around[[a, b]]), shape)
    links += links.T
    matrix = sp.diags(np.ravel(links.sum(axis=1))) - links
    if corner_weight:
        signs = np.tile((-1.0) ** sides.sum(axis=1), volumes.size)
        starts = len(sides) * np.arange(volumes.size + 1)
        corners = sp.csr_matrix((signs, around.T.ravel(), starts), (volumes.size, size + 1))
        costs = corner_weight * weights * volumes ** (1 - 1 / dim)
        matrix += corners.T @ sp.diags(costs) @ corners
    return sp.csr_matrix(matrix)[:size, :size]


def _cells_around_nodes(mesh: Any, active: Array, sides: Array) -> Array:
    """(side, node) numbers of the active cells around each node; their count stands for host."""
    size = int(active.sum())
    numbers = np.where(active, np.cumsum(active) - 1, size)
    if isinstance(mesh, TensorMesh):
        grid = np.pad(numbers.reshape(mesh.shape_cells[::-1]), 1, constant_values=size)
        windows = ([slice(s, s - 1 or None) for s in side[::-1]] for side in sides)
        around = np.array([grid[tuple(window)].ravel() for window in windows])
    else:
        first, last = np.array([(nodes[0], nodes[-1]) for nodes in axis_nodes(mesh)]).T
        step = np.array([h.min() for h in mesh.h]) / 2
        points = (mesh.total_nodes + step * (sides[:, None] - 0.5)).reshape(-1, mesh.dim)
        within = ((points > first) & (points < last)).all(axis=1)
        around = np.full(len(points), size)
        around[within] = numbers[mesh.get_containing_cells(points[within])]
        around = around.reshape(len(sides), -1)
    return around[:, (around < size).any(axis=0)]
