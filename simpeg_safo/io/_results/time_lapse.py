"""The files of repeated surveys: a subfolder for each, and what they show together."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ...resistivity import TimeLapse
from .dcip import dcip_summary, write_dcip_files, write_records
from .folder import result_folder


def survey_folders(folder: Path, names: Sequence[str]) -> list[Path]:
    """The subfolder of each survey. No name can lead out of `folder`."""
    safe = [re.sub(r'^\.|[\x00-\x1f/\\:*?"<>|]', "_", name) or "_" for name in names]
    if len({name.casefold() for name in safe}) < len(safe):
        raise InputError("Two surveys have the same name, so their results would share a folder.")
    return [folder / name for name in safe]


@contextlib.contextmanager
def series_folder(
    folder: Path, series: TimeLapse, settings: Mapping[str, Any], warned: Sequence[str] = ()
) -> Iterator[Path]:
    """Write each survey, and yield the scratch folder of the whole, as `result_folder` does."""
    places = survey_folders(folder, series.names)
    for place, result in zip(places, series.results, strict=True):
        with result_folder(place, dcip_summary(result, settings)) as scratch:
            write_dcip_files(scratch, result)
    results, rows = series.results, _rows(series)
    counts = [result.profile.n_data for result in results]
    missed = ", ".join(row["survey"] for row in rows if not row["converged"])
    summary = {
        "method": "time-lapse",
        "n_data": sum(counts),
        "n_cells": int(results[0].core.sum()),
        "chi2_per_datum": np.average([each.chi2_per_datum for each in results], weights=counts),
        "converged": series.converged,
        "stop_reason": series.stop_reason if not missed else f"{series.stop_reason}: {missed}",
        "iterations": sum(result.dc.iterations for result in results),
        "seconds": sum(result.seconds for result in results),
        "time_unit": series.time_unit,
        "surveys": [row | {"folder": place.name} for row, place in zip(rows, places, strict=True)],
        "warnings": [*warned],
        "settings": {**settings, **results[0].settings},
    }
    with result_folder(folder, summary) as scratch:
        write_records(scratch / "change.csv", rows)
        yield scratch


def _rows(series: TimeLapse) -> list[dict[str, Any]]:
    size = "volume" if series.results[0].mesh.dim == 3 else "area"
    each = zip(series.names, series.times, series.results, series.changed_volumes(), strict=True)
    return [
        {
            "survey": name,
            "time": float(time),
            f"{size}_fallen": float(fallen),
            f"{size}_risen": float(risen),
            "method": result.method,
            "chi2_per_datum": result.chi2_per_datum,
            "converged": result.converged,
            "seconds": result.seconds,
        }
        for name, time, result, (fallen, risen) in each
    ]
