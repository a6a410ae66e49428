"""The data sets of an inversion as one misfit, each with its own weight and target."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from simpeg.data_misfit import L2DataMisfit

from ..._errors import InputError
from ..._problem.jacobian import Jacobian, is_diagonal
from ..._problem.misfits import DataSet, Evaluation
from ..._problem.residuals import ResidualMisfit
from ..._typing import Array

# Derived: noise moves chi-squared per datum by sqrt(2 / N). Each of several data sets is steered
# to within this share of that from its target, which leaves room for the last step's error.
_BAND = 0.7
_WIDEST_SPREAD = 0.7  # stands in for sqrt(2 / N) below four data


def check_kinds(sets: list[DataSet]) -> None:
    """Refuse misfits that are not a sum over residuals."""
    for each in sets:
        if not isinstance(each.misfit, L2DataMisfit | ResidualMisfit):
            raise InputError(
                f"Occam cannot invert {type(each.misfit).__name__}. Use L2DataMisfit, "
                "LogDataMisfit or HuberDataMisfit; or SimPEG's beta directives."
            )
        if isinstance(each.misfit, ResidualMisfit):
            each.misfit.check_weights()


class StackedMisfit:
    """The methods of a `ResidualMisfit`, on the residuals of all the data.

    Attributes
    ----------
    target : float
        The mean of the `chifacts`. The measures of each set are scaled to it.
    spreads : numpy.ndarray
        By what share noise moves each set's misfit.
    bands : numpy.ndarray
        By what share each is allowed to miss its target.
    weights : numpy.ndarray
        The multiplier of each set in the objective. The problem's own play no part.
    """

    def __init__(self, sets: list[DataSet], chifacts: Array) -> None:
        self.sets, self.chifacts, self.weights = sets, chifacts, np.ones(len(sets))
        self._sizes = np.array([each.size for each in sets])
        self._shares = self._sizes / self._sizes.sum()
        self.target = float(self._shares @ chifacts)
        self._scales = self.target / chifacts
        self.spreads = np.minimum(np.sqrt(2 / self._sizes), _WIDEST_SPREAD)
        self.bands = _BAND * self.spreads
        self._parts = [_as_residual_misfit(each.misfit) for each in sets]
        # Correlated errors are taken out of the Jacobian by their whole matrix of weights.
        self._whitening = [None if is_diagonal(part.W) else part.W for part in self._parts]

    def _each(self, method: str, values: Array) -> list[Any]:
        pairs = zip(self._parts, self.sets, strict=True)
        return [getattr(part, method)(values[..., each.rows]) for part, each in pairs]

    def scaled_residuals(self, predicted: Array) -> tuple[Array, Array]:
        """The residuals in standard deviations, and what scales the rows of `jacobian` to them."""
        residuals, slopes = zip(*self._each("scaled_residuals", predicted), strict=True)
        pairs = zip(slopes, self._whitening, strict=True)
        return np.hstack(residuals), np.hstack([s if W is None else 1 + 0 * s for s, W in pairs])

    def jacobian(self, at: Evaluation) -> "StackedJacobian":
        """The Jacobian of all the data."""
        pairs = zip(self.sets, at.fields, strict=True)
        parts = [Jacobian(each.misfit.simulation, at.model, f) for each, f in pairs]
        return StackedJacobian([*zip(parts, self._sizes, self._whitening, strict=True)])

    def total(self, residuals: Array) -> float:
        """The weighted sum of the misfits."""
        return float(self.weights @ [part.sum() for part in self._each("penalty", residuals)])

    def robust_weights(self, residuals: Array) -> Array:
        """The weights of the least-squares problem that touches each misfit at `residuals`."""
        return np.hstack(self._each("robust_weights", residuals))

    def set_weights(self) -> Array:
        """The `weights`, with one value per datum."""
        return np.repeat(self.weights, self._sizes)

    def by_set(self, measure: str, residuals: Array) -> Array:
        """A measure of `ResidualMisfit`, with the sets along a last axis."""
        return np.stack(self._each(measure, residuals), axis=-1) * self._scales

    def _overall(self, measure: str, residuals: Array) -> Array:
        """At the target if the mean is, unless that would leave a set above its band."""
        values = self.by_set(measure, residuals)
        return np.maximum(values @ self._shares, (values / (1 + self.bands)).max(axis=-1))

    def score(self, residuals: Array) -> Array:
        """The figure that is steered to the `target`."""
        return self._overall("score", residuals)

    def mean_square(self, residuals: Array) -> Array:
        """The like figure for the residuals as they are minimised."""
        return self._overall("mean_square", residuals)

    def score_with_outliers(self, residuals: Array) -> Array:
        """The like figure with the outliers that `score` leaves out."""
        return self._overall("score_with_outliers", residuals)

    def relaxed(self, residuals: Array) -> "StackedMisfit":
        """The same, with the targets raised to the misfits that these residuals leave."""
        return StackedMisfit(self.sets, np.maximum(self.chifacts, self._each("score", residuals)))

    def per_datum(self, residuals: Array) -> float:
        """The plain misfit per datum of all the sets together."""
        return float(self._shares @ self._each("score", residuals))


class StackedJacobian:
    """Products with Jacobians that stand one above the other, each with its size and whitening."""

    def __init__(self, parts: list[tuple[Jacobian, int, Any]]) -> None:
        self._parts = parts
        self._rows = [*pairwise([0, *accumulate(size for _, size, _ in parts)])]

    def of_sets(self, numbers: Iterable[int]) -> "StackedJacobian":
        """The Jacobian of some of the data sets."""
        return StackedJacobian([self._parts[k] for k in numbers])

    def forward(self, v: Array) -> Array:
        """The product with a change of the model."""
        return np.concatenate(
            [J.forward(v) if W is None else W @ J.forward(v) for J, _, W in self._parts]
        )

    def adjoint(self, u: Array) -> Array:
        """The transpose's product with a vector of all the data."""
        pieces = zip(self._parts, (u[low:high] for low, high in self._rows), strict=True)
        first, *others = (J.adjoint(v if W is None else W.T @ v) for (J, _, W), v in pieces)
        return sum(others, first)


def _as_residual_misfit(misfit: Any) -> ResidualMisfit:
    if isinstance(misfit, ResidualMisfit):
        return misfit
    squares = ResidualMisfit(misfit.data, misfit.simulation)
    squares.W = misfit.W
    return squares
