"""Geosoft's Grid eXchange Format: labels that start with #, each with its value below it."""

import re

import numpy as np
from numpy.typing import NDArray

from ..._parsing.formats import Format
from ..._parsing.names import ANGLE_UNITS, unit_key
from ..._parsing.source import Line, Source, quote
from ..._parsing.text import Cursor, to_number
from ..projection import crs_by_name
from .nodes import Nodes, check_count, check_header, checked_shape, make_nodes, text_values

# For each #SENSE: whether the rows run north or south, and whether the first point is in the
# east, and in the north.
_SENSES = {
    1: (False, False, False),
    -1: (True, False, False),
    2: (True, False, True),
    -2: (False, False, True),
    3: (False, True, True),
    -3: (True, True, True),
    4: (True, True, False),
    -4: (False, True, False),
}
_BASE, _ZERO = 90, ord("%")  # of the digits of a compressed grid
_MOST_DIGITS = 8


def _is_gxf(source: Source) -> bool:
    return all(
        re.search(rf'(?:^|[\r\n])[ \t"]*#{label}[ \t",;]*[\r\n]', source.head)
        for label in ("POINTS", "ROWS")
    )


class _Header:
    """The lines below each label, up to and with #GRID."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.items: dict[str, list[Line]] = {}
        below: list[Line] = []
        for line in source.lines:
            label = line.text.strip(' \t",;').upper()
            if label.startswith("#") and "GRID" not in self.items:
                below = self.items.setdefault(label[1:], [])
            else:
                below.append(line)
        if not self.items.get("GRID"):
            raise source.error("the file ends before the values of #GRID; is it cut short?")

    def fields(self, label: str) -> list[str]:
        """The words of a label's first line, in which quotes hold a name together."""
        lines = self.items.get(label)
        words = re.findall(r'"[^"]*"|[^\s,;]+', lines[0].text) if lines else []
        return [word.strip('"') for word in words]

    def number(self, label: str, default: float | None = None, place: int = 0) -> float:
        """The number at `place` below a label."""
        if not self.items.get(label):
            if default is None:
                raise self.source.error(f"the grid's header has no #{label}.")
            return default
        words, line = self.fields(label), self.items[label][0]
        value = to_number(words[place]) if place < len(words) else None
        # Below a label that takes one number, a second is the half of a decimal comma.
        is_split = label != "TRANSFORM" and bool(re.fullmatch(r"\W*\d+,\d+\W*", line.text))
        if value is None or not np.isfinite(value) or is_split:
            message = f"expected a number for #{label}, found {quote(line.text)}."
            raise self.source.error(message, line.number)
        return value


def _read_gxf(source: Source) -> Nodes:
    header = _Header(source)
    shape = checked_shape(source, header.number("POINTS"), header.number("ROWS"))
    steps = header.number("PTSEPARATION", 1.0), header.number("RWSEPARATION", 1.0)
    corner = header.number("XORIGIN", 0.0), header.number("YORIGIN", 0.0)
    check_header(source, corner, steps)
    if (sense := header.number("SENSE", 1.0)) not in _SENSES:
        raise source.error(f"#SENSE must be 1 to 4 or -1 to -4, not {sense:g}.")
    is_upright, from_east, from_north = _SENSES[int(sense)]
    along, across = np.meshgrid(steps[0] * np.arange(shape[0]), steps[1] * np.arange(shape[1]))
    x, y = (across, along) if is_upright else (along, across)
    # The origin is the south-west node wherever the values start, and the grid turns about it.
    nodes = (x.max() - x if from_east else x) + 1j * (y.max() - y if from_north else y)
    nodes = complex(*corner) + nodes * np.exp(1j * np.radians(header.number("ROTATION", 0.0)))

    values = _values(header, shape[0] * shape[1])
    check_count(source, shape, values)
    with np.errstate(over="ignore", invalid="ignore"):
        values = values * header.number("TRANSFORM", 1.0) + header.number("TRANSFORM", 0.0, 1)
    length = unit_key("".join(header.fields("UNIT_LENGTH")[:1]))
    units = {"x": length, "y": length, "g": unit_key("".join(header.fields("TRANSFORM")[2:3]))}
    crs = None
    if name := "".join(header.fields("MAP_PROJECTION")[:1]):
        crs = crs_by_name(name)
        if crs is None and length not in ANGLE_UNITS:
            source.note(f"The map projection {quote(name)} is not known; --crs can state it.")
    arrays = {"x": nodes.real, "y": nodes.imag, "g": values}
    return make_nodes(source, "GXF grid", arrays, units, crs=crs)


def _values(header: _Header, count: int) -> NDArray[np.float64]:
    source, lines = header.source, header.items["GRID"]
    digits = header.number("GTYPE", 0.0)
    if digits not in range(_MOST_DIGITS + 1):
        raise source.error(f"#GTYPE must be 0 to {_MOST_DIGITS}, not {digits:g}.")
    if digits:
        return _decompress(source, lines, int(digits), count)
    blank = "".join(header.fields("DUMMY")[:1])
    values = text_values(Cursor(source, lines), blank)
    values[values == to_number(blank)] = np.nan
    return values


def _decompress(source: Source, lines: list[Line], digits: int, count: int) -> NDArray[np.float64]:
    """Numbers in base 90. ``!`` is a blank, and ``"`` precedes a count and what it repeats."""
    text = "".join(line.text.strip() for line in lines if not line.text.startswith("$"))
    if not re.fullmatch(r'[!"%-~]*', text) or len(text) % digits:
        raise source.error("the compressed values are cut or damaged.")
    codes = np.frombuffer(text.encode(), np.uint8).reshape(-1, digits)
    numbers = (codes - float(_ZERO)) @ float(_BASE) ** np.arange(digits)[::-1]
    numbers[codes[:, 0] == ord("!")] = np.nan
    repeats = np.ones(len(numbers) + 2)
    marks = np.flatnonzero(codes[:, 0] == ord('"'))
    repeats[marks + 2] = np.append(numbers, np.nan)[marks + 1]
    repeats[marks] = repeats[marks + 1] = 0
    repeats = repeats[:-2]
    if not ((repeats >= 0).all() and repeats.sum() <= 2 * count):
        raise source.error("the compressed values are cut or damaged.")
    return np.repeat(numbers, repeats.astype(int))


GXF = Format(_is_gxf, _read_gxf)
