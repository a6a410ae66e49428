"""The noise in gravity data: its size, the spikes in it, and whether the stated errors match it."""

import warnings
from collections.abc import Iterator

import numpy as np
from simpeg import Data

from ..._errors import InputWarning
from ..._numerics.field_processing.scatter import (
    FEWEST_STATIONS,
    NeighbourPredictor,
)
from ..._numerics.field_processing.trend import polynomial_basis
from ..._numerics.gaussian_noise import robust_deviation
from ..._typing import Array, Index
from .._forward.dense import survey_rows

# Gridded or computed data show no noise, but no mesh fits them closer than this share of their
# range. By judgement.
_LEAST_ERROR = 0.002
# Errors that are too small make false bodies, and ones that are too large only round the true ones.
# So an estimate is raised by this many times 1 / sqrt(N), which is within its own uncertainty.
_CAUTION = 0.5
_SLACK_DEGREE = 3  # tuned on spheres under gz and gzz
# The noise over the stated errors, beyond which they are reported.
_FAR_TOO_LARGE, _FAR_TOO_SMALL = 1 / 3, 2.0


def _components(data: Data) -> Iterator[tuple[Index, Array]]:
    """The rows and the stations of each component."""
    stations, components = survey_rows(data.survey)
    for name in np.unique(components):
        rows = np.flatnonzero(components == name)
        yield rows, stations[rows]


def _detrended(stations: Array, values: Array) -> Array:
    """The values without a plane through the half of them that varies less."""
    basis, calm = polynomial_basis(stations[:, :2], 1), np.ones(values.size, dtype=bool)
    for _ in range(3):
        anomaly = values - basis @ np.linalg.lstsq(basis[calm], values[calm])[0]
        calm = abs(anomaly) <= np.median(abs(anomaly))
    return anomaly


def _without_slack(residual: Array, anomaly: Array, kept: Array) -> Array:
    """The residual without the part that is a smooth function of the anomaly.

    A model leaves the peak unfitted where the errors there are large. If that counted as noise,
    such errors would confirm themselves.
    """
    powers = np.vander(anomaly / (abs(anomaly).max() or 1.0), _SLACK_DEGREE + 1)
    return residual - powers @ np.linalg.lstsq(powers[kept], residual[kept])[0]


def estimate_errors(
    data: Data,
    outliers: Index | None = None,
    anomaly: Array | None = None,
    residual: Array | None = None,
) -> Array:
    """Standard deviations: a floor, plus a share of the anomaly if the noise grows with it.

    They come from the data themselves or, better, from a model's field (`anomaly`) and `residual`.
    """
    deviations = np.empty(data.nD)
    for rows, stations in _components(data):
        values = (data.dobs if residual is None else residual)[rows]
        if rows.size < FEWEST_STATIONS:
            deviations[rows] = 0.02 * (np.ptp(data.dobs[rows]) or abs(data.dobs[rows]).max() or 1)
            continue
        left_out = None if outliers is None else np.isin(rows, outliers)
        predictor = NeighbourPredictor(stations, left_out, by_mean=residual is not None)
        if anomaly is None:
            # The median of the stations around is not misled by spikes that are still unknown.
            size = _detrended(stations, np.median(values[predictor.neighbours[:, :5]], axis=1))
        else:
            size = anomaly[rows]
            values = _without_slack(values, size, ~predictor.left_out)
        floor, share = predictor.noise(values, size)
        caution = 1 + _CAUTION / np.sqrt(rows.size)
        least = _LEAST_ERROR * np.ptp(size) or 1e-6 * (abs(data.dobs[rows]).max() or 1.0)
        deviations[rows] = np.maximum(caution * (floor + share * abs(size)), least)
    return deviations


def inspect_noise(data: Data) -> tuple[Index, Array, float]:
    """The spikes, their neighbours' values in their place, and the noise over the errors."""
    spikes, mended, sizes = np.zeros(data.nD, dtype=bool), data.dobs.copy(), []
    for rows, stations in _components(data):
        if rows.size >= FEWEST_STATIONS:
            values, deviations = data.dobs[rows], data.standard_deviation[rows]
            predictor = NeighbourPredictor(stations).without_spikes(values, deviations)
            spikes[rows] = predictor.left_out
            mended[rows] = np.where(predictor.left_out, predictor(values), values)
            sizes.append(predictor.surprises(values, deviations))
    return np.flatnonzero(spikes), mended, robust_deviation(np.concatenate(sizes)) if sizes else 1.0


def noise_over_errors(data: Data) -> float:
    """How far the stations differ from what their neighbours predict, in standard deviations."""
    return inspect_noise(data)[2]


def report_errors(ratio: float) -> None:
    """Warn of errors that are far from the noise, which is `ratio` times as large."""
    advice = 'Correct them, or estimate them with error="auto" (--error-rule auto).'
    if ratio > _FAR_TOO_SMALL:
        message = (
            "The errors look too small: stations differ from what their neighbours predict by "
            f"{ratio:.2g} times the errors. Fitting the data so closely creates small false "
            f"bodies. {advice}"
        )
    elif ratio < _FAR_TOO_LARGE:
        message = (
            "The errors look too large: stations differ from what their neighbours predict by "
            f"only {ratio:.2g} times the errors. Unless the data were smoothed or computed, the "
            f"bodies will come out too small and round. {advice}"
        )
    else:
        return
    warnings.warn(message, InputWarning, stacklevel=2)
