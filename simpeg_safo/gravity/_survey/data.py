"""Between the field's gz (positive down) and SimPEG's (positive up). The sign flips only here."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from simpeg import Data
from simpeg.potential_fields import gravity

from ..._checks import check_bounds, check_observed, require
from ..._errors import InputError
from ..._typing import Array
from .errors import estimate_errors


def flip_sign(gz: ArrayLike) -> Array:
    """Turn gz positive down into gz positive up, or back."""
    return -np.asarray(gz, dtype=float)


def make_data(
    stations: ArrayLike, gz_down: ArrayLike, standard_deviation: ArrayLike | None = None
) -> Data:
    """SimPEG data from (n, 3) stations in metres and gz in mGal, positive down."""
    receivers = gravity.Point(np.array(stations, dtype=float), components="gz")
    survey = gravity.Survey(gravity.SourceField(receiver_list=[receivers]))
    if standard_deviation is not None:
        standard_deviation = np.array(standard_deviation, dtype=float)
    return Data(survey, dobs=flip_sign(gz_down), standard_deviation=standard_deviation)


def checked_bounds(bounds: Any, size: int | None = None) -> tuple[Array, Array]:
    """A pair of bounds, with one value for each of `size` cells, or for as many as they have."""
    if bounds is None or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError("bounds must be a pair: the least and the greatest density contrast.")
    return check_bounds(bounds[0], bounds[1], size or max(map(np.size, bounds)))


def with_errors(
    data: Data, error: tuple[float, float] | str | None, *, provisional: bool = False
) -> Data:
    """The data with standard deviations of a per cent plus a floor, or as they are for None.

    `provisional` ones are for data that still hold a regional field, whose level means nothing.
    """
    check_observed(data)
    if error is None:
        return data
    if isinstance(error, str) and error == "auto":
        return Data(data.survey, dobs=data.dobs, standard_deviation=estimate_errors(data))
    size = abs(data.dobs - np.median(data.dobs)) if provisional else abs(data.dobs)
    if isinstance(error, str) and error == "peak":
        error = (2.0, 0.01 * size.max())
    if isinstance(error, str) or np.shape(error) != (2,):
        raise InputError(f"error must be a per cent and a floor, 'auto' or 'peak', not {error!r}.")
    percent, floor = parts = np.asarray(error, dtype=float)
    require(
        (parts >= 0) & (parts < np.inf), parts, "The error's per cent and floor", "zero or more"
    )
    if provisional and percent:
        floor = max(floor, 1e-3 * size.max())
    return Data(data.survey, dobs=data.dobs, standard_deviation=percent / 100 * size + floor)
