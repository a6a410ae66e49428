"""What a user may say about a gravity file, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ..._errors import InputError
from ...gravity._internal import GRADIENTS
from .._parsing.names import GRADIENT_UNITS, GRAVITY_UNITS, LENGTH_UNITS, unit_key
from .._parsing.source import listing
from .projection import parse_crs

Columns = Sequence[str | int | None] | Mapping[str, str | int | None]

ROLES = {"x": "x", "y": "y", "z": "the elevation", "g": "gravity", "std": "the errors"}
LAYOUTS = {1: "g", 2: "x g", 4: "x y z g", 5: "x y z g std"}
ADVICE = "Give the columns X Y Z G by name or number (--columns), with - for one that is absent."


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_gravity`. Units are keys of the tables in `names`, or empty."""

    columns: dict[str, Any] = field(default_factory=dict)
    elevation: float | None = None
    unit: str = ""
    length_unit: str = ""
    elevation_unit: str = ""
    sign: str = "down"
    crs: Any = None
    components: tuple[str, ...] = ()
    window: tuple[float, ...] | None = None


def read_options(
    columns: Columns | None = None,
    elevation: float | None = None,
    unit: str | None = None,
    length_unit: str | None = None,
    elevation_unit: str | None = None,
    sign: str = "down",
    crs: Any = None,
    components: str | Sequence[str] | None = None,
    window: Sequence[float] | None = None,
) -> ReadOptions:
    """Check the keywords of `read_gravity`."""
    if elevation is not None and not (isinstance(elevation, Real) and np.isfinite(elevation)):
        raise InputError(f"elevation must be a finite number, not {elevation!r}.")
    if sign not in ("down", "up"):
        raise InputError(f"sign must be 'down' or 'up', not {sign!r}.")
    names = (components,) if isinstance(components, str) else tuple(components or ())
    if not set(names) <= {"gz", *GRADIENTS} or len(set(names)) < len(names):
        raise InputError(
            f"components must be some of gz, {listing(GRADIENTS)}, not {components!r}."
        )
    values = GRAVITY_UNITS | GRADIENT_UNITS
    return ReadOptions(
        _parse_columns(columns),
        elevation,
        _unit("unit", unit, values, "mGal, uGal, Gal, gu, um/s2, nm/s2, m/s2 or Eotvos"),
        _unit("length_unit", length_unit, LENGTH_UNITS, "m, km, ft or usft"),
        _unit("elevation_unit", elevation_unit, LENGTH_UNITS, "m, km, ft or usft"),
        sign,
        None if crs is None else parse_crs(crs),
        names,
        None if window is None else _parse_window(window),
    )


def _unit(name: str, unit: str | None, known: Mapping[str, float], choices: str) -> str:
    if unit is not None and unit_key(str(unit)) not in known:
        raise InputError(f"{name} must be {choices}, not {unit!r}.")
    return unit_key(unit or "")


def _parse_window(window: Any) -> tuple[float, ...]:
    try:
        limits = np.array(window, dtype=float)
    except (TypeError, ValueError):
        limits = np.empty(0)
    if limits.shape not in ((2,), (4,)) or not (limits[::2] < limits[1::2]).all():
        raise InputError(
            "window must be west and east, then south and north, with the smaller value first in "
            f"each pair, not {window}."
        )
    return (*limits.tolist(), -np.inf, np.inf)[:4]


def _parse_columns(columns: Columns | None) -> dict[str, Any]:
    """The user's choice of columns by role; None marks one that is absent."""
    if columns is None:
        return {}
    if isinstance(columns, str | int):
        columns = [columns]
    if not isinstance(columns, Mapping):
        if len(columns) not in LAYOUTS:
            raise InputError(f"Got {len(columns)} columns. {ADVICE} The errors may follow.")
        absent = {"y": None, "z": None} if len(columns) == 2 else {}
        columns = absent | dict(zip(LAYOUTS[len(columns)].split(), columns, strict=True))
    if unknown := set(columns) - set(ROLES):
        raise InputError(f"The keys of columns are {listing(ROLES)}, not {listing(unknown)}.")
    return {role: None if choice == "-" else choice for role, choice in columns.items()}
