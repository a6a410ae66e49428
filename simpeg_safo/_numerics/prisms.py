"""The field of a list of prisms, summed directly."""

import numpy as np
from choclo.prism import gravity_u
from numba import njit, prange
from numpy.typing import NDArray


@njit(parallel=True)
def prisms_gz(stations: NDArray[np.float64], prisms: NDArray[np.float64]) -> NDArray[np.float64]:
    """gz (mGal, up) of prisms of 1 g/cm3: rows of west, east, south, north, bottom, top."""
    gz = np.zeros(len(stations))
    for i in prange(len(stations)):
        x, y, z = stations[i, 0], stations[i, 1], stations[i, 2]
        for p in prisms:
            gz[i] += 1e5 * gravity_u(x, y, z, p[0], p[1], p[2], p[3], p[4], p[5], 1e3)
    return gz
