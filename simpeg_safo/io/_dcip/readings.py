"""DC/IP readings in their file's coordinates, and how they are laid on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ...resistivity import Profile
from ...resistivity._internal import half_space_factor, number_electrodes
from .._parsing.names import unit_key
from .._parsing.source import Source
from .._parsing.text import Cursor

MAX_READINGS = 1_000_000
MAX_ELECTRODES = 100_000

HEAD = 2000
"""How many lines a detector looks at."""

_STEEPEST = 20.0
_ALONG_GROUND = "x is distance along the ground: {:.6g} m of line span {:.6g} m horizontally."
_IP_UNITS = {
    **dict.fromkeys(("mvv", "promille", "permille", "\u2030"), "mV/V"),
    **dict.fromkeys(("ms", "msec", "msecs", "milliseconds", "mvsv"), "ms"),
    **dict.fromkeys(("mrad", "mrads", "milliradians"), "mrad"),
    "vv": "V/V",
    "pfe": "PFE",
}


def ip_unit_name(text: str) -> str:
    """The usual spelling of an IP unit."""
    return _IP_UNITS.get(unit_key(text), text.strip())


def first_numbers(source: Source, n_lines: int | None = None) -> Cursor:
    """A cursor on the first line of numbers, within the first `n_lines`."""
    cursor = Cursor(source, source.lines[:n_lines])
    cursor.skip_titles()
    return cursor


@dataclass
class FileReadings:
    """What a reader found, before any topography is applied."""

    source: Source
    format: str
    lines: Sequence[int]
    positions: NDArray[np.float64]
    """(n, 4, 2): x and z of A, B, M and N, NaN where remote."""
    values: NDArray[np.float64] | None
    errors: NDArray[np.float64] | None = None
    """In the unit of `values`."""
    is_apparent: bool = False
    factor: NDArray[np.float64] | None = None
    factor_is_stated: bool = False
    ip: NDArray[np.float64] | None = None
    ip_errors: NDArray[np.float64] | None = None
    ip_unit: str = ""
    ip_unit_is_guessed: bool = False
    ip_is_potential: bool = False
    along_ground: bool = False
    """Whether x is measured along the ground, and not horizontally."""
    ground: NDArray[np.float64] | None = None
    """Horizontal x and elevation."""
    remote_b: NDArray[np.float64] | None = None
    remote_n: NDArray[np.float64] | None = None
    title: str = ""

    def __post_init__(self) -> None:
        is_remote = np.isnan(self.positions[:, :, 0])
        self.refuse(is_remote[:, 0] | is_remote[:, 2], "both electrodes of a pair are remote.")
        for i, j in zip(*np.triu_indices(4, 1), strict=True):
            same = (self.positions[:, i] == self.positions[:, j]).all(axis=1)
            self.refuse(same, f"{'ABMN'[i]} and {'ABMN'[j]} are the same electrode.")
        for name in ("errors", "ip_errors"):
            if (errors := getattr(self, name)) is not None:
                self.refuse(errors < 0, "the error estimate is negative.")
                if not errors.any():
                    self.source.note("The errors are all zero, and count as not given.")
                    setattr(self, name, None)

    def refuse(self, is_bad: NDArray[np.bool_], message: str) -> None:
        """Refuse the first reading that is bad, by its line."""
        if is_bad.any():
            raise self.source.error(message, self.lines[int(np.argmax(is_bad))])


def sort_ground(source: Source, points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Points of topography by increasing x, each once."""
    points = np.unique(points, axis=0)
    twice = np.diff(points[:, 0]) == 0
    if twice.any():
        x = points[np.argmax(twice), 0]
        raise source.error(f"the topography has two elevations at x = {x:.10g}.")
    return points


def level_distances(source: Source, points: NDArray[np.float64], anchor: float) -> NDArray:
    """Turn (distance along the ground, z) into (horizontal x, z); `anchor` keeps its value."""
    tape, rise = np.diff(points, axis=0).T
    if (np.abs(rise) >= tape).any():
        first = int(np.argmax(np.abs(rise) >= tape))
        raise source.error(
            f"at {points[first, 0]:.10g} m the elevation changes by {abs(rise[first]):g} m in "
            f"{tape[first]:g} m along the ground, which is impossible. Is x horizontal?"
        )
    x = np.r_[0, np.cumsum(np.sqrt(tape**2 - rise**2))]
    return np.c_[x - _extend(anchor, points[:, 0], x) + anchor, points[:, 1]]


def _extend(x: NDArray | float, known_x: NDArray, known_y: NDArray) -> NDArray[np.float64]:
    """Interpolate one distance from another; beyond the ends the ground is level."""
    return np.interp(x, known_x, known_y) + (x - np.clip(x, known_x[0], known_x[-1]))


def _lay(source: Source, x: NDArray, ground: NDArray, along_ground: bool) -> NDArray[np.float64]:
    """Electrodes on the ground. The first keeps its x."""
    span = x[-1] - x[0]
    if along_ground:
        tape = np.r_[0, np.cumsum(np.hypot(*np.diff(ground, axis=0).T))]
        x = _extend(x - x[0] + _extend(x[0], ground[:, 0], tape), tape, ground[:, 0])
        source.note(_ALONG_GROUND.format(span, x[-1] - x[0]))
    west, east = ground[[0, -1], 0]
    extent = f"x = {west:.10g} to {east:.10g} m"
    if east <= x[0] or west >= x[-1]:
        raise source.error(
            f"the topography, {extent}, misses the electrodes, {x[0]:.10g} to {x[-1]:.10g} m."
        )
    if max(west - x[0], x[-1] - east) > 1e-3 * span:
        source.doubt(f"The topography covers only {extent}; beyond, the ground is taken as level.")
    z = np.interp(x, *ground.T)
    source.note(
        f"Applied {len(ground)} points of topography: the electrodes are at elevations of "
        f"{z.min():.6g} to {z.max():.6g} m."
    )
    return np.c_[x, z]


