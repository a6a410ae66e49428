"""Measures of induced polarization, and Archie's law."""

import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg.electromagnetics.utils.em1d_utils import ColeCole

from .._checks import require, require_finite, require_positive
from .._errors import InputError, InputWarning
from .._typing import Array

__all__ = [
    "archie",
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
        raise InputError(
            "times must increase, and the last axis of decay needs one value for each time."
        )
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


def archie(
    *,
    resistivity: ArrayLike | None = None,
    water_resistivity: ArrayLike | None = None,
    porosity: ArrayLike | None = None,
    saturation: ArrayLike | None = None,
    tortuosity: ArrayLike = 1.0,
    cementation: ArrayLike = 2.0,
    saturation_exponent: ArrayLike = 2.0,
) -> Array:
    r"""Archie's law, solved for the one of its first four arguments that is left out.

    It holds for rock and sediment without clay or ore. The arguments broadcast.

    Parameters
    ----------
    resistivity, water_resistivity : float or array, optional
        Of the rock and of the water in its pores, in ohm-m.
    porosity, saturation : float or array, optional
        Fractions, above 0 and at most 1. The saturation is 1 below the water table.
    tortuosity, cementation, saturation_exponent : float or array, optional
        The constants :math:`a`, :math:`m` and :math:`n`.

    Warns
    -----
    InputWarning
        If a porosity or a saturation comes out above 1. It is returned as it is.

    Notes
    -----
    .. math:: \rho = a\,\rho_w\,\phi^{-m}\,S^{-n}

    Examples
    --------
    >>> float(archie(resistivity=250, water_resistivity=10, saturation=1).round(3))
    0.2
    """
    require_positive(tortuosity, "tortuosity")
    require_positive(cementation, "cementation")
    require_positive(saturation_exponent, "saturation_exponent")
    # The product of all four, each to its power, is the tortuosity.
    factors = {
        "resistivity": (resistivity, 1.0),
        "water_resistivity": (water_resistivity, -1.0),
        "porosity": (porosity, cementation),
        "saturation": (saturation, saturation_exponent),
    }
    fractions = ("porosity", "saturation")
    unknown = [name for name, (value, _) in factors.items() if value is None]
    if len(unknown) != 1:
        raise InputError(f"Give three of {', '.join(factors)}, not {4 - len(unknown)}.")
    rest = np.asarray(tortuosity, dtype=float)
    for name, (value, power) in factors.items():
        if value is not None:
            require_positive(value, name)
            values = np.asarray(value, dtype=float)
            require((values <= 1) | (name not in fractions), values, name, "a fraction, at most 1")
            rest = rest / values ** np.asarray(power)
    found = rest ** (1 / np.asarray(factors[unknown[0]][1]))
    if unknown[0] in fractions and (count := np.sum(found > 1 + 1e-9)):
        warnings.warn(
            f"The {unknown[0]} is above 1 in {count} of {found.size} values. There the ground "
            "conducts better than its water explains, as clay does.",
            InputWarning,
            stacklevel=2,
        )
    return found
