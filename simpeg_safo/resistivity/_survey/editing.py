"""Leaving readings out of a survey, by number, electrode, place, value or error."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._checks import require_positive
from ..._errors import InputError
from ..._log import logger
from ..._typing import Array, Mask
from .measurements import Measurements
from .pairs import twins

Range = tuple[float, float]
Readings = TypeVar("Readings", bound=Measurements)


def edit(
    profile: Readings,
    *,
    drop_readings: Iterable[int] = (),
    drop_electrodes: Iterable[int] = (),
    x_range: Range | None = None,
    resistivity_range: Range | None = None,
    ip_range: Range | None = None,
    max_error: float | None = None,
    max_reciprocal_error: float | None = None,
    max_geometric_factor: float | None = None,
) -> Readings:
    """A copy of a survey without some readings. Its notes say what each rule left out.

    Readings and electrodes keep their numbers, so those of a later message can be dropped too.
    Every rule judges the survey as it was given, and a value on a limit is kept.

    Parameters
    ----------
    profile : Profile or Survey3D
    drop_readings, drop_electrodes : list of int, optional
        Numbers from 1, as messages and plots give them. Electrodes count by their rows,
        which on a line is by increasing x.
    x_range : (low, high), optional
        Keep the readings whose electrodes all lie within it, in metres. Remote ones do not count.
    resistivity_range : (low, high), optional
        Keep the readings whose apparent resistivity lies within it, in ohm-m.
    ip_range : (low, high), optional
        A reading whose IP lies outside it loses its IP, and keeps its resistance.
    max_error : float, optional
        The greatest stated error of a resistance, in per cent.
    max_reciprocal_error : float, optional
        The greatest difference between a reading and its reciprocal or repeat, in per cent of
        their mean. Both are left out. A reading without a partner is kept.
    max_geometric_factor : float, optional
        The greatest size of the geometric factor, in metres.

    Returns
    -------
    Profile or Survey3D

    Examples
    --------
    >>> from simpeg_safo.resistivity import design
    >>> line = design.make_array("wenner", np.arange(6.0))
    >>> edit(line, drop_electrodes=[1]).numbers.tolist()
    [2, 3]
    """
    if not isinstance(profile, Measurements):
        raise InputError(
            f"profile must be a Profile or a Survey3D, not a {type(profile).__name__}."
        )
    rules: dict[str, Any] = {}
    if numbers := _known(drop_readings, profile.numbers, "reading"):
        rules["by number"] = np.isin(profile.numbers, numbers)
    if numbers := _known(drop_electrodes, np.arange(len(profile.electrodes)) + 1, "electrode"):
        uses = np.isin(profile.abmn + 1, numbers).any(axis=1)
        rules[f"that use electrode {number_ranges(numbers)}"] = uses
    if x_range is not None:
        outside, span = _outside(profile.positions[..., 0], x_range, "x")
        rules[f"with an electrode outside x = {span} m"] = outside.any(axis=1)
    if resistivity_range is not None:
        values = profile.apparent_resistivity
        outside, span = _outside(values, resistivity_range, "resistivity")
        rules[f"outside {span} ohm-m"] = outside | np.isnan(values)
    for limit, name, unit, measure in (
        (max_error, "stated error", "%", _stated_errors),
        (max_reciprocal_error, "reciprocal error", "%", _paired_errors),
        (max_geometric_factor, "geometric factor", "m", lambda p: np.abs(p.geometric_factor)),
    ):
        if limit is not None:
            require_positive(limit, f"The greatest {name}")
            rules[f"with a {name} over {limit:g} {unit}"] = measure(profile) > limit
    dropped = np.any([np.zeros(profile.n_data, dtype=bool), *rules.values()], axis=0)
    notes = [f"Left out {_named(profile, chosen, rule)}." for rule, chosen in rules.items()]
    if dropped.all():
        raise InputError(f"No reading is left after editing. {' '.join(notes)}")
    if ip_range is not None:
        profile, note = _without_ip(profile, ip_range, dropped)
        notes.append(note)
    for note in notes:
        logger.info("%s", note)
    edited = profile.select(~dropped) if dropped.any() else profile
    return replace(edited, notes=(*profile.notes, *notes)) if notes else profile


def reciprocal_errors(profile: Measurements, ip: bool = False) -> Array:
    """For each reading, the spread of those on its four electrodes; NaN if it stands alone.

    It is in per cent of their mean size, or in the IP unit.
    """
    values = profile.ip if ip else profile.resistance
    assert values is not None
    group, signs, _ = twins(profile, np.isfinite(values))
    # Without a negative value, the resistances may be magnitudes.
    if not ip and (values < 0).any():
        values = signs * values
    low, high = np.full((2, profile.n_data), np.nan)
    np.fmin.at(low, group, values)
    np.fmax.at(high, group, values)
    sizes = 1.0 if ip else np.maximum((np.abs(low) + np.abs(high)) / 200, 1e-300)
    return np.where(np.bincount(group)[group] > 1, ((high - low) / sizes)[group], np.nan)


def number_ranges(numbers: Iterable[int], most: int = 8) -> str:
    """Numbers as the flags for editing take them, with runs joined; at most so many items.

    Examples
    --------
    >>> number_ranges([9, 3, 4, 5, 12], most=2)
    '3-5, 9, ...'
    """
    ordered = np.unique(list(numbers))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    items = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run)]
    return ", ".join(items[:most] + ["..."] * (len(items) > most))


def _named(profile: Measurements, chosen: Mask, rule: str) -> str:
    listed = f" (no. {number_ranges(profile.numbers[chosen])})" * bool(chosen.any())
    return f"{chosen.sum()} of {profile.n_data} readings {rule}{listed}"


def _known(given: Iterable[int], known: NDArray, kind: str) -> list[int]:
    """The numbers, if each is that of a reading or of an electrode."""
    numbers, allowed = [], set(known.tolist())
    for number in given if isinstance(given, Iterable) else [given]:
        if isinstance(number, bool) or not isinstance(number, int | np.integer):
            raise InputError(f"The {kind}s to drop must be whole numbers, not {number!r}.")
        if number not in allowed:
            raise InputError(f"There is no {kind} {number}; the line has {number_ranges(known)}.")
        numbers.append(int(number))
    return numbers


def _outside(values: Array, limits: Any, name: str) -> tuple[Mask, str]:
    """Which values lie outside a range, and the range in words."""
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(f"The range of {name} must be a low and a high value, not {limits!r}.")
    return (values < low) | (values > high), f"{low:g} to {high:g}"


def _stated_errors(profile: Measurements) -> Array:
    if profile.standard_deviation is None:
        raise InputError("The line states no errors, so there is nothing to apply this limit to.")
    return 100 * profile.standard_deviation / np.maximum(np.abs(profile.resistance), 1e-100)


def _paired_errors(profile: Measurements) -> Array:
    errors = reciprocal_errors(profile)
    if np.isnan(errors).all():
        raise InputError(
            "The line has no reciprocal or repeated readings, so their errors cannot be limited. "
            "If they are in another file, give it with --reciprocal."
        )
    return errors


def _without_ip(profile: Readings, limits: Range, dropped: Mask) -> tuple[Readings, str]:
    if profile.ip is None:
        raise InputError("The line has no IP data, so there is nothing to apply this limit to.")
    outside, span = _outside(profile.ip, limits, "IP")
    ip, rule = np.where(outside, np.nan, profile.ip), f"outside {span} {profile.ip_unit}".rstrip()
    if np.isnan(ip[~dropped]).all():
        raise InputError(f"All IP values lie {rule}. To invert without IP, use --ip-method none.")
    return replace(profile, ip=ip), f"Left out the IP of {_named(profile, outside, rule)}."
