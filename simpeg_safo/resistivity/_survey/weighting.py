"""What to make of each reading before any inversion: its sign, and a first error."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, InputWarning
from ..._log import logger
from ..._typing import Array, Mask
from .measurements import Measurements

ERROR_SOURCES = ("auto", "stated", "data")
DEFAULT_PERCENT = 3.0
DEFAULT_IP_PERCENT = 5.0
# No error that is found from the data is under this share of the default one. The scatter between
# readings is often less, but electrodes are not placed, nor is the ground 2D, to better than 1 %.
_LEAST_SHARE, _LEAST_IP_SHARE = 1 / 3, 1 / 2
# An array in boreholes or off the line is nearly null if uniform ground gives it under this share
# of what an ordinary one reads. The Wenner and dipole-dipole arrays lie above it.
_NEARLY_NULL = 0.8
# As shares of that ordinary reading: the size that its default error is a percentage of; its least
# error, which is twice that of the simulation; and the greatest value that may have the other sign.
_NULL_SHARE, _NULL_ERROR, _MOST_TURNED = 0.5, 0.005, 3.0
# From this share of errors that exceed their values on, the user is warned.
_MANY_HUGE_ERRORS = 0.25


class Notes(list[str]):
    """What a run assumed or changed. Each note is also logged, or given as a warning."""

    def tell(self, note: str) -> None:
        """Record an assumption."""
        self.append(note)
        logger.info("%s", note)

    def warn(self, note: str) -> None:
        """Record something that the user should look into."""
        self.append(note)
        warnings.warn(note, InputWarning, stacklevel=4)


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedReadings:
    """The resistances or the IP values of a survey, in its order, with their first errors."""

    survey: Measurements
    is_ip: bool
    values: Array
    errors: Array
    #: "given", "stated" or "assumed", and the same as a sentence without its full stop.
    source: str
    why: str
    #: The least error that cross-validation may give to each reading.
    least_errors: Array
    #: The errors that a reading gets by default, which are the scale of what is a gross miss.
    default_errors: Array
    #: Why a reading cannot be fitted, or "". Its error is so large that it has next to no weight.
    faults: NDArray[np.object_]


def check_error(error: tuple[float, float] | None, name: str) -> None:
    """Refuse anything but None or (percent, floor), neither negative and not both zero."""
    if error is None:
        return
    values = np.asarray(error, dtype=float)
    if values.shape != (2,) or not (values.min() >= 0 and 0 < values.max() < np.inf):
        raise InputError(
            f"{name} must be a percentage and a floor, neither negative and not both zero, "
            f"not {error!r}."
        )


def rounded(value: float, digits: int = 2) -> str:
    """A number for a sentence, without an exponent."""
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-")


def name_readings(survey: Measurements, chosen: Mask) -> str:
    """A count and the first few numbers, counted from one, for a message."""
    numbers = survey.numbers[chosen]
    listed = ", ".join(map(str, numbers[:8])) + (", ..." if len(numbers) > 8 else "")
    return f"{len(numbers)} of {len(chosen)} readings (no. {listed})"


def signed_resistance(survey: Measurements, factors: Array) -> Array:
    """The resistances, with the signs of `factors` if they are magnitudes. Most must fit them."""
    resistance, is_array = survey.resistance, np.isfinite(factors)
    if not survey.factor_is_stated and (resistance >= 0).all() and (factors < 0).mean() > 0.1:
        resistance = np.where(factors < 0, -resistance, resistance)
    positive = np.sum(resistance[is_array] * factors[is_array] > 0)
    if positive <= 0.5 * is_array.sum():
        raise InputError(
            f"Only {positive} of {survey.n_data} apparent resistivities are positive. "
            "Check the sign of the data and the order of the electrodes."
        )
    return resistance


def reported_factors(survey: Measurements, numerical: Array) -> Array:
    """Ohm-m per ohm: the survey's own factors if it states any. NaN for a null array."""
    is_null = ~np.isfinite(numerical) | ~np.isfinite(survey.geometric_factor)
    factors = survey.geometric_factor if survey.factor_is_stated else numerical
    return np.where(is_null, np.nan, factors)


def weigh_resistances(
    survey: Measurements,
    numerical_factors: Array,
    error: tuple[float, float] | None,
    error_source: str,
    notes: Notes,
) -> tuple[WeightedReadings, float]:
    """The resistances with errors, and the median apparent resistivity."""
    factors = np.abs(reported_factors(survey, numerical_factors))
    is_null = np.isnan(factors)
    true_factors = np.where(is_null, np.nan, numerical_factors)
    resistance = signed_resistance(survey, true_factors)
    if resistance is not survey.resistance:
        notes.warn(
            "No resistance is negative, though the electrode order of "
            f"{name_readings(survey, true_factors < 0)} requires it. They were taken as "
            "magnitudes and given that sign."
        )
    apparent, size = resistance * true_factors, np.abs(resistance)
    typical = float(np.median(apparent[apparent > 0]))

    ordinary = _size_if_not_null(survey, true_factors, apparent, typical)
    default = DEFAULT_PERCENT / 100 * np.maximum(size, _NULL_SHARE * ordinary)
    given = None if error is None else error[0] / 100 * size + error[1] / factors
    rule = f"{DEFAULT_PERCENT:g} %"
    errors, source, why = _first_errors(survey, False, given, default, rule, error_source, notes)
    least = _LEAST_SHARE * default

    if (is_raised := ~is_null & (errors < _NULL_ERROR * ordinary)).any():
        errors = np.maximum(errors, _NULL_ERROR * ordinary)
        notes.tell(
            f"{name_readings(survey, is_raised)} are nearly null arrays, so a very small error in "
            "an electrode's position changes them greatly. Their errors were raised to "
            f"{100 * _NULL_ERROR:g} % of what an ordinary array of their size reads."
        )

    # In uneven ground, a nearly null array may well have the other sign.
    is_sound = (apparent > 0) | ((size < _MOST_TURNED * ordinary) & (size > 0))
    not_positive = ~is_sound & ~is_null
    # A small negative value within its error is noise on a small positive one.
    impossible = not_positive & ~(size < 3 * errors)
    errors = np.where(impossible, 10 * (size + typical / factors), errors)
    errors = np.where(is_null, 10 * size.max(), errors)
    for chosen, sentence in (
        (is_null, "are null arrays, which have no apparent resistivity. They were set aside."),
        (impossible, "have a zero or negative apparent resistivity. They were set aside."),
        (
            not_positive & ~impossible,
            "have a zero or negative apparent resistivity within their error, and were fitted "
            "like any other.",
        ),
    ):
        if chosen.any():
            notes.warn(f"{name_readings(survey, chosen)} {sentence}")
    faults = np.select([is_null, impossible], ["null array", "not positive"], "")
    return WeightedReadings(
        survey=survey,
        is_ip=False,
        values=resistance,
        errors=errors,
        source=source,
        why=why,
        least_errors=np.where(is_sound, least, errors),
        default_errors=default,
        faults=faults.astype(object),
    ), typical


