"""The content of a gravity result's web report."""

import numpy as np
from matplotlib.colors import Normalize

from ..._drilling.surfaces import grid_surface
from ..._mesh import cell_extents
from ...gravity import Result
from ...gravity._internal import body_cells, regional_in_data, survey_rows
from .._gravity.axes import distance_name
from .._gravity.cuts import focus
from .._gravity.data import ShownComponent
from .._gravity.text import describe_bodies, describe_ensemble, describe_frame
from .content import CellLayer, DataPanel, ModelView, Overview, Pictures, history_chart, most_boxes
from .raster import box_raster

_MOST_BODIES = 12
_MARGIN = 0.1  # of the survey's width: how much of the mesh beside the stations is shown


def gravity_overview(result: Result) -> Overview:
    """The result in words."""
    return Overview(
        method=result.method,
        converged=result.converged,
        chi2_per_datum=result.chi2_per_datum,
        stop_reason=result.stop_reason,
        notes=[*result.frame.provenance.doubts, *result.notes],
        tables=[describe_bodies(result), describe_ensemble(result), [describe_frame(result)]],
    )


def gravity_pictures(result: Result) -> Pictures:
    """The model, each component of the data, and the convergence."""
    components = dict.fromkeys(survey_rows(result.data.survey)[1].tolist())
    return Pictures(
        model=_model(result),
        data=[_data(result, ShownComponent(result.data, name)) for name in components],
        charts=[history_chart({"gravity": result.history})],
    )


def _model(result: Result) -> ModelView:
    mesh, active = result.mesh, np.flatnonzero(result.active_cells)
    stations = np.unique(survey_rows(result.data.survey)[0], axis=0)
    stations = stations if mesh.dim == 3 else stations[:, ::2]
    layers = []
    for name, values in ({"density": result.model} | result.cell_values).items():
        whole, peak = np.full(mesh.n_cells, np.nan), abs(values).max() or 1.0
        whole[active] = values
        if name == "density":
            look = "Density contrast (g/cm³)", whole, Normalize(-peak, peak), "RdBu_r"
        else:
            scale = Normalize(min(0.0, values.min()), peak)
            look = name.capitalize(), whole, scale, "viridis"
        layers.append(CellLayer(name.replace("_", " ").capitalize(), *look))
    bodies = [active[cells] for cells in body_cells(result)[:_MOST_BODIES]]
    places = np.vstack([stations, *(end for cells in bodies for end in cell_extents(mesh, cells))])
    margin = _MARGIN * np.ptp(stations[:, :-1], axis=0).max()
    window = np.array([places.min(axis=0) - margin, places.max(axis=0) + margin])[:, :-1]
    raster = box_raster(mesh, result.active_cells, window, most_boxes(len(layers)))
    nodes = raster.nodes()
    return ModelView(
        raster=raster,
        layers=layers,
        sensors=stations,
        sensor_name="Stations",
        focus=focus(result),
        surfaces=[
            grid_surface(f"Body {number}", nodes, np.isin(raster.cells, cells))
            for number, cells in enumerate(bodies, 1)
        ],
        holes=result.holes,
        axis_names=(
            "Easting (m)" if mesh.dim == 3 else f"{distance_name(result.frame)} (m)",
            "Northing (m)",
        ),
    )


def _data(result: Result, shown: ShownComponent) -> DataPanel:
    observed, regional = shown.of(result.data.dobs), shown.of(regional_in_data(result))
    spikes = np.isin(shown.rows, result.details.get("outliers", []))
    is_map = result.mesh.dim == 3
    return DataPanel(
        name=shown.name,
        label=shown.label,
        places=shown.xy[:, : result.mesh.dim - 1],
        labels=("Easting (m)", "Northing (m)")
        if is_map
        else (f"{distance_name(result.frame)} (m)",),
        layout="map" if is_map else "profile",
        observed=observed,
        predicted=shown.of(result.predicted),
        deviations=result.data.standard_deviation[shown.rows],
        numbers=shown.rows + 1,
        set_aside=dict.fromkeys(np.flatnonzero(spikes).tolist(), "spike"),
        scale=Normalize(observed[~spikes].min(), observed[~spikes].max()),
        colours="viridis",
        regional=regional if regional.any() else None,
    )
