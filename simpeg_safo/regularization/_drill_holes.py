"""Drill-hole intervals as hard cells."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import active_mask, per_cell, require_finite
from .._errors import InputError, InputWarning
from .._mesh import axis_nodes, cell_extents
from .._typing import Array


def drill_hole_constraints(
    mesh: Any,
    starts: ArrayLike,
    ends: ArrayLike,
    values: ArrayLike,
    *,
    active_cells: ArrayLike | None = None,
    background: ArrayLike = 0.0,
) -> tuple[Array, NDArray[np.bool_]]:
    """Turn drilled intervals into a reference model and hard cells for `Compactness`.

    Each cell that an interval passes through is held at the mean of the values in it, weighted by
    their lengths. A cell that an interval only touches (for less than a tenth of its size, and less
    than half of the interval) stays free.

    Parameters
    ----------
    mesh : discretize.TensorMesh or discretize.TreeMesh
    starts, ends : (n, dim) array_like
        The two ends of each straight interval, in metres, with z as elevation.
    values : (n,) array_like
        Each interval's model value, such as a density contrast in g/cm3.
    active_cells : numpy.ndarray, optional
        Mask or indices of the cells below the ground.
    background : float or numpy.ndarray
        The reference model away from the holes.

    Returns
    -------
    reference_model, hard_cells : numpy.ndarray
        One value and one flag for each active cell.

    Examples
    --------
    >>> from discretize import TensorMesh
    >>> mesh = TensorMesh([[10.0], [10.0], [10.0] * 3], origin="00N")
    >>> drill_hole_constraints(mesh, [[5, 5, 0], [5, 5, -14]], [[5, 5, -14], [5, 5, -20]], [0, 2])
    (array([0. , 1.2, 0. ]), array([False,  True,  True]))
    """
    first, last = (np.atleast_2d(np.asarray(points, dtype=float)) for points in (starts, ends))
    logged = np.atleast_1d(np.asarray(values, dtype=float))
    if not first.shape == last.shape == (*logged.shape, mesh.dim):
        raise InputError(
            f"{logged.size} values need starts and ends of shape ({logged.size}, {mesh.dim}), "
            f"but they have {first.shape} and {last.shape}."
        )
    require_finite(np.column_stack([first, last, logged]), "The drill-hole intervals")
    active = active_mask(mesh, active_cells)
    reference = per_cell(background, int(active.sum()), "background").copy()
    nodes = axis_nodes(mesh)
    length, total = np.zeros((2, mesh.n_cells))
    hard = np.zeros(mesh.n_cells, dtype=bool)
    missed = []
    for i, (start, end, value) in enumerate(zip(first, last, logged, strict=True)):
        cells, inside = _crossings(mesh, nodes, start, end)
        np.add.at(length, cells, inside)
        np.add.at(total, cells, inside * value)
        if not active[cells].any():
            missed.append(i)
        elif inside.max() >= np.linalg.norm(end - start) / 2:
            hard[cells[inside.argmax()]] = True
    if len(missed) == len(logged):
        raise InputError("No drill-hole interval meets an active cell. Is z an elevation?")
    if missed:
        warnings.warn(
            f"{len(missed)} drill-hole intervals meet no active cell and are not used; the first "
            f"is number {missed[0] + 1}, from {first[missed[0]]} to {last[missed[0]]}.",
            InputWarning,
            stacklevel=2,
        )
    crossed = np.flatnonzero(length)
    low, high = cell_extents(mesh, crossed)
    hard[crossed] |= length[crossed] >= 0.1 * (high - low).min(axis=1)
    hard &= active
    # Rounding must not carry a mean of equal values past a bound.
    reference[hard[active]] = np.clip(total[hard] / length[hard], logged.min(), logged.max())
    return reference, hard[active]


def _crossings(
    mesh: Any, nodes: list[Array], start: Array, end: Array
) -> tuple[NDArray[np.intp], Array]:
    """The cells that a segment passes through, and its length in each."""
    span = end - start
    cuts = [(nodes[axis] - start[axis]) / span[axis] for axis in np.flatnonzero(span)]
    along = np.unique(np.clip(np.concatenate([[0.0, 1.0], *cuts]), 0, 1))
    middles = start + (along[1:] + along[:-1])[:, None] / 2 * span
    lengths = np.diff(along) * np.linalg.norm(span)
    low, high = np.array([(axis[0], axis[-1]) for axis in nodes]).T
    kept = ((middles >= low) & (middles <= high)).all(axis=1) & (lengths > 0)
    if not kept.any():
        return np.zeros(0, dtype=int), np.zeros(0)
    distinct, which = np.unique(np.atleast_1d(mesh.point2index(middles[kept])), return_inverse=True)
    return distinct, np.bincount(which, lengths[kept]).astype(float)
