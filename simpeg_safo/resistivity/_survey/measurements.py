"""Electrodes anywhere, and the DC resistivity and IP readings between them."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError
from ..._typing import Array

REMOTE = -1
"""The electrode number of a remote B or N."""
# The fields that have a row for each reading.
_BY_READING = (
    *("abmn", "resistance", "geometric_factor", "standard_deviation"),
    *("ip", "ip_standard_deviation", "ip_windows", "file_lines"),
)


def half_space_factor(
    positions: ArrayLike, remote_b: ArrayLike | None = None, remote_n: ArrayLike | None = None
) -> Array:
    """Signed geometric factors, 2 pi / (1/AM - 1/BM - 1/AN + 1/BN), by straight distances.

    `positions` holds x, z or x, y, z of A, B, M and N, NaN where remote. A remote electrode is
    at infinity unless its x, y and z are given. A null array has an infinite factor.
    """
    points = np.array(positions, dtype=float)
    if points.shape[2] == 2:
        points = np.insert(points, 1, 0.0, axis=2)
    for column, remote in ((1, remote_b), (3, remote_n)):
        if remote is not None:
            points[np.isnan(points[:, column, 0]), column] = remote
    with np.errstate(all="ignore"):
        terms = 1 / np.linalg.norm(points[:, [0, 1, 0, 1]] - points[:, [2, 2, 3, 3]], axis=2)
        terms[np.isnan(terms)] = 0.0
        total = terms @ [1.0, -1.0, -1.0, 1.0]
        return np.where(np.abs(total) > 1e-12 * terms.max(axis=1), 2 * np.pi / total, np.inf)


def _array(name: str, value: Any, shape: tuple[int, ...], finite: bool = True) -> NDArray:
    """A read-only copy of a given shape, in which -1 stands for any length."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if array.ndim != len(shape) or any(
        wanted not in (-1, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        wanted_shape = str(shape).replace("-1", "n")
        raise InputError(f"{name} must have shape {wanted_shape}, not {array.shape}.")
    if array.size == 0:
        raise InputError(f"{name} is empty.")
    if finite and not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0]
        raise InputError(f"{name}[{where[0]}] is {array[tuple(where)]}.")
    array.flags.writeable = False
    return array


def _whole(values: NDArray) -> NDArray[np.int64]:
    numbers = values.astype(np.int64)
    numbers.flags.writeable = False
    return numbers


