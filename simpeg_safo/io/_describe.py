"""What a file holds, whatever its format."""

import contextlib
from typing import Any

import numpy as np

from .._errors import InputError
from ..resistivity import Profile, Survey3D
from ..resistivity._internal import half_space_factor
from ._dcip.bodies import bodies_from, is_bodies
from ._dcip.electrodes import UnsupportedSurvey
from ._dcip.formats import BINARY_FORMATS, TEXT_FORMATS, readings_from
from ._dcip.joining import attach_ip
from ._dcip.programs.bert import BERT, lists_positions_only
from ._dcip.programs.res2dinv import RES2DINV
from ._dcip.programs.ubc import looks_like_ip, take_as_ip
from ._dcip.read import profile_from, survey_in
from ._dcip.readings import FileReadings, trial_copy
from ._dcip.three_d.lines import is_line_list
from ._gravity.describe import describe_mesh, describe_stations
from ._gravity.formats import MARKED_FORMATS
from ._gravity.options import ReadOptions
from ._gravity.ubc_mesh import is_mesh
from ._parsing.description import Description, description
from ._parsing.formats import Format, detect
from ._parsing.source import FilePath, Source, open_file
from ._sounding.read import describe_sounding, is_sounding


def describe(path: FilePath, options: ReadOptions | None = None, **reading: Any) -> Description:
    """The format, kind, size, ranges and units of a file's content, and what was assumed.

    `options` make the file gravity data, and `reading`, the keywords of `read_dcip`, a line.
    """
    source = open_file(path)
    if options and options != ReadOptions():
        if reading:
            raise InputError("Give the options for gravity or those for DC/IP data, not both.")
        found = describe_stations(source, options)
    elif is_sounding(source):
        found = describe_sounding(source, **reading)
    elif reading:
        found = _dcip(source, **reading)
    else:
        kind = detect(_KINDS, source)
        found = kind.read(source) if kind else _stations(source)
    return {
        "format_version": 1,
        "file": source.name,
        **found,
        "notes": list(map(str, source.notes)),
    }


def _stations(source: Source) -> Description:
    return describe_stations(source, ReadOptions())


def _is_titled_line(source: Source) -> bool:
    """Whether a file reads as RES2DINV or BERT, even if its title is another format's mark."""
    trial = trial_copy(source)
    with contextlib.suppress(InputError):
        return bool((format := detect((BERT, RES2DINV), trial)) and format.read(trial))
    return False


def _is_dcip(source: Source) -> bool:
    return bool(detect(TEXT_FORMATS, source)) and not lists_positions_only(source)


def _dcip(source: Source, **reading: Any) -> Description:
    if is_line_list(source):
        return _line(survey_in(source, **reading), True)
    readings = readings_from(source)
    if looks_like_ip(readings):
        source.note("The values do not decrease as the arrays get longer, so they look like IP.")
        take_as_ip(readings)
    has_dc = readings.values is not None
    if has_dc and reading.get("ip"):
        attach_ip(readings, readings_from(open_file(reading["ip"])))
    reading.pop("ip", None)
    if not has_dc:
        readings.values = np.sign(half_space_factor(readings.positions))
        source.note("The file holds IP only: give it with --ip, together with the DC file.")
    if readings.ip_is_potential and not has_dc:
        readings.ip_is_potential, readings.ip_unit = False, "V/A"
    try:
        return _line(profile_from(readings, **reading), has_dc)
    except UnsupportedSurvey as error:
        source.note("Cannot be inverted as it is" + str(error).removeprefix(source.name))
        return _survey(readings, error.kind)


def _survey(readings: FileReadings, kind: str) -> Description:
    """Readings whose electrodes are not on a line, or are only numbered."""
    points = readings.positions.reshape(-1, 3)
    points = np.unique(points[~np.isnan(points[:, 0])], axis=0)
    values = "apparent_resistivity" if readings.is_apparent else "resistance"
    quantities: dict[str, Any] = {
        **(
            {}
            if readings.numbering
            else {axis: (points[:, i], "m") for i, axis in enumerate("xyz")}
        ),
        values: (readings.values, "ohm-m" if readings.is_apparent else "ohm"),
        "ip": (readings.ip, readings.ip_unit),
    }
    counts = {"title": readings.title, "n_data": len(readings.lines), "n_electrodes": len(points)}
    name = "resistivity" if readings.ip is None else "resistivity and ip"
    return description(readings.format, f"{kind} {name}".strip(), counts, **quantities)


def _line(profile: Profile | Survey3D, has_dc: bool) -> Description:
    unit, mapped = profile.ip_unit, profile.map_coordinates
    apparent, errors = profile.apparent_resistivity, profile.standard_deviation
    counts = {
        "title": profile.title,
        "n_data": profile.n_data,
        "n_electrodes": len(profile.electrodes),
    }
    if has_dc:
        counts["n_not_positive"] = int(np.count_nonzero(~(apparent > 0)))
    if isinstance(profile, Profile) and profile.is_buried:
        counts["n_buried"] = int(np.count_nonzero(profile.depths > 0))
    if profile.ip_windows is not None:
        counts["n_ip_windows"] = profile.ip_windows.shape[1]
    water = getattr(profile, "water", None)
    size = np.where(profile.resistance == 0, np.nan, np.abs(profile.resistance))
    kind = "ip" if not has_dc else "resistivity" if profile.ip is None else "resistivity and ip"
    axes = "xyz" if isinstance(profile, Survey3D) else "xz"
    return description(
        profile.format,
        "3D " * (axes == "xyz") + kind,
        counts,
        **{axis: (profile.electrodes[:, i], "m") for i, axis in enumerate(axes)},
        offset=(getattr(profile, "offsets", None), "m"),
        water_level=(water and [water.level], "m"),
        water_resistivity=(water and [water.resistivity], "ohm-m"),
        apparent_resistivity=(apparent if has_dc else None, "ohm-m"),
        error=(None if errors is None else 100 * errors / size, "%"),
        ip=(profile.ip, unit),
        ip_std=(profile.ip_standard_deviation, unit),
        ip_time=(profile.ip_window_times, "s"),
        easting=(None if mapped is None else mapped[:, 0], "m"),
        northing=(None if mapped is None else mapped[:, 1], "m"),
    )


def _bodies(source: Source) -> Description:
    bodies = bodies_from(source)
    return description(
        "simpeg-safo bodies",
        "bodies",
        {"n_data": len(bodies), "names": [body.name for body in bodies]},
        x=([x for body in bodies if body.shape for x in body.shape.points[:, 0]], "m"),
        resistivity=(np.array([body.resistivity for body in bodies], dtype=float), "ohm-m"),
        chargeability=(np.array([body.chargeability for body in bodies], dtype=float), ""),
    )


# Files that are not text come first, since the other detectors read lines.
_KINDS = (
    Format(lambda source: bool(detect(BINARY_FORMATS, source)), _dcip),
    Format(_is_titled_line, _dcip),
    Format(is_line_list, _dcip),
    Format(lambda source: bool(detect(MARKED_FORMATS, source)), _stations),
    Format(is_bodies, _bodies),
    Format(is_mesh, describe_mesh),
    Format(_is_dcip, _dcip),
)
