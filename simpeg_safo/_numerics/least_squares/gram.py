"""Gram matrices of the kernel and their inverses, which precondition solves in data space."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, get_blas_funcs, solve_triangular

from ..._typing import Array
from ..threads import batches, thread_map

Inverse = Callable[[Array], Array]

# Data in a group, and earlier data that it is conditioned on.
_GROUP, _GIVEN = 400, 600


class StationGroup(NamedTuple):
    """Rows of the data: the last `n_own` are the group's, the others those that it is given."""

    rows: Array
    n_own: int


def dense_inverse_cost(n_data: int, n_cells: int) -> float:
    """In pairs of products, which are bound by memory while this is bound by arithmetic."""
    return 3 + n_data / 60 if n_data <= n_cells else np.inf


def dense_gram(kernel: Array, variance: Array, weights: Array) -> Array:
    """``W kernel diag(variance) kernel.T W``, for diagonal W."""
    dtype = np.result_type(kernel, np.float32)
    gram = np.zeros((len(kernel), len(kernel)), dtype)
    used = np.flatnonzero(variance)
    for some in batches(used.size, max(2048, len(kernel))):
        columns = np.take(kernel, used[some], axis=1).astype(dtype, copy=False)
        columns *= np.sqrt(variance[used[some]])
        columns *= weights.astype(dtype)[:, None]
        gram += columns @ columns.T
    return gram.T


def shifted_factor(gram: Array, shift: float | Array) -> Array:
    """Upper Cholesky factor of ``gram + shift I``, from the upper triangle, which is changed."""
    diagonal = gram.diagonal().copy()
    # Rounding must not outweigh the shift, or the matrix is not positive definite.
    rounding = float(np.finfo(gram.dtype).eps)
    while True:
        rounding *= 10
        np.fill_diagonal(gram, diagonal * (1 + rounding) + shift)
        try:
            return np.asfortranarray(cholesky(gram, check_finite=False))
        except LinAlgError:
            if rounding > 1:
                raise


def shifted_inverse(gram: Array, shift: float | Array) -> Inverse:
    """Multiplication by the inverse of ``gram + shift I``."""
    factor = shifted_factor(gram, shift)
    trsv = get_blas_funcs("trsv", (factor,))
    return lambda vector: trsv(factor, trsv(factor, vector, trans=1)).astype(float)


def station_groups(stations: Array) -> list[StationGroup]:
    """Groups for `grouped_inverse`: a sparse sample of the survey first, then ever denser ones."""
    order = np.random.default_rng(0).permutation(len(stations))
    done = min(len(order), _GROUP + _GIVEN)
    groups = [StationGroup(order[:done], done)]
    while done < len(order):
        for own in _split(stations, order[done : 4 * done]):
            low, high = stations[own].min(axis=0), stations[own].max(axis=0)
            earlier = np.concatenate([group.rows[-group.n_own :] for group in groups])
            gaps = np.linalg.norm(np.clip(stations[earlier], low, high) - stations[earlier], axis=1)
            given = earlier[np.argsort(gaps, kind="stable")[:_GIVEN]]
            groups.append(StationGroup(np.r_[given, own], own.size))
        done *= 4
    return groups


def _split(stations: Array, rows: Array) -> list[Array]:
    """Neighbouring rows, at most `_GROUP` together."""
    parts = -(-rows.size // _GROUP)
    if parts == 1:
        return [rows]
    longest = np.ptp(stations[rows], axis=0).argmax()
    rows = rows[np.argsort(stations[rows, longest], kind="stable")]
    cut = rows.size * (parts // 2) // parts
    return _split(stations, rows[:cut]) + _split(stations, rows[cut:])


def grouped_inverse(
    gram: Callable[[Array], Array], groups: list[StationGroup], shift: float
) -> Inverse:
    """A positive definite approximation of `shifted_inverse`, whose cost is linear in the data.

    Seen as a covariance, the matrix is taken to tie each group only to the earlier data near it
    (Vecchia's approximation). `gram` gives the matrix for some rows.
    """

    def whitening(group: StationGroup) -> Array:
        factor = shifted_factor(gram(group.rows), shift)
        own = np.eye(len(factor), group.n_own, group.n_own - len(factor), factor.dtype, "F")
        return solve_triangular(factor, own, overwrite_b=True, check_finite=False)

    blocks = list(zip(groups, thread_map(whitening, groups), strict=True))
    rows = np.concatenate([group.rows for group in groups])

    def apply(vector: Array) -> Array:
        single = vector.astype(np.float32)
        parts = thread_map(lambda pair: pair[1] @ (single[pair[0].rows] @ pair[1]), blocks)
        return np.bincount(rows, np.concatenate(parts))

    return apply
