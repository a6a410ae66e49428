"""The files of a DC/IP result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..resistivity._mesh import core_window, mesh_from_nodes
from ..resistivity._result import Fit, Result
from ._results import write_table, write_vtk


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
    nodes, cells = core_window(mesh, result.core)
    from_the_top = cells[::-1][result.core[cells[::-1]]]
    x, z = mesh.cell_centers.T
    columns = {"x": x, "z": z, "area": mesh.cell_volumes, **values}
    write_table(folder / "model.csv", {name: v[from_the_top] for name, v in columns.items()})
    windowed = {name: np.ravel(v[cells]) for name, v in values.items()}
    write_vtk(folder / "model.vtk", mesh_from_nodes(nodes), windowed)
