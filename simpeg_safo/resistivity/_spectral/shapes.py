"""The shape of the decay in every cell, from the shapes of the measured decays.

A reading's decay is the sum over the cells of sensitivity times chargeability times shape. With
the chargeability known this is linear in the shapes, and one operator serves all windows. So each
cell gets a mixture of the true shapes, and ground of one shape gives that shape everywhere.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array

# The prior gets at most this many features, until no cell has this share of its variance left.
_MOST_FEATURES, _LEFT = 400, 0.01
_ROUNDS, _FAR = 3, 2.0  # of reweighting, for readings missed by this many times the usual
#: Chosen: shapes are taken to vary by at least this share, whatever cross-validation says.
LEAST_VARIATION = 0.05


@dataclass(frozen=True, eq=False)
class CellShapes:
    """For each cell, the components of its departure from the usual shape, and their covariance."""

    departures: Array
    covariances: Array
    #: The share of the prior variance that the data leave, for each cell.
    unknown: Array


def prior_features(points: Array, importance: Array) -> Array:
    """F with F F' near the Matern correlation (order 3/2) of points in units of its length.

    It is a Cholesky factor that pivots on the variance that is left, times `importance`.
    """
    left, features = np.ones(len(points)), np.zeros((min(_MOST_FEATURES, len(points)), len(points)))
    for k in range(len(features)):
        pivot = np.argmax(left * importance * (left > _LEFT))
        if left[pivot] <= _LEFT:
            return features[:k].T
        distances = 3**0.5 * np.linalg.norm(points - points[pivot], axis=1)
        column = (1 + distances) * np.exp(-distances) - features[:k, pivot] @ features[:k]
        features[k] = column / np.sqrt(left[pivot])
        left = np.maximum(left - features[k] ** 2, 0.0)
    return features.T


def invert_shapes(kernel: Array, features: Array, data: Array, errors: Array) -> CellShapes:
    """Solve ``kernel @ departures = data``, with one column of data for each component.

    `errors` are only relative weights. The size of the noise, its correlation between the
    components, and the smoothing all come from leaving readings out.
    """
    columns, scaled = kernel @ features, errors
    for _ in range(_ROUNDS):
        A, b = columns / scaled[:, None], data / scaled[:, None]
        squares, axes = np.linalg.eigh(A.T @ A)
        squares, A = np.maximum(squares, 0.0), A @ axes
        beta, misses = _cross_validated(A, squares, b)
        lengths = np.linalg.norm(misses, axis=1) * scaled / errors
        scaled = errors * np.maximum(lengths / (_FAR * np.median(lengths) + 1e-300), 1.0)
    shares = squares / (squares + beta)
    coefficients = A.T @ b / (squares + beta)[:, None]
    residuals = b - A @ coefficients
    noise = residuals.T @ residuals / max(len(b) - shares.sum(), 1.0)
    variation = coefficients.T @ coefficients / max(shares.sum(), 1.0)
    variation += LEAST_VARIATION**2 / len(noise) * np.eye(len(noise))
    basis = features @ axes
    unknown = np.maximum(1 - basis**2 @ (1 - (1 - shares) ** 2), 0.0)
    gains = basis**2 @ (shares / (squares + beta))
    covariances = unknown[:, None, None] * variation + gains[:, None, None] * noise
    return CellShapes(basis @ coefficients, covariances, unknown)


def _cross_validated(A: Array, squares: Array, b: Array) -> tuple[float, Array]:
    """The multiplier by which readings are best predicted from the others, and their misses.

    The columns of `A` are orthogonal, with these `squares` of their lengths.
    """
    best: tuple[float, float, Array] = np.inf, float(squares[-1]), b
    for beta in squares[-1] * np.logspace(0, -9, 28):
        leverages = np.minimum(A**2 @ (1 / (squares + beta)), 1 - 1e-9)
        misses = (b - A @ (A.T @ b / (squares + beta)[:, None])) / (1 - leverages[:, None])
        lengths = np.linalg.norm(misses, axis=1)
        is_too_stiff = beta * LEAST_VARIATION**2 > np.mean(lengths**2) and np.isfinite(best[0])
        if lengths.mean() < best[0] or is_too_stiff:
            best = lengths.mean(), float(beta), misses
    return best[1:]
