"""Checks of arrays, bounds and data, with errors that name the first bad value."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError
from ._typing import Array


def require(good: ArrayLike, values: ArrayLike, name: str, rule: str) -> None:
    """Raise unless all of `good` is true, naming the first of `values` that breaks `rule`."""
    bad = ~np.atleast_1d(good)
    if bad.any():
        first = np.unravel_index(np.argmax(bad), bad.shape)
        value = np.broadcast_to(values, bad.shape)[first]
        place = f"{'row' if bad.ndim > 1 else 'position'} {first[0] + 1}, counted from 1"
        where = f" at {place} ({bad.sum()} of {bad.size} values)" if bad.size > 1 else ""
        shown = "NaN" if np.isnan(value) else f"{value:g}"
        raise InputError(f"{name} must be {rule}, but there is {shown}{where}.")


def require_finite(values: ArrayLike, name: str) -> None:
    """Refuse NaN and infinity."""
    require(np.isfinite(values), values, name, "finite")


def require_positive(values: ArrayLike, name: str) -> None:
    """Refuse anything but finite numbers above zero."""
    array = np.asarray(values, dtype=float)
    require(np.isfinite(array) & (array > 0), array, name, "positive and finite")


def finite_array(values: Any) -> Array:
    """A copy in floats; an empty array if `values` are not all finite numbers.

    The caller then needs to check only the shape, and can say in its own words what it expects.
    """
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)
    return array if np.isfinite(array).all() else np.empty(0)


def per_cell(values: ArrayLike, size: int, name: str) -> Array:
    """A number, or one number per active cell, as a read-only array of `size`."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, but is {values!r}.") from None
    if array.shape not in ((), (1,), (size,)):
        raise InputError(
            f"{name} has shape {array.shape}, but needs one value or one for each of the "
            f"{size} active cells."
        )
    return np.broadcast_to(array, size)


def cell_mask(
    values: ArrayLike | None, size: int, name: str, *, default: bool
) -> NDArray[np.bool_]:
    """A copy of a mask over `size` cells, given as booleans or as indices."""
    if values is None:
        return np.full(size, default)
    array = np.asarray(values)
    if array.dtype == bool and array.shape == (size,):
        return array.copy()
    if array.dtype.kind in "iu" and array.ndim == 1 and np.unique(array).size == array.size:
        require((array >= 0) & (array < size), array, name, f"indices from 0 to {size - 1}")
        mask = np.zeros(size, dtype=bool)
        mask[array] = True
        return mask
    raise InputError(
        f"{name} must be a boolean mask of length {size} (or distinct indices), but has shape "
        f"{array.shape} and type {array.dtype}."
    )


def active_mask(mesh: Any, active_cells: ArrayLike | None) -> NDArray[np.bool_]:
    """The active cells of a mesh as a mask, all by default and never none."""
    active = cell_mask(active_cells, mesh.n_cells, "active_cells", default=True)
    if not active.any():
        raise InputError("No cell is active: is the whole mesh above the topography?")
    return active


def check_bounds(
    lower: ArrayLike | None, upper: ArrayLike | None, size: int
) -> tuple[Array, Array]:
    """Both bounds with one value per cell. None is no bound."""
    low = per_cell(-np.inf if lower is None else lower, size, "The lower bound")
    high = per_cell(np.inf if upper is None else upper, size, "The upper bound")
    require(low < np.inf, low, "The lower bound", "a number below infinity")
    require(high > -np.inf, high, "The upper bound", "a number above minus infinity")
    if (low > high).any():
        cell = int(np.argmax(low > high))
        where = "" if (low > high).all() else f" in the cell with index {cell}"
        raise InputError(
            f"The bounds are swapped{where}: the lower, {low[cell]:g}, is above the upper, "
            f"{high[cell]:g}."
        )
    return low, high


def check_hard_values(hard: NDArray[np.bool_], values: Array, lower: Array, upper: Array) -> None:
    """Refuse hard cells whose values the bounds forbid."""
    outside = hard & ~((values >= lower) & (values <= upper))
    if outside.any():
        cell = int(np.argmax(outside))
        raise InputError(
            f"The hard cell with index {cell} is held at {values[cell]:g}, outside its bounds "
            f"{lower[cell]:g} to {upper[cell]:g} ({outside.sum()} such cells). Widen the bounds."
        )


def check_observed(data: Any) -> None:
    """Refuse a ``simpeg.Data`` without finite observed values."""
    if not hasattr(data, "dobs"):
        raise InputError(f"The data must be a simpeg.Data, not a {type(data).__name__}.")
    if data.dobs is None or data.dobs.size == 0:
        raise InputError("The data have no observed values.")
    require_finite(data.dobs, "The observed data")


def standard_deviations(data: Any) -> Array | None:
    """The standard deviations of a ``simpeg.Data``, or None where none were given."""
    if data.relative_error is None and data.noise_floor is None:
        return None
    deviations = np.asarray(data.standard_deviation, dtype=float)
    return deviations if deviations.any() else None


def check_data(data: Any) -> None:
    """Refuse a ``simpeg.Data`` without finite values and positive standard deviations."""
    check_observed(data)
    deviations = standard_deviations(data)
    if deviations is None:
        raise InputError(
            "The data's standard deviations are missing or all zero. Give the data an error "
            "(standard_deviation, or relative_error and noise_floor)."
        )
    require_positive(deviations, "The standard deviations of the data")
