"""The bodies of a compact model, with their sizes and places."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._mesh import connected_cells
from ..._typing import Array

Group = NDArray[np.intp]

# A group of cells is a crumb, and no body, if it has less than this share of the volume of the
# largest group that has its contrast.
_CRUMB = 0.1
# A chargeable body and another are one if they share this much of the smaller's volume.
_SAME = 0.5
# A body runs out of the model if this share of its volume lies in the padding.
_RUNS_OUT = 0.2


@dataclass(frozen=True, kw_only=True)
class CompactBody:
    """Cells that share faces and stand at least half as far from the host as their body does.

    Attributes
    ----------
    kind : str
        ``"conductive"``, ``"resistive"`` or ``"chargeable"``, or two of them joined by "and".
    volume : float
        In m3. On a 2D mesh it is for one metre of strike, and so the area in m2.
    top, bottom : float
        Least and greatest depth below the ground, in metres.
    centre : tuple of float
        In the mesh's coordinates, with elevation last.
    resistivity : float
        The median of its cells, in ohm-m. The data trade it against the body's thickness.
    ratio : float
        That resistivity over the host's; for a change, over that of the first survey.
    chargeability : float or None
        The median of its cells, in the IP unit.
    runs_out : bool
        Whether it goes on beside or below the survey, so that its volume is not known.
    """

    kind: str
    volume: float
    top: float
    bottom: float
    centre: tuple[float, ...]
    resistivity: float
    ratio: float
    chargeability: float | None
    runs_out: bool


def body_cells(mesh: Any, bodies: Array, contrasts: Array) -> list[Group]:
    """The cells of each body. `contrasts` is NaN where there can be none."""
    everywhere, volumes = np.ones(mesh.n_cells, dtype=bool), mesh.cell_volumes
    found = []
    for sign in (-1, 1):
        chosen = (sign * contrasts > 0) & (sign * bodies > sign * contrasts / 2)
        groups = connected_cells(mesh, everywhere, chosen)
        sizes = np.array([volumes[group].sum() for group in groups])
        own = np.array([np.median(contrasts[group]) for group in groups])
        for group, size, contrast in zip(groups, sizes, own, strict=True):
            if size >= _CRUMB * sizes[own == contrast].max():
                found.append(group)
    return found


def with_bodies(
    result: Any, cells: Any, ratios: Array, groups: list[Group], chargeable: Sequence[Group] = ()
) -> Any:
    """A copy of a result with the bodies that reach its core, the largest first.

    They are in its summary and its tables too. `ratios` are the cells' contrasts in resistivity.
    """

    def volume(own: Group) -> float:
        return float(cells.volumes[own].sum())

    def is_same(first: Group, second: Group) -> bool:
        return volume(np.intersect1d(first, second)) >= _SAME * min(volume(first), volume(second))

    def measured(kind: str, own: Group, charged: Group) -> CompactBody:
        volumes, half, eta = cells.volumes[own], cells.heights[own] / 2, result.chargeability
        return CompactBody(
            kind=kind,
            volume=volume(own),
            top=round(float((cells.depths[own] - half).min()), 6) + 0.0,
            bottom=round(float((cells.depths[own] + half).max()), 6),
            centre=tuple(np.average(cells.centres[own], axis=0, weights=volumes).tolist()),
            resistivity=float(np.median(result.resistivity[own])),
            ratio=float(np.median(ratios[own])),
            chargeability=None if eta is None else float(np.median(eta[charged])),
            runs_out=bool(volumes @ ~cells.core[own] > _RUNS_OUT * volumes.sum()),
        )

    found, alone = [], [group for group in chargeable if cells.core[group].any()]
    for group in (group for group in groups if cells.core[group].any()):
        kind = "resistive" if np.median(ratios[group]) > 1 else "conductive"
        twin = next((other for other in alone if is_same(group, other)), group)
        alone = [other for other in alone if other is not twin]
        found.append((kind + " and chargeable" * (twin is not group), group, twin))
    found += [("chargeable", group, group) for group in alone]
    found.sort(key=lambda each: -volume(each[1]))
    bodies, numbers = tuple(measured(*each) for each in found), np.zeros(len(ratios))
    for number, (_, own, _) in enumerate(found, start=1):
        numbers[own] = number
    axes = "xyz" if result.mesh.dim == 3 else "xz"
    rows = [
        {"body": number, "kind": body.kind, **dict(zip(axes, body.centre, strict=True))}
        | {name: value for name, value in vars(body).items() if name != "centre"}
        for number, body in enumerate(bodies, start=1)
    ]
    details = result.details | {"bodies": [dataclasses.asdict(body) for body in bodies]}
    tables, values = result.tables | {"bodies": rows}, result.cell_values | {"body": numbers}
    return dataclasses.replace(
        result, bodies=bodies, details=details, tables=tables, cell_values=values
    )


def body_table(result: Any) -> list[str]:
    """The bodies of a result as lines of aligned text; nothing if it has none."""
    if not result.bodies:
        return []
    is_3d, unit = result.mesh.dim == 3, result.ip.unit if result.ip else ""
    rows = [["", "Body", "Volume (m3)" if is_3d else "Area (m2)", "Top (m)", "Bottom (m)"]]
    rows[0] += ["x (m)", *["y (m)"] * is_3d, "Elevation (m)", "Ohm-m", "Ratio"]
    rows[0] += [f"IP ({unit or '?'})" if result.ip else "", ""]
    for number, body in enumerate(result.bodies, start=1):
        lengths = (f"{v:.2f}" for v in (body.top, body.bottom, *body.centre))
        volume, *values = (
            "" if v is None else np.format_float_positional(v, 3, False, False, "-")
            for v in (body.volume, body.resistivity, body.ratio, body.chargeability)
        )
        rows.append([str(number), body.kind, volume, *lengths, *values, "runs out" * body.runs_out])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
