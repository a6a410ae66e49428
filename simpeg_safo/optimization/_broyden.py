"""Quasi-Newton Jacobians for any simulation."""

from typing import Any, Literal

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike, NDArray
from simpeg.simulation import BaseSimulation

from .._checks import per_cell, require_finite, require_positive
from .._errors import InputError
from .._problem.jacobian import ExplicitJacobian, Jacobian, is_matrix_free
from .._typing import Array

_TOLERANCE = 0.3  # tuned on resistivity lines; it also serves layered soundings


class BroydenSimulation(ExplicitJacobian, BaseSimulation):
    r"""A simulation that predicts exact data, but approximates its Jacobian by Broyden updates.

    It saves time where a Jacobian, or the products with it, cost many forward runs. A
    matrix-free simulation keeps its own products, which cost no more than a forward run.

    Parameters
    ----------
    simulation : simpeg.simulation.BaseSimulation
        Any simulation with ``getJ``, or with ``Jvec`` and ``Jtvec``.
    half_space : float or (n_parameters,) array, optional
        The model whose Jacobian is the first. By default the first for which one is asked,
        which in most inversions is a half-space.
    refresh : int, optional
        Compute the true Jacobian again after this many updates. By default never.
    tolerance : float, None or "auto", optional
        Also compute it again after a step whose change in the data it predicted with a relative
        error above this value, and after a trial step that the optimizer rejected. By default 0.3,
        unless `refresh` is given. With None it is never checked, which stalls on strong contrasts.
    logarithmic : bool, optional
        Update the Jacobian of the logarithm of the data. Use it for resistivity.

    Attributes
    ----------
    n_jacobians : int
        How many true Jacobians were computed.

    Notes
    -----
    When the Jacobian is wanted at a new model, the change :math:`\delta F` of the data over the
    step :math:`\delta m` gives

    .. math:: B \leftarrow B + (\delta F - B\,\delta m)\,\delta m^T / (\delta m^T \delta m).
    """

    def __init__(
        self,
        simulation: Any,
        *,
        half_space: ArrayLike | None = None,
        refresh: int | None = None,
        tolerance: float | Literal["auto"] | None = "auto",
        logarithmic: bool = False,
    ) -> None:
        if not isinstance(simulation, BaseSimulation):
            raise InputError(f"Expected a SimPEG simulation, not a {type(simulation).__name__}.")
        if refresh is not None and (not isinstance(refresh, int | np.integer) or refresh < 1):
            raise InputError(f"refresh must be a whole number from 1, not {refresh!r}.")
        if tolerance == "auto":
            tolerance = _TOLERANCE if refresh is None else None
        if tolerance is not None:
            require_positive(tolerance, "tolerance")
        if half_space is not None:
            require_finite(half_space, "half_space")
        super().__init__(survey=simulation.survey)
        self.simulation, self.n_jacobians = simulation, 0
        self._half_space, self._refresh, self._logarithmic = half_space, refresh, logarithmic
        self._tolerance, self._updates = tolerance, 0
        self.matrix_free = is_matrix_free(simulation)
        self._tried: set[int] = set()  # the models that were simulated since the last Jacobian
        self._state: tuple[Array, Array, NDArray] | None = None

    @property
    def mesh(self) -> Any:
        """The mesh of the wrapped simulation."""
        return self.simulation.mesh

    def fields(self, m: Array | None = None) -> Any:
        """The fields of the wrapped simulation."""
        if m is not None:
            self._tried.add(_key(m))
        return self.simulation.fields(m)

    def dpred(self, m: Array | None = None, f: Any = None) -> Array:
        """The data of the wrapped simulation."""
        return self.simulation.dpred(m, f=f)

    def _exact(self, m: Array, f: Any) -> tuple[Array, Array, NDArray]:
        f = self.fields(m) if f is None else f
        self.n_jacobians, self._updates = self.n_jacobians + 1, 0
        return m.copy(), self.dpred(m, f=f), np.array(Jacobian(self.simulation, m, f).dense())

    def getJ(self, m: Array, f: Any = None) -> NDArray:
        """The approximate (n_data, n_parameters) Jacobian, read-only."""
        m = np.asarray(m, dtype=float)
        if self.matrix_free:
            return self.simulation.getJ(m, f=f)
        if self._state is None:
            first = per_cell(
                m if self._half_space is None else self._half_space, m.size, "half_space"
            )
            self._tried = set()
            elsewhere = not np.array_equal(first, m)
            self._state = self._exact(np.array(first), None if elsewhere else f)
            # A stock simulation keeps the factors, or the data, of the model that it saw last.
            f = self.fields(m) if elsewhere else f
        model, data, J = self._state
        step = m - model
        rejected = bool(self._tried - {_key(m), _key(model)})
        self._tried = set()
        due = step.any() and self._updates == self._refresh
        if due or (rejected and self._tolerance is not None and (step.any() or self._updates)):
            self._state = self._exact(m, f)
        elif step.any():
            new = self.dpred(m, f=f)
            change = new - data
            if self._logarithmic:
                # A datum that passes through zero is updated on the linear scale.
                same_sign = new * data > 0
                ratio = np.divide(new, data, out=np.ones_like(new), where=same_sign)
                change = np.where(same_sign, new * np.log(ratio), change)
                J = J * ratio[:, None].astype(J.dtype)
            missed = change - J @ step.astype(J.dtype)
            # Relative changes count, since the data of a sounding span decades.
            sizes = [np.abs(new) + np.abs(data) + 1e-300] + [1.0] * (not self._logarithmic)
            if self._tolerance is not None and any(
                norm(missed / size) > self._tolerance * norm(change / size) for size in sizes
            ):
                self._state = self._exact(m, f)
            else:
                update = np.outer(missed.astype(J.dtype), (step / (step @ step)).astype(J.dtype))
                self._state, self._updates = (m.copy(), new, J + update), self._updates + 1
        self._state[2].flags.writeable = False
        return self._state[2]

    def Jvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The approximate Jacobian times a change of the model."""
        if self.matrix_free:
            return self.simulation.Jvec(m, v, f=f)
        return super().Jvec(m, v, f=f)

    def Jtvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """Its transpose times a vector of data."""
        if self.matrix_free:
            return self.simulation.Jtvec(m, v, f=f)
        return super().Jtvec(m, v, f=f)

    def getJtJdiag(self, m: Array, W: Any = None, f: Any = None) -> Array:
        """The diagonal of J' W' W J, for SimPEG's sensitivity weights and preconditioners."""
        if self.matrix_free:
            return self.simulation.getJtJdiag(m, W=W, f=f)
        return super().getJtJdiag(m, W=W, f=f)


def _key(model: Array) -> int:
    return hash(np.asarray(model, dtype=float).tobytes())
