"""Resistivity and IP data of sharp bodies, with the cells that they cut treated as anisotropic."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import survey
from simpeg.simulation import BaseSimulation

from ..._checks import require_positive
from ..._numerics.fem.cut_cells import CutCells
from ..._numerics.fem.elements import cell_corners
from ..._problem.jacobian import ExplicitJacobian
from ..._typing import Array
from ...maps import PolygonMap
from .._forward.mesh import node_grid
from .._forward.simulation import Simulation2D


@dataclass(frozen=True)
class Observations:
    """Resistances, and after them any IP data, in the order of the survey."""

    values: Array
    errors: Array
    n_dc: int
    #: Which IP readings take part; None without IP.
    ip_used: NDArray[np.bool_] | None
    #: One IP unit as a fraction; None for the linear form.
    fraction: float | None
    robust: bool
    #: Bounds on the logarithm of resistivity.
    bounds: tuple[float, float]
    #: The data that were set aside, and have errors so large that they have no weight.
    n_set_aside: int = 0

    @property
    def count(self) -> int:
        """How many data take part."""
        n_ip = 0 if self.ip_used is None else int(self.ip_used.sum())
        return self.n_dc + n_ip - self.n_set_aside

    @property
    def ip_scale(self) -> float:
        """The size of the larger IP data."""
        return float(np.quantile(np.abs(self.values[self.n_dc :][self.ip_used]), 0.99))


class BodyFields:
    """The solution for one set of resistivities. `extra` adds to the logarithm of each cell's."""

    def __init__(self, owner: "BodySimulation", model: Array, extra: Any = 0.0) -> None:
        self._simulation = simulation = owner.cells
        fractions = owner.mapping.fractions(model)
        resistivity = np.exp(model[: fractions.shape[1]])
        along, across = fractions @ (1 / resistivity), fractions @ resistivity
        conductivity = np.sqrt(along / across) * np.exp(-extra)
        require_positive(conductivity, "The conductivity")
        cut, normals = owner.mapping.normals(model)
        columns = simulation.mesh.shape_cells[0]
        inner = (cut >= columns) & ((cut + 1) % columns > 1)
        anisotropy = (np.log(along * across)[cut, None, None] * normals)[inner]
        elements = simulation.elements
        self._cut_cells = CutCells(
            elements, owner.corners, elements.wavenumbers, cut[inner], anisotropy
        )
        self._fields = simulation.fields_on(self._cut_cells.elements, conductivity)
        self.data = self._fields.data

    @functools.cached_property
    def sensitivities(self) -> tuple[NDArray, NDArray]:
        """By the log conductivity of every cell, and by the anisotropy of the cut ones."""
        of = functools.partial(self._simulation.log_sensitivities, self._fields)
        return of(self._cut_cells.elements), of(self._cut_cells)

    def jacobian(self, mapping: PolygonMap, model: Array) -> Array:
        """By the model of a map that gives these cells, or nearly."""
        cut, normals = mapping.normals(model)
        fractions, slopes, means = mapping.fractions(model), [], []
        for sign in (-1, 1):
            values = np.exp(sign * model[: fractions.shape[1]])
            mean, moving = mapping.mean_and_slopes(model, values)
            slopes.append(np.c_[sign * values * fractions, moving] / mean[:, None])
            means.append(mean)
        by_cell, by_anisotropy = self.sensitivities
        cells, ours, theirs = np.intersect1d(self._cut_cells.cells, cut, return_indices=True)
        change = (slopes[0] + slopes[1])[cells].T[..., None, None] * normals[theirs]
        change += (
            np.log(means[0] * means[1])[cells, None, None] * mapping.normal_slopes(model)[:, theirs]
        )
        by_shape = np.tensordot(
            by_anisotropy[ours], change[..., [0, 0, 1], [0, 1, 1]], ([0, 1], [1, 2])
        )
        return by_cell.T @ ((slopes[0] - slopes[1]) / 2).astype(by_cell.dtype) + by_shape


