"""From the elements' potentials to data that are exact for uniform ground."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._typing import Array
from .layout import PoleSums3D

# Derived: an array in line gives 0.5 of its `typical_signal`, and one broadside 0.25.
_NEARLY_NULL = 0.1
# If the elements miss a datum of uniform ground by the first share or less, it is scaled; from the
# second on it is not; from the third on it is unresolved. Tuned on layers under the layout of
# slagdump3d.ohm, whose shortest arrays are less than half a cell long.
_RESOLVED, _COARSE, _UNRESOLVED = 0.06, 0.15, 0.3
# A potential that is missed by more than this share is missed because of its point source.
_RIPPLE = 0.02


def exact_readings(
    sums: PoleSums3D, computed: Array, exact: Array, points: Array
) -> tuple[sp.csr_matrix, Array, NDArray[np.bool_]]:
    """The matrix from pole-pole potentials to volts, the geometric factors and unresolved data.

    `computed` and `exact` are the pole-pole matrices of uniform ground, for electrodes that were
    moved to `points`. What the elements miss of a point source is nearly the same share for any
    model, so each datum is scaled by the ratio of the two. That ratio means nothing for a nearly
    null array, or one that is far shorter than its cells. There each potential is corrected: by its
    own ratio if that is near one, or else by adding what it lacks, times the resistivity at its
    electrodes. The potential of an electrode on itself measures that resistivity.
    """
    pairs, count = (sums.source, sums.receiver), len(points)
    moved = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
    exact = exact[pairs] + (1 / sums.distances - 1 / np.maximum(moved, sums.distances / 9)) / (
        2 * np.pi
    )
    own, computed = np.diag(computed), computed[pairs]
    found, wanted = sums.total(sums.weight * computed), sums.total(sums.weight * exact)
    is_null = np.abs(wanted) <= 1e-9 * sums.typical_signal
    strength = np.minimum(np.abs(wanted) / sums.typical_signal / _NEARLY_NULL, 1)
    miss = np.abs(found - wanted) / np.maximum(np.abs(wanted), _NEARLY_NULL * sums.typical_signal)
    trust = (
        strength * np.interp(miss / np.maximum(strength, 1e-9), [_RESOLVED, _COARSE], [1, 0])
    ) ** 2
    whole = np.divide(trust * wanted, found, out=np.zeros(sums.n_data), where=trust > 0)

    rest, is_rippled = 1 - trust[sums.datum], np.abs(computed - exact) > _RIPPLE * np.abs(exact)
    ratios = np.divide(exact, computed, out=np.ones(len(exact)), where=~is_rippled)
    readings = sums.readings(whole[sums.datum] + rest * ratios)
    lack = sums.weight * rest * is_rippled * (exact - computed) / 2
    for end in pairs:
        readings += sp.csr_matrix(
            (lack / own[end], (sums.datum, end * (count + 1))), readings.shape
        )
    factors = np.divide(1, wanted, out=np.full(sums.n_data, np.inf), where=~is_null)
    return readings, factors, miss > _UNRESOLVED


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
