"""The columns of cells of a 2D or 3D mesh, as vertical holes meet them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import require, require_finite, require_positive
from ..._errors import InputError
from ..._typing import Array
from .._forward.mesh import node_grid

_LEAST_LOGGED = 0.5  # the share of a cell's height that a log must cover to hold it


class CellColumns:
    """Where each column lies, and how deep its cells are. Cells are numbered from the bottom.

    Attributes
    ----------
    places : (n_columns, 1 or 2) array
        x, and y in 3D, of the top cells.
    ground : (n_columns,) array
    faces : (n_layers + 1, n_columns) array
        The depths between the layers.
    depths : (n_layers, n_columns) array
        Those of the centres.
    """

    def __init__(self, mesh: Any) -> None:
        levels = node_grid(mesh)[..., -1]
        for axis in range(1, mesh.dim):
            levels = (np.delete(levels, 0, axis) + np.delete(levels, -1, axis)) / 2
        levels = levels.reshape(len(levels), -1)
        self.ground, self.faces = levels[-1], levels[-1] - levels
        self.depths = (self.faces[1:] + self.faces[:-1]) / 2
        self.places = mesh.cell_centers[-len(self.ground) :, :-1]

    def nearest(self, place: ArrayLike) -> int:
        """The column under a collar."""
        return int(np.argmin(np.linalg.norm(self.places - place, axis=1)))

    def elevation(self, place: Array) -> float:
        """That of the ground at a collar, from the plane through the nearest columns."""
        offsets = self.places - place
        near = np.argsort(np.linalg.norm(offsets, axis=1))[: 2 ** len(place)]
        plan = np.c_[np.ones(len(near)), offsets[near] - offsets[near].mean(axis=0)]
        level, *slopes = np.linalg.lstsq(plan, self.ground[near], rcond=1e-9)[0]
        return float(level - offsets[near].mean(axis=0) @ slopes)


def check_logs(drill_holes: ArrayLike | None, dim: int) -> Array:
    """Rows of the collar, from, to, resistivity and chargeability, which may be NaN."""
    if drill_holes is None:
        return np.zeros((0, dim + 3))
    try:
        logs = np.array(drill_holes, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        logs = np.zeros(0)
    if logs.ndim != 2 or not len(logs) or logs.shape[1] not in (dim + 2, dim + 3):
        raise InputError(
            f"drill_holes needs rows of {'x' if dim == 2 else 'x, y'}, from, to, resistivity and "
            "perhaps chargeability."
        )
    require_finite(logs[:, : dim + 2], "The drill holes")
    start, end, resistivity = logs[:, dim - 1 : dim + 2].T
    require(start >= 0, start, "The 'from' of a drill hole", "a depth of zero or more")
    require(end > start, end, "The 'to' of a drill hole", "deeper than its 'from'")
    require_positive(resistivity, "The resistivity of a drill hole")
    return logs if logs.shape[1] > dim + 2 else np.c_[logs, np.full(len(logs), np.nan)]


def logged_cells(mesh: Any, core: Any, logs: Array) -> Array:
    """The mean logarithm of resistivity of each cell that is logged, and NaN elsewhere."""
    if not len(logs):
        return np.full(mesh.n_cells, np.nan)
    columns = CellColumns(mesh)
    under, heights = core.reshape(columns.depths.shape).any(axis=0), -np.diff(columns.faces, axis=0)
    lengths, sums = np.zeros((2, *heights.shape))
    for number, (*place, start, end, resistivity, _) in enumerate(logs, start=1):
        k = columns.nearest(place)
        if not under[k]:
            at = ", ".join(f"{value:g}" for value in place)
            raise InputError(f"Drill-hole interval {number}, at {at} m, lies outside the survey.")
        inside = -np.diff(np.clip(columns.faces[:, k], start, end))
        lengths[:, k] += inside
        sums[:, k] += inside * np.log(resistivity)
    is_held = lengths >= _LEAST_LOGGED * heights
    if not is_held.any():
        raise InputError(
            "No logged interval covers at least half of a cell. Are 'from' and 'to' depths in "
            "metres?"
        )
    return np.where(is_held, sums / np.maximum(lengths, 1e-300), np.nan).ravel()
