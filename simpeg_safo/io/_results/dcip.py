"""The files of a DC/IP result."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._mesh import cell_depths
from ..._typing import Array
from ...resistivity import Anomaly, Anomaly3D, Fit, Result, conversions, rank_anomalies
from ...resistivity._internal import (
    anomalies_3d,
    body_surfaces,
    core_window,
    line_on_map,
    mesh_from_nodes,
)
from .._dcip.bodies import write_bodies
from .folder import write_table, write_vtk
from .holes import write_rows
from .surfaces import write_surfaces


def dcip_summary(result: Result, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The content of ``summary.json``."""
    summary = {
        "method": result.method,
        "n_data": result.profile.n_data,
        "n_electrodes": len(result.profile.electrodes),
        "n_cells": int(result.core.sum()),
        **_figures(result.dc, result.profile),
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "rms_percent": result.dc.rms_percent,
        "mean_absolute_percent": result.dc.mean_absolute_percent,
    }
    if result.ip is not None:
        summary |= {f"ip_{name}": v for name, v in _figures(result.ip, result.profile).items()}
        summary |= {"ip_unit": result.ip.unit, "resistivity_converged": result.dc.converged}
    if result.body_fit is not None and result.smooth is not None:
        summary["smooth_chi2_per_datum"] = result.smooth.chi2_per_datum
        summary["bodies"] = [
            {"name": body.name, "kind": body.kind}
            | {name: e._asdict() for name, e in result.body_fit.estimates[body.name].items()}
            for body in result.body_fit.bodies
        ]
        summary["body_warnings"] = result.body_fit.warnings
    if (water := getattr(result.profile, "water", None)) is not None:
        summary["water"] = {"level": water.level, "resistivity": water.resistivity}
    details = {"seconds": result.seconds, "notes": result.notes}
    return summary | result.details | details | {"settings": {**settings, **result.settings}}


def _axes(profile: Any) -> str:
    return "xyz" if profile.electrodes.shape[1] == 3 else "xz"


def _figures(fit: Fit, profile: Any) -> dict[str, Any]:
    numbers, lines, model = profile.numbers, profile.file_lines, fit.error_model
    axes = _axes(profile)
    described = ("source", "description", "percent", "relative", "floor")
    return {
        "chi2_per_datum": fit.chi2_per_datum,
        "converged": fit.converged,
        "stop_reason": fit.stop_reason,
        "iterations": fit.iterations,
        "robust_misfit": fit.robust_misfit,
        "down_weighted": [
            {"reading": numbers[index], "weight": round(fit.weights[index], 4)}
            for index in fit.down_weighted
        ],
        "history": fit.history,
        "set_aside": [
            {"reading": numbers[k], "line": None if lines is None else lines[k], "reason": reason}
            for k, reason in sorted(fit.set_aside.items())
        ],
        "bad_electrodes": [
            {"electrode": row + 1, **dict(zip(axes, profile.electrodes[row], strict=True))}
            for row in fit.bad_electrodes
        ],
        "errors": model and {name: getattr(model, name) for name in described},
    }


def _readings(result: Result) -> dict[str, Any]:
    """The columns of ``predicted.csv``. They hold only numbers; the summary has the reasons."""
    profile = result.profile
    names = [electrode + axis for electrode in "abmn" for axis in _axes(profile)]
    table = dict(zip(names, profile.positions.reshape(-1, len(names)).T, strict=True))
    trailing: dict[str, Any] = {"reading": profile.numbers}
    for prefix, fit in (("", result.dc), ("ip_", result.ip)):
        if fit is not None:
            table[f"{prefix}observed"] = fit.observed
            table[f"{prefix}predicted"] = fit.predicted
            table[f"{prefix}std"] = fit.standard_deviation
            is_bad = np.isin(profile.abmn, fit.bad_electrodes)
            trailing[f"{prefix}set_aside"] = np.isin(np.arange(profile.n_data), [*fit.set_aside])
            trailing[f"{prefix}bad_electrode"] = np.max(is_bad * (profile.abmn + 1), axis=1)
    if (offsets := getattr(profile, "offsets", None)) is not None:
        trailing |= zip(
            ("ay", "by", "my", "ny"), np.r_[offsets, np.nan][profile.abmn].T, strict=True
        )
    return table | trailing


