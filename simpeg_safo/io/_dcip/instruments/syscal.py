"""IRIS Syscal: the text that Prosys II and III export, and their binary file."""

import struct

import numpy as np
from numpy.typing import NDArray

from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..readings import MAX_READINGS, FileReadings
from .columns import NamedColumns, add_ip, instrument_readings, readings_in, timing
from .export import Export, find_line

_HEADER = r"spa\W?1\b.*spa\W?2\b|el-array.*\bxa\b|\bxa\b.*\bvmn\b.*\biab\b"
_LONG_NAMES = (
    r"global [xyz][abmn]|dev\.? (?:rho|m(?= dev))|coef\.? k|metal factor|n\S* electrode [abmn]"
    r"|depth [abmn]|water \w+|cole \w+|[tr]x temp\.?|continuous survey marker"
)
_TEXTS = "el-array|name|date"

_VERSIONS = range(0x80000001, 0x80000005)
_PRO_FAMILY = (3, 4, 5, 8, 9, 11)  # the instruments that share the Syscal Pro's record
_START = 4 + 1 + 1024  # version, instrument and comment
_COLE_COLE_TABLE = 64000 * 3 * 4  # which later versions put before the records
_FIELDS = [
    ("array", "<i2"),
    ("extras", "<i2"),
    ("pulse", "<f4"),
    ("delay", "<f4"),
    ("has_xyz", "<i2"),
    ("unused", "<i2"),
    ("positions", "<f4", (3, 4)),
    *((name, "<f4") for name in ("sp", "voltage", "current", "rho", "chargeability", "deviation")),
    ("widths", "<f4", 20),
    ("windows", "<f4", 20),
]
# The bytes after those fields, by the record's `extras`: channel, name, place, batteries, date.
_REST = {0: 32, 1: 32, 2: 48, 3: 56}


def _read_text(source: Source) -> FileReadings:
    header = find_line(source, _HEADER, 30) or 0
    export = Export(source, source.lines[header + 1 :])
    table = export.table("IRIS Syscal", source.lines[header], _LONG_NAMES, _TEXTS)
    return readings_in(NamedColumns(table), table.format)


def _is_binary(source: Source) -> bool:
    return int.from_bytes(source.content[:4], "little") in _VERSIONS and len(source.content) > 4


def _records(source: Source) -> NDArray[np.void]:
    content = source.content
    version = content[0]
    if content[4] not in _PRO_FAMILY:
        raise source.error(
            f"binary files of Syscal type {content[4]} are not supported; export text from Prosys."
        )
    start = _START + (_COLE_COLE_TABLE if version >= 3 and len(content) > _COLE_COLE_TABLE else 0)
    fields = np.dtype(_FIELDS)
    rows: list[bytes] = []
    try:
        if version >= 4:  # a folder, and the names of the files with the full waveforms
            (n_files,) = struct.unpack_from("<H", content, start + 260)
            start += 262
            for _ in range(n_files):
                start += 2 + struct.unpack_from("<H", content, start)[0]
        while start < len(content) or not rows:
            _, extras, pulse = struct.unpack_from("<hhf", content, start)
            if extras not in _REST or not 0 <= pulse < 1e6:
                raise source.error(
                    "this is not a Syscal record; the file is damaged, or from a later Prosys. "
                    "Export it as text.",
                    len(rows) + 1,
                )
            size = fields.itemsize + _REST[extras] + 4 * (version >= 4)
            rows.append(struct.unpack_from(f"{size}s", content, start)[0][: fields.itemsize])
            start += size
    except struct.error:
        raise source.error("the Syscal file is cut short.", len(rows) + 1) from None
    if len(rows) > MAX_READINGS:
        raise source.error(f"{len(rows):,} readings are beyond the limit of {MAX_READINGS:,}.")
    return np.frombuffer(b"".join(rows), fields)


def _read_binary(source: Source) -> FileReadings:
    source.row_word = "record"
    records = _records(source)

    def field(name: str) -> NDArray[np.float64]:
        with np.errstate(invalid="ignore"):
            values = records[name].astype(float)
        return np.where(np.abs(values) < 1e29, values, np.nan)

    lines = np.arange(1, len(records) + 1)
    if not records["has_xyz"].all():
        message = "this record has no positions of electrodes; export the file as text."
        raise source.error(message, lines[np.argmin(records["has_xyz"] != 0)])
    current = field("current")
    readings = instrument_readings(
        source,
        "IRIS Syscal binary",
        lines,
        field("positions").transpose(0, 2, 1).round(4),  # single precision blurs 0.1 m
        field("voltage") / np.where(current == 0, np.nan, current),
        apparent=field("rho"),
        percent=field("deviation"),
    )
    times = timing(source, field("delay"), field("widths"))
    add_ip(readings, lines, field("chargeability"), field("windows"), times)
    return readings


SYSCAL = Format(lambda source: find_line(source, _HEADER, 30) is not None, _read_text)
SYSCAL_BINARY = Format(_is_binary, _read_binary)
