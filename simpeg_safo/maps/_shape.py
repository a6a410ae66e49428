"""The outline of a body or a layer in a section."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import require_finite
from .._errors import InputError
from .._numerics.fem.polygons import is_simple, signed_area
from .._typing import Array

KINDS = ("box", "polygon", "layer", "cover")
BOX_SIDES = ("left", "bottom", "right", "top")
MOST_POINTS = 200


@dataclass(frozen=True, eq=False, init=False)
class Shape:
    """A region of a section whose boundary can move.

    Parameters
    ----------
    kind : {"box", "polygon", "layer", "cover"}
    points : (n, 2) array
        x and elevation in metres. A *box* takes two opposite corners, and stays upright. A
        *polygon* takes three or more corners in either sense. A *layer* is all that lies above a
        line through its points, which move up and down; the line is level beyond them. A *cover*
        is a layer that follows the ground: its points are x and depth.

    Examples
    --------
    >>> box = Shape("box", [(30, -5), (10, -20)])
    >>> dict(zip(box.names, box.parameters.tolist()))
    {'left': 10.0, 'bottom': -20.0, 'right': 30.0, 'top': -5.0}
    """

    kind: str
    points: Array

    def __init__(self, kind: str, points: ArrayLike) -> None:
        if kind not in KINDS:
            raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}.")
        try:
            array = np.array(points, dtype=float)
        except (TypeError, ValueError):
            array = np.zeros(0)
        if array.ndim != 2 or array.shape[1] != 2 or not 0 < len(array) <= MOST_POINTS:
            raise InputError(f"A {kind} needs a list of at most {MOST_POINTS} (x, z) points.")
        require_finite(array, f"The points of a {kind}")
        if kind == "box":
            array = np.sort(array, axis=0)
            if len(array) != 2 or not (array[1] > array[0]).all():
                raise InputError("A box needs two opposite corners, with a width and a height.")
        elif kind == "polygon":
            if len(array) > 3 and (array[0] == array[-1]).all():
                array = array[:-1]
            if len(array) < 3:
                raise InputError("A polygon needs three or more corners.")
            if not is_simple(array):
                raise InputError(
                    "The polygon crosses or touches itself, or has no area. List its corners once "
                    "each, in order around its edge."
                )
        elif (np.diff(array[:, 0]) <= 0).any():
            raise InputError(f"The points of a {kind} must be in order of increasing x.")
        elif kind == "cover" and (array[:, 1] < 0).any():
            raise InputError("The points of a cover are x and depth, which cannot be negative.")
        array.flags.writeable = False
        vars(self).update(kind=kind, points=array)

    @property
    def is_closed(self) -> bool:
        """Whether it is a box or a polygon."""
        return self.kind in ("box", "polygon")

    @property
    def parameters(self) -> Array:
        """The coordinates that can move."""
        return (self.points.ravel() if self.is_closed else self.points[:, 1]).copy()

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each parameter: a side of a box, or ``x1``, ``z1``, ``x2`` and so on."""
        if self.kind == "box":
            return BOX_SIDES
        axes = "xz" if self.is_closed else "z"
        return tuple(f"{axis}{k + 1}" for k in range(len(self.points)) for axis in axes)

    def moved(self, parameters: ArrayLike) -> "Shape":
        """The same kind of shape with other parameters."""
        if self.is_closed:
            return Shape(self.kind, np.reshape(parameters, (-1, 2)))
        return Shape(self.kind, np.c_[self.points[:, 0], parameters])


def outline_form(shape: Shape, ground: Array, lid: float) -> tuple[Array, Array]:
    """`offset` and `matrix` such that ``offset + matrix @ parameters`` is the flattened outline.

    It runs anticlockwise. A layer spans the x of `ground`, and is closed at the height `lid`.
    """
    size = len(shape.names)
    if shape.kind == "box":
        return np.zeros(8), np.eye(4)[[0, 1, 2, 1, 2, 3, 0, 3]]
    if shape.kind == "polygon":
        sense = 1 if signed_area(shape.points) > 0 else -1
        return np.zeros(size), np.eye(size).reshape(-1, 2, size)[::sense].reshape(size, size)
    knots, is_cover = shape.points[:, 0], shape.kind == "cover"
    x = np.union1d(ground[:, 0] if is_cover else ground[[0, -1], 0], knots)
    x = x[np.r_[True, np.diff(x) > 1e-9 * np.ptp(x)]]
    offset = np.c_[x, np.interp(x, *ground.T) * is_cover]
    offset = np.vstack([offset, [x[-1], lid], [x[0], lid]])
    matrix = np.zeros((len(offset), 2, size))
    matrix[:-2, 1] = np.column_stack([np.interp(x, knots, unit) for unit in np.eye(size)])
    return offset.ravel(), matrix.reshape(-1, size) * (-1 if is_cover else 1)


def outline(shape: Shape, ground: Array, parameters: Array | None = None) -> Array:
    """The corners of a closed shape, or the base of a layer along `ground`."""
    offset, matrix = outline_form(shape, ground, 0.0)
    parameters = shape.parameters if parameters is None else parameters
    points = (offset + matrix @ parameters).reshape(-1, 2)
    return points if shape.is_closed else points[:-2]
