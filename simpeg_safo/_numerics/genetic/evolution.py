"""Populations that evolve to lower an objective function, and the choice of beta."""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..._typing import Array
from ..threads import thread_map
from .breeding import Genes
from .objectives import COLD, WARM, Heat, Objective

_FIRST_SWEEPS, _CHILD_SWEEPS = 400, 100
_FEW_CELLS = 200
_FOUNDING_WORK = 16_000  # boundary cells, over all founders
# A lone cell must lower the misfit by this many noise variances to pay for its surface.
_PRICE_OF_A_CELL = 5.0
_LEAST_SHARE = 1 / 40
# A misfit per datum below this shows that the standard deviations are too large.
OVERSTATED = 0.2


class Population:
    """Individuals with their misfits and penalties, the best first."""

    def __init__(self, objective: Objective, size: int) -> None:
        self.objective, self.size = objective, size
        self.genes: Array = np.empty((0, objective.space.size), np.int8)
        self.scores: Array = np.empty((0, 2))

    def begin(self, start: Array, beta: float, rng: Generator) -> None:
        """Make the first generation."""
        raise NotImplementedError

    def advance(self, beta: float, rng: Generator) -> None:
        """Make the next generation."""
        raise NotImplementedError

    def move_to(self, objective: Objective) -> None:
        """Score the individuals again, after the objective function has changed."""
        self.objective, self.scores = objective, objective.score(self.genes)

    def rank(self, beta: float) -> None:
        """Put the best first, and keep as many distinct individuals as there is room for."""
        order = np.argsort(self.scores @ (1.0, beta), kind="stable")
        distinct = {self.genes[i].tobytes(): i for i in order[::-1]}
        kept = order[np.isin(order, list(distinct.values()))][: self.size]
        self.genes, self.scores = self.genes[kept], self.scores[kept]

    def _admit(self, children: Any, beta: float) -> None:
        children = np.asarray(children)
        self.genes = np.concatenate([self.genes, children])
        self.scores = np.concatenate([self.scores, self.objective.score(children)])
        self.rank(beta)

    def _tournaments(self, rng: Generator, count: int) -> Array:
        return rng.integers(len(self.genes), size=(2, count)).min(axis=0)


