"""The basement that the basin method finds."""

from dataclasses import dataclass

import numpy as np
from discretize import TensorMesh

from ..._typing import Array
from .columns import centres_of, column_at


@dataclass(frozen=True, kw_only=True, eq=False)
class Basement:
    """The basement under a survey, at the centres of a grid of columns.

    The first four arrays have the shape (north, east), with one row for a profile.

    Attributes
    ----------
    x, y : numpy.ndarray
        In the mesh's coordinates, in metres.
    depth : numpy.ndarray
        In metres below the ground.
    ground : numpy.ndarray
        The elevation of the ground, in metres.
    drilled : (n, 4) numpy.ndarray
        The holes that were given: x, y, depth, and 1 if the hole reached the basement.
    percentiles : numpy.ndarray or None
        From an ensemble: the 10th, 50th and 90th percentiles of `depth`, as (3, north, east).
    """

    x: Array
    y: Array
    depth: Array
    ground: Array
    drilled: Array
    percentiles: Array | None = None


def basement_under(
    stations: Array, columns: TensorMesh, depth: Array, ground: Array, holes: Array
) -> Basement:
    """The part of the columns that spans the stations. The rest is padding."""
    shape = (*columns.shape_cells, 1)[1::-1]
    rows, files = np.unravel_index(column_at(columns, stations), shape)
    inside = np.s_[rows.min() : rows.max() + 1, files.min() : files.max() + 1]
    places = np.c_[centres_of(columns), np.full(columns.n_cells, stations[0, 1])]
    x, y, depth, ground = (a.reshape(shape)[inside] for a in (*places.T[:2], depth, ground))
    return Basement(x=x, y=y, depth=depth, ground=ground, drilled=holes)
