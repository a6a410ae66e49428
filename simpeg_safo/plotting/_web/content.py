"""What a web report shows, in terms that suit every kind of survey."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from ..._drilling.holes import ProposedHole
from ..._drilling.surfaces import Surface
from ..._typing import Array
from .raster import Raster

# Derived from the page's limit of 15 MB, of which plotly takes 5. A value takes 5.3 bytes, a face
# about 55 and a datum about 50.
_MOST_VALUES, _MOST_BOXES, MOST_FACES, MOST_DATA = 800_000, 400_000, 50_000, 30_000


def most_boxes(n_layers: int) -> int:
    """How many boxes a raster may have if so many quantities, and their fading, are to be shown."""
    return min(_MOST_VALUES // (n_layers + 1), _MOST_BOXES)


class CellLayer(NamedTuple):
    """One quantity, with a value for each cell of the mesh, and how to colour it."""

    name: str
    label: str
    values: Array
    scale: Normalize
    colours: str
    fades: bool = False


class Curve(NamedTuple):
    """A named line through (n, 2) points, or only its markers."""

    name: str
    points: Array
    is_line: bool = True


class Chart(NamedTuple):
    """Curves on one pair of axes. `logarithmic` and `reversed` name axes: "x", "y" or "xy"."""

    title: str
    labels: tuple[str, str]
    curves: list[Curve]
    logarithmic: str = ""
    reversed: str = ""


@dataclass(kw_only=True)
class DataPanel:
    """One kind of data at (n, 2) `places`, or along a profile at (n, 1).

    `layout` is ``"map"``, ``"depth"`` (y points down), ``"profile"``, ``"sounding"`` (x is
    logarithmic) or ``"series"`` (no curves). `set_aside` holds the reason for each row that took no
    part in the fit, and `numbers` are those by which users know the rows.
    """

    name: str
    label: str
    places: Array
    labels: tuple[str, ...]
    layout: str
    observed: Array
    predicted: Array
    deviations: Array
    numbers: NDArray[np.int64]
    set_aside: dict[int, str]
    scale: Normalize
    colours: str
    regional: Array | None = None


@dataclass(kw_only=True)
class ModelView:
    """A model with what is drawn on it. Places are in the mesh's coordinates.

    The sections start at `focus`. `paleness` fades the cells that the data hardly see.
    """

    raster: Raster
    layers: list[CellLayer]
    sensors: Array
    sensor_name: str
    focus: Sequence[float]
    surfaces: list[Surface] = field(default_factory=list)
    holes: Sequence[ProposedHole] = ()
    paleness: Array | None = None
    axis_names: tuple[str, str] = ("Easting (m)", "Northing (m)")


@dataclass(kw_only=True)
class Overview:
    """A result in words: its method, its fit, every warning and assumption, and its tables."""

    method: str
    converged: bool
    chi2_per_datum: float
    stop_reason: str
    notes: Sequence[str]
    tables: list[list[str]]


@dataclass(kw_only=True)
class Pictures:
    """All that is drawn."""

    model: ModelView | None
    data: list[DataPanel]
    charts: list[Chart]


def history_chart(histories: dict[str, Any]) -> Chart:
    """The misfit of each kind of data, step by step."""
    curves = [Curve(name, np.c_[np.arange(len(h)), h]) for name, h in histories.items()]
    return Chart("Convergence", ("Step", "χ²/N"), curves, "y")
