"""One line of DC resistivity and IP readings."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg import Data
from simpeg.electromagnetics.static import resistivity as dc

from ..._checks import standard_deviations
from ..._errors import InputError
from .measurements import REMOTE, Measurements, half_space_factor, refuse_any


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


class Profile(Measurements):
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
    errors_are_stacking : bool, optional
        Whether `standard_deviation` is only the scatter of an instrument's repeated pulses. That
        is a lower limit, so :func:`invert` then finds the errors from the data.
    ip_windows : (n_data, n_windows) array, optional
        The decay of each reading, in mV/V. NaN marks a window that was not measured.
    ip_window_times : (n_windows, 2) array, optional
        The start and the end of each window, in seconds after the current is switched off.
        Without `ip_windows`, one row gives the span over which `ip` was integrated.
    map_coordinates : (n_electrodes, 2) array, optional
        Easting and northing of each electrode.
    file_lines : (n_data,) array of int, optional
        The line, or the record, of each reading in its file, counted from 1.
    reading_numbers : (n_data,) array of int, optional
        The numbers that the readings had before some were left out.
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

    _AXES = "xz"

    def _check_values(self) -> None:
        x = self.electrodes[:, 0]
        if (np.diff(x) == 0).any():
            raise InputError(
                f"Two electrodes lie at x = {x[np.argmax(np.diff(x) == 0)]:.10g} m. "
                "Buried and borehole electrodes are not supported."
            )
        if (np.diff(x) < 0).any():
            raise InputError("electrodes must be sorted by increasing x.")
        if self.topography is not None and (np.diff(self.topography[:, 0]) <= 0).any():
            raise InputError("topography must be sorted by increasing x, with no x repeated.")
        super()._check_values()

    def join(self, *others: "Profile", tolerance: float | None = None) -> "Profile":
        """One profile with these readings and then those of others, measured on the same line.

        Electrodes whose x differ by at most `tolerance` are one, at the place that the earliest
        profile gives it. By default that is a hundredth of the usual spacing. Errors or IP that
        only some profiles have become zero (not stated) or NaN (not measured) for the others.
        """
        parts = (self, *others)
        if not all(isinstance(part, Profile) for part in parts):
            raise InputError("Only profiles can be joined to a profile.")
        points = np.vstack([part.electrodes for part in parts])
        if tolerance is None:
            tolerance = 0.01 * float(np.median(np.diff(self.electrodes[:, 0])))
        order = np.argsort(points[:, 0], kind="stable")
        numbers = np.empty(len(points), dtype=np.int64)
        numbers[order] = np.r_[0, np.cumsum(np.diff(points[order, 0]) > tolerance)]
        first = np.unique(numbers, return_index=True)[1]
        own = np.split(numbers, np.cumsum([len(part.electrodes) for part in parts[:-1]]))
        abmn = [np.r_[new, REMOTE][part.abmn] for new, part in zip(own, parts, strict=True)]
        fields = _joined_readings(parts)
        mapped = [part.map_coordinates for part in parts if part.map_coordinates is not None]
        fields["map_coordinates"] = np.vstack(mapped)[first] if len(mapped) == len(parts) else None
        if ground := [part.topography for part in parts if part.topography is not None]:
            surface = np.vstack(ground)
            fields["topography"] = surface[np.unique(surface[:, 0], return_index=True)[1]]
        return replace(
            self,
            electrodes=points[first],
            abmn=np.vstack(abmn),
            reading_numbers=None,
            factor_is_stated=any(part.factor_is_stated for part in parts),
            errors_are_stacking=any(part.errors_are_stacking for part in parts),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            **fields,
        )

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
        errors = standard_deviations(data)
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
            ip_standard_deviation=None if ip is None else standard_deviations(ip),
            ip_unit="" if ip is None else ip_unit,
            format="SimPEG",
        )


def _joined_readings(parts: tuple[Profile, ...]) -> dict[str, Any]:
    """The values by reading of several profiles, end to end, and what they must agree on."""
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
            raise InputError(f"The profiles differ in {name}, so they cannot be joined.")
        fields[name] = first
    missing = {"standard_deviation": 0.0, "ip_standard_deviation": 0.0, "file_lines": 0}
    for name in ("resistance", "geometric_factor", "ip", "ip_windows", *missing):
        values = [getattr(part, name) for part in parts]
        shapes = {value.shape[1:] for value in values if value is not None}
        if len(shapes) > 1:
            raise InputError("The profiles differ in their IP windows, so they cannot be joined.")
        for shape in shapes:
            blanks = (np.full((part.n_data, *shape), missing.get(name, np.nan)) for part in parts)
            rows = [blank if v is None else v for v, blank in zip(values, blanks, strict=True)]
            fields[name] = np.concatenate(rows)
    return fields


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
