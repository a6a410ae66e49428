"""The variance of noise as a sum of terms, from squares among which are outliers."""

from typing import Any

import numpy as np
from scipy.optimize import nnls

from ..._typing import Array

#: A residual beyond this many standard deviations counts only as this many.
CAP = 2.5
# Derived: the share of its variance that Gaussian noise keeps under that cap.
_CAPPED_VARIANCE = 0.9776
_ITERATIONS = 16
# A set of data gets a term of its own if its mean square is this many standard errors too high.
_UNEVEN = 4.0


def fit_variances(squares: Array, terms: Array, known: Any = 0.0, weights: Any = 1.0) -> Array:
    """The coefficients, none negative, by which `known + terms @ c` best gives expected `squares`.

    It is the estimate of greatest likelihood for Gaussian noise, with the squares capped so that
    a few outliers do not matter.
    """
    variances = known + terms[:, 0] * np.median(squares / np.maximum(terms[:, 0], 1e-300))
    for _ in range(_ITERATIONS):
        variances = np.maximum(variances, 1e-12 * variances.mean() + 1e-300)
        capped = np.minimum(squares, CAP**2 * variances) / _CAPPED_VARIANCE
        rows = np.sqrt(weights) / variances
        lengths = np.linalg.norm(rows[:, None] * terms, axis=0) + 1e-300
        coefficients = nnls(rows[:, None] * terms / lengths, rows * (capped - known))[0] / lengths
        # Half steps, since whole ones can swing between two terms.
        variances = (variances + known + terms @ coefficients) / 2
    return coefficients


def fit_shared_variances(
    squares: Array, terms: Array, known: Array, weights: Array, sets: Any
) -> tuple[Array, Array]:
    """As `fit_variances`, but a set of data that is clearly noisier gets more of the first term.

    `sets` is an (n, n_sets) sparse matrix of zeros and ones. Data of weight zero take no part.
    Returns the variances, and the coefficients of the terms that all the data share.
    """
    kept, every = weights > 0, terms
    sizes, chosen = np.maximum(kept @ sets, 1), np.zeros(sets.shape[1], dtype=bool)
    while True:
        shares = fit_variances(squares[kept], every[kept], known[kept], weights[kept])
        variances = known + every @ shares
        capped = np.minimum(squares / variances, CAP**2)
        excess = (kept * (capped - capped[kept].mean())) @ sets / np.sqrt(2 * sizes)
        if not (more := (excess > _UNEVEN) & ~chosen).any():
            return variances, shares[: terms.shape[1]]
        chosen |= more
        every = np.c_[terms, terms[:, :1] * sets[:, chosen].toarray()]
