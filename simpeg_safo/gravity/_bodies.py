"""The bodies in a density model, ranked by what they explain, and the doubts about them."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._mesh import axis_nodes, cell_depths, cell_extents, connected_cells, neighbour_pairs
from .._numerics.prism_fields.prisms import corner_field, rectangles_gz
from .._numerics.threads import batches, serial_blas
from .._typing import Array
from ._forward.dense import survey_rows
from ._search.layout import outline_distance

KG_PER_M3 = 1000.0
# Shares are summed over a random sample of the data, so that they cost no more than this many
# evaluations of the prism formula, but over no fewer data than the second figure.
_MOST_EVALUATIONS, _FEWEST_DATA = 5e6, 300
# The figures below were chosen by judgement. A body is worth a warning if it has this share of
# the anomaly or of the bodies' mass.
_NOTABLE = 0.1
# A body runs out of the survey if this share of its mass lies beyond the stations.
_RUNS_OUT = 0.2
# A body's rim is so many cells wide, and holds no cell under this share of the peak.
_RIM_STEPS, _NOTHING = 2, 1e-3
# Bodies cancel each other notably if the negative shares add up to this.
_CANCELLED = 0.2
# A basin's fill is light and explains this share of the anomaly. Its thickness and the depth of
# its top are at most the other two shares of its width.
_BASIN_SHARE, _BASIN_THICKNESS, _BASIN_TOP = 0.8, 0.5, 0.1


@dataclass(frozen=True, kw_only=True)
class Body:
    """Connected cells of one sign whose contrast is over half of the model's peak of that sign.

    In the result of the basin method they are the cells that are more than half fill. On a 2D
    mesh the volume and mass are for one metre of strike.

    Attributes
    ----------
    volume : float
        In m3.
    excess_mass : float
        In kg. It includes the body's rim: the partly filled cells of the same sign within two cells
        of it. The rim also counts in `centre` and `share`.
    top, bottom : float
        Least and greatest depth below the ground, in metres.
    centre : tuple of float
        Centre of mass in the mesh's coordinates, with elevation last.
    share : float
        How much of the anomaly (the data minus the regional) the body explains: the sum over the
        stations of its field times the anomaly, over the sum of the anomaly squared. The shares of
        all cells add up to about 1. That of a body which mainly cancels another is negative.
    width : float
        The narrower horizontal width of a block with the same spread of mass, in metres.
    touches_floor : bool
        Whether it reaches the lowest cells of the mesh, so that its base is not resolved.
    beyond_stations : float
        The fraction of its mass that lies beyond the outline of the stations.
    outside_stations : bool
        Whether that is more than half.
    """

    volume: float
    excess_mass: float
    top: float
    bottom: float
    centre: tuple[float, ...]
    share: float = 0.0
    width: float = 0.0
    touches_floor: bool = False
    beyond_stations: float = 0.0
    outside_stations: bool = False


def body_cells(result: Any) -> list[NDArray[np.intp]]:
    """The cells of each of a `Result`'s bodies, in their order, numbered among the active ones."""
    return [cells for _, cells in result.bodies_and_cells]