def _to_map(profile: Any) -> Callable[[Any], Array] | None:
    """From x to easting and northing. Beyond its ends the line runs straight on."""
    is_placed = profile.map_coordinates is not None and np.ptp(profile.electrodes[:, 0]) > 0
    return line_on_map(profile) if is_placed and _axes(profile) == "xz" else None


def _on_the_map(profile: Any, x: Any) -> dict[str, Array]:
    to_map = _to_map(profile)
    return {} if to_map is None else dict(zip(("easting", "northing"), to_map(x).T, strict=True))


def write_dcip_files(folder: Path, result: Result) -> None:
    """Write the predicted data, the model as a table and as VTK, and the anomalies."""
    write_table(folder / "predicted.csv", _readings(result))
    ip_unit = result.ip.unit if result.ip else ""
    _write_model(folder, result, ip_unit)
    is_3d = result.mesh.dim == 3
    found: list[Any] = anomalies_3d(result) if is_3d else rank_anomalies(result)
    names = [field.name for field in dataclasses.fields(Anomaly3D if is_3d else Anomaly)]
    # New fields of an anomaly follow the columns that the file has always had.
    first, later = names[: names.index("score") + 1], names[names.index("score") + 1 :]
    heading = ["rank", *first, "ip_unit", *_on_the_map(result.profile, 0.0), *later]
    rows = [
        {"rank": rank, "ip_unit": ip_unit} | vars(anomaly) | _on_the_map(result.profile, anomaly.x)
        for rank, anomaly in enumerate(found, start=1)
    ]
    write_rows(folder / "anomalies.csv", [heading, *(map(row.get, heading) for row in rows)])
    if (bodies := result.body_fit) is not None:
        write_bodies(folder / "bodies.txt", bodies)
        labels = [" ".join(parameter) for parameter in bodies.parameters]
        matrix = zip(labels, bodies.correlation.round(4), strict=True)
        lines = [[label, *row] for label, row in matrix]
        write_rows(folder / "correlations.csv", [["parameter", *labels], *lines])
    to_map = _to_map(result.profile)
    write_surfaces(folder, body_surfaces(result), to_map and (lambda x: to_map(x.ravel())))
    for name, table in result.tables.items():
        write_records(folder / f"{name}.csv", table)


def write_records(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a table that has a dictionary for each row, if there is a row."""
    if names := list(dict.fromkeys(name for row in rows for name in row)):
        write_rows(path, [names, *(map(row.get, names) for row in rows)])


def model_values(result: Result) -> dict[str, Array]:
    """The values by cell that every method gives, in the order of their columns."""
    values = {"resistivity": result.resistivity}
    if result.chargeability is not None:
        values["chargeability"] = result.chargeability
    if result.appraisal is not None:
        values |= result.appraisal.by_cell()
    if result.chargeability is not None:
        normalize = conversions.normalized_chargeability
        values["normalized_chargeability"] = normalize(result.chargeability, result.resistivity)
    return values


def _write_model(folder: Path, result: Result, ip_unit: str) -> None:
    mesh, profile, values = result.mesh, result.profile, model_values(result)
    nodes, cells = core_window(mesh, result.core)
    from_the_top = cells[::-1][result.core[cells[::-1]]]
    if mesh.dim == 3:
        values["depth"] = cell_depths(mesh)
        columns = dict(zip("xyz", mesh.cell_centers.T, strict=True))
        columns |= {"volume": mesh.cell_volumes, **values}
        values["core"] = result.core  # the VTK file holds a whole block, whose corners may be none
    else:
        x, z = mesh.cell_centers.T
        columns = {"x": x, "z": z, "area": mesh.cell_volumes, **values, **_on_the_map(profile, x)}
    columns |= result.cell_values
    write_table(folder / "model.csv", {name: v[from_the_top] for name, v in columns.items()})
    windowed = {name: np.ravel(v[cells]) for name, v in (values | result.cell_values).items()}
    units = "resistivity in ohm-m" + f", chargeability in {ip_unit}" * bool(ip_unit)
    window, to_map = mesh_from_nodes(nodes), _to_map(profile)
    write_vtk(folder / "model.vtk", window, windowed, units)
    if to_map is not None:
        write_vtk(folder / "model_map.vtk", window, windowed, units, lambda x: to_map(x.ravel()))
