"""Outliers, told from unfitted signal by the other data that sense the same ground."""

import numpy as np

from .._numerics.threads import batches
from .._typing import Array
from .jacobian import Jacobian

# All are tuned on synthetic gravity, resistivity and soundings, with and without spikes.
_PROBES = 32  # random products, which give the similarity of two data to about 0.1
_NEIGHBOURS, _LEAST_LIKENESS = 6, 0.5
_SUSPECT = 4.0  # root-mean-square residuals; Gaussian noise passes this once in 16,000 data
_STANDS_OUT = 3.0  # times what its neighbours show


class DataNeighbours:
    """Which data have like sensitivities, for any physics and any order of the data.

    Each datum has a unit vector, whose products with the others' estimate the correlation of
    their responses to a random model. Smooth parts of the model count most.
    """

    def __init__(self, jacobian: Jacobian, size: int) -> None:
        probes = np.random.default_rng(0).standard_normal((_PROBES // 4, size))
        lengths = np.linalg.norm([jacobian.forward(probe) for probe in probes], axis=0)
        scales = np.divide(1, lengths, out=np.zeros(lengths.size), where=lengths > 0)
        probes = np.random.default_rng(1).standard_normal((_PROBES, lengths.size))
        vectors = scales * [jacobian.forward(jacobian.adjoint(scales * probe)) for probe in probes]
        self._vectors = (vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)).T

    def unsupported(self, residuals: Array, suspects: Array) -> Array:
        """Those of the numbered `suspects` whose residual their neighbours do not share.

        Any change of the model that moved such a datum would move its neighbours too.
        """
        count, lone = min(_NEIGHBOURS, residuals.size - 1), np.zeros(suspects.size, dtype=bool)
        for some in batches(suspects.size if count >= 2 else 0, 1_000_000 // residuals.size):
            own = suspects[some]
            likeness = self._vectors[own] @ self._vectors.T
            likeness[np.arange(own.size), own] = 0.0
            nearest = np.argpartition(-abs(likeness), count - 1, axis=1)[:, :count]
            likeness = np.take_along_axis(likeness, nearest, axis=1)
            support = np.sign(likeness * residuals[own, None]) * residuals[nearest]
            support[abs(likeness) < _LEAST_LIKENESS] = -np.inf
            # The second strongest, because one neighbour may be an outlier too.
            second = np.sort(support, axis=1)[:, -2]
            lone[some] = np.isfinite(second) & (abs(residuals[own]) > _STANDS_OUT * second)
        return suspects[lone]


def suspects_among(residuals: Array, mean_square: float) -> Array:
    """Which residuals are too large for noise, beside the `mean_square` of the ordinary ones."""
    return abs(residuals) > _SUSPECT * np.sqrt(max(mean_square, 1.0))
