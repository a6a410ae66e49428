"""Readings from a table with named columns, whichever instrument or person wrote it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...._typing import Array
from ..._parsing.names import CHARGEABILITY_UNITS, LENGTH_UNITS, OHM_METRES
from ..._parsing.source import Source, listing, quote
from ..._parsing.table import Table
from ..electrodes import is_mark
from ..ip import mean_chargeability, measured_decays, window_times
from ..placing.holes import assumed_factor, has_buried_factors
from ..readings import MANY, FileReadings, Numbering, falls_with_factor, ip_unit_name, is_missing
from .names import AMPERES, OHMS, VOLTS, Column, find_columns, names_electrodes

_PER_CENT_OFF = 5  # more than the rounding of apparent resistivities and positions explains


class NamedColumns:
    """The numbers of a table by their roles, in SI units. A missing value is NaN."""

    def __init__(self, table: Table) -> None:
        self.table, self.source = table, table.source
        self.found = find_columns(table.names)
        self.lines = np.array([row.number for row in table.rows])
        if not names_electrodes(self.found):
            raise self.missing("the electrodes A, B, M and N")

    def missing(self, what: str) -> Exception:
        """The error for columns that are not there."""
        names = listing(filter(None, self.table.names))
        return self.source.error(f"no columns hold {what}. The columns are: {names}.")

    def __contains__(self, role: str) -> bool:
        return role in self.found

    def unit(self, role: str) -> str:
        """The unit that the header gives for a role."""
        return self.found[role][0].unit

    def read(self, role: str, units: Mapping[str, float] | None = None) -> Array:
        """The first column of a role; zeros if there is none."""
        return self._read(self.found[role][0], units) if role in self else 0.0 * self.lines

    def read_all(self, role: str, units: Mapping[str, float] | None = None) -> Array:
        """Every column of a role."""
        return np.column_stack([self._read(column, units) for column in self.found[role]])

    def _read(self, column: Column, units: Mapping[str, float] | None) -> Array:
        table = self.table
        if units and column.unit and column.unit not in units:
            raise self.source.error(f"the unit of {table.label(column.place)} is not known.")
        cells = table.cells(column.place)
        verdicts = {cell: not is_missing(cell) for cell in set(cells)}
        is_there = np.array([verdicts[cell] for cell in cells])
        values = np.full(len(cells), np.nan)
        if is_there.any():
            rows = [row for row, there in zip(table.rows, is_there, strict=True) if there]
            values[is_there] = replace(table, rows=rows).numbers(column.place)
        values[np.abs(values) < 1e-40] = 0.0  # dividing by these would overflow
        return values * (units or {}).get(column.unit, 1.0)


def instrument_readings(
    source: Source,
    format: str,
    lines: NDArray[np.int64],
    positions: Array,
    resistance: Array,
    *,
    apparent: Array | None = None,
    percent: Array | None = None,
    is_apparent: bool = False,
) -> FileReadings:
    """Readings as measured. `apparent` checks the positions, and `percent` is their scatter."""
    if apparent is not None:
        resistance = _checked_by_apparent(source, positions, resistance, apparent)
    errors = None if percent is None else np.nan_to_num(np.abs(resistance * percent)) / 100
    return FileReadings(
        source,
        format,
        lines,
        positions,
        resistance,
        errors,
        is_apparent=is_apparent,
        errors_are_stacking=True,
        is_raw=True,
        along_ground=_is_taped(positions),
        under_zero=apparent is not None
        and has_buried_factors(positions, _stated_factors(resistance, apparent)),
    )


def _is_taped(positions: Array) -> bool:
    """Whether x goes in whole steps, as along a cable, and was not surveyed."""
    x = positions[:, :, 0]
    x = np.unique(x[np.isfinite(x) & ~is_mark(x)])
    steps = np.diff(x) / np.diff(x).min(initial=np.inf)
    return bool(np.mean(np.abs(steps - steps.round()) < 1e-3) > 0.9) if len(steps) else True


def _stated_factors(resistance: Array, apparent: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where((resistance != 0) & (apparent != 0), apparent / resistance, np.nan)


def _factor_ratio(stated: Array, positions: Array) -> float:
    """The median of the file's geometric factors over those of its positions."""
    with np.errstate(all="ignore"):
        ratios = np.abs(stated / assumed_factor(positions))
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    return float(np.median(ratios)) if len(ratios) else 1.0


def _checked_by_apparent(
    source: Source, positions: Array, resistance: Array, apparent: Array
) -> Array:
    """Resistances with their sign, which some instruments give only to apparent resistivities."""
    stated = _stated_factors(resistance, apparent)
    ratio = 1.0 if has_buried_factors(positions, stated) else _factor_ratio(stated, positions)
    if abs(ratio - 1) > _PER_CENT_OFF / 100:
        source.doubt(
            f"The file's apparent resistivities are {ratio:.3g} times those of its resistances and "
            "positions, which were read. If the positions are wrong, give --spacing (spacing=)."
        )
    if (resistance < 0).any():
        return resistance
    return resistance * np.where((apparent < 0) != (assumed_factor(positions) < 0), -1, 1)