def refuse_any(is_bad: NDArray[np.bool_], fault: str) -> None:
    """Raise, with its number, for the first reading that has a fault."""
    if is_bad.any():
        raise InputError(f"Reading {np.argmax(is_bad) + 1} {fault}.")


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """Electrodes in x, y and z, in any order, with their readings. `Profile` lists the fields."""

    #: The coordinates in a row of `electrodes` and of `topography`.
    _AXES: ClassVar[str] = "xyz"

    electrodes: Array
    abmn: NDArray[np.int64]
    resistance: Array
    _: KW_ONLY
    geometric_factor: Array = None  # type: ignore[assignment]
    factor_is_stated: bool = None  # type: ignore[assignment]
    standard_deviation: Array | None = None
    ip: Array | None = None
    ip_standard_deviation: Array | None = None
    ip_unit: str = ""
    remote_b: Array | None = None
    remote_n: Array | None = None
    topography: Array | None = None
    errors_are_stacking: bool = False
    ip_windows: Array | None = None
    ip_window_times: Array | None = None
    map_coordinates: Array | None = None
    file_lines: NDArray[np.int64] | None = None
    reading_numbers: NDArray[np.int64] | None = None
    title: str = ""
    format: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """Put a checked, read-only copy in the place of each array."""
        fields, points = vars(self), (-1, len(self._AXES))
        fields["notes"] = tuple(self.notes)
        fields["electrodes"] = _array("electrodes", self.electrodes, points)
        fields["abmn"] = self._checked_abmn()
        readings = (self.n_data,)
        fields["resistance"] = _array("resistance", self.resistance, readings)
        for name, shape, finite in (
            ("standard_deviation", readings, True),
            ("ip", readings, False),
            ("ip_standard_deviation", readings, False),
            ("remote_b", (3,), True),
            ("remote_n", (3,), True),
            ("topography", points, True),
            ("ip_windows", (self.n_data, -1), False),
            ("ip_window_times", (-1, 2), True),
            ("map_coordinates", (len(self.electrodes), 2), True),
            ("file_lines", readings, True),
            ("reading_numbers", readings, True),
        ):
            if fields[name] is not None:
                fields[name] = _array(name, fields[name], shape, finite)
        for name in ("file_lines", "reading_numbers"):
            if fields[name] is not None:
                fields[name] = _whole(fields[name])
        factor = self.geometric_factor
        if self.factor_is_stated is None:
            fields["factor_is_stated"] = factor is not None
        if factor is None:
            factor = half_space_factor(self.positions, self.remote_b, self.remote_n)
        fields["geometric_factor"] = _array("geometric_factor", factor, readings, False)
        self._check_values()

    def _checked_abmn(self) -> NDArray[np.int64]:
        numbers, count = _array("abmn", self.abmn, (-1, 4)), len(self.electrodes)
        refuse_any(
            ((numbers % 1 != 0) | (numbers < REMOTE) | (numbers >= count)).any(axis=1),
            f"has an electrode number that is not one of -1 to {count - 1}",
        )
        refuse_any((numbers[:, [0, 2]] == REMOTE).any(axis=1), "has a remote A or M; use B and N")
        ordered = np.sort(numbers, axis=1)
        twice = (np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] != REMOTE)
        refuse_any(twice.any(axis=1), "uses one electrode twice")
        return _whole(numbers)

    def _check_values(self) -> None:
        refuse_any(~(np.abs(self.geometric_factor) > 0), "has a geometric factor of zero or NaN")
        if self.standard_deviation is not None:
            refuse_any(self.standard_deviation < 0, "has a negative standard deviation")
        if self.ip is not None:
            refuse_any(np.isinf(self.ip), "has an infinite IP value")
        if (errors := self.ip_standard_deviation) is not None:
            if self.ip is None:
                raise InputError("ip_standard_deviation is given without ip.")
            usable = np.isfinite(errors) & (errors >= 0)
            refuse_any(~usable & ~np.isnan(self.ip), "has a negative or missing IP error")
        if (times := self.ip_window_times) is not None:
            if (times[:, 0] < 0).any() or (times[:, 1] <= times[:, 0]).any():
                raise InputError("Each IP window must start at 0 s or later, and end after that.")
            if self.ip_windows is not None and self.ip_windows.shape[1] != len(times):
                raise InputError(
                    f"ip_windows has {self.ip_windows.shape[1]} windows, but ip_window_times "
                    f"has {len(times)}."
                )

    def __repr__(self) -> str:
        ip = "" if self.ip is None else f", IP in {self.ip_unit or 'an unknown unit'}"
        size = f"{len(self.electrodes)} electrodes, {self.n_data} data{ip}"
        return f"<{type(self).__name__} {self.title!r}: {size}>"

    @property
    def n_data(self) -> int:
        """The number of readings."""
        return len(self.abmn)

    @property
    def numbers(self) -> NDArray[np.int64]:
        """The number by which messages name each reading: from 1, and kept by `select`."""
        stated = self.reading_numbers
        return np.arange(1, self.n_data + 1) if stated is None else stated

    @property
    def positions(self) -> Array:
        """The rows of `electrodes` for A, B, M and N of each reading; NaN where remote."""
        return np.vstack([self.electrodes, np.nan * self.electrodes[0]])[self.abmn]

    @property
    def apparent_resistivity(self) -> Array:
        """Resistance times `geometric_factor`, in ohm-m; NaN for a null array."""
        factor = self.geometric_factor
        return self.resistance * np.where(np.isfinite(factor), factor, np.nan)

    def select(self, readings: ArrayLike) -> Self:
        """A copy with only some readings, given by a mask or by indices. All electrodes stay."""
        try:
            rows = np.arange(self.n_data)[np.asarray(readings)].ravel()
        except IndexError:
            raise InputError(
                f"readings must be a mask over the {self.n_data} readings, or their indices."
            ) from None
        if not rows.size:
            raise InputError("No reading is left.")
        fields = {name: getattr(self, name) for name in _BY_READING}
        fields["reading_numbers"] = self.numbers
        return replace(self, **{name: v[rows] for name, v in fields.items() if v is not None})
