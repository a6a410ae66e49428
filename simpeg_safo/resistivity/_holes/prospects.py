"""From anomalies, fitted bodies and logs to the depths and the chance of a hole."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..._drilling.holes import hole_statistics
from ..._typing import Array
from ...maps._internal import outline
from .._forward.mesh import node_grid
from .sites import Contrasts, Site

# Fitted to 175 random lines by `benchmarks/resistivity/holes.py --fit`: the logarithm of the odds
# of a hit, as a constant and a weight for each feature, and the range over which these hold.
_ODDS = 2.3, np.array([1.2, 1.6, -1.8, 2.0, -1.6, 2.9])
_FEATURES = np.log([[0.03, 0.3, 0.4, 0.05, 1, 0.05], [4, 20, 3, 0.8, 20, 1]])
# From the same lines, in heights of the anomaly below its top: the percentiles of the entry, the
# end of the hole, and the thickness of the body.
_ENTRY, _END, _THICKNESS = np.array([-0.05, 0.06, 0.2]), 0.86, 0.48
_SUREST = 0.95  # the ground is never just as the calibration had it
_SUREST_IN_SMOOTH_HOST = 0.75  # tuned: there a box can stand for a part of a layer or of a body
_DRAWS = 200
_ROUNDED = 0.06  # judged: a true outline departs from a fitted one by this share of its depth
_STEP_OUT = 0.5  # in spacings: the least distance of a new hole from a logged one
# Judged, and checked by that benchmark: per spacing from a logged entry, the half range of
# the entry in spacings, and the fall in the chance.
_RELIEF, _PINCH = 0.12, 0.15


class Prospect(NamedTuple):
    """A site, and the arguments of `ProposedHole` that `hole_statistics` gives."""

    site: Site
    figures: dict[str, Any]


def of_site(site: Site) -> Prospect:
    """A hole into an anomaly of a smooth model."""
    low, entry, high = np.maximum(site.top_depth + site.height * _ENTRY, 0.0).tolist()
    chance = expit(_ODDS[0] + _ODDS[1] @ np.clip(site.features, *_FEATURES))
    figures = {"entry": entry, "entry_range": (low, high), "chance": min(float(chance), _SUREST)}
    figures |= {
        "length": site.top_depth + _END * site.height,
        "thickness": _THICKNESS * site.height,
    }
    return Prospect(site, figures)


def of_bodies(result: Any, contrasts: Contrasts, logs: Array) -> Iterator[Prospect]:
    """A hole through the centre of each closed body, tried on outlines drawn from its errors."""
    fit, ground = result.body_fit, node_grid(result.mesh)[-1]
    generator, columns = np.random.default_rng(0), contrasts.columns
    for body in fit.bodies:
        if body.shape is None or not body.shape.is_closed:
            continue
        own = {name: estimate.value for name, estimate in fit.estimates[body.name].items()}
        place = _away_from(logs, np.array([own["x"]]), contrasts.spacing)
        collar = float(np.interp(place[0], *ground.T))
        free = [k for k, name in enumerate(body.shape.names) if name not in body.fixed]
        rows = [fit.parameters.index((body.name, body.shape.names[k])) for k in free]
        errors = [fit.estimates[body.name][body.shape.names[k]].error for k in free]
        squares, axes = np.linalg.eigh(fit.correlation[np.ix_(rows, rows)])
        draws = np.tile(body.shape.parameters, (_DRAWS, 1))
        noise = generator.normal(size=(_DRAWS, len(free))) * np.sqrt(np.maximum(squares, 0.0))
        draws[:, free] += noise @ axes.T * errors
        corners = np.array([outline(body.shape, ground, draw) for draw in draws])
        depths = collar - _crossings(corners, place[0])
        depths += _ROUNDED * (collar - own["z"]) * generator.normal(size=depths.shape) * bool(free)
        entries, exits = np.maximum(depths, 0.0)
        if not (exits > entries).any():
            continue
        figures = hole_statistics(np.where(exits > entries, entries, np.nan), exits)
        # The support is twice the logarithm of the odds that there is a body at all.
        figures["chance"] *= _SUREST_IN_SMOOTH_HOST if fit.host == "smooth" else _SUREST
        figures["chance"] *= float(expit(fit.support.get(body.name, math.inf) / 2))
        layer = np.argmin(np.abs(columns.depths[:, columns.nearest(place)] - collar + own["z"]))
        yield Prospect(
            Site(
                kinds=contrasts.kinds_of(body.resistivity, body.chargeability, layer),
                place=place,
                top_depth=figures["entry"],
                height=own["height"],
                width=own["width"],
                resistivity=body.resistivity,
                chargeability=body.chargeability,
                features=np.zeros(0),
                name=body.name,
            ),
            figures,
        )


def _crossings(corners: Array, x: float) -> Array:
    """The highest and the lowest elevation at which each outline crosses x; NaN if it does not."""
    ends = np.roll(corners, -1, axis=1)
    (x1, z1), (x2, z2) = corners.T, ends.T
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where((x1 < x) != (x2 < x), z1 + (x - x1) / (x2 - x1) * (z2 - z1), np.nan)
    return np.array([np.fmax.reduce(z), np.fmin.reduce(z)])


def _away_from(logs: Array, place: Array, spacing: float) -> Array:
    """The nearest collar that does not repeat a logged hole."""
    collars, least = logs[:, : len(place)], _STEP_OUT * spacing
    if not len(logs) or (distances := np.linalg.norm(collars - place, axis=1)).min() >= least:
        return place
    nearest = collars[np.argmin(distances)]
    way = place - nearest if distances.min() > 0 else np.eye(len(place))[0]
    choices = nearest + np.outer([1, -1], least * way / np.linalg.norm(way))
    gaps = np.linalg.norm(choices[:, None] - collars, axis=2).min(axis=1)
    return choices[int(gaps[1] > gaps[0] + 1e-6 * least)]


def with_logs(prospect: Prospect, contrasts: Contrasts, logs: Array) -> Prospect | None:
    """The prospect as the nearest logged hole in it bears it out; None if that found nothing."""
    (site, figures), columns, dim = prospect, contrasts.columns, len(prospect.site.place)
    distances = np.linalg.norm(logs[:, :dim] - site.place, axis=1)
    if distances.min(initial=np.inf) > max(site.width / 2, _STEP_OUT * contrasts.spacing):
        return prospect
    collar = logs[np.argmin(distances), :dim]
    own = logs[(logs[:, :dim] == collar).all(axis=1), dim:]
    start, end, resistivity, chargeability = own[np.argsort(own[:, 0])].T
    depths = columns.depths[:, columns.nearest(collar)]
    layers = np.abs(depths - (start + end)[:, None] / 2).argmin(axis=1)
    signals = contrasts.of(resistivity[:, None], chargeability[:, None], layers)
    signal = np.fmax.reduce([signals[kind].ravel() for kind in site.kinds])
    is_near = (end > site.top_depth - site.height / 4) & (start < site.top_depth + site.height)
    is_target = is_near & (
        signal >= max(np.nanmax(signal[is_near], initial=0.0) / 2, math.log(1.5))
    )
    if not is_target.any():
        is_tested = np.isfinite(signal).any() and end.max() > figures["entry_range"][1]
        return None if is_tested and distances.min() < site.width / 4 else prospect
    place = _away_from(logs, site.place, contrasts.spacing)
    distance = float(np.linalg.norm(place - collar))
    # The logged entry and the model's are weighed by their ranges. A body's fit has used the log.
    (low, high), logged = figures["entry_range"], float(start[np.argmax(is_target)])
    half = max((high - low) / 2, 1e-9)
    share = half**2 / (half**2 + (_RELIEF * distance) ** 2)
    entry = figures["entry"] + share * (logged - figures["entry"])
    half *= math.sqrt(1 - share)
    chance = min(1 - _PINCH * distance / contrasts.spacing, _SUREST)
    thickness = float((end - start)[is_target].sum())
    changes = {"entry": entry, "entry_range": (max(entry - half, 0.0), entry + half)}
    changes |= {
        "chance": max(figures["chance"], chance) if distance > contrasts.spacing else chance
    }
    changes |= {"thickness": thickness, "length": max(figures["length"], entry + half + thickness)}
    return Prospect(replace(site, place=place), figures | changes)
