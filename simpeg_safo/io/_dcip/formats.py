"""DC resistivity and IP lines from, and to, any supported file."""

import os
import warnings
from collections import defaultdict, deque

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError, InputWarning
from ...resistivity import Profile
from ...resistivity._internal import number_electrodes
from .._gravity.constraints import topography_from
from .._parsing.formats import Format, detect
from .._parsing.source import FilePath, Source, open_file
from .._parsing.spreadsheet import read_table
from .._parsing.text import write_lines
from .bert import BERT, BERT_WITHOUT_HEADER, bert_lines
from .readings import FileReadings, build_profile, ip_unit_name, sort_ground
from .res2dinv import RES2DINV, RES2DINV_WITHOUT_TITLE, res2dinv_lines
from .ubc import UBC, looks_like_ip, take_as_ip
from .unread import UNREAD

FORMATS: tuple[Format[FileReadings], ...] = (
    BERT,
    RES2DINV,
    UNREAD,
    BERT_WITHOUT_HEADER,
    RES2DINV_WITHOUT_TITLE,
    UBC,
)
"""The surest marks come first."""


def read_dcip(
    path: FilePath,
    ip: FilePath | None = None,
    topography: FilePath | ArrayLike | None = None,
    *,
    ip_unit: str | None = None,
) -> Profile:
    """Read a line of DC resistivity readings, with their IP and topography.

    The format is told by the content: RES2DINV, UBC DCIP2D or BERT. What had to be assumed is
    logged and kept in the profile's ``notes``, and a real doubt gives an `InputWarning`.

    Parameters
    ----------
    path : path
        The DC readings.
    ip : path, optional
        IP readings, in any of the formats. They are matched to the DC readings by their
        electrodes; a DC reading without a match gets NaN.
    topography : path or (n, 2) array, optional
        Horizontal x and elevation in metres, which replace the file's own.
    ip_unit : str, optional
        The unit of the IP values, such as ``"mV/V"``, ``"V/V"``, ``"ms"``, ``"mrad"`` or
        ``"PFE"``, in place of the one that the file states or suggests. Nothing is converted.

    Returns
    -------
    simpeg_safo.resistivity.Profile
        The readings in the order of the file, at horizontal x and elevation.

    Raises
    ------
    InputError
        If a file is damaged, ambiguous, beyond the limits or in a form that is not supported.
    """
    readings = readings_from(open_file(path))
    source = readings.source
    if readings.values is None:
        raise source.error("this file holds IP only. Give it as the IP file, beside the DC file.")
    if looks_like_ip(readings):
        source.doubt(
            "The values were read as V/A, but do not fall as the arrays widen. Are they IP or "
            "apparent resistivities?"
        )
    if ip is not None:
        _attach_ip(readings, readings_from(open_file(ip)))
    if readings.ip is not None:
        if ip_unit is not None and not readings.ip_is_potential:
            readings.ip_unit = ip_unit_name(ip_unit)
        else:
            note_ip_unit(readings)
    elif ip_unit is not None:
        raise source.error("ip_unit is given, but there are no IP data.")
    profile = build_profile(readings, None if topography is None else _ground(source, topography))
    source.announce()
    return profile


def note_ip_unit(readings: FileReadings) -> None:
    """Say so where the unit of IP is not the file's own word."""
    if readings.ip_unit_is_guessed:
        readings.source.note(
            f"IP has no stated unit; by its size it was taken as {readings.ip_unit}."
        )
    elif not readings.ip_unit:
        readings.source.note("IP has no stated unit.")


def readings_from(source: Source) -> FileReadings:
    """The readings in a file of any of the formats."""
    return (detect(FORMATS, source) or UBC).read(source)


