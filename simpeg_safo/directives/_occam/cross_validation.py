"""Whether a model that is on target got there by fitting noise."""

import math

import numpy as np

from .trade_off import TradeOffCurve

# Tuned on synthetic gravity, resistivity and soundings. With true errors the best beta's prediction
# error is that of the target's, and with errors so small that the model suffers it is below this.
_CLEARLY_BETTER = 0.7
_PROBED_DATA, _PROBE_ERROR = 200, 0.2  # The trace takes probes of this many data in all.
_GROWTH, _MOST_DIMENSIONS = 12, 400


def better_misfit(curve: TradeOffCurve, beta: float) -> float | None:
    """The misfit of a smoother model that would predict withheld data clearly better, if any.

    Generalised cross-validation estimates that error as the mean square residual over the square
    of the share of the data that the model leaves free. Random probes give that share.
    """
    betas, size = beta * np.geomspace(1, 1e4, 25), len(curve.row_weights)
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (math.ceil(_PROBED_DATA / size), size))
    free = np.zeros(betas.size)
    for probe in probes:
        family = curve.family.with_data(probe)
        family.grow(_GROWTH)
        while family.solution(beta)[1] > _PROBE_ERROR and family.dimension < _MOST_DIMENSIONS:
            family.grow(_GROWTH)
        free -= family.residuals(family.coefficients(betas)) @ probe / probes.size
    residuals = curve.residuals(betas)
    errors = curve.misfit.mean_square(residuals) / np.maximum(free, 1e-6) ** 2
    best = int(errors.argmin())
    if errors[best] > _CLEARLY_BETTER * errors[0]:
        return None
    return curve.misfit.per_datum(residuals[best])
