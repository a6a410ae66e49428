"""Between the field's gz (positive down) and SimPEG's (positive up). The sign flips only here."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpeg import Data
from simpeg.potential_fields import gravity


def flip_sign(gz: ArrayLike) -> NDArray[np.float64]:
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
