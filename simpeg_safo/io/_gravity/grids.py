"""Regular grids: Surfer's three formats, and xarray."""

import re
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._parsing.names import LENGTH_UNITS, role_of, unit_key
from .._parsing.source import MAX_ROWS, Source, listing, quote, split_lines
from .._parsing.text import Cursor, to_number

_BLANK = 1.7014e38
_TEXT_TAG = re.compile(rb'(?:^\W*|[\r\n][ \t"]*)DSAA[ \t",;]*[\r\n]')


class Nodes(NamedTuple):
    """The nodes of a grid that are not blank."""

    format: str
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    values: NDArray[np.float64]
    z: NDArray[np.float64] | None = None
    unit: str = ""


def is_surfer(content: bytes) -> bool:
    """Whether a file starts as a Surfer grid does."""
    head = content[:2000].replace(b"\0", b"")
    return content.startswith((b"DSBB", b"DSRB")) or bool(_TEXT_TAG.search(head))


def read_surfer(source: Source, content: bytes) -> Nodes:
    """A Surfer grid, row by row from the south-west."""
    readers = {b"DSBB": ("Surfer 6 binary grid", _binary6), b"DSRB": ("Surfer 7 grid", _binary7)}
    format, reader = readers.get(content[:4], ("Surfer text grid", _text))
    try:
        shape, limits, values = reader(source, content)
    except struct.error:
        raise source.error("the grid's header is cut short.") from None
    if not (np.abs(limits) < 1e15).all() or limits[0] >= limits[1] or limits[2] >= limits[3]:
        raise source.error(f"the grid's header is damaged: its limits are {listing(limits)}.")
    if len(values) != shape[0] * shape[1]:
        raise source.error(
            f"the grid declares {shape[0]} x {shape[1]} nodes, but holds {len(values)} values."
        )
    west, east, south, north = limits
    x, y = np.meshgrid(np.linspace(west, east, shape[0]), np.linspace(south, north, shape[1]))
    with np.errstate(invalid="ignore"):
        values = values.astype(float)
    if (values <= -_BLANK).any():
        raise source.error(f"the grid is damaged: it holds {np.nanmin(values):g}.")
    values[values >= _BLANK] = np.nan
    return _without_blanks(source, Nodes(format, x.ravel(), y.ravel(), values))


def _shape(source: Source, n_x: float, n_y: float) -> tuple[int, int]:
    if min(n_x, n_y) < 2 or n_x % 1 or n_y % 1:
        raise source.error(f"the grid's header is damaged: it declares {n_x:g} x {n_y:g} nodes.")
    if n_x * n_y > MAX_ROWS:
        raise source.error(f"{n_x:.0f} x {n_y:.0f} nodes are beyond the limit of {MAX_ROWS:,}.")
    return int(n_x), int(n_y)


def _text(source: Source, content: bytes) -> tuple[tuple[int, int], list[float], NDArray]:
    cursor = Cursor(source, split_lines(source, content))
    while "DSAA" not in cursor.take("DSAA").text:
        pass
    shape = _shape(source, *cursor.row("the numbers of columns and rows", (2,)))
    limits = cursor.row("the limits of x", (2,)) + cursor.row("the limits of y", (2,))
    cursor.take("the limits of the values")
    values = []
    while cursor.remaining:
        line = cursor.take("the values")
        for word in cursor.words(line):
            value = np.nan if word.lower() == "nan" else to_number(word)
            if value is None:
                raise source.error(f"{quote(word)} is not a number.", line.number)
            values.append(value)
    source.note_if_last(cursor.lines[-1].number)
    return shape, limits, np.array(values)


