"""Grids from xarray."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._parsing.names import LENGTH_UNITS, role_of, unit_key
from ..._parsing.source import MAX_ROWS, Source, listing, quote
from .nodes import Nodes, without_blanks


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
    return without_blanks(source, nodes)
