"""Objective functions of genes of -1, 0 and 1, each with the local search that suits it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from ..._typing import Array
from ..threads import batches
from .annealing import anneal
from .breeding import Genes, Space

# Temperatures, as shares of what a lone cell adds to the penalty. Surfaces are rough at the
# first and frozen at the second; bodies melt at about twice the first.
WARM, COLD = 0.36, 0.08
_QUENCHES = 30
# Flips that are tried on each child where every one costs a simulation.
_TRIALS = 4


class Heat(NamedTuple):
    """How to anneal: `sweeps` that cool from `warmth`, in the cells of `window` or in all.

    Precise data freeze every cell long before the penalty can order them. So beta and the
    temperature may start higher, by the power `thaw` (0 to 1) of the factor that would free them.
    """

    sweeps: int
    warmth: float = WARM
    thaw: float = 0.0
    window: Array | None = None


class QuadraticObjective:
    """``|empty + sum_j amounts[j, x_j + 1] columns[j]|^2`` and ``x Q x + 2 q x + c``."""

    thread_safe = True

    def __init__(
        self,
        space: Space,
        misfit: tuple[Array, Array, Array],
        penalty: tuple[Any, Array, float],
    ) -> None:
        self.space, self.misfit = space, misfit
        self._columns, self._amounts, self._empty = misfit
        self._norms = np.sqrt(np.einsum("ij,ij->i", self._columns, self._columns), dtype=float)
        self._matrix, self._linear, self._constant = sp.csr_matrix(penalty[0]), *penalty[1:]
        self._diagonal = self._matrix.diagonal()
        self._rows = self._matrix.indptr.astype(np.uint32), self._matrix.indices.astype(np.uint32)
        self._scales = self._diagonal if (self._diagonal > 0).all() else np.ones(space.size)
        self._stiffness = (self._norms * abs(self._amounts).max(axis=1)) ** 2
        contrasts = self._amounts[space.free, 2][space.upper[space.free] > 0]
        self.has_nil_zone = bool(contrasts.size and contrasts.min() <= 0 <= contrasts.max())

    def residuals(self, population: Array) -> Array:
        """Weighted residuals (individual, datum), in one product over the cells in use."""
        used = np.flatnonzero(population.any(axis=0))
        residuals = np.tile(self._empty, (len(population), 1))
        for some in batches(used.size, 2_000_000 // self._empty.size):
            cells = used[some]
            genes = population[:, cells]
            amounts = genes * np.where(genes > 0, self._amounts[cells, 2], -self._amounts[cells, 0])
            residuals += amounts @ self._columns[cells]
        return residuals

    def score(self, population: Array) -> Array:
        """Misfit and penalty of each individual, as (individual, 2)."""
        residuals = self.residuals(population)
        used = np.flatnonzero(population.any(axis=0))
        genes = population[:, used].T.astype(float)
        slopes = self._matrix[used][:, used] @ genes + 2 * self._linear[used, None]
        penalties = (genes * slopes).sum(axis=0) + self._constant
        return np.column_stack([(residuals * residuals).sum(axis=1), penalties])

    def lone_cell(self, genes: Genes) -> float:
        """What one cell by itself adds to the penalty, where these genes have their boundary."""
        return float(np.median(self._scales[_surface(self.space, genes)]))

    def improve(self, genes: Genes, beta: float, rng: Generator, heat: Heat) -> Genes:
        """Anneal the boundaries."""
        sweeps, warmth, thaw, window = heat
        cells = _surface(self.space, genes)
        stiff = float(np.median(self._stiffness[cells] / self._scales[cells]))
        unit = max(beta, 1e-6 * stiff)
        factor = max(1.0, stiff / unit) ** thaw if unit else 1.0
        hot = int(sweeps * min(0.7, np.log10(factor) / 2))
        boosts = np.r_[np.geomspace(factor, 1, hot), np.ones(sweeps - hot + _QUENCHES)]
        shares = np.r_[np.full(hot, warmth), np.linspace(warmth, COLD, sweeps - hot)]
        temperatures = unit * boosts * np.r_[shares, np.zeros(_QUENCHES)]
        genes, space = genes.copy(), self.space
        anneal(
            genes,
            (self._columns, self._norms, self._amounts, self._empty),
            (*self._rows, self._matrix.data, self._diagonal, self._linear),
            (*space.graph, space.lower, space.upper),
            self._scales if window is None else self._scales * window,
            np.column_stack([temperatures, beta * boosts]),
            rng.integers(2**63, size=1, dtype=np.uint64),
        )
        return genes

    def polish(self, genes: Genes, beta: float, rng: Generator) -> Genes:
        """Flip the best cell anywhere, boundary or not, for as long as that helps."""
        genes, space = genes.copy(), self.space
        for _ in range(10):
            pulls, slope = self._pulls(genes), self._matrix @ genes.astype(float) + self._linear
            present = np.take_along_axis(self._amounts, genes[:, None] + 1, axis=1)[:, 0]
            best = (-1e-9, -1, 0)
            for value in range(space.lower.min(), space.upper.max() + 1):
                step, amount = value - genes, self._amounts[:, value + 1] - present
                cost = amount * (2 * pulls + amount * self._norms**2)
                cost += beta * step * (2 * slope + step * self._diagonal)
                cost[(value < space.lower) | (value > space.upper)] = 0
                best = min(best, (cost.min(), int(cost.argmin()), value))
            if best[1] < 0:
                break
            genes[best[1]] = best[2]
            genes = self.improve(genes, beta, rng, Heat(0))
        return genes

    def sprout(self, genes: Genes, rng: Generator, most: int = 1) -> Genes:
        """Add up to `most` round bodies, each where a point source best explains the residual."""
        genes, space = genes.copy(), self.space
        for _ in range(most):
            sizes = -self._pulls(genes) / np.maximum(self._norms, 1e-150) ** 2
            values = np.where(sizes * self._amounts[:, 2] > 0, space.upper, 0)
            values = np.where(sizes * self._amounts[:, 0] > 0, space.lower, values)
            amounts = np.take_along_axis(self._amounts, values[:, None] + 1, axis=1)[:, 0]
            cells = np.flatnonzero((genes == 0) & (amounts != 0))
            # The gain of the best multiple of a column, of which a cell gives at least one.
            counts = np.maximum(sizes[cells] / amounts[cells], 1)
            taken = counts * amounts[cells]
            gains = taken * (2 * sizes[cells] - taken) * self._norms[cells] ** 2
            if not cells.size or gains.max() <= 0:
                break
            best = np.argmax(gains * rng.uniform(0.7, 1, cells.size))
            count = min(counts[best] * rng.uniform(0.4, 1), space.free.size / 8)
            ball = space.nearest(cells[best], int(np.ceil(count)), space.free)
            genes[ball] = values[cells[best]]
            genes = space.clip(genes)
        return genes

    def _pulls(self, genes: Genes) -> Array:
        residual = self.residuals(genes[None])[0]
        return (self._columns @ residual.astype(self._columns.dtype)).astype(float)


class GeneralObjective:
    """A misfit and a penalty given as functions of a model. Each model is evaluated once."""

    thread_safe = has_nil_zone = False

    def __init__(
        self,
        space: Space,
        misfit: Callable[[Array], float],
        gradient: Callable[[Array], Array],
        penalty: Callable[[Array], float],
    ) -> None:
        self.space = space
        self._misfit, self._gradient, self._penalty = misfit, gradient, penalty
        self._known: dict[int, tuple[float, float]] = {}

    def score(self, population: Array) -> Array:
        """Misfit and penalty of each individual, as (individual, 2)."""
        return np.array([self._score(genes) for genes in population])

    def lone_cell(self, genes: Genes) -> float:
        """What one cell by itself adds to the penalty, where these genes have their boundary."""
        cells, empty = _surface(self.space, genes), np.zeros(genes.size)
        curvatures = []
        for cell in cells[:: 1 + cells.size // 9]:
            one = (np.arange(genes.size) == cell).astype(float)
            curvatures.append((self._penalty(one) + self._penalty(-one)) / 2 - self._penalty(empty))
        return max(float(np.median(curvatures)), 0.0) or 1.0

    def improve(self, genes: Genes, beta: float, rng: Generator, heat: Heat) -> Genes:
        """Try a few flips on the boundaries, led by the misfit's gradient. None goes uphill."""
        cells = self.space.boundary(genes)
        if not cells.size or not np.isfinite(self._score(genes)[0]):
            return genes
        steps = self._flipped(genes, cells, rng) - genes[cells]
        promise = steps * self._gradient(genes.astype(float))[cells] * rng.random(cells.size)
        return self._descend(genes, cells[np.argsort(promise)[:_TRIALS]], beta, rng)

    def polish(self, genes: Genes, beta: float, rng: Generator) -> Genes:
        """Try the flip of each boundary cell, or of every cell in a small problem."""
        cells = self.space.free if self.space.free.size <= 40 else self.space.boundary(genes)
        return self._descend(genes, rng.permutation(cells)[:60], beta, rng)

    def sprout(self, genes: Genes, rng: Generator, most: int = 1) -> Genes:
        """Add a round body, by preference where the misfit's gradient asks for one."""
        genes, space = genes.copy(), self.space
        values = space.body_genes(space.free, rng)
        wanted = -values * self._gradient(genes.astype(float))[space.free] > 0
        chosen = np.argmax(wanted + rng.random(wanted.size))
        count = int(np.exp(rng.random() * np.log(2 + space.free.size / 4)))
        genes[space.nearest(space.free[chosen], count, space.free)] = values[chosen]
        return space.clip(genes)

    def _flipped(self, genes: Genes, cells: Array, rng: Generator) -> Array:
        return np.where(genes[cells] != 0, 0, self.space.body_genes(cells, rng))

    def _descend(self, genes: Genes, cells: Array, beta: float, rng: Generator) -> Genes:
        for cell, value in zip(cells, self._flipped(genes, cells, rng), strict=True):
            trial = genes.copy()
            trial[cell] = value
            (misfit, penalty), before = self._score(trial), self._score(genes)
            if misfit + beta * penalty < before[0] + beta * before[1]:
                genes = trial
        return genes

    def _score(self, genes: Array) -> tuple[float, float]:
        model = genes.astype(float)
        key = hash(model.tobytes())
        if key not in self._known:
            misfit = self._misfit(model)
            self._known[key] = misfit if np.isfinite(misfit) else np.inf, self._penalty(model)
        return self._known[key]


def _surface(space: Space, genes: Genes) -> Array:
    cells = space.boundary(genes)
    return cells if cells.size else space.free


Objective = QuadraticObjective | GeneralObjective
