"""The content of a sounding's web report."""

import numpy as np

from ..._typing import Array
from ...resistivity import SoundingResult
from ...resistivity._internal import describe_layers
from .content import Chart, Curve, Overview, Pictures, history_chart
from .resistivity import readings_panel

_MARGIN = 1.5  # the factor by which the first and the last layer are drawn beyond the boundaries


def sounding_overview(result: SoundingResult) -> Overview:
    """The result in words."""
    return Overview(
        method="sounding",
        converged=result.converged,
        chi2_per_datum=result.chi2_per_datum,
        stop_reason=result.stop_reason,
        notes=result.notes,
        tables=[describe_layers(result)],
    )


def sounding_pictures(result: SoundingResult) -> Pictures:
    """Both models against depth, and the readings against AB/2."""
    models = {"smooth model": result.smooth, "few layers": result.layered}
    depths = np.concatenate([model.depth for model in models.values()])

    def stairs(resistivity: Array, thickness: Array) -> Array:
        edges = np.r_[depths.min() / _MARGIN, np.cumsum(thickness), depths.max() * _MARGIN]
        return np.column_stack([np.repeat(resistivity, 2), np.repeat(edges, 2)[1:-1]])

    curves = [Curve(name, stairs(m.resistivity, m.thickness)) for name, m in models.items()]
    charts = [Chart("Models", ("Resistivity (ohm-m)", "Depth (m)"), curves, "xy", "y")]
    charts += [history_chart({name: model.fit.history for name, model in models.items()})]
    sounding = result.sounding
    places = sounding.ab2[:, None], ("AB/2 (m)",), "sounding"
    panels = [readings_panel(n, m.fit, sounding.numbers, *places) for n, m in models.items()]
    return Pictures(model=None, data=panels, charts=charts)
