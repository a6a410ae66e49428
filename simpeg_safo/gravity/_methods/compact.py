"""The compact method: minimum support in data space, by the best of a few trial runs."""

import warnings

import numpy as np

from ..._checks import require
from .._search.search import RegionalSearch
from .._search.shapes import simplified
from .interface import Outcome, Setup


def run_compact(setup: Setup, *, depth_exponent: float | None = None) -> Outcome:
    """The chosen trial. On Ctrl-C the exception's ``outcome`` is the last model."""
    if depth_exponent is not None:
        require(0 <= depth_exponent < np.inf, depth_exponent, "depth_exponent", "zero or more")
    search = RegionalSearch(setup, depth_exponent)
    try:
        trial = search.best()
        if depth_exponent is None and not setup.as_released and trial.style.name != "shallow":
            trial = simplified(trial)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["outcome"] = search.runner.best_so_far()
        raise
    for complaint in trial.complaints:
        warnings.warn(complaint, stacklevel=2)
    search.report(trial)
    return trial.outcome()
