"""Formats that are often mistaken for supported ones, and are refused by name."""

import re
from typing import Any, NoReturn

from .._parsing.formats import Format
from .._parsing.source import Source
from .._parsing.text import Cursor

_FOREIGN = {
    r"Advanced Geosciences|SuperSting": "AGI .stg files",
    r"^Filename:.*\n(?:.*\n)*?Rows header": "ABEM .amp files",
    r"Spa\.1.*Spa\.2": "IRIS Syscal exports",
    r"^/Number of blocks": "RES2DINV's exported models",
}


def _refusal(source: Source) -> str:
    head = "\n".join(line.text[:200] for line in source.lines[:10])
    for pattern, what in _FOREIGN.items():
        if not head.startswith("#") and re.search(pattern, head, re.MULTILINE):
            return f"{what} are not supported; give RES2DINV, UBC or BERT data."
    cursor = Cursor(source, source.lines[:30])
    widths = [len(cursor.peek(ahead)) for ahead in range(cursor.remaining)]
    is_whole = not any(value % 1 for value in cursor.peek())
    if widths[:3] == [1, 3, 2] and cursor.peek(2)[1] % 1 == 0:
        return "this is a UBC DCIP2D mesh, which is not read."
    if widths[:1] == [2] and is_whole and len(widths) > 2 and min(widths[1:3]) > 4:
        return "this looks like a UBC DCIP2D model, which is not read."
    if len(widths) == 30 and max(widths) == 1:
        return "one number a line, as in a UBC model, is not a survey."
    return ""


def _refuse(source: Source) -> NoReturn:
    raise source.error(_refusal(source))


UNREAD: Format[Any] = Format(lambda source: bool(_refusal(source)), _refuse)
