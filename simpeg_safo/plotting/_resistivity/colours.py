"""Colour scales, their bars, and the names of what they show."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from ..._errors import InputError
from ..._typing import Array

Limits = tuple[float, float] | None

#: For resistivity (False) and IP (True).
COLOURS = {False: "Spectral_r", True: "viridis"}
# All chosen by eye.
_TAILS = (0.005, 0.995)  # the quantiles at which a scale ends
_LEAST_RANGE = 1.5  # of a logarithmic scale, so that uniform ground does not look like structure
_LABELS = (4, 9)  # the fewest and the most on a bar
_BAR_GAP, _BAR_WIDTH = 0.1, 0.16  # in inches


def quantity_label(prefix: str, unit: str, ip: bool) -> str:
    """The name and the unit of resistivity or IP values."""
    name = {"mrad": "phase", "PFE": "frequency effect"}.get(unit, "chargeability")
    quantity = f"{prefix} {name if ip else 'resistivity'}".strip().capitalize()
    return f"{quantity} ({unit or 'unit not stated'})"


def colour_scale(values: Array, linear: bool, limits: Limits = None) -> Normalize:
    """A scale between `limits`, or one that a few extreme values do not flatten."""
    if limits is not None:
        ends = np.asarray(limits, dtype=float)
        if ends.shape != (2,) or not (-np.inf if linear else 0) < ends[0] < ends[1] < np.inf:
            rule = "" if linear else ", both above zero"
            raise InputError(f"Colour limits must be a low and a high value{rule}, not {limits!r}.")
        return (Normalize if linear else LogNorm)(*ends)
    usable = values[np.isfinite(values) & (linear or values > 0)]
    usable = usable if usable.size else np.ones(1)
    low, high = np.quantile(usable, _TAILS)
    if linear:
        return Normalize(min(low, 0.0), max(high, 2 * np.median(usable), 0.0) or 1.0)
    margin = np.sqrt(max(_LEAST_RANGE * low / high, 1.0))
    return LogNorm(low / margin, high * margin)


def _round_values(low: float, high: float) -> Array:
    """Enough round numbers to read a logarithmic scale of any range."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 2, 3, 5), (1, 1.5, 2, 3, 5, 7)):
        ticks = np.outer(decades, steps).ravel()
        ticks = ticks[(ticks >= low * (1 - 1e-9)) & (ticks <= high * (1 + 1e-9))]
        if len(ticks) > _LABELS[0]:
            return ticks[:: -(-len(ticks) // _LABELS[1])]
    if len(ticks) == _LABELS[0]:
        return ticks
    return np.asarray(MaxNLocator(_LABELS[0] + 3, steps=[1, 2, 5, 10]).tick_values(low, high))


def add_colour_bar(ax: Axes, mappable: Any, label: str, values: Array) -> None:
    """Add a bar beside `ax`, with a point at each end that some of `values` pass."""
    norm = mappable.norm
    beyond = int((values < norm.vmin).any()) + 2 * int((values > norm.vmax).any())
    width = ax.bbox.width / ax.figure.dpi
    inset = ax.inset_axes((1 + _BAR_GAP / width, 0, _BAR_WIDTH / width, 1))
    bar = ax.figure.colorbar(mappable, cax=inset, extend=("neither", "min", "max", "both")[beyond])
    # The unit gets a line of its own, so that the label fits beside a low section.
    bar.set_label(label.replace(" (", "\n(", 1), parse_math=False, fontsize=9)
    inset.tick_params(labelsize=8)
    if isinstance(norm, LogNorm):
        bar.locator = FixedLocator(_round_values(*mappable.get_clim()).tolist())
        bar.minorlocator = NullLocator()
    else:
        bar.locator = MaxNLocator(_LABELS[0] + 2, steps=[1, 2, 5, 10], min_n_ticks=_LABELS[0])
    bar.formatter = FuncFormatter(lambda value, _: f"{value:g}")
