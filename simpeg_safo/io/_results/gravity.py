"""The files of a gravity result."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data

from ..._drilling.holes import PERCENTILES, hole_rows
from ..._drilling.surfaces import cell_surface
from ..._mesh import cell_extents
from ...gravity import Comparison, Result
from ...gravity._internal import COLUMNS, MapFrame, body_cells, survey_rows, to_field
from .._gravity.projection import parse_crs
from .._gravity.ubc_mesh import has_ubc_form, write_mesh, write_model
from .folder import csv_number, write_table, write_vtk
from .holes import write_holes
from .surfaces import MOST_SURFACES, write_surfaces


def gravity_summary(
    result: Result, settings: Mapping[str, Any], background_density: float | None = None
) -> dict[str, Any]:
    """The content of ``summary.json``."""
    components = survey_rows(result.data.survey)[1]
    residual, is_gz = result.data.dobs - result.predicted, components == "gz"
    misfits = {"rms_mgal": _rms(residual[is_gz])}
    if not is_gz.all():
        misfits["rms_eotvos"] = _rms(residual[~is_gz])
    regional = to_field(result.regional, components)
    return {
        "method": result.method,
        "n_data": result.data.nD,
        "n_cells": result.model.size,
        "components": list(dict.fromkeys(components.tolist())),
        "chi2_per_datum": result.chi2_per_datum,
        **misfits,
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "excess_mass_kg": result.excess_mass,
        "background_density": background_density,
        **frame_summary(result.frame),
        "regional": result.details.get("regional", {})
        | {"range": [regional.min(), regional.max()]},
        "outliers": _outliers(result),
        "notes": [*result.frame.provenance.doubts, *result.notes],
        "bodies": [
            dataclasses.asdict(body)
            | {"map_centre": _on_map(result.frame, np.array([body.centre]))[0]}
            for body in result.bodies
        ],
        "holes": hole_rows(result.holes),
        "history": result.history,
        "details": result.details,
        "settings": settings,
    }


def frame_summary(frame: MapFrame) -> dict[str, Any]:
    """The coordinate system, and a profile's line."""
    return {"crs": frame.crs, "line": frame.line and dataclasses.asdict(frame.line)}


def _rms(values: NDArray[np.float64]) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if values.size else None


def _on_map(frame: MapFrame, points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Easting, northing and elevation of points that have a mesh's two or three coordinates."""
    return np.column_stack([frame.to_map(points[:, :-1]), points[:, -1]])


def station_table(data: Data, frame: MapFrame, **values: Any) -> dict[str, Any]:
    """Each datum's place on the map, `values` in the field's sign, and its component."""
    stations, components = survey_rows(data.survey)
    x, y = (stations[:, :2] if frame.stations is None else frame.stations).T
    table = {"x": x, "y": y, "z": stations[:, 2]}
    table |= {n: v if n == "std" else to_field(v, components) for n, v in values.items()}
    if frame.line:
        table["distance"] = stations[:, 0] - frame.line.start
    if (components != "gz").any():
        table["component"] = components
    return table


def _outliers(result: Result) -> list[dict[str, Any]]:
    """Each spike's number from 1, its line in the file, its place and its residual."""
    table = station_table(result.data, result.frame, residual=result.data.dobs - result.predicted)
    lines = result.frame.provenance.lines
    return [
        {"datum": index + 1, "line": None if lines is None else lines[index]}
        | {name: table[name][index] for name in ("x", "y", "residual")}
        for index in result.details.get("outliers", ())
    ]


def write_gravity_files(
    folder: Path, result: Result, background_density: float | None = None
) -> None:
    """Write the predicted data, and the model as UBC files, as a table and as VTK."""
    data, mesh, frame = result.data, result.mesh, result.frame
    fit = {"observed": data.dobs, "predicted": result.predicted, "std": data.standard_deviation}
    write_table(
        folder / "predicted.csv", station_table(data, frame, **fit, regional=result.regional)
    )
    cells = {"density": result.model, **result.cell_values}
    if background_density is not None:
        cells["absolute_density"] = result.model + background_density
    write_table(folder / "model.csv", _cell_table(result) | cells)
    filled = {name: _on_mesh(result, values) for name, values in cells.items()}
    if has_ubc_form(mesh):
        write_mesh(folder / "mesh.msh", mesh)
        for name, values in filled.items():
            write_model(folder / f"{name}.{'den' if 'density' in name else 'mod'}", mesh, values)
    title = "density contrast in g/cm3" + (f"; {frame.crs}" if frame.crs else "")
    write_vtk(folder / "model.vtk", mesh, filled, title, frame.to_map)
    if frame.crs:
        crs = parse_crs(frame.crs)
        (folder / "model.prj").write_text(crs.to_wkt() + "\n", encoding="utf-8")
    if (basement := result.basement) is not None:
        places = np.column_stack([np.ravel(basement.x), np.ravel(basement.y)])
        x, y = frame.to_map(places[:, : mesh.dim - 1]).T
        depth = np.ravel(basement.depth)
        table = {"x": x, "y": y, "depth": depth, "z": np.ravel(basement.ground) - depth}
        if basement.percentiles is not None:
            names = (f"depth_p{percent}" for percent in PERCENTILES)
            table |= dict(zip(names, map(np.ravel, basement.percentiles), strict=True))
        write_table(folder / "basin.csv", table)
    write_holes(folder, result.holes)
    active, groups = np.flatnonzero(result.active_cells), body_cells(result)[:MOST_SURFACES]
    write_surfaces(
        folder, [cell_surface("body", mesh, active[own]) for own in groups], frame.to_map
    )


def _cell_table(result: Result) -> dict[str, Any]:
    """The centre on the map and the size of each active cell. A profile's cells have no dy."""
    low, high = cell_extents(result.mesh, np.flatnonzero(result.active_cells))
    sizes = high - low if result.mesh.dim == 3 else np.insert(high - low, 1, np.nan, axis=1)
    # To a micrometre, so that rounding does not show.
    columns = np.hstack([_on_map(result.frame, (low + high) / 2), sizes]).round(6)
    return dict(zip(("x", "y", "z", "dx", "dy", "dz"), columns.T, strict=True))


def comparison_summary(comparison: Comparison, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The content of a comparison's ``summary.json``."""
    some = next(iter(comparison.results.values()))
    return {
        "method": "compare",
        "n_data": some.data.nD,
        "n_cells": some.model.size,
        "scores": {
            method: scores | {"converged": comparison.results[method].converged}
            for method, scores in comparison.scores.items()
        },
        "failures": comparison.failures,
        "settings": settings,
    }


def write_comparison_files(folder: Path, comparison: Comparison) -> None:
    """Write the table, the mesh and each method's model."""
    lines = [",".join(("method", *COLUMNS))]
    for method, result in comparison.results.items():
        scores = (comparison.scores[method][column] for column in COLUMNS)
        lines.append(",".join((method, *map(csv_number, scores))))
        write_model(folder / f"{method}.den", result.mesh, _on_mesh(result, result.model))
    (folder / "comparison.csv").write_text("\n".join(lines) + "\n", encoding="ascii")
    write_mesh(folder / "mesh.msh", result.mesh)


def _on_mesh(result: Result, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Values of the active cells on the whole mesh, with NaN in the air."""
    filled = np.full(result.mesh.n_cells, np.nan)
    filled[result.active_cells] = values
    return filled
