"""The nested-dissection solver, behind pymatsolver's interface."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from pymatsolver.solvers import Base

from ..._errors import InputError
from ..._numerics.fem3d.dissection import Dissection, FrontalCholesky


class NestedDissection(Base):
    """A direct solver for real, symmetric, positive definite matrices from 3D meshes.

    It cuts the unknowns in halves, again and again, and does all its arithmetic in dense blocks
    on all cores. It is quickest with many right-hand sides. Stock simulations take it too, as
    ``Simulation3DNodal(mesh, solver=NestedDissection)``.

    Parameters
    ----------
    A : (n, n) sparse matrix
    **kwargs
        As for ``pymatsolver.solvers.Base``.

    Examples
    --------
    >>> A = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(3, 3), format="csr")
    >>> (NestedDissection(A) * np.array([1.0, 0.0, 1.0])).round(6)
    array([1., 1., 1.])
    """

    def __init__(self, A: Any, **kwargs: Any) -> None:
        matrix = sp.csr_matrix(A)
        if kwargs.get("is_symmetric") is None:
            kwargs["is_symmetric"] = bool(abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max())
        super().__init__(A, **{**kwargs, "is_positive_definite": True})
        if np.iscomplexobj(A) or not self.is_symmetric:
            raise InputError(
                "NestedDissection needs a real, symmetric matrix. SimPEG's nodal DC simulation "
                "gives one with bc_type='Robin'."
            )
        self._factors = FrontalCholesky(matrix, Dissection(abs(matrix) + abs(matrix.T)))

    def _solve_multiple(self, rhs: NDArray) -> NDArray:
        if np.iscomplexobj(rhs):
            return self._factors.solve(rhs.real) + 1j * self._factors.solve(rhs.imag)
        return self._factors.solve(rhs)

    _solve_single = _solve_multiple
