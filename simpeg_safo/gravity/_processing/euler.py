"""Moving-window Euler deconvolution, and a cautious minimum depth from it."""

import warnings
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from simpeg import Data

from ..._checks import require, require_positive
from ..._errors import InputError, InputWarning
from ..._log import logger
from ..._numerics.field_processing.euler import solve_windows
from ..._typing import Array
from .filters import harmonic_field


@dataclass(frozen=True)
class EulerSolutions:
    """The accepted solutions of an Euler deconvolution, one per window.

    Attributes
    ----------
    locations : numpy.ndarray
        (n, 3) x, y and elevation of the sources, in metres.
    depths : numpy.ndarray
        Depths below the stations over the sources, in metres.
    depth_errors : numpy.ndarray
        Standard deviations of the depths from each window's fit, in metres.
    backgrounds : numpy.ndarray
        Background gz in mGal, positive up. For a structural index of 0, the equation's offset.
    structural_index : float
        The index that was assumed.
    rejected : dict
        How many windows each rule rejected, in the order in which the rules were applied.
    """

    locations: Array
    depths: Array
    depth_errors: Array
    backgrounds: Array
    structural_index: float
    rejected: dict[str, int]


def euler_deconvolution(
    data: Data, *, structural_index: float, window: int = 7, max_depth_error: float = 0.15
) -> EulerSolutions:
    r"""Locate sources by solving Euler's equation in a moving window.

    Parameters
    ----------
    data : simpeg.Data
        gz in mGal, at stations that cover an area. Scattered stations are gridded first.
    structural_index : float
        From 0 to 2: 0 for the edge of a thin sheet, 1 for a cylinder, 2 for a sphere.
    window : int, optional
        Grid nodes along a window's side, at least 3. The window moves one node at a time.
    max_depth_error : float, optional
        Greatest accepted standard deviation of a depth, over the source's distance below the
        window.

    Returns
    -------
    EulerSolutions

    Notes
    -----
    With a background :math:`b`, each window solves by least squares

    .. math:: (x - x_0) g_x + (y - y_0) g_y + (z - z_0) g_z = -N (g - b)

    on a surface one node spacing above the stations, where the derivatives are less noisy. A window
    is rejected if over a fifth of it is a gap (``gaps``), its gradient varies by less than 30 % of
    the most that any window's does (``weak``), the source lies beside it (``outside``), the depth
    is too uncertain (``uncertain``), or the source is above the stations (``above ground``).

    Examples
    --------
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> solutions = euler_deconvolution(make_case("sphere").data, structural_index=2)
    >>> round(np.median(solutions.depths) / 10) * 10
    290
    """
    require(0 <= structural_index <= 2, structural_index, "The structural index", "from 0 to 2")
    require_positive(max_depth_error, "max_depth_error")
    if not isinstance(window, Integral) or window < 3:
        raise InputError(f"The window must be a whole number of nodes from 3, not {window!r}.")
    field = harmonic_field(data)
    lattice = field.lattice
    if window > min(lattice.shape):
        raise InputError(
            f"A window of {window} nodes does not fit the survey's grid of {lattice.x.size} x "
            f"{lattice.y.size} nodes."
        )
    nodes, covered = field.drape(lattice)
    lift = max(lattice.spacing)
    values = field(nodes, lift)
    gradient = np.column_stack([field(nodes, lift, axis) for axis in range(3)])
    nodes[:, 2] += lift
    numbers = np.arange(len(nodes)).reshape(lattice.shape)
    parts = []
    for row in sliding_window_view(numbers, (window, window)):
        ids = row.reshape(len(row), -1)
        parts.append(
            (
                *solve_windows(nodes[ids], values[ids], gradient[ids], structural_index),
                nodes[ids].mean(axis=1),
                covered[ids].mean(axis=1),
                np.linalg.norm(gradient[ids].std(axis=1), axis=1),
            )
        )
    sources, errors, constants, centres, coverage, strength = map(
        np.concatenate, zip(*parts, strict=True)
    )
    depths = field.ground(sources[:, :2]) - sources[:, 2]
    whole = coverage >= 0.8
    rules = {
        "gaps": whole,
        "weak": strength > 0.3 * strength[whole].max(initial=0.0),
        "outside": (abs(sources - centres)[:, :2] <= np.multiply(lattice.spacing, window / 2)).all(
            1
        ),
        "uncertain": errors <= max_depth_error * abs(centres - sources)[:, 2],
        "above ground": depths > 0,
    }
    kept, rejected = np.ones(len(sources), dtype=bool), {}
    for name, passed in rules.items():
        rejected[name] = int((kept & ~passed).sum())
        kept &= passed
    backgrounds = constants[kept] / (structural_index or 1.0)
    return EulerSolutions(
        sources[kept], depths[kept], errors[kept], backgrounds, float(structural_index), rejected
    )


def estimate_min_depth(data: Data) -> float:
    """A depth, in metres below the stations, above which there is probably no source.

    It is 0.6 times the 10th percentile of the Euler depths in windows of 5 nodes, for the
    structural index that gives the shallowest depths, 0. Solutions above the ground count as zero.
    It tends to be too shallow, often by more than half. With fewer than five solutions it warns
    and returns zero.

    Parameters
    ----------
    data : simpeg.Data
        gz in mGal, without its regional and before any upward continuation.

    Examples
    --------
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> 2 < estimate_min_depth(make_case("slab").data) < 10  # the top is at 10 m
    True
    """
    solutions = euler_deconvolution(data, structural_index=0, window=5)
    depths = np.r_[solutions.depths, np.zeros(solutions.rejected["above ground"])]
    if depths.size < 5:
        warnings.warn(
            f"Euler deconvolution found too few solutions ({depths.size}) for a minimum "
            "depth, so it is taken as zero.",
            InputWarning,
            stacklevel=2,
        )
        return 0.0
    depth = 0.6 * float(np.percentile(depths, 10))
    logger.info("Euler deconvolution: minimum depth %.3g m, from %d solutions", depth, depths.size)
    return depth
