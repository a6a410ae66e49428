"""The values, colours and fading of a model's cells, in a section or in a slice of a 3D model."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from numpy.typing import NDArray

from ..._errors import InputError
from ..._typing import Array
from ...resistivity import Appraisal, Result, conversions
from ...resistivity._internal import DOI_LIMIT
from .colours import COLOURS, Limits, colour_scale, quantity_label
from .pseudosection import fit_of

NORMALIZED = "normalized_chargeability"
# Chosen by eye: how near to white a cell can fade, the greatest ratio of the ends of the scale of
# normalized chargeability, and the least of the scale of a change.
_PALEST, _NORMALIZED_RANGE, _LEAST_RATIO = 0.8, 300, 1.1
_TITLES = {"doi": "DOI index", NORMALIZED: "Normalised chargeability"}
# Without a DOI index, a section starts to fade at this relative sensitivity.
_FAINT = 0.1
# Label, colours and range; a range that starts above zero is logarithmic.
_APPRAISED = {
    "sensitivity": ("Relative sensitivity", "cividis", 1e-3, 10.0),
    "resolution": ("Resolution", "cividis", 1e-3, 1.0),
    "uncertainty": ("Std. dev. of ln resistivity", "magma_r", 0.0, None),
    "noise": ("Std. dev. of ln resistivity", "magma_r", 0.0, None),
    "doi": ("Size of the DOI index", "YlOrBr", 0.0, 0.5),
}
_COLE_COLE = {
    "cole_cole_chargeability": ("Chargeability (mV/V)", "viridis"),
    "time_constant": ("Time constant (s)", "plasma"),
    "exponent": ("Exponent", "YlGnBu"),
}


class Shading(NamedTuple):
    """How one quantity of a result is drawn. The arrays have a value for each cell of its mesh."""

    values: Array
    paleness: Array
    scale: Normalize
    colours: str
    label: str
    title: str

    def draw(self, ax: Axes, nodes: Array, values: Array, paleness: Array) -> QuadMesh:
        """Draw some of the cells, or values between them, on a grid of nodes in the plane."""
        image = _FadedMesh(nodes, paleness, array=values, cmap=self.colours, norm=self.scale)
        ax.add_collection(image, autolim=False)
        return image


class _FadedMesh(QuadMesh):
    """Cells whose colours are mixed with white. A translucent veil would show seams."""

    def __init__(self, nodes: Array, paleness: Array, **options: Any) -> None:
        self._paleness = paleness.reshape(-1, 1)
        super().__init__(nodes, antialiased=False, edgecolors="none", rasterized=True, **options)

    def get_facecolor(self) -> Any:
        colours = np.asarray(super().get_facecolor())
        if colours.size != 4 * self._paleness.size:
            return colours
        flat = colours.reshape(-1, 4)
        return (flat + (1 - flat) * self._paleness * [1, 1, 1, 0]).reshape(colours.shape)


def shading_of(
    result: Result, values: str, scale: Normalize | None = None, limits: Limits = None
) -> Shading:
    """The shading of a quantity, by its name. Cells outside the core have no value."""
    if scale is not None and limits is not None:
        raise InputError("Give scale or limits, not both.")
    model = np.where(result.core, _cell_values(result, values), np.nan)
    paleness = np.zeros(len(model))
    if values in _APPRAISED:
        label, colours, low, high = _APPRAISED[values]
        model = np.maximum(model, low / 2) if low else np.abs(model)
        own = (LogNorm if low else Normalize)(low, np.nanmax(model) if high is None else high)
        scale = scale or (own if limits is None else colour_scale(model, not low, limits))
    else:
        label, colours = _appearance(result, values)
        scale = scale or section_scale([result], values, limits)
        model = np.maximum(model, 1e-30) if values == NORMALIZED else model
        paleness = paleness if result.appraisal is None else _PALEST * _doubt(result.appraisal)
    title = _TITLES.get(values, values.replace("_", " ").capitalize())
    return Shading(model, paleness, scale, colours, label, title)


def _cell_values(result: Result, values: str) -> Array:
    if values in ("chargeability", NORMALIZED):
        fit_of(result, True)
        eta = np.asarray(result.chargeability)
        normalize = conversions.normalized_chargeability
        return normalize(eta, result.resistivity) if values == NORMALIZED else eta
    known = {"resistivity": result.resistivity} | result.cell_values
    known |= {} if result.appraisal is None else result.appraisal.by_cell()
    if values not in known:
        raise InputError(
            f"values must be 'resistivity', 'chargeability' or '{NORMALIZED}', one of the result's "
            f"cell_values, or what resistivity.appraise has computed, not {values!r}."
        )
    return known[values]


def _appearance(result: Result, values: str) -> tuple[str, str]:
    """The label and the colours."""
    if values == "ratio":
        return "Resistivity ratio (to the first survey)", "RdBu_r"
    if (name := values.removesuffix("_low").removesuffix("_high")) in _COLE_COLE:
        return _COLE_COLE[name]
    if values in result.cell_values:
        return values.replace("_", " ").capitalize(), "cividis"
    ip = values in ("chargeability", NORMALIZED)
    unit = fit_of(result, ip).unit
    if values == NORMALIZED:
        per_ohm_metre = {"mV/V": "mS/m", "V/V": "S/m"}.get(unit, f"{unit or 'IP unit'} per ohm-m")
        return f"IP / resistivity ({per_ohm_metre})", "plasma"
    return quantity_label("", unit, ip), COLOURS[ip]


def section_scale(results: list[Result], values: str, limits: Limits = None) -> Normalize:
    """One colour scale for some sections, which reaches the value of every fitted body."""
    shown = np.concatenate([_cell_values(result, values)[seen_cells(result)] for result in results])
    if values == NORMALIZED:
        # It spans the decades of resistivity, but may be zero.
        shown = np.maximum(shown, np.quantile(shown, 0.99) / _NORMALIZED_RANGE)
    if values == "ratio" and limits is None:
        most = max(np.exp(np.nanquantile(np.abs(np.log(shown)), 0.999)), _LEAST_RATIO)
        return LogNorm(1 / most, most)
    is_added = values in results[0].cell_values
    is_linear = values == "chargeability" or (
        is_added and not values.startswith(("ratio", "time_constant"))
    )
    norm = colour_scale(shown, is_linear, limits)
    if limits is not None:
        return norm
    for result in results:
        for own in result.body_fit.estimates.values() if result.body_fit else ():
            if values in own and own[values].resolved:
                value = own[values].value
                norm.vmin, norm.vmax = min(norm.vmin or 0, value), max(norm.vmax or 0, value)
    return norm


def seen_cells(result: Result) -> NDArray[np.bool_]:
    """The cells under the electrodes that have not faded fully; all of them, if none is left."""
    seen = result.core & (result.appraisal is None or _doubt(result.appraisal) < 1)
    return seen if seen.any() else result.core


def _doubt(appraisal: Appraisal) -> Array:
    """From 0 for a cell to be trusted to 1 for one that the data do not see."""
    if appraisal.doi is not None:
        return np.clip((np.abs(appraisal.doi) - DOI_LIMIT) / (2 * DOI_LIMIT), 0, 1)
    return np.clip(np.log10(_FAINT / np.maximum(appraisal.sensitivity, 1e-30)), 0, 1)
