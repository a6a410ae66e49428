"""The weighted Gram matrix of a stored kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_blas_funcs

from .threads import batches

Array = NDArray[Any]


def dense_gram_cost(n_data: int, n_cells: int) -> float:
    """In pairs of products, which are bound by memory while this is bound by arithmetic."""
    return 3 + n_data / 60 if n_data <= n_cells else np.inf


def dense_gram(kernel: Array, variance: Array, weights: Array) -> Array:
    """The upper triangle of ``W kernel diag(variance) kernel.T W``, for diagonal W."""
    syrk = get_blas_funcs("syrk", (kernel,))
    gram = np.zeros((len(kernel), len(kernel)), syrk.dtype, order="F")
    used = np.flatnonzero(variance)
    for some in batches(used.size, 2048):
        columns = np.take(kernel, used[some], axis=1).astype(syrk.dtype, copy=False)
        columns *= np.sqrt(variance[used[some]])
        columns *= weights.astype(syrk.dtype)[:, None]
        gram = syrk(1.0, columns.T, 1.0, gram, trans=1, overwrite_c=True)
    return gram
