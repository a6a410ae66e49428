"""The lines of a RES2DINV or a BERT file for a profile."""

import re
import warnings
from typing import Any

import numpy as np

from ...._errors import InputError, InputWarning
from ...._typing import Array
from ....resistivity import Profile
from ..._parsing.text import format_row, one_line, strip_comment, to_number
from .bert import MAP_COMMENT, OFFSETS_COMMENT, UNIT_COMMENT, WATER_COMMENT, WINDOWS_COMMENT

_FAR = 1e8  # metres, for the ends of water that has none


def _measured(profile: Profile, values: Array) -> Array:
    """IP values, or their errors, with zero for the readings that have none."""
    assert profile.ip is not None
    return np.where(np.isnan(profile.ip), 0.0, values)


def _label(text: str) -> str:
    """A user's text as a line that no reader takes for numbers or a comment."""
    text = one_line(text).strip(' ,;"')
    words = text.replace(",", " ").replace(";", " ").replace('"', " ").split()
    is_bare = strip_comment(text) == text and not text.startswith(("sep=", "`"))
    is_safe = not words or (is_bare and to_number(words[0]) is None)
    return text if is_safe else f"[{re.sub('[#!]|//', ' ', text)}]"


def res2dinv_title(profile: Any) -> str:
    """The first line. Its blank keeps a title such as "DSAA" from passing for a signature."""
    return " " + (one_line(profile.title).strip(' ,;"') or "Profile")


def res2dinv_columns(profile: Any, positions: Array) -> tuple[list[str], list[str]]:
    """The lines that describe any IP and errors, and the rows of a general array."""
    # Stacking errors are far too small to be RES2DINV's estimates of error.
    stated = None if profile.errors_are_stacking else profile.standard_deviation
    header, columns, errors = [], [profile.resistance], [stated]
    if profile.ip is not None:
        names = {"mrad": "Phase Angle", "PFE": "Percent Frequency Effect"}
        unit = one_line(profile.ip_unit)
        times = np.zeros((1, 2)) if profile.ip_window_times is None else profile.ip_window_times
        header += [names.get(unit, "Chargeability"), "%" if unit == "PFE" else _label(unit)]
        header.append(format_row(np.round([times[0, 0], times[-1, 1] - times[0, 0]], 9)))
        columns.append(_measured(profile, profile.ip))
        ip_errors = profile.ip_standard_deviation
        errors.append(None if ip_errors is None else _measured(profile, ip_errors))
    if any(error is not None for error in errors):
        header += [
            "Error estimate for data present",
            "Type of error estimate (0=same unit as data)",
            "0",
        ]
        columns = [
            column
            for values, error in zip(columns, errors, strict=True)
            for column in (values, np.zeros(profile.n_data) if error is None else error)
        ]
    # The format has no row with B but without N; by reciprocity the pairs may change places.
    lone_m = (profile.abmn[:, 3] < 0) & (profile.abmn[:, 1] >= 0)
    positions = np.where(lone_m[:, None, None], positions[:, [2, 3, 0, 1]], positions)
    rows = []
    for points, row in zip(positions, np.column_stack(columns), strict=True):
        points = points[~np.isnan(points[:, 0])]
        rows.append(f"{len(points)} {format_row([*points.ravel(), *row])}")
    return header, rows


def res2dinv_lines(profile: Profile) -> list[str]:
    """A profile as a general array of resistances, at horizontal x."""
    x = np.unique(profile.electrodes, axis=0)[:, 0]
    if len(x) < len(profile.electrodes) or profile.depths.min() < 0:
        raise InputError(
            "A RES2DINV general array cannot hold electrodes that float or lie side by side. "
            "Write the BERT format."
        )
    if profile.offsets is not None:
        message = "RES2DINV has no place for the electrodes' offsets from the line; BERT has."
        warnings.warn(message, InputWarning, stacklevel=3)
    spacing = profile.spacing if profile.is_buried else np.diff(x).min()
    lines = [res2dinv_title(profile), f"{spacing:.6g}", "11", "0"]
    lines += ["Type of measurement (0=app. resistivity,1=resistance)", "1", str(profile.n_data)]
    positions, ground = profile.positions, _ground(profile)
    if ground is not None and not profile.is_buried:
        ground = np.vstack([profile.electrodes, ground])
        ground = ground[np.unique(ground[:, 0].round(9), return_index=True)[1]]
        positions[:, :, 1] *= 0
    header, rows = res2dinv_columns(profile, positions)
    lines += ["1", "0" if profile.ip is None else "1", *header, *rows]
    if ground is None:
        lines.append("0")
    else:
        first = 1 + np.argmin(np.abs(ground[:, 0] - np.nanmin(positions[:, :, 0])))
        lines += ["Topography in separate list", "1", str(len(ground)), *map(format_row, ground)]
        # Over boreholes, no point need lie at the first electrode.
        lines.append(str(0 if profile.is_buried else first))
    if profile.map_coordinates is not None:
        lines += ["Global Coordinates present", "Number of coordinate points"]
        lines += [str(len(_track(profile))), "Local Longitude Latitude", *_track(profile)]
    if profile.water is not None:
        level, resistivity, *ends = _water(profile)
        values = [resistivity] if profile.ip is None else [resistivity, 0]
        lines += ["0", "1", format_row(values), format_row(ends), format_row([level]), "1"]
    return [*lines, "0", "0", "0", "0"]


