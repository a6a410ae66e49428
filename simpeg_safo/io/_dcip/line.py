"""A line in the coordinates of its files, and what the user says about it."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._checks import finite_array
from ..._errors import InputError
from ..._typing import Array
from ...resistivity import Profile
from ...resistivity._internal import electrode_order, is_stacked
from .._gravity.projection import to_metres
from .._parsing.columns import Quantity, columns_of, is_null_mark, named_column, unit_of
from .._parsing.names import LENGTH_UNITS, split_name
from .._parsing.source import FilePath, Source, open_file
from .._parsing.spreadsheet import read_table
from .._parsing.table import Table
from .electrodes import (
    along_line,
    is_mark,
    line_electrodes,
    offsets_matter,
    put_on_line,
    tell_of_offsets,
    y_is_elevation,
)
from .ground import sort_ground
from .placing.holes import assumed_factor
from .readings import MANY, FileReadings, adopt_notes

_NUMBER_NAMES = ("electrode", "elec", "el", "number", "num", "nr", "no", "id", "label", "index")


@dataclass
class Spread:
    """A profile whose x is still the file's own, and what is needed to lay it on the ground."""

    source: Source
    profile: Profile
    along_ground: bool
    ground: Array | None
    """Horizontal x and elevation."""
    has_own_factors: bool
    """Whether the geometric factors are the file's, and do not follow the electrodes."""
    keeps_apparent: bool = False
    """Whether the file's apparent resistivities hold for the true positions, which it lacks."""
    under_zero: bool = False
    """Whether the electrodes are said to lie under a surface at z = 0."""

    def move(self, x: Array, z: Array | None = None, **changes: Any) -> None:
        """Give each electrode a new x, in any order, and perhaps a new elevation."""
        old = self.profile
        offsets = changes.pop("offsets", old.offsets)
        points = np.c_[
            x, 0 * x if offsets is None else offsets, old.points[:, 2] if z is None else z
        ]
        order = electrode_order(points)
        mapped = changes.pop("map_coordinates", old.map_coordinates)
        if not self.has_own_factors:
            changes["geometric_factor"] = None
        self.profile = checked(
            self.source,
            old,
            electrodes=points[order, ::2],
            offsets=None if offsets is None else offsets[order],
            abmn=np.r_[np.argsort(order), -1][old.abmn],
            map_coordinates=None if mapped is None else mapped[order],
            **changes,
        )
        if self.keeps_apparent:
            scale = old.geometric_factor / self.profile.geometric_factor
            errors = old.standard_deviation
            self.profile = checked(
                self.source,
                self.profile,
                resistance=old.resistance * scale,
                standard_deviation=None if errors is None else errors * np.abs(scale),
            )


def checked(source: Source, profile: Profile, **changes: Any) -> Profile:
    """A changed copy of a profile, whose faults are laid at the file's door."""
    try:
        return replace(profile, **changes)
    except InputError as error:
        raise source.error(str(error)) from None


def spread_of(readings: FileReadings, *, straighten: bool, is_cable: bool = False) -> Spread:
    """The line of readings that have DC values. With `is_cable`, x says nothing of the places."""
    source = readings.source
    keeps_apparent = bool(readings.numbering) and readings.is_apparent
    put_on_line(readings, straighten)
    points, abmn = line_electrodes(source, readings.positions)
    if not is_cable:
        mend_signs(readings)
    readings.to_resistances()
    resistance, ip, ip_errors = readings.values, readings.ip, readings.ip_errors
    assert resistance is not None
    if ip is not None and readings.ip_is_potential:
        primary = np.where(resistance == 0, np.nan, resistance)
        ip, ip_errors = ip / primary, None if ip_errors is None else ip_errors / np.abs(primary)
        source.note("Secondary potentials were divided by the DC potentials, giving V/V.")
    try:
        profile = Profile(
            points[:, ::2],
            abmn,
            resistance,
            offsets=points[:, 1] if points[:, 1].any() else None,
            geometric_factor=readings.factor,  # type: ignore[arg-type]
            factor_is_stated=readings.factor_is_stated,
            standard_deviation=readings.errors,
            errors_are_stacking=readings.errors_are_stacking and readings.errors is not None,
            ip=ip,
            ip_standard_deviation=ip_errors,
            ip_unit=readings.ip_unit,
            ip_windows=readings.ip_windows,
            ip_window_times=readings.ip_window_times,
            remote_b=readings.remote_b,
            remote_n=readings.remote_n,
            map_coordinates=None if readings.track is None else _on_map(readings.track, points),
            file_lines=readings.lines,
            title=readings.title,
            format=readings.format,
        )
    except InputError as error:
        raise source.error(str(error)) from None
    ground = None if readings.ground is None else sort_ground(source, readings.ground)
    has_factors = readings.factor is not None
    facts = has_factors, keeps_apparent, readings.under_zero
    return Spread(source, profile, readings.along_ground, ground, *facts)


