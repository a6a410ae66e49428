"""The content of the web report of repeated surveys."""

import numpy as np

from ...resistivity import TimeLapse
from ...resistivity._internal import series_table
from .._resistivity.cells import section_scale
from .content import Chart, Curve, Overview, Pictures
from .resistivity import cell_layer, data_panel, model_view

_MOST_FITS = 4  # surveys whose readings are shown: the first, and those that fit worst


def series_overview(series: TimeLapse) -> Overview:
    """The series in words. Its misfit is that of the survey that fits worst."""
    named = [*zip(series.names, series.results, strict=True)]
    missed = [name for name, result in named if not result.converged]
    return Overview(
        method="time-lapse",
        converged=series.converged,
        chi2_per_datum=max(result.chi2_per_datum for result in series.results),
        stop_reason="that of the worst survey"
        + f"; off target: {', '.join(missed)}" * bool(missed),
        notes=[f"{name}: {note}" for name, result in named for note in result.notes],
        tables=[series_table(series)],
    )


def series_pictures(series: TimeLapse) -> Pictures:
    """The ratio of each later survey on one scale, the first model, and the size of the change."""
    first, *later = series.results
    scale = section_scale(later, "ratio")
    layers = [
        cell_layer(result, "ratio")._replace(name=f"Ratio: {name}", scale=scale)
        for name, result in zip(series.names[1:], later, strict=True)
    ]
    layers += [cell_layer(first, "resistivity")._replace(name=f"Resistivity: {series.names[0]}")]
    volumes = series.changed_volumes()
    view = model_view(series.results[1 + int(volumes[1:].sum(axis=1).argmax())], layers)
    view.surfaces = []  # they would be those of one survey only
    worst = 1 + np.argsort([-result.chi2_per_datum for result in later])[: _MOST_FITS - 1]
    curves = [
        Curve(name, np.c_[series.times, values])
        for name, values in zip(("fallen", "risen"), volumes.T, strict=True)
    ]
    labels = (
        f"Time ({series.time_unit})" if series.time_unit else "Survey",
        "Volume (m³)" if first.mesh.dim == 3 else "Area (m²)",
    )
    shown = [(series.results[k], series.names[k]) for k in (0, *sorted(worst))]
    return Pictures(
        model=view,
        data=[data_panel(result, result.dc, name) for result, name in shown],
        charts=[Chart("Ground whose resistivity has changed by a factor of 1.1", labels, curves)],
    )
