"""From the elements' potentials to data that are exact for uniform ground."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._typing import Array
from .layout import PoleSums3D

# Derived: an array in line gives 0.5 of its `typical_signal`, and one broadside 0.25.
_NEARLY_NULL = 0.1


def exact_readings(
    sums: PoleSums3D, computed: Array, exact: Array, points: Array
) -> tuple[sp.csr_matrix, Array]:
    """The matrix from pole-pole potentials to volts, and the geometric factors.

    `computed` and `exact` are the pole-pole matrices of uniform ground, for electrodes that were
    moved to `points`. What the elements miss of a point source is nearly the same share for any
    model, so each datum is scaled by the ratio of the two. The ratio of a nearly null array means
    nothing, and there each of its potentials is scaled instead.
    """
    pairs = (sums.source, sums.receiver)
    moved = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1) / sums.distances
    computed, exact = (
        computed[pairs],
        exact[pairs] + (moved - 1) / (2 * np.pi * moved * sums.distances),
    )
    found, wanted = sums.total(sums.weight * computed), sums.total(sums.weight * exact)
    trust = np.clip(np.minimum(abs(found), abs(wanted)) / sums.typical_signal / _NEARLY_NULL, 0, 1)
    trust = (trust * (found * wanted > 0)) ** 2
    whole = np.divide(trust * wanted, found, out=np.zeros(sums.n_data), where=trust > 0)
    factors = whole[sums.datum] + (1 - trust[sums.datum]) * exact / computed
    is_null = np.abs(wanted) <= 1e-9 * sums.typical_signal
    return sums.readings(factors), np.divide(
        1, wanted, out=np.full(sums.n_data, np.inf), where=~is_null
    )


def rounding_error(sums: PoleSums3D, system: Any, sources: Any, solutions: NDArray) -> float:
    """The greatest relative error of three data, the most delicate among them, by the residuals."""
    chosen = np.r_[sums.cancellation.argmin(), 0, sums.n_data - 1]
    terms = np.flatnonzero(np.isin(sums.datum, chosen))
    used, ends = np.unique([sums.source[terms], sums.receiver[terms]], return_inverse=True)
    pairs, some = tuple(ends.reshape(2, -1)), solutions[:, used].astype(float)
    potentials = sources[:, used].T @ some
    errors = potentials - some.T @ (system @ some)

    def relative(table: Array) -> Array:
        data = np.bincount(sums.datum[terms], sums.weight[terms] * table[pairs])
        return np.abs(data[chosen]) / sums.typical_signal[chosen]

    sizes = relative(potentials)
    with np.errstate(all="ignore"):
        return float(np.max(relative(errors) / np.maximum(sizes, _NEARLY_NULL * np.median(sizes))))
