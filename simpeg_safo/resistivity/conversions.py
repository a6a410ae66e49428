"""Measures of induced polarization."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg.electromagnetics.utils.em1d_utils import ColeCole

from .._checks import require, require_finite, require_positive
from .._errors import InputError
from .._typing import Array

__all__ = [
    "chargeability_from_pfe",
    "cole_cole",
    "newmont_chargeability",
    "normalized_chargeability",
    "percent_frequency_effect",
]


_NEWMONT_WINDOW = (0.15, 1.1)


def newmont_chargeability(times: ArrayLike, decay: ArrayLike, primary: ArrayLike = 1.0) -> Array:
    r"""The Newmont (M331) chargeability in ms, from a sampled decay.

    Parameters
    ----------
    times : (n_times,) array
        Seconds after switch-off, increasing and spanning 0.15 to 1.1 s.
    decay : (..., n_times) array
        The secondary voltage, taken as linear between samples.
    primary : float or array, optional
        The voltage before switch-off, in the same unit; one for each decay.

    Notes
    -----
    .. math:: M = \frac{1870}{V_p} \int_{0.15}^{1.1} V_s\,dt

    Examples
    --------
    >>> round(float(newmont_chargeability([0, 2], [0.01, 0.01])), 3)
    17.765
    """
    t, values = np.asarray(times, dtype=float), np.asarray(decay, dtype=float)
    if t.ndim != 1 or t.size < 2 or values.shape[-1:] != t.shape or not (np.diff(t) > 0).all():
        raise InputError("times must increase, and decay needs one value a time in its last axis.")
    first, last = _NEWMONT_WINDOW
    if t[0] > first * (1 + 1e-9) or t[-1] < last * (1 - 1e-9):
        raise InputError(
            f"times must span {first} to {last} s, but run from {t[0]:g} to {t[-1]:g}. "
            "Are they in seconds?"
        )
    require_finite(values, "decay")
    require(np.isfinite(primary) & (np.asarray(primary) != 0), primary, "primary", "non-zero")
    edges = np.clip(t, first, last)
    share = ((edges[:-1] + edges[1:]) / 2 - t[:-1]) / np.diff(t)
    return 1870 * ((values[..., :-1] + share * np.diff(values)) @ np.diff(edges)) / primary


def percent_frequency_effect(low: ArrayLike, high: ArrayLike) -> Array:
    """100 (low - high) / high, for resistivities at a low and a high frequency.

    Complex resistivities count by their size.
    """
    sizes = [np.abs(v) if np.iscomplexobj(v) else np.asarray(v, dtype=float) for v in (low, high)]
    for size in sizes:
        require_positive(size, "The resistivity")
    return 100 * (sizes[0] - sizes[1]) / sizes[1]


def chargeability_from_pfe(pfe: ArrayLike) -> Array:
    """Seigel's chargeability as a fraction, PFE / (100 + PFE).

    It is exact for frequencies of zero and infinity, and a lower limit for any others.
    """
    values = np.asarray(pfe, dtype=float)
    require(np.isfinite(values) & (values > -100), values, "pfe", "above -100")
    return values / (100 + values)


def normalized_chargeability(chargeability: ArrayLike, resistivity: ArrayLike) -> Array:
    """Chargeability over resistivity: mS/m from mV/V and ohm-m."""
    require_positive(resistivity, "resistivity")
    return np.asarray(chargeability, dtype=float) / np.asarray(resistivity, dtype=float)


def cole_cole(
    frequency: ArrayLike,
    resistivity: ArrayLike,
    chargeability: ArrayLike,
    time_constant: ArrayLike,
    exponent: ArrayLike,
) -> NDArray[np.complex128]:
    r"""The complex resistivity of the Cole-Cole model, in ohm-m. The arguments broadcast.

    Parameters
    ----------
    frequency : float or array
        In Hz.
    resistivity : float or array
        At zero frequency, in ohm-m.
    chargeability : float or array
        A fraction, from 0 to below 1.
    time_constant : float or array
        In seconds.
    exponent : float or array
        Above 0, and at most 1.

    Notes
    -----
    .. math:: \rho(\omega) = \rho_0 \left[1 - m \left(1 - \frac{1}{1 + (i \omega \tau)^c}
              \right)\right]

    The phase in mrad is ``-1000 * numpy.angle(rho)``.
    """
    f, m, c = (np.asarray(value, dtype=float) for value in (frequency, chargeability, exponent))
    require(np.isfinite(f) & (f >= 0), f, "frequency", "zero or more")
    require((m >= 0) & (m < 1), m, "chargeability", "a fraction from 0 to below 1")
    require((c > 0) & (c <= 1), c, "exponent", "above 0 and at most 1")
    require_positive(resistivity, "resistivity")
    require_positive(time_constant, "time_constant")
    return np.asarray(resistivity) * (1 - m) / ColeCole(f, 1.0, m, np.asarray(time_constant), c)
