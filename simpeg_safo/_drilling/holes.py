"""A proposed hole, how it follows from many models of the ground, and its table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

PERCENTILES = (10, 50, 90)
# A hole is long enough to pass through the target in this share of the models that it hits.
_PASSED = 90


@dataclass(frozen=True, kw_only=True)
class ProposedHole:
    """A vertical hole that would test a body. Lengths are in metres, with depths below the collar.

    Attributes
    ----------
    target : str
        What the hole would test, such as ``"body 1"``.
    position : tuple of float
        The collar in the mesh's horizontal coordinates: x and y, or only x along a line.
    easting, northing : float or None
        The collar on the map. They are None for a line that has no map coordinates.
    elevation : float
        Of the collar.
    length : float
        Enough to pass through the body in nine of ten cases.
    entry : float
        The depth at which the hole is expected to enter the body, if it hits.
    entry_range : tuple of float
        The 10th and 90th percentiles of that depth.
    thickness : float
        The expected length of the hole that lies in the body, if it hits.
    chance : float
        The chance of a hit, from 0 to 1.
    evidence : dict
        Further counts that support the hole, such as the ``"lines"`` that show its anomaly.
    """

    target: str
    position: tuple[float, ...]
    easting: float | None
    northing: float | None
    elevation: float
    length: float
    entry: float
    entry_range: tuple[float, float]
    thickness: float
    chance: float
    evidence: dict[str, float] = field(default_factory=dict)


def hole_statistics(
    entries: ArrayLike, exits: ArrayLike, thicknesses: ArrayLike | None = None
) -> dict[str, Any]:
    """The length, entry, entry_range, thickness and chance of a hole through equally likely models.

    The depths are NaN where it misses, and at least one model must be hit. Without `thicknesses`
    the body fills the hole from entry to exit. The chance is Laplace's rule of succession, since a
    few models cannot show that a hit is certain.
    """
    entries, exits = np.asarray(entries, dtype=float), np.asarray(exits, dtype=float)
    inside = exits - entries if thicknesses is None else np.asarray(thicknesses, dtype=float)
    hit = np.isfinite(entries)
    low, middle, high = percentiles(entries[hit])
    length = float(np.percentile(exits[hit], _PASSED))
    return {
        "length": length,
        "entry": middle,
        "entry_range": (low, high),
        "thickness": float(np.median(inside[hit])),
        "chance": float((np.sum(entries[hit] <= length) + 1) / (entries.size + 2)),
    }


def percentiles(values: ArrayLike) -> list[Any]:
    """The 10th, 50th and 90th percentiles along the first axis.

    They use Weibull's positions, with which one more draw falls between the outer two in about 80 %
    of cases, however few the values are (from nine).
    """
    return np.percentile(np.asarray(values, float), PERCENTILES, axis=0, method="weibull").tolist()


def hole_rows(holes: Sequence[ProposedHole]) -> list[dict[str, Any]]:
    """One flat record a hole, as in ``holes.csv`` and ``summary.json``."""
    return [
        {"hole": number, "target": hole.target}
        | {name: getattr(hole, name) for name in ("easting", "northing", "elevation")}
        | {"distance": hole.position[0] if len(hole.position) == 1 else None}
        | {"length": hole.length, "entry": hole.entry}
        | dict(zip(("entry_p10", "entry_p90"), hole.entry_range, strict=True))
        | {"thickness": hole.thickness, "chance": hole.chance, **hole.evidence}
        for number, hole in enumerate(holes, 1)
    ]


def describe_holes(holes: Sequence[ProposedHole]) -> list[str]:
    """The holes as lines of aligned text; none if there is no hole."""
    if not holes:
        return []
    first = holes[0]
    places = ["easting", "northing"] * (first.easting is not None)
    places += ["distance"] * (len(first.position) == 1)
    decimals = int(np.clip(2 - math.log10(max(first.length, 1e-3)), 0, 2) + 0.5)
    rows = [["hole", "target", *places, "length", "entry (80 % range)", "hit", *first.evidence]]
    for row in hole_rows(holes):
        text = {name: f"{v:.{decimals}f}" for name, v in row.items() if isinstance(v, float)}
        rows.append(
            [f"H{row['hole']}", " ".join(row["target"].split())[:24]]
            + [text.get(name, "") for name in (*places, "length")]
            + ["{entry} ({entry_p10} to {entry_p90})".format(**text)]
            + [f"{100 * row['chance']:.0f} %", *(f"{row.get(n, 0):g}" for n in first.evidence)]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["Proposed vertical holes (m):", *("  ".join(map(str.rjust, r, widths)) for r in rows)]
