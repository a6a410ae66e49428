"""Data misfits that stand in for SimPEG's ``L2DataMisfit``, with any simulation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg.data_misfit import BaseDataMisfit

from ._checks import check_observed, require_positive

__all__ = ["HuberDataMisfit", "LogDataMisfit"]

_Array = NDArray[np.float64]


class _ResidualMisfit(BaseDataMisfit):
    """A sum over data of a penalty on a scaled residual. By default, plain least squares."""

    _logarithmic = False

    def __init__(self, data: Any, simulation: Any, **kwargs: Any) -> None:
        super().__init__(data, simulation, **kwargs)
        check_observed(data)

    def _stretch(self) -> tuple[_Array, _Array, _Array]:
        """For asinh(s d): s, its value at the data, and its change over one standard deviation."""
        observed, inverse_errors = self.data.dobs, self.W.diagonal()
        s = np.maximum(np.abs(observed) * inverse_errors, 1e-6) * inverse_errors / 10
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = s / inverse_errors / np.hypot(1, s * observed)
        return s, np.arcsinh(s * observed), np.where(inverse_errors > 0, unit, np.inf)

    def _scaled(self, predicted: _Array) -> tuple[_Array, _Array]:
        """The residuals in standard deviations, and their derivatives by `predicted`."""
        if not self._logarithmic:
            return self.W @ (predicted - self.data.dobs), self.W.diagonal()
        s, centre, unit = self._stretch()
        return (np.arcsinh(s * predicted) - centre) / unit, s / np.hypot(1, s * predicted) / unit

    def _penalty(self, residuals: _Array) -> _Array:
        return residuals**2

    def _weights(self, residuals: _Array) -> _Array:
        """The weights of the least-squares problem that touches the penalty at `residuals`."""
        return np.ones_like(residuals)

    def _spread(self, residuals: _Array) -> _Array:
        """The mean square of each row of residuals, without any that the penalty discounts."""
        return np.mean(residuals**2, axis=-1)

    def _score(self, residuals: _Array) -> _Array:
        """The figure that should be one for a good fit."""
        return self._spread(residuals)

    def _with_outliers(self, residuals: _Array) -> _Array:
        """The misfit per datum with the outliers that `_score` leaves out; zero if it has none."""
        return np.zeros(residuals.shape[:-1])

    def _at(self, m: _Array, f: Any) -> tuple[_Array, _Array]:
        return self._scaled(self.residual(m, f=f) + self.data.dobs)

    def __call__(self, m: _Array, f: Any = None) -> float:
        """The misfit of a model."""
        return float(self._penalty(self._at(m, f)[0]).sum())

    def deriv(self, m: _Array, f: Any = None) -> _Array:
        """The gradient."""
        f = self.simulation.fields(m) if f is None else f
        residuals, slopes = self._at(m, f)
        return 2 * self.simulation.Jtvec(m, slopes * self._weights(residuals) * residuals, f=f)

    def deriv2(self, m: _Array, v: _Array, f: Any = None) -> _Array:
        """The reweighted Gauss-Newton Hessian times a vector."""
        f = self.simulation.fields(m) if f is None else f
        residuals, slopes = self._at(m, f)
        change = slopes**2 * self._weights(residuals) * self.simulation.Jvec_approx(m, v, f=f)
        return 2 * self.simulation.Jtvec_approx(m, change, f=f)


class LogDataMisfit(_ResidualMisfit):
    r"""Least squares on the logarithm of the data, safe for zeros and changes of sign.

    Resistivity data are nearly linear in a logarithmic model on this scale, so an inversion
    needs fewer steps. Near a good fit the value is that of ``L2DataMisfit``.

    Parameters
    ----------
    data : simpeg.Data
        With ordinary standard deviations, in the unit of the data.
    simulation : simpeg.simulation.BaseSimulation

    Notes
    -----
    With :math:`T(d) = \operatorname{asinh}(d\,|d_{obs}| / 10 \sigma^2)`,

    .. math:: \phi_d = \sum r^2, \qquad r = \frac{T(d) - T(d_{obs})}{\sigma\,T'(d_{obs})}.

    This is :math:`\ln(d / d_{obs})` over the relative error where that error is small, and
    :math:`(d - d_{obs}) / \sigma` where it is large.
    """

    _logarithmic = True

    def _score(self, residuals: _Array) -> _Array:
        # Plain chi-squared, which is what users check.
        s, centre, unit = self._stretch()
        used = np.isfinite(unit)
        stretched = np.clip(centre[used] + residuals[..., used] * unit[used], -50, 50)
        plain = (np.sinh(stretched) / s[used] - self.data.dobs[used]) * self.W.diagonal()[used]
        return np.sum(plain**2, axis=-1) / len(used)


class HuberDataMisfit(_ResidualMisfit):
    r"""A robust misfit: squares for small residuals and absolute values for large ones.

    Parameters
    ----------
    data : simpeg.Data
    simulation : simpeg.simulation.BaseSimulation
    threshold : float, optional
        Where the penalty turns linear, in standard deviations. A small value, such as 0.1,
        gives the L1 norm.
    logarithmic : bool, optional
        Measure residuals as :class:`LogDataMisfit` does.

    Notes
    -----
    For residuals :math:`r` in standard deviations and the threshold :math:`t`,

    .. math:: \phi_d = \frac{1}{c} \sum \begin{cases} r^2 & |r| \le t \\
              2 t |r| - t^2 & |r| > t \end{cases}

    The constant :math:`c` makes the expected value for Gaussian noise the number of data, so
    that it compares with chi-squared and suits ``TargetMisfit``.
    """

    def __init__(
        self,
        data: Any,
        simulation: Any,
        *,
        threshold: float = 1.0,
        logarithmic: bool = False,
        **kwargs: Any,
    ) -> None:
        require_positive(threshold, "threshold")
        super().__init__(data, simulation, **kwargs)
        self._threshold, self._logarithmic = float(threshold), bool(logarithmic)
        t, tail = self._threshold, math.erfc(threshold / math.sqrt(2))
        self._expected = 1 - (1 + t**2) * tail + t * math.sqrt(2 / math.pi) * math.exp(-(t**2) / 2)

    def data_weights(self, m: _Array, f: Any = None) -> _Array:
        """The weight of each datum beside least squares: 1, or the threshold over the residual."""
        return self._weights(self._at(m, f)[0]) * self._expected

    def _penalty(self, residuals: _Array) -> _Array:
        capped = np.minimum(np.abs(residuals), self._threshold)
        return capped * (2 * np.abs(residuals) - capped) / self._expected

    def _weights(self, residuals: _Array) -> _Array:
        return self._threshold / np.maximum(np.abs(residuals), self._threshold) / self._expected

    def _with_outliers(self, residuals: _Array) -> _Array:
        return self._penalty(residuals).mean(axis=-1)

    def _spread(self, residuals: _Array) -> _Array:
        # Outliers must not count, or the other data would be overfitted to make up for them.
        squares = residuals**2
        variance = np.maximum(np.median(squares, axis=-1, keepdims=True) / 0.455, 1.0)
        counts = 1 / (1 + (squares / (25 * variance)) ** 4)
        return np.sum(counts * squares, axis=-1) / np.sum(counts, axis=-1)