def add_ip(
    readings: FileReadings,
    lines: NDArray[np.int64],
    ip: Array | None,
    windows: Array | None = None,
    times: Array | None = None,
    unit: str = "mV/V",
) -> None:
    """Give readings the IP on their `lines`. Without `ip`, it is the mean of the windows."""
    kept = np.isin(lines, readings.lines)
    if windows is not None and np.nan_to_num(windows).any():
        in_use = np.flatnonzero(np.nan_to_num(windows).any(axis=0))[-1] + 1
        windows, times = windows[:, :in_use], None if times is None else times[:in_use]
        times = times if times is not None and len(times) == in_use else None
        if ip is None:
            ip, unit = mean_chargeability(readings.source, windows, times), "mV/V"
        readings.ip_windows = measured_decays(windows)[kept]
    elif times is not None:
        times = np.array([[times[0, 0], times[-1, 1]]])
    if ip is not None and np.nan_to_num(ip).any():
        readings.ip, readings.ip_unit, readings.ip_window_times = ip[kept], unit, times
        readings.doubt_missing_ip()
    else:
        readings.ip_windows = None


def timing(source: Source, delays: Array, widths: Array) -> Array | None:
    """The windows' times in seconds, from each reading's own in ms, if all have the same."""
    rows = np.nan_to_num(np.c_[delays, widths])
    rows = np.unique(rows[rows[:, 1:].any(axis=1)], axis=0) / 1000
    if len(rows) > 1:
        source.doubt("The readings differ in their IP windows, so their IP may not be comparable.")
    return (
        window_times(source, rows[0, 0], np.trim_zeros(rows[0, 1:], "b"))
        if len(rows) == 1
        else None
    )


def readings_in(
    columns: NamedColumns,
    format: str,
    *,
    positions: Array | None = None,
    times: Array | None = None,
) -> FileReadings:
    """The readings in a table. An instrument's preamble may give `positions` and window `times`."""
    source = columns.source
    numbering: Numbering = None
    if positions is None:
        positions, numbering = _positions(columns)
    resistance, apparent = _values(columns, positions)
    if numbering and resistance is not None and apparent is not None:
        spacing = float(f"{_factor_ratio(_stated_factors(resistance, apparent), positions):.3g}")
        if spacing != 1:
            source.note(f"The geometric factors show that the electrodes are {spacing:g} m apart.")
            positions = (positions - [min(1, np.nanmin(positions[:, :, 0])), 0, 0]) * spacing
            numbering = None
        elif numbering == "guessed":
            numbering = None
    values = apparent if resistance is None else resistance
    assert values is not None
    values = np.where(_lacks_a_position(positions), np.nan, values)
    readings = instrument_readings(
        source,
        format,
        columns.lines,
        positions,
        values,
        apparent=None if resistance is None or numbering else apparent,
        percent=columns.read("stacking") if "stacking" in columns else None,
        is_apparent=resistance is None,
    )
    readings.numbering = numbering
    kept = np.isin(columns.lines, readings.lines)
    if "error" in columns and (errors := _errors(columns, values, apparent)[kept]).any():
        readings.errors = errors
        readings.errors_are_stacking = False
    _refuse_spectra(columns, positions)
    windows = columns.read_all("window", CHARGEABILITY_UNITS) if "window" in columns else None
    if "width" in columns:
        times = timing(source, columns.read("delay"), columns.read_all("width"))
    ip, unit = None, ""
    if "ip" in columns:
        stem = columns.found["ip"][0].stem
        ip, unit = columns.read("ip"), "PFE" if stem == "pfe" else ip_unit_name(columns.unit("ip"))
    add_ip(readings, columns.lines, ip, windows, times, unit)
    if readings.ip is not None and (errors := np.nan_to_num(columns.read("ip error"))).any():
        readings.ip_errors = np.abs(errors[kept])
    return readings


def _depths(columns: NamedColumns) -> Array:
    """Of A, B, M and N under the surface; zero where the table has none."""
    return np.abs(np.nan_to_num([columns.read(f"depth {letter}") for letter in "abmn"])).T


