"""What an inversion made of the readings: their errors, and those that it set aside."""

import textwrap

from ._result import Result
from ._survey.editing import number_ranges

_WIDTH = 120  # characters, which fit on a report
_SOURCES = {
    "given": "as given",
    "stated": "as the data state",
    "assumed": "assumed",
}


def describe_readings(result: Result) -> list[str]:
    """Short lines of text. The result's notes give the reasons in full."""
    lines, profile = [], result.profile
    for name, fit in (("Resistivity", result.dc), ("IP", result.ip)):
        if fit is None:
            continue
        if (model := fit.error_model) is not None:
            source = _SOURCES.get(model.source, f"from {model.source}")
            lines.append(f"{name} errors: {model.percent:.3g} % in the median, {source}")
        for reason in dict.fromkeys(fit.set_aside.values()):
            numbers = [profile.numbers[k] for k, why in fit.set_aside.items() if why == reason]
            count = f"{len(numbers)} set aside ({reason})"
            lines.append(f"{name} readings: {count}, no. {number_ranges(numbers, 12)}")
        if rows := fit.bad_electrodes:
            places = (f"{row + 1} ({profile.place(row)})" for row in rows)
            lines += textwrap.wrap(f"{name} has bad electrodes: {', '.join(places)}", _WIDTH)
    return lines
