"""Survey design: the common arrays, what each reading senses, and how deep.

Sensitivities and depths are those of level, uniform ground. Their argument `readings` is a
:class:`Profile`, or the x of A, B, M and N as a (4,) or (n, 4) array, with None or NaN for a
remote B or N.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import elliprd

from .._checks import require, require_finite, require_positive
from .._errors import InputError
from .._typing import Array
from ._survey.measurements import REMOTE, half_space_factor
from ._survey.pole_sums import PoleSums
from ._survey.profile import Profile

__all__ = ["make_array", "median_depth", "sensitivity_1d", "sensitivity_2d"]


# A, B, M and N in units of the dipole length, at separation n out of s.
_ARRAYS: dict[str, Any] = {
    "wenner": lambda n, _: (0, 3 * n, n, 2 * n),
    "wenner-beta": lambda n, _: (n, 0, 2 * n, 3 * n),
    "wenner-gamma": lambda n, _: (0, 2 * n, n, 3 * n),
    "schlumberger": lambda n, _: (0, 2 * n + 1, n, n + 1),
    "dipole-dipole": lambda n, _: (1, 0, n + 1, n + 2),
    "pole-dipole": lambda n, _: (0, REMOTE, n, n + 1),
    "reverse-pole-dipole": lambda n, _: (n + 1, REMOTE, 1, 0),
    "pole-pole": lambda n, _: (0, REMOTE, n, REMOTE),
    "gradient": lambda n, s: (0, s + 2, n, n + 1),
}


def make_array(
    array: str,
    electrodes: ArrayLike,
    *,
    levels: int = 8,
    dipoles: Iterable[int] = (1,),
    resistivity: float = 100.0,
) -> Profile:
    """All readings of one array that fit on a line.

    Parameters
    ----------
    array : str
        ``"wenner"``, ``"wenner-beta"``, ``"wenner-gamma"``, ``"schlumberger"``,
        ``"dipole-dipole"``, ``"pole-dipole"``, ``"reverse-pole-dipole"``, ``"pole-pole"`` or
        ``"gradient"``.
    electrodes : (n,) or (n, 2) array
        x, or x and elevation, in metres.
    levels : int, optional
        The greatest separation n. The gradient array has this many potential dipoles between its
        current electrodes, or as many as fit on the line.
    dipoles : list of int, optional
        The lengths a, in electrode spacings, at which the array is laid out.
    resistivity : float, optional
        The profile holds the resistances of a half-space of this many ohm-m.

    Returns
    -------
    Profile
        ``profile.to_simpeg().survey`` is its SimPEG survey.

    Examples
    --------
    >>> make_array("dipole-dipole", np.arange(0, 481, 40)).n_data
    52
    """
    if array not in _ARRAYS:
        raise InputError(f"array must be one of {', '.join(_ARRAYS)}, not {array!r}.")
    lengths = list(dipoles) if isinstance(dipoles, Iterable) else [dipoles]
    if not all(isinstance(k, int | np.integer) and k >= 1 for k in (levels, *lengths)):
        raise InputError("levels and dipoles must be whole numbers from 1.")
    require_positive(resistivity, "resistivity")
    points = np.atleast_1d(np.asarray(electrodes, dtype=float))
    points = np.c_[points, np.zeros(len(points))] if points.ndim == 1 else points

    def most(a: int) -> int:
        return min(levels, (len(points) - 1) // a - 2 if array == "gradient" else len(points))

    rows = dict.fromkeys(
        tuple(REMOTE if k == REMOTE else first + a * k for k in offsets)
        for a in lengths
        for n in range(1, most(a) + 1)
        for offsets in [_ARRAYS[array](n, most(a))]
        for first in range(len(points) - a * max(offsets))
    )
    if not rows:
        raise InputError(f"{len(points)} electrodes are too few for this {array} array.")
    unit = Profile(points, np.array(list(rows)), np.ones(len(rows)))
    return Profile(points, unit.abmn, resistivity / unit.geometric_factor, title=array)


def median_depth(readings: Profile | ArrayLike) -> Array:
    """The depth in metres above which the ground gives half of each reading.

    Examples
    --------
    >>> round(float(median_depth([0, 3, 1, 2])), 3)
    0.519
    """
    sources, receivers, weights = _terms(readings)
    count = weights.size
    points = np.c_[np.r_[sources.ravel(), receivers.ravel()], np.zeros(2 * count)]
    terms, on_line = np.arange(count), np.ones(2 * count, dtype=bool)
    sums = PoleSums(points, count // 4, terms // 4, terms, terms + count, weights.ravel(), on_line)
    return sums.median_depths().reshape(weights.shape[:-1])


def sensitivity_1d(readings: Profile | ArrayLike, depth: ArrayLike) -> Array:
    r"""The fraction of each apparent resistivity that a thin level layer gives, per metre.

    Returns
    -------
    numpy.ndarray
        The shape of the readings followed by that of `depth`. Its integral is one.

    Notes
    -----
    It is the geometric factor times the signed sum, over the pairs of a current and a potential
    electrode :math:`a` apart, of :math:`F(z) = (2 / \pi)\,z / (a^2 + 4 z^2)^{3/2}`.
    """
    z = _depths(depth)
    return _total(readings, z.ndim, lambda s, r: 2 / np.pi * z / ((s - r) ** 2 + 4 * z**2) ** 1.5)


def sensitivity_2d(readings: Profile | ArrayLike, x: ArrayLike, depth: ArrayLike) -> Array:
    r"""The fraction of each apparent resistivity that a rod along strike gives, per square metre.

    Returns
    -------
    numpy.ndarray
        The shape of the readings followed by that of `x` and `depth`, which broadcast. Its
        integral is one. It is NaN at an electrode.

    Notes
    -----
    With :math:`p` and :math:`q` the squared distances to the two electrodes of a pair, and
    Carlson's elliptic integral :math:`R_D`,

    .. math:: F = \frac{1}{4 \pi^2} \int \frac{y^2 + (p + q - a^2) / 2}
              {(y^2 + p)^{3/2} (y^2 + q)^{3/2}}\,dy
              = \frac{1}{12 \pi^2} \left(u + v - a^2\,\frac{u - v}{p - q}\right),

    where :math:`u = R_D(0, p, q)` and :math:`v = R_D(0, q, p)`.
    """
    along, z = np.broadcast_arrays(np.asarray(x, dtype=float), _depths(depth))
    require_finite(along, "x")

    def pair(source: Array, receiver: Array) -> Array:
        p, q = (along - source) ** 2 + z**2, (along - receiver) ** 2 + z**2
        with np.errstate(divide="ignore", invalid="ignore"):
            u, v = elliprd(0, p, q), elliprd(0, q, p)
            midway = 9 * np.pi / 16 / ((p + q) / 2) ** 2.5
            slope = np.where(np.abs(p - q) < 1e-5 * p, midway, (u - v) / (p - q))
            value = (u + v - (source - receiver) ** 2 * slope) / (12 * np.pi**2)
        return np.where(p * q > 0, value, np.nan)

    return _total(readings, z.ndim, pair)


def _depths(depth: ArrayLike) -> Array:
    z = np.asarray(depth, dtype=float)
    require(np.isfinite(z) & (z >= 0), z, "depth", "zero or more (it counts downwards)")
    return z


def _total(readings: Profile | ArrayLike, n_axes: int, pair: Any) -> Array:
    terms = (np.moveaxis(part, -1, 0)[(..., *[None] * n_axes)] for part in _terms(readings))
    return np.sum([w * pair(s, r) for s, r, w in zip(*terms, strict=True)], axis=0)


def abmn_positions(readings: Profile | ArrayLike) -> Array:
    """The x of A, B, M and N, in the last axis."""
    if isinstance(readings, Profile):
        return readings.positions[..., 0]
    try:
        x = np.array(readings, dtype=float)
    except (TypeError, ValueError):
        x = np.zeros(0)
    if x.ndim not in (1, 2) or x.shape[-1] != 4 or not x.size:
        raise InputError("readings must be a Profile, or the x of A, B, M and N.")
    require_finite(x[..., ::2], "The x of A and M")
    return np.where(np.isinf(x), np.nan, x)


def _terms(readings: Profile | ArrayLike) -> tuple[Array, Array, Array]:
    """Source, receiver and signed geometric factor of four pairs. A remote pair weighs nothing."""
    x = abmn_positions(readings)
    factors = half_space_factor(np.stack([x, 0 * x], axis=-1).reshape(-1, 4, 2))
    if not np.isfinite(factors).all():
        raise InputError(
            f"Reading {np.argmin(np.isfinite(factors)) + 1} is a null array, or has two "
            "electrodes in one place."
        )
    sources, receivers = x[..., [0, 1, 0, 1]], x[..., [2, 2, 3, 3]]
    on_line = ~np.isnan(sources + receivers)
    weights = factors.reshape(*x.shape[:-1], 1) * [1, -1, -1, 1] * on_line
    return (
        np.where(on_line, sources, x[..., :1]),
        np.where(on_line, receivers, x[..., 2:3]),
        weights,
    )
