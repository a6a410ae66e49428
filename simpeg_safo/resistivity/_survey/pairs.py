"""Reciprocal and repeated readings: what their differences say of the errors, and their means."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.gaussian_noise import OUTLIER
from ..._numerics.least_squares.variances import fit_variances
from ..._typing import Array, Index, Mask
from .measurements import REMOTE, Measurements

# Ten pairs settle a standard deviation to about a quarter of its size.
_FEWEST_PAIRS = 10


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each reading that measures what an earlier one did, and the errors that they imply."""

    #: (n_pairs, 2): the first reading of its kind, and a later one.
    indices: Index
    #: The size of each pair's smaller reading. That of their mean would grow with a gross error.
    sizes: Array
    #: The difference within each pair, over the root of two.
    errors: Array
    are_reciprocal: bool
    #: One reading of size r has the error hypot(relative * r, floor). None from too few pairs.
    relative: float | None
    floor: float | None
    #: The variance of every reading of the survey; zero without a model.
    variances: Array

    def disagree(self, least: Array) -> Mask:
        """Which pairs hold a gross error. None whose error is under `least` does."""
        expected = np.sqrt(self.variances[self.indices[:, 0]])
        return self.errors > np.maximum(OUTLIER * expected, least)


def twins(readings: Measurements, usable: Mask) -> tuple[Index, Array, Mask]:
    """For each reading, the first usable one on the same two dipoles; itself if it is not usable.

    Also gives the sign by which the order of its electrodes makes its resistance differ from that
    one's, and whether it is its reciprocal.
    """
    count, abmn = len(readings.electrodes), readings.abmn.copy()
    # Remote electrodes at infinity are alike, but two at stated places are not.
    are_placed = readings.remote_b is not None or readings.remote_n is not None
    abmn[abmn[:, 1] == REMOTE, 1], abmn[abmn[:, 3] == REMOTE, 3] = count, count + are_placed
    dipoles = abmn.reshape(-1, 2, 2)
    names = np.sort(dipoles, axis=2) @ [count + 2, 1]
    keys = np.c_[np.sort(names, axis=1), np.where(usable, -1, np.arange(len(abmn)))]
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    first = first[group.ravel()]
    signs = np.sign(dipoles[..., 1] - dipoles[..., 0]).prod(axis=1)
    return first, 1.0 * signs * signs[first], names[:, 0] != names[first, 0]


def find_pairs(readings: Measurements, values: Array, usable: Mask, *, is_ip: bool) -> Pairs | None:
    """The pairs among the usable readings; None if there are none.

    Negative values must be left in: without them, weak pairs would seem to agree.
    """
    first, signs, is_reciprocal = twins(readings, usable)
    later = np.flatnonzero(first != np.arange(len(first)))
    if not later.size:
        return None
    values = np.where(usable, values if is_ip else signs * values, 0.0)
    indices = np.c_[first[later], later]
    sizes = np.abs(values[indices]).min(axis=1)
    errors = np.abs(values[later] - values[first[later]]) / np.sqrt(2)
    are_reciprocal = bool(is_reciprocal[later].mean() >= 0.5)
    # Where most are equal to the last digit, they are copies and not measurements.
    if len(later) < _FEWEST_PAIRS or np.median(errors) == 0:
        return Pairs(indices, sizes, errors, are_reciprocal, None, None, np.zeros(len(values)))
    least = np.abs(values)
    np.minimum.at(least, first, np.abs(values))
    # A noisy IP value is a large one, so a share of it would only measure its own noise.
    terms = noise_terms(least[first] * (not is_ip), readings.resistance[first] if is_ip else None)
    shares = fit_variances(errors**2, terms[later])
    floor = np.sqrt(np.median(terms[later, 1:] @ shares[1:]))
    model = float(np.sqrt(shares[0])), float(floor), terms @ shares
    return Pairs(indices, sizes, errors, are_reciprocal, *model)


def noise_terms(values: Array, resistances: Array | None) -> Array:
    """Columns of which the variances are a sum: a share of the value, and a floor.

    IP is a ratio to the primary voltage, so for it a third grows where `resistances` are weak.
    """
    columns = [values, np.ones(len(values))]
    if resistances is not None:
        columns.append(1 / (np.abs(resistances) + 1e-6 * np.abs(resistances).mean()))
    return np.column_stack(columns) ** 2
