"""Open water over a line."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError


@dataclass(frozen=True)
class Water:
    """Uniform water, which covers the ground wherever that lies under its level.

    Parameters
    ----------
    level : float
        The elevation of its surface, in metres.
    resistivity : float
        In ohm-m.
    fitted : bool, optional
        Let :func:`invert` find the resistivity, starting from the given one.
    x_range : (low, high), optional
        The x between which there is water. Ground outside them is dry, however low it lies.

    Examples
    --------
    >>> Water(0.0, 25.0).covers([0, 10], [-2.0, 1.0])
    array([ True, False])
    """

    level: float
    resistivity: float
    _: KW_ONLY
    fitted: bool = False
    x_range: tuple[float, float] = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        level, resistivity, ends = self.level, self.resistivity, self.x_range
        if not (isinstance(level, Real) and math.isfinite(level)):
            raise InputError(f"The water's level must be a finite elevation, not {level!r}.")
        if not (isinstance(resistivity, Real) and 0 < float(resistivity) < math.inf):
            raise InputError(f"The water's resistivity must be positive, not {resistivity!r}.")
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise InputError(f"The water's x_range must be a low and a high x, not {ends!r}.")
        vars(self).update(level=float(level), resistivity=float(resistivity), x_range=(low, high))

    def covers(self, x: ArrayLike, z: ArrayLike) -> NDArray[np.bool_]:
        """Which points lie under the water."""
        low, high = self.x_range
        return np.less(z, self.level) & np.greater_equal(x, low) & np.less_equal(x, high)
