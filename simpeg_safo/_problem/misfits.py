"""The data misfits of an inversion, however they are summed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from simpeg.data_misfit import L2DataMisfit
from simpeg.objective_function import ComboObjectiveFunction

from .._checks import check_data, check_observed, require_finite, require_positive
from .._errors import InputError
from .._typing import Array


def flatten(function: Any, multiplier: float = 1.0) -> Iterator[tuple[float, Any]]:
    """The terms of nested sums of objective functions, with their non-zero multipliers."""
    if isinstance(function, ComboObjectiveFunction):
        for factor, term in zip(function.multipliers, function.objfcts, strict=True):
            if factor:
                yield from flatten(term, multiplier * factor)
    else:
        yield multiplier, function


@dataclass(frozen=True)
class DataSet:
    """One misfit of a sum, the product of its multipliers, and its `rows` among all the data.

    Its target is a multiple of its own `size`, whatever the multiplier.
    """

    misfit: Any
    multiplier: float
    rows: slice

    @property
    def size(self) -> int:
        """The number of data."""
        return int(self.rows.stop - self.rows.start)


def data_sets(inv_prob: Any) -> list[DataSet]:
    """The misfits of a problem, checked and in order.

    SimPEG's ``getFields``, ``get_dpred`` and directives see only the top level of a sum. So a
    nested sum is replaced in the problem by an equal flat one, in the order of this list.
    """
    sets, end = [], 0
    for multiplier, misfit in flatten(inv_prob.dmisfit):
        _check_misfit(misfit, multiplier)
        sets.append(DataSet(misfit, float(multiplier), slice(end, end := end + misfit.data.nD)))
    if not sets:
        raise InputError("There are no data to fit: every misfit has the multiplier 0.")
    misfits = [each.misfit for each in sets]
    if misfits != list(inv_prob.dmisfit.objfcts):
        inv_prob.dmisfit = ComboObjectiveFunction(misfits, [each.multiplier for each in sets])
    return sets


@dataclass(frozen=True)
class Evaluation:
    """A model with its fields (one entry a `DataSet`), predicted data and misfit."""

    model: Array
    fields: list[Any]
    dpred: Array
    phi_d: float


def check_misfits(combination: Any) -> None:
    """Refuse misfits other than least squares, and data that cannot be weighted."""
    for multiplier, misfit in chain(*map(flatten, combination.objfcts)):
        if not isinstance(misfit, L2DataMisfit):
            raise InputError(
                f"This method needs L2DataMisfit, not {type(misfit).__name__}. Use L2DataMisfit, "
                "or keep the misfit and use the directive Occam, which also takes Compactness."
            )
        _check_misfit(misfit, multiplier)


def _check_misfit(misfit: Any, multiplier: float) -> None:
    if not hasattr(misfit, "simulation"):
        raise InputError(f"{type(misfit).__name__} is not a data misfit: it has no simulation.")
    require_positive(multiplier, "The multiplier of a misfit")
    check_observed(misfit.data)
    if misfit.data.nD != misfit.simulation.survey.nD:
        raise InputError(
            f"There are {misfit.data.nD} data, but the simulation predicts "
            f"{misfit.simulation.survey.nD}."
        )
    try:
        weights = misfit.W
    except Exception:  # SimPEG raises a bare Exception, which names no datum.
        check_data(misfit.data)
        raise
    require_finite(weights.diagonal(), "The data weights (1 / standard deviation)")
