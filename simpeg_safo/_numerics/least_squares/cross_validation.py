"""Leave-one-out prediction of a regularised linear problem, for every multiplier at once.

For the minimiser of |A x - b|^2 + beta x' R x, the prediction of one datum from all the others
misses it by r / (1 - h), where r is its residual and h its leverage (Allen's formula). Both depend
on A and R only through A R^-1 A', so the work is done on a factor of that matrix.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import blas, eigh, lapack

from ..._typing import Array
from ..threads import batches
from .compressed import CompressedMatrix

# Near interpolation the score is flat and its least value is chance, so the effective number of
# parameters is held under this share of the data.
_MOST_PARAMETERS = 0.75
# The multipliers that are tried, as shares of the greatest eigenvalue: four to a decade.
_MULTIPLIERS = np.logspace(1, -12, 53)
_ROWS_AT_ONCE, _SUMS_AT_ONCE = 2000, 128

#: The rows of each part of the data, with columns of its own. A part is predicted from itself
#: alone, so that the cost of a large survey grows only with the number of its parts.
Blocks = list[tuple[Any, Array]]


@dataclass(frozen=True)
class LeaveOneOut:
    """How the other data predict each datum, at the multiplier that predicts best."""

    #: Each datum less its prediction.
    misses: Array
    leverages: Array
    #: Orthogonal columns that span the features, the best resolved last.
    components: Blocks
    #: One over each component's squared length plus the multiplier.
    filters: Array

    def offsets(self, patterns: Any) -> tuple[Array, Array]:
        """The multiple of each row of `patterns` that the data hold beyond what a model explains.

        Also gives the standard deviation of each, for noise of one.
        """
        projected = np.hstack([patterns[:, rows] @ part for rows, part in self.components])
        squares = np.ravel(patterns.multiply(patterns).sum(axis=1))
        precisions = np.maximum(squares - projected**2 @ self.filters, 1e-12)
        return patterns @ (self.misses * (1 - self.leverages)) / precisions, precisions**-0.5


def data_features(
    matrix: Any, rows: NDArray[np.intp], scales: Array, solve: Any, rank: int
) -> Array:
    """F with F F' = A R^-1 A', where A is `rows` of `matrix`, each times its scale.

    `solve` multiplies columns by R^-1. F is exact if `rank` reaches the number of rows. Otherwise
    it is Nystroem's approximation, from `rank` sums of rows, which never overstates what a model
    can fit. Time and memory then grow only linearly with the data.
    """
    count = len(rows)
    rank = min(rank, count)
    # The signs and the groups are arbitrary; a fixed draw keeps the result repeatable.
    generator = np.random.default_rng(0)
    groups, signs = generator.permutation(count) % rank, generator.choice([-1.0, 1.0], count)
    sums = sp.csr_matrix((signs, (groups, np.arange(count))), shape=(rank, count))
    starts = range(0, count, _ROWS_AT_ONCE)

    # In blocks, so that no second copy of a large matrix is made. A small one is scaled only once.
    @functools.lru_cache(maxsize=1)
    def scaled(start: int) -> Array:
        block = slice(start, start + _ROWS_AT_ONCE)
        return scales[block, None] * matrix[rows[block]]

    if isinstance(matrix, CompressedMatrix):
        chosen = matrix[rows].scaled(scales)
        products = np.empty((count, rank))
        for part in batches(rank, _SUMS_AT_ONCE):
            products[:, part] = chosen @ solve(chosen.T @ sums[part].T.toarray())
    else:
        probes = np.zeros((rank, matrix.shape[1]))
        for start in starts:
            probes += sums[:, start : start + _ROWS_AT_ONCE] @ scaled(start)
        solved = solve(probes.T)
        products = np.vstack([scaled(start) @ solved for start in starts])
    factor, pivots, found, _ = lapack.dpstrf(sums @ products, tol=-1.0)
    return blas.dtrsm(1.0, factor[:found, :found], products[:, pivots[:found] - 1], side=1)


def leave_one_out(features: Blocks, data: Array, counted: NDArray[np.bool_]) -> LeaveOneOut:
    """Choose the multiplier whose mean absolute miss over the `counted` data is least."""
    parts = []
    for _, part in features:
        values, vectors = eigh(part.T @ part, driver="evd", check_finite=False)
        parts.append((np.maximum(values, 0.0), part @ vectors))
    eigenvalues = np.concatenate([values for values, _ in parts])
    betas = eigenvalues.max() * _MULTIPLIERS
    resolved = eigenvalues @ (1 / (eigenvalues[:, None] + betas))
    betas = betas[resolved <= max(_MOST_PARAMETERS * counted.sum(), 1)]
    leverages, misses = np.empty((2, len(data), len(betas)))
    for (rows, _), (values, components) in zip(features, parts, strict=True):
        filters = 1 / (values[:, None] + betas)
        leverages[rows] = np.minimum(components**2 @ filters, 1 - 1e-9)
        fitted = components @ (filters * (data[rows] @ components)[:, None])
        misses[rows] = (data[rows, None] - fitted) / (1 - leverages[rows])
    best = int(np.argmin(np.abs(misses[counted]).mean(axis=0)))
    return LeaveOneOut(
        misses[:, best],
        leverages[:, best],
        [(rows, part[1]) for (rows, _), part in zip(features, parts, strict=True)],
        1 / (eigenvalues + betas[best]),
    )
