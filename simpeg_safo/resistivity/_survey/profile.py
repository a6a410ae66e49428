"""One line of DC resistivity and IP readings."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg import Data
from simpeg.electromagnetics.static import resistivity as dc

from ..._checks import standard_deviations
from ..._errors import InputError

REMOTE = -1
"""The electrode number of a remote B or N."""


def half_space_factor(
    positions: ArrayLike, remote_b: ArrayLike | None = None, remote_n: ArrayLike | None = None
) -> NDArray[np.float64]:
    """Signed geometric factors, 2 pi / (1/AM - 1/BM - 1/AN + 1/BN), by straight distances.

    `positions` is (n, 4, 2): x and z of A, B, M and N, NaN where remote. A remote electrode is
    at infinity unless its x, y and z are given. A null array has an infinite factor.
    """
    points = np.insert(np.asarray(positions, dtype=float), 1, 0.0, axis=2)
    for column, remote in ((1, remote_b), (3, remote_n)):
        if remote is not None:
            points[np.isnan(points[:, column, 0]), column] = remote
    with np.errstate(all="ignore"):
        terms = 1 / np.linalg.norm(points[:, [0, 1, 0, 1]] - points[:, [2, 2, 3, 3]], axis=2)
        terms[np.isnan(terms)] = 0.0
        total = terms @ [1.0, -1.0, -1.0, 1.0]
        return np.where(np.abs(total) > 1e-12 * terms.max(axis=1), 2 * np.pi / total, np.inf)


def number_electrodes(
    positions: ArrayLike, tolerance: float | None = None
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The electrodes, sorted by x, and their numbers, from (n, 4, 2) positions (NaN: remote).

    Points within `tolerance` (default: a millionth of the line) are one electrode.
    """
    points = np.asarray(positions, dtype=float).reshape(-1, 2)
    on_line = ~np.isnan(points[:, 0])
    distinct, index = np.unique(points[on_line], axis=0, return_inverse=True)
    if len(distinct) < 2:
        raise InputError("A profile needs at least two electrodes.")
    if tolerance is None:
        tolerance = 1e-6 * float(np.ptp(distinct[:, 0]))
    is_new = np.r_[True, np.abs(np.diff(distinct, axis=0)).max(axis=1) > tolerance]
    numbers = np.full(len(points), REMOTE)
    numbers[on_line] = (np.cumsum(is_new) - 1)[index.ravel()]
    return distinct[is_new], numbers.reshape(-1, 4)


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


