"""Electrodes anywhere, and the DC resistivity and IP readings between them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from simpeg import Data
from simpeg.electromagnetics.static import resistivity as dc

from ..._checks import standard_deviations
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


def number_points(
    positions: ArrayLike, tolerance: float | None = None
) -> tuple[Array, NDArray[np.int64]]:
    """The electrodes, by first use, and their numbers, from (n, 4, 3) positions (NaN: remote).

    Points within `tolerance` (default: a millionth of the survey) are one electrode.
    """
    given = np.asarray(positions, dtype=float)
    points = given.reshape(-1, given.shape[-1])
    is_placed = ~np.isnan(points[:, 0])
    numbers = np.full(len(points), REMOTE)
    electrodes, numbers[is_placed] = distinct_points(points[is_placed], tolerance)
    return electrodes, numbers.reshape(-1, 4)


def distinct_points(points: Array, tolerance: float | None) -> tuple[Array, NDArray[np.int64]]:
    """The first of each cluster of points, in their order, and the cluster of every point."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) < 2:
        raise InputError("A survey needs at least two electrodes.")
    if tolerance is None:
        tolerance = 1e-6 * float(np.ptp(distinct, axis=0).max())
    near = KDTree(distinct).query_pairs(tolerance, output_type="ndarray")
    links = coo_matrix((np.ones(len(near)), tuple(near.T)), shape=(len(distinct),) * 2)
    clusters = connected_components(links, directed=False)[1][index.ravel()]
    firsts = np.unique(clusters, return_index=True)[1]
    return points[np.sort(firsts)], np.argsort(np.argsort(firsts))[clusters]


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
    def kind(self) -> str:
        """The word by which messages name it.

        :meta private:
        """
        return "survey" if "y" in self._AXES else "profile"

    def place(self, electrode: int) -> str:
        """Where a row of `electrodes` lies, for a message.

        :meta private:
        """
        point = self.electrodes[electrode]
        # The elevation is given only where it tells electrodes apart.
        is_in_hole = (self.electrodes[:, :-1] == point[:-1]).all(axis=1).sum() > 1
        axes = self._AXES if is_in_hole else self._AXES[:-1]
        digits = 6 if self.kind == "profile" else 8  # A 3D survey may be in map coordinates.
        return ", ".join(f"{axis} = {point[i]:.{digits}g}" for i, axis in enumerate(axes)) + " m"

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

    @property
    def simpeg_order(self) -> NDArray[np.int64]:
        """The reading behind each datum of :meth:`to_simpeg`, which groups them by source.

        ``profile.to_simpeg().dobs`` equals ``profile.resistance[profile.simpeg_order]``.
        """
        a, b, _, n = self.abmn.T
        _, first, source = np.unique(
            a * (len(self.electrodes) + 1) + b, return_index=True, return_inverse=True
        )
        return np.lexsort((n == REMOTE, first[source]))

    def to_simpeg(self, *, ip: bool = False) -> Data:
        """The readings as SimPEG data on a DC survey, in the order of `simpeg_order`.

        A SimPEG survey has no place for `remote_b` and `remote_n`: they become poles.

        Parameters
        ----------
        ip : bool, optional
            Give the IP values, in `ip_unit`, in place of the resistances (V/A).
        """
        values, errors, data_type = self.resistance, self.standard_deviation, "volt"
        if ip:
            if self.ip is None:
                raise InputError(f"This {self.kind} has no IP data.")
            refuse_any(np.isnan(self.ip), "has no IP value, which SimPEG data cannot express")
            values, errors = self.ip, self.ip_standard_deviation
            data_type = "apparent_chargeability"
        order = self.simpeg_order
        abmn, points = self.abmn[order], self.electrodes
        sources = []
        starts = np.flatnonzero(np.diff(abmn[:, :2], axis=0).any(axis=1)) + 1
        for rows in np.split(abmn, starts):
            poles, dipoles = rows[rows[:, 3] == REMOTE], rows[rows[:, 3] != REMOTE]
            receivers = []
            if len(dipoles):
                m, n = points[dipoles[:, 2]], points[dipoles[:, 3]]
                receivers.append(dc.receivers.Dipole(m, n, data_type=data_type))
            if len(poles):
                receivers.append(dc.receivers.Pole(points[poles[:, 2]], data_type=data_type))
            a, b = rows[0, :2]
            if b == REMOTE:
                sources.append(dc.sources.Pole(receivers, points[a].copy()))
            else:
                sources.append(dc.sources.Dipole(receivers, points[a].copy(), points[b].copy()))
        errors = None if errors is None else errors[order]
        return Data(dc.Survey(sources), dobs=values[order], standard_deviation=errors)

    @classmethod
    def from_simpeg(cls, data: Data, *, ip: Data | None = None, ip_unit: str = "V/V") -> Self:
        """The readings of SimPEG data on a DC survey, in the same order.

        Parameters
        ----------
        data : simpeg.Data
            Voltages, which are divided by their source's current, or apparent resistivities.
        ip : simpeg.Data, optional
            Apparent chargeabilities on the same electrodes, in the same order.
        ip_unit : str, optional
            The unit of `ip`.
        """
        positions = _survey_positions(data, cls._AXES)
        scales: list[NDArray] = []
        factors = []
        for source in data.survey.source_list:
            for receiver in source.receiver_list:
                factor = np.full(receiver.nD, np.nan)
                if receiver.data_type == "apparent_chargeability":
                    raise InputError("data holds chargeabilities; pass them as ip, with DC data.")
                if receiver.data_type == "apparent_resistivity":
                    # SimPEG's geometric factor is the reciprocal of the usual one.
                    stored = receiver.geometric_factor.get(source)
                    start = sum(map(len, scales))
                    own = half_space_factor(positions[start : start + receiver.nD])
                    factor = own if stored is None else 1 / stored
                factors.append(factor)
                scales.append(1 / np.nan_to_num(factor, nan=1.0) / np.ravel(source.current)[0])
        scale, factor = np.concatenate(scales), np.concatenate(factors)
        errors = standard_deviations(data)
        if ip is not None:
            if not np.array_equal(_survey_positions(ip, cls._AXES), positions, equal_nan=True):
                raise InputError("ip must have the electrodes of data, in the same order.")
            receivers = [rx for source in ip.survey.source_list for rx in source.receiver_list]
            if any(rx.data_type != "apparent_chargeability" for rx in receivers):
                raise InputError("The receivers of ip need data_type='apparent_chargeability'.")
        return cls(
            *cls._numbered(positions),
            data.dobs * scale,
            geometric_factor=np.where(np.isnan(factor), half_space_factor(positions), factor),
            factor_is_stated=not np.isnan(factor).all(),
            standard_deviation=None if errors is None else errors * np.abs(scale),
            ip=None if ip is None else ip.dobs,
            ip_standard_deviation=None if ip is None else standard_deviations(ip),
            ip_unit="" if ip is None else ip_unit,
            format="SimPEG",
        )

    @staticmethod
    def _numbered(positions: Array) -> tuple[Array, NDArray[np.int64]]:
        return number_points(positions)