class BodySimulation(ExplicitJacobian, BaseSimulation):
    """The data of bodies. The model is that of the map, and then any chargeabilities.

    IP is the difference from a second run with polarized bodies, so it has derivatives by
    resistivity and shape too. The linear form polarizes them very slightly.
    """

    def __init__(self, cells: Simulation2D, mapping: PolygonMap, data: Observations) -> None:
        receiver = survey.BaseRx(np.zeros((len(data.values), 1)))
        super().__init__(survey=survey.BaseSurvey([survey.BaseSrc([receiver])]))
        self.cells, self.mapping, self._data, self.n_dc = cells, mapping, data, data.n_dc
        self.corners = cell_corners(node_grid(cells.mesh))
        self._unit = 1.0 if data.ip_used is None else data.fraction or 2e-3 / data.ip_scale
        self._runs: tuple[Array, list[BodyFields]] | None = None
        self._jacobian: tuple[Array, Array] | None = None

    def _models(self, m: Array, mapping: PolygonMap) -> tuple[list[Array], Array]:
        """The map's model for each run, and the slope of the second by the chargeabilities."""
        plain, eta = np.split(m, [mapping.nP])
        if self._data.ip_used is None:
            return [plain], eta
        eta, polarized = eta * self._unit, plain.copy()
        is_linear = self._data.fraction is None
        polarized[: len(eta)] += eta if is_linear else -np.log1p(-eta)
        return [plain, polarized], np.ones(len(eta)) if is_linear else 1 / (1 - eta)

    def fields(self, m: Array) -> list[BodyFields]:
        """The solutions of each run."""
        if self._runs is None or not np.array_equal(self._runs[0], m):
            self._runs = None
            self._runs = m.copy(), self._solve(m)
        return self._runs[1]

    def _solve(self, m: Array) -> list[BodyFields]:
        return [BodyFields(self, model) for model in self._models(m, self.mapping)[0]]

    def _ratio(self, f: list[BodyFields]) -> Array:
        """Of the plain to the polarized resistances; one for readings that take no part."""
        return np.divide(f[0].data, f[1].data, out=np.ones(self.n_dc), where=self._data.ip_used)

    def dpred(self, m: Array, f: Any = None) -> Array:
        """Resistances, then apparent chargeabilities."""
        f = self.fields(m) if f is None else f
        if len(f) == 1:
            return f[0].data
        ratio = self._ratio(f)
        change = -np.log(np.abs(ratio)) if self._data.fraction is None else 1 - ratio
        return np.r_[f[0].data, change / self._unit]

    def combine(
        self, f: list[BodyFields], changes: Sequence[NDArray], by_eta: NDArray | None
    ) -> Array:
        """Columns for all the data, from the runs' changes by resistivity and by chargeability."""
        if by_eta is None:
            return np.asarray(changes[0], dtype=float)
        scale = 1.0 if self._data.fraction is None else self._ratio(f)
        plain, polarized = (
            np.divide(scale, run.data, out=np.zeros(self.n_dc), where=self._data.ip_used)[:, None]
            for run in f
        )
        ip = (polarized * changes[1] - plain * changes[0]) / self._unit
        return np.block([[changes[0], np.zeros(by_eta.shape)], [ip, polarized * by_eta]])

    def of_cells(self, f: list[BodyFields], members: Any) -> Array:
        """Columns for the resistivity of each set of cells, and then for any chargeability."""
        changes = [-(members @ run.sensitivities[0]).T for run in f]
        return self.combine(f, changes, changes[1] if changes[1:] else None)

    def chained(self, f: list[BodyFields], mapping: PolygonMap, m: Array) -> Array:
        """The Jacobian by the model `m` of any map that gives nearly the cells behind `f`."""
        models, slopes = self._models(m, mapping)
        changes = [run.jacobian(mapping, own) for run, own in zip(f, models, strict=True)]
        return self.combine(f, changes, changes[1][:, : len(slopes)] * slopes if f[1:] else None)

    def getJ(self, m: Array, f: Any = None) -> Array:
        """The Jacobian."""
        if self._jacobian is None or not np.array_equal(self._jacobian[0], m):
            f = self.fields(m) if f is None else f
            self._jacobian = m.copy(), self.chained(f, self.mapping, m)
        return self._jacobian[1]
