"""The linear-programming method, assembled from the public parts."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import ConvergenceWarning, InputError
from ...inversion import LPInversion
from .interface import Outcome, Setup


def run_lp(
    setup: Setup,
    *,
    formulation: str | None = None,
    tolerance: ArrayLike | None = None,
    target_misfit: float | None = None,
    time_limit: float | None = None,
    extremes: bool = False,
) -> Outcome:
    """`LPInversion`. With `extremes`, also the range of the mass and the deepest possible top."""
    if extremes and not np.isfinite(setup.upper - setup.lower).all():
        raise InputError("The extremes need finite lower and upper bounds.")
    inversion = LPInversion(
        setup.inverse_problem(),
        formulation=formulation,
        min_depth=setup.min_depth,
        max_depth=setup.max_depth,
        tolerance=tolerance,
        target_misfit=target_misfit,
        time_limit=time_limit,
    )
    model = inversion.run(setup.reference_model)
    details: dict[str, Any] = {
        "formulation": inversion.formulation_used,
        "mean_absolute_residual": inversion.misfit,
        "outliers": np.flatnonzero(inversion.outliers).tolist(),
    }
    if extremes:
        details |= _extremes(inversion)
    return Outcome(model, inversion.converged, inversion.stop_reason, inversion.history, details)


def _extremes(inversion: LPInversion) -> dict[str, Any]:
    """Masses in kg, and None for no limit. Running out of time must not cost the model."""
    try:
        least, greatest = inversion.mass_range()
        depth = inversion.greatest_depth_to_top()
    except TimeoutError as error:
        warnings.warn(f"The extremes were not found. {error}", ConvergenceWarning, stacklevel=2)
        return {}
    return {
        "least_excess_mass": 1000 * least,
        "greatest_excess_mass": 1000 * greatest,
        "greatest_depth_to_top": depth if np.isfinite(depth) else None,
    }
