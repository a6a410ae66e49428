"""Products with the inverse of a regularization's sparse Hessian."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..._typing import Array
from ..fem.banded import BlockCholesky
from ..fem3d.dissection import Dissection, FrontalCholesky
from .separable import SeparableInverse

Solve = Callable[[Array], Array]

_LIFT = 1e-9  # This share of its diagonal makes a semidefinite Hessian definite.
# Measured: from about this many cells of a 3D mesh on, nested dissection is quicker than SuperLU;
# and this many iterations with a separable inverse take about as long as one solve with it.
_MOST_FOR_SUPERLU, _MOST_ITERATIONS = 8000, 14
# The error of an iterated product, in the Hessian's norm. Derived: a Krylov space magnifies it by
# the root of the problem's condition, which is some thousands.
_ERROR = 1e-6


def vector_solver(hessian: Any, shape: Sequence[int], damping: float = 0.0) -> Solve:
    """The product of a vector with the inverse of a Hessian, plus `damping` times its diagonal.

    `shape` is that of the mesh, of whose cells the Hessian may hold only some.
    """
    diagonal = hessian.diagonal() * (1 + damping)
    lift = _LIFT * np.where(diagonal > 0, diagonal, diagonal.mean())
    lifted = hessian + sp.diags(damping * hessian.diagonal()) + sp.diags(lift)
    if len(shape) == 3 and lifted.nnz > 3 * len(diagonal):
        near = _separable(hessian + sp.diags(lift), shape, damping)
        if near and _iterate(lifted, near, _probe(len(diagonal)))[1]:
            return lambda b: _iterate(lifted, near, b, 10 * _MOST_ITERATIONS)[0]
        if len(diagonal) > _MOST_FOR_SUPERLU:
            with contextlib.suppress(np.linalg.LinAlgError):  # SuperLU takes an indefinite one.
                return FrontalCholesky(lifted, Dissection(lifted)).solve
    options = {"SymmetricMode": True}
    return splu(lifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve


def column_solver(hessian: Any, shape: Sequence[int]) -> Solve:
    """The product of many columns with the inverse of a Hessian; in 3D, of one that is like it."""
    lift = _LIFT * hessian.diagonal().mean() * sp.identity(hessian.shape[0])
    lifted = sp.csr_matrix(hessian + lift)
    if len(shape) == 3:
        near = _separable(lifted, shape, 0.0)
        if near and _iterate(lifted, near, _probe(lifted.shape[0]), 2 * _MOST_ITERATIONS)[1]:
            return near
        return FrontalCholesky(lifted, Dissection(lifted)).solve
    order = reverse_cuthill_mckee(lifted, symmetric_mode=True)
    factors, back = BlockCholesky(lifted[order][:, order]), np.argsort(order)
    return lambda columns: factors.solve(columns[order])[back]


def _separable(hessian: Any, shape: Sequence[int], damping: float) -> Solve | None:
    is_whole = hessian.shape[0] == math.prod(shape) and min(shape) > 1
    return SeparableInverse(hessian, shape, damping) if is_whole else None


def _probe(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)


def _iterate(
    matrix: Any, near: Solve, b: Array, most: int = _MOST_ITERATIONS
) -> tuple[Array, bool]:
    """Conjugate gradients with `near` as the preconditioner, and whether they converged."""
    x, residual, direction = np.zeros(len(b)), np.array(b, dtype=float), near(b)
    first = size = residual @ direction
    for _ in range(most):
        if size <= _ERROR**2 * first:
            break
        product = matrix @ direction
        length = size / (direction @ product)
        x += length * direction
        residual -= length * product
        smoothed = near(residual)
        size, before = residual @ smoothed, size
        direction = smoothed + size / before * direction
    return x, bool(0 <= size <= _ERROR**2 * first)
