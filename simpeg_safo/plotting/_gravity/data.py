"""Gravity data as maps, or as curves along a profile."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.spatial import KDTree
from simpeg import Data

from ..._errors import InputError
from ..._typing import Array
from ...gravity import Result
from ...gravity._internal import regional_in_data, survey_rows, to_field
from .axes import ON_MAP, add_colorbar, distance_name, label_axes

_PIXELS = 400
_MOST_DOTS, _MOST_NAMES = 1000, 25
_TITLES = {
    "observed": "Observed",
    "predicted": "Predicted",
    "residual": "Residual",
    "regional": "Regional",
    "anomaly": "Observed minus regional",
    "model": "Predicted minus regional",
}
# Maps that share one colour scale.
_PAIRS = (("observed", "predicted"), ("anomaly", "model"))


class ShownComponent:
    """One component of a survey's data, in the field's sign. By default gz, or else gzz."""

    def __init__(self, data: Data, name: str | None = None) -> None:
        stations, components = survey_rows(data.survey)
        present = list(dict.fromkeys(components.tolist()))
        self.name = name or next(c for c in ("gz", "gzz", *present) if c in present)
        if self.name not in present:
            raise InputError(f"The data hold no {name} to plot, but {', '.join(present)}.")
        self.rows = np.flatnonzero(components == self.name)
        self.xy = stations[self.rows, :2]
        unit = "mGal" if len(self.name) == 2 else "Eötvös"
        self.label = f"{self.name} ({unit}, {'positive' if self.name == 'gz' else 'z'} down)"

    def of(self, values: Array) -> Array:
        """Its part of values that run over all the data."""
        return to_field(values[self.rows], self.name)


def plot_gravity_data(
    ax: Axes, result: Result, which: str = "observed", *, component: str | None = None
) -> Axes:
    """Map the data, with z down; for a profile, draw them as a curve.

    Outliers are ringed, and do not set the colour scale.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw.
    result : simpeg_safo.gravity.Result
    which : {"observed", "predicted", "residual", "regional", "anomaly", "model"}
        The first two share one scale. The residual, observed minus predicted, is in standard
        deviations. The last two are the first two minus the regional, and share another scale.
    component : str, optional
        Such as ``"gzz"``. By default gz, or gzz, or else the first.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if which not in _TITLES:
        raise InputError(f"which must be one of {', '.join(_TITLES)}, not {which!r}.")
    shown = ShownComponent(result.data, component)
    observed, predicted, regional = result.data.dobs, result.predicted, regional_in_data(result)
    residual = (observed - predicted) / result.data.standard_deviation
    fields = [observed, predicted, residual, result.regional]
    fields += [observed - regional, predicted - regional]
    choices = dict(zip(_TITLES, map(shown.of, fields), strict=True))
    values, spikes = choices[which], np.isin(shown.rows, result.details.get("outliers", []))
    pair = next((pair for pair in _PAIRS if which in pair), (which,))
    label = "Residual (standard deviations)" if which == "residual" else shown.label
    if result.mesh.dim == 2:
        curves = {_TITLES[name].lower(): choices[name] for name in pair[: pair.index(which) + 1]}
        if which == "predicted" and regional.any():
            curves["regional"] = choices["regional"]
        draw_curves(ax, shown.xy[:, 0], curves, label, result.frame, dotted=which != "regional")
        places = np.c_[shown.xy[:, 0], choices[pair[0]]]
    else:
        scaled = np.concatenate([choices[name][~spikes] for name in pair])
        limit = max(3.0, abs(scaled).max())
        scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        if which != "residual":
            scale = {"vmin": scaled.min(), "vmax": scaled.max()}
        draw_map(ax, shown.xy, values, label, **scale)
        places = shown.xy
    ax.set_title(_TITLES[which])
    if spikes.any() and which != "regional" and (result.mesh.dim == 2 or which == pair[0]):
        _ring(ax, result, places[spikes], shown.rows[spikes], named=which == "residual")
    return ax


def draw_map(ax: Axes, xy: Array, values: Array, label: str, **scale: Any) -> None:
    """Colour the ground around each station by its value."""
    image, extent = _nearest_image(xy, values)
    add_colorbar(ax, ax.imshow(image, extent=extent, origin="lower", **scale), label)
    if len(xy) <= _MOST_DOTS:
        ax.plot(*xy.T, ".", color="k", markersize=1, alpha=0.5)
    label_axes(ax, "Easting", "Northing")


def draw_curves(
    ax: Axes, x: Array, curves: dict[str, Array], label: str, frame: Any, *, dotted: bool = True
) -> None:
    """Named values along a profile. The first are measurements, and get dots."""
    order = np.argsort(x)
    for style, (name, values) in zip((".", "-", "--")[not dotted :], curves.items(), strict=False):
        ax.plot(x[order], values[order], style, label=name)
    if len(curves) > 1:
        ax.legend()
    ax.set(xlabel=f"{distance_name(frame)} (m)", ylabel=label)
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.grid(alpha=0.3)


def _ring(ax: Axes, result: Result, places: Array, rows: NDArray[np.intp], *, named: bool) -> None:
    """Ring outliers, with the numbers by which the notes name them."""
    rings = ax.plot(*places.T, "o", markerfacecolor="none", color="m", markersize=8)
    rings[0].set_path_effects(ON_MAP["path_effects"])
    if not named:
        return
    provenance = result.frame.provenance
    word = "station" if provenance.lines is None else provenance.row_word
    numbers = rows + 1 if provenance.lines is None else provenance.lines[rows]
    is_few = len(rows) <= _MOST_NAMES
    for number, place in zip(numbers if is_few else (), places, strict=False):
        ax.annotate(str(number), place, (5, 4), **ON_MAP)
    text = f"outliers, by {word}" if is_few else f"{len(rows)} outliers"
    ax.legend(rings, [text], fontsize=8, handletextpad=0.2)


def _nearest_image(xy: Array, values: Array) -> tuple[Any, tuple[float, float, float, float]]:
    """Each pixel takes its nearest station's value, and is blank in the survey's gaps."""
    tree = KDTree(xy)
    rank = min(3, len(xy) - 1)
    reach = (np.percentile(tree.query(xy, k=[rank + 1])[0], 92) if rank else 0.0) or 1.0
    low, high = xy.min(axis=0) - reach / 2, xy.max(axis=0) + reach / 2
    east, north = (np.linspace(a, b, 2 * _PIXELS + 1)[1::2] for a, b in zip(low, high, strict=True))
    distance, nearest = tree.query(np.stack(np.meshgrid(east, north), axis=-1))
    image = np.ma.masked_where(distance > 0.8 * reach, values[nearest])
    return image, (low[0], high[0], low[1], high[1])
