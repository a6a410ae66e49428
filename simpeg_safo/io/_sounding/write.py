"""The files of the result of a sounding."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...resistivity import Layers, SoundingResult
from .._results.folder import write_table


def sounding_summary(result: SoundingResult, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The content of ``summary.json``. The plain figures are those of the smooth model."""
    sounding, fit, layered = result.sounding, result.smooth.fit, result.layered
    numbers, lines, errors = sounding.numbers, sounding.file_lines, fit.error_model
    return {
        "method": "sounding",
        "n_data": sounding.n_data,
        "n_cells": len(result.smooth.resistivity),
        "chi2_per_datum": result.chi2_per_datum,
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "iterations": fit.iterations,
        "rms_percent": fit.rms_percent,
        "n_layers": len(layered.resistivity),
        "layered_chi2_per_datum": layered.fit.chi2_per_datum,
        "layered_rms_percent": layered.fit.rms_percent,
        "set_aside": [
            {"reading": numbers[k], "line": None if lines is None else lines[k], "reason": reason}
            for k, reason in sorted(fit.set_aside.items())
        ],
        "errors": errors and {n: getattr(errors, n) for n in ("source", "description", "percent")},
        "seconds": result.seconds,
        "notes": result.notes,
        "settings": {**settings, **result.settings},
    }


def write_sounding_files(folder: Path, result: SoundingResult) -> None:
    """Write the predicted data and both models."""
    sounding, smooth, layered = result.sounding, result.smooth, result.layered
    names = [electrode + axis for electrode in "abmn" for axis in "xz"]
    readings = dict(zip(names, sounding.positions.reshape(-1, 8).T, strict=True)) | {
        "observed": smooth.fit.observed,
        "predicted": smooth.fit.predicted,
        "std": smooth.fit.standard_deviation,
        "reading": sounding.numbers,
        "set_aside": smooth.fit.weights == 0,
        "ab2": sounding.ab2,
        "mn2": sounding.mn2,
        "shift": smooth.shifts,
        "layered_predicted": layered.fit.predicted,
        "layered_shift": layered.shifts,
    }
    write_table(folder / "predicted.csv", readings)
    write_table(folder / "model.csv", _layer_table(smooth))
    write_table(folder / "layers.csv", _layer_table(layered))


def _layer_table(layers: Layers) -> dict[str, Any]:
    """A row for each layer. What the last one lacks, and a range without an end, stay empty."""
    count = len(layers.resistivity)

    def column(values: Any) -> Any:
        return np.r_[np.where((values > 0) & (values < np.inf), values, np.nan), np.nan][:count]

    table = {"layer": np.arange(1, count + 1), "top_depth": np.r_[0, layers.depth]}
    for name in dict.fromkeys(("depth", "resistivity", *layers.ranges)):
        heading = "base_depth" if name == "depth" else name
        table[heading] = column(getattr(layers, name))
        if name in layers.ranges:
            low, high = map(column, layers.ranges[name].T)
            table |= {f"{heading}_low": low, f"{heading}_high": high}
    return table