def find_bodies(result: Any) -> list[tuple[Body, NDArray[np.intp]]]:
    """A `Result`'s connected bodies and their cells. The largest share, of either sign, leads."""
    mesh, model = result.mesh, result.model
    if result.basement is not None:
        masks = [(result.cell_values["fill"] > 0.5) & (model != 0)]
    else:
        signs = [signed for signed in (model, -model) if signed.max() > 0.1 * abs(model).max()]
        masks = [signed > signed.max() / 2 for signed in signs]
    groups = [cells for mask in masks for cells in connected_cells(mesh, result.active_cells, mask)]
    if not groups:
        return []
    whole = _with_rims(result, groups)
    chosen, sizes = np.concatenate(whole), [cells.size for cells in whole]
    labels = np.repeat(np.arange(len(groups)), sizes)
    low, high = cell_extents(mesh, np.flatnonzero(result.active_cells)[chosen])
    centres, sides = (low + high) / 2, high - low
    volume, half = np.prod(sides, axis=1), sides[:, -1] / 2
    mass, depth = KG_PER_M3 * model[chosen] * volume, cell_depths(mesh, result.active_cells)[chosen]
    with serial_blas():
        shares = _shares(result, low, high, model[chosen], labels)
    inside = outline_distance(survey_rows(result.data.survey)[0], centres[:, :-1])[0]
    beyond = inside < -sides[:, :-1].min() / 2
    on_floor = low[:, -1] < axis_nodes(mesh)[-1][0] + half
    bodies = []
    parts = np.split(np.arange(chosen.size), np.cumsum(sizes))
    for share, group, every in zip(shares, groups, parts, strict=False):
        i = every[: group.size]
        weights = mass[i] / mass[i].sum()
        offsets, outside = (centres[i] - weights @ centres[i])[:, :-1], float(weights @ beyond[i])
        spread = 12 * (weights * offsets.T) @ offsets + np.diag(weights @ sides[i, :-1] ** 2)
        body = Body(
            volume=float(volume[i].sum()),
            excess_mass=float(mass[every].sum()),
            top=round(float((depth[i] - half[i]).min()), 6) + 0.0,
            bottom=round(float((depth[i] + half[i]).max()), 6),
            centre=tuple(np.average(centres[every], 0, mass[every]).tolist()),
            share=float(share),
            width=float(np.sqrt(np.linalg.eigvalsh(spread)[0])),
            touches_floor=bool(on_floor[i].any()),
            beyond_stations=outside,
            outside_stations=outside > 0.5,
        )
        bodies.append(body)
    pairs = zip(bodies, groups, strict=True)
    return sorted(pairs, key=lambda pair: (-abs(pair[0].share), -abs(pair[0].excess_mass)))


def _with_rims(result: Any, groups: list[NDArray[np.intp]]) -> list[NDArray[np.intp]]:
    """Each group's cells, followed by the fainter ones of its sign that are nearer to no other."""
    model = result.model
    cells = np.flatnonzero(abs(model) > _NOTHING * abs(model).max())
    cells = np.union1d(cells, np.concatenate(groups))
    mask = np.zeros(result.mesh.n_cells, dtype=bool)
    mask[np.flatnonzero(result.active_cells)[cells]] = True
    pairs = cells[
        np.hstack([neighbour_pairs(result.mesh, mask, a) for a in range(result.mesh.dim)])
    ]
    pairs = pairs[:, model[pairs[0]] * model[pairs[1]] > 0]
    own, other = pairs.ravel(), pairs[::-1].ravel()
    labels = np.full(model.size, -1)
    for number, group in enumerate(groups):
        labels[group] = number
    is_faint = labels < 0
    for _ in range(_RIM_STEPS):
        joining = (labels[own] < 0) & (labels[other] >= 0)
        labels[own[joining]] = labels[other[joining]]
    rims = np.flatnonzero(is_faint & (labels >= 0))
    return [np.r_[group, rims[labels[rims] == number]] for number, group in enumerate(groups)]


def anomaly_of(result: Any) -> Array:
    """The data less the regional, in SimPEG's sign. Spikes take the model's values."""
    values = np.array(result.data.dobs, dtype=float)
    spikes = result.details.get("outliers", [])
    values[spikes] = result.predicted[spikes]
    return values - regional_in_data(result)


def regional_in_data(result: Any) -> Array:
    """The part of the regional that `result.data` still hold."""
    removed = result.details.get("regional", {}).get("removed", False)
    return 0 * result.regional if removed else result.regional


