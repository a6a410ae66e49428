"""What the basin method needs for gradients: their field, and gz that stands in for them."""

from itertools import product
from typing import Any

import numpy as np
from simpeg import Data
from simpeg.potential_fields import gravity

from ..._numerics.field_processing.trend import polynomial_terms
from ..._numerics.prism_fields.prisms import corner_field
from ..._numerics.threads import batches, thread_map
from ..._typing import Array
from .._forward.dense import survey_rows
from .._survey.data import make_data

_EOTVOS = 1e4  # in a mGal a metre
# Chosen by judgement: the depth of the equivalent layer in widths of a column, and the error of its
# gz as a share of the range.
_LAYER_DEPTH, _LAYER_ERROR = 1.0, 0.02
_DAMPINGS = np.logspace(-8, 0, 33)  # over the greatest eigenvalue


def endless_columns(
    stations: Array, components: Array, columns: Array, tops: Array, levels: Array
) -> Array:
    """The field (datum, column) of columns of 1 g/cm3 from `levels` down, but for a constant.

    Stations and columns are as in `columns_gz`. A column under a station moves up or down with the
    ground there, so that its flat top does not bury the station.
    """
    fields = np.empty((len(stations), len(columns)))

    def fill(task: tuple[str, Array]) -> None:
        name, rows = task
        x, y = (columns[:, axis] - stations[rows, axis, None] for axis in (0, 1))
        is_under = (abs(x) <= columns[:, 2]) & (abs(y) <= columns[:, 3])
        z = levels - stations[rows, 2:3] - is_under * (tops - stations[rows, 3:])
        corners = product((-1, 1), repeat=2)
        fields[rows] = sum(
            i * j * corner_field(name, x + i * columns[:, 2], y + j * columns[:, 3], z)
            for i, j in corners
        )

    groups = {name: np.flatnonzero(components == name) for name in np.unique(components).tolist()}
    size = 30_000 // len(columns)
    thread_map(fill, [(n, g[some]) for n, g in groups.items() for some in batches(g.size, size)])
    return fields


def some_data(data: Data, rows: Array, values: Array) -> Data:
    """Some rows, which must be sorted by component, with these values in place of the observed."""
    stations, components = (part[rows] for part in survey_rows(data.survey))
    receivers = [
        gravity.Point(stations[components == name], components=name)
        for name in np.unique(components).tolist()
    ]
    survey = gravity.Survey(gravity.SourceField(receivers))
    return Data(survey, dobs=values[rows], standard_deviation=data.standard_deviation[rows])


def equivalent_gz(simulate: Any, data: Data) -> Data:
    """gz at the stations, but for a level, from a layer of sources that fits the gradients.

    `simulate` makes the basin's simulation for a survey. The damping is found by generalised
    cross-validation.
    """
    simulation = simulate(data.survey)
    columns, stations = simulation.mesh, np.unique(survey_rows(data.survey)[0], axis=0)
    depth = np.full(columns.n_cells, _LAYER_DEPTH * max(map(np.median, columns.h)))
    kernel = simulation.getJ(depth).astype(float) / data.standard_deviation[:, None]
    weighted = data.dobs / data.standard_deviation
    powers, vectors = np.linalg.eigh(kernel.T @ kernel)
    pulls, damped = weighted @ kernel @ vectors, powers + powers[-1] * _DAMPINGS[:, None]
    misfits = weighted @ weighted - (2 / damped - powers / damped**2) @ pulls**2
    best = np.argmin(misfits / (data.nD - np.sum(powers / damped, axis=1)) ** 2)
    survey = make_data(stations, np.zeros(len(stations))).survey
    gz = simulate(survey).getJ(depth) @ (vectors @ (pulls / damped[best]))
    return Data(survey, dobs=gz, standard_deviation=np.full(gz.size, _LAYER_ERROR * np.ptp(gz)))


def regional_gradients(stations: Array, components: Array, regional: Array) -> Array:
    """The regional of the gz data, with the slope of its plane in gxz and gyz."""
    is_gz = components == "gz"
    places = stations[is_gz, :2] - stations[0, :2]
    _, east, north = _EOTVOS * np.linalg.lstsq(polynomial_terms(places, 1), regional[is_gz])[0]
    return np.select([is_gz, components == "gxz", components == "gyz"], [regional, east, north])
