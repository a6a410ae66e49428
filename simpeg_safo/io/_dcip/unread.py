"""Formats that are known but not read. Each is refused by its name, and any other as unknown."""

import re
from collections.abc import Callable
from typing import Any, NoReturn

from ..._errors import InputError
from .._parsing.formats import Format
from .._parsing.source import Source
from .._parsing.text import Cursor
from .readings import HEAD, MAX_ELECTRODES, first_numbers

_ADVICE = "Export the line as RES2DINV, as BERT, or as a table with named columns."
# Patterns for the first lines, in lower case.
_BY_WORDS = {
    r"#elec_start|#data_start|written by ertlab": "an MPT DAS-1 (ERTLab) file",
    r"\[begin layout\]|sip ?256|sip.?fuchs|number of remote units": "a spectral IP (SIP) file",
    r"^filename:(?:.*\n)+?.*rows header": "an ABEM .amp file",
    r"^:geometry\s|universal resistivity data file": "an AGI .urf or command file",
    r"^#total ?(?:enabled )?electrodes": "an Electra .ele file",
    r"^/(?:number of blocks|name of survey line)": "a model that RES2DINV exported",
    r"\b(?:ab/2|ab2)\b.*\b(?:mn|rho|app|res)": "a sounding (VES), not a line of electrodes",
    r"\A[^a-z]*(?:f|freq\w*)\b\D*\b(?:phase|phi)\b\D*\n": "a spectral IP (SIP) file",
}
_SIGNATURES = {b"SQLite format 3": "an SQLite database, such as a Terrameter LS project (.db)"}

Rows = list[list[float]]


def _is_whole(values: list[float]) -> bool:
    return not any(value % 1 for value in values)


def _is_e4d(rows: Rows, source: Source) -> bool:
    """A count of numbered electrodes with x, y, z and a flag, and then a second count."""
    if list(map(len, rows[:3])) != [1, 5, 5] or [rows[1][0], rows[2][0]] != [1, 2]:
        return False
    count = int(min(max(rows[0][0], 0), MAX_ELECTRODES))
    return len(first_numbers(source, HEAD + count).peek(count + 1)) == 1


def _is_crtomo(rows: Rows, _: Source) -> bool:
    """A count, and rows that start with 10000 A + B and 10000 M + N."""
    pairs = [value for row in rows[1:] for value in row[:2]]
    if len(rows) < 3 or len(rows[0]) != 1 or min(map(len, rows[1:])) < 2 or not _is_whole(pairs):
        return False
    firsts, seconds = {value // 10000 for value in pairs}, {value % 10000 for value in pairs}
    is_small = min(firsts) >= 1 and max(firsts | seconds) < 1000
    return is_small and len(firsts) > 2 and bool(firsts & seconds)


def _is_dcip2d_mesh(rows: Rows, _: Source) -> bool:
    return list(map(len, rows[:3])) == [1, 3, 2] and rows[2][1] % 1 == 0


def _is_dcip2d_model(rows: Rows, _: Source) -> bool:
    widths = list(map(len, rows))
    return len(rows) > 2 and widths[0] == 2 and _is_whole(rows[0]) and min(widths[1:3]) > 4


def _is_column(rows: Rows, _: Source) -> bool:
    return len(rows) == 30 and max(map(len, rows)) == 1


_BY_LAYOUT: dict[Callable[[Rows, Source], bool], str] = {
    _is_e4d: "an E4D survey file",
    _is_crtomo: "a CRTomo or CRMod file",
    _is_dcip2d_mesh: "a UBC DCIP2D mesh",
}
# These take the file from its first line, as any export may have such rows further down.
_BY_START: dict[Callable[[Rows, Source], bool], str] = {
    _is_dcip2d_model: "probably a UBC DCIP2D model",
    _is_column: "one number a line, as in a UBC model",
}


def _name(source: Source) -> str:
    """What a text file is, if it is one of these."""
    head = "\n".join(line.text[:200].lower() for line in source.lines[:60])
    for pattern, name in _BY_WORDS.items():
        if re.search(pattern, head, re.MULTILINE):
            return name
    for cursor, tests in (
        (first_numbers(source, 60), _BY_LAYOUT),
        (Cursor(source, source.lines[:60]), _BY_START),
    ):
        rows = [cursor.peek(ahead) for ahead in range(min(cursor.remaining, 30))]
        for test, name in tests.items():
            if test(rows, source):
                return name
    return ""


def _binary_name(source: Source) -> str:
    return next((name for mark, name in _SIGNATURES.items() if source.content.startswith(mark)), "")


def _refused(name: Callable[[Source], str]) -> Format[Any]:
    def refuse(source: Source) -> NoReturn:
        advice = _ADVICE if name(source).endswith(("file", ")")) else ""
        raise source.error(f"this is {name(source)}, which is not supported. {advice}".strip())

    return Format(lambda source: bool(name(source)), refuse)


UNREAD, UNREAD_BINARY = map(_refused, (_name, _binary_name))


def unknown(source: Source) -> InputError:
    """The error for a file of no format that is known."""
    return source.error(
        "the format is not known. DC/IP data can be RES2DINV, RES3DINV, UBC, BERT, R2 or R3t; from "
        "a Syscal, AGI, ABEM, Lippmann or ARES instrument; a table with columns named A, B, M, N "
        "and R; or a list of lines with their end points."
    )
