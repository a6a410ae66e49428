"""Where to drill: the vertical hole that meets most of each body, over all the members."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._drilling.holes import ProposedHole, hole_statistics
from ..._typing import Array, Index
from .cells import CellGeometry, Member

# Chosen by judgement: so many bodies get a hole, if they explain this share of the anomaly; so
# many collars are tried for each; and none lies within so many cells of a logged one.
_MOST_HOLES, _LEAST_SHARE, _COLLARS, _CLEARANCE = 5, 0.05, 100, 1.5


def body_holes(
    result: Any, cells: CellGeometry, members: list[Member], owners: list[Index], logged: Index
) -> list[ProposedHole]:
    """A hole for each body that matters, by falling chance times share of the anomaly."""
    ranked = []
    for number, body in enumerate(result.bodies[:_MOST_HOLES]):
        if body.outside_stations or (number and body.share < _LEAST_SHARE):
            continue
        solid = [
            m.cells[(own == number) & (m.fill > 0.5)]
            for m, own in zip(members, owners, strict=True)
        ]
        reached, counts = np.unique(np.concatenate(solid), return_counts=True)
        collars = _collars(cells, reached, counts, logged)
        if not len(collars):
            continue
        columns = [reached[_is_pierced(cells, reached, collar)] for collar in collars]
        lengths = np.array([_lengths(cells, own, columns) for own in solid])
        # The root prefers a sure intercept to one that is long in only some members.
        best = int(np.sqrt(lengths).mean(axis=0).argmax())
        column = columns[best][np.argsort(cells.depths[columns[best]])]
        depths = np.full((2, len(members)), np.nan)
        for n, (member, own) in enumerate(zip(members, solid, strict=True)):
            if (met := column[np.isin(column, own)]).size:
                base = cells.depths[met[-1]] + cells.sides[met[-1], -1] / 2
                depths[:, n] = min(member.entry_depths(cells, met[:1])[0], base), base
        ground = cells.centres[column[0], -1] + cells.depths[column[0]]
        figures = hole_statistics(depths[0], depths[1], lengths[:, best])
        hole = _hole(result.frame, f"body {number + 1}", collars[best], ground, figures)
        ranked.append((hole.chance * abs(body.share), hole))
    return [hole for _, hole in sorted(ranked, key=lambda pair: -pair[0])]


def basement_hole(result: Any, members: list[Member]) -> list[ProposedHole]:
    """The hole to the basement where that is most surely deep, away from the holes drilled."""
    basement, depths = result.basement, np.array([member.depth for member in members])
    places = np.column_stack([basement.x.ravel(), basement.y.ravel()])[:, : result.mesh.dim - 1]
    sure = np.quantile(depths, 0.1, axis=0)
    if len(basement.drilled):
        gaps = KDTree(basement.drilled[:, : places.shape[1]]).query(places)[0]
        sure[gaps < _CLEARANCE * np.diff(basement.x[0]).max(initial=0)] = 0.0
    if not sure.any():
        return []
    best = int(sure.argmax())
    figures = hole_statistics(depths[:, best], depths[:, best])
    return [_hole(result.frame, "basement", places[best], basement.ground.flat[best], figures)]


def _collars(cells: CellGeometry, reached: Index, counts: Array, logged: Index) -> Array:
    """The horizontal centres of cells under which members have the most of a body."""
    places, index = np.unique(cells.centres[reached, :-1], axis=0, return_inverse=True)
    lengths = np.bincount(index.ravel(), counts * cells.sides[reached, -1], len(places))
    order = np.argsort(-lengths, kind="stable")
    if logged.size and order.size:
        gaps, nearest = KDTree(cells.centres[logged, :-1]).query(places[order])
        order = order[gaps > _CLEARANCE * cells.sides[logged[nearest], :-1].min(axis=1)]
    return places[order[:_COLLARS]]


def _is_pierced(cells: CellGeometry, some: Index, collar: Array) -> Array:
    offsets = (collar - cells.centres[some, :-1]) / cells.sides[some, :-1]
    return ((offsets >= -0.5) & (offsets < 0.5)).all(axis=1)


def _lengths(cells: CellGeometry, solid: Index, columns: list[Index]) -> list[float]:
    heights = cells.spread(solid, cells.sides[solid, -1])
    return [heights[column].sum() for column in columns]


def _hole(
    frame: Any, target: str, collar: Array, ground: float, figures: dict[str, Any]
) -> ProposedHole:
    is_on_map = collar.size == 2 or frame.line is not None
    easting, northing = frame.to_map(collar[None])[0].tolist() if is_on_map else (None, None)
    return ProposedHole(
        target=target,
        position=tuple(collar.tolist()),
        easting=easting,
        northing=northing,
        elevation=round(float(ground), 6) + 0.0,
        **figures,
    )
