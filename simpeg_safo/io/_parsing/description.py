"""The form in which `simpeg-safo info` tells what a file holds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Description = dict[str, Any]


def description(
    format: str, kind: str, counts: dict[str, Any], **quantities: tuple[ArrayLike | None, str]
) -> Description:
    """A description with the range and the unit of each quantity that has a finite value."""
    ranges, units = {}, {}
    for name, (values, unit) in quantities.items():
        array = np.asarray([] if values is None else values, dtype=float)
        if np.isfinite(array).any():
            finite = array[np.isfinite(array)]
            ranges[name], units[name] = [float(finite.min()), float(finite.max())], unit
    return {"format": format, "kind": kind, **counts, "ranges": ranges, "units": units}