def joined_readings(parts: Sequence[Measurements]) -> dict[str, Any]:
    """The values by reading of several surveys, end to end, and what they must agree on."""
    with_ip = [part for part in parts if part.ip is not None]
    fields: dict[str, Any] = {}
    for name, concerned in (
        ("remote_b", [part for part in parts if (part.abmn[:, 1] == REMOTE).any()]),
        ("remote_n", [part for part in parts if (part.abmn[:, 3] == REMOTE).any()]),
        ("ip_unit", with_ip),
        ("ip_window_times", with_ip),
    ):
        first, *rest = [getattr(part, name) for part in concerned or parts[:1]]
        if not all(np.array_equal(first, value) for value in rest):
            raise InputError(f"The {parts[0].kind}s differ in {name}, so they cannot be joined.")
        fields[name] = first
    missing = {"standard_deviation": 0.0, "ip_standard_deviation": 0.0, "file_lines": 0}
    for name in ("resistance", "geometric_factor", "ip", "ip_windows", *missing):
        values = [getattr(part, name) for part in parts]
        shapes = {value.shape[1:] for value in values if value is not None}
        if len(shapes) > 1:
            raise InputError(
                f"The {parts[0].kind}s differ in their IP windows, so they cannot be joined."
            )
        for shape in shapes:
            blanks = (np.full((part.n_data, *shape), missing.get(name, np.nan)) for part in parts)
            rows = [blank if v is None else v for v, blank in zip(values, blanks, strict=True)]
            fields[name] = np.concatenate(rows)
    return fields


def _survey_positions(data: Data, axes: str) -> Array:
    survey = getattr(data, "survey", None)
    if not isinstance(survey, dc.Survey):
        raise InputError("Expected a simpeg.Data on a DC resistivity survey.")
    if survey.nD == 0 or survey.locations_a.shape[1] != len(axes):
        raise InputError(
            f"Expected a {len(axes)}D survey, with data and with electrodes given as "
            f"({', '.join(axes)})."
        )
    positions = np.stack(
        [survey.locations_a, survey.locations_b, survey.locations_m, survey.locations_n], axis=1
    ).astype(float)
    for column in (1, 3):
        positions[(positions[:, column] == positions[:, column - 1]).all(axis=1), column] = np.nan
    return positions
