"""A simulation that is blind to a regional field and to stations that are left out."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator
from simpeg.maps import IdentityMap
from simpeg.simulation import LinearSimulation

from ..._numerics.field_processing.nuisance import NuisanceFilter
from ..._numerics.least_squares.gram import Inverse, dense_gram, dense_inverse_cost, shifted_inverse
from ..._typing import Array


class FilteredKernel(LinearOperator):
    """``P W G``, for a kernel G of any kind, diagonal weights W and a `NuisanceFilter` P."""

    def __init__(self, kernel: Any, weights: Array, nuisance: NuisanceFilter) -> None:
        super().__init__(kernel.dtype, kernel.shape)
        self._kernel, self._weights, self._filter = kernel, weights, nuisance
        self._is_stored = isinstance(kernel, np.ndarray)

    def _matvec(self, model: Array) -> Array:
        field = self._kernel @ model.ravel().astype(self.dtype, copy=False)
        return self._filter(self._weights * field)

    def _rmatvec(self, data: Array) -> Array:
        weighted = (self._weights * self._filter(data.ravel())).astype(self.dtype)
        return weighted @ self._kernel if self._is_stored else self._kernel.rmatvec(weighted)

    def inverse_cost(self) -> float:
        """What `inverse` costs, in pairs of products; infinite without one."""
        if self._is_stored:
            return dense_inverse_cost(*self.shape)
        return getattr(self._kernel, "inverse_cost", lambda: np.inf)()

    def inverse(self, variance: Array, weights: Array, shift: float) -> Inverse:
        """The inverse of ``P W G diag(variance) G.T W P + shift I``. `weights` must be ones."""
        if self._is_stored:
            plain = shifted_inverse(dense_gram(self._kernel, variance, self._weights), shift)
        else:
            plain = self._kernel.inverse(variance, self._weights, shift)
        return self._filter.inverse(plain, shift)


class FilteredSimulation(LinearSimulation):
    """The simulation of a `FilteredKernel`. Its data have standard deviations of one."""

    def __init__(self, survey: Any, kernel: FilteredKernel) -> None:
        super().__init__(survey=survey, model_map=IdentityMap())
        self._kernel = kernel

    @property
    def G(self) -> FilteredKernel:
        """The kernel: data by active cells."""
        return self._kernel

    def fields(self, m: Array) -> Array:
        """The predicted data."""
        return self._kernel @ m

    def Jvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The kernel times a change of the model."""
        return self._kernel @ v

    def Jtvec(self, m: Array, v: Array, f: Any = None) -> Array:
        """The kernel's transpose times a vector of data."""
        return self._kernel.rmatvec(v)
