"""Holes that would test the anomalies of one or several results, in order of merit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._drilling.holes import ProposedHole, hole_rows
from ..._errors import InputError
from ..._typing import Array
from .._appraisal.linking import line_on_map, link_across_lines
from .._result import Result
from .columns import CellColumns, check_logs
from .prospects import Prospect, of_bodies, of_site, with_logs
from .sites import SOIL, Contrasts, Site

# These are judgements. None is tuned.
_MOST, _LEAST_CHANCE = 5, 0.1  # for one survey
_CHARGEABLE = 2.0  # IP is measured to find what is chargeable, which ranks as two methods would
_UNCONFIRMED = 0.5  # times the chance of an anomaly in which the search found no body


def propose_holes(results: Result | Iterable[Result] | Mapping[str, Any]) -> list[ProposedHole]:
    """Vertical holes that would test the anomalies of several results together, the best first.

    Each result has its own as ``result.holes``. Here they rank by the odds of a hit, times the
    number of methods and of lines that show the anomaly, and times two if it is chargeable.

    Parameters
    ----------
    results : Result, list of Result, or dict
        Results of one survey by several methods, of which the first places the holes; or of
        several lines with map coordinates; or both. A dict has a name for each line, and its
        result or list of results.

    Returns
    -------
    list of ProposedHole
        At most five for each survey, each with a chance of 10 % or more. Their ``evidence`` has the
        numbers of ``"methods"`` and ``"lines"``, which do not change the chance.
    """
    surveys = _by_survey(results)
    found = [_prospects(own) for own in surveys.values()]
    firsts, lines = [own[0] for own in surveys.values()], {}
    if len(firsts) > 1:
        sites = [[prospect.site for prospect, _ in own] for own in found]
        lines = {key: len(group) for group in link_across_lines(firsts, sites) for key in group}
    ranked = []
    for i, (name, result, own) in enumerate(zip(surveys, firsts, found, strict=True)):
        holes = []
        for j, ((site, figures), methods) in enumerate(own):
            evidence: dict[str, float] = {"methods": methods, "lines": lines.get((i, j), 1)}
            merit = figures["chance"] / (1 - figures["chance"]) * methods * evidence["lines"]
            merit *= _CHARGEABLE if "chargeable" in site.kinds else 1.0
            target = f"{name}: " * (len(firsts) > 1) + (site.name or ", ".join(site.kinds))
            hole = ProposedHole(
                target=target, **_collar(result, site), **figures, evidence=evidence
            )
            # Of holes that are equally sure, that into the larger body comes first.
            holes.append(((-merit, -site.width * site.height), hole))
        ranked += sorted(holes, key=lambda pair: pair[0])[:_MOST]
    return [hole for _, hole in sorted(ranked, key=lambda pair: pair[0])]


def with_holes(result: Result, *others: Result) -> Result:
    """A copy of a result that has its holes, in its summary and tables too."""
    holes = propose_holes([result, *others])
    tables = {name: rows for name, rows in result.tables.items() if name != "holes"}
    tables |= {"holes": hole_rows(holes)} if holes else {}
    details = result.details | {"holes": hole_rows(holes)}
    return replace(result, holes=holes, details=details, tables=tables)


def _by_survey(results: Any) -> dict[str, list[Result]]:
    def listed(given: Any) -> list[Result]:
        own = list(given) if isinstance(given, Iterable) else [given]
        if not own or not all(isinstance(result, Result) for result in own):
            raise InputError("Expected results of resistivity.invert, of lines or a 3D survey.")
        return own

    if isinstance(results, Mapping) and results:
        return {str(name): listed(own) for name, own in results.items()}
    surveys: dict[bytes, list[Result]] = {}
    for result in listed(results):
        places = result.profile.electrodes, result.profile.map_coordinates
        surveys.setdefault(b"".join(p.tobytes() for p in places if p is not None), []).append(
            result
        )
    return {f"line {number}": own for number, own in enumerate(surveys.values(), start=1)}


def _prospects(results: Sequence[Result]) -> list[tuple[Prospect, int]]:
    """Those of the first result, each with the number of methods that show it."""
    first, smooth = results[0], results[0].smooth or results[0]
    logs = check_logs(first.details.get("drill_holes"), first.mesh.dim)
    contrasts = Contrasts(smooth)
    sites = contrasts.sites()
    found = [of_site(site) for site in sites]
    if first.body_fit is not None and first.converged:
        bodies = list(of_bodies(first, contrasts, logs))
        found = bodies + [
            Prospect(site, figures | {"chance": _UNCONFIRMED * figures["chance"]})
            for site, figures in found
            if not any(_is_same(site, body.site) for body in bodies)
        ]
    witnesses = {smooth.method: sites}
    for result in (each for given in results for each in (given, given.smooth) if each):
        if result.method not in witnesses:
            own = Contrasts(result)
            bodies = list(of_bodies(result, own, logs)) if result.body_fit else []
            witnesses[result.method] = [b.site for b in bodies] if result.body_fit else own.sites()
    kept: list[Prospect] = []
    for prospect in sorted(found, key=lambda prospect: -prospect.figures["chance"]):
        tested = with_logs(prospect, contrasts, logs)
        if tested is None or tested.figures["chance"] < _LEAST_CHANCE:
            continue
        is_deep = tested.site.top_depth + tested.site.height > SOIL * contrasts.spacing
        if is_deep and not any(_is_same(tested.site, other.site) for other in kept):
            kept.append(tested)
    return [
        (each, max(sum(any(_is_same(each.site, s) for s in own) for own in witnesses.values()), 1))
        for each in kept
    ]


def _is_same(one: Site, other: Site) -> bool:
    """Whether two sites are of one kind, and a hole into one would meet the other."""
    top = max(one.top_depth, other.top_depth)
    bottom = min(one.top_depth + one.height, other.top_depth + other.height)
    is_near = np.linalg.norm(one.place - other.place) < max(one.width, other.width) / 2
    return bool(set(one.kinds) & set(other.kinds) and bottom > top and is_near)


def _collar(result: Result, site: Site) -> dict[str, Any]:
    profile, place = result.profile, site.place
    on_map: Array | list[None] = [None, None]
    if result.mesh.dim == 3:
        on_map = place
        if profile.map_coordinates is not None:
            plan = np.c_[profile.electrodes[:, :2] - place, np.ones(len(profile.electrodes))]
            on_map = np.linalg.lstsq(plan, profile.map_coordinates, rcond=None)[0][2]
    elif profile.map_coordinates is not None and np.ptp(profile.electrodes[:, 0]) > 0:
        on_map = line_on_map(profile)(site.x)
    easting, northing = (None if value is None else float(value) for value in on_map)
    collar = {"position": tuple(place.tolist()), "easting": easting, "northing": northing}
    return collar | {"elevation": CellColumns(result.mesh).elevation(place)}
