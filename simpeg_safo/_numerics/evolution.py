"""Populations that evolve on a landscape, and the choice of the trade-off weight."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .breeding import Genes
from .landscape import COLD, WARM, Heat, Landscape
from .threads import thread_map

Array = NDArray[Any]

_FIRST_SWEEPS, _CHILD_SWEEPS = 400, 100
_FEW_CELLS = 200
# A lone cell must lower the misfit by this many noise variances to pay for its surface.
_PRICE_OF_A_CELL = 7.0
LEAST_SHARE_OF_BETA = 1 / 40


class Population:
    """Individuals with their misfits and penalties, the best first."""

    def __init__(self, landscape: Landscape, size: int, rng: Generator) -> None:
        self.landscape, self.size, self._rng = landscape, size, rng
        self.genes: Array = np.empty((0, landscape.space.size), np.int8)
        self.scores: Array = np.empty((0, 2))

    def begin(self, start: Array, beta: float) -> None:
        """Make the first generation."""
        raise NotImplementedError

    def advance(self, beta: float) -> None:
        """Make the next generation."""
        raise NotImplementedError

    def move_to(self, landscape: Landscape) -> None:
        """Go on under a changed objective."""
        self.landscape, self.scores = landscape, landscape.score(self.genes)

    def rank(self, beta: float) -> None:
        """Put the best first, and keep as many distinct individuals as there is room for."""
        order = np.argsort(self.scores @ (1.0, beta), kind="stable")
        distinct = {self.genes[i].tobytes(): i for i in order[::-1]}
        kept = order[np.isin(order, list(distinct.values()))][: self.size]
        self.genes, self.scores = self.genes[kept], self.scores[kept]

    def _admit(self, children: Any, beta: float) -> None:
        children = np.asarray(children)
        self.genes = np.concatenate([self.genes, children])
        self.scores = np.concatenate([self.scores, self.landscape.score(children)])
        self.rank(beta)

    def _tournaments(self, rng: Generator, count: int) -> Array:
        return rng.integers(len(self.genes), size=(2, count)).min(axis=0)


class MemeticPopulation(Population):
    """Children are bred in space and annealed; parents and children then compete for the places."""

    def begin(self, start: Array, beta: float) -> None:
        """Cut the starting model at various levels, add bodies that it lacks, and anneal."""
        founders = self._each(lambda rng: founder(self.landscape, start, beta, rng))
        self._admit([self.landscape.space.clip(np.round(start)), *founders], beta)
        self._polished = b""

    def advance(self, beta: float) -> None:
        """Breed as many children as there are places, and polish the best individual."""
        self.rank(beta)
        self._admit(self._each(lambda rng: self._child(beta, rng)), beta)
        if self._polished != self.genes[0].tobytes():
            self._admit([self.landscape.polish(self.genes[0], beta, self._rng)], beta)
            self._polished = self.genes[0].tobytes()

    def _each(self, make: Any) -> list[Genes]:
        # Each individual has its own stream, so the result does not depend on the threads.
        streams = self._rng.spawn(self.size)
        if self.landscape.thread_safe and self.landscape.space.size > _FEW_CELLS:
            return thread_map(make, streams)
        return [make(rng) for rng in streams]

    def _child(self, beta: float, rng: Generator) -> Genes:
        landscape, space = self.landscape, self.landscape.space
        mother, father = self.genes[self._tournaments(rng, 2)]
        genes = space.cross(mother, father, rng) if rng.random() < 0.5 else mother
        for _ in range(rng.integers(3) if space.size > _FEW_CELLS else rng.integers(1, 4)):
            genes = space.mutate(genes, rng)
        if rng.random() < 0.1:
            genes = landscape.sprout(genes, rng)
        # Heating all of a large surface would lose more than any one change can gain.
        window, share = space.window(genes, np.flatnonzero(genes != mother), rng)
        sweeps = int(min(_CHILD_SWEEPS / share, _FIRST_SWEEPS))
        heat = Heat(sweeps, rng.uniform(COLD, WARM), rng.random() ** 2 * (window is None), window)
        return landscape.improve(genes, beta, rng, heat)


class PlainPopulation(Population):
    """The textbook algorithm: tournaments, uniform crossover, random mutation and an elite."""

    def begin(self, start: Array, beta: float) -> None:
        """The starting model and random ones."""
        genes = self._random((self.size, start.size))
        genes[0] = self._allowed(start)
        self._admit(genes, beta)

    def advance(self, beta: float) -> None:
        """Replace all but the best twentieth."""
        self.rank(beta)
        elite = max(1, self.size // 20)
        parents = (self.genes[self._tournaments(self._rng, self.size - elite)] for _ in range(2))
        children = self._blend(*parents)
        mutated = self._rng.random(children.shape) < 2 / self.landscape.space.free.size
        children = np.where(mutated, self._mutants(children), children)
        self.genes, self.scores = self.genes[:elite], self.scores[:elite]
        self._admit(self._allowed(children), beta)

    def _random(self, shape: tuple[int, ...]) -> Array:
        space = self.landscape.space
        return self._rng.integers(space.lower, space.upper, shape, np.int8, endpoint=True)

    def _allowed(self, genes: Array) -> Array:
        return self.landscape.space.clip(np.round(genes))

    def _blend(self, mothers: Array, fathers: Array) -> Array:
        return np.where(self._rng.random(mothers.shape) < 0.5, mothers, fathers)

    def _mutants(self, children: Array) -> Array:
        return self._random(children.shape)


class ContinuousPopulation(PlainPopulation):
    """The same with genes anywhere between their bounds: blending, and Gaussian mutation."""

    def _random(self, shape: tuple[int, ...]) -> Array:
        return self._rng.uniform(self.landscape.space.lower, self.landscape.space.upper, shape)

    def _allowed(self, genes: Array) -> Array:
        return np.clip(genes, self.landscape.space.lower, self.landscape.space.upper)

    def _blend(self, mothers: Array, fathers: Array) -> Array:
        return mothers + self._rng.uniform(-0.25, 1.25, (len(mothers), 1)) * (fathers - mothers)

    def _mutants(self, children: Array) -> Array:
        widths = 10 ** self._rng.uniform(-2.5, -0.5, (len(children), 1))
        return children + widths * self._rng.normal(size=children.shape)


def founder(landscape: Landscape, start: Array, beta: float, rng: Generator) -> Genes:
    """An annealed individual from a model with values between the genes, which may be empty."""
    genes = landscape.space.clip(np.sign(start) * (abs(start) > rng.uniform(0.3, 0.6)))
    if not genes[landscape.space.free].any():
        genes = landscape.sprout(genes, rng, 6)
    elif landscape.has_nil_zone and rng.random() < 0.7:
        genes = landscape.space.extrude(genes, rng)
    return landscape.improve(genes, beta, rng, Heat(_FIRST_SWEEPS, thaw=rng.random()))


def misfit_limit(n_data: int) -> float:
    """The greatest chi2 that counts as a fit: noise alone passes it a few times in a thousand."""
    return n_data + 3 * np.sqrt(2 * n_data)


def choose_beta(
    landscape: Landscape, start: Array, n_data: int, rng: Generator
) -> tuple[float, Genes, bool]:
    """A beta for the data, an individual annealed under it, and whether that fits them.

    Beta starts where a lone cell costs `_PRICE_OF_A_CELL`, and is halved while the data ask for
    more detail. If no beta fits them, it is the one for the noise that the misfit shows.
    """

    def misfit(genes: Genes) -> float:
        return float(landscape.score(genes[None])[0, 0])

    def relax(genes: Genes, beta: float) -> Genes:
        for _ in range(4):
            trials = [genes, landscape.sprout(genes, rng, 4)]
            trials = [landscape.improve(g, beta, rng, Heat(_FIRST_SWEEPS // 2)) for g in trials]
            trials = [genes, *trials]
            values = landscape.score(np.array(trials)) @ (1.0, beta)
            genes = trials[int(np.argmin(values))]
            if values.min() > 0.95 * values[0]:
                break
        return landscape.polish(genes, beta, rng)

    genes = landscape.space.clip(np.round(start))
    if not genes[landscape.space.free].any():
        genes = landscape.sprout(genes, rng, 6)
    usual = _PRICE_OF_A_CELL / landscape.lone_cell(genes)
    # Come down to it from the noise that the present misfit would mean.
    variance = max(1.0, misfit(genes) / n_data / 4)
    for _ in range(30):
        genes = relax(genes, usual * variance)
        shown = max(1.0, misfit(genes) / n_data)
        if variance == 1 or shown > 0.8 * variance:
            break
        variance = max(shown, variance / 8)
    fallback = usual * shown, genes, False

    spread, limit, beta = np.sqrt(2 * n_data), misfit_limit(n_data), usual * variance
    while (before := misfit(genes)) > n_data + spread or beta > usual:
        lower = usual if usual < beta < 2.5 * usual else beta / 2
        if lower < LEAST_SHARE_OF_BETA * usual:
            break
        finer = relax(genes, lower)
        gain = before - misfit(finer)
        if beta <= usual and before < limit - spread / 2 and gain < 0.7 * spread:
            break  # No more than the noise would give.
        if (
            before > limit
            and gain * 2 * np.log2(beta / usual / LEAST_SHARE_OF_BETA) < before - limit
        ):
            break  # The target is out of reach.
        beta, genes = lower, finer
    return (beta, genes, True) if misfit(genes) <= limit else fallback
