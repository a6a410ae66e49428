"""Products with the inverse of a regularization's sparse Hessian."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._typing import Array
from ..fem.banded import BlockCholesky

_LIFT = 1e-9  # This share of its diagonal makes a semidefinite Hessian definite.


def column_solver(hessian: Any, dim: int) -> Callable[[Array], Array]:
    """The product of many columns with the inverse of a Hessian on a mesh of `dim` dimensions."""
    lift = _LIFT * hessian.diagonal().mean() * sp.identity(hessian.shape[0])
    lifted = sp.csr_matrix(hessian + lift)
    order = reverse_cuthill_mckee(lifted, symmetric_mode=True)
    factors, back = BlockCholesky(lifted[order][:, order]), np.argsort(order)
    return lambda columns: factors.solve(columns[order])[back]