def _attach_ip(readings: FileReadings, other: FileReadings) -> None:
    """Give each reading the IP of the one on the same electrodes. Repeats pair up in order."""
    source = readings.source
    if other.ip is None:
        if not other.format.startswith("UBC"):
            raise other.source.error("this file holds no IP data.")
        if np.array_equal(other.values, readings.values):  # type: ignore[arg-type]
            raise other.source.error("this file holds the DC values, not IP.")
        take_as_ip(other)
    assert other.ip is not None
    count = len(readings.positions)
    along = np.vstack([readings.positions, other.positions]) * [1, 0]
    gaps = np.diff(np.unique(along[:count, :, 0]))
    _, abmn = number_electrodes(along, 0.01 * float(np.nanmedian(gaps)) if len(gaps) > 1 else None)
    keys = np.sort(abmn.reshape(-1, 2, 2), axis=2).reshape(-1, 4)
    sign = np.sign(abmn[:, 0] - abmn[:, 1]) * np.sign(abmn[:, 2] - abmn[:, 3])
    waiting: defaultdict[bytes, deque[int]] = defaultdict(deque)
    for index, key in enumerate(keys[count:]):
        waiting[key.tobytes()].append(index)
    match = np.array([q.popleft() if (q := waiting[key.tobytes()]) else -1 for key in keys[:count]])
    n_matched = np.count_nonzero(match >= 0)
    if not n_matched:
        raise other.source.error(f"no reading has the electrodes of one in {source.name}.")
    if readings.ip is not None:
        source.note("The IP file replaces this file's own IP.")
    for note in other.source.notes:
        source.note(type(note)(f"IP file: {note}"))
    source.note(f"Matched {n_matched} IP readings by their electrodes.")
    if n_matched < count:
        source.doubt(f"{count - n_matched} DC reading(s) have no IP reading.")
    if spare := sorted(index for queue in waiting.values() for index in queue):
        source.doubt(
            f"Left out {len(spare)} IP reading(s) that have no DC reading, the first on line "
            f"{other.lines[spare[0]]} of the IP file."
        )
    readings.ip = np.append(other.ip, np.nan)[match]
    if other.ip_is_potential:
        readings.ip *= sign[:count] * sign[count:][match]
    readings.ip_errors = (
        None if other.ip_errors is None else np.append(other.ip_errors, np.nan)[match]
    )
    readings.ip_unit, readings.ip_is_potential = other.ip_unit, other.ip_is_potential
    readings.ip_unit_is_guessed = other.ip_unit_is_guessed


def _ground(source: Source, topography: FilePath | ArrayLike) -> NDArray[np.float64]:
    if isinstance(topography, str | os.PathLike):
        table = read_table(open_file(topography))
        points = topography_from(table)
        if np.ptp(points[:, 1]) > 0:
            raise table.source.error("expected x along the line and elevation, but y varies too.")
        for note in table.source.notes:
            source.note(type(note)(f"Topography file: {note}"))
        return sort_ground(table.source, points[:, ::2])
    try:
        points = np.array(topography, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise InputError(
            "topography must be a path, or two or more finite rows of x and elevation."
        )
    return sort_ground(source, points)


def write_dcip(path: FilePath, profile: Profile, *, format: str, overwrite: bool = False) -> None:
    """Write a profile as a RES2DINV general array or in the BERT format.

    Both hold resistances at horizontal x, with the errors, IP and topography. Neither holds
    the positions of remote electrodes, whose loss gives an `InputWarning`.

    Parameters
    ----------
    path : path
        The file to write. It appears whole or not at all.
    profile : simpeg_safo.resistivity.Profile
        The readings. If it has IP, every reading must have a value.
    format : {"res2dinv", "bert"}
        The format.
    overwrite : bool, optional
        Replace a file that exists.
    """
    writers = {"res2dinv": res2dinv_lines, "bert": bert_lines}
    if not isinstance(profile, Profile):
        raise InputError(f"profile must be a Profile, not a {type(profile).__name__}.")
    if str(format).lower() not in writers:
        raise InputError(f"format must be 'res2dinv' or 'bert', not {format!r}.")
    if profile.ip is not None and np.isnan(profile.ip).any():
        first = np.argmax(np.isnan(profile.ip)) + 1
        raise InputError(f"Reading {first} has no IP value, which these formats cannot express.")
    write_lines(path, writers[format.lower()](profile), overwrite=overwrite)
    if profile.remote_b is not None or profile.remote_n is not None:
        message = "The positions of the remote electrodes are not written; they become poles."
        warnings.warn(message, InputWarning, stacklevel=2)
