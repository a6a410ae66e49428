"""The matrix-free gravity kernel of a tensor mesh."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from ..._memory import available_memory
from ..._typing import Array
from ..least_squares.gram import Inverse
from .coarse_gram import CoarseGram
from .convolution import LayerConvolution
from .grid_layout import SNAP, GridLayout
from .padding import PaddingField
from .precorrection import near_correction


class GridOperator(LinearOperator):
    """Active cells to data: FFT onto level grids, read off at the stations, near cells corrected.

    Datum i is component ``components[i]`` at ``stations[i]``. `active` has the shape (z, y, x).
    """

    def __init__(
        self,
        nodes: Sequence[Array],
        active: Array,
        stations: Array,
        components: Array,
        layout: GridLayout,
        accuracy: float,
        dtype: DTypeLike,
    ) -> None:
        super().__init__(np.dtype(dtype), (len(stations), int(active.sum())))
        self._geometry = nodes, active, stations, components
        self._coarse: CoarseGram | None = None
        self._grid_shape = active.shape
        self._active = None if active.all() else active.ravel()
        self._core = (slice(None), *layout.core[::-1])
        shares = _component_shares(components)
        planes = [plane for component in shares for plane in layout.planes(component)]
        exact_tolerance = 2e-7 if self.dtype == np.float32 else 1e-8
        tolerance = max(exact_tolerance, accuracy / 10) if layout.radius else exact_tolerance
        self._convolution = LayerConvolution(layout.cells, planes, layout.points, tolerance, dtype)
        self._fields_shape = (len(planes), *layout.points[::-1])

        self._padding = None
        if layout.cells.shape != active.shape[:0:-1]:
            least = SNAP * min(layout.cells.width)
            nearest = layout.radius or _padding_distance(nodes, layout.core, stations)
            # A station that touches a padding cell is taken just outside it.
            lift = least if nearest < least else 0.0
            lifted = [p._replace(x=p.x + lift, y=p.y + lift, z=p.z + lift) for p in planes]
            x, y = (
                w * np.arange(n) for w, n in zip(layout.cells.width, layout.points, strict=True)
            )
            self._padding = PaddingField(
                nodes, layout.core, lifted, (x, y), max(nearest, least / 2), tolerance, dtype
            )

        stencil = _stencil_matrix(layout)
        read_off = sp.hstack([sp.diags(share) @ stencil for share in shares.values()], format="csr")
        self._read_off = read_off.astype(dtype)
        self._near = None
        if layout.radius:
            each = len(layout.origins)
            for i, (component, share) in enumerate(shares.items()):
                factors = self._padding.factors[i * each : (i + 1) * each] if self._padding else []
                near = near_correction(component, stations, nodes, active, layout, factors, dtype)
                if (share != 1).any():
                    near = (sp.diags(share.astype(dtype)) @ near).tocsr()
                self._near = near if self._near is None else self._near + near
        self._spread, self._free_memory = self._read_off.T, available_memory()
        self._near_transposed = None if self._near is None else self._near.T

    def inverse_cost(self) -> float:
        """What `inverse` costs, in pairs of products; infinite if it would crowd the memory."""
        n_data, n_cells = self.shape
        if 40e3 * n_data + 200.0 * n_cells > self._free_memory / 2:
            return np.inf
        # Products on exact grids are cheaper, and so the inverse is dearer beside them.
        return 15 + (6000 if self._near is None else 3000) * n_data / n_cells

    def inverse(self, variance: Array, weights: Array, shift: float) -> Inverse:
        """An approximate inverse of ``W G diag(variance) G.T W + shift I``, for diagonal W."""
        if self._coarse is None:
            self._coarse = CoarseGram(*self._geometry)
        return self._coarse.inverse(variance, weights, shift)

    def _matvec(self, model: Array) -> Array:
        cells = model.astype(self.dtype, copy=False).ravel()
        if self._active is not None:
            values, cells = cells, np.zeros(self._active.size, self.dtype)
            cells[self._active] = values
        grid = cells.reshape(self._grid_shape)
        fields = self._convolution.forward(grid[self._core])
        if self._padding is not None:
            self._padding.add_forward(grid, fields)
        data = self._read_off @ fields.ravel()
        return data if self._near is None else data + self._near @ cells

    def _rmatvec(self, data: Array) -> Array:
        data = data.astype(self.dtype, copy=False).ravel()
        fields = (self._spread @ data).reshape(self._fields_shape)
        grid = self._convolution.adjoint(fields)
        if self._padding is not None:
            core, grid = grid, np.empty(self._grid_shape, self.dtype)
            grid[self._core] = core
            self._padding.set_adjoint(fields, grid)
        cells = grid.ravel()
        if self._near_transposed is not None:
            cells += self._near_transposed @ data
        return cells if self._active is None else cells[self._active]


def squared_core_columns(layout: GridLayout, components: Array, weights: Array) -> Array:
    """Weighted sum of squares of each even cell's column, as (z, y, x), for exact grids."""
    names = np.unique(components).tolist()
    planes = [plane for name in names for plane in layout.planes(name)]
    squares = LayerConvolution(layout.cells, planes, layout.points, 0.0, float, squared=True)
    stencil = _stencil_matrix(layout)
    fields = np.array([stencil.T @ (weights * (components == name)) for name in names])
    return np.maximum(squares.adjoint(fields.reshape(-1, *layout.points[::-1])), 0.0)


def _component_shares(components: Array) -> dict[str, Array]:
    """Each datum's share of each component that is a plain derivative of the potential."""
    shares = {str(name): 1.0 * (components == name) for name in np.unique(components)}
    if (curvature := shares.pop("guv", None)) is not None:
        shares["gyy"] = shares.get("gyy", 0.0) + curvature / 2
        shares["gxx"] = shares.get("gxx", 0.0) - curvature / 2
    return shares


def _stencil_matrix(layout: GridLayout) -> sp.csr_matrix:
    """Stations by grid points (grid, y, x)."""
    x, y, z = (
        first[:, None] + np.arange(weights.shape[1])
        for first, weights in zip(layout.first, layout.weights, strict=True)
    )
    n_x, n_y = layout.points
    columns = (z[:, :, None, None] * n_y + y[:, None, :, None]) * n_x + x[:, None, None, :]
    values = np.einsum("si,sj,sk->skji", *layout.weights)
    starts = np.arange(len(x) + 1) * columns[0].size
    shape = (len(x), len(layout.origins) * n_y * n_x)
    return sp.csr_matrix((values.ravel(), columns.ravel(), starts), shape=shape)


def _padding_distance(nodes: Sequence[Array], core: tuple[slice, slice], stations: Array) -> float:
    """A lower bound on the distance from any station to any padding cell."""
    inside = np.full(len(stations), np.inf)
    for axis, run in enumerate(core):
        if run.start > 0:
            inside = np.minimum(inside, stations[:, axis] - nodes[axis][run.start])
        if run.stop < nodes[axis].size - 1:
            inside = np.minimum(inside, nodes[axis][run.stop] - stations[:, axis])
    return max(0.0, float(np.maximum(inside, stations[:, 2] - nodes[2][-1]).min()))