def _track(profile: Profile) -> list[str]:
    rows = np.c_[profile.electrodes[:, 0], profile.map_coordinates]
    return [format_row(row) for row in rows[np.unique(rows[:, 0], return_index=True)[1]]]


def _ground(profile: Profile) -> Array | None:
    """The topography, and also one that was only implied, where a reader could miss it."""
    if not profile.is_buried:
        return profile.topography if profile.water is None else profile.ground
    ground = profile.ground
    x = np.union1d(ground[:, 0], profile.electrodes[[0, -1], 0] + [-1, 1])
    return np.c_[x, np.interp(x, *ground.T)]


def _water(profile: Profile) -> list[float]:
    """Its level, its resistivity and its two ends."""
    water = profile.water
    assert water is not None
    return [water.level, water.resistivity, *np.clip(water.x_range, -_FAR, _FAR)]


def bert_lines(profile: Any) -> list[str]:
    """A line or a 3D survey with its resistances, and with factors if its source stated them."""
    title = one_line(profile.title)
    lines = [f"## {title}"] if title else []  # with one #, it could pass for the unit of IP
    factor = np.where(np.isfinite(profile.geometric_factor), profile.geometric_factor, 0)
    resistance = profile.resistance
    columns = {"r": resistance}
    if profile.factor_is_stated:
        columns |= {"k": factor, "rhoa": resistance * factor}
    if profile.standard_deviation is not None:
        size = np.where(resistance == 0, np.inf, np.abs(resistance))
        columns["stackerr" if profile.errors_are_stacking else "err"] = (
            profile.standard_deviation / size
        )
    if profile.ip is not None:
        columns["ip"] = _measured(profile, profile.ip)
        lines += [UNIT_COMMENT + one_line(profile.ip_unit)] if profile.ip_unit else []
    if profile.ip_standard_deviation is not None:
        columns["iperr"] = _measured(profile, profile.ip_standard_deviation)
    if profile.ip_windows is not None:
        for index, window in enumerate(np.nan_to_num(profile.ip_windows).T, 1):
            columns[f"ip{index}"] = window
    is_line, points, ground = isinstance(profile, Profile), profile.electrodes, profile.topography
    if is_line:
        ground = _ground(profile)
    if is_line and profile.offsets is not None:
        points, ground = profile.points, None if ground is None else np.insert(ground, 1, 0, axis=1)
    axes = "# x z" if points.shape[1] == 2 else "# x y z"
    lines += [str(len(points)), axes, *map(format_row, points)]
    lines += [str(profile.n_data), "# a b m n " + " ".join(columns)]
    for numbers, row in zip(profile.abmn + 1, np.column_stack(list(columns.values())), strict=True):
        lines.append(f"{' '.join(map(str, numbers))} {format_row(row)}")
    if ground is None:
        lines.append("0")
    else:
        lines += [str(len(ground)), axes, *map(format_row, ground)]
    if profile.ip_window_times is not None:
        lines += [WINDOWS_COMMENT + format_row(times) for times in profile.ip_window_times]
    if is_line and profile.water is not None:
        lines.append(WATER_COMMENT + format_row(_water(profile)))
    if is_line and profile.offsets is not None:
        lines.append(OFFSETS_COMMENT)
    if is_line and profile.map_coordinates is not None and len(_track(profile)) > 1:
        lines += [MAP_COMMENT + row for row in _track(profile)]
    return lines
