"""From bodies and layers to cells."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from numpy.typing import ArrayLike, NDArray
from simpeg.maps import IdentityMap

from .._checks import active_mask, require_finite
from .._errors import InputError
from .._mesh import axis_nodes, cell_extents, ground_elevation
from .._numerics.fem.polygons import Coverage, is_simple, signed_area
from .._typing import Array
from ._shape import Shape, outline_form


class PolygonMap(IdentityMap):
    r"""Boxes, polygons and layers with movable boundaries, mixed into cells by exact areas.

    The model holds the value of the host, the value of each shape, and then the
    :attr:`Shape.parameters` of each shape. Boxes and polygons lie over layers; otherwise, where
    two shapes overlap, the one listed first wins.

    Parameters
    ----------
    mesh : discretize.TensorMesh, discretize.TreeMesh or discretize.CurvilinearMesh
        Two axes: x, and z up.
    shapes : list of Shape
        The starting shapes.
    active_cells : numpy.ndarray, optional
        Mask or indices of the cells below the ground. The map gives one value for each.

    Notes
    -----
    A cell :math:`c` takes :math:`\sum_k v_k\,|c \cap S_k| / |c|`, where :math:`S_k` is the visible
    part of region :math:`k`. Moving a boundary by :math:`\delta` changes it by the jump in value
    times :math:`\int \delta \cdot n\,ds / |c|` along the part inside the cell. Use densities as
    they are, and the logarithm of resistivity with ``ExpMap() * PolygonMap(...)``.

    A model in which a shape crosses itself or is inside out is refused. :meth:`guard` keeps any
    optimizer from trying one.

    Examples
    --------
    >>> mesh = TensorMesh([[1, 1], [1]])
    >>> mapping = PolygonMap(mesh, [Shape("polygon", [(0, 0), (2, 0), (0, 1)])])
    >>> mapping * mapping.pack([0.0, 100.0])
    array([75., 25.])
    """

    def __init__(
        self, mesh: Any, shapes: Iterable[Shape], *, active_cells: ArrayLike | None = None
    ) -> None:
        if not isinstance(mesh, TensorMesh | TreeMesh | CurvilinearMesh) or mesh.dim != 2:
            raise InputError("PolygonMap needs a 2D tensor, tree or curvilinear mesh.")
        self._shapes = tuple(shapes)
        if not all(isinstance(shape, Shape) for shape in self._shapes):
            raise InputError("shapes must be a list of Shape.")
        count = len(self._shapes)
        edges = np.cumsum([count + 1, *(len(shape.names) for shape in self._shapes)]).tolist()
        self._slices = [slice(*pair) for pair in itertools.pairwise(edges)]
        super().__init__(mesh, nP=edges[-1])
        cells, ground = _cells_and_ground(mesh, active_mask(mesh, active_cells))
        # Areas are found about the mesh's middle, so that map coordinates cost no digits.
        self._origin = np.median(cells[:, 0], axis=0)
        self._cells = cells - self._origin
        size = float(np.ptp(cells, axis=(0, 1)).max())
        ground = np.vstack([ground[0] - [size, 0], ground, ground[-1] + [size, 0]])
        self._lid = float(cells[..., 1].max()) + size
        self._forms = [outline_form(shape, ground, self._lid) for shape in self._shapes]
        self._order = sorted(range(count), key=lambda k: not self._shapes[k].is_closed)
        self._regions = np.array([0, *(k + 1 for k in self._order)])
        chain = [np.zeros((0, edges[-1]))]
        for k in self._order:
            chain.append(self._forms[k][1] @ np.eye(edges[-1])[self._slices[k]])
        self._chain = sp.csr_matrix(np.vstack(chain)[:, count + 1 :])
        self._last: tuple[Array, Coverage] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of active cells and of parameters."""
        return len(self._cells), self.nP

    @property
    def is_linear(self) -> bool:
        """False: the boundaries move."""
        return False

    def pack(self, values: ArrayLike) -> Array:
        """The model with the starting shapes and these values: the host's, then one per shape."""
        values = np.asarray(values, dtype=float)
        if values.shape != self._regions.shape:
            raise InputError(
                f"Expected {len(self._regions)} values, the host's and one for each shape."
            )
        return np.concatenate([values, *(shape.parameters for shape in self._shapes)])

    def unpack(self, m: ArrayLike) -> tuple[Array, list[Shape]]:
        """The values and the shapes of a model."""
        model = self._checked(m)
        moved = [s.moved(model[part]) for s, part in zip(self._shapes, self._slices, strict=True)]
        return model[: len(self._regions)].copy(), moved

    def fractions(self, m: ArrayLike) -> Array:
        """The fraction of each active cell (row) that the host and each shape (columns) fill."""
        return self._coverage(self._checked(m)).fractions[:, np.argsort(self._regions)]

    def guard(self, optimizer: Any) -> Any:
        """Make a SimPEG optimizer shorten the step of any shape that would cross itself.

        It extends the optimizer's ``projection``, and returns the optimizer. The model of the
        inversion must be that of this map, or begin with it.
        """
        bounded, startup = optimizer.projection, optimizer.startup

        def start(x0: Array) -> None:
            optimizer.xc = x0
            startup(x0)

        optimizer.startup = start
        optimizer.projection = lambda m: self.untangled(optimizer.xc, bounded(m))
        return optimizer

    def untangled(self, valid: Array, trial: Array) -> Array:
        """The trial model, with each outline that crosses itself taken back toward `valid`.

        :meta private:
        """
        model = np.array(trial, dtype=float)
        for k, part in enumerate(self._slices):
            if self._shapes[k].kind == "cover":
                model[part] = np.maximum(model[part], 0.0)
            step = model[part] - valid[part]
            if not self._is_valid(k, model[part]):
                # A shape goes at most half way to where it would fold.
                shares = (
                    s for s in 0.5 ** np.arange(2, 12) if self._allows(k, valid[part], s * step)
                )
                model[part] = valid[part] + next(shares, 0.0) * step
        return model

    def _allows(self, k: int, parameters: Array, step: Array) -> bool:
        return self._is_valid(k, parameters + 2 * step) and self._is_valid(k, parameters + step)

    def _outline(self, k: int, parameters: Array) -> Array:
        offset, matrix = self._forms[k]
        return (offset + matrix @ parameters).reshape(-1, 2)

    def _is_valid(self, k: int, parameters: Array) -> bool:
        points, kind = self._outline(k, parameters), self._shapes[k].kind
        if kind in ("layer", "cover"):
            return bool(parameters.min() >= 0 if kind == "cover" else parameters.max() < self._lid)
        if kind == "box" and parameters[2] <= parameters[0]:
            return False
        return bool(signed_area(points) > 0) and is_simple(points)

    def _checked(self, m: ArrayLike) -> Array:
        model = np.asarray(m, dtype=float)
        if model.shape != (self.nP,):
            raise InputError(f"The model has shape {model.shape}, but the map needs {self.nP}.")
        require_finite(model, "The model")
        return model

    def _coverage(self, model: Array) -> Coverage:
        geometry = model[len(self._regions) :]
        if self._last is None or not np.array_equal(self._last[0], geometry):
            for k, part in enumerate(self._slices):
                if not self._is_valid(k, model[part]):
                    raise InputError(
                        f"Shape {k + 1}, a {self._shapes[k].kind}, crosses itself or is inside "
                        "out. Pass the optimizer to the map's guard() before a run."
                    )
            outlines = [self._outline(k, model[self._slices[k]]) for k in self._order]
            coverage = Coverage(self._cells, [points - self._origin for points in outlines])
            self._last = geometry.copy(), coverage
        return self._last[1]

    def _transform(self, m: Array) -> Array:
        model = self._checked(m)
        return self._coverage(model).fractions @ model[self._regions]

    def deriv(self, m: Array, v: Array | None = None) -> Any:
        """The sparse derivative of the cells by the model, or its product with `v`."""
        model = self._checked(m)
        moving = self._coverage(model).derivative(model[self._regions]) @ self._chain
        derivative = sp.hstack([sp.csr_matrix(self.fractions(model)), moving], format="csr")
        return derivative if v is None else derivative @ v

    def mean_and_slopes(self, m: Array, values: Array) -> tuple[Array, Array]:
        """The cells' means of other values, and their dense derivative by the geometry.

        :meta private:
        """
        coverage, ordered = self._coverage(m), values[self._regions]
        return coverage.fractions @ ordered, (coverage.derivative(ordered) @ self._chain).toarray()

    def normals(self, m: Array) -> tuple[NDArray[np.intp], Array]:
        """The cut cells, and the mean of n n' over the boundaries in each.

        :meta private:
        """
        still = np.zeros((1, self._chain.shape[0]))
        cells, normals = self._coverage(m).normals(m[self._regions], still)
        return cells, normals[0]

    def normal_slopes(self, m: Array) -> Array:
        """The derivative of those means by the model, as (n_parameters, n_cut, 2, 2).

        :meta private:
        """
        coverage, count = self._coverage(m), len(self._regions)
        step = 1e-6 * float(np.ptp(self._cells, axis=1).min())
        shifts = np.vstack([np.zeros(self._chain.shape[0]), step * self._chain.T.toarray()])
        values = m[self._regions] + 1e-6 * np.eye(count)[:, self._regions]
        values = np.vstack([values, np.tile(m[self._regions], (len(shifts), 1))])
        moved = coverage.normals(values, np.pad(shifts, ((count, 0), (0, 0))))[1]
        changes = moved - moved[count]
        return np.concatenate([changes[:count] / 1e-6, changes[count + 1 :] / step])


def _cells_and_ground(mesh: Any, active: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The anticlockwise corners of the active cells, and the line of their top."""
    if isinstance(mesh, CurvilinearMesh):
        grid = np.asarray(mesh.nodes, dtype=float).reshape(*mesh.shape_nodes[::-1], 2)
        corners = [grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]]
        cells = np.stack(corners, axis=2).reshape(-1, 4, 2)[active]
        cells = np.where(signed_area(cells)[:, None, None] > 0, cells, cells[:, ::-1])
        ground = max(grid[0], grid[-1], grid[:, 0], grid[:, -1], key=lambda side: side[:, 1].mean())
        return cells, ground[np.argsort(ground[:, 0])]
    low, high = cell_extents(mesh, np.flatnonzero(active))
    cells = np.c_[low, high][:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 4, 2)
    nodes = axis_nodes(mesh)[0]
    x = (nodes[:-1] + nodes[1:]) / 2
    ground = np.c_[x, ground_elevation(mesh, active, x[:, None])]
    ground = ground[np.isfinite(ground[:, 1])]
    bends = np.diff(ground[:, 1], prepend=np.nan) != 0
    return cells, ground[bends | np.roll(bends, -1)]
