"""What every format of grid is read into."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._parsing.source import MAX_ROWS, Source


class Nodes(NamedTuple):
    """The nodes of a grid that are not blank."""

    format: str
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    values: NDArray[np.float64]
    z: NDArray[np.float64] | None = None
    unit: str = ""


def checked_shape(source: Source, n_x: float, n_y: float) -> tuple[int, int]:
    """The numbers of columns and rows that a header declares."""
    if min(n_x, n_y) < 2 or n_x % 1 or n_y % 1:
        raise source.error(f"the grid's header is damaged: it declares {n_x:g} x {n_y:g} nodes.")
    if n_x * n_y > MAX_ROWS:
        raise source.error(f"{n_x:.0f} x {n_y:.0f} nodes are beyond the limit of {MAX_ROWS:,}.")
    return int(n_x), int(n_y)


def without_blanks(source: Source, nodes: Nodes) -> Nodes:
    """The nodes whose values are not NaN."""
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
