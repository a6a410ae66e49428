"""The one way to the Jacobian of any simulation."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator
from simpeg.simulation import LinearSimulation

from .._log import logger
from .._memory import require_memory
from .._typing import Array

# A simulation with storeJ=False is asked for a matrix up to this size. One solve a datum then
# replaces two solves a source for each of some hundred products.
_MOST_UNSTORED_BYTES = 1e9
# getJ and Jvec agree if no datum differs by this share of its row's length. Derived: it lies well
# above single precision.
_AGREEMENT = 1e-3


def kernel_of(simulation: Any) -> Any:
    """The ``G`` of a linear simulation, as an array, a sparse matrix or an operator; or None."""
    if not isinstance(simulation, LinearSimulation):
        return None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "G has not been implemented")
            return simulation.G
    except NotImplementedError:
        return None


def is_matrix_free(simulation: Any) -> bool:
    """Whether a simulation was made to do without a stored Jacobian."""
    return bool(
        getattr(simulation, "matrix_free", False)
        or getattr(simulation, "store_sensitivities", None) == "forward_only"
        or isinstance(kernel_of(simulation), LinearOperator)
    )


class Jacobian:
    """A simulation's Jacobian at the model `m`, whose fields `f` it must have computed last.

    ``Jvec`` and ``Jtvec`` define it, as they do for SimPEG's optimizers. The matrix of ``getJ``
    stands in for them where it is quicker, and only once it has been checked against ``Jvec``.
    """

    def __init__(self, simulation: Any, m: Array, f: Any = None) -> None:
        self._simulation, self._m, self._f = simulation, m, f

    @cached_property
    def matrix(self) -> Array | None:
        """The checked matrix, not to be changed; None if there is none, or products are better."""
        simulation, size = self._simulation, self._m.size
        if is_matrix_free(simulation):
            return None
        kernel = kernel_of(simulation)
        # SimPEG's Jvec gives a matrix, by mistake, where a map has a dense derivative.
        is_copy = kernel is not None and kernel.shape[1] <= size
        if is_copy and self._jvec(np.ones(size)).size == self._n_data:
            return None  # It would only be a copy of the kernel.
        if not getattr(simulation, "storeJ", True):
            return self._checked if 8.0 * self._n_data * size <= _MOST_UNSTORED_BYTES else None
        return self._checked

    def forward(self, v: Array) -> Array:
        """The product with a change of the model."""
        J = self.matrix
        return self._jvec(v) if J is None else J @ v.astype(J.dtype)

    def adjoint(self, u: Array) -> Array:
        """The transpose's product with a vector of data."""
        J = self.matrix
        v = self._simulation.Jtvec(self._m, u, f=self._f) if J is None else u.astype(J.dtype) @ J
        return np.asarray(v, dtype=float).ravel()

    def dense(self) -> Array:
        """The matrix, for those who need its entries; if need be, from one product a column or row.

        A matrix-free simulation is still not asked for ``getJ``, whose kernel may be far larger.
        """
        if self.matrix is not None:
            return self.matrix
        n_data, size = self._n_data, self._m.size
        require_memory(8.0 * n_data * size, "The Jacobian", "Use fewer data or parameters.")
        if not is_matrix_free(self._simulation) and self._checked is not None:
            return self._checked
        if size <= n_data:
            return by_columns(self.forward, size)
        return by_columns(self.adjoint, n_data).T

    @cached_property
    def _n_data(self) -> int:
        survey = getattr(self._simulation, "survey", None)
        return getattr(survey, "nD", 0) or self._simulation.dpred(self._m, f=self._f).size

    def _jvec(self, v: Array) -> Array:
        return np.asarray(self._simulation.Jvec(self._m, v, f=self._f)).ravel()

    @cached_property
    def _checked(self) -> Array | None:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "G has not been implemented")
                J = self._simulation.getJ(self._m, f=self._f)
        except (AttributeError, NotImplementedError):
            return None
        J = J.toarray() if sp.issparse(J) and 8.0 * np.prod(J.shape) <= _MOST_UNSTORED_BYTES else J
        if not isinstance(J, np.ndarray) or J.shape[1:] != self._m.shape or J.dtype.kind == "c":
            return None
        J = np.asarray(J, dtype=np.result_type(J, np.float32))
        if isinstance(self._simulation, ExplicitJacobian):
            return J
        try:
            return self._reconciled(J)
        except NotImplementedError:  # There is no Jvec to disagree with.
            return J

    def _reconciled(self, J: Array) -> Array | None:
        """`J` if it agrees with Jvec, or does so with its rows scaled, as in SimPEG's IP."""
        probes = np.random.default_rng(0).standard_normal((3, J.shape[1])).astype(J.dtype)
        lengths = np.sqrt(np.einsum("ij,ij->i", J, J, dtype=float))
        true = self._jvec(probes[0].astype(float))

        def agrees(scales: Any) -> bool:
            error = abs(scales * (J @ probes[0]) - true)
            return bool((error <= _AGREEMENT * abs(scales) * lengths).all())

        if true.size != self._n_data == len(J):
            return J
        if true.size == len(J):
            if agrees(1.0):
                return J
            given = probes[1:] @ J.T
            wanted = np.array([self._jvec(probe.astype(float)) for probe in probes[1:]])
            scales = np.sum(given * wanted, axis=0) / np.maximum(np.sum(given**2, axis=0), 1e-300)
            if agrees(scales):
                return J * scales[:, None].astype(J.dtype)
        logger.debug("getJ of %s differs from its Jvec.", type(self._simulation).__name__)
        return None


class ExplicitJacobian:
    """Products with the sensitivity matrix, for a simulation that has ``getJ``."""

    getJ: Any

    def Jvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The Jacobian times a change of the model."""
        J = self.getJ(m, f=f)
        return (J @ np.asarray(v, dtype=J.dtype)).astype(float)

    def Jtvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The transposed Jacobian times a vector of data."""
        J = self.getJ(m, f=f)
        return (J.T @ np.asarray(v, dtype=J.dtype)).astype(float)

    def getJtJdiag(self, m: Array, W: Any = None, f: Any = None) -> Array:
        """The diagonal of J' W' W J, for SimPEG's sensitivity weights and preconditioners."""
        J = self.getJ(m, f=f)
        if W is not None and not is_diagonal(W):
            J, W = W @ J, None
        weights = np.ones(len(J)) if W is None else W.diagonal() ** 2
        return np.einsum("i,ij,ij->j", weights, J, J)


def is_diagonal(matrix: Any) -> bool:
    """Whether a sparse or dense matrix of data weights has nothing beside its diagonal."""
    entries = sp.coo_matrix(matrix)
    return not entries.data[entries.row != entries.col].any()


def by_columns(product: Callable[[Array], Array], size: int) -> Array:
    """The matrix of a linear function."""
    return np.column_stack([np.ravel(product(np.eye(1, size, k)[0])) for k in range(size)])
