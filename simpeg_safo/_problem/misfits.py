"""The data misfits of an inversion: each by itself, and all as one weighted linear operator."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg.data_misfit import L2DataMisfit
from simpeg.objective_function import ComboObjectiveFunction
from simpeg.simulation import LinearSimulation

from .._checks import check_data, check_observed, require_finite, require_positive
from .._errors import InputError
from .._numerics.least_squares.gram import Inverse, dense_gram, dense_inverse_cost, shifted_inverse
from .._typing import Array


def flatten(function: Any, multiplier: float = 1.0) -> Iterator[tuple[float, Any]]:
    """The terms of nested sums of objective functions, with their non-zero multipliers."""
    if isinstance(function, ComboObjectiveFunction):
        for factor, term in zip(function.multipliers, function.objfcts, strict=True):
            if factor:
                yield from flatten(term, multiplier * factor)
    else:
        yield multiplier, function


@dataclass(frozen=True)
class DataSet:
    """One misfit of a sum, the product of its multipliers, and its `rows` among all the data.

    Its target is a multiple of its own `size`, whatever the multiplier.
    """

    misfit: Any
    multiplier: float
    rows: slice

    @property
    def size(self) -> int:
        """The number of data."""
        return int(self.rows.stop - self.rows.start)


def data_sets(inv_prob: Any) -> list[DataSet]:
    """The misfits of a problem, checked and in order.

    SimPEG's ``getFields``, ``get_dpred`` and directives see only the top level of a sum. So a
    nested sum is replaced in the problem by an equal flat one, in the order of this list.
    """
    sets, end = [], 0
    for multiplier, misfit in flatten(inv_prob.dmisfit):
        _check_misfit(misfit, multiplier)
        sets.append(DataSet(misfit, float(multiplier), slice(end, end := end + misfit.data.nD)))
    if not sets:
        raise InputError("There are no data to fit: every misfit has the multiplier 0.")
    misfits = [each.misfit for each in sets]
    if misfits != list(inv_prob.dmisfit.objfcts):
        inv_prob.dmisfit = ComboObjectiveFunction(misfits, [each.multiplier for each in sets])
    return sets


@dataclass(frozen=True)
class Evaluation:
    """A model with its fields (one entry a `DataSet`), predicted data and misfit."""

    model: Array
    fields: list[Any]
    dpred: Array
    phi_d: float


def check_misfits(combination: Any) -> None:
    """Refuse misfits other than least squares, and data that cannot be weighted."""
    for multiplier, misfit in flatten(combination):
        if not isinstance(misfit, L2DataMisfit):
            raise InputError(
                f"This method needs L2DataMisfit, not {type(misfit).__name__}. Use L2DataMisfit, "
                "or keep the misfit and use the directive Occam, which also takes Compactness."
            )
        _check_misfit(misfit, multiplier)


def _check_misfit(misfit: Any, multiplier: float) -> None:
    if not hasattr(misfit, "simulation"):
        raise InputError(f"{type(misfit).__name__} is no data misfit: it has no simulation.")
    require_positive(multiplier, "The multiplier of a misfit")
    check_observed(misfit.data)
    if misfit.data.nD != misfit.simulation.survey.nD:
        raise InputError(
            f"There are {misfit.data.nD} data, but the simulation predicts "
            f"{misfit.simulation.survey.nD}."
        )
    try:
        weights = misfit.W
    except Exception:  # SimPEG raises a bare Exception, which names no datum.
        check_data(misfit.data)
        raise
    require_finite(weights.diagonal(), "The data weights (1 / standard deviation)")


class WeightedJacobian:
    """``W J`` of all misfits at a model, through Jvec and Jtvec.

    A single simulation that proves to be its ``G`` times the model is used through ``G``, which
    spares SimPEG's maps, keeps single precision and can give the Gram matrix.
    """

    def __init__(self, combination: Any, model: Array) -> None:
        self._misfits = combination.objfcts
        scaled = zip(combination.multipliers, self._misfits, strict=True)
        self._weights = sp.block_diag([np.sqrt(a) * misfit.W for a, misfit in scaled], "csr")
        self._transposed = self._weights.T.tocsr()
        self._observed = np.concatenate([misfit.data.dobs for misfit in self._misfits])
        self._splits = np.cumsum([misfit.data.nD for misfit in self._misfits])[:-1]
        alone = len(self._misfits) == 1
        self._kernel: Any = _kernel(self._misfits[0].simulation, model) if alone else None
        self.linear = self._kernel is not None
        single = getattr(self._kernel, "dtype", None) == np.float32
        self.dtype = np.float32 if single else np.float64
        self.n_data = self._observed.size

    def move_to(self, point: Evaluation) -> Array:
        """Linearise at a model. Return the weighted data that ``W J m`` should then fit."""
        self._point = point
        if self._kernel is not None:
            return self._weights @ self._observed
        return self.residual(point) + self.forward(point.model)

    def residual(self, point: Evaluation) -> Array:
        """Weighted observed minus predicted data."""
        return self._weights @ (self._observed - point.dpred)

    def forward(self, model: Array) -> Array:
        """``W J model``."""
        if self._kernel is not None:
            return self._weights @ (self._kernel @ model.astype(self.dtype, copy=False))
        at = self._point
        parts = zip(self._misfits, at.fields, strict=True)
        return self._weights @ np.hstack(
            [m.simulation.Jvec(at.model, model, f=f) for m, f in parts]
        )

    def adjoint(self, data: Array) -> Array:
        """``J.T W.T data``."""
        data = self._transposed @ data
        if isinstance(self._kernel, np.ndarray):
            return data.astype(self.dtype) @ self._kernel
        if self._kernel is not None:
            return self._kernel.rmatvec(data.astype(self.dtype))
        at = self._point
        parts = zip(self._misfits, np.split(data, self._splits), at.fields, strict=True)
        return np.sum([m.simulation.Jtvec(at.model, v, f=f) for m, v, f in parts], 0, float)

    def inverse_cost(self) -> float:
        """What `inverse` costs, in pairs of products; infinite without one."""
        if isinstance(self._kernel, np.ndarray):
            return dense_inverse_cost(*self._kernel.shape)
        return getattr(self._kernel, "inverse_cost", lambda: np.inf)()

    def inverse(self, variance: Array, shift: float) -> Inverse:
        """The inverse of ``W G diag(variance) G.T W.T + shift I``, with W taken as diagonal."""
        weights = self._weights.diagonal()
        if isinstance(self._kernel, np.ndarray):
            return shifted_inverse(dense_gram(self._kernel, variance, weights), shift)
        return self._kernel.inverse(variance, weights, shift)


def _kernel(simulation: Any, model: Array) -> Any:
    """The simulation's G, if that times a trial model gives the predicted data."""
    if not isinstance(simulation, LinearSimulation):
        return None
    try:
        kernel = simulation.G
    except NotImplementedError:
        return None
    if sp.issparse(kernel) or getattr(kernel, "shape", None) != (simulation.survey.nD, model.size):
        return None
    trial = (0.1 + np.random.default_rng(0).random(model.size)).astype(kernel.dtype)
    with np.errstate(all="ignore"):
        expected, predicted = kernel @ trial, simulation.dpred(trial.astype(float))
    return (
        kernel if np.linalg.norm(predicted - expected) <= 1e-5 * np.linalg.norm(expected) else None
    )
