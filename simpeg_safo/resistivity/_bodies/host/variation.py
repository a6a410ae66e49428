"""The smooth variation of a host: a sum of waves and of patches at the surface, and its prior."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._typing import Array
from ..._forward.mesh import core_window
from ..regions import depths_below_ground

# All tuned; benchmarks/resistivity/smooth_host.py shows the effect of a change.
_WAVES_DOWN, _MOST_ALONG, _MOST_PATCHES = 8, 60, 240
_WAVES_ALONG = 0.6  # half waves for each spacing
_BELOW_CORE = 1.5  # the waves reach this many times the depth of the core
# For each row of patches: their distance, their depth and their half thickness, in spacings.
_ROWS = (0.5, 0.0, 0.3), (1.0, 0.6, 0.4)
_DECAY = 2.5  # a wave's variance falls as its squared wavenumber to this power
#: The logarithms that set the prior, as start, least and most: the spread of the waves, their
#: lengths along (in spacings) and down (as a share of the section), and the spreads of the layering
#: and of each row of patches. The least lengths are what makes the host smooth.
SCALES = np.log(
    [[0.3, 0.02, 1], [3, 1.5, 100], [0.3, 0.12, 3], [0.3, 0.01, 3], *[[0.1, 0.005, 1]] * 2]
).T
#: What the score rises by for a unit of each: most hosts vary by some tens of per cent.
PRICES = np.array([8.0, 0, 0, 8, 0, 0])
_TREND = 1.0  # the spread of each of the two steady trends, from the top to the bottom


class Variation:
    """Functions of x and depth, a sum of which is added to the logarithm of a property.

    The waves are cosines of x and of the logarithm of depth, so they lengthen downwards as the
    resolution does. Patches take up the soil, which differs from one electrode to the next.
    """

    def __init__(self, mesh: Any, core: NDArray[np.bool_], spacing: float) -> None:
        nodes = core_window(mesh, core)[0]
        self._ends, self._spacing = nodes[-1, [0, -1], 0], spacing
        self._depth = _BELOW_CORE * float(np.median(depths_below_ground(mesh, nodes[0])))
        gaps = max(round(np.ptp(self._ends) / spacing), 2)
        count = min(math.ceil(_WAVES_ALONG * gaps), _MOST_ALONG)
        along, down = np.mgrid[: count + 1, : _WAVES_DOWN + 1].reshape(2, -1)[:, 1:]
        kept = np.hypot(along / count, down / _WAVES_DOWN) <= 1
        self._along, self._down = along[kept], down[kept]
        most = min(gaps, _MOST_PATCHES * _ROWS[0][0])
        self._counts = [round(most / distance) + 1 for distance, *_ in _ROWS]
        self.size = len(self._along) + sum(self._counts) + 2

    def basis(self, mesh: Any) -> Array:
        """The value of each function (column) in each cell. Beyond the section they are level."""
        x = np.clip(mesh.cell_centers[:, :1], *self._ends)
        depth = np.clip(depths_below_ground(mesh, mesh.cell_centers), 0, self._depth)[:, None]
        down = np.log1p(depth / self._spacing) / math.log1p(self._depth / self._spacing)
        waves = np.cos(np.pi * self._along * (x - self._ends[0]) / np.ptp(self._ends))
        waves *= np.cos(np.pi * self._down * down)
        for count, (_, level, half) in zip(self._counts, _ROWS, strict=True):
            places, distance = np.linspace(self._ends[0], self._ends[1], count, retstep=True)
            hats = np.maximum(1 - np.abs(x - places) / distance, 0)
            waves = np.c_[waves, hats * np.exp(-(((depth / self._spacing - level) / half) ** 2))]
        return np.c_[waves, depth / self._depth * 2 - 0.5, down * 2 - 1]

    def variances(self, scales: Array) -> Array:
        """The prior variance of each function's coefficient, for values as in `SCALES`."""
        spread, along, down, layering, *patches = np.exp(scales)
        along *= self._spacing / np.ptp(self._ends)
        squares = (np.pi * along * self._along) ** 2 + (np.pi * down * self._down) ** 2
        # The mean square of a cosine is a half.
        means = 0.5 ** (np.sign(self._along) + np.sign(self._down))
        power = (1 + squares) ** -_DECAY
        waves = spread**2 * power / power.sum() / means
        waves += (self._along == 0) * layering**2 / np.maximum(self._down, 1) ** (2 * _DECAY - 1)
        return np.r_[waves, np.repeat(patches, self._counts) ** 2, _TREND**2, _TREND**2]
