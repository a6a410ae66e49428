"""Topography, and how electrodes are laid on it."""

import os

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._checks import finite_array
from ..._errors import InputError
from ..._typing import Array
from .._gravity.constraints import topography_from
from .._parsing.source import FilePath, Source, open_file
from .._parsing.spreadsheet import read_table
from .electrodes import extend
from .readings import adopt_notes

_ALONG_GROUND = "x is distance along the ground: {:.6g} m of line span {:.6g} m horizontally."


def read_ground(source: Source, topography: FilePath | ArrayLike) -> Array:
    """Horizontal x and elevation, from a file or an array."""
    if isinstance(topography, str | os.PathLike):
        table = read_table(open_file(topography))
        points = topography_from(table)
        if np.ptp(points[:, 1]) > 0:
            raise table.source.error("expected x along the line and elevation, but y varies too.")
        adopt_notes(source, table.source, "Topography file")
        return sort_ground(table.source, points[:, ::2])
    points = finite_array(topography)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2:
        raise InputError(
            "topography must be a path, or two or more finite rows of x and elevation."
        )
    return sort_ground(source, points)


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
    return np.c_[x - extend(anchor, points[:, 0], x) + anchor, points[:, 1]]


def drape(x: Array, ground: Array, along_ground: bool) -> Array:
    """Horizontal x and elevation of electrodes on the ground. The first keeps its x."""
    if along_ground:
        tape = np.r_[0, np.cumsum(np.hypot(*np.diff(ground, axis=0).T))]
        x = extend(x - x[0] + extend(x[0], ground[:, 0], tape), tape, ground[:, 0])
    return np.c_[x, np.interp(x, *ground.T)]


def _lay(source: Source, x: NDArray, ground: NDArray, along_ground: bool) -> NDArray[np.float64]:
    """As `drape`, with checks and notes."""
    span = x[-1] - x[0]
    x, z = drape(x, ground, along_ground).T
    if along_ground:
        source.note(_ALONG_GROUND.format(span, x[-1] - x[0]))
    west, east = ground[[0, -1], 0]
    extent = f"x = {west:.10g} to {east:.10g} m"
    if east <= x[0] or west >= x[-1]:
        raise source.error(
            f"the topography, {extent}, misses the electrodes, {x[0]:.10g} to {x[-1]:.10g} m."
        )
    if max(west - x[0], x[-1] - east) > 1e-3 * span:
        source.doubt(f"The topography covers only {extent}; beyond, the ground is taken as level.")
    source.note(
        f"Applied {len(ground)} points of topography: the electrodes are at elevations of "
        f"{z.min():.6g} to {z.max():.6g} m."
    )
    return np.c_[x, z]


def lay_out(
    source: Source,
    points: Array,
    along_ground: bool,
    own: Array | None,
    ground: Array | None,
    is_wet: bool,
) -> tuple[Array, Array | None]:
    """Horizontal x and elevation of electrodes, and the ground that they lie on.

    `own` is the file's topography, which `ground` replaces. With `is_wet`, electrodes may float.
    """
    run, rise = np.diff(points, axis=0).T
    run, has_relief = run[run > 0], bool(rise.any())
    if ground is not None:
        if has_relief or own is not None:
            source.note("The topography that was given replaces the file's own.")
        return _lay(source, points[:, 0], ground, along_ground), ground
    ground = own
    if ground is not None and not points[:, 1].any():
        return _lay(source, points[:, 0], ground, along_ground), ground
    if has_relief and along_ground:
        tape, points = np.ptp(points[:, 0]), level_distances(source, points, points[0, 0])
        source.note(_ALONG_GROUND.format(tape, np.ptp(points[:, 0])))
    if ground is not None:
        inside = (points[:, 0] >= ground[0, 0]) & (points[:, 0] <= ground[-1, 0])
        gap = (np.interp(points[:, 0], *ground.T) - points[:, 1]) * inside
        is_covered = not np.ptp(ground[:, 1]) and gap.min() > 0
        if np.abs(gap).max() > np.median(run) / 2 or is_wet or is_covered:
            worst = int(np.argmin(gap))
            if -gap[worst] > np.median(run) / 2 and not is_wet:
                raise source.error(
                    f"the electrode at x = {points[worst, 0]:.10g} is {-gap[worst]:g} m above the "
                    "file's topography. If it floats, give --water LEVEL OHM_M (water=)."
                )
            return points, ground
        nearest = np.interp(ground[:, 0], points[:, 0], np.arange(len(points))).round().astype(int)
        apart = np.abs(ground[:, 0] - points[nearest, 0]) > 0.01 * run.min()
        ground = sort_ground(source, np.vstack([ground[apart], points]))
    if has_relief:
        source.note("The electrodes' own elevations give the topography.")
    return points, ground
