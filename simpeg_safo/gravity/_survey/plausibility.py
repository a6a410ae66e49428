"""Checks that stations and values can be what they are taken for: metres, and an anomaly in mGal.

A check refuses only where a file's unit was assumed, so that stating the unit overrules it.
"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data

from ..._errors import InputError, InputWarning
from ..._typing import Array
from .._forward.dense import survey_rows
from .file_data import Provenance, provenance_of
from .stations import SLAB, nearest_spacing

# Distances from a survey's middle, in radii of the rest of it, at which a station is far, and at
# which it leaves the survey too few of the cells of a mesh. By judgement.
FAR, _TOO_FAR = 5.0, 20.0
# Gravity on the Earth's surface in m/s2, and what turns it into the units that files hold.
_EARTH = (9.76, 9.84)
_ABSOLUTE_UNITS = {"m/s2": 1.0, "Gal": 1e2, "mGal": 1e5, "um/s2": 1e6, "uGal": 1e8, "nm/s2": 1e9}
_FREE_AIR = 0.3086  # mGal/m
_NORTHWARD = 8e-4  # mGal/m: the greatest gradient of normal gravity, at 45 degrees
_DENSEST_CONTRAST = 25.0  # g/cm3; a greater bound, such as infinity, says no more than this
_EARTH_RANGE = 1000.0  # mGal: about the range of all Bouguer anomalies
_QUIETEST = 0.005  # mGal: about the repeatability of the best field gravimeters
# An anomaly's range over the field of a slab that has the bounds' contrast. Each pair warns and
# refuses. A slab as thick as the survey is wide outdoes any body under it, about threefold.
_LARGE = (0.5, 2.0)
# Under a slab as thick as the station spacing by this much, a body is a sliver of one cell.
_SMALL = (2e-3, 2e-4)


def far_stations(xy: Array, radii: float = FAR) -> NDArray[np.intp]:
    """The few stations that lie more than `radii` times as far out as all the others."""
    distances = np.hypot(*(xy - np.median(xy, axis=0)).T)
    ranked = np.unique(distances)
    # One stray station in six, or 2 % of many.
    outer = ranked[-2 - len(xy) // 50 :] if len(xy) >= 6 and ranked.size > 2 else ranked[:0]
    gaps = np.flatnonzero((outer[1:] > radii * outer[:-1]) & (outer[:-1] > 0))
    far = np.flatnonzero(distances > outer[gaps[0]]) if gaps.size else gaps
    return far if 6 * far.size <= len(xy) else far[:0]


def describe_far(xy: Array, far: NDArray[np.intp], provenance: Provenance) -> str:
    """A message that names the far stations."""
    distance = np.hypot(*(xy[far[0]] - np.median(xy, axis=0)))
    return (
        f"Far from all other stations: {provenance.name(far)}, at {xy[far[0], 0]:.9g}, "
        f"{xy[far[0], 1]:.9g}, which is {round(distance):,} m from their middle. Correct the "
        "position, or leave it out with --window."
    )


def refuse_far_stations(xy: Array, provenance: Provenance) -> None:
    """Refuse stations that would stretch a built mesh far beyond the survey."""
    if (far := far_stations(xy, _TOO_FAR)).size:
        raise InputError(describe_far(xy, far, provenance))


def absolute_unit(values: Array) -> str | None:
    """The unit in which the values would be the Earth's whole gravity, if there is one."""
    low, high = np.quantile(abs(values), (0.1, 0.9))
    for unit, scale in _ABSOLUTE_UNITS.items():
        # An anomaly may well lie near 9.8 or 980, but does not keep so close to it.
        if _EARTH[0] < low / scale and high / scale < _EARTH[1]:
            return unit if scale >= 1e5 or (high - low) / scale < 1e-3 * _EARTH[0] else None
    return None


