"""Weights that keep a 3D model from following the survey's lines.

In 3D a small body beside an electrode is cheap to a smoothness that is alike in all directions.
A cover would then come out as a stripe under each line, and be missing between them.
"""

import contextlib
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from ..._mesh import midpoints
from ..._typing import Array
from .._forward.mesh import node_grid

# The form is tuned on linearised surveys: synthetic ones over covers, spheres and dikes, and two
# public ones. These are the quantile that makes the gap, and what is added to depths, in spacings.
_WIDE, _OFFSET = 0.9, 0.25
# The gaps are sampled at this many places along each axis.
_SAMPLES = 97


def bridging_weights(mesh: Any, survey: Any) -> Array:
    """For each cell, the root of 1 + (gap / depth)^2: the width of a cheap body over its height.

    The gap is the geometric mean of those between the electrodes along the mesh's two axes. A
    weight for each axis would draw streaks across the lines, and could not fit a tie line.
    """
    nodes, electrodes, spacing = node_grid(mesh), survey.electrodes, survey.spacing
    top = nodes[-1, ..., :2]
    axes = np.array([top[0, -1] - top[0, 0], top[-1, 0] - top[0, 0]])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    points = np.unique((electrodes[:, :2] - top[0, 0]) @ axes.T, axis=0)
    low, high = np.quantile(points, [0.02, 0.98], axis=0)  # without remote electrodes
    places = np.stack(np.meshgrid(*np.linspace(low, high, _SAMPLES).T), axis=2).reshape(-1, 2)
    with contextlib.suppress(QhullError):
        inside = Delaunay(points).find_simplex(places) >= 0
        places = places[inside | ~inside.any()]
    offsets = np.abs(points[KDTree(points).query(places)[1]] - places)
    gaps = np.maximum(2 * np.quantile(offsets, _WIDE, axis=0) / _WIDE, spacing)
    # By layer, so that the weights stay a product of one factor an axis.
    levels = np.median(nodes[-1, ..., 2] - nodes[..., 2], axis=(1, 2))
    by_layer = np.sqrt(1 + gaps.prod() / (midpoints(levels, 0) + _OFFSET * spacing) ** 2)
    return np.repeat(by_layer, mesh.n_cells // len(by_layer))


def column_weights(mesh: Any) -> Array:
    """How a cell's steps to its neighbours weigh, by its width, against those of the usual one."""
    top = node_grid(mesh)[-1, ..., :2]
    sides = [np.linalg.norm(np.diff(edge, axis=0), axis=1) for edge in (top[:, 0], top[0])]
    areas = np.outer(*(side / np.median(side) for side in sides))
    return np.tile(areas.ravel() ** (2 / 3), mesh.shape_cells[2])
