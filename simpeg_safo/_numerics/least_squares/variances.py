"""The variance of noise as a sum of terms, from squares among which are outliers."""

from typing import Any

import numpy as np
from scipy.optimize import nnls

from ..._typing import Array

#: A residual beyond this many standard deviations counts only as this many.
CAP = 2.5
# Derived: the share of its variance that Gaussian noise keeps under that cap.
_CAPPED_VARIANCE = 0.9776
# Derived: the median square of Gaussian noise.
_MEDIAN_SQUARE = 0.455
# Capped squares still inflate the estimate, without limit once a sixth of them are. So a residual
# beyond this many standard deviations is left out.
_GROSS = 6.0
_ITERATIONS = 12
# A set of data gets a term of its own if its mean square is this many standard errors too high.
_UNEVEN = 4.0


def fit_variances(squares: Array, terms: Array, known: Any = 0.0, weights: Any = 1.0) -> Array:
    """The coefficients, none negative, by which `known + terms @ c` best gives expected `squares`.

    It is the estimate of greatest likelihood for Gaussian noise, but large squares are capped and
    gross ones left out. It starts from medians, so that it withstands a third of outliers.
    """
    applies = terms > 0
    medians = [
        np.median(squares[rows] / term[rows]) if rows.any() else 0.0
        for term, rows in zip(terms.T, applies.T, strict=True)
    ]
    variances = known + terms @ medians / _MEDIAN_SQUARE / np.maximum(applies.sum(axis=1), 1)
    for _ in range(_ITERATIONS):
        variances = np.maximum(variances, 1e-12 * variances.mean() + 1e-100)
        capped = np.minimum(squares, CAP**2 * variances) / _CAPPED_VARIANCE
        rows = np.sqrt(weights * (squares < _GROSS**2 * variances)) / variances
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
