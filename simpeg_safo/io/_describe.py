"""What a file holds, whatever its format."""

import numpy as np

from ._dcip.bert import lists_positions_only
from ._dcip.bodies import bodies_from, is_bodies
from ._dcip.formats import FORMATS, note_ip_unit, readings_from
from ._dcip.readings import build_profile
from ._dcip.ubc import looks_like_ip, take_as_ip
from ._gravity.describe import describe_mesh, describe_stations
from ._gravity.formats import MARKED_FORMATS
from ._gravity.options import ReadOptions
from ._gravity.ubc_mesh import is_mesh
from ._parsing.description import Description, description
from ._parsing.formats import Format, detect
from ._parsing.source import FilePath, Source, open_file


def describe(path: FilePath, options: ReadOptions | None = None) -> Description:
    """The format, kind, size, ranges and units of a file's content, and what was assumed."""
    source = open_file(path)
    options = options or ReadOptions()
    is_gravity = options != ReadOptions() or detect(MARKED_FORMATS, source)
    kind = None if is_gravity else detect(_KINDS, source)
    found = kind.read(source) if kind else describe_stations(source, options)
    return {
        "format_version": 1,
        "file": source.name,
        **found,
        "notes": list(map(str, source.notes)),
    }


def _is_dcip(source: Source) -> bool:
    return bool(detect(FORMATS, source)) and not lists_positions_only(source)


def _dcip(source: Source) -> Description:
    readings = readings_from(source)
    if looks_like_ip(readings):
        source.note("The values do not fall as the arrays widen, so they look like IP.")
        take_as_ip(readings)
    has_dc = readings.values is not None
    if not has_dc:
        readings.values = np.ones(len(readings.positions))
        source.note("The file holds IP only: give it as the IP file, beside the DC file.")
    if readings.ip is not None:
        note_ip_unit(readings)
    unit = "V/A" if readings.ip_is_potential else readings.ip_unit
    readings.ip_is_potential = False
    profile = build_profile(readings)
    apparent, errors = profile.apparent_resistivity, profile.standard_deviation
    counts = {
        "title": profile.title,
        "n_data": profile.n_data,
        "n_electrodes": len(profile.electrodes),
    }
    if has_dc:
        counts["n_not_positive"] = int(np.count_nonzero(~(apparent > 0)))
    size = np.where(profile.resistance == 0, np.nan, np.abs(profile.resistance))
    return description(
        profile.format,
        "ip" if not has_dc else "resistivity" if profile.ip is None else "resistivity and ip",
        counts,
        x=(profile.electrodes[:, 0], "m"),
        z=(profile.electrodes[:, 1], "m"),
        apparent_resistivity=(apparent if has_dc else None, "ohm-m"),
        error=(None if errors is None else 100 * errors / size, "%"),
        ip=(profile.ip, unit),
        ip_std=(profile.ip_standard_deviation, unit),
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


_KINDS = (Format(is_bodies, _bodies), Format(is_mesh, describe_mesh), Format(_is_dcip, _dcip))
