"""Simulations whose Jacobian is compressed, for surveys where it would be large."""

from typing import Any

import numpy as np
from simpeg.simulation import BaseSimulation

from ..._memory import require_memory
from ..._numerics.least_squares.compressed import CompressedMatrix, boxes, clusters
from ..._numerics.threads import serial_blas, thread_map
from ..._problem.jacobian import ExplicitJacobian
from ..._typing import Array
from .._survey.measurements import Measurements

# From this many entries on, compressing takes less time than it saves in one step.
_LARGE = 2e7
# Tuned for speed on synthetic surveys: the cells of a box, by dimension, and the data of a cluster.
_BOXES, _CLUSTER = {2: (8, 8), 3: (4, 4, 4)}, 128
# A component is dropped if it changes the data by less than this share. The product with a whole
# model then errs by about 0.1 % of each datum, which bends the steps a little but not the misfit.
_TOLERANCE = 1e-4
# Measured: the most that is left of a Jacobian large enough to strain the memory, with its copy in
# the making, as a share and as the bytes of one datum.
_COMPRESSED, _LONGEST_ROW = 0.25, 100_000
# By dimension, the bytes a cell for each electrode (two sets of solutions) and in all (the factors
# and the Krylov space), fitted to the peaks of the benchmarks; and how to need less.
_BESIDE_THE_JACOBIAN = {
    2: (450, 40_000, "Use cells of full width, a smaller depth, or a part of the line."),
    3: (24, 25_000, "Use larger cells, a smaller depth, or a part of the survey."),
}


def is_large(survey: Measurements, mesh: Any) -> bool:
    """Whether the Jacobian is worth compressing."""
    return bool(survey.n_data * mesh.n_cells >= _LARGE)


def check_memory(survey: Measurements, mesh: Any, *, is_stored: bool) -> None:
    """Refuse an inversion that cannot fit. `is_stored` tells whether a whole Jacobian is kept."""
    row = 4.0 * mesh.n_cells
    if not is_stored:
        row = min(_COMPRESSED * row, _LONGEST_ROW)
    by_electrode, by_cell, advice = _BESIDE_THE_JACOBIAN[mesh.dim]
    require_memory(
        row * survey.n_data + (by_electrode * len(survey.electrodes) + by_cell) * mesh.n_cells,
        f"The inversion of {survey.n_data:,} data for {mesh.n_cells:,} cells",
        advice,
    )


def footprints(survey: Measurements) -> tuple[Array, Array]:
    """The middle and the extent of the box that holds each reading's electrodes."""
    low, high = np.nanmin(survey.positions, axis=1), np.nanmax(survey.positions, axis=1)
    return (low + high) / 2, high - low


def column_lengths(simulation: Any, model: Array, row_weights: Array) -> Array:
    """The length of each column of the weighted Jacobian by log resistivity, a box at a time."""
    fields, mesh = simulation.fields(model), simulation.mesh
    lengths = np.empty(mesh.n_cells)

    def measure(cells: Any) -> None:
        block = simulation.log_sensitivities(fields, cells=cells)
        lengths[cells] = np.linalg.norm(block * row_weights.astype(block.dtype), axis=1)

    with serial_blas():
        thread_map(measure, boxes(mesh.shape_cells, _BOXES[mesh.dim]))
    return lengths


class CompressedSimulation(ExplicitJacobian, BaseSimulation):
    """A `simulation` of the resistances of `readings` from log resistivity.

    Its data are exact, and ``getJ`` gives a `CompressedMatrix`.
    """

    def __init__(self, simulation: Any, readings: Measurements) -> None:
        super().__init__(survey=simulation.survey)
        self._exact, mesh = simulation, simulation.mesh
        middles, extents = footprints(readings)
        points = np.c_[middles, extents / 2][readings.simpeg_order]
        self._groups = (
            boxes(mesh.shape_cells, _BOXES[mesh.dim]),
            clusters(points, -(-len(points) // _CLUSTER)),
        )
        self._last: tuple[Array, CompressedMatrix] | None = None

    def fields(self, m: Array) -> Any:
        """The fields of the exact simulation."""
        return self._exact.fields(m)

    def dpred(self, m: Array, f: Any = None) -> Array:
        """The exact data."""
        return self._exact.dpred(m, f=f)

    def getJ(self, m: Array, f: Any = None) -> Any:
        """The compressed Jacobian. It is kept until the model changes."""
        if self._last is None or not np.array_equal(self._last[0], m):
            self._last, f = None, self.fields(m) if f is None else f
            # A reading that happens to be near zero would otherwise keep all of its cluster.
            sizes = np.abs(f.data) + 1e-3 * np.quantile(np.abs(f.data), 0.1) + 1e-30
            by_conductivity = CompressedMatrix(
                lambda cells: self._exact.log_sensitivities(f, cells=cells),
                *self._groups,
                _TOLERANCE * sizes,
            )
            self._last = m.copy(), by_conductivity.scaled(-1.0)
        return self._last[1]


class CompressedIP(ExplicitJacobian, BaseSimulation):
    """Linear apparent chargeability, in ground of the given log resistivity."""

    def __init__(self, simulation: CompressedSimulation, model: Array) -> None:
        super().__init__(survey=simulation.survey)
        self._kernel = simulation.getJ(model).scaled(1 / simulation.dpred(model))

    def fields(self, m: Array) -> Array:
        """The data themselves."""
        return self._kernel @ m

    def dpred(self, m: Array, f: Any = None) -> Array:
        """The apparent chargeabilities."""
        return self.fields(m) if f is None else f.copy()

    def getJ(self, m: Array, f: Any = None) -> Any:
        """The kernel."""
        return self._kernel
