"""The evidence of a linear problem with a Gaussian prior, and the prior that maximises it."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from ...._typing import Array

_ROUNDS, _ENOUGH = 3, 0.5  # the most steps of a call, and a gain that is not worth another
_LONGEST, _DAMPING = 1.0, 0.2  # of a step in the logarithms that set the prior


class Evidence:
    """For data d = A y + noise of unit variance, and independent y with these `variances`.

    `normal` is A'A and `pull` is A'd. Minus twice the logarithm of the probability of the data is
    d'd + `value`, apart from a constant. It holds `complexity`, the price of the prior's freedom.
    """

    def __init__(self, normal: Array, pull: Array, variances: Array) -> None:
        self.spreads = spreads = np.sqrt(variances)
        matrix = normal * spreads * spreads[:, None]
        matrix[np.diag_indices(len(pull))] += 1
        self._factor = cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        self._mean = cho_solve((self._factor, True), spreads * pull, check_finite=False)
        self.complexity = 2 * float(np.log(np.diag(self._factor)).sum())
        self.value = self.complexity - float(self._mean @ (spreads * pull))

    def slopes(self, changes: Array) -> tuple[Array, Array]:
        """The gradient of `value` and its expected curvature, along changes of log variances."""
        lower = lapack.dpotri(self._factor, lower=True)[0]
        resolution = np.eye(len(lower)) - lower - np.tril(lower, -1).T
        gradient = changes @ (np.diag(resolution) - self._mean**2)
        return gradient, changes @ resolution**2 @ changes.T


def most_probable(
    normal: Array,
    pull: Array,
    variances: Callable[[Array], Array],
    scales: Array,
    bounds: Array,
    prices: Array,
) -> tuple[Array, Evidence]:
    """A few steps of Fisher scoring towards the `scales` under which the data are most probable.

    The scales are logarithms, and each costs its price times its exponential.
    """
    best = Evidence(normal, pull, variances(scales))
    for _ in range(_ROUNDS):
        nudged = np.log([variances(moved) for moved in scales + 1e-5 * np.eye(len(scales))])
        gradient, curvature = best.slopes((nudged - 2 * np.log(best.spreads)) / 1e-5)
        gradient += prices * np.exp(scales)
        curvature += np.diag(prices * np.exp(scales))
        free = np.where(gradient > 0, scales > bounds[0], scales < bounds[1])
        matrix = curvature * np.outer(free, free) + _DAMPING * np.eye(len(scales))
        step = np.linalg.solve(matrix, -gradient * free)
        if -gradient @ step < _ENOUGH:
            break
        step /= max(np.abs(step).max() / _LONGEST, 1.0)
        for share in (1.0, 0.3):
            moved = np.clip(scales + share * step, *bounds)
            trial = Evidence(normal, pull, variances(moved))
            if trial.value + prices @ (np.exp(moved) - np.exp(scales)) < best.value:
                scales, best = moved, trial
                break
        else:
            break
    return scales, best
