"""The interface through which steps and optimizers read a data misfit."""

from typing import Any

import numpy as np
from simpeg.data_misfit import BaseDataMisfit

from .._checks import check_observed
from .._errors import InputError
from .._typing import Array
from .jacobian import is_diagonal


class ResidualMisfit(BaseDataMisfit):
    """A sum over data of a penalty on a scaled residual. By default, plain least squares."""

    _logarithmic = False

    def __init__(self, data: Any, simulation: Any, **kwargs: Any) -> None:
        super().__init__(data, simulation, **kwargs)
        check_observed(data)

    def check_weights(self) -> None:
        """Refuse correlated errors, under which a residual does not belong to one datum.

        :meta private:
        """
        if not is_diagonal(self.W):
            raise InputError(f"{type(self).__name__} needs a diagonal W. Use L2DataMisfit.")

    def _stretch(self) -> tuple[Array, Array, Array]:
        """For asinh(s d): s, its value at the data, and its change over one standard deviation."""
        observed, inverse_errors = self.data.dobs, self.W.diagonal()
        s = np.maximum(np.abs(observed) * inverse_errors, 1e-6) * inverse_errors / 10
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = s / inverse_errors / np.hypot(1, s * observed)
        return s, np.arcsinh(s * observed), np.where(inverse_errors > 0, unit, np.inf)

    def scaled_residuals(self, predicted: Array) -> tuple[Array, Array]:
        """The residuals in standard deviations, and their derivatives by `predicted`."""
        if not self._logarithmic:
            return self.W @ (predicted - self.data.dobs), self.W.diagonal()
        s, centre, unit = self._stretch()
        return (np.arcsinh(s * predicted) - centre) / unit, s / np.hypot(1, s * predicted) / unit

    def penalty(self, residuals: Array) -> Array:
        """What each residual adds to the misfit."""
        return residuals**2

    def robust_weights(self, residuals: Array) -> Array:
        """The weights of the least-squares problem that touches the penalty at `residuals`."""
        return np.ones_like(residuals)

    def mean_square(self, residuals: Array) -> Array:
        """The mean square of each row of residuals, without any that the penalty discounts."""
        return np.mean(residuals**2, axis=-1)

    def score(self, residuals: Array) -> Array:
        """The figure that should be one for a good fit."""
        return self.mean_square(residuals)

    def score_with_outliers(self, residuals: Array) -> Array:
        """The misfit per datum with the outliers that `score` leaves out; zero if it has none."""
        return np.zeros(residuals.shape[:-1])

    def residuals_at(self, m: Array, f: Any) -> tuple[Array, Array]:
        """`scaled_residuals` of a model with the fields `f`."""
        return self.scaled_residuals(self.residual(m, f=f) + self.data.dobs)

    def __call__(self, m: Array, f: Any = None) -> float:
        """The misfit of a model."""
        return float(self.penalty(self.residuals_at(m, f)[0]).sum())

    def deriv(self, m: Array, f: Any = None) -> Array:
        """The gradient."""
        self.check_weights()
        f = self.simulation.fields(m) if f is None else f
        residuals, slopes = self.residuals_at(m, f)
        return 2 * self.simulation.Jtvec(
            m, slopes * self.robust_weights(residuals) * residuals, f=f
        )

    def deriv2(self, m: Array, v: Array, f: Any = None) -> Array:
        """The reweighted Gauss-Newton Hessian times a vector."""
        f = self.simulation.fields(m) if f is None else f
        residuals, slopes = self.residuals_at(m, f)
        change = slopes**2 * self.robust_weights(residuals) * self.simulation.Jvec_approx(m, v, f=f)
        return 2 * self.simulation.Jtvec_approx(m, change, f=f)
