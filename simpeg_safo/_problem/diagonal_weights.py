"""A regularization seen as one weight and one reference value a parameter."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from simpeg.maps import IdentityMap
from simpeg.regularization import BaseSparse, Smallness

from .._checks import require_finite
from .._errors import InputError
from .._typing import Array
from ..regularization._internal import Support
from .misfits import flatten


class DiagonalRegularization:
    """A sum of smallness terms whose mappings take each cell from one parameter."""

    def __init__(self, regularization: Any, model: Array) -> None:
        self._terms = list(flatten(regularization))
        for _, term in self._terms:
            if not isinstance(term, Smallness):
                raise _not_diagonal(f"{type(term).__name__} couples the cells")
            if term.reference_model is None:
                term.reference_model = model.copy()
            if term.reference_model.size != model.size:
                raise InputError(
                    f"The starting model has {model.size} values, but the regularization "
                    f"expects {term.reference_model.size}."
                )
            require_finite(term.reference_model, "The reference model")
        self.supports = [term for _, term in self._terms if isinstance(term, Support)]
        self._sparse = [term for _, term in self._terms if isinstance(term, BaseSparse)]
        # Weights that an earlier run left would bias this one.
        for term in self._sparse:
            if "irls" in term.weights_keys:
                term.remove_weights("irls")
        self.quadratic(model)

    def parameters(self, term: Any, model: Array) -> tuple[Any, Any]:
        """The parameter behind each of a term's cells, and the mapping's slope there."""
        if type(term.mapping) is IdentityMap:
            return slice(None), 1.0
        derivative = term.mapping.deriv(model)
        if not sp.issparse(derivative):
            derivative = derivative @ sp.identity(model.size)
        derivative = sp.csr_matrix(derivative)
        if (np.diff(derivative.indptr) != 1).any():
            raise _not_diagonal(f"its {type(term.mapping).__name__} mapping mixes parameters")
        return derivative.indices, derivative.data

    def quadratic(self, model: Array) -> tuple[Array, Array]:
        """Weights and reference such that the penalty is ``sum(weights (m - reference)**2)``."""
        parts = []
        for multiplier, term in self._terms:
            index, slope = self.parameters(term, model)
            weights = term.diagonal if isinstance(term, Support) else term.W.diagonal() ** 2
            if isinstance(index, slice):
                parts.append((multiplier * weights, term.reference_model))
                continue
            total = np.bincount(index, multiplier * weights * slope**2, model.size)
            pull = np.bincount(index, multiplier * weights * slope * term.f_m(model), model.size)
            parts.append((total, model - pull / np.where(total > 0, total, 1.0)))
        weights = sum((part[0] for part in parts), np.zeros(model.size))
        if not (weights > 0).all():
            raise _not_diagonal(f"it gives no weight to parameter {np.argmin(weights > 0)}")
        if len(parts) == 1:
            return parts[0]
        return weights, sum(part * reference for part, reference in parts) / weights

    def hard_values(self, model: Array) -> tuple[NDArray[np.bool_], Array]:
        """Which parameters are held, and at what."""
        hard, values = np.zeros(model.size, dtype=bool), np.zeros(model.size)
        for term in self.supports:
            held = np.arange(model.size)[self.parameters(term, model)[0]][term.hard_cells]
            hard[held], values[held] = True, term.reference_model[held]
        return hard, values

    def state(self) -> dict[str, Array]:
        """The weights that `reweight` has set."""
        numbered = enumerate(self._sparse)
        return {str(i): t.get_weights("irls") for i, t in numbered if "irls" in t.weights_keys}

    def restore(self, state: dict[str, Array]) -> None:
        """Take the weights from a `state`."""
        for number, weights in state.items():
            self._sparse[int(number)].set_weights(irls=weights)

    def reweight(self, model: Array, threshold: float) -> None:
        """Update the sparse terms, with `threshold` as a share of each one's peak."""
        for term in self._sparse:
            peak = abs(term.f_m(model)).max()
            if peak > 0:
                term.irls_threshold = threshold * peak
                term.update_weights(model)


def _not_diagonal(reason: str) -> InputError:
    return InputError(
        f"DataSpaceStep cannot invert this regularization: {reason}. Use Compactness, alone or "
        "with smallness terms, or else SimPEG's beta and IRLS directives."
    )