def mend_signs(readings: FileReadings) -> None:
    """Give resistances the sign of their electrodes' order, where the file has another habit."""
    values, factor = readings.values, readings.factor
    assert values is not None
    factor = assumed_factor(readings.positions) if factor is None else factor
    sign = np.ones(len(values)) if readings.is_apparent else np.sign(factor)
    n_negative = np.count_nonzero(sign * values < 0)
    if (values >= 0).all() and n_negative > max(2, len(values) / 10):
        readings.source.doubt(
            f"No resistance is negative, though {n_negative} should be for the order of their "
            "electrodes. They were taken as magnitudes, and given that sign."
        )
        readings.values = values * sign
    elif n_negative >= max(MANY, 0.9 * len(values)):
        readings.source.doubt(
            f"{n_negative} of {len(values)} apparent resistivities are negative, so the file "
            "seems to name one pair of electrodes the other way round. All signs were reversed."
        )
        readings.values = -values


def _on_map(track: Array, points: Array) -> Array:
    """Easting and northing of electrodes, from those of some x. The ends run on straight."""
    x = points[:, 0]
    step = np.clip(np.searchsorted(track[:, 0], x) - 1, 0, len(track) - 2)
    start, change = track[step], np.diff(track, axis=0)[step]
    return start[:, 1:] + change[:, 1:] * ((x - start[:, 0]) / change[:, 0])[:, None]


def least_spacing(x: Array) -> float:
    """The distance between neighbouring electrodes, which may be doubled on outer cables."""
    gaps = np.diff(np.unique(x))
    return float(gaps[gaps > np.median(gaps) / 5].min()) if gaps.size else 1.0


def read_electrodes(
    source: Source, electrodes: FilePath | ArrayLike
) -> tuple[Array, Array, NDArray[np.bool_] | None]:
    """The numbers of electrodes; their x, y and elevation, NaN where remote; which are buried."""
    numbers = is_buried = None
    if isinstance(electrodes, str | os.PathLike):
        table = read_table(open_file(electrodes))
        numbers, rows, is_buried = _electrode_columns(table)
        adopt_notes(source, table.source, "Electrode file")
    else:
        rows = finite_array(electrodes)
        rows = np.c_[rows, 0 * rows] if rows.ndim == 1 and rows.size else rows
        if rows.ndim != 2 or rows.shape[1] not in (2, 3):
            raise InputError(
                "electrodes must be a path, or finite rows of x; of x and elevation; or of "
                "easting, northing and elevation."
            )
    if len(rows) < 2:
        raise InputError("electrodes must list two or more electrodes.")
    points = np.insert(rows, 1, 0.0, axis=1) if rows.shape[1] == 2 else rows
    points[is_mark(points[:, 0]) | is_mark(points[:, 1]) | np.isnan(points).any(axis=1)] = np.nan
    on_line = points[~np.isnan(points[:, 0])]
    if len(on_line) and y_is_elevation(source, on_line):
        points = points[:, [0, 2, 1]]
    return np.arange(1.0, len(points) + 1) if numbers is None else numbers, points, is_buried


def _electrode_columns(table: Table) -> tuple[Array | None, Array, NDArray[np.bool_] | None]:
    """Any numbers in a table; x and z, or x, y and z; and any marks of buried electrodes."""
    source = table.source
    stems = {split_name(name)[0]: column for column, name in enumerate(table.names)}
    x, y, z, distance = (
        named_column(table, role, role, "Keep one of them.") for role in ("x", "y", "z", "distance")
    )
    x = distance if x is None else x
    degrees = [columns_of(table, role)[:1] for role in ("longitude", "latitude")]
    plan = None
    if all(degrees) and y is None:
        (x,), (y,) = degrees
        angles = {axis: Quantity(table.numbers(c), "deg", axis) for axis, c in (("x", x), ("y", y))}
        plan = to_metres(source, angles, None, None)[0]
    if x is None:
        rows = np.column_stack([table.numbers(column) for column in table.numeric])
        counts = bool((np.diff(rows[:, 0]) == 1).all()) and rows[0, 0] in (0, 1)
        has_numbers = rows.shape[1] == 4 or (
            rows.shape[1] == 3 and counts and np.ptp(rows[:, 1]) > np.ptp(rows[:, 0]) / 10
        )
        if not 2 <= rows.shape[1] <= 4:
            raise source.error("name the columns: x, y if there is one, and elevation.")
        names = ["number"] * bool(has_numbers) + list(
            "xz" if rows.shape[1] - has_numbers == 2 else "xyz"
        )
        (source.doubt if len(names) == 3 and counts else source.note)(
            f"No header names the columns; took them as {', '.join(names)}."
        )
        return rows[:, 0] if has_numbers else None, rows[:, int(has_numbers) :], None

    def metres(column: int | None) -> Array:
        if column is None:
            return np.zeros(len(table.rows))
        return table.numbers(column) * LENGTH_UNITS.get(unit_of(table, column), 1.0)

    rows = np.column_stack([metres(column) for column in (x, y, z)])
    if plan is not None:
        rows[:, :2] = plan
    if z is None and y is not None and np.abs(rows[:, 1]).max() >= 9000:
        source.note("There are no elevations, so the ground was taken as level.")

    def marked(name: str) -> np.ndarray:
        cells = table.cells(stems[name]) if name in stems else ["0"] * len(rows)
        return np.array([cell.lower() in ("1", "1.0", "1.0e0", "true", "yes") for cell in cells])

    is_buried = marked("buried") if marked("buried").any() else None
    if z is None and stems.get("depth") in table.numeric:
        rows[:, 2] = -np.abs(metres(stems["depth"]))
        is_buried = rows[:, 2] < 0
    if z is not None:
        is_remote = marked("remote") | is_mark(rows[:, 0]) | is_mark(rows[:, 1])
        table.refuse(
            is_null_mark(table.numbers(z)) & ~is_remote,
            "the elevation looks like a mark for a missing value. Give the true one.",
        )
    rows[marked("remote")] = np.nan
    number = next((stems[n] for n in _NUMBER_NAMES if stems.get(n) in table.numeric), None)
    return None if number is None else table.numbers(number), rows, is_buried


