"""Data misfits that can replace SimPEG's ``L2DataMisfit``, with any simulation."""

import math
from typing import Any

import numpy as np
from simpeg.data_misfit import BaseDataMisfit

from ._checks import check_observed, require, require_positive
from ._log import logger
from ._problem.jacobian import Jacobian
from ._problem.outliers import DataNeighbours, suspects_among
from ._problem.residuals import ResidualMisfit
from ._typing import Array

__all__ = ["ChebyshevDataMisfit", "HuberDataMisfit", "LogDataMisfit"]

# Tuned as in `_problem.outliers`: outliers are sought once the other data have this mean square,
# among the residuals that have kept this share of their size over the last step.
_ROUGH_FIT, _RESISTS = 1.5, 0.75


class LogDataMisfit(ResidualMisfit):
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

    def score(self, residuals: Array) -> Array:
        # Plain chi-squared, which is what users check.
        s, centre, unit = self._stretch()
        used = np.isfinite(unit)
        stretched = np.clip(centre[used] + residuals[..., used] * unit[used], -50, 50)
        plain = (np.sinh(stretched) / s[used] - self.data.dobs[used]) * self.W.diagonal()[used]
        return np.sum(plain**2, axis=-1) / len(used)


class HuberDataMisfit(ResidualMisfit):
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
    reject_outliers : bool, optional
        While an optimizer runs, set aside the data that prove to be outliers. With False the
        misfit is always the function below.

    Attributes
    ----------
    outliers : numpy.ndarray
        Mask of the data that have been set aside. New observed data clear it.

    Notes
    -----
    For residuals :math:`r` in standard deviations and the threshold :math:`t`,

    .. math:: \phi_d = \frac{1}{c} \sum \begin{cases} r^2 & |r| \le t \\
              2 t |r| - t^2 & |r| > t \end{cases}

    The constant :math:`c` makes the expected value for Gaussian noise the number of data, so
    that it compares with chi-squared and suits ``TargetMisfit``.

    Outliers alone can hold this sum above its target, and SimPEG's directives would then lower
    beta until they are fitted. So each call of ``deriv`` looks for residuals of over four
    standard deviations that resist being fitted, and that the data of similar sensitivity do not
    share. From then on, each of these adds at most 1 to the misfit.
    :class:`~simpeg_safo.directives.Occam` has its own way to leave outliers out of the target,
    and sets none aside.
    """

    def __init__(
        self,
        data: Any,
        simulation: Any,
        *,
        threshold: float = 1.0,
        logarithmic: bool = False,
        reject_outliers: bool = True,
        **kwargs: Any,
    ) -> None:
        require_positive(threshold, "threshold")
        super().__init__(data, simulation, **kwargs)
        self._threshold, self._logarithmic = float(threshold), bool(logarithmic)
        t, tail = self._threshold, math.erfc(threshold / math.sqrt(2))
        self._expected = 1 - (1 + t**2) * tail + t * math.sqrt(2 / math.pi) * math.exp(-(t**2) / 2)
        self._reject = bool(reject_outliers)
        self._neighbours: DataNeighbours | None = None
        self._last_residuals = np.zeros(0)
        self._found = np.zeros(0), np.zeros(0, dtype=bool)

    @property
    def outliers(self) -> Array:
        """Mask of the data that have been set aside."""
        observed, mask = self._found
        return mask.copy() if np.array_equal(observed, self.data.dobs) else np.zeros(self.nD, bool)

    def data_weights(self, m: Array, f: Any = None) -> Array:
        """Each datum's weight relative to least squares: 1, or the threshold over the residual.

        It is 0 for the `outliers`.
        """
        return self.robust_weights(self.residuals_at(m, f)[0]) * self._expected

    def deriv(self, m: Array, f: Any = None) -> Array:
        """The gradient, after any new outliers have been set aside."""
        f = self.simulation.fields(m) if f is None else f
        if self._reject:
            self._find_outliers(m, f)
        return super().deriv(m, f)

    def _find_outliers(self, m: Array, f: Any) -> None:
        residuals, outliers = self.residuals_at(m, f)[0], self.outliers
        mean_square = float(self.mean_square(residuals[~outliers]))
        new = (
            suspects_among(residuals, mean_square) & (abs(residuals) > self._threshold) & ~outliers
        )
        last, self._last_residuals = self._last_residuals, residuals
        if last.size != residuals.size or np.array_equal(last, residuals):
            return
        new &= abs(residuals) > _RESISTS * abs(last)
        if mean_square > _ROUGH_FIT or not new.any():
            return
        if self._neighbours is None:
            self._neighbours = DataNeighbours(Jacobian(self.simulation, m, f), m.size)
        found = self._neighbours.unsupported(np.where(outliers, 0, residuals), np.flatnonzero(new))
        if found.size:
            outliers[found] = True
            self._found = self.data.dobs.copy(), outliers
            logger.info("%d of %d data are set aside as outliers.", outliers.sum(), outliers.size)

    def _huber(self, residuals: Array) -> Array:
        capped = np.minimum(np.abs(residuals), self._threshold)
        return capped * (2 * np.abs(residuals) - capped) / self._expected

    def penalty(self, residuals: Array) -> Array:
        values, outliers = self._huber(residuals), self.outliers
        return np.where(outliers & (values > 1), 1.0, values) if outliers.any() else values

    def robust_weights(self, residuals: Array) -> Array:
        weights = self._threshold / np.maximum(np.abs(residuals), self._threshold) / self._expected
        if not self.outliers.any():
            return weights
        return np.where(self.outliers & (self._huber(residuals) > 1), 0.0, weights)

    def score_with_outliers(self, residuals: Array) -> Array:
        return self.penalty(residuals).mean(axis=-1)

    def mean_square(self, residuals: Array) -> Array:
        # Outliers must not count, or the other data would be overfitted to make up for them.
        squares = residuals**2
        variance = np.maximum(np.median(squares, axis=-1, keepdims=True) / 0.455, 1.0)
        counts = 1 / (1 + (squares / (25 * variance)) ** 4)
        return np.sum(counts * squares, axis=-1) / np.sum(counts, axis=-1)


class ChebyshevDataMisfit(BaseDataMisfit):
    r"""The L-infinity misfit, which makes the largest residual as small as it can be.

    It suits errors that have a hard limit, such as those of rounding. One bad datum decides the
    whole fit, so it does not suit raw field data. Use it with
    :class:`~simpeg_safo.optimization.LevenbergMarquardt`, or with SimPEG's Gauss-Newton optimizers
    and beta directives. It is not a sum over data, so ``Occam`` and ``DataSpaceStep`` refuse it.

    Parameters
    ----------
    data : simpeg.Data
    simulation : simpeg.simulation.BaseSimulation
    power : float, optional
        The maximum has no derivative, so the norm of this order, 2 or more, stands in for it. A
        higher one is closer to the maximum and needs more steps.

    Notes
    -----
    For :math:`N` residuals :math:`r` in standard deviations,

    .. math:: \phi_d = \frac{N}{3} \left(\frac{p + 1}{N} \sum |r|^p\right)^{2 / p}
              \to \frac{N}{3} \max r^2.

    Uniform noise has its limit at :math:`\sqrt 3` standard deviations. So it gives :math:`N`,
    which suits ``TargetMisfit``.
    """

    def __init__(self, data: Any, simulation: Any, *, power: float = 50.0, **kwargs: Any) -> None:
        require(2 <= power < np.inf, power, "power", "2 or more, and finite")
        super().__init__(data, simulation, **kwargs)
        check_observed(data)
        self._power = float(power)

    def _weighted(self, m: Array, f: Any) -> tuple[Array, Array]:
        """The residuals r, and the weights w for which the misfit is the sum of w r^2."""
        residuals, p = self.W @ self.residual(m, f=f), self._power
        largest = np.abs(residuals).max()
        sizes = np.abs(residuals) / largest if largest else np.ones_like(residuals)
        sizes /= np.mean(sizes**p) ** (1 / p)
        return residuals, (p + 1) ** (2 / p) / 3 * sizes ** (p - 2)

    def __call__(self, m: Array, f: Any = None) -> float:
        """The misfit of a model."""
        residuals, weights = self._weighted(m, f)
        return float(weights @ residuals**2)

    def deriv(self, m: Array, f: Any = None) -> Array:
        """The gradient."""
        f = self.simulation.fields(m) if f is None else f
        residuals, weights = self._weighted(m, f)
        return 2 * self.simulation.Jtvec(m, self.W.T @ (weights * residuals), f=f)

    def deriv2(self, m: Array, v: Array, f: Any = None) -> Array:
        """The Gauss-Newton Hessian times a vector."""
        f = self.simulation.fields(m) if f is None else f
        (residuals, weights), p = self._weighted(m, f), self._power
        change, pull = self.W @ self.simulation.Jvec_approx(m, v, f=f), weights * residuals
        along = pull @ change / (pull @ residuals or 1.0)
        curved = (p - 1) * weights * change - (p - 2) * along * pull
        return 2 * self.simulation.Jtvec_approx(m, self.W.T @ curved, f=f)
