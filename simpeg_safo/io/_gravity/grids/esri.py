"""ESRI ASCII grids: a header of keywords, then rows from the north."""

import re

import numpy as np

from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..._parsing.text import Cursor, to_number
from .nodes import Nodes, check_count, check_header, checked_shape, make_nodes, text_values

_KEYWORD = re.compile(r"n(?:cols|rows)|[xy]llc(?:orner|enter)|cellsize|d[xy]|nodata(?:_value)?")
_DEFAULT_BLANK = "-9999"


def _is_esri(source: Source) -> bool:
    return all(
        re.search(rf'(?i)(?:^|[\r\n])[ \t"]*{word}[ \t",;]+\d', source.head[:2000])
        for word in ("ncols", "nrows")
    )


def _read_esri(source: Source) -> Nodes:
    """The centres of the cells. A .prj file beside the grid gives its coordinate system."""
    cursor = Cursor(source, source.lines)
    header, blank = {}, _DEFAULT_BLANK
    while cursor.remaining and not _KEYWORD.fullmatch(cursor.peek_text().split()[0]):
        cursor.take("a title")
    while cursor.remaining and _KEYWORD.fullmatch(keyword := cursor.peek_text().split()[0]):
        words = cursor.words(cursor.take(keyword))
        if len(words) == 2 and keyword.startswith("nodata"):
            blank = words[1]
        elif len(words) == 2 and (value := to_number(words[1])) is not None:
            header[keyword] = value
        else:
            raise cursor.unexpected(f"{keyword} and a number")

    def number(*keywords: str) -> float:
        for keyword in keywords:
            if keyword in header:
                return header[keyword]
        raise source.error(f"the grid's header has no {' or '.join(keywords)}.")

    shape = checked_shape(source, number("ncols"), number("nrows"))
    steps = number("cellsize", "dx"), number("cellsize", "dy")
    west, south = (
        number(f"{axis}llcenter", f"{axis}llcorner") + step / 2 * (f"{axis}llcenter" not in header)
        for axis, step in zip("xy", steps, strict=True)
    )
    check_header(source, (west, south), steps)
    values = text_values(cursor, blank)
    check_count(source, shape, values)
    values[values == to_number(blank)] = np.nan
    x, y = np.meshgrid(
        west + steps[0] * np.arange(shape[0]), south + steps[1] * np.arange(shape[1])[::-1]
    )
    projection = source.beside(".prj")
    crs = projection and " ".join(line.text for line in projection.lines)
    return make_nodes(source, "ESRI ASCII grid", {"x": x, "y": y, "g": values}, crs=crs)


ESRI = Format(_is_esri, _read_esri)
