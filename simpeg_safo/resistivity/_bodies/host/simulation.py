"""Resistivity and IP data of sharp bodies in a host that varies smoothly."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._typing import Array
from ....maps import PolygonMap
from ..body import PROPERTIES, Body
from ..simulation import BodyFields, BodySimulation, Observations


def varying(bodies: Sequence[Body], uniform_base: bool) -> Array:
    """For each property and body, 1 if it varies: in the host and the layers, unless fixed."""
    is_open = [not (body.shape.is_closed if body.shape else uniform_base) for body in bodies]
    return 1.0 * np.array([[name not in b.fixed for b in bodies] for name in PROPERTIES]) * is_open


class HostSimulation(BodySimulation):
    """The model is that of the bodies, and then the coefficients of `basis` for each property.

    The host and the layers share one factor, the exponential of the sum of the basis functions.
    A cut cell takes it in proportion to their share of the cell.
    """

    def __init__(
        self, cells: Any, mapping: PolygonMap, data: Observations, basis: Array, varies: Array
    ) -> None:
        super().__init__(cells, mapping, data)
        self._basis, self._varies = basis, varies
        #: The number of parameters of the bodies.
        self.n_own = mapping.nP + (data.ip_used is not None) * varies.shape[1]

    def _parts(self, m: Array) -> tuple[list[Array], Array, list[tuple[Array, Array]], Any]:
        """Those of `_models`; the terms that add to the runs; and the cells within the bounds.

        A term is a value by body, which is mixed into the cells, times a value by cell.
        """
        models, slopes = self._models(m[: self.n_own], self.mapping)
        sums = m[self.n_own :].reshape(len(models), -1) @ self._basis.T
        share = np.maximum(self.mapping.fractions(models[0]) @ self._varies[0], 1e-9)
        room = np.subtract.outer(self._data.bounds, self.mapping * models[0]) / share
        terms = [(self._varies[0], np.clip(sums[0], *room))]
        if models[1:]:
            rise = (models[1] - models[0])[: len(slopes)]
            terms.append((self._varies[1] * rise, np.expm1(sums[1])))
        return models, slopes, terms, terms[0][1] == sums[0]

    def _extras(self, m: Array) -> tuple[list[Array], Array]:
        models, _, terms, _ = self._parts(m)
        fractions = self.mapping.fractions(models[0])
        return models, np.cumsum([fractions @ own * field for own, field in terms], axis=0)

    def _solve(self, m: Array) -> list[BodyFields]:
        return [BodyFields(self, *run) for run in zip(*self._extras(m), strict=True)]

    def sections(self, m: Array) -> list[Array]:
        """The logarithm of each cell's resistivity, and any chargeability."""
        plain, *polarized = (
            self.mapping * own + e for own, e in zip(*self._extras(m), strict=True)
        )
        rises = [np.maximum(run - plain, 0.0) for run in polarized]
        is_linear = self._data.fraction is None
        return [plain, *((rise if is_linear else -np.expm1(-rise)) / self._unit for rise in rises)]

    def section_slopes(self, m: Array, rows: Any) -> Array:
        """The derivative by the model of `rows` times the logarithms of the resistivities."""
        models, _, terms, is_within = self._parts(m)
        share, moving = self.mapping.mean_and_slopes(models[0], terms[0][0])
        slopes = np.zeros((rows.shape[0], len(m)))
        slopes[:, : self.mapping.nP] = (rows @ self.mapping.deriv(models[0])).toarray()
        slopes[:, self._varies.shape[1] : self.mapping.nP] += rows @ (moving * terms[0][1][:, None])
        waves = rows @ ((share * is_within)[:, None] * self._basis)
        slopes[:, self.n_own : self.n_own + waves.shape[1]] = waves
        return slopes

    def getJ(self, m: Array, f: Any = None) -> Array:
        """The Jacobian."""
        f = self.fields(m) if f is None else f
        models, slopes, terms, is_within = self._parts(m)
        count, fractions = self._varies.shape[1], self.mapping.fractions(models[0])
        shares = [self.mapping.mean_and_slopes(models[0], own) for own, _ in terms]
        moving = np.cumsum([s[1] * t[1][:, None] for s, t in zip(shares, terms, strict=True)], 0)
        waves = (shares[0][0] * is_within)[:, None] * self._basis

        def through_cells(run: BodyFields, change: Array) -> Array:
            by_cell = run.sensitivities[0]
            return -(by_cell.T @ change.astype(by_cell.dtype)).astype(float)

        uniform = [run.jacobian(self.mapping, own) for run, own in zip(f, models, strict=True)]
        changes = [
            np.pad(change, ((0, 0), (0, waves.shape[1])))
            + through_cells(run, np.c_[-fractions * ~is_within[:, None], by_shape, waves])
            for run, change, by_shape in zip(f, uniform, moving, strict=True)
        ]
        if not f[1:]:
            return changes[0]
        growth = terms[1][1][:, None]
        by_eta = uniform[1][:, :count] + through_cells(f[1], fractions * self._varies[1] * growth)
        waves = (shares[1][0] / self._unit)[:, None] * (1 + growth) * self._basis
        J = self.combine(f, changes, np.c_[by_eta * slopes, through_cells(f[1], waves)])
        edges = np.cumsum([self.mapping.nP, self._basis.shape[1], count])
        geometry, first, eta, second = np.split(J, edges, axis=1)
        return np.c_[geometry, eta, first, second]
