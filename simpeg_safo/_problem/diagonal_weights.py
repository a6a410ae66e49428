"""A regularization seen as one weight and one reference value per parameter."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from simpeg.maps import IdentityMap
from simpeg.regularization import AmplitudeSmallness, Smallness

from .._checks import require_finite
from .._errors import InputError
from .._typing import Array
from ..regularization._internal import Support
from .misfits import flatten


def check_diagonal(regularization: Any) -> None:
    """Refuse terms that do not treat each value by itself."""
    for _, term in flatten(regularization):
        if isinstance(term, AmplitudeSmallness):
            raise InputError(
                "DataSpaceStep cannot invert VectorAmplitude. Use Compactness with the same "
                "mapping, which gives the components of a vector one support."
            )
        if not isinstance(term, Smallness):
            raise _not_diagonal(f"{type(term).__name__} couples the cells")


def parameters(term: Any, model: Array) -> tuple[Any, Any]:
    """The parameter behind each of a term's values, and the mapping's slope there."""
    if type(term.mapping) is IdentityMap:
        return slice(None), 1.0
    derivative = term.mapping.deriv(model)
    if not sp.issparse(derivative):
        derivative = derivative @ sp.identity(model.size)
    derivative = sp.csr_matrix(derivative)
    if (np.diff(derivative.indptr) != 1).any():
        raise InputError(
            f"The regularization's {type(term.mapping).__name__} mapping mixes parameters, but "
            "each cell must come from one. Give that mapping to the simulation instead, or use "
            "SimPEG's beta and IRLS directives."
        )
    return derivative.indices, derivative.data


class DiagonalRegularization:
    """A sum of smallness terms whose mappings take each cell from one parameter."""

    def __init__(self, regularization: Any, model: Array) -> None:
        check_diagonal(regularization)
        self._terms = list(flatten(regularization))
        for _, term in self._terms:
            if term.reference_model is None:
                term.reference_model = model.copy()
            if term.reference_model.size != model.size:
                raise InputError(
                    f"The starting model has {model.size} values, but the regularization "
                    f"expects {term.reference_model.size}."
                )
            require_finite(term.reference_model, "The reference model")
        self.supports = [term for _, term in self._terms if isinstance(term, Support)]
        self.quadratic(model)

    def quadratic(self, model: Array) -> tuple[Array, Array]:
        """Weights and reference such that the penalty is ``sum(weights (m - reference)**2)``."""
        parts = []
        for multiplier, term in self._terms:
            index, slope = parameters(term, model)
            weights = term.diagonal if isinstance(term, Support) else term.W.diagonal() ** 2
            if isinstance(index, slice):
                parts.append((multiplier * weights, term.reference_model))
                continue
            total = np.bincount(index, multiplier * weights * slope**2, model.size)
            pull = np.bincount(index, multiplier * weights * slope * term.f_m(model), model.size)
            parts.append((total, model - pull / np.where(total > 0, total, 1.0)))
        weights = sum((part[0] for part in parts), np.zeros(model.size))
        if not (weights > 0).all():
            raise _not_diagonal(f"it gives no weight to parameter m[{np.argmin(weights > 0)}]")
        if len(parts) == 1:
            return parts[0]
        return weights, sum(part * reference for part, reference in parts) / weights

    def hard_values(self, model: Array) -> tuple[NDArray[np.bool_], Array]:
        """Which parameters are held, and at what."""
        hard, values = np.zeros(model.size, dtype=bool), np.zeros(model.size)
        for term in self.supports:
            held = np.arange(model.size)[parameters(term, model)[0]]
            held = held.reshape(-1, term.hard_cells.size)[:, term.hard_cells]
            hard[held], values[held] = True, term.reference_model[held]
        return hard, values


def _not_diagonal(reason: str) -> InputError:
    return InputError(
        f"DataSpaceStep cannot invert this regularization: {reason}. Use Compactness, alone or "
        "with smallness terms; or keep the regularization and use the directive Occam."
    )
