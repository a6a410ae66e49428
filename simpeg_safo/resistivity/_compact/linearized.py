"""Readings as a function of a model's departure from a reference, and its linear form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from simpeg import Data
from simpeg.simulation import BaseSimulation

from ..._memory import require_memory
from ..._mesh import cell_depths, cell_sides, midpoints
from ..._problem.jacobian import Jacobian
from ..._typing import Array
from ...data_misfit import HuberDataMisfit, LogDataMisfit
from .._forward.selection import SelectedReadings, plain_survey

# A linear form errs by this share of the gross response to the squared step. Tuned on plumes.
_CURVATURE = 0.05
# Derived: the Jacobian, and up to three kernels with their squares, in single precision.
_BYTES_AN_ENTRY = 28.0


class Cells:
    """The geometry of a mesh whose last axis is up, and of its electrodes."""

    def __init__(self, mesh: Any, core: NDArray[np.bool_], electrodes: Array) -> None:
        self.mesh, self.core = mesh, core
        self.centres, self.volumes = np.asarray(mesh.cell_centers), np.asarray(mesh.cell_volumes)
        self.n_layers, self.dim = mesh.shape_cells[-1], mesh.dim
        nodes = mesh.nodes.reshape(*mesh.shape_nodes, mesh.dim, order="F")
        #: (n_cells, dim, dim): the vector across each cell along each of the mesh's axes.
        self.edges = np.stack([_edges(nodes, axis) for axis in range(self.dim)], axis=1)
        self.radii = np.linalg.norm(self.edges, axis=(1, 2)) / 2
        #: From each cell to the nearest electrode, and no less than the cell's own radius.
        self.distances = np.hypot(KDTree(electrodes).query(self.centres)[0], self.radii)
        everywhere = np.ones(mesh.n_cells, dtype=bool)
        self.depths, self.heights = cell_depths(mesh, everywhere), cell_sides(mesh, everywhere)[1]

    def by_layer(self, values: Array) -> Array:
        """Expand one value per layer, the lowest first, to one per cell."""
        return np.repeat(values, len(self.centres) // self.n_layers)


def _edges(nodes: Array, axis: int) -> Array:
    edges = np.diff(nodes, axis=axis)
    for other in set(range(nodes.shape[-1])) - {axis}:
        edges = midpoints(edges, other)
    return edges.reshape(-1, nodes.shape[-1], order="F")


@dataclass(frozen=True, eq=False)
class Linearized:
    """Near one model, the residuals in standard deviations are ``data - departure @ kernel``."""

    #: (n_cells, n_data), in single precision.
    kernel: NDArray
    data: Array
    #: The departure about which it was taken; None if it holds for all.
    point: Array | None = None

    @cached_property
    def squares(self) -> NDArray:
        """The square of each entry of the kernel."""
        return self.kernel**2

    def gross_response(self, sizes: Array) -> Array:
        """The response to departures of these sizes, if no two cells cancelled each other."""
        cells = np.flatnonzero(sizes > 1e-3 * sizes.max())
        return (sizes[cells].astype(np.float32) @ abs(self.kernel[cells])).astype(float)

    def errors(self, departure: Array) -> Array:
        """About how far the linear form is off at a departure, in standard deviations."""
        if self.point is None:
            return np.zeros(len(self.data))
        return self.gross_response(_CURVATURE * (departure - self.point) ** 2)

    def pattern(self, residuals: Array, cells: NDArray[np.bool_]) -> float:
        """The mean fall of chi-squared that one of these cells could bring. Noise gives about 1."""
        pulls, lengths = self.kernel @ residuals.astype(np.float32), self.squares.sum(axis=1)
        seen = cells & (lengths > 0)
        return float(np.mean(pulls[seen] ** 2 / lengths[seen]))

    def weighted(self, weights: Array) -> "Linearized":
        """The same with each datum multiplied by a weight."""
        return Linearized(self.kernel * weights.astype(np.float32), self.data * weights, self.point)

    def response(self, departure: Array) -> Array:
        """What a departure takes away from the residuals."""
        return (departure.astype(self.kernel.dtype) @ self.kernel).astype(float)

    def residuals(self, departure: Array) -> Array:
        """Observed less predicted, in standard deviations."""
        return self.data - self.response(departure)

    def linearize(self, departure: Array) -> "Linearized":
        """Itself, wherever it is taken."""
        return self


class Response(Protocol):
    """Data that a departure is to fit."""

    def residuals(self, departure: Array) -> Array:
        """Observed less predicted, in standard deviations."""

    def linearize(self, departure: Array) -> Linearized:
        """The linear form about a departure."""


class LogResistances:
    """Resistances on a logarithmic scale, for a departure from a `reference` log resistivity.

    `values` and `errors` are those of the simulation's data at increasing `rows`. The model is
    held within `bounds`, and cells whose bounds are equal have no effect.
    """

    def __init__(
        self,
        simulation: Any,
        reference: Array,
        bounds: tuple[Array, Array],
        rows: NDArray[np.intp],
        values: Array,
        errors: Array,
    ) -> None:
        self._simulation, self._rows = simulation, rows
        self._reference, self._bounds = reference, bounds
        selected = SelectedReadings(simulation, rows)
        data = Data(selected.survey, dobs=values, standard_deviation=errors)
        self._misfit = LogDataMisfit(data, selected)

    def model(self, departure: Array) -> Array:
        """The log resistivity."""
        return np.clip(self._reference + departure, *self._bounds)

    def residuals(self, departure: Array) -> Array:
        """Observed less predicted, in standard deviations."""
        predicted = self._simulation.dpred(self.model(departure))
        return -self._misfit.scaled_residuals(predicted[self._rows])[0]

    def linearize(self, departure: Array) -> Linearized:
        """The linear form about a departure."""
        return self.from_jacobian(*jacobian_at(self._simulation, self.model(departure)), departure)

    def from_jacobian(self, jacobian: NDArray, predicted: Array, departure: Array) -> Linearized:
        """The same, from the Jacobian and the prediction of all the simulation's data there."""
        residuals, slopes = self._misfit.scaled_residuals(predicted[self._rows])
        kernel = np.take(jacobian.T, self._rows, axis=1).astype(np.float32, copy=False)
        kernel *= slopes.astype(np.float32)
        kernel[np.equal(*self._bounds)] = 0.0
        point = self.model(departure) - self._reference
        return Linearized(kernel, point.astype(np.float32) @ kernel - residuals, point)


def jacobian_at(simulation: Any, model: Array) -> tuple[NDArray, Array]:
    """The Jacobian as a matrix, and the predicted data."""
    fields = simulation.fields(model)
    return Jacobian(simulation, model, fields).dense(), simulation.dpred(model, f=fields)


def require_kernels(n_data: int, n_cells: int, advice: str) -> None:
    """Refuse a problem whose linear forms would not fit in memory."""
    what = f"The search for compact bodies ({n_data:,} data, {n_cells:,} cells)"
    require_memory(_BYTES_AN_ENTRY * n_data * n_cells, what, advice)


def robust_misfit(residuals: Array) -> float:
    """The Huber misfit per datum of residuals in standard deviations."""
    survey = plain_survey(len(residuals))
    data = Data(survey, dobs=residuals, standard_deviation=np.ones(len(residuals)))
    return float(HuberDataMisfit(data, BaseSimulation(survey=survey)).penalty(residuals).mean())
