"""The anomalies that recur on several lines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._typing import Array
from .._result import Result
from .anomalies import Anomaly, rank_anomalies
from .linking import line_on_map, link_across_lines
from .volumes import aligned, significant

_PARALLEL = math.cos(math.radians(20))  # a judgement


@dataclass(frozen=True, kw_only=True)
class RecurringAnomaly:
    """Anomalies on neighbouring lines that are probably one body.

    Attributes
    ----------
    name : str
        That of the strongest of them, such as ``"conductive"``.
    members : dict
        For the name of each line that shows it, its :class:`Anomaly` there.
    places : dict
        For the same names, the easting and northing of that anomaly.
    easting, northing, top_depth : float
        The means of the members, in metres.
    length, strike : float
        How far the members lie apart, in metres, and in which direction, in degrees clockwise
        from north. The body may go on beyond the outer lines.
    resistivity, chargeability : float
        The medians of the members. The second is None without IP.
    score : float
        The sum of the members' scores.
    """

    name: str
    members: dict[str, Anomaly]
    places: dict[str, tuple[float, float]]
    easting: float
    northing: float
    top_depth: float
    length: float
    strike: float
    resistivity: float
    chargeability: float | None
    score: float


def recurring_anomalies(results: Mapping[str, Result]) -> list[RecurringAnomaly]:
    """The anomalies that two or more lines show, by falling score.

    Anomalies of neighbouring or crossing lines are taken for one body if they are of one kind,
    share half of the thinner one's range of depth, differ at most fourfold in width and height,
    and lie within 35 degrees of straight across from each other.

    Parameters
    ----------
    results : dict of Result
        The sections of lines that have map coordinates, by any names.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("results must be a dictionary of the results of lines, by their names.")
    names, sections = list(results), list(results.values())
    found = [rank_anomalies(section) for section in sections]
    tracks = [line_on_map(section.profile) for section in sections]
    recurring = []
    for group in link_across_lines(sections, found):
        if len(group) < 2:
            continue
        members = [found[line][rank] for line, rank in group]
        places = np.array([tracks[line](found[line][rank].x) for line, rank in group])
        centre = places.mean(axis=0)
        direction = _strike(
            places - centre, [tracks[k].derivative()(found[k][i].x) for k, i in group]
        )
        charges = [a.chargeability for a in members if a.chargeability is not None]
        own = [names[line] for line, _ in group]
        recurring.append(
            RecurringAnomaly(
                name=max(members, key=lambda anomaly: anomaly.score).name,
                members=dict(zip(own, members, strict=True)),
                places={name: (e, n) for name, (e, n) in zip(own, places.tolist(), strict=True)},
                easting=float(centre[0]),
                northing=float(centre[1]),
                top_depth=float(np.mean([anomaly.top_depth for anomaly in members])),
                length=float(np.ptp(places @ direction)),
                strike=round(math.degrees(math.atan2(*direction)), 6) % 180,
                resistivity=float(np.median([anomaly.resistivity for anomaly in members])),
                chargeability=float(np.median(charges)) if charges else None,
                score=sum(anomaly.score for anomaly in members),
            )
        )
    return sorted(recurring, key=lambda anomaly: -anomaly.score)


def _strike(places: Array, tangents: list[Array]) -> Array:
    """The direction of a row of places. On parallel lines they err only along the lines."""
    units = tangents / np.linalg.norm(tangents, axis=1, keepdims=True)
    along, across = units[0], units[0] @ [[0, 1], [-1, 0]]
    if np.abs(units @ along).min() < _PARALLEL or not np.ptp(places @ across):
        return np.asarray(np.linalg.svd(places)[2][0])
    direction = across + along * np.polyfit(places @ across, places @ along, 1)[0]
    return np.asarray(direction / np.hypot(*direction))


def letter(index: int) -> str:
    """A, B, ... Z, AA, AB: the labels of recurring anomalies, as those of a line are numbers."""
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def recurring_table(recurring: list[RecurringAnomaly], n_lines: int) -> list[str]:
    """Recurring anomalies as lines of aligned text."""
    rows = [["", "Anomaly", "Lines", "Easting", "Northing", "Top depth", "Length", "Strike"]]
    rows[0] += ["Ohm-m", "IP" * any(a.chargeability is not None for a in recurring)]
    for index, a in enumerate(recurring):
        lengths = (f"{v:.1f}" for v in (a.easting, a.northing, a.top_depth, a.length))
        count, values = f"{len(a.members)} of {n_lines}", (a.resistivity, a.chargeability)
        name = " ".join(a.name.split())[:24]
        rows.append(
            [letter(index), name, count, *lengths, f"{a.strike:.0f}", *map(significant, values)]
        )
    return aligned(rows) if recurring else ["No anomaly appears again on a neighbouring line."]