def _binary6(source: Source, content: bytes) -> tuple[tuple[int, int], list[float], NDArray]:
    n_x, n_y, *limits, _, _ = struct.unpack_from("<2h6d", content, 4)
    values = np.frombuffer(content, "<f4", (len(content) - 56) // 4, 56)
    return _shape(source, n_x, n_y), limits, values


def _binary7(source: Source, content: bytes) -> tuple[tuple[int, int], list[float], NDArray]:
    offset, header = 0, None
    for _ in range(100):
        tag, size = struct.unpack_from("<4sI", content, offset)
        offset += 8
        if tag == b"GRID":
            header = struct.unpack_from("<2i8d", content, offset)
        elif tag == b"DATA" and header is not None:
            n_y, n_x, west, south, step_x, step_y, _, _, rotation, blank = header
            shape = _shape(source, n_x, n_y)
            if rotation != 0:
                raise source.error("rotated Surfer grids are not supported.")
            values = np.frombuffer(content, "<f8", min(size, len(content) - offset) // 8, offset)
            limits = [west, west + (n_x - 1) * step_x, south, south + (n_y - 1) * step_y]
            return shape, limits, np.where(values == blank, np.nan, values)
        offset += size
    raise source.error("the grid is damaged: it has no data section.")


def _without_blanks(source: Source, nodes: Nodes) -> Nodes:
    kept = ~np.isnan(nodes.values)
    if not kept.any():
        raise source.error("every node of the grid is blank.")
    if not kept.all():
        source.note(f"Left out {np.count_nonzero(~kept):,} blank nodes of {len(kept):,}.")
    z = None if nodes.z is None else nodes.z[kept]
    nodes = nodes._replace(x=nodes.x[kept], y=nodes.y[kept], values=nodes.values[kept], z=z)
    if not all(np.isfinite(array).all() for array in nodes[1:5] if array is not None):
        raise source.error("a value or a coordinate of the grid is not finite.")
    return nodes


def nodes_from_xarray(source: Source, grid: Any, names: dict[str, Any]) -> Nodes:
    """The nodes of a DataArray or Dataset. `names` may name x, y, z and g."""
    variables = {**grid.coords, **getattr(grid, "data_vars", {})}

    def find(role: str) -> Any:
        if role in names and names[role] is None:
            return None
        found = (
            [names[role]] if role in names else [n for n in variables if role_of(str(n)) == role]
        )
        if len(found) > 1 or (found and found[0] not in variables):
            raise source.error(f"name {role} in columns, as one of: {listing(variables)}.")
        return variables[found[0]] if found else None

    values = grid
    if hasattr(grid, "data_vars"):
        if len(grid.data_vars) == 1 and "g" not in names:
            names = {**names, "g": next(iter(grid.data_vars))}
        values = find("g")
    x, y, z = find("x"), find("y"), find("z")
    if values is None or x is None or (y is None and values.squeeze().ndim > 1):
        raise source.error(
            f"expected gravity with easting and northing in metres, found: {listing(variables)}. "
            "Project a grid that is in degrees, or give the names in columns."
        )
    if values.squeeze().ndim > 2 or values.size > MAX_ROWS:
        raise source.error(f"expected one grid of up to {MAX_ROWS:,} nodes, not {values.shape}.")
    if any(v.dtype.kind not in "fiu" for v in (values, x, y, z) if v is not None):
        raise source.error("the grid and its coordinates must be numbers.")

    def metres(coordinate: Any) -> NDArray[np.float64]:
        unit = unit_key(str(coordinate.attrs.get("units", "m")))
        if unit not in LENGTH_UNITS or not set(coordinate.dims) <= set(values.dims):
            raise source.error(f"{quote(coordinate.name)} is not a length on the grid's nodes.")
        full = coordinate.broadcast_like(values).transpose(*values.dims)
        return np.asarray(full, dtype=float).ravel() * LENGTH_UNITS[unit]

    nodes = Nodes(
        "xarray grid",
        metres(x),
        np.zeros(values.size) if y is None else metres(y),
        np.asarray(values, dtype=float).ravel(),
        None if z is None or z is values else metres(z),
        unit_key(str(values.attrs.get("units", ""))),
    )
    return _without_blanks(source, nodes)