def _size_if_not_null(survey: Any, factors: Array, apparent: Array, typical: float) -> Array:
    """For each nearly null array, what an ordinary one would read there; zero for the others."""
    if getattr(survey, "is_plain", True) or not (survey.is_buried or survey.offsets is not None):
        return np.zeros(survey.n_data)
    ordinary = survey.ordinary_resistance()
    is_weak = ~(np.abs(factors) * ordinary < 1 / _NEARLY_NULL)
    is_typical = (apparent > 0) & (np.abs(factors) * ordinary < 2 / _NEARLY_NULL)
    by_electrode = np.full(len(survey.electrodes) + 1, np.nan)
    for electrode in np.unique(survey.abmn[survey.abmn >= 0]):
        own = apparent[is_typical & (survey.abmn == electrode).any(axis=1)]
        by_electrode[electrode] = np.log(np.median(own) if own.size else typical)
    return is_weak * ordinary * np.exp(np.nanmean(by_electrode[survey.abmn], axis=1))


def weigh_ip(
    survey: Measurements, error: tuple[float, float] | None, error_source: str, notes: Notes
) -> WeightedReadings:
    """The IP values with errors. Every reading of `survey` must have one."""
    assert survey.ip is not None
    size = np.abs(survey.ip)
    floor = DEFAULT_IP_PERCENT / 100 * float(np.median(size[size > 0]))
    least = _LEAST_IP_SHARE * (DEFAULT_IP_PERCENT / 100 * size + floor)
    if (survey.ip < 0).mean() > 0.75:
        notes.warn(
            "Most IP values are negative, which chargeable ground cannot cause. If they are "
            "phases that count a lag as negative, change their sign."
        )
    else:
        # Negative values are mostly noise, and set a lower limit to it.
        floor = max(floor, -float(np.quantile(survey.ip, 0.1)) / 1.28)
    default = DEFAULT_IP_PERCENT / 100 * size + floor
    given = None if error is None else error[0] / 100 * size + error[1]
    rule = f"{DEFAULT_IP_PERCENT:g} % + {floor:.3g} {survey.ip_unit}".rstrip()
    errors, source, why = _first_errors(survey, True, given, default, rule, error_source, notes)
    return WeightedReadings(
        survey=survey,
        is_ip=True,
        values=survey.ip,
        errors=errors,
        source=source,
        why=why,
        least_errors=least,
        default_errors=default,
        faults=np.full(survey.n_data, "", dtype=object),
    )


def _first_errors(
    survey: Measurements,
    is_ip: bool,
    given: Array | None,
    default: Array,
    rule: str,
    error_source: str,
    notes: Notes,
) -> tuple[Array, str, str]:
    """The errors given, else those stated if they can be used, else the default; and why."""
    kind = "IP " if is_ip else ""
    values = survey.ip if is_ip else survey.resistance
    errors = survey.ip_standard_deviation if is_ip else survey.standard_deviation
    source, why = "stated", f"The {kind}errors are those that the data state"
    if given is not None:
        errors, source, why = given, "given", f"The {kind}errors are those that were given"
    elif errors is None:
        return default, "assumed", f"The {kind}data state no errors"
    elif error_source == "data":
        return default, "assumed", f"The stated {kind}errors were not used, as requested"
    elif error_source == "auto" and survey.errors_are_stacking and not is_ip:
        return (
            default,
            "assumed",
            "The stated errors are stacking errors, which are only a lower limit",
        )

    assert values is not None
    huge = errors > np.abs(values)
    # Over barren ground an IP value is rightly smaller than its error.
    if huge.mean() >= (0.5 if is_ip else _MANY_HUGE_ERRORS):
        notes.warn(
            f"The {source} {kind}errors of {name_readings(survey, huge)} exceed their values, so "
            f"{'most' if huge.mean() > 0.5 else 'those'} readings would have almost no weight. "
            "Check the unit of the errors."
        )
        if (source, error_source, is_ip) == ("stated", "auto", False) and huge.mean() > 0.5:
            return default, "assumed", "Most stated errors exceed their values and were not used"
    if (missing := errors == 0).any() and (is_ip or given is None):
        named = name_readings(survey, missing)
        notes.warn(f"{named} state an {kind}error of zero; {rule} was used.")
        errors = np.where(missing, default, errors)
    return errors, source, why
