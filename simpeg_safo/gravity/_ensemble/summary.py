"""What the members of an ensemble say together: probabilities and percentiles."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._drilling.holes import percentiles
from ..._typing import Array, Index
from .._bodies import KG_PER_M3, body_cells
from .._result import Result
from .cells import CellGeometry, Member
from .holes import basement_hole, body_holes

# A piece with less than this share of the largest's volume does not count for the top. Chosen by
# judgement.
_SPECK = 0.05
# A probability takes this share from the neighbours, which evens out the chance of a few members.
# Tuned on seeds from 1000 in benchmarks/gravity/ensemble.py.
_POOLED = 0.3


def with_figures(
    result: Result, cells: CellGeometry, members: list[Member], logged: Index, held: Any
) -> Result:
    """A copy of the result with what its members say. `held` is the mask of the hard cells."""
    own = owners(cells, members, body_cells(result), result.model)
    whole = np.array([measure(cells, member, 0 * member.cells, 1)[0] for member in members])
    whole[:, 0] = [KG_PER_M3 * member.excess_mass for member in members]
    count = len(result.bodies)
    each = np.array([measure(cells, *pair, count) for pair in zip(members, own, strict=True)])
    spreads = {"whole": spread_of(whole), "bodies": [*map(spread_of, each.swapaxes(0, 1))]}
    details = {
        "ensemble": len(members),
        "ensemble_misfit": float(np.median([member.misfit for member in members])),
        "excess_mass_interval": percentiles(whole[:, 0])[::2],
        "percentiles": spreads,
    }
    solid = [np.unique(member.cells[member.fill > 0.5]) for member in members]
    chance = np.bincount(np.concatenate(solid), minlength=cells.size) / len(members)
    basement = result.basement
    if basement is None:
        chance += _POOLED * ~held * (cells.mean_of_neighbours(chance) - chance)
        holes = body_holes(result, cells, members, own, logged)
    else:
        depths = np.array([member.depth for member in members])
        ranges = np.reshape(percentiles(depths), (3, *basement.depth.shape))
        basement, holes = replace(basement, percentiles=ranges), basement_hole(result, members)
    return replace(
        result,
        details=result.details | details,
        cell_values=result.cell_values | {"probability": chance},
        notes=[*result.notes],
        basement=basement,
        holes=holes,
    )


def owners(
    cells: CellGeometry, members: list[Member], bodies: list[Index], model: Array
) -> list[Index]:
    """For each cell of each member, the nearest of the bodies that have its sign, or else -1."""
    reached = np.unique(np.concatenate([member.cells for member in members]))
    nearest = np.full((3, reached.size), -1)
    if bodies:
        own = np.concatenate(bodies)
        labels = np.repeat(np.arange(len(bodies)), [body.size for body in bodies])
        # The middle row is for cells of a nil zone, which have no sign.
        for row, chosen in enumerate((model[own] < 0, model[own] != 0, model[own] > 0)):
            if chosen.any():
                tree = KDTree(cells.centres[own[chosen]])
                nearest[row] = labels[chosen][tree.query(cells.centres[reached])[1]]
    return [
        nearest[np.sign(member.density).astype(int) + 1, np.searchsorted(reached, member.cells)]
        for member in members
    ]


def measure(cells: CellGeometry, member: Member, labels: Index, count: int) -> Array:
    """Rows of excess mass, volume, top and centre, for labels from 0. NaN where no body is."""
    rows = np.full((count, 3 + cells.dim), np.nan)
    used = (labels >= 0) & (labels < count)

    def total(values: Array) -> Array:
        return np.bincount(labels[used], values[used], count)

    volumes = cells.volumes[member.cells]
    masses = member.density * volumes
    rows[:, 0], rows[:, 1] = KG_PER_M3 * total(masses), total(member.fill * volumes)
    solid = np.flatnonzero(used & (member.fill > 0.5))
    if not solid.size:
        return rows
    pieces = np.unique(
        cells.groups(member.cells[solid]) * count + labels[solid], return_inverse=True
    )
    sizes = np.bincount(pieces[1], volumes[solid])[pieces[1]]
    largest = np.zeros(count)
    np.maximum.at(largest, labels[solid], sizes)
    solid = solid[sizes >= _SPECK * largest[labels[solid]]]
    np.fmin.at(rows[:, 2], labels[solid], member.entry_depths(cells, member.cells[solid]))
    weights = np.where(np.isfinite(rows[:, 2]), total(abs(masses)), np.nan)
    for axis, place in enumerate(cells.centres[member.cells].T):
        rows[:, 3 + axis] = total(abs(masses) * place) / np.where(weights > 0, weights, np.nan)
    return rows


def spread_of(rows: Array) -> dict[str, Any]:
    """The percentiles of one body's rows of `measure`, one a member, and the chance that it exists.

    Its top and its centre are those of the members that have it; None if there is none.
    """
    found = rows[np.isfinite(rows).all(axis=1)]
    return {
        "excess_mass": percentiles(rows[:, 0]),
        "volume": percentiles(rows[:, 1]),
        "top": percentiles(found[:, 2]) if len(found) else None,
        "centre": percentiles(found[:, 3:]) if len(found) else None,
        "chance": len(found) / len(rows),
    }
