"""The water over a line, and the bed under a floating cable."""

import os
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ...._checks import finite_array
from ...._errors import InputError
from ...._typing import Array
from ....resistivity import Profile, Water
from ..._parsing.columns import column_error, columns_of, read_columns
from ..._parsing.source import Source, open_file
from ..._parsing.spreadsheet import read_table
from ..._parsing.table import Table
from ..ground import sort_ground
from ..readings import adopt_notes

ADVICE = "--water LEVEL OHM_M (water=)"
_SHALLOWEST = 0.01  # in spacings: an electrode this near the water's level floats


def chosen_water(source: Source, given: Any, own: Water | None) -> Water | None:
    """The user's water, or else the file's. False means none."""
    if given is None or given is False:
        if own is not None and given is False:
            source.note("The file's water layer was left out.")
        return own if given is None else None
    if not isinstance(given, Water):
        try:
            level, resistivity = given
        except (TypeError, ValueError):
            raise InputError(
                f"water must be a level and a resistivity, a Water, or False, not {given!r}."
            ) from None
        given = Water(level, resistivity)
        given = given if own is None else replace(given, x_range=own.x_range)
    if own is not None:
        source.note("The water that was given replaces the file's own.")
    return given


def read_depths(source: Source, depths: Any, x: Array) -> Array:
    """x and the water's depth, from a file, an array, or one number for electrodes at `x`."""
    if isinstance(depths, str | os.PathLike):
        table = read_table(open_file(depths))
        found = read_columns(table, _depth_columns(table), leave_out_nulls=True)
        points = np.column_stack([column.converted(table.source) for column in found.values()])
        adopt_notes(source, table.source, "File of depths")
    elif isinstance(depths, Real):
        points = finite_array([[x.min(), depths], [x.max(), depths]])
    else:
        points = finite_array(depths)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError("water_depths must be a path, a number, or finite rows of x and depth.")
    if not points[:, 1].any():
        raise InputError("The water's depths are all zero.")
    if points[:, 1].max() <= 0:
        source.note("The water's depths are negative, so their signs were reversed.")
        points = points * [1, -1]
    west, east = points[:, 0].min(), points[:, 0].max()
    extent = f"x = {west:.10g} to {east:.10g} m"
    if east < x.min() or west > x.max():
        raise source.error(
            f"the water's depths, {extent}, miss the line, {x.min():.10g} to {x.max():.10g} m."
        )
    if max(west - x.min(), x.max() - east) > 0.05 * np.ptp(x):
        source.doubt(f"The water's depths cover only {extent}; beyond, the bed is taken as level.")
    return sort_ground(source, points)


def _depth_columns(table: Table) -> dict[str, int]:
    """The columns of x and of the depth, by their names or else by their order."""
    depth = [c for c, name in enumerate(table.names) if "depth" in name.lower()]
    x = columns_of(table, "distance") or columns_of(table, "x")
    if len(table.numeric) != 2:
        # Beside a northing, x is an easting and no distance along the line.
        is_easting = columns_of(table, "y") and not columns_of(table, "distance")
        if len(x) != 1 or len(depth) != 1 or is_easting:
            raise column_error(table, "expected two columns: x along the line, and the depth.")
        return {"x": x[0], "depth": depth[0]}
    first, second = sorted(table.numeric, key=lambda column: column in depth)
    if second in columns_of(table, "z") and (table.numbers(second, nulls=True) > 0).any():
        table.source.doubt(
            f"The values of {table.label(second)} were read as depths below the water's surface, "
            "not as elevations. If that is right, name the column depth."
        )
    return {"x": first, "depth": second}


def float_cable(source: Source, points: Array, water: Water, depths: Any) -> tuple[Array, Array]:
    """The electrodes of a cable that floats wherever it is not on land, and the ground."""
    x, z = points.T
    ground = read_depths(source, depths, x) * [1, -1] + [0, water.level]
    if not np.ptp(z):
        return np.c_[x, np.maximum(np.interp(x, *ground.T), water.level)], ground
    slack = _SHALLOWEST * np.median(np.diff(x))
    is_dry = z > water.level + slack
    if is_dry.all():
        raise source.error(
            f"the electrodes, at elevations from {z.min():.6g} m, all lie above the water, whose "
            f"level is {water.level:g} m."
        )
    is_known = np.interp(ground[:, 0], x, is_dry) < 1
    ground = np.vstack([points[is_dry], ground[is_known]])
    return points, ground[np.unique(ground[:, 0], return_index=True)[1]]


def as_elevations(source: Source, points: Array, water: Water) -> Array:
    """The electrodes of a line under water at z = 0, whose z may be a depth."""
    x, z = points.T
    if water.level == 0 and z.min() >= 0 and 0 < z.max() < np.ptp(x):
        source.doubt("No electrode lies under the water, so z was read as depth.")
        return points * [1, -1]
    return points


def tell_of_water(source: Source, profile: Profile) -> None:
    """Say what the water is, and where the electrodes lie in it."""
    water, (x, z), depths = profile.water, profile.electrodes.T, profile.depths
    assert water is not None
    is_wet = water.covers(x, z + depths)
    counts = {
        "on the bed": np.sum(is_wet & (depths == 0)),
        "afloat": np.sum(depths < 0),
        "on land": np.sum(~is_wet & (depths == 0)),
    }
    places = ", ".join(f"{count} {place}" for place, count in counts.items() if count)
    deepest = water.level - (z + depths)[is_wet].min(initial=water.level)
    source.note(
        f"Water of {water.resistivity:g} ohm-m stands at z = {water.level:g} m, up to "
        f"{deepest:.3g} m deep along the line." + f" Electrodes: {places}." * bool(places)
    )
    if deepest > 2 * np.ptp(x) > 0:
        source.doubt(
            f"The water is {deepest:.4g} m deep, far more than the line is long. Do its level and "
            "the electrodes have the same datum?"
        )


def doubt_if_submerged(source: Source, electrodes: Array) -> None:
    """Warn of a line below z = 0, or from a shore at z = 0 to another."""
    z = electrodes[:, 1]
    spacing = np.median(np.diff(electrodes[:, 0]))
    is_hollow = z[0] == z[-1] == z.max() == 0 and z.min() < -spacing / 4
    if z.max() < 0 or is_hollow:
        source.doubt(
            f"The electrodes lie at z = {z.max():.6g} to {z.min():.6g} m, as under water. They "
            f"were taken to be on dry land. Under water that is wrong: give {ADVICE}."
        )