def _refuse(is_bad: NDArray[np.bool_], fault: str) -> None:
    if is_bad.any():
        raise InputError(f"Reading {np.argmax(is_bad) + 1} {fault}.")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Profile:
    """One line of DC resistivity readings, with or without IP, in the order of their file.

    A profile cannot be changed; :func:`dataclasses.replace` makes a changed copy. Zero,
    negative and repeated readings are kept.

    Parameters
    ----------
    electrodes : (n_electrodes, 2) array
        Horizontal x and elevation in metres, by increasing x.
    abmn : (n_data, 4) array of int
        Rows of `electrodes` for A, B, M and N. A remote B or N is -1.
    resistance : (n_data,) array
        Signed transfer resistance, (V_M - V_N) / I, in ohm.
    geometric_factor : (n_data,) array, optional
        The signed factors, in metres, by which the source of the data turns resistance into
        apparent resistivity. By default those of a half-space, by straight distances.
    factor_is_stated : bool, optional
        Whether the source states factors or apparent resistivities, and not resistances
        alone. By default, whether `geometric_factor` is given.
    standard_deviation : (n_data,) array, optional
        Errors of `resistance`, in ohm.
    ip, ip_standard_deviation : (n_data,) array, optional
        Apparent chargeability or phase, and its errors. NaN marks a reading without IP.
    ip_unit : str, optional
        ``"mV/V"``, ``"V/V"``, ``"ms"``, ``"mrad"``, ``"PFE"`` or any other; empty if unknown.
    remote_b, remote_n : (3,) array, optional
        x, distance off the line and elevation of the remote electrodes. By default they are
        at infinity.
    topography : (n, 2) array, optional
        Horizontal x and elevation of the ground, where it is known beyond the electrodes.
    title, format : str, optional
        The title and the format of the file.
    notes : tuple of str, optional
        What the reader assumed or changed.

    Examples
    --------
    >>> wenner = Profile([[0, 0], [1, 0], [2, 0], [3, 0]], [[0, 3, 1, 2]], [10.0])
    >>> wenner.apparent_resistivity.round(1)
    array([62.8])
    """

    electrodes: NDArray[np.float64]
    abmn: NDArray[np.int64]
    resistance: NDArray[np.float64]
    _: KW_ONLY
    geometric_factor: NDArray[np.float64]
    factor_is_stated: bool
    standard_deviation: NDArray[np.float64] | None
    ip: NDArray[np.float64] | None
    ip_standard_deviation: NDArray[np.float64] | None
    ip_unit: str
    remote_b: NDArray[np.float64] | None
    remote_n: NDArray[np.float64] | None
    topography: NDArray[np.float64] | None
    title: str
    format: str
    notes: tuple[str, ...]

    def __init__(
        self,
        electrodes: ArrayLike,
        abmn: ArrayLike,
        resistance: ArrayLike,
        *,
        geometric_factor: ArrayLike | None = None,
        factor_is_stated: bool | None = None,
        standard_deviation: ArrayLike | None = None,
        ip: ArrayLike | None = None,
        ip_standard_deviation: ArrayLike | None = None,
        ip_unit: str = "",
        remote_b: ArrayLike | None = None,
        remote_n: ArrayLike | None = None,
        topography: ArrayLike | None = None,
        title: str = "",
        format: str = "",
        notes: tuple[str, ...] = (),
    ) -> None:
        fields = vars(self)
        fields.update(ip_unit=ip_unit, title=title, format=format, notes=tuple(notes))
        fields["electrodes"] = _array("electrodes", electrodes, (-1, 2))
        fields["abmn"] = self._checked_abmn(abmn)
        readings = (self.n_data,)
        fields["resistance"] = _array("resistance", resistance, readings)
        for name, value, shape, finite in (
            ("standard_deviation", standard_deviation, readings, True),
            ("ip", ip, readings, False),
            ("ip_standard_deviation", ip_standard_deviation, readings, False),
            ("remote_b", remote_b, (3,), True),
            ("remote_n", remote_n, (3,), True),
            ("topography", topography, (-1, 2), True),
        ):
            fields[name] = None if value is None else _array(name, value, shape, finite)
        is_given = geometric_factor is not None
        fields["factor_is_stated"] = is_given if factor_is_stated is None else factor_is_stated
        if geometric_factor is None:
            geometric_factor = half_space_factor(self.positions, self.remote_b, self.remote_n)
        fields["geometric_factor"] = _array("geometric_factor", geometric_factor, readings, False)
        self._check_values()

    def _checked_abmn(self, abmn: ArrayLike) -> NDArray[np.int64]:
        x = self.electrodes[:, 0]
        if (np.diff(x) == 0).any():
            raise InputError(
                f"Two electrodes lie at x = {x[np.argmax(np.diff(x) == 0)]:.10g} m. "
                "Buried and borehole electrodes are not supported."
            )
        if (np.diff(x) < 0).any():
            raise InputError("electrodes must be sorted by increasing x.")
        numbers = _array("abmn", abmn, (-1, 4))
        _refuse(
            ((numbers % 1 != 0) | (numbers < REMOTE) | (numbers >= len(x))).any(axis=1),
            f"has an electrode number that is not one of -1 to {len(x) - 1}",
        )
        _refuse((numbers[:, [0, 2]] == REMOTE).any(axis=1), "has a remote A or M; use B and N")
        ordered = np.sort(numbers, axis=1)
        twice = (np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] != REMOTE)
        _refuse(twice.any(axis=1), "uses one electrode twice")
        checked = numbers.astype(np.int64)
        checked.flags.writeable = False
        return checked

    def _check_values(self) -> None:
        _refuse(~(np.abs(self.geometric_factor) > 0), "has a geometric factor of zero or NaN")
        if self.standard_deviation is not None:
            _refuse(self.standard_deviation < 0, "has a negative standard deviation")
        if self.ip is not None:
            _refuse(np.isinf(self.ip), "has an infinite IP value")
        if (errors := self.ip_standard_deviation) is not None:
            if self.ip is None:
                raise InputError("ip_standard_deviation is given without ip.")
            usable = np.isfinite(errors) & (errors >= 0)
            _refuse(~usable & ~np.isnan(self.ip), "has a negative or missing IP error")
        if self.topography is not None and (np.diff(self.topography[:, 0]) <= 0).any():
            raise InputError("topography must be sorted by increasing x, with no x repeated.")

    def __repr__(self) -> str:
        ip = "" if self.ip is None else f", IP in {self.ip_unit or 'an unknown unit'}"
        return (
            f"<Profile {self.title!r}: {len(self.electrodes)} electrodes, {self.n_data} data{ip}>"
        )

    @property
    def n_data(self) -> int:
        """The number of readings."""
        return len(self.abmn)

    @property
    def positions(self) -> NDArray[np.float64]:
        """x and elevation of A, B, M and N, as an (n_data, 4, 2) array; NaN where remote."""
        return np.vstack([self.electrodes, [np.nan, np.nan]])[self.abmn]

    @property
    def apparent_resistivity(self) -> NDArray[np.float64]:
        """Resistance times `geometric_factor`, in ohm-m; NaN for a null array."""
        factor = self.geometric_factor
        return self.resistance * np.where(np.isfinite(factor), factor, np.nan)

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
        """The readings as SimPEG data on a 2D survey, in the order of `simpeg_order`.

        A SimPEG survey has no place for `remote_b` and `remote_n`: they become poles.

        Parameters
        ----------
        ip : bool, optional
            Give the IP values, in `ip_unit`, in place of the resistances (V/A).
        """
        values, errors, data_type = self.resistance, self.standard_deviation, "volt"
        if ip:
            if self.ip is None:
                raise InputError("This profile has no IP data.")
            _refuse(np.isnan(self.ip), "has no IP value, which SimPEG data cannot express")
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
    def from_simpeg(cls, data: Data, *, ip: Data | None = None, ip_unit: str = "V/V") -> "Profile":
        """A profile from SimPEG data on a 2D DC survey, in the same order.

        Parameters
        ----------
        data : simpeg.Data
            Voltages, which are divided by their source's current, or apparent resistivities.
        ip : simpeg.Data, optional
            Apparent chargeabilities on the same electrodes, in the same order.
        ip_unit : str, optional
            The unit of `ip`.
        """
        positions = _survey_positions(data)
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
        errors = _stated_errors(data)
        if ip is not None:
            if not np.array_equal(_survey_positions(ip), positions, equal_nan=True):
                raise InputError("ip must have the electrodes of data, in the same order.")
            receivers = [rx for source in ip.survey.source_list for rx in source.receiver_list]
            if any(rx.data_type != "apparent_chargeability" for rx in receivers):
                raise InputError("The receivers of ip need data_type='apparent_chargeability'.")
        return cls(
            *number_electrodes(positions),
            data.dobs * scale,
            geometric_factor=np.where(np.isnan(factor), half_space_factor(positions), factor),
            factor_is_stated=not np.isnan(factor).all(),
            standard_deviation=None if errors is None else errors * np.abs(scale),
            ip=None if ip is None else ip.dobs,
            ip_standard_deviation=None if ip is None else _stated_errors(ip),
            ip_unit="" if ip is None else ip_unit,
            format="SimPEG",
        )


def _stated_errors(data: Data) -> NDArray[np.float64] | None:
    """The standard deviations of SimPEG data, or None if it has none."""
    errors = standard_deviations(data)
    return errors if errors is not None and errors.any() else None


def _survey_positions(data: Data) -> NDArray[np.float64]:
    survey = getattr(data, "survey", None)
    if not isinstance(survey, dc.Survey):
        raise InputError("Expected a simpeg.Data on a DC resistivity survey.")
    if survey.nD == 0 or survey.locations_a.shape[1] != 2:
        raise InputError("Expected a 2D survey, with data and with electrodes given as (x, z).")
    positions = np.stack(
        [survey.locations_a, survey.locations_b, survey.locations_m, survey.locations_n], axis=1
    ).astype(float)
    for column in (1, 3):
        positions[(positions[:, column] == positions[:, column - 1]).all(axis=1), column] = np.nan
    return positions
