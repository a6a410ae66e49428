"""What to make of each reading: its apparent resistivity, its error, and whether to trust it."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, InputWarning
from ..._log import logger
from ..._typing import Array
from .profile import Profile

Mask = NDArray[np.bool_]

DEFAULT_PERCENT = 3.0
DEFAULT_IP_PERCENT = 5.0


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


@dataclass(frozen=True)
class WeightedReadings:
    """The DC data as they are fitted, in the order of the profile."""

    resistance: Array
    errors: Array
    #: Ohm-m per ohm, as reported. NaN for a null array.
    factors: Array
    #: Readings whose error was made so large that they have next to no weight.
    set_aside: Mask
    #: The median apparent resistivity.
    typical: float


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


def name_readings(chosen: Mask) -> str:
    """A count and the first few numbers, counted from one, for a message."""
    numbers = np.flatnonzero(chosen) + 1
    listed = ", ".join(map(str, numbers[:8])) + (", ..." if len(numbers) > 8 else "")
    return f"{len(numbers)} of {len(chosen)} readings (no. {listed})"


def signed_resistance(profile: Profile, factors: Array) -> Array:
    """The resistances, with the signs of `factors` if they are magnitudes. Most must fit them."""
    resistance, is_array = profile.resistance, np.isfinite(factors)
    if not profile.factor_is_stated and (resistance >= 0).all() and (factors < 0).mean() > 0.1:
        resistance = np.where(factors < 0, -resistance, resistance)
    positive = np.sum(resistance[is_array] * factors[is_array] > 0)
    if positive <= 0.5 * is_array.sum():
        raise InputError(
            f"Only {positive} of {profile.n_data} apparent resistivities are positive. "
            "Check the sign of the data and the order of the electrodes."
        )
    return resistance


def weigh_readings(
    profile: Profile, numerical_factors: Array, error: tuple[float, float] | None, notes: Notes
) -> WeightedReadings:
    """Give every reading an error, and set aside those that no positive earth would explain."""
    is_null = ~np.isfinite(numerical_factors) | ~np.isfinite(profile.geometric_factor)
    true_factors = np.where(is_null, np.nan, numerical_factors)
    factors = true_factors
    if profile.factor_is_stated:
        factors = np.where(is_null, np.nan, profile.geometric_factor)
    resistance = signed_resistance(profile, true_factors)
    if resistance is not profile.resistance:
        notes.warn(
            f"No resistance is negative, though the electrode order of {name_readings(factors < 0)}"
            " calls for it. They were taken as magnitudes and given that sign."
        )
    apparent = resistance * true_factors
    positive = apparent > 0
    typical = float(np.median(apparent[positive]))

    errors = DEFAULT_PERCENT / 100 * np.abs(resistance)
    if error is not None:
        errors = error[0] / 100 * np.abs(resistance) + error[1] / np.abs(factors)
    elif profile.standard_deviation is None:
        notes.tell(f"The data state no errors; {DEFAULT_PERCENT:g} % was assumed.")
    else:
        missing = profile.standard_deviation == 0
        errors = np.where(missing, errors, profile.standard_deviation)
        if missing.any():
            notes.warn(
                f"{name_readings(missing)} state an error of zero; {DEFAULT_PERCENT:g} % was used."
            )

    not_positive = ~positive & ~is_null
    # A small negative value within its error is noise on a small positive one.
    impossible = not_positive & ~(np.abs(resistance) < 3 * errors)
    errors = np.where(impossible, 10 * (np.abs(resistance) + typical / np.abs(factors)), errors)
    if is_null.any():
        errors = np.where(is_null, 10 * np.abs(resistance).max(), errors)
        notes.warn(
            f"{name_readings(is_null)} are null arrays, which have no apparent resistivity. "
            "They were set aside, with next to no weight."
        )
    if impossible.any():
        notes.warn(
            f"{name_readings(impossible)} have a zero or negative apparent resistivity. They were "
            "set aside: kept in the output, with errors so large that they have next to no weight."
        )
    if (not_positive & ~impossible).any():
        notes.warn(
            f"{name_readings(not_positive & ~impossible)} have a zero or negative apparent "
            "resistivity within their error, and were fitted like any other."
        )
    _note_repeats(profile, np.where(positive, apparent, np.nan), notes)
    return WeightedReadings(resistance, errors, factors, impossible | is_null, typical)


def _note_repeats(profile: Profile, apparent: Array, notes: Notes) -> None:
    pairs = np.sort(profile.abmn.reshape(-1, 2, 2) + 1, axis=2) @ [len(profile.electrodes) + 1, 1]
    _, first, group = np.unique(
        np.sort(pairs, axis=1), axis=0, return_index=True, return_inverse=True
    )
    original = first[group.ravel()]
    repeats = original != np.arange(profile.n_data)
    if repeats.any():
        differences = np.abs(np.log(apparent / apparent[original]))[repeats]
        differences = differences[np.isfinite(differences)]
        gap = f", by a median of {100 * np.median(differences):.2g} %" if differences.size else ""
        notes.tell(
            f"{name_readings(repeats)} repeat an earlier one or its reciprocal, and differ from "
            f"it{gap}. All were fitted."
        )


def ip_errors(
    profile: Profile, used: Mask, error: tuple[float, float] | None, notes: Notes
) -> Array:
    """The standard deviation of each IP reading."""
    assert profile.ip is not None
    size, stated = np.abs(profile.ip), profile.ip_standard_deviation
    floor = DEFAULT_IP_PERCENT / 100 * float(np.median(size[used & (size > 0)]))
    if (profile.ip[used] < 0).mean() > 0.75:
        notes.warn(
            "Most IP values are negative, which no chargeable ground explains. If they are phases "
            "that count a lag as negative, change their sign."
        )
    else:
        # Negative values are mostly noise, and set a lower limit to it.
        floor = max(floor, -float(np.quantile(profile.ip[used], 0.1)) / 1.28)
    default = DEFAULT_IP_PERCENT / 100 * size + floor
    rule = f"{DEFAULT_IP_PERCENT:g} % + {floor:.3g} {profile.ip_unit}".rstrip()
    if error is None and stated is None:
        notes.tell(f"The IP data state no errors; {rule} was assumed.")
        return default
    errors = stated if error is None else error[0] / 100 * size + error[1]
    assert errors is not None
    missing = used & (errors == 0)
    if missing.any():
        notes.warn(f"{name_readings(missing)} have an IP error of zero; {rule} was used.")
    return np.where(missing, default, errors)
