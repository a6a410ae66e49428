"""What every format of grid is read into, and the steps that the formats share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._parsing.columns import Quantity
from ..._parsing.source import MAX_ROWS, Source, listing, quote
from ..._parsing.text import LARGEST, Cursor, to_number

_FURTHEST = 1e15  # a coordinate beyond this is a damaged header's


class Nodes(NamedTuple):
    """The nodes of a grid that are not blank: x, y, the values "g", and perhaps z and "std"."""

    format: str
    quantities: dict[str, Quantity]
    crs: Any = None
    """The file's own coordinate reference system, in any form that pyproj takes."""
    name: str = ""
    """What the file calls the values."""


def checked_shape(source: Source, n_x: float, n_y: float) -> tuple[int, int]:
    """The numbers of columns and rows that a header declares."""
    if min(n_x, n_y) < 2 or n_x % 1 or n_y % 1:
        raise source.error(f"the grid's header is damaged: it declares {n_x:g} x {n_y:g} nodes.")
    if n_x * n_y > MAX_ROWS:
        raise source.error(f"{n_x:.0f} x {n_y:.0f} nodes are beyond the limit of {MAX_ROWS:,}.")
    return int(n_x), int(n_y)


def check_header(source: Source, corner: tuple[float, float], steps: tuple[float, float]) -> None:
    """Refuse an origin or a spacing that no grid has."""
    if not (np.abs([*corner, *steps]) < _FURTHEST).all() or min(steps) <= 0:
        raise source.error(
            f"the grid's header is damaged: its origin is {listing(corner)}, and its nodes are "
            f"{listing(steps)} apart."
        )


def check_count(source: Source, shape: tuple[int, int], values: NDArray[np.float64]) -> None:
    """Refuse a grid that is cut short, or that goes on."""
    if len(values) != shape[0] * shape[1]:
        raise source.error(
            f"the grid declares {shape[0]} x {shape[1]} nodes, but holds {len(values)} values."
        )


def text_values(cursor: Cursor, blank: str = "nan") -> NDArray[np.float64]:
    """All the numbers that are left in a text file, however its lines wrap."""
    values = []
    while cursor.remaining:
        line = cursor.take("the values")
        for word in cursor.words(line):
            value = np.nan if word.lower() in ("nan", blank.lower()) else to_number(word)
            if value is None:
                raise cursor.source.error(f"{quote(word)} is not a number.", line.number)
            values.append(value)
        cursor.source.note_if_last(line.number)
    return np.array(values)


def make_nodes(
    source: Source,
    format: str,
    arrays: Mapping[str, NDArray[np.float64]],
    units: Mapping[str, str] | None = None,
    **more: Any,
) -> Nodes:
    """The nodes whose values are neither NaN nor so large that they mark a blank."""
    values = arrays["g"].ravel()
    kept = (np.abs(values) <= LARGEST) | np.isinf(values)
    if not kept.any():
        raise source.error("every node of the grid is blank.")
    if not kept.all():
        source.note(f"Left out {np.count_nonzero(~kept):,} blank nodes of {len(kept):,}.")
    quantities = {
        role: Quantity(
            array.ravel()[kept],
            (units or {}).get(role, ""),
            f"the grid's {'values' if role == 'g' else role}",
        )
        for role, array in arrays.items()
    }
    if not all(np.isfinite(item.values).all() for item in quantities.values()):
        raise source.error("a value or a coordinate of the grid is not finite.")
    return Nodes(format, quantities, **more)