def _place(readings: FileReadings, points: NDArray, ground: NDArray | None) -> tuple:
    """Horizontal x and elevation of the electrodes, and the ground that they lie on."""
    source = readings.source
    run, rise = np.diff(points, axis=0).T
    if (np.abs(rise) > _STEEPEST * run).any():
        x = points[np.argmax(np.abs(rise) > _STEEPEST * run), 0]
        raise source.error(
            f"electrodes lie above each other at x = {x:.10g}. "
            "Buried and borehole electrodes are not supported."
        )
    has_relief = bool(rise.any())
    if ground is not None:
        if has_relief or readings.ground is not None:
            source.note("The topography that was given replaces the file's own.")
        return _lay(source, points[:, 0], ground, readings.along_ground), ground
    ground = readings.ground
    if ground is not None and not points[:, 1].any():
        return _lay(source, points[:, 0], ground, readings.along_ground), ground
    if has_relief and readings.along_ground:
        tape, points = np.ptp(points[:, 0]), level_distances(source, points, points[0, 0])
        source.note(_ALONG_GROUND.format(tape, np.ptp(points[:, 0])))
    if ground is not None:
        inside = (points[:, 0] >= ground[0, 0]) & (points[:, 0] <= ground[-1, 0])
        gap = (np.interp(points[:, 0], *ground.T) - points[:, 1]) * inside
        if np.abs(gap).max() > np.median(run) / 2:
            worst = int(np.argmax(np.abs(gap)))
            raise source.error(
                f"the electrode at x = {points[worst, 0]:.10g} is {abs(gap[worst]):g} m off the "
                "file's topography. Buried and underwater electrodes are not supported."
            )
        nearest = np.interp(ground[:, 0], points[:, 0], np.arange(len(points))).round().astype(int)
        apart = np.abs(ground[:, 0] - points[nearest, 0]) > 0.01 * run.min()
        ground = sort_ground(source, np.vstack([ground[apart], points]))
    if has_relief:
        source.note("The electrodes' own elevations give the topography.")
    return points, ground


def _resistance(readings: FileReadings, electrodes: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The factor that the file means, and what turns its values into resistances."""
    assert readings.values is not None
    factor = readings.factor
    if factor is None:
        factor = half_space_factor(electrodes)
    if readings.is_apparent:
        readings.refuse(
            np.isinf(factor), "an apparent resistivity is given for a null array, which has none."
        )
        return factor, readings.values / factor, 1 / np.abs(factor)
    values = readings.values
    n_negative = np.count_nonzero((factor < 0) & (values > 0))
    if (values >= 0).all() and n_negative > max(2, len(values) / 10):
        readings.source.doubt(
            f"No resistance is negative, though {n_negative} should be for the order of their "
            "electrodes. They were taken as magnitudes, and given that sign."
        )
        values = values * np.sign(factor)
    return factor, values, np.ones(len(values))


def build_profile(readings: FileReadings, ground: NDArray | None = None) -> Profile:
    """The profile of readings that have DC values. `ground` replaces their topography."""
    source = readings.source
    try:
        points, abmn = number_electrodes(readings.positions)
    except InputError as error:
        raise source.error(str(error)) from None
    if len(points) > MAX_ELECTRODES:
        raise source.error(
            f"{len(points):,} electrodes are beyond the limit of {MAX_ELECTRODES:,}."
        )
    electrodes, ground = _place(readings, points, ground)
    factor, resistance, error_scale = _resistance(
        readings, np.vstack([electrodes, [np.nan, np.nan]])[abmn]
    )
    remotes = [readings.remote_b, readings.remote_n]
    for index, remote in enumerate(remotes):
        if remote is not None and ground is not None and remote[2] == 0:
            remotes[index] = np.r_[remote[:2], np.interp(remote[0], *ground.T)]
            source.note("A remote electrode at z = 0 was put at the elevation of the ground.")
    ip, ip_errors = readings.ip, readings.ip_errors
    if ip is not None and readings.ip_is_potential:
        primary = np.where(resistance == 0, np.nan, resistance)
        ip, ip_errors = ip / primary, None if ip_errors is None else ip_errors / np.abs(primary)
        source.note("Secondary potentials were divided by the DC potentials, giving V/V.")
    try:
        return Profile(
            electrodes,
            abmn,
            resistance,
            geometric_factor=factor,
            factor_is_stated=readings.is_apparent or readings.factor_is_stated,
            standard_deviation=None if readings.errors is None else readings.errors * error_scale,
            ip=ip,
            ip_standard_deviation=ip_errors,
            ip_unit=readings.ip_unit,
            remote_b=remotes[0],
            remote_n=remotes[1],
            topography=ground,
            title=readings.title,
            format=readings.format,
            notes=tuple(map(str, source.notes)),
        )
    except InputError as error:
        raise source.error(str(error)) from None
