"""Data that remember their file, and the signs of the field's components."""

import copy
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg import Data
from simpeg.potential_fields import gravity

from ..._typing import Array

GRADIENTS = ("gxx", "gxy", "gxz", "gyy", "gyz", "gzz", "guv")
_MOST_NAMED = 10


def to_field(values: ArrayLike, components: ArrayLike) -> Array:
    """Turn values whose z points up, as SimPEG's does, into ones whose z points down, or back."""
    return np.where(np.isin(components, ("gz", "gxz", "gyz")), -1.0, 1.0) * np.asarray(values)


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where data were read from. The default stands for data that were made in a program."""

    file: str | None = None
    lines: NDArray[np.int_] | None = None
    """Each datum's line in the file, from 1. The nodes of a grid have none."""
    row_word: str = "line"
    crs: str | None = None
    unit_is_assumed: bool = False
    """Whether neither the file nor the user stated the unit of the values."""
    doubts: tuple[str, ...] = ()
    """What the reader warned of."""

    def name(self, indices: ArrayLike, *, with_file: bool = True) -> str:
        """The data at `indices` for a message: by their lines, or else counted from 1."""
        chosen = np.asarray(indices, dtype=int)
        if self.lines is None:
            return name_numbers("station", chosen + 1)
        name = os.path.basename(self.file or "")
        return name_numbers(self.row_word, self.lines[chosen]) + f" of {name}" * with_file


def name_numbers(word: str, numbers: ArrayLike) -> str:
    """Such as "line 4" or "lines 4, 7", with a count in place of the end of a long list."""
    distinct = np.unique(numbers)
    more = f" and {distinct.size - _MOST_NAMED:,} more" if distinct.size > _MOST_NAMED else ""
    return f"{word}{'s' * (distinct.size > 1)} {', '.join(map(str, distinct[:_MOST_NAMED]))}{more}"


class FileData(Data):
    """SimPEG data with the file, the lines and the coordinate system that they came from."""

    provenance = Provenance()

    @property
    def crs(self) -> str | None:
        """The coordinate reference system of the stations, if it is known."""
        return self.provenance.crs


def provenance_of(data: Data) -> Provenance:
    """What is known of the origin of any data."""
    return data.provenance if isinstance(data, FileData) else Provenance()


def make_file_data(
    stations: Array,
    components: tuple[str, ...],
    values: Array,
    standard_deviation: Array | None,
    provenance: Provenance,
) -> FileData:
    """SimPEG data from values whose z points down, with a column for each of `components`."""
    receivers = gravity.Point(np.array(stations, dtype=float), components=list(components))
    data = FileData(
        gravity.Survey(gravity.SourceField(receiver_list=[receivers])),
        dobs=to_field(values, components).ravel(),
        standard_deviation=None if standard_deviation is None else standard_deviation.flatten(),
    )
    data.provenance = provenance
    return data


def with_stations(data: Data, locations: list[Array]) -> Data:
    """A copy of the data in which each receiver has other `locations`."""
    receivers = [
        gravity.Point(places, components=receiver.components)
        for receiver, places in zip(data.survey.source_field.receiver_list, locations, strict=True)
    ]
    moved = copy.copy(data)
    moved.survey = gravity.Survey(gravity.SourceField(receiver_list=receivers))
    return moved
