"""A ranked list of what to drill."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._numerics.fem.elements import cell_corners
from .._bodies.regions import depths_below_ground, find_regions, host_values, ip_contrast
from .._forward.mesh import node_grid
from .._result import Result
from .volumes import aligned, anomalies_3d, anomaly_table_3d, significant

_MOST = 12


@dataclass(frozen=True, kw_only=True)
class Anomaly:
    """A fitted body, or the cells around a peak that have at least half of its contrast.

    Attributes
    ----------
    name : str
        The body's name; for cells, ``"resistive"``, ``"conductive"`` or ``"chargeable"``.
    x, z : float
        Its centre, as distance and elevation in metres.
    top_depth, top_elevation, width, height : float
        In metres.
    area : float
        In square metres.
    resistivity, chargeability : float
        In ohm-m and the IP unit; for cells, at the peak. The second is None without IP.
    above_doi : bool or None
        Whether its centre lies above the depth of investigation; None if that is not known.
    score : float
        The square root of its area, times its logarithmic contrast with the host, in resistivity
        (of either sign) plus chargeability (if higher).
    """

    name: str
    x: float
    z: float
    top_depth: float
    top_elevation: float
    width: float
    height: float
    area: float
    resistivity: float
    chargeability: float | None
    above_doi: bool | None
    score: float


def rank_anomalies(result: Result) -> list[Any]:
    """The anomalies of a section by falling score, those below the depth of investigation last.

    For bodies these are the boxes and polygons; for cells, at most twelve regions. A 3D model
    gives :class:`Anomaly3D`, and a section :class:`Anomaly`.
    """
    if not isinstance(result, Result):
        raise InputError(f"Expected the result of resistivity.invert, not {type(result).__name__}.")
    if result.mesh.dim == 3:
        return anomalies_3d(result)
    fit, line = result.body_fit, result.appraisal.doi_line if result.appraisal else None
    resistivity, chargeability = host_values(result)
    anomalies = []
    for measures in _of_cells(result) if fit is None else _of_bodies(fit):
        contrast, charge = math.log(measures["resistivity"] / resistivity), 0.0
        if chargeability is not None:
            charge = max(float(ip_contrast(result, measures["chargeability"], chargeability)), 0.0)
        measures.setdefault("chargeability", None)
        kind = "resistive" if contrast > 0 else "conductive"
        measures.setdefault("name", "chargeable" if charge > abs(contrast) else kind)
        above = None if line is None else bool(measures["z"] > np.interp(measures["x"], *line.T))
        score = (abs(contrast) + charge) * math.sqrt(measures["area"])
        anomalies.append(Anomaly(**measures, above_doi=above, score=score))
    anomalies.sort(key=lambda anomaly: (anomaly.above_doi is False, -anomaly.score))
    return anomalies[:_MOST] if fit is None else anomalies


def _of_bodies(fit: Any) -> Iterator[dict[str, Any]]:
    wanted = {field.name for field in dataclasses.fields(Anomaly)}
    for name, estimates in fit.estimates.items():
        if "area" in estimates:
            yield {"name": name} | {key: e.value for key, e in estimates.items() if key in wanted}


def _of_cells(result: Result) -> Iterator[dict[str, Any]]:
    mesh = result.mesh
    corners = cell_corners(node_grid(mesh))
    for region in find_regions(result):
        points, areas = corners[region.cells].reshape(-1, 2), mesh.cell_volumes[region.cells]
        centre = np.average(mesh.cell_centers[region.cells], axis=0, weights=areas)
        measures = {
            "x": centre[0],
            "z": centre[1],
            "top_depth": max(depths_below_ground(mesh, points).min(), 0.0),
            "top_elevation": points[:, 1].max(),
            "width": np.ptp(points[:, 0]),
            "height": np.ptp(points[:, 1]),
            "area": areas.sum(),
            "resistivity": result.resistivity[region.peak],
        }
        if result.chargeability is not None:
            measures["chargeability"] = result.chargeability[region.peak]
        yield {name: float(value) for name, value in measures.items()}


def anomaly_table(result: Result) -> list[str]:
    """The ranked anomalies as lines of aligned text."""
    if result.mesh.dim == 3:
        return anomaly_table_3d(result)
    unit = "" if result.ip is None else f"IP ({result.ip.unit or '?'})"
    heading = ["", "Anomaly", "x (m)", "Top depth", "Top elev.", "Width", "Height", "Ohm-m", unit]
    rows = [[*heading, "Above DOI"]]
    for rank, found in enumerate(rank_anomalies(result), start=1):
        lengths = (found.x, found.top_depth, found.top_elevation, found.width, found.height)
        digits = int(np.clip(1 - np.log10(result.simulation.pole_sums.spacing / 2), 0, 3)) + 1
        values = map(significant, (found.resistivity, found.chargeability))
        above = {True: "yes", False: "no", None: "unknown"}[found.above_doi]
        name = " ".join(found.name.split())[:24]
        rows.append([str(rank), name, *(f"{v:.{digits}f}" for v in lengths), *values, above])
    return aligned(rows)