class MemeticPopulation(Population):
    """Children are bred in space and annealed; parents and children then compete for the places."""

    def begin(self, start: Array, beta: float, rng: Generator) -> None:
        """Cut the starting model at various levels, add bodies that it lacks, and anneal."""
        objective = self.objective
        given = objective.space.clip(np.round(start))
        # Founders are dear on large surfaces. Children fill the other places.
        count = min(self.size, max(3, _FOUNDING_WORK // (1 + objective.space.boundary(given).size)))
        founders = self._each(lambda rng: founder(objective, start, beta, rng), rng.spawn(count))
        self._admit([given, *founders], beta)
        self._admit([objective.polish(self.genes[0], beta, rng)], beta)

    def advance(self, beta: float, rng: Generator) -> None:
        """Breed as many children as there are places, and polish a new best individual."""
        best = self.genes[0]
        self.rank(beta)
        self._admit(self._each(lambda rng: self._child(beta, rng), rng.spawn(self.size)), beta)
        if (best != self.genes[0]).any():
            self._admit([self.objective.polish(self.genes[0], beta, rng)], beta)

    def _each(self, make: Any, streams: list[Generator]) -> list[Genes]:
        # Each individual has its own stream, so the result does not depend on the threads.
        if self.objective.thread_safe and self.objective.space.size > _FEW_CELLS:
            return thread_map(make, streams)
        return [make(rng) for rng in streams]

    def _child(self, beta: float, rng: Generator) -> Genes:
        objective, space = self.objective, self.objective.space
        mother, father = self.genes[self._tournaments(rng, 2)]
        genes = space.cross(mother, father, rng) if rng.random() < 0.5 else mother
        for _ in range(rng.integers(3) if space.size > _FEW_CELLS else rng.integers(1, 4)):
            genes = space.mutate(genes, rng)
        if rng.random() < 0.1:
            genes = objective.sprout(genes, rng)
        # Heating all of a large surface would lose more than any one change can gain.
        window, share = space.window(genes, np.flatnonzero(genes != mother), rng)
        sweeps = int(min(_CHILD_SWEEPS / share, _FIRST_SWEEPS))
        heat = Heat(sweeps, rng.uniform(COLD, WARM), rng.random() ** 2 * (window is None), window)
        return objective.improve(genes, beta, rng, heat)


class PlainPopulation(Population):
    """The textbook algorithm: tournaments, uniform crossover, random mutation and an elite."""

    def begin(self, start: Array, beta: float, rng: Generator) -> None:
        """The starting model and random ones."""
        genes = self._random((self.size, start.size), rng)
        genes[0] = self._allowed(start)
        self._admit(genes, beta)

    def advance(self, beta: float, rng: Generator) -> None:
        """Replace all but the best twentieth."""
        self.rank(beta)
        elite = max(1, self.size // 20)
        mothers, fathers = (self.genes[self._tournaments(rng, self.size - elite)] for _ in "mf")
        children = self._blend(mothers, fathers, rng)
        mutated = rng.random(children.shape) < 2 / self.objective.space.free.size
        children = np.where(mutated, self._mutants(children, rng), children)
        self.genes, self.scores = self.genes[:elite], self.scores[:elite]
        self._admit(self._allowed(children), beta)

    def _random(self, shape: tuple[int, ...], rng: Generator) -> Array:
        space = self.objective.space
        return rng.integers(space.lower, space.upper, shape, np.int8, endpoint=True)

    def _allowed(self, genes: Array) -> Array:
        return self.objective.space.clip(np.round(genes))

    def _blend(self, mothers: Array, fathers: Array, rng: Generator) -> Array:
        return np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)

    def _mutants(self, children: Array, rng: Generator) -> Array:
        return self._random(children.shape, rng)


class ContinuousPopulation(PlainPopulation):
    """The same with genes anywhere between their bounds: blending, and Gaussian mutation."""

    def _random(self, shape: tuple[int, ...], rng: Generator) -> Array:
        return rng.uniform(self.objective.space.lower, self.objective.space.upper, shape)

    def _allowed(self, genes: Array) -> Array:
        return np.clip(genes, self.objective.space.lower, self.objective.space.upper)

    def _blend(self, mothers: Array, fathers: Array, rng: Generator) -> Array:
        return mothers + rng.uniform(-0.25, 1.25, (len(mothers), 1)) * (fathers - mothers)

    def _mutants(self, children: Array, rng: Generator) -> Array:
        widths = 10 ** rng.uniform(-2.5, -0.5, (len(children), 1))
        return children + widths * rng.normal(size=children.shape)


def founder(objective: Objective, start: Array, beta: float, rng: Generator) -> Genes:
    """An annealed individual from a model with values between the genes, which may be empty."""
    genes = objective.space.clip(np.sign(start) * (abs(start) > rng.uniform(0.3, 0.6)))
    if not genes[objective.space.free].any():
        genes = objective.sprout(genes, rng, 6)
    elif objective.has_nil_zone and rng.random() < 0.7:
        genes = objective.space.extrude(genes, rng)
    return objective.improve(genes, beta, rng, Heat(_FIRST_SWEEPS, thaw=rng.random()))


def misfit_limit(n_data: int) -> float:
    """The greatest chi2 that counts as a fit: noise alone passes it a few times in a thousand."""
    return n_data + 3 * np.sqrt(2 * n_data)


def choose_beta(
    objective: Objective, start: Array, n_data: int, rng: Generator
) -> tuple[float, Genes, bool]:
    """A beta for the data, an individual annealed under it, and whether that fits them.

    Beta starts where a lone cell costs `_PRICE_OF_A_CELL`, and is halved while the data ask for
    more detail. If no beta fits them, it is the one for the noise that the misfit shows.
    """

    def misfit(genes: Genes) -> float:
        return float(objective.score(genes[None])[0, 0])

    genes = objective.space.clip(np.round(start))
    if not genes[objective.space.free].any():
        genes = objective.sprout(genes, rng, 6)
    usual = _PRICE_OF_A_CELL / objective.lone_cell(genes)
    # Come down to it from the noise variance that the present misfit would mean.
    variance = max(1.0, misfit(genes) / n_data / 4)
    for _ in range(30):
        genes = _relax(objective, genes, usual * variance, rng)
        shown = max(1.0, misfit(genes) / n_data)
        if variance == 1 or shown > 0.8 * variance:
            break
        variance = max(shown, variance / 8)
    # The bodies have now found their depth, and with it their weights.
    usual = _PRICE_OF_A_CELL / objective.lone_cell(genes)
    fallback = usual * shown, genes, False

    spread, limit, share = np.sqrt(2 * n_data), misfit_limit(n_data), variance
    while share > 2 * _LEAST_SHARE:
        before = misfit(genes)
        overstated = before < OVERSTATED * share * n_data
        if before <= n_data + spread and share <= 1 and not overstated:
            break
        lower = 1.0 if 1 < share < 2.5 else share / 2
        finer = _relax(objective, genes, usual * lower, rng)
        gain = before - misfit(finer)
        if share <= 1 and n_data < before < limit - spread / 2 and gain < 0.7 * spread:
            break  # No more than fitting the noise would give.
        if before > limit and 2 * gain * np.log2(share / _LEAST_SHARE) < before - limit:
            break  # The target is out of reach.
        share, genes = lower, finer
    return (usual * share, genes, True) if misfit(genes) <= limit else fallback


def _relax(objective: Objective, genes: Genes, beta: float, rng: Generator) -> Genes:
    """Anneal one individual, with and without new bodies, until it gains little."""
    for _ in range(4):
        trials = [genes, objective.sprout(genes, rng, 4)]
        trials = [genes, *(objective.improve(g, beta, rng, Heat(_CHILD_SWEEPS)) for g in trials)]
        values = objective.score(np.array(trials)) @ (1.0, beta)
        genes = trials[int(np.argmin(values))]
        if values.min() >= 0.95 * values[0]:
            break
    return objective.polish(genes, beta, rng)
