"""The explicit gravity kernel, and the base of the simulations that bring their own."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.typing import DTypeLike, NDArray
from simpeg.potential_fields.gravity import Simulation3DIntegral

from ..._checks import active_mask, require_finite
from ..._errors import InputError
from ..._memory import require_memory
from ..._mesh import axis_nodes
from ..._numerics.prism_fields.prisms import corner_field, tensor_rows
from ..._numerics.threads import batches, thread_map
from ..._typing import Array


def survey_rows(survey: Any) -> tuple[Array, Array]:
    """Each datum's station (n, 3) and component, in the order of SimPEG's data."""
    if getattr(survey, "source_field", None) is None or not survey.nD:
        raise InputError("A gravity survey with at least one station is needed.")
    receivers = survey.source_field.receiver_list
    stations = np.vstack([np.repeat(rx.locations, len(rx.components), axis=0) for rx in receivers])
    if stations.shape[1] != 3:
        raise InputError(f"Stations need x, y and z, but have {stations.shape[1]} coordinates.")
    require_finite(stations, "The stations' coordinates")
    components = np.concatenate([np.tile(rx.components, len(rx.locations)) for rx in receivers])
    return stations.astype(float), components


class KernelRows:
    """Computes rows of the kernel of a tensor or tree mesh. It holds only arrays."""

    def __init__(self, mesh: Any, active: NDArray[np.bool_]) -> None:
        self.n_cells = int(active.sum())
        self._difference = None
        if isinstance(mesh, TensorMesh):
            self._nodes, grid = occupied_layers(mesh, active)
            self._shape, self._active = grid.shape, None if grid.all() else grid.ravel()
        else:
            used, corners = np.unique(mesh.cell_nodes[active], return_inverse=True)
            self._nodes = list(mesh.total_nodes[used].T.copy())
            signs = np.tile([-1.0, 1, 1, -1, 1, -1, -1, 1], self.n_cells)
            starts = 8 * np.arange(self.n_cells + 1)
            self._difference = sp.csr_matrix((signs, corners.ravel(), starts))

    def matrix(self, stations: Array, components: Array, dtype: DTypeLike) -> Array:
        """The kernel (datum, active cell)."""
        kernel = np.empty((len(stations), self.n_cells), dtype)
        self.visit(stations, components, dtype, kernel.__setitem__)
        return kernel

    def visit(
        self, stations: Array, components: Array, dtype: DTypeLike, use: Callable[..., None]
    ) -> None:
        """Call ``use(data_indices, rows)`` for a few rows at a time, from several threads."""
        for component in np.unique(components).tolist():
            indices = np.flatnonzero(components == component)

            def work(batch: slice, component: str = component, indices: Array = indices) -> None:
                use(indices[batch], self._rows(component, stations[indices[batch]], dtype))

            thread_map(work, batches(indices.size, 50_000 // self.n_cells))

    def _rows(self, component: str, stations: Array, dtype: DTypeLike) -> Array:
        if self._difference is not None:
            x, y, z = (nodes[:, None] - stations[:, a] for a, nodes in enumerate(self._nodes))
            return (self._difference @ corner_field(component, x, y, z)).T
        rows = np.empty((len(stations), *self._shape), dtype)
        tensor_rows(component, stations, self._nodes, rows)
        rows = rows.reshape(len(stations), -1)
        return rows if self._active is None else np.compress(self._active, rows, axis=1)


def occupied_layers(mesh: TensorMesh, active: NDArray[np.bool_]) -> tuple[list[Array], Array]:
    """Nodes and active cells (z, y, x) of a mesh without its empty top and bottom layers."""
    grid = active.reshape(mesh.shape_cells[::-1])
    used = np.flatnonzero(grid.any(axis=(1, 2)))
    x, y, z = axis_nodes(mesh)
    return [x, y, z[used[0] : used[-1] + 2]], grid[used[0] : used[-1] + 1]


class Simulation3DDense(Simulation3DIntegral):
    """``Simulation3DIntegral`` with a kernel that needs no compiling and checks its size first."""

    def __init__(self, mesh: Any, *, active_cells: Any = None, **kwargs: Any) -> None:
        # The base class indexes every cell's corners, which takes longer than a whole inversion.
        super().__init__(TensorMesh([1, 1, 1]), **kwargs)
        self.mesh = mesh
        self._cells = active_mask(mesh, active_cells)
        self.nC = int(self._cells.sum())

    @property
    def active_cells(self) -> NDArray[np.bool_]:
        """Mask of the mesh's cells that have a density."""
        return self._cells

    @property
    def G(self) -> Any:
        """The kernel: data by active cells."""
        if getattr(self, "_kernel", None) is None:
            self._kernel = self.linear_operator()
        return self._kernel

    def linear_operator(self) -> Array:
        """The kernel as a dense array."""
        itemsize = np.dtype(self.sensitivity_dtype).itemsize
        require_memory(
            float(itemsize) * self.survey.nD * self.nC,
            f"The dense kernel of {self.survey.nD:,} data and {self.nC:,} cells",
            "Use larger cells or fewer stations, or the compact method on a tensor mesh with "
            "even horizontal cells.",
        )
        rows = KernelRows(self.mesh, self._cells)
        return rows.matrix(*survey_rows(self.survey), self.sensitivity_dtype)

    def evaluate_integral(self, receiver_location: Array, components: list[str]) -> Array:
        """The kernel's rows for the components at one station."""
        stations = np.tile(np.asarray(receiver_location, dtype=float), (len(components), 1))
        rows = KernelRows(self.mesh, self._cells)
        return rows.matrix(stations, np.array(components), self.sensitivity_dtype)

    def fields(self, m: Array | None = None) -> Array:
        """The predicted data."""
        if m is not None:
            self.model = m
        return np.asarray(self.G @ self.rho.astype(self.sensitivity_dtype, copy=False))

    def getJ(self, m: Array, f: Any = None) -> Array:
        """The sensitivity as a dense array: data by model parameters."""
        self.model = m
        kernel = self.G if isinstance(self.G, np.ndarray) else self.linear_operator()
        derivative = self.rhoDeriv
        square = sp.issparse(derivative) and derivative.shape[1] == derivative.nnz == self.nC
        if square and (derivative.diagonal() == 1).all():
            return kernel
        return np.asarray(kernel @ derivative)
