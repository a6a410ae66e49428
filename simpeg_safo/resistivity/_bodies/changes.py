"""The changes that the search may make to fitted bodies, and what each is expected to gain."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._typing import Array
from ...maps import Shape
from ...maps._internal import outline
from .body import Body
from .problem import LOG_SPREAD, BodyProblem, BodyTrial, LinearizedFit, body_map
from .regions import moments_box
from .starts import trial_shapes

# All tuned; benchmarks/resistivity/parametric.py shows the effect of a change.
_MOST_SHAPES, _MOST_CORNERS, _LAYER_POINTS = 10, 8, {2, 3, 5, 9, 17}
_LEAST_LEFT = 0.02  # the share of the misfit that no change is believed to remove
_OPTIMISM = 1.5  # a new body's place is a first guess, so a fit gains more than the estimate
_NEW_IP_SPREAD = 3  # the prior of a new body's chargeability, in units of the larger IP data
_SAME_PLACE = 0.2  # two trial shapes that share more of their cells are one candidate
_NARROWEST = 1.5  # in spacings: the least box to split, and the least stretch of a layer
_SPLITS, _SPLIT_GAP, _PARTING_GAP = (0.3, 0.5, 0.7), 0.03, 0.05  # in widths of the box


class Change(NamedTuple):
    """The expected fall in the information criterion, what was done, and the bodies after it."""

    gain: float
    name: str
    bodies: list[Body]


class Changes:
    """Lists the changes of a fit."""

    def __init__(self, problem: BodyProblem, smooth: Any) -> None:
        self._problem, self._places = problem, trial_shapes(problem, smooth)

    def of(self, best: BodyTrial) -> tuple[Iterable[Change], ...]:
        """Removals, the best refinement of each kind, additions, and separations."""
        linear = LinearizedFit(best)
        removals = list(self._removals(best, linear))
        ranked = sorted(self._refinements(best, linear), key=lambda c: (c.name, -c.gain))
        refinements = [next(kind) for _, kind in itertools.groupby(ranked, lambda c: c.name)]
        return removals, refinements, self._additions(best, linear), self._separations(best)

    def _gain(self, best: BodyTrial, fall: Any, more_parameters: Any) -> Any:
        after = np.maximum(best.value - fall, _LEAST_LEFT * best.value)
        criterion = self._problem.criterion
        return criterion(best.value, 0) - criterion(after, more_parameters)

    def _removals(self, best: BodyTrial, linear: LinearizedFit) -> Iterator[Change]:
        shares = best.mapping.fractions(best.geometry).T
        for k in range(1, len(best.bodies)):
            rest = list(best.bodies)
            for i, j in touching(best.bodies, 0.0):
                # A box that this body partly hid keeps to the cells that it mostly filled.
                seen = np.flatnonzero(shares[j] > 0.5)
                if i == k and rest[j].kind == "box" and seen.size:
                    box = Shape("box", moments_box(self._problem.mesh, seen))
                    rest[j] = replace(rest[j], shape=box)
            del rest[k]
            own = np.array([number == k for number, _ in best.labels])
            loss = linear.loss_without(own, self._problem.fit(rest))
            yield Change(self._gain(best, -loss, -own.sum()), "removed a body", rest)

    def _additions(self, best: BodyTrial, linear: LinearizedFit) -> Iterator[Change]:
        """The best new cover, and the best two new boxes."""
        if len(best.bodies) > _MOST_SHAPES:
            return
        (shapes, members), data = self._places, self._problem.data
        spreads = [LOG_SPREAD / 2] + ([_NEW_IP_SPREAD * data.ip_scale] if best.eta.size else [])
        columns = linear.of_cells(members).reshape(len(data.values), -1, len(shapes))
        falls, steps = linear.falls(columns.transpose(2, 0, 1), np.array(spreads))
        more_parameters = np.array([len(spreads) + len(shape.names) for shape in shapes])
        gains, sizes = self._gain(best, _OPTIMISM * falls, more_parameters), np.diff(members.indptr)
        shares = members @ best.mapping.fractions(best.geometry) / sizes[:, None]
        is_cover = np.array([shape.kind == "cover" for shape in shapes])
        for wanted in (is_cover, ~is_cover, ~is_cover):
            k = int(np.argmax(np.where(wanted, gains, -np.inf)))
            step = np.clip(steps[k, 0], -LOG_SPREAD, LOG_SPREAD)
            eta = max(shares[k] @ best.eta + steps[k, 1], 0) if best.eta.size else None
            new = Body(shapes[k], math.exp(shares[k] @ best.model[: len(best.bodies)] + step), eta)
            bodies = sorted([best.bodies[0], new, *best.bodies[1:]], key=cover_depth)
            yield Change(float(gains[k]), f"added a {new.kind}", bodies)
            overlap = (members @ members[k].T).toarray().ravel()
            gains[wanted & (overlap > _SAME_PLACE * np.maximum(sizes, sizes[k]))] = -np.inf

    def _refinements(self, best: BodyTrial, linear: LinearizedFit) -> Iterator[Change]:
        for k, body in enumerate(best.bodies[1:], start=1):
            for name, shapes in self._freer(body.shape, len(best.bodies) <= _MOST_SHAPES):
                new = [replace(body, shape=shape) for shape in shapes]
                bodies = [*best.bodies[:k], *new, *best.bodies[k + 1 :]]
                labels, (model, spreads, *_) = self._problem.parameters(bodies)
                own = np.array([k <= number < k + len(new) for number, _ in labels])
                columns = linear.of_map(body_map(self._problem.mesh, bodies), model)[:, own]
                fall = linear.falls(columns[None], spreads[own] / 2)[0][0]
                yield Change(self._gain(best, fall, len(model) - len(best.model)), name, bodies)

    def _freer(self, shape: Any, may_split: bool) -> Iterator[tuple[str, list[Shape]]]:
        """Nearly the same outline with more freedom."""
        problem, points = self._problem, shape.points
        corners = outline(shape, problem.ground)
        if shape.kind == "cover":
            for count in _LAYER_POINTS - set(range(len(points) + 1)):
                if np.ptp(problem.ends) / (count - 1) >= _NARROWEST * problem.spacing:
                    x = np.linspace(*problem.ends, count)
                    yield "bent a layer", [Shape("cover", np.c_[x, np.interp(x, *points.T)])]
        elif shape.kind == "box":
            yield "freed the corners of a box", [Shape("polygon", corners)]
            left, width = points[0, 0], np.ptp(points[:, 0])
            if may_split and width > _NARROWEST * problem.spacing:
                for x in left + width * np.array(_SPLITS):
                    yield "split a box", _halves(points, x, _SPLIT_GAP * width)
        elif len(corners) < _MOST_CORNERS:
            for k, (a, b) in enumerate(itertools.pairwise([*corners, corners[0]]), start=1):
                if np.linalg.norm(b - a) > problem.spacing:
                    with contextlib.suppress(InputError):
                        bent = Shape("polygon", np.insert(corners, k, (a + b) / 2, axis=0))
                        yield "added a corner", [bent]

    def _separations(self, best: BodyTrial) -> Iterator[Change]:
        """For two bodies that meet: one polygon round both, or the two side by side."""
        for i, j in touching(best.bodies, self._problem.spacing / 2):
            pair = best.bodies[i], best.bodies[j]
            rest = [body for body in best.bodies if body not in pair]
            upper, lower = (outline(b.shape, self._problem.ground) for b in pair if b.shape)
            contrasts = best.model[[i, j]] - best.model[0]
            stronger = pair[int(np.argmax(np.abs(contrasts)))]
            if np.prod(contrasts) > 0:
                merged = replace(stronger, shape=_parallelogram(np.vstack([upper, lower])))
                yield Change(0.0, "merged two bodies", [*rest, merged])
            (left, bottom), (right, top) = extent = lower.min(axis=0), lower.max(axis=0)
            (start, low), (end, high) = upper.min(axis=0), upper.max(axis=0)
            gap, cut = _PARTING_GAP * (right - left), (start + end) / 2
            if left < cut < right and low < top and high > bottom:
                if stronger is pair[0]:
                    cut = end + gap if right - end > start - left else start - gap
                if left + 2 * gap < cut < right - 2 * gap:
                    parts = [replace(stronger, shape=half) for half in _halves(extent, cut, gap)]
                    yield Change(0.0, "parted two bodies", rest + parts)


def touching(bodies: list[Body], margin: float) -> Iterator[tuple[int, int]]:
    """The pairs of closed bodies whose extents come within `margin`; the upper one first."""
    closed = {k: b.shape.points for k, b in enumerate(bodies) if b.shape and b.shape.is_closed}
    for (i, a), (j, b) in itertools.combinations(closed.items(), 2):
        gaps = np.maximum(a.min(axis=0) - b.max(axis=0), b.min(axis=0) - a.max(axis=0))
        if gaps.max() < margin:
            yield i, j


def _halves(corners: Any, x: float, gap: float) -> list[Shape]:
    """The boxes that remain when a box is cut at `x`."""
    low, high = corners
    return [Shape("box", [low, (x - gap, high[1])]), Shape("box", [(x + gap, low[1]), high])]


def _parallelogram(points: Array) -> Shape:
    """The one with a level top and bottom that follows the dip of some points."""
    (x, z), centre = points.T, points.mean(axis=0)
    dip = np.polyfit(z - centre[1], x, 1)[0]
    across = x - dip * (z - centre[1])
    sides = across.mean() + across.std() * np.array([-1, 1, 1, -1])
    levels = np.array([z.min(), z.min(), z.max(), z.max()])
    return Shape("polygon", np.c_[sides + dip * (levels - centre[1]), levels])


def cover_depth(body: Body) -> float:
    """The key that lists covers last and from the top down, so that none hides another."""
    return body.shape.points[:, 1].mean() if body.shape and body.kind == "cover" else -math.inf
