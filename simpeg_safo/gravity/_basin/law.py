"""The contrast of a basin's fill as a function of depth."""

import numpy as np
from discretize import TensorMesh

from ..._checks import require
from ..._errors import InputError
from ..._typing import Array
from ...maps import BodyContrast
from ...maps._internal import Contrast

# The law is held as thin layers through the crust, each 0.25 % deeper than the last.
_FACES = np.r_[0.0, np.geomspace(0.01, 1e5, 6500)]
_MIDDLES = (_FACES[1:] + _FACES[:-1]) / 2


class ContrastLaw:
    """A number, table or function of depth, in g/cm3, times ``exp(-decay * depth)``.

    Attributes
    ----------
    sign : float
        -1 for a light fill, and 1 for a dense one.
    constant : bool
    """

    def __init__(self, contrast: Contrast, decay: float) -> None:
        require(0 <= decay < np.inf, decay, "contrast_decay", "zero or more, per metre")
        shape = () if callable(contrast) else np.shape(contrast)
        if shape and shape[1:] != (2,):
            raise InputError(
                "The contrast of a basin must be a number, a function of depth, or rows of depth "
                f"and contrast, but has shape {shape}."
            )
        layers = TensorMesh([[1.0], np.diff(_FACES)[::-1]], "0N")
        values = BodyContrast(layers, contrast).contrast[::-1] * np.exp(-decay * _MIDDLES)
        if not values[0]:
            raise InputError("The contrast of a basin must not be zero at the ground.")
        self.sign, self.constant = float(np.sign(values[0])), not np.ptp(values)
        # Below the depth at which it changes sign, two depths would give one anomaly.
        self._values = np.where(np.cumsum(values * self.sign < 0), 0.0, values)
        self._masses = np.r_[0.0, np.cumsum(self._values * np.diff(_FACES))]

    def __call__(self, depth: Array) -> Array:
        """The contrast."""
        return np.interp(depth, _MIDDLES, self._values)

    def mass(self, depth: Array) -> Array:
        """The contrast summed from the ground down to `depth`, in g/cm3 times metres."""
        return np.interp(depth, _FACES, self._masses)

    def thickness(self, mass: Array) -> Array:
        """The least depth down to which the fill has a mass of this size."""
        masses, first = np.unique(abs(self._masses), return_index=True)
        return np.interp(mass, masses, _FACES[first])

    def depth_of_fading(self, share: float) -> float:
        """The depth below which the contrast stays under a share of its greatest size."""
        size = abs(self._values)
        return float(_FACES[1:][size >= share * size.max()][-1])