def _positions(columns: NamedColumns) -> tuple[Array, Numbering]:
    """x, y and z of A, B, M and N, and whether x is a number."""
    source, prefix = columns.source, "x " if "x a" in columns else ""

    def read(frame: str) -> Array:
        roles = [f"{frame}{axis} {letter}" for letter in "abmn" for axis in "xyz"]
        roles[::3] = roles[::3] if prefix else list("abmn")
        units = {**LENGTH_UNITS, "el": 1.0}
        return np.column_stack([columns.read(role, units) for role in roles]).reshape(-1, 4, 3)

    positions = read("")
    if (overall := read("global ")).any() and not np.array_equal(overall, positions, True):
        source.note("The global coordinates were read, and not the local ones.")
        positions = overall
    positions[:, :, 2] -= _depths(columns)
    if np.nan_to_num(columns.read("depth water")).any():
        source.doubt(
            "The file lists depths of water, which were not read. Give them with --water-depths "
            "(water_depths=), and the water with --water (water=)."
        )
    for index, letter in ((1, "b"), (3, "n")):
        is_pole = (positions[:, index] == positions[:, index - 1]).all(axis=1)
        # SimPEG and UBC write a pole as a pair on one place. A few such rows are mistakes.
        positions[is_pole * (is_pole.mean() > 0.1) | (prefix + letter not in columns), index] = (
            np.nan
        )
    x = positions[:, :, 0]
    distinct = np.unique(x[~np.isnan(x)])
    is_whole = len(distinct) > 1 and not (distinct % 1).any() and distinct[0] >= -1
    if prefix or columns.unit("a") in LENGTH_UNITS or not is_whole or np.diff(distinct).min() > 1:
        return positions, None
    return positions, "stated" if columns.found["a"][0].stem.startswith("el") else "guessed"


def _lacks_a_position(positions: Array) -> NDArray[np.bool_]:
    """Where a missing position is a gap in the table, and not the habit that marks a pole."""
    is_absent = np.isnan(positions[:, :, 0])
    counts = is_absent.sum(axis=0)
    is_habit = (counts >= MANY) | ((counts > len(positions) / 10) & [False, True, False, True])
    is_gap = np.where(is_absent, ~is_habit, np.isnan(positions.sum(axis=2)))
    return np.asarray(is_gap.any(axis=1))


def _values(columns: NamedColumns, positions: Array) -> tuple[Array | None, Array | None]:
    """The resistances and the apparent resistivities, as far as the table gives them."""
    resistance = columns.read("r", OHMS) if "r" in columns else None
    apparent = columns.read("rhoa", OHM_METRES) if "rhoa" in columns else None
    if resistance is None and "u" in columns and "i" in columns:
        voltage, current = columns.read("u", VOLTS), columns.read("i", AMPERES)
        if bool(columns.unit("u")) != bool(columns.unit("i")):
            raise columns.source.error("give both voltage and current a unit, as in U(mV), I(mA).")
        resistance = voltage / np.where(current == 0, np.nan, current)
    if apparent is None and "rho" in columns:
        rho = columns.read("rho", OHM_METRES)
        power = falls_with_factor(rho, assumed_factor(positions))
        if resistance is None and power is not None and power > 0.6:
            resistance = rho
            columns.source.doubt(
                "rho decreases as the arrays get longer, so it was read as a resistance."
            )
        else:
            apparent = rho
            if resistance is None:
                columns.source.note("rho was read as an apparent resistivity.")
    if np.nan_to_num(factor := columns.read("k", LENGTH_UNITS)).any():
        if resistance is None and apparent is not None:
            factor = np.where(factor == 0, np.nan, np.abs(factor))
            resistance = apparent / factor * np.sign(assumed_factor(positions))
        elif resistance is not None and apparent is None:
            apparent = resistance * factor
    if resistance is None and apparent is None:
        raise columns.missing("the values: R, or U and I, or rhoa")
    return resistance, apparent


def _errors(columns: NamedColumns, values: Array, apparent: Array | None) -> Array:
    """Stated errors, in the unit of `values`."""
    column, size = columns.found["error"][0], np.abs(values)
    errors = np.abs(np.nan_to_num(columns.read("error"))) * OHM_METRES.get(column.unit, 1.0)
    is_of_apparent = column.unit in OHM_METRES or column.stem.startswith(("rho", "app"))
    if column.unit == "%":
        return errors * size / 100
    if apparent is not None and is_of_apparent:
        return np.nan_to_num(errors * np.abs(_stated_factors(apparent, values)))
    if column.unit or "err" not in column.stem:
        return errors * OHMS.get(column.unit, 1.0)
    # Programs disagree on a bare "err". Absolute errors grow with their values.
    power = falls_with_factor(errors, size)
    scale, meaning = (
        (1.0, "absolute") if power is not None and power < -0.5 else (size, "a fraction")
    )
    if meaning != "absolute" and np.median(errors) >= 0.5:
        scale, meaning = size / 100, "per cent"
    name = quote(columns.table.names[column.place])
    (columns.source.doubt if power is None and meaning != "a fraction" else columns.source.note)(
        f"{name} has no unit, and was read as {meaning}. Name it err(%) or err(ohm) to say which."
    )
    return errors * scale


def _refuse_spectra(columns: NamedColumns, positions: Array) -> None:
    keys = np.nan_to_num(positions.reshape(len(positions), -1))
    with_frequency = np.unique(np.c_[keys, np.nan_to_num(columns.read("frequency"))], axis=0)
    if "frequency" in columns and len(with_frequency) > 1.5 * len(np.unique(keys, axis=0)):
        raise columns.source.error(
            "this is spectral IP (SIP), which is not supported. Keep the rows of one frequency."
        )
