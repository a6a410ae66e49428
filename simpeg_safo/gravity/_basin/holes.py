"""Drilled depths to the basement: rows of x, y, depth, and 1 if the hole reached it."""

import numpy as np
from discretize import TensorMesh
from numpy.typing import ArrayLike

from ..._checks import require_finite
from ..._errors import InputError
from ..._mesh import axis_nodes
from ..._typing import Array
from .._survey.frame import MapFrame
from .columns import column_at

_FORM = "drilled_depths needs rows of x, y and depth, and may add 1 or 0 for reached or not"
# A hole further than this share of a profile's length from it has drilled another section.
_OFF_THE_LINE = 0.25


def checked_holes(
    drilled_depths: ArrayLike | None, frame: MapFrame, columns: TensorMesh, floor: Array
) -> Array:
    """The holes in the mesh's coordinates, once they are known to lie in it and above `floor`."""
    if drilled_depths is None:
        return np.zeros((0, 4))
    try:
        given = np.array(drilled_depths, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{_FORM}, not {drilled_depths!r}.") from None
    if given.ndim != 2 or given.shape[1] not in (3, 4):
        raise InputError(f"{_FORM}, not shape {given.shape}.")
    require_finite(given, "drilled_depths")
    holes = np.c_[frame.to_mesh(given[:, :2]), given[:, 2:], np.ones(len(given))][:, :4]
    spans = [(axis[0], axis[-1]) for axis in axis_nodes(columns)]
    if frame.line is not None:
        spans += [(-_OFF_THE_LINE * frame.line.length, _OFF_THE_LINE * frame.line.length)]
    for row, (hole, limit) in enumerate(zip(holes, floor[column_at(columns, holes)], strict=True)):
        name = "Drilled depth {} (x {:.8g}, y {:.8g}, depth {:g})".format(row + 1, *given[row])
        if any(not low <= at <= high for at, (low, high) in zip(hole, spans, strict=False)):
            raise InputError(f"{name} lies outside the mesh. Are both in the same coordinates?")
        if hole[2] < 0:
            raise InputError(f"{name} is negative. Give metres below the ground, not an elevation.")
        if hole[2] > limit:
            raise InputError(
                f"{name} is below the greatest depth allowed, {limit:.5g} m. This limit comes "
                "from --max-depth, from the depth of the mesh (--depth), or from the depth at "
                "which the contrast becomes zero."
            )
        if hole[3] not in (0, 1):
            raise InputError(f"{_FORM}, but row {row + 1} has {hole[3]:g}.")
    return holes


def within_holes(
    limits: tuple[Array, Array], holes: Array, columns: TensorMesh
) -> tuple[Array, Array]:
    """The columns' least and greatest depths, narrowed by the holes.

    A column takes the mean of its holes that reached the basement, or else lies below the others.
    """
    least, most = (limit.copy() for limit in limits)
    column, reached = column_at(columns, holes), holes[:, 3] == 1
    np.maximum.at(least, column[~reached], holes[~reached, 2])
    for index in np.unique(column[reached]):
        least[index] = most[index] = holes[reached & (column == index), 2].mean()
    return least, np.maximum(least, most)
