"""The files of several lines that were each inverted in 2D."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._drilling.holes import ProposedHole
from ...resistivity import Result, recurring_anomalies
from ...resistivity._internal import letter
from .dcip import write_records
from .holes import write_holes

_OF_MEMBER = ("x", "z", "top_depth", "width", "height", "resistivity", "chargeability")


def fence_summary(results: Mapping[str, Result], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The content of ``summary.json``, with the figures of all lines together."""
    counts = [result.profile.n_data for result in results.values()]
    missed = [name for name, result in results.items() if not result.converged]
    misfits = [result.chi2_per_datum for result in results.values()]
    return {
        "method": next(iter(results.values())).method,
        "n_data": sum(counts),
        "n_cells": sum(int(result.core.sum()) for result in results.values()),
        "chi2_per_datum": np.average(misfits, weights=counts),
        "converged": not missed,
        "stop_reason": f"target missed on {', '.join(missed)}" if missed else "target reached",
        "iterations": max(result.dc.iterations for result in results.values()),
        "seconds": sum(result.seconds for result in results.values()),
        "lines": {
            name: {"chi2_per_datum": result.chi2_per_datum, "converged": result.converged}
            for name, result in results.items()
        },
        "recurring": [
            {"label": letter(index), "lines": list(anomaly.members)}
            | {key: v for key, v in vars(anomaly).items() if key not in ("members", "places")}
            for index, anomaly in enumerate(recurring_anomalies(results))
        ],
        "settings": dict(settings),
    }


def write_fence_files(
    folder: Path, results: Mapping[str, Result], holes: list[ProposedHole]
) -> None:
    """Write ``recurring.csv``, with a row for each line that shows an anomaly, and the holes."""
    rows = [
        {"label": letter(index), "name": member.name, "n_lines": len(anomaly.members), "line": line}
        | dict(zip(("easting", "northing"), anomaly.places[line], strict=True))
        | {key: getattr(member, key) for key in _OF_MEMBER}
        for index, anomaly in enumerate(recurring_anomalies(results))
        for line, member in anomaly.members.items()
    ]
    write_records(folder / "recurring.csv", rows)
    write_holes(folder, holes)
