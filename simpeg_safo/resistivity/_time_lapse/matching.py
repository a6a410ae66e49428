"""Which readings of a later survey measure what those of the first did, and by what ratio."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._errors import InputError
from ..._typing import Array
from .._survey.measurements import REMOTE, Measurements
from .._survey.weighting import signed_resistance

# An electrode is one of the first survey's if it lies within this share of the distance from that
# one to its nearest neighbour. So a line that was surveyed again still matches.
_SAME_PLACE = 0.2
#: With fewer ratios than this, cross-validation settles neither their noise nor an outlier.
FEWEST_RATIOS = 30


@dataclass(frozen=True, eq=False)
class Ratios:
    """One ratio for each pair of dipoles that both surveys measured, however often."""

    #: The logarithm of the later resistance over the first.
    logarithms: Array
    #: The row in the first survey's simulation of each ratio. They increase.
    rows: NDArray[np.intp]
    #: For each later reading: its ratio, or -1; and why it has none, or "".
    of_readings: NDArray[np.intp]
    reasons: NDArray[np.object_]


def match(first: Measurements, usable: NDArray[np.bool_], later: Measurements) -> Ratios:
    """The ratios of `later` to the `usable` readings of `first`. Reciprocals count as alike."""
    electrodes = _same_electrodes(first, later)
    abmn = np.r_[np.where(electrodes < 0, REMOTE - 1, electrodes), REMOTE][later.abmn]
    # Remote electrodes at infinity are alike, but two at stated places are not.
    are_placed = first.remote_b is not None or first.remote_n is not None
    both = np.vstack([first.abmn, abmn])
    both[:, 3] -= 2 * are_placed * (both[:, 3] == REMOTE)
    dipoles = np.sort(both.reshape(-1, 2, 2), axis=2) @ [len(first.electrodes) + 3, 1]
    keys = np.unique(np.sort(dipoles, axis=1), axis=0, return_inverse=True)[1].ravel()
    old, new, count = keys[: first.n_data], keys[first.n_data :], keys.max() + 1
    before, after = _signed_sizes(first), _signed_sizes(later)
    usable = usable & (abs(before) > 0)
    earliest = np.full(count, first.n_data)
    np.minimum.at(earliest, old[usable], np.flatnonzero(usable))
    reasons = np.select(
        [
            ~np.isin(new, old),
            ~np.isin(new, old[usable]),
            ~(after * np.r_[before, 0.0][earliest[new]] > 0),
        ],
        ["not in the first survey", "set aside in the first survey", "zero or of the other sign"],
        "",
    ).astype(object)
    kept = reasons == ""
    rows, index = np.unique(
        np.argsort(first.simpeg_order)[earliest[new[kept]]], return_inverse=True
    )
    if len(rows) < FEWEST_RATIOS:
        placed = f"{np.sum(electrodes >= 0)} of its {len(electrodes)} electrodes"
        raise InputError(
            f"only {len(rows)} of its {later.n_data} readings repeat one of the first survey, and "
            f"{placed} lie where that has one. A change needs {FEWEST_RATIOS} readings on the same "
            "electrodes. Check the positions and the topography, or invert each survey by itself."
        )
    sums = np.bincount(old[usable], np.log(abs(before[usable])), count)
    means = sums / np.maximum(np.bincount(old[usable], minlength=count), 1)
    changes = np.log(abs(after[kept])) - means[new[kept]]
    of_readings = np.full(later.n_data, -1)
    of_readings[kept] = index
    return Ratios(np.bincount(index, changes) / np.bincount(index), rows, of_readings, reasons)


def _same_electrodes(first: Measurements, later: Measurements) -> NDArray[np.intp]:
    if type(later) is not type(first):
        kinds = type(later).__name__, type(first).__name__
        raise InputError("it is a {}, but the first survey is a {}.".format(*kinds))
    tree = KDTree(first.electrodes)
    distances, nearest = tree.query(later.electrodes)
    gaps = tree.query(first.electrodes, 2)[0][:, 1]
    return np.where(distances <= _SAME_PLACE * gaps[nearest], nearest, -1)


def _signed_sizes(survey: Measurements) -> Array:
    """Resistances with the signs of their apparent resistivities, which no reordering changes."""
    factors = survey.geometric_factor
    return signed_resistance(survey, factors) * np.sign(factors) * np.isfinite(factors)
