"""The matrix-free gravity simulation."""

import threading
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh

from ..._errors import InputError
from ..._memory import require_memory
from ..._numerics.prism_fields.grid_layout import BEST_ACCURACY, GridLayout, plan_layout
from ..._numerics.prism_fields.grid_operator import GridOperator, squared_core_columns
from ..._typing import Array
from .dense import KernelRows, Simulation3DDense, occupied_layers, survey_rows


class Simulation3DConvolution(Simulation3DDense):
    r"""Gravity of a tensor mesh by FFT: ``Simulation3DIntegral`` without the stored kernel.

    Parameters
    ----------
    mesh : discretize.TensorMesh
        Its cells under the stations have one width in x and one in y. Padding cells and layers
        may have any size.
    survey : simpeg.potential_fields.gravity.Survey
        Stations anywhere and in any order, with any of SimPEG's components.
    rhoMap : simpeg.maps.IdentityMap, optional
        From the model to the density contrast of the active cells, in g/cm3.
    active_cells : numpy.ndarray, optional
        Mask or indices of the cells below the ground.
    accuracy : float
        Greatest error, as a fraction of the peak, where the stations do not lie on a level grid
        that is aligned with the cells: from 1e-6 to 1e-2. On such a grid the result is exact.
    sensitivity_dtype : numpy.float64 or numpy.float32
        Single precision is faster, and adds an error of about 5e-7 of the peak.
    **kwargs
        ``rho``, ``verbose`` and the other arguments of ``Simulation3DIntegral``. Those that say how
        to compute and keep its kernel (``engine``, ``store_sensitivities``, ``sensitivity_path``,
        ``n_processes``, ``numba_parallel``) are kept as attributes and change nothing, since no
        kernel is stored. ``OMP_NUM_THREADS`` limits the threads.

    Raises
    ------
    InputError
        If the geometry does not fit, or the operator would not fit in memory.

    Notes
    -----
    On a level grid the field of layer :math:`k` is a convolution,
    :math:`d = \sum_k K_k * \rho_k`. Other stations are interpolated from a few such grids, and a
    sparse matrix makes the cells near each station exact. The adjoint is exact in both cases.

    Examples
    --------
    >>> from simpeg.maps import IdentityMap
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> case = make_case("slab", noise=0)
    >>> simulation = Simulation3DConvolution(
    ...     case.mesh, survey=case.data.survey, rhoMap=IdentityMap()
    ... )
    >>> bool(np.allclose(simulation.dpred(case.model), case.data.dobs))
    True
    """

    def __init__(
        self,
        mesh: TensorMesh,
        survey: Any = None,
        *,
        rhoMap: Any = None,
        active_cells: Any = None,
        accuracy: float = 1e-4,
        sensitivity_dtype: Any = np.float64,
        **kwargs: Any,
    ) -> None:
        if not isinstance(mesh, TensorMesh) or mesh.dim != 3:
            raise _misfit(f"it needs a 3D tensor mesh, not a {mesh.dim}D {type(mesh).__name__}")
        if not BEST_ACCURACY <= accuracy < 1:
            raise InputError(f"accuracy must be from {BEST_ACCURACY:g} to 1, not {accuracy!r}.")
        self._accuracy = float(accuracy)
        self._planned_for: tuple[Any, Any] | None = None
        self._squares: tuple[Array, Array] | None = None
        super().__init__(
            mesh,
            survey=survey,
            rhoMap=rhoMap,
            active_cells=active_cells,
            sensitivity_dtype=sensitivity_dtype,
            **kwargs,
        )
        if survey is not None:
            self.plan()

    @property
    def accuracy(self) -> float:
        """Greatest error, as a fraction of the peak, for stations off a level grid."""
        return self._accuracy

    @property
    def G(self) -> GridOperator:
        """The kernel, as a ``LinearOperator``: data by active cells."""
        layout = self.plan()
        if self._kernel is None:
            self._kernel = GridOperator(
                *occupied_layers(self.mesh, self.active_cells),
                *survey_rows(self.survey),
                layout,
                self.accuracy,
                self.sensitivity_dtype,
            )
        return self._kernel

    def getJtJdiag(self, m: Array, W: Any = None, f: Any = None) -> Array:
        """The diagonal of ``J.T @ W.T @ W @ J``, without storing the kernel."""
        self.model = m
        self.plan()
        weights = np.ones(self.survey.nD) if W is None else W.diagonal() ** 2
        if self._squares is None or not np.array_equal(self._squares[0], weights):
            self._squares = weights, self._squared_columns(weights)
        scaled = sp.diags(np.sqrt(self._squares[1])) @ self.rhoDeriv
        return np.asarray(scaled.power(2).sum(axis=0)).ravel()

    def plan(self) -> GridLayout:
        """The layout for the present survey. A new survey or precision drops all that was computed.

        :meta private:
        """
        if self._planned_for != (self.survey, self.sensitivity_dtype):
            stations, components = survey_rows(self.survey)
            nodes, _ = occupied_layers(self.mesh, self.active_cells)
            try:
                self._layout = plan_layout(nodes, stations, self.accuracy)
            except InputError as error:
                raise _misfit(str(error)) from None
            itemsize = np.dtype(self.sensitivity_dtype).itemsize
            self.planned_memory = self._layout.memory(np.unique(components).size, itemsize)
            require_memory(
                self.planned_memory,
                "The FFT operator on {} grids of {:,} x {:,} points".format(
                    len(self._layout.origins), *self._layout.points
                ),
                "Use larger cells (--cell-size), or leave out stations that lie far from the "
                "others (--window).",
            )
            self._kernel: Any = None
            self._squares = None
            self._planned_for = self.survey, self.sensitivity_dtype
        return self._layout

    def _squared_columns(self, weights: Array) -> Array:
        """Even cells on exact grids take a convolution; all others take the rows one by one."""
        layout = self.plan()
        stations, components = survey_rows(self.survey)
        nodes, active = occupied_layers(self.mesh, self.active_cells)
        squares = np.zeros(active.shape)
        whole, (core_x, core_y) = slice(0, None), layout.core
        blocks = [(whole, whole)]
        if not layout.radius:
            squares[:, core_y, core_x] = squared_core_columns(layout, components, weights)
            blocks = [(whole, slice(0, core_y.start)), (whole, slice(core_y.stop, None))]
            blocks += [(slice(0, core_x.start), core_y), (slice(core_x.stop, None), core_y)]
        lock = threading.Lock()
        for x, y in blocks:
            target = squares[:, y, x]
            if not target.size:
                continue

            def add(indices: Array, rows: Array, target: Array = target) -> None:
                part = weights[indices] @ (rows * rows)
                with lock:
                    target += part.reshape(target.shape)

            widths = [np.diff(nodes[0])[x], np.diff(nodes[1])[y], np.diff(nodes[2])]
            part = TensorMesh(widths, [nodes[0][x.start], nodes[1][y.start], nodes[2][0]])
            KernelRows(part, np.ones(target.size, bool)).visit(stations, components, float, add)
        return squares[active]


def _misfit(reason: str) -> InputError:
    return InputError(f"The FFT does not fit this geometry: {reason}. Use Simulation3DIntegral.")
