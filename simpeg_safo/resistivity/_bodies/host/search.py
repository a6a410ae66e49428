"""Several starts for bodies in a smooth host, each improved and then ranked by its evidence."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._log import Progress
from ....maps import Shape
from ....maps._internal import outline
from ..body import Body
from ..changes import cover_depth
from ..starts import completed, starting_bodies, trial_shapes
from .problem import HostModel, HostProblem, HostTrial

BARE = "no body"

# All tuned; benchmarks/resistivity/smooth_host.py shows the effect of a change.
_WORK, _STEPS = 1.1e7, (90, 200)  # the search takes _WORK / problem.work steps, in this range
_SHORT, FULL = 3, 10  # steps for a first look, and for a fit that is to be compared
_FIRST_BOXES, _MOST_SHAPES = 3, 8
_KNOT_GAP, _MOST_KNOTS = 3.0, 17  # a boundary has a point at about every so many spacings
_NEW_SPREADS = 1.5, 3.0  # of a new body: in log resistivity, and in units of the larger IP data
_SAME_PLACE = 0.2  # two trial shapes that share more of their cells are one candidate
_SURELY_WEAK = 10.0  # a body of less significance is tested before its start is fitted further
_HOPEFUL = 20.0  # a start is pruned if its score is within this of the best
_HOPELESS = -1.0  # a place whose linear gain is below this is not tried


def bent(body: Body, host: HostProblem) -> Body:
    """A cover with evenly spaced points along the whole line; any other body as it is."""
    if body.shape is None or body.kind != "cover":
        return body
    ends = host.problem.ends
    count = np.clip(round(np.ptp(ends) / (_KNOT_GAP * host.problem.spacing)) + 1, 3, _MOST_KNOTS)
    x = np.linspace(*ends, count)
    return replace(body, shape=Shape("cover", np.c_[x, np.interp(x, *body.shape.points.T)]))


class HostSearch:
    """Every body must lower the score, or the host does its work."""

    def __init__(self, host: HostProblem) -> None:
        self._host, self._places = host, trial_shapes(host.problem, host.smooth)
        self._most_steps = host.steps + np.clip(_WORK / host.problem.work, *_STEPS)

    def run(self, uniform: list[Body] | None) -> dict[str, HostTrial]:
        """The outcome of each start, by its name. The best has been searched further."""
        host, found = self._host, {BARE: self._host.bare}
        with Progress("Search in a smooth host") as progress:
            for name, bodies in self._starts(uniform):
                start = host.start([bent(body, host) for body in bodies])
                found[name] = self._pruned(host.begin(start).advance(_SHORT + 1), _SURELY_WEAK)
                progress.step(f"{name}; {_described(found[name])}")
            for rank, name in enumerate(sorted(found, key=lambda name: found[name].promise)):
                rival = min(trial.score for trial in found.values())
                if found[name].advance(FULL, rival + _HOPEFUL).score < rival + _HOPEFUL or not rank:
                    found[name] = self._pruned(found[name]).advance(FULL)
            name = min(found, key=lambda name: found[name].score)
            best = found[name]
            while better := self._richer(best):
                best = better
                progress.step(_described(best))
            if best is not found[name]:
                found[f"{name}, with changes"] = self._pruned(best).advance(FULL)
        return found

    def _starts(self, uniform: list[Body] | None) -> Iterator[tuple[str, list[Body]]]:
        smooth, ends = self._host.smooth, self._host.problem.ends
        starts = starting_bodies(smooth, ends, _FIRST_BOXES)
        for name, bodies in zip(("anomalies", "one layer", "two layers"), starts, strict=False):
            if bodies[1:]:
                yield name, bodies
        if smooth.chargeability is not None:
            plain = replace(smooth, resistivity=np.full_like(smooth.resistivity, 1.0))
            shapes = [body.shape for body in next(starting_bodies(plain, ends, _FIRST_BOXES - 1))]
            if shapes[1:]:
                yield "chargeable anomalies", completed([Body(shape) for shape in shapes], smooth)
        if uniform is not None and uniform[1:]:
            yield "uniform host", uniform

    def _pruned(self, trial: HostTrial, weak: float = math.inf) -> HostTrial:
        """The fit without the bodies that do not earn their place, up to a significance `weak`."""
        untried = list(range(1, len(trial.fitted.bodies)))
        while untried:
            least, k = min((trial.significance(k), k) for k in untried)
            if least > weak:
                break
            untried.remove(k)
            # A first look must not blame a body for the steps that its fit has yet to take.
            score = trial.promise if weak < math.inf else trial.score
            if (rest := self._host.without(trial, k).advance(_SHORT, score)).bar < score:
                trial, untried = rest, [other - (other > k) for other in untried]
        return trial

    def _richer(self, best: HostTrial) -> HostTrial | None:
        """The first change that lowers the score."""
        for start in self._changes(best):
            if self._host.steps >= self._most_steps:
                return None
            if (trial := self._host.begin(start).advance(FULL, best.bar)).score < best.bar:
                return trial
        return None

    def _changes(self, best: HostTrial) -> Iterator[HostModel]:
        now = best.fitted
        if len(now.bodies) <= _MOST_SHAPES:
            yield from self._additions(best)
        for k, body in enumerate(now.bodies):
            if body.shape is not None and body.kind == "box":
                shape = Shape("polygon", outline(body.shape, self._host.problem.ground))
                freed = [*now.bodies[:k], replace(body, shape=shape), *now.bodies[k + 1 :]]
                yield replace(now, bodies=freed)

    def _additions(self, best: HostTrial) -> Iterator[HostModel]:
        """The best two new boxes and the best new cover, by the evidence of the linear problem."""
        host, now, (shapes, members) = self._host, best.fitted, self._places
        count, simulation = len(now.coefficients), best.simulation
        ip_scale = host.problem.data.ip_scale if count > 1 else 0.0
        spreads = np.multiply(_NEW_SPREADS, [1, ip_scale])[:count]
        columns = best.of_cells(members) * spreads.repeat(len(shapes))
        shared = best.jacobian.T @ columns
        absorbed = best.solve(shared)
        own, taken, responses = (
            a.reshape(-1, count, len(shapes)) for a in (columns, shared, absorbed)
        )
        normal = np.einsum("dip,djp->pij", own, own) + np.eye(count)
        normal -= np.einsum("dip,djp->pij", taken, responses)
        pull = np.einsum("d,dip->pi", best.residuals, own)
        steps = -np.linalg.solve(normal, pull[..., None])[..., 0]
        gains = -np.sum(pull * steps, axis=1) - np.linalg.slogdet(normal)[1]
        sizes, sections = np.diff(members.indptr), simulation.sections(best.model)
        is_cover, chosen = np.array([shape.kind == "cover" for shape in shapes]), []
        for wanted in (~is_cover, ~is_cover, is_cover):
            k = int(np.argmax(np.where(wanted, gains, -np.inf)))
            chosen.append((gains[k], k))
            overlap = (members @ members[k].T).toarray().ravel()
            gains[wanted & (overlap > _SAME_PLACE * np.maximum(sizes, sizes[k]))] = -np.inf
        for gain, k in sorted(chosen, reverse=True):
            if gain < _HOPELESS:
                return
            step = steps[k] / max(abs(steps[k, 0]), 1.0)
            # A box replaces the host, and a cover shares its variation.
            before = best.mapping * best.model[: best.mapping.nP] if is_cover[k] else sections[0]
            level = (members[k] @ before)[0] / sizes[k] + step[0] * spreads[0]
            eta = None
            if count > 1:
                eta = (members[k] @ sections[1])[0] / sizes[k]
                eta = max(eta + step[1] * spreads[1], eta / 4)
            new = bent(Body(shapes[k], math.exp(level), eta), host)
            change = (responses[:, :, k] @ step)[len(best.labels) :].reshape(count, -1)
            bodies = sorted([now.bodies[0], new, *now.bodies[1:]], key=cover_depth)
            yield HostModel(bodies, now.coefficients - change, now.scales)


def _described(trial: HostTrial) -> str:
    return f"{len(trial.fitted.bodies) - 1} bodies, misfit {trial.history[-1]:.3g}"
