"""The content of a DC/IP result's web report."""

from typing import Any

import numpy as np

from ..._drilling.holes import describe_holes
from ..._drilling.surfaces import Surface, cell_surface
from ..._typing import Array
from ...resistivity import Fit, Profile, Result, rank_anomalies
from ...resistivity._internal import (
    anomaly_cells,
    anomaly_table,
    body_surfaces,
    body_table,
    core_window,
    describe_fit,
    describe_readings,
)
from .._resistivity.cells import NORMALIZED, shading_of
from .._resistivity.colours import COLOURS, colour_scale, quantity_label
from .._resistivity.pseudosection import pseudo_positions
from .content import CellLayer, DataPanel, ModelView, Overview, Pictures, history_chart, most_boxes
from .raster import draped_raster

_MOST_ANOMALIES = 6
_APPRAISED = ("sensitivity", "uncertainty", "doi")


def resistivity_overview(result: Result) -> Overview:
    """The result in words."""
    return Overview(
        method=result.method,
        converged=result.converged,
        chi2_per_datum=result.chi2_per_datum,
        stop_reason=result.stop_reason,
        notes=result.notes,
        tables=[
            describe_fit(result) + describe_readings(result),
            body_table(result),
            anomaly_table(result),
            describe_holes(result.holes),
        ],
    )


def resistivity_pictures(result: Result) -> Pictures:
    """The model, the resistivity and IP data, and the convergence."""
    fits = {"resistivity": result.dc} | ({"IP": result.ip} if result.ip else {})
    names = ["resistivity", *["chargeability", NORMALIZED] * (result.chargeability is not None)]
    names += [name for name in _APPRAISED if getattr(result.appraisal, name, None) is not None]
    layers = [cell_layer(result, name) for name in (*names, *result.cell_values)]
    return Pictures(
        model=model_view(result, layers),
        data=[data_panel(result, fit, name) for name, fit in fits.items()],
        charts=[history_chart({name: fit.history for name, fit in fits.items()})],
    )


def cell_layer(result: Result, name: str) -> CellLayer:
    """One quantity, coloured as in the other plots."""
    own = shading_of(result, name)
    return CellLayer(
        own.title, own.label, own.values, own.scale, own.colours, bool(own.paleness.any())
    )


def model_view(result: Result, layers: list[CellLayer]) -> ModelView:
    """Some quantities on the result's mesh, with its electrodes, bodies and holes."""
    mesh = result.mesh
    raster = draped_raster(*core_window(mesh, result.core), result.core, most_boxes(len(layers)))
    surfaces: list[Surface] = body_surfaces(result)
    anomalies: list[Any] = rank_anomalies(result)
    if mesh.dim == 3 and not surfaces:
        pairs = zip(anomalies[:_MOST_ANOMALIES], anomaly_cells(result), strict=False)
        surfaces = [
            cell_surface(f"Anomaly {rank}, {anomaly.name}", mesh, cells)
            for rank, (anomaly, cells) in enumerate(pairs, 1)
        ]
    focus = np.median(mesh.cell_centers[result.core], axis=0).tolist()
    if anomalies:
        focus = [getattr(anomalies[0], axis) for axis in ("xyz" if mesh.dim == 3 else "xz")]
    return ModelView(
        raster=raster,
        layers=layers,
        sensors=result.profile.electrodes,
        sensor_name="Electrodes",
        focus=focus,
        surfaces=surfaces,
        holes=result.holes,
        paleness=shading_of(result, "resistivity").paleness,
        axis_names=("x (m)" if mesh.dim == 3 else "Distance (m)", "y (m)"),
    )


def data_panel(result: Result, fit: Fit, name: str) -> DataPanel:
    """One kind of readings, as a pseudosection if the line has one."""
    profile = result.profile
    where: tuple[Array, tuple[str, ...], str] = profile.numbers[:, None], ("Reading",), "series"
    if isinstance(profile, Profile) and not profile.is_buried:
        places = np.column_stack(pseudo_positions(profile, "median"))
        where = places, ("Distance (m)", "Pseudo-depth (m)"), "depth"
    return readings_panel(name, fit, profile.numbers, *where, is_ip=fit is result.ip)


def readings_panel(
    name: str,
    fit: Fit,
    numbers: Array,
    places: Array,
    labels: tuple[str, ...],
    layout: str,
    *,
    is_ip: bool = False,
) -> DataPanel:
    """Readings and their fit, at given places."""
    return DataPanel(
        name=name,
        label=quantity_label("apparent", fit.unit, is_ip),
        places=places,
        labels=labels,
        layout=layout,
        observed=fit.observed,
        predicted=fit.predicted,
        deviations=fit.standard_deviation,
        numbers=numbers,
        set_aside=fit.set_aside,
        scale=colour_scale(fit.observed[fit.weights > 0], is_ip),
        colours=COLOURS[is_ip],
    )