def rows_of_electrodes(source: Source, x: Array, numbers: Array, is_numbered: bool) -> np.ndarray:
    """For each electrode of the readings, at `x`, its row among those with these `numbers`."""
    if len(np.unique(numbers)) < len(numbers):
        raise source.error("the table of electrodes has one number twice.")
    order = np.argsort(numbers)
    if is_numbered:
        wanted = x + (x[0] == 0 and numbers.min() == 1)
        if absent := np.setdiff1d(wanted, numbers).tolist():
            raise source.error(f"electrode {absent[0]:g} is not in the table of electrodes.")
        return order[np.searchsorted(numbers[order], wanted)]
    if len(numbers) == len(x):
        return order
    steps = (x - x[0]) / least_spacing(x)
    n_places = round(steps[-1]) + 1
    # Spare rows can only belong to the far end if the first electrode is in use.
    fits = len(numbers) == n_places or (len(numbers) > n_places and x[0] == 0)
    if not fits or np.abs(steps - steps.round()).max() > 0.05:
        raise source.error(
            f"the readings use {len(x)} electrodes, at x = {x[0]:.10g} to {x[-1]:.10g}, but the "
            f"table of electrodes has {len(numbers)}. Give one row for each, in order."
        )
    if len(numbers) > n_places:
        source.doubt(f"Only the first {n_places} of the {len(numbers)} listed electrodes are used.")
    return order[steps.round().astype(int)]


def table_has_holes(points: Array) -> bool:
    """Whether some of these x, y and elevations, NaN where remote, lie above others."""
    points = points[~np.isnan(points[:, 0])]
    return is_stacked(np.c_[points[:, np.argmax(np.ptp(points[:, :2], axis=0))], points[:, 2]])


def place_electrodes(
    spread: Spread, points: Array, is_buried: NDArray[np.bool_] | None, straighten: bool
) -> None:
    """Put each electrode at its surveyed x, y and elevation."""
    source, plan = spread.source, points[:, :2]
    if np.isnan(points).any():
        x = spread.profile.electrodes[np.argmax(np.isnan(points[:, 0])), 0]
        raise source.error(f"the electrode at {x:.10g} is listed as remote; give --remote {x:g}.")
    positions = np.vstack([points, np.full(3, np.nan)])[spread.profile.abmn]
    straighten = straighten or not offsets_matter(source, positions, plan[0])
    x, offsets = along_line(source, points, plan, plan[0], straighten).T
    section = np.c_[x, points[:, 2]]
    if not ((np.diff(x) > 0).all() or (np.diff(x) < 0).all() or is_stacked(section)):
        source.doubt("The table does not list the electrodes in their order along the line.")
    spread.along_ground, spread.ground, spread.has_own_factors = False, None, False
    spread.under_zero = False
    if is_buried is not None and is_buried.any():
        if not is_buried.all():
            spread.ground = sort_ground(source, section[~is_buried])
        spread.under_zero = bool(is_buried.all() and section[:, 1].max() <= 0)
    changes: dict[str, Any] = {"map_coordinates": plan} if plan[:, 1].any() else {}
    changes["offsets"] = None if straighten else offsets
    if not straighten:
        tell_of_offsets(source, offsets)
    if spread.profile.remote_b is not None or spread.profile.remote_n is not None:
        source.doubt("The table moves the line, so its remote electrodes were put at infinity.")
        changes |= {"remote_b": None, "remote_n": None}
    spread.move(x, points[:, 2], factor_is_stated=spread.keeps_apparent, **changes)
    source.note(f"The table of electrodes puts the line at x = {x.min():.6g} to {x.max():.6g} m.")
