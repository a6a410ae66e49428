"""The last step in reading a line: its electrodes get their elevations, ground and water."""

from numbers import Real
from typing import Any

import numpy as np

from ...._errors import InputError
from ...._typing import Array
from ....resistivity import Profile, Water
from ....resistivity._internal import is_stacked
from ..ground import lay_out, read_ground
from ..line import Spread, checked
from ..readings import MANY, FileReadings
from .holes import bury, tell_of_burial
from .water import (
    ADVICE,
    as_elevations,
    chosen_water,
    doubt_if_submerged,
    float_cable,
    tell_of_water,
)


def lay_line(
    line: Spread, readings: FileReadings, topography: Any, level: Any, water: Any, depths: Any
) -> Profile:
    """The profile at horizontal x and elevation. The last four are arguments of `read_dcip`."""
    source, is_declined = line.source, water is False
    water = chosen_water(source, water, readings.water)
    if sum(value is not None for value in (topography, level, depths)) > 1:
        raise InputError(
            "Give only one of topography, ground and water_depths: each is the ground."
        )
    if depths is not None and water is None:
        raise InputError(f"The water's depths need its level and resistivity: give {ADVICE}.")
    ground = None if topography is None else read_ground(source, topography)
    if level is not None:
        if not (isinstance(level, Real) and np.isfinite(float(level))):
            raise InputError(f"ground must be a finite elevation, not {level!r}.")
        ground = np.c_[line.profile.electrodes[[0, -1], 0] + [-1, 1], [level, level]]
    if water is not None and depths is not None:
        points, ground = float_cable(source, line.profile.electrodes, water, depths)
    else:
        points, ground = _electrodes_and_ground(
            line, ground, level is not None, water, readings.is_placed
        )
    remotes = {}
    for name in ("remote_b", "remote_n"):
        remote = getattr(line.profile, name)
        if remote is not None and ground is not None and remote[2] == 0 and depths is None:
            remotes[name] = np.r_[remote[:2], np.interp(remote[0], *ground.T)]
            source.note("A remote electrode at z = 0 was put at the elevation of the ground.")
    line.keeps_apparent = False  # they were computed for distances along the ground
    line.move(*points.T, topography=ground, water=water, **remotes)
    profile = line.profile
    if readings.means_images and profile.cover.any():
        profile = _with_images(line)

    if water is not None:
        tell_of_water(source, profile)
    if profile.is_buried:
        tell_of_burial(source, profile, level is not None or water is not None)
    elif water is None and topography is None and level is None and not is_declined:
        doubt_if_submerged(source, profile.electrodes)
    if water is None and len(points) > profile.n_data >= MANY and profile.offsets is None:
        source.note(
            "Few readings share an electrode, as with a towed cable. If the cable floated, the "
            "top of the section is water. To keep the water fixed, give --water and "
            "--water-depths."
        )
    return profile


def _electrodes_and_ground(
    line: Spread, given: Array | None, is_level: bool, water: Water | None, is_placed: bool
) -> tuple[Array, Array | None]:
    source, points, own = line.source, line.profile.electrodes, line.ground
    if is_stacked(points) or is_level or (line.under_zero and water is None):
        return bury(source, points, own if given is None else given, line.under_zero)
    if water is not None:
        if own is not None and not water.covers(*own.T).any():
            own = None  # it is the water's surface
        if given is None and own is not None and is_placed and water.level == 0:
            return points, own  # electrodes at z = 0 float
        if given is None and own is None:
            points = as_elevations(source, points, water)
            points = points + np.array([0, water.level * line.under_zero])
    return lay_out(source, points, line.along_ground, own, given, water is not None)


def _with_images(line: Spread) -> Profile:
    """The profile whose apparent resistivities belong to the factors of covered electrodes."""
    old = line.profile
    factor = checked(line.source, old, factor_is_stated=False).geometric_factor
    with np.errstate(invalid="ignore"):
        scale = np.where(np.isfinite(factor), old.geometric_factor / factor, 1.0)
    line.source.note(
        "The apparent resistivities were taken to be those of electrodes under a level surface, "
        "with their mirror images."
    )
    errors = None if old.standard_deviation is None else old.standard_deviation * np.abs(scale)
    changes = {"resistance": old.resistance * scale, "standard_deviation": errors}
    return checked(line.source, old, geometric_factor=factor, **changes)
