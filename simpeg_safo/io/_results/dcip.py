"""The files of a DC/IP result."""

import csv
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ..._typing import Array
from ...resistivity import Anomaly, Fit, Profile, Result, conversions, rank_anomalies
from ...resistivity._internal import core_window, mesh_from_nodes
from .._dcip.bodies import write_bodies
from .._parsing.text import one_line
from .folder import write_table, write_vtk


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
    details = {"seconds": result.seconds, "notes": result.notes}
    return summary | details | {"settings": {**settings, **result.settings}}


def _figures(fit: Fit, profile: Profile) -> dict[str, Any]:
    numbers, lines, model = profile.numbers, profile.file_lines, fit.error_model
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
            {"electrode": row + 1, "x": profile.electrodes[row, 0]} for row in fit.bad_electrodes
        ],
        "errors": model and {name: getattr(model, name) for name in described},
    }


def _readings(result: Result) -> dict[str, Any]:
    """The columns of ``predicted.csv``. They hold only numbers; the summary has the reasons."""
    profile, names = result.profile, [electrode + axis for electrode in "abmn" for axis in "xz"]
    table = dict(zip(names, profile.positions.reshape(-1, 8).T, strict=True))
    trailing: dict[str, Any] = {"reading": profile.numbers}
    for prefix, fit in (("", result.dc), ("ip_", result.ip)):
        if fit is not None:
            table[f"{prefix}observed"] = fit.observed
            table[f"{prefix}predicted"] = fit.predicted
            table[f"{prefix}std"] = fit.standard_deviation
            is_bad = np.isin(profile.abmn, fit.bad_electrodes)
            trailing[f"{prefix}set_aside"] = np.isin(np.arange(profile.n_data), [*fit.set_aside])
            trailing[f"{prefix}bad_electrode"] = np.max(is_bad * (profile.abmn + 1), axis=1)
    return table | trailing


def _to_map(profile: Profile) -> Callable[[Any], Array] | None:
    """From x to easting and northing. Beyond its ends the line runs straight on."""
    if profile.map_coordinates is None:
        return None
    return make_interp_spline(profile.electrodes[:, 0], profile.map_coordinates, k=1)


def _on_the_map(profile: Profile, x: Any) -> dict[str, Array]:
    to_map = _to_map(profile)
    return {} if to_map is None else dict(zip(("easting", "northing"), to_map(x).T, strict=True))


def write_dcip_files(folder: Path, result: Result) -> None:
    """Write the predicted data, and the model under the line as a table and as VTK."""
    write_table(folder / "predicted.csv", _readings(result))

    mesh, profile = result.mesh, result.profile
    values = {"resistivity": result.resistivity}
    if result.chargeability is not None:
        values["chargeability"] = result.chargeability
    if result.appraisal is not None:
        values |= result.appraisal.by_cell()
    if result.chargeability is not None:
        normalize = conversions.normalized_chargeability
        values["normalized_chargeability"] = normalize(result.chargeability, result.resistivity)
    nodes, cells = core_window(mesh, result.core)
    from_the_top = cells[::-1][result.core[cells[::-1]]]
    x, z = mesh.cell_centers.T
    columns = {"x": x, "z": z, "area": mesh.cell_volumes, **values, **_on_the_map(profile, x)}
    write_table(folder / "model.csv", {name: v[from_the_top] for name, v in columns.items()})
    windowed = {name: np.ravel(v[cells]) for name, v in values.items()}
    ip_unit = result.ip.unit if result.ip else ""
    units = "resistivity in ohm-m" + f", chargeability in {ip_unit}" * bool(ip_unit)
    window, to_map = mesh_from_nodes(nodes), _to_map(profile)
    write_vtk(folder / "model.vtk", window, windowed, units)
    if to_map is not None:
        write_vtk(folder / "model_map.vtk", window, windowed, units, lambda x: to_map(x.ravel()))

    heading = ["rank", *(field.name for field in dataclasses.fields(Anomaly)), "ip_unit"]
    rows = [
        [rank, *vars(anomaly).values(), ip_unit, *_on_the_map(profile, anomaly.x).values()]
        for rank, anomaly in enumerate(rank_anomalies(result), start=1)
    ]
    _write_rows(folder / "anomalies.csv", [[*heading, *_on_the_map(profile, x)], *rows])
    if (bodies := result.body_fit) is not None:
        write_bodies(folder / "bodies.txt", bodies)
        labels = [" ".join(parameter) for parameter in bodies.parameters]
        rows = [
            [label, *row] for label, row in zip(labels, bodies.correlation.round(4), strict=True)
        ]
        _write_rows(folder / "correlations.csv", [["parameter", *labels], *rows])


def _write_rows(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """Write numbers and text as CSV. A text is kept from being taken for a formula."""

    def field(value: Any) -> str:
        if isinstance(value, str):
            return "'" * one_line(value).startswith(tuple("=+-@")) + one_line(value)
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "" if value is None else f"{value:.9g}"

    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(field, row) for row in rows)
