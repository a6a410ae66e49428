"""The banded solver, behind pymatsolver's interface."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymatsolver.solvers import Base

from ..._errors import InputError
from ..._numerics.fem.banded import BlockCholesky
from ..._numerics.threads import serial_blas


class BandedCholesky(Base):
    """A direct solver for real, symmetric, positive definite matrices with a narrow band.

    It is quickest with many right-hand sides. The unknowns are not reordered, and the factors
    take 16 bytes times the size times the half-bandwidth.

    Parameters
    ----------
    A : (n, n) sparse matrix
    **kwargs
        As for ``pymatsolver.solvers.Base``.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> A = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(3, 3), format="csr")
    >>> (BandedCholesky(A) * np.array([1.0, 0.0, 1.0])).round(6)
    array([1., 1., 1.])
    """

    def __init__(self, A: Any, **kwargs: Any) -> None:
        if kwargs.get("is_symmetric") is None:
            kwargs["is_symmetric"] = bool(abs(A - A.T).max() <= 1e-12 * abs(A).max())
        super().__init__(A, **{**kwargs, "is_positive_definite": True})
        if np.iscomplexobj(A) or not self.is_symmetric:
            raise InputError("BandedCholesky needs a real, symmetric matrix.")
        with serial_blas():
            self._factors = BlockCholesky(A)

    def _solve_multiple(self, rhs: NDArray) -> NDArray:
        if np.iscomplexobj(rhs):
            return self._solve_multiple(rhs.real) + 1j * self._solve_multiple(rhs.imag)
        with serial_blas():
            return self._factors.solve(rhs)

    def _solve_single(self, rhs: NDArray) -> NDArray:
        return self._solve_multiple(rhs[:, None])[:, 0]
