"""Surfer's three formats of grid."""

import re
import struct

import numpy as np
from numpy.typing import NDArray

from ..._parsing.formats import Format
from ..._parsing.source import Source
from ..._parsing.text import Cursor
from .nodes import Nodes, check_count, check_header, checked_shape, make_nodes, text_values

_BLANK = 1.7014e38
_TEXT_TAG = re.compile(rb'(?:^\W*|[\r\n][ \t"]*)DSAA[ \t",;]*[\r\n]')


def _is_surfer(source: Source) -> bool:
    head = source.content[:2000].replace(b"\0", b"")
    return source.content.startswith((b"DSBB", b"DSRB")) or bool(_TEXT_TAG.search(head))


def _read_surfer(source: Source) -> Nodes:
    """A Surfer grid, row by row from the south-west."""
    readers = {b"DSBB": ("Surfer 6 binary grid", _binary6), b"DSRB": ("Surfer 7 grid", _binary7)}
    format, reader = readers.get(source.content[:4], ("Surfer text grid", _text))
    try:
        shape, limits, values = reader(source)
    except struct.error:
        raise source.error("the grid's header is cut short.") from None
    west, east, south, north = limits
    steps = (east - west) / (shape[0] - 1), (north - south) / (shape[1] - 1)
    check_header(source, (west, south), steps)
    check_count(source, shape, values)
    x, y = np.meshgrid(np.linspace(west, east, shape[0]), np.linspace(south, north, shape[1]))
    with np.errstate(invalid="ignore"):
        values = values.astype(float)
    if (values <= -_BLANK).any():
        raise source.error(f"the grid is damaged: it holds {np.nanmin(values):g}.")
    values[values >= _BLANK] = np.nan
    return make_nodes(source, format, {"x": x, "y": y, "g": values})


def _text(source: Source) -> tuple[tuple[int, int], list[float], NDArray]:
    cursor = Cursor(source, source.lines)
    while "DSAA" not in cursor.take("DSAA").text:
        pass
    shape = checked_shape(source, *cursor.row("the numbers of columns and rows", (2,)))
    limits = cursor.row("the limits of x", (2,)) + cursor.row("the limits of y", (2,))
    cursor.take("the limits of the values")
    return shape, limits, text_values(cursor)


def _binary6(source: Source) -> tuple[tuple[int, int], list[float], NDArray]:
    n_x, n_y, *limits, _, _ = struct.unpack_from("<2h6d", source.content, 4)
    values = np.frombuffer(source.content, "<f4", (len(source.content) - 56) // 4, 56)
    return checked_shape(source, n_x, n_y), limits, values


def _binary7(source: Source) -> tuple[tuple[int, int], list[float], NDArray]:
    content, offset, header = source.content, 0, None
    for _ in range(100):
        tag, size = struct.unpack_from("<4sI", content, offset)
        offset += 8
        if tag == b"GRID":
            header = struct.unpack_from("<2i8d", content, offset)
        elif tag == b"DATA" and header is not None:
            n_y, n_x, west, south, step_x, step_y, _, _, rotation, blank = header
            shape = checked_shape(source, n_x, n_y)
            if rotation != 0:
                raise source.error("rotated Surfer grids are not supported.")
            values = np.frombuffer(content, "<f8", min(size, len(content) - offset) // 8, offset)
            limits = [west, west + (n_x - 1) * step_x, south, south + (n_y - 1) * step_y]
            return shape, limits, np.where(values == blank, np.nan, values)
        offset += size
    raise source.error("the grid is damaged: it has no data section.")


SURFER = Format(_is_surfer, _read_surfer)
