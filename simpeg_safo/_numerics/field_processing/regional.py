"""A polynomial regional field, fitted together with a compact body so that the anomaly is kept.

The body is a coarse lattice of point masses under the survey (line masses under a profile), found
by the least-mass linear program with the polynomial's coefficients free.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..._typing import Array
from ..lp.noise import MEAN_ABSOLUTE, Neighbours
from ..lp.noise_level import meet_noise
from ..lp.simplex import MisfitProgram
from ..lp.trade_off import meet_level
from .lattice import block_means, group_in_blocks
from .trend import principal_coordinates

#: The gravitational constant in mGal per (g/cm3 m).
_G = 6.6743e-3
_MAX_STATIONS = 700
_PASSES = 3


def _masses(local: Array, heights: Array, extent: Array) -> tuple[Array, Array]:
    """Depths of the masses, shaped as their lattice, and their fields (mGal per g/cm3, down)."""
    if extent.size == 2:
        depth = 0.6 * extent.min()
        size = (extent.prod() * depth / 6000) ** (1 / 3)
    else:
        depth = 0.3 * extent[0]
        size = (extent[0] * depth / 2000) ** (1 / 2)
    counts = (extent / size).astype(int) + 2
    middles = (local.min(axis=0) + local.max(axis=0)) / 2
    axes = [m + size * (np.arange(n) - (n - 1) / 2) for m, n in zip(middles, counts, strict=True)]
    *across, depths = np.meshgrid(*axes, size * (np.arange(depth // size + 2) + 0.75))
    places = np.column_stack([axis.ravel() for axis in across])
    ground = heights[KDTree(local).query(places)[1]]
    below = heights - (ground - depths.ravel())[:, None]
    squared = below**2 + sum((places[:, [i]] - local[:, i]) ** 2 for i in range(extent.size))
    # Inside its own cell, the field of a mass falls to zero.
    squared = np.maximum(squared, (0.6 * size) ** 2)
    if extent.size == 2:
        return depths, _G * size**3 * below / squared**1.5
    return depths, 2 * _G * size**2 * below / squared


def fit_beside_body(
    stations: Array,
    gz_down: Array,
    deviations: Array,
    basis: Array,
    bounds: tuple[float, float],
    report: Callable[[MisfitProgram], None],
) -> Array:
    """Coefficients of the columns of `basis`, for data that also hold a body within `bounds`."""
    local, extent = principal_coordinates(stations[:, :2])
    local, extent = local[:, extent > 0], extent[extent > 0]
    centres = block_means(group_in_blocks(stations[:, :2], _MAX_STATIONS), local)
    chosen = np.unique(KDTree(local).query(centres)[1])
    basis, deviations = basis[chosen] / deviations[chosen, None], deviations[chosen]
    data = gz_down[chosen] / deviations
    first = np.linalg.lstsq(basis, data, rcond=None)[0]
    depths, fields = _masses(local[chosen], stations[chosen, 2], extent)
    fields /= deviations
    n_terms = basis.shape[1]
    program = MisfitProgram(
        np.vstack([basis.T, fields]),
        data - basis @ first,
        np.r_[np.full(n_terms, -np.inf), np.full(depths.size, min(bounds[0], 0.0))],
        np.r_[np.full(n_terms, np.inf), np.full(depths.size, max(bounds[1], 0.0))],
        report=report,
    )

    def set_costs(costs: Array) -> None:
        program.costs = np.r_[np.zeros(n_terms), costs.ravel()][program.cells]

    # Deep, wide masses and the polynomial can stand in for each other. Gentler depth weights than
    # the inversion's, and passes that gather the masses together, keep either from winning.
    set_costs(1 / depths)
    meet_noise(program, Neighbours(fields))
    level = max(1.0001 * program.level, MEAN_ABSOLUTE)
    for _ in range(_PASSES):
        body = abs(program.x[n_terms:]).reshape(depths.shape)
        if not body.any():
            break
        blurred = ndimage.gaussian_filter(body, 1.5, mode="nearest")
        set_costs(1 / depths / (blurred / blurred.max() + 0.1))
        meet_level(program, level)
    return first + program.x[:n_terms]
