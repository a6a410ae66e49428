"""Unknown fields of known shapes, taken out of a linear least-squares problem.

The weighted data are ``A m + F a + S c + noise``. The coefficients ``a`` are free, and ``c`` and
the noise are standard normal. A symmetric filter ``P`` turns ``F a + S c + noise`` into white
noise, so a solver that is given ``P A`` and ``P d`` finds ``m`` together with ``a`` and ``c``.
"""

import numpy as np

from ..._typing import Array
from ..least_squares.gram import Inverse

# A combination of the columns of S that is smaller than this, in standard deviations, is noise.
_NEGLIGIBLE = 0.2


class NuisanceFilter:
    """``P`` for the `free` columns F and the `sized` columns S. Either may have none.

    Attributes
    ----------
    n_free : int
        The rank of F: how many degrees of freedom the filtered noise has lost.
    """

    def __init__(self, free: Array, sized: Array) -> None:
        self._free, self._sized = free, sized
        left, singular, _ = np.linalg.svd(free, full_matrices=False)
        removed = left[:, singular > 1e-9 * singular.max(initial=0.0)]
        self.n_free = removed.shape[1]
        rest = sized - removed @ (removed.T @ sized)
        damped, sizes, right = np.linalg.svd(rest, full_matrices=False)
        kept = sizes > _NEGLIGIBLE
        damped, sizes = damped[:, kept], sizes[kept]
        self._estimator = (right[kept].T * (sizes / (1 + sizes**2))) @ damped.T
        self._basis = np.hstack([removed, damped])
        self._gains = np.r_[np.zeros(self.n_free), 1 / np.hypot(1, sizes)]

    def __call__(self, data: Array) -> Array:
        """``P data``."""
        return data - self._basis @ ((1 - self._gains) * (data @ self._basis))

    def coefficients(self, residual: Array) -> tuple[Array, Array]:
        """The most probable ``a`` and ``c``, given ``d - A m``."""
        sized = self._estimator @ residual
        return np.linalg.lstsq(self._free, residual - self._sized @ sized)[0], sized

    def inverse(self, unfiltered: Inverse, shift: float) -> Inverse:
        """The inverse of ``P K P + shift I``, from that of ``K + shift I``, by Woodbury's formula.

        It is arranged so that no gain is divided by, since those of the free columns are zero.
        """
        basis, gains = self._basis, self._gains
        if not gains.size:
            return unfiltered
        solved = np.column_stack([unfiltered(column) for column in basis.T])
        inner = basis.T @ solved + np.diag(gains**2 / (1 - gains**2) / shift)
        outer = solved - basis * (gains / (1 + gains) / shift)
        correction = np.linalg.solve((inner + inner.T) / 2, outer.T)
        own = (1 - gains) / (1 + gains) / shift
        return lambda v: unfiltered(v) - outer @ (correction @ v) + basis @ (own * (v @ basis))