def check_values(data: Data, bounds: Any) -> None:
    """Name the likely cause if gz cannot be an anomaly in mGal for these stations and bounds."""
    stations, components = survey_rows(data.survey)
    stations, gz = stations[components == "gz"], data.dobs[components == "gz"]
    if gz.size < 6 or not np.isfinite(gz).all() or not np.ptp(gz):
        return
    provenance = provenance_of(data)
    _check_absolute(stations, gz, provenance)
    xy = stations[:, :2].copy()
    spacing, contrast = nearest_spacing(xy), _contrast(bounds)
    # Stations in degrees have a message of their own.
    if not contrast or spacing < 0.02:
        return
    if (lowest := np.min(bounds[0])) >= 1:
        _tell(
            f"The bounds start at {lowest:g} g/cm3, so they look like densities, but they are "
            "taken as contrasts. Subtract the host rock's density, or give --background-density.",
            refuse=False,
        )
    xy -= xy.mean(axis=0)
    extent = float(np.hypot(*np.ptp(xy, axis=0)))
    # A level, a slope and a few spikes are no part of the anomaly.
    plane = np.column_stack([xy / extent, np.ones(len(xy))])
    inner = np.clip(gz, *np.quantile(gz, (0.03, 0.97)))
    size = float(np.ptp(inner - plane @ np.linalg.lstsq(plane, inner, rcond=1e-6)[0]))
    most = min(SLAB * contrast * extent, _EARTH_RANGE)
    least = SLAB * min(contrast, 1.0) * spacing
    if size > _LARGE[0] * most:
        _tell(
            f"The values vary by {size:.3g}, too much for mGal: a contrast of {contrast:g} g/cm3 "
            f"under a survey {extent:.6g} m across gives less than {_LARGE[0] * most:.3g}. "
            "They may be in uGal (--unit uGal), the coordinates in km (--length-unit km), or the "
            "bounds too narrow.",
            refuse=size > _LARGE[1] * most and provenance.unit_is_assumed,
        )
    elif np.ptp(gz) < min(_SMALL[0] * least, _QUIETEST):
        unit = "m/s2" if 1e5 * size < _LARGE[0] * most else "Gal"
        _tell(
            f"The values vary by only {np.ptp(gz):.3g}, too little for mGal at stations "
            f"{spacing:.4g} m apart. They are probably in {unit} (--unit {unit}).",
            refuse=np.ptp(gz) < _SMALL[1] * least and provenance.unit_is_assumed,
        )


def _check_absolute(stations: Array, gz: Array, provenance: Provenance) -> None:
    """Refuse unreduced gravity, unless the survey is so flat and small that a level stands in."""
    unit = absolute_unit(gz)
    if unit is None or (_ABSOLUTE_UNITS[unit] < 1e5 and not provenance.unit_is_assumed):
        return
    _, northward, upward = np.ptp(stations, axis=0)
    unreduced = _FREE_AIR * upward + _NORTHWARD * northward
    matters = unit != "mGal" or unreduced > 0.5 * np.ptp(gz)
    message = (
        f"The values, about {np.median(abs(gz)):.7g}, look like absolute gravity in {unit}. An "
        "inversion needs an anomaly: subtract normal gravity and make the Bouguer correction."
    )
    if _ABSOLUTE_UNITS[unit] < 1e5:
        _tell(message, refuse=False)
    elif matters and provenance.file:
        raise InputError(message)
    elif not provenance.file:  # a file's reader has said so
        _tell(message, refuse=False)


def _contrast(bounds: Any) -> float:
    """The span of the bounds and zero; 0 for bounds that another check will refuse."""
    try:
        lower, upper = bounds
        span = max(float(np.max(upper)), 0.0) - min(float(np.min(lower)), 0.0)
    except (TypeError, ValueError):
        return 0.0
    return min(span, _DENSEST_CONTRAST) if span > 0 else 0.0


def _tell(message: str, *, refuse: bool) -> None:
    if refuse:
        raise InputError(f"{message} If they are in mGal, say so with --unit mGal.")
    warnings.warn(message, InputWarning, stacklevel=4)
