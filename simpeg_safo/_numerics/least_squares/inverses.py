"""Products with the inverse of a regularization's sparse Hessian."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..._typing import Array
from ..fem.banded import BlockCholesky
from ..fem3d.dissection import Dissection, FrontalCholesky

Solve = Callable[[Array], Array]

_LIFT = 1e-9  # This share of its diagonal makes a semidefinite Hessian definite.
# Measured: from about this many cells of a 3D mesh on, nested dissection is quicker than SuperLU.
_MOST_FOR_SUPERLU = 8000


def vector_solver(hessian: Any, dim: int) -> Solve:
    """The product of a vector with the inverse of a Hessian on a mesh of `dim` dimensions."""
    diagonal = hessian.diagonal()
    lifted = hessian + sp.diags(_LIFT * np.where(diagonal > 0, diagonal, diagonal.mean()))
    if dim == 3 and len(diagonal) > _MOST_FOR_SUPERLU and lifted.nnz > 3 * len(diagonal):
        with contextlib.suppress(np.linalg.LinAlgError):  # SuperLU also takes an indefinite one.
            return FrontalCholesky(lifted, Dissection(lifted)).solve
    options = {"SymmetricMode": True}
    return splu(lifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve


def column_solver(hessian: Any, dim: int) -> Solve:
    """The same for many columns at once."""
    lift = _LIFT * hessian.diagonal().mean() * sp.identity(hessian.shape[0])
    lifted = sp.csr_matrix(hessian + lift)
    if dim == 3:
        return FrontalCholesky(lifted, Dissection(lifted)).solve
    order = reverse_cuthill_mckee(lifted, symmetric_mode=True)
    factors, back = BlockCholesky(lifted[order][:, order]), np.argsort(order)
    return lambda columns: factors.solve(columns[order])[back]
