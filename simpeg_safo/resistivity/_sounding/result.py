"""What the inversion of a sounding returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._display import Displayed
from ..._typing import Array
from .._result import Fit
from .sounding import Sounding


@dataclass(frozen=True, eq=False, kw_only=True)
class Layers:
    """Level layers from the top down, and their fit to a sounding.

    Attributes
    ----------
    resistivity : (n_layers,) array
        In ohm-m.
    thickness : (n_layers - 1,) array
        In metres. The last layer has no base.
    fit : Fit
        Its predicted values include the `shifts`.
    shifts : (n_data,) array
        The factor by which the segment of each reading lies above the curve of the layers.
    ranges : dict
        For a few layers, the 95 % equivalence ranges, as one (low, high) row per layer:
        ``"resistivity"``, ``"thickness"``, ``"depth"`` of the base, ``"conductance"`` (S) and
        ``"transverse_resistance"`` (ohm-m2). Zero or infinity means that the data set no limit.
    equivalents : tuple of (resistivity, thickness)
        The models at the ends of those ranges.
    """

    resistivity: Array
    thickness: Array
    fit: Fit
    shifts: Array = field(repr=False)
    ranges: dict[str, Array] = field(default_factory=dict, repr=False)
    equivalents: tuple[tuple[Array, Array], ...] = field(default=(), repr=False)

    @property
    def depth(self) -> Array:
        """The depth of the base of each layer but the last, in metres."""
        return np.cumsum(self.thickness)

    @property
    def conductance(self) -> Array:
        """Thickness over resistivity in siemens, which the data resolve for a thin conductor."""
        return self.thickness / self.resistivity[:-1]

    @property
    def transverse_resistance(self) -> Array:
        """Thickness times resistivity in ohm-m2, which the data resolve for a thin resistor."""
        return self.thickness * self.resistivity[:-1]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SoundingResult(Displayed):
    """Two models of one sounding, from :func:`invert_sounding`.

    Attributes
    ----------
    sounding : Sounding
    smooth : Layers
        The smoothest model of many thin layers that fits.
    layered : Layers
        A few uniform layers, with their equivalence ranges.
    notes : tuple of str
        What was assumed or changed, by the reader and by the inversion.
    settings : dict
    seconds : float
    """

    sounding: Sounding
    smooth: Layers
    layered: Layers
    notes: tuple[str, ...]
    settings: dict[str, Any]
    seconds: float

    @property
    def chi2_per_datum(self) -> float:
        """Plain chi-squared per datum of the smooth model."""
        return self.smooth.fit.chi2_per_datum

    @property
    def converged(self) -> bool:
        """Whether both models reached the target."""
        return self.smooth.fit.converged and self.layered.fit.converged

    @property
    def stop_reason(self) -> str:
        """Why the runs ended."""
        return f"{self.smooth.fit.stop_reason}; layers: {self.layered.fit.stop_reason}"

    def __repr__(self) -> str:
        count = len(self.layered.resistivity)
        return f"<SoundingResult: {count} layers, chi2/N {self.layered.fit.chi2_per_datum:.3g}>"


def describe_layers(result: SoundingResult) -> list[str]:
    """The fits, and a table of the few layers with their ranges, as lines of text."""
    layers, lines = result.layered, []
    count = len(layers.resistivity)
    for name, fit in (("Smooth model", result.smooth.fit), (f"{count} layer(s)", layers.fit)):
        outcome = "reached" if fit.converged else "missed"
        figures = f"chi2/N {fit.chi2_per_datum:.3g}, RMS {fit.rms_percent:.3g} %"
        lines += [f"{name}: target {outcome}, {figures}"]

    def number(value: float) -> str:
        return np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")

    def cell(name: str, k: int) -> str:
        if k == len(layers.ranges[name]):
            return ""
        low, high = layers.ranges[name][k]
        ends = (number(end) if 0 < end < np.inf else "?" for end in (low, high))
        return (
            f"{number(getattr(layers, name)[k])} ({'fixed' if low == high else ' to '.join(ends)})"
        )

    headings = {
        "resistivity": "Resistivity (ohm-m)",
        "thickness": "Thickness (m)",
        "depth": "Depth of base (m)",
        "conductance": "Conductance (S)",
    }
    rows = [["Layer", *headings.values()]]
    rows += [[str(k + 1), *(cell(name, k) for name in headings)] for k in range(count)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [
        *lines,
        "In brackets: the 95 % range for this number of layers; ? means that the data set no "
        "limit.",
    ]
