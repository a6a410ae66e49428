"""The files of a gravity result."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gravity import Comparison, Result
from ...gravity._internal import COLUMNS, flip_sign, survey_rows
from .._gravity.ubc_mesh import AIR
from .folder import csv_number, write_table, write_vtk


def gravity_summary(result: Result, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The content of ``summary.json``."""
    return {
        "method": result.method,
        "n_data": result.data.nD,
        "n_cells": result.model.size,
        "chi2_per_datum": result.chi2_per_datum,
        "rms_mgal": np.sqrt(np.mean((result.data.dobs - result.predicted) ** 2)),
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "excess_mass_kg": result.excess_mass,
        "bodies": [dataclasses.asdict(body) for body in result.bodies],
        "history": result.history,
        "details": result.details,
        "settings": settings,
    }


def write_gravity_files(folder: Path, result: Result) -> None:
    """Write the predicted data, and the mesh and model as UBC and VTK files."""
    x, y, z = survey_rows(result.data.survey)[0].T
    gz = {"observed": flip_sign(result.data.dobs), "predicted": flip_sign(result.predicted)}
    table = {"x": x, "y": y, "z": z, **gz, "std": result.data.standard_deviation}
    write_table(folder / "predicted.csv", table)
    mesh = result.mesh
    _write_ubc_mesh(folder / "mesh.msh", mesh)
    filled = {}
    for name, values in {"density": result.model, **result.cell_values}.items():
        filled[name] = _on_mesh(result, values)
        suffix = "den" if name == "density" else "mod"
        _write_ubc_model(folder / f"{name}.{suffix}", mesh, filled[name])
    write_vtk(folder / "model.vtk", mesh, filled, "density contrast in g/cm3")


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
        _write_ubc_model(folder / f"{method}.den", result.mesh, _on_mesh(result, result.model))
    (folder / "comparison.csv").write_text("\n".join(lines) + "\n", encoding="ascii")
    _write_ubc_mesh(folder / "mesh.msh", result.mesh)


def _on_mesh(result: Result, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Values of the active cells on the whole mesh, with NaN in the air."""
    filled = np.full(result.mesh.n_cells, np.nan)
    filled[result.active_cells] = values
    return filled


def _write_ubc_mesh(path: Path, mesh: Any) -> None:
    """Write a tensor mesh with every digit. In 2D the second axis is depth, which is -z."""

    def line(values: Any) -> str:
        return " ".join(f"{value + 0.0:.15g}" for value in values)

    if mesh.dim == 3:
        top = (*mesh.origin[:2], mesh.nodes_z[-1])
        lines = [line(v) for v in (mesh.shape_cells, top, mesh.h[0], mesh.h[1], mesh.h[2][::-1])]
    else:
        lines = []
        for nodes in (mesh.nodes_x, -mesh.nodes_y[::-1]):
            lines += [str(nodes.size - 1), line((*nodes[:2], 1))]
            lines += [*(line((node, 1)) for node in nodes[2:]), ""]
    path.write_text("\n".join(lines).rstrip() + "\n", encoding="ascii")


def _write_ubc_model(path: Path, mesh: Any, values: NDArray[np.float64]) -> None:
    from_the_top = np.nan_to_num(values, nan=AIR).reshape(mesh.shape_cells[::-1])[::-1] + 0.0
    with open(path, "w", encoding="ascii", newline="\n") as file:
        if mesh.dim == 2:
            file.write("{} {}\n".format(*mesh.shape_cells))
            np.savetxt(file, from_the_top, fmt="%.9g")
            return
        for columns in from_the_top.transpose(1, 2, 0):
            file.write(("%.9g\n" * columns.size) % tuple(columns.ravel().tolist()))
