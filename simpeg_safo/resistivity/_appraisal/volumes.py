"""The anomalies of a 3D model."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._mesh import cell_depths
from ..._typing import Array
from .._bodies.regions import Region, find_regions, host_values, ip_contrast
from .._forward.mesh import node_grid
from .._result import Result
from .reliability import DOI_LIMIT

_MOST, _OF_EACH_KIND = 12, 3  # chosen to fit on a report


@dataclass(frozen=True, kw_only=True)
class Anomaly3D:
    """The cells around a peak of a 3D model that have at least half of its contrast.

    Attributes
    ----------
    name : str
        ``"resistive"``, ``"conductive"`` or ``"chargeable"``.
    x, y, z : float
        Its centre in the survey's coordinates, in metres; z is elevation.
    depth : float
        Of its centre below the ground.
    top_depth, top_elevation, height : float
        In metres.
    length, width : float
        The sides, in plan, of the box that has the same spread.
    strike : float
        The direction of its length, in degrees clockwise from y, from 0 to 180.
    volume : float
        In cubic metres.
    resistivity, chargeability : float
        At the peak, in ohm-m and the IP unit. The second is None without IP.
    above_doi : bool or None
        Whether the data, and not the reference model, control its peak; None if that is not known.
    score : float
        The cube root of its volume times its mean logarithmic contrast with the host, in
        resistivity (of either sign) plus chargeability (if higher).
    """

    name: str
    x: float
    y: float
    z: float
    depth: float
    top_depth: float
    top_elevation: float
    length: float
    width: float
    strike: float
    height: float
    volume: float
    resistivity: float
    chargeability: float | None
    above_doi: bool | None
    score: float


def _face_levels(mesh: object) -> Array:
    """The elevations between the layers of each column, (layers + 1, rows, columns)."""
    z = node_grid(mesh)[..., 2]
    return np.asarray(z[:, 1:, 1:] + z[:, :-1, 1:] + z[:, 1:, :-1] + z[:, :-1, :-1]) / 4


def anomalies_3d(result: Result) -> list[Anomaly3D]:
    """At most twelve anomalies by falling score, among them the best three of each kind.

    Those that the data do not decide come last.
    """
    return [anomaly for anomaly, _ in ranked_regions(result)]


def anomaly_cells(result: Result) -> list[NDArray[np.intp]]:
    """The cells of each of `anomalies_3d`."""
    return [region.cells for _, region in ranked_regions(result)]


def ranked_regions(result: Result) -> list[tuple[Anomaly3D, Region]]:
    """Each of `anomalies_3d` with its cells and its peak."""
    mesh, (host, host_ip) = result.mesh, host_values(result)
    levels, plan = _face_levels(mesh), node_grid(mesh)[-1, ..., :2]
    tops, bottoms = levels[1:].ravel(), levels[:-1].ravel()
    top_depths, depths = np.ravel(levels[-1] - levels[1:]), cell_depths(mesh)
    sides = [np.diff(plan, axis=0)[:, 1:].reshape(-1, 2), np.diff(plan, axis=1)[1:].reshape(-1, 2)]
    doi = result.appraisal.doi if result.appraisal else None
    anomalies, regions = [], find_regions(result)
    for region in regions:
        cells, peak = region.cells, region.peak
        volume = float(mesh.cell_volumes[cells].sum())
        weights = mesh.cell_volumes[cells] / volume
        x, y, z = weights @ mesh.cell_centers[cells]
        # A cell adds the spread of its own two sides to that of its centre.
        arms = [
            mesh.cell_centers[cells, :2] - [x, y],
            *(s[cells % len(s)] / 12**0.5 for s in sides),
        ]
        spreads, axes = np.linalg.eigh(sum((arm.T * weights) @ arm for arm in arms))
        contrast = float(weights @ np.log(result.resistivity[cells] / host))
        charge, eta = 0.0, None
        if result.chargeability is not None and host_ip is not None:
            eta = float(result.chargeability[peak])
            charge = max(
                float(weights @ ip_contrast(result, result.chargeability[cells], host_ip)), 0.0
            )
        kind = "resistive" if contrast > 0 else "conductive"
        anomalies.append(
            Anomaly3D(
                name="chargeable" if charge > abs(contrast) else kind,
                x=float(x),
                y=float(y),
                z=float(z),
                depth=float(weights @ depths[cells]),
                top_depth=float(top_depths[cells].min()),
                top_elevation=float(tops[cells].max()),
                length=math.sqrt(12 * spreads[1]),
                width=math.sqrt(12 * spreads[0]),
                strike=round(math.degrees(math.atan2(*axes[:, 1])), 6) % 180,
                height=float(tops[cells].max() - bottoms[cells].min()),
                volume=volume,
                resistivity=float(result.resistivity[peak]),
                chargeability=eta,
                above_doi=None if doi is None else bool(abs(doi[peak]) < DOI_LIMIT),
                score=(abs(contrast) + charge) * volume ** (1 / 3),
            )
        )
    pairs = zip(anomalies, regions, strict=True)
    ranked = sorted(pairs, key=lambda pair: (pair[0].above_doi is False, -pair[0].score))
    # Resistivity has the greater contrasts, and would crowd the chargeable bodies out.
    names = [anomaly.name for anomaly, _ in ranked]
    order = sorted(range(len(names)), key=lambda k: names[:k].count(names[k]) >= _OF_EACH_KIND)
    return [ranked[k] for k in sorted(order[:_MOST])]


def aligned(rows: list[list[str]]) -> list[str]:
    """A heading and the rows of anomalies, as lines of text in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
    return lines if len(rows) > 1 else ["No anomaly stands out."]


def significant(value: float | None) -> str:
    """A value to three digits, without an exponent."""
    return "" if value is None else np.format_float_positional(value, 3, False, False, "-")


def anomaly_table_3d(result: Result) -> list[str]:
    """The ranked anomalies as lines of aligned text."""
    unit = "" if result.ip is None else f"IP ({result.ip.unit or '?'})"
    rows = [["", "Anomaly", "x (m)", "y (m)", "Depth", "Top depth", "Length", "Width", "Height"]]
    rows[0] += ["Strike", "Volume (m3)", "Ohm-m", unit]
    digits = int(np.clip(2 - np.log10(result.profile.spacing), 0, 3))
    for rank, a in enumerate(anomalies_3d(result), start=1):
        lengths = (a.x, a.y, a.depth, a.top_depth, a.length, a.width, a.height)
        values = map(significant, (a.volume, a.resistivity, a.chargeability))
        rows.append(
            [str(rank), a.name, *(f"{v:.{digits}f}" for v in lengths), f"{a.strike:.0f}", *values]
        )
    return aligned(rows)
