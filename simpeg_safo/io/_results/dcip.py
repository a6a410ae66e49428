"""The files of a DC/IP result."""

import csv
import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...resistivity import Anomaly, Fit, Result, rank_anomalies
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
        **_figures(result.dc),
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "rms_percent": result.dc.rms_percent,
        "mean_absolute_percent": result.dc.mean_absolute_percent,
    }
    if result.ip is not None:
        summary |= {f"ip_{name}": value for name, value in _figures(result.ip).items()}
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


def _figures(fit: Fit) -> dict[str, Any]:
    return {
        "chi2_per_datum": fit.chi2_per_datum,
        "converged": fit.converged,
        "stop_reason": fit.stop_reason,
        "iterations": fit.iterations,
        "robust_misfit": fit.robust_misfit,
        "down_weighted": [
            {"reading": index + 1, "weight": round(fit.weights[index], 4)}
            for index in fit.down_weighted
        ],
        "history": fit.history,
    }


def write_dcip_files(folder: Path, result: Result) -> None:
    """Write the predicted data, and the model under the line as a table and as VTK."""
    names = [electrode + axis for electrode in "abmn" for axis in "xz"]
    table = dict(zip(names, result.profile.positions.reshape(-1, 8).T, strict=True))
    for prefix, fit in (("", result.dc), ("ip_", result.ip)):
        if fit is not None:
            table[f"{prefix}observed"] = fit.observed
            table[f"{prefix}predicted"] = fit.predicted
            table[f"{prefix}std"] = fit.standard_deviation
    write_table(folder / "predicted.csv", table)

    mesh = result.mesh
    values = {"resistivity": result.resistivity}
    if result.chargeability is not None:
        values["chargeability"] = result.chargeability
    if result.appraisal is not None:
        values |= result.appraisal.by_cell()
    nodes, cells = core_window(mesh, result.core)
    from_the_top = cells[::-1][result.core[cells[::-1]]]
    x, z = mesh.cell_centers.T
    columns = {"x": x, "z": z, "area": mesh.cell_volumes, **values}
    write_table(folder / "model.csv", {name: v[from_the_top] for name, v in columns.items()})
    windowed = {name: np.ravel(v[cells]) for name, v in values.items()}
    ip_unit = result.ip.unit if result.ip else ""
    units = "resistivity in ohm-m" + f", chargeability in {ip_unit}" * bool(ip_unit)
    write_vtk(folder / "model.vtk", mesh_from_nodes(nodes), windowed, units)

    heading = ["rank", *(field.name for field in dataclasses.fields(Anomaly)), "ip_unit"]
    ranked = enumerate(rank_anomalies(result), start=1)
    rows = [[rank, *vars(anomaly).values(), ip_unit] for rank, anomaly in ranked]
    _write_rows(folder / "anomalies.csv", [heading, *rows])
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
