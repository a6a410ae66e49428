"""A greedy search for few bodies that fit the data, ranked by an information criterion."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from ..._log import Progress
from .._result import Result
from .body import Body
from .changes import Change, Changes, touching
from .problem import BodyProblem, BodyTrial
from .starts import moderated, starting_bodies

# All tuned; benchmarks/resistivity/parametric.py shows the effect of a change.
#: Above this chi2/N a few uniform bodies cannot explain the data, so more work would be wasted.
POOR_FIT = 10.0
_POOR_SHARE = 0.4  # of the steps, for such ground
_WORK, _STEPS = 1.1e7, (60, 300)  # the search takes _WORK / problem.work steps, in this range
SHORT_FIT, _FULL_FIT = 3, 12  # steps for every candidate, and then for the leaders
_LEADERS = 2
_FIRST_FALL = 4  # the factor by which a start's misfit is expected to fall
_OVERLAP = 4  # two bodies that overlap cost as many more parameters as a box has sides
_LEAST_GAIN = 1.0  # in the criterion; a smaller one is not significant
# How many changes of a kind are fitted, and how many parameters' cost they may be expected to lose.
_REMOVALS, _REFINEMENTS, _ADDITIONS, _SEPARATIONS = (2, 3), (2, 1), (3, 1), (4, 1)


def find_bodies(problem: BodyProblem, smooth: Result) -> list[Body]:
    """Few bodies that fit the data of the smooth result, numbered from left to right."""
    search = _BodySearch(problem, smooth)
    with Progress("Body search") as progress:
        found: tuple[BodyTrial, str] | None = (search.begin(), "from the smooth section")
        while found is not None:
            best, change = found
            progress.step(f"{change}; {len(best.bodies) - 1} bodies, misfit {best.variance:.3g}")
            found = search.improve(best)
    return sorted(numbered(best.bodies), key=lambda body: bool(body.name))


def numbered(bodies: list[Body]) -> list[Body]:
    """The same bodies, with the boxes and polygons numbered from left to right."""
    closed = {b: b.shape.points[:, 0].mean() for b in bodies if b.shape and b.shape.is_closed}
    places = sorted(closed, key=closed.__getitem__)
    names = [f"body {places.index(body) + 1}" if body in closed else "" for body in bodies]
    return [dataclasses.replace(body, name=name) for body, name in zip(bodies, names, strict=True)]


class _BodySearch:
    """The linearised problem says which changes to try, and fits decide between them."""

    def __init__(self, problem: BodyProblem, smooth: Result) -> None:
        self._problem, self._smooth, self._changes = problem, smooth, Changes(problem, smooth)
        self._most_steps = np.clip(_WORK / problem.work, *_STEPS)

    def _fit(self, bodies: list[Body], steps: int, variance: float) -> BodyTrial:
        return self._problem.fit(bodies, steps, moderated(bodies, self._smooth), variance)

    def _score(self, trial: BodyTrial) -> float:
        overlaps = len(list(touching(trial.bodies, 0.0)))
        return float(self._problem.criterion(trial.value, len(trial.model) + _OVERLAP * overlaps))

    def _shortlist(self, changes: Iterable[Change], count: int, loss: float) -> list[Change]:
        hopeful = [c for c in changes if c.gain > -loss * self._problem.parameter_cost]
        return sorted(hopeful, key=lambda change: -change.gain)[:count]

    def begin(self) -> BodyTrial:
        """The best of the starts. A few steps first show what misfit to expect."""
        short = [
            self._fit(bodies, SHORT_FIT, self._problem.fit(bodies).variance / _FIRST_FALL)
            for bodies in starting_bodies(self._smooth, self._problem.ends)
        ]
        variance = min(trial.variance for trial in short)
        return min((self._fit(t.bodies, _FULL_FIT, variance) for t in short), key=self._score)

    def improve(self, best: BodyTrial) -> tuple[BodyTrial, str] | None:
        """A change that lowers the score: a simpler model if there is one, or else a richer."""
        share = _POOR_SHARE if best.variance > POOR_FIT else 1.0
        if self._problem.steps >= share * self._most_steps:
            return None
        removals, refinements, additions, separations = self._changes.of(best)
        removals = self._shortlist(removals, *_REMOVALS)
        sure = [change for change in removals if change.gain > 0]
        richer = self._shortlist(refinements, *_REFINEMENTS)
        richer += self._shortlist(additions, *_ADDITIONS)
        doubtful = removals[len(sure) :] + self._shortlist(separations, *_SEPARATIONS)
        for changes in (sure, richer, doubtful):
            if self._problem.steps >= self._most_steps:
                break
            short = {self._fit(c.bodies, SHORT_FIT, best.variance): c.name for c in changes}
            for leader in sorted(short, key=self._score)[:_LEADERS]:
                trial = self._fit(leader.bodies, _FULL_FIT, best.variance)
                if self._score(trial) < self._score(best) - _LEAST_GAIN:
                    return trial, short[leader]
        return None