def _shares(result: Any, low: Array, high: Array, contrast: Array, labels: Array) -> Array:
    """Each labelled group of cells' share of the anomaly."""
    stations, components = survey_rows(result.data.survey)
    anomaly = anomaly_of(result)
    sources, weights = _corners(low, high, contrast, labels)
    count = max(_FEWEST_DATA, int(_MOST_EVALUATIONS / len(sources)))
    sample = np.random.default_rng(0).permutation(anomaly.size)[:count]
    products, total = np.zeros(len(sources)), 0.0
    for component in np.unique(components[sample]):
        rows = sample[components[sample] == component]
        # Components count by their errors, but stations alike: the peak often has the largest.
        scaled = anomaly[rows] / np.median(result.data.standard_deviation[rows]) ** 2
        total += scaled @ anomaly[rows]
        for some in batches(len(rows), 30_000 // len(sources)):
            at = stations[rows[some]]
            if result.mesh.dim == 2:
                fields = rectangles_gz(at[:, ::2], low, high)
            else:
                fields = corner_field(component, *(sources[:, i] - at[:, [i]] for i in range(3)))
            products += scaled[some] @ fields
    return weights @ products / (total or 1.0)


def _corners(low: Array, high: Array, contrast: Array, labels: Array) -> tuple[Array, Any]:
    """The corners whose fields sum to those of the groups, and weights (group, corner).

    Corners inside an even body cancel. The cells of a profile are few, and stay whole.
    """
    if low.shape[1] == 2:
        return low, sp.csr_matrix((contrast, (labels, np.arange(len(low)))))
    picks = np.array(list(product((False, True), repeat=3)))
    points = np.where(picks[:, None], high, low).reshape(-1, 3)
    ranks = [np.unique(axis.round(6), return_inverse=True)[1] for axis in points.T]
    keys = np.ravel_multi_index(ranks, [rank.max() + 1 for rank in ranks])
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    signed = np.outer((-1.0) ** (picks.sum(axis=1) + 1), contrast).ravel()
    weights = sp.csc_matrix((signed, (np.tile(labels, len(picks)), index)))
    kept = np.asarray(abs(weights).sum(axis=0)).ravel() > 1e-9 * abs(contrast).max()
    return points[first[kept]], weights[:, kept]


def body_notes(result: Any) -> list[str]:
    """Warnings in plain words about the bodies that matter."""
    if result.basement is not None or not result.bodies:
        return []
    total = sum(abs(body.excess_mass) for body in result.bodies)
    notable = {
        number: body
        for number, body in enumerate(result.bodies, 1)
        if number == 1 or max(abs(body.share), abs(body.excess_mass) / total) >= _NOTABLE
    }
    doubts = {
        "At the floor of the mesh: {}. The base is not resolved, and the mass may really belong "
        "to a deeper source or a regional field. Try a deeper mesh (--depth).": [
            n for n, body in notable.items() if body.touches_floor
        ],
        "Mostly outside the stations: {}. The data show a source on that side, but not its "
        "place, shape or mass.": [n for n, body in notable.items() if body.outside_stations],
        "Running out of the survey: {}. The part beyond the stations, and so the mass, is not "
        "resolved.": [n for n, body in notable.items() if _RUNS_OUT < body.beyond_stations <= 0.5],
    }
    notes = [doubt.format(_named(numbers)) for doubt, numbers in doubts.items() if numbers]
    if (cancelled := -sum(min(body.share, 0) for body in result.bodies)) > _CANCELLED:
        notes += [
            f"Bodies of opposite sign cancel {100 * cancelled:.0f} % of the anomaly, so their "
            "masses may be far too large. Check the errors, or allow only one sign in --bounds."
        ]
    if _looks_like_basin(result.bodies[0]):
        notes += [
            "Body 1 is light, wide and close to the ground, as the fill of a basin is. If it is "
            "one, --method basin finds the depth to the basement, which this method does not."
        ]
    return notes


def _named(numbers: list[int]) -> str:
    *others, last = map(str, numbers)
    return f"bodies {', '.join(others)} and {last}" if others else f"body {last}"


def _looks_like_basin(body: Body) -> bool:
    return (
        body.excess_mass < 0
        and body.share > _BASIN_SHARE
        and not body.touches_floor
        and body.bottom - body.top <= _BASIN_THICKNESS * body.width
        and body.top <= _BASIN_TOP * body.width
    )
