"""The readings as they are fitted: reciprocals and repeats as one datum, in the survey's order."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._numerics.least_squares.variances import CAP
from ..._typing import Array
from .._result import ErrorModel
from .._survey.measurements import Measurements
from .._survey.pairs import Pairs, find_pairs, twins
from .._survey.weighting import WeightedReadings, rounded, signed_resistance

#: No miss under this many default errors, which is 12 % of a resistance, makes an outlier.
LEAST_OUTLIER = 4.0
#: The fault of a reading that the mesh cannot simulate.
UNRESOLVED = "too short for the cells"


class MergedReadings:
    """One datum for each group of readings that measure the same and agree.

    `order` takes the readings into the order of the simulation. Unless `merge`, each reading is a
    group by itself.

    Attributes
    ----------
    group : (n_readings,) array of int
        The datum that each reading went into.
    firsts, rows : (n_data,) array of int
        The first reading of each datum, and its row in the simulation.
    values, errors, least_errors, default_errors, faults : (n_data,) array
        As for the readings.
    source : str
        Of `errors`: that of the readings, "reciprocals" or "repeats".
    """

    def __init__(self, readings: WeightedReadings, order: NDArray[np.int64], merge: bool) -> None:
        self.readings, self.source = readings, readings.source
        first, self._signs, _ = twins(readings.survey, readings.faults == "")
        if readings.is_ip:
            self._signs = np.abs(self._signs)
        is_array = readings.faults != "null array"
        pairs = find_pairs(readings.survey, readings.values, is_array, is_ip=readings.is_ip)
        self.pairs = pairs
        #: The readings of the pairs that disagree. Each is judged by itself.
        self.disagree = np.zeros(len(first), dtype=bool)
        alone = np.full(len(first), not merge)
        if pairs is not None and merge:
            least = LEAST_OUTLIER * readings.default_errors[pairs.indices].min(axis=1) / np.sqrt(2)
            apart = pairs.indices[pairs.disagree(np.maximum(least, self._stated_limit(pairs)))]
            self.disagree[apart] = alone[apart[:, 1]] = True
        first, self._signs = np.where(alone, np.arange(len(first)), first), self._signs**~alone
        self.rows, self.group = np.unique(np.argsort(order)[first], return_inverse=True)
        self.firsts, self._counts = order[self.rows], np.bincount(self.group)
        self.values = self._mean(self._signs * readings.values)
        self.faults = readings.faults[self.firsts]
        self.default_errors = self._mean(readings.default_errors)
        self.least_errors = self._mean(readings.least_errors)

        single = self._mean(readings.errors**2)
        modelled = np.zeros(len(single)) if pairs is None else self._mean(pairs.variances)
        if merge and pairs is not None and pairs.relative is not None:
            self.least_errors = np.maximum(self.least_errors, np.sqrt(modelled / self._counts))
            if self.source == "assumed" or np.median(modelled / single) > 1:
                self.source = "reciprocals" if pairs.are_reciprocal else "repeats"
        if self.source in ("reciprocals", "repeats"):
            single, self.errors = modelled, self.least_errors
        else:
            self.errors = np.sqrt(single / self._counts)
        # How far single readings scatter about their mean: as modelled, unless it is far more.
        squares = self._mean((self._signs * readings.values - self.values[self.group]) ** 2)
        expected = single * (1 - 1 / self._counts)
        is_modelled = (self.source != "assumed") & (squares <= CAP**2 * expected)
        self._scatter = np.where(is_modelled, expected, squares)

    def _stated_limit(self, pairs: Pairs) -> Any:
        """Readings with errors of their own disagree only beyond three of those."""
        is_known = self.readings.source != "assumed"
        return 3 * self.readings.errors[pairs.indices].max(axis=1) * is_known

    def _mean(self, values: Array) -> Array:
        return np.bincount(self.group, values) / self._counts

    @property
    def n_merged(self) -> int:
        """How many readings went into the datum of an earlier one."""
        return len(self.group) - len(self.rows)

    def errors_of_readings(self, errors: Array) -> Array:
        """The error of each single reading, given those of the data."""
        return np.sqrt(errors**2 + self._scatter)[self.group]


def pair_fields(pairs: Pairs | None) -> dict[str, Any]:
    """The fields of an `ErrorModel` that come from pairs."""
    if pairs is None:
        return {}
    fields = {"pairs": pairs.indices, "pair_sizes": pairs.sizes, "pair_errors": pairs.errors}
    if pairs.relative is not None:
        return fields | {"relative": pairs.relative, "floor": pairs.floor}
    return fields


def describe_pairs(pairs: Pairs, unit: str) -> str:
    """What a model was fitted to, and its figures."""
    kind = "reciprocal" if pairs.are_reciprocal else "repeated"
    floor = f"a floor of {rounded(pairs.floor)} {unit}".rstrip() if pairs.floor else ""
    percent = 100 * (pairs.relative or 0.0)
    figures = " and ".join(filter(None, [f"{rounded(percent)} %" if percent else "", floor]))
    return f"{len(pairs.sizes)} pairs of {kind} readings give {figures}"


def pair_error_model(survey: Measurements, ip: bool = False) -> ErrorModel | None:
    """What reciprocals or repeats say of the errors, without any simulation; None without pairs."""
    values = survey.ip if ip else survey.resistance
    if values is None:
        return None
    if not ip:
        with contextlib.suppress(InputError):
            values = signed_resistance(survey, survey.geometric_factor)
    usable = np.isfinite(values) & np.isfinite(survey.geometric_factor)
    pairs = find_pairs(survey, values, usable, is_ip=ip)
    if pairs is None:
        return None
    description = "The pairs are too few, or too much alike, for a model of the errors."
    percent = np.nan
    if pairs.relative is not None:
        description = describe_pairs(pairs, survey.ip_unit if ip else "ohm") + "."
        errors = np.sqrt(pairs.variances[pairs.indices[:, 0]])
        percent = 100 * float(np.median(errors / (pairs.sizes + 1e-100)))
    source = "reciprocals" if pairs.are_reciprocal else "repeats"
    return ErrorModel(source=source, description=description, percent=percent, **pair_fields(pairs))
