"""Crossover and mutation that respect space, for genes of -1, 0 and 1 on the cells of a mesh."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray

from ..._typing import Array
from .annealing import flood

Genes = NDArray[np.int8]

_LEAST_WINDOW = 80


class Space:
    """Where the genes lie, and which values each may take.

    Parameters
    ----------
    centres : (n, dim) numpy.ndarray
    pairs : sequence of (2, m) numpy.ndarray
        For each axis, the cells that share a face across it.
    lower, upper : (n,) numpy.ndarray
        Each cell's least and greatest gene.
    """

    def __init__(self, centres: Array, pairs: Sequence[Array], lower: Array, upper: Array) -> None:
        self.size, self.dim = centres.shape
        self.centres = centres - centres.mean(axis=0)
        self.lower, self.upper = lower.astype(np.int8), upper.astype(np.int8)
        self.free = np.flatnonzero(lower < upper)
        # The next cell down and up each axis. At the edge of the mesh it is the cell itself.
        self._next = np.tile(np.arange(self.size, dtype=np.int32), (self.dim, 2, 1))
        for axis, pair in enumerate(pairs):
            low, high = np.take_along_axis(pair, np.argsort(centres[pair, axis], axis=0), axis=0)
            self._next[axis, 0, high], self._next[axis, 1, low] = low, high
        both = np.hstack([*pairs, *(pair[::-1] for pair in pairs)])
        graph = sp.csr_matrix((np.ones(both.shape[1], bool), tuple(both)), (self.size,) * 2)
        self.graph = graph.indptr.astype(np.uint32), graph.indices.astype(np.uint32)

    def clip(self, genes: Array) -> Genes:
        """The nearest genes that are allowed."""
        return np.minimum(np.maximum(genes, self.lower), self.upper).astype(np.int8, copy=False)

    def boundary(self, genes: Genes) -> Array:
        """The free cells that touch a cell with another gene."""
        filled, touching = np.flatnonzero(genes != 0), np.zeros(self.size, bool)
        beside = self._next[:, :, filled]
        unlike = genes[beside] != genes[filled]
        touching[beside[unlike]] = touching[filled[unlike.any((0, 1))]] = True
        return np.flatnonzero(touching & (self.lower < self.upper))

    def nearest(self, cell: int, count: int, among: Array) -> Array:
        """Up to `count` cells of `among` that lie nearest to a cell."""
        if count >= among.size:
            return among
        offsets = self.centres[among] - self.centres[cell]
        return among[np.argpartition(np.einsum("ij,ij->i", offsets, offsets), count)[:count]]

    def window(self, genes: Genes, changed: Array, rng: Generator) -> tuple[Array | None, float]:
        """A mask of a ball around a change, and the share of the boundary that lies in it."""
        edge = self.boundary(genes)
        least = max(_LEAST_WINDOW, 3 * changed.size)
        count = int(least * (1.5 * edge.size / least) ** rng.random())
        if max(least, count) >= edge.size:
            return None, 1.0
        offsets = self.centres - self.centres[_pick(changed if changed.size else edge, rng)]
        distances = np.einsum("ij,ij->i", offsets, offsets)
        inside = distances <= np.partition(distances[edge], count)[count]
        inside[changed] = True
        return inside, count / edge.size

    def cross(self, mother: Genes, father: Genes, rng: Generator) -> Genes:
        """The mother with one region from the father: a ball, a half-space or a connected patch."""
        child, unlike = mother.copy(), mother != father
        cells = np.flatnonzero(unlike)
        if cells.size:
            cell, kind = _pick(cells, rng), rng.integers(3)
            if kind == 0:
                cells = self.nearest(cell, 1 + int(rng.integers(cells.size)), cells)
            elif kind == 1:
                offsets = self.centres[cells] - self.centres[cell]
                cells = cells[offsets @ rng.normal(size=self.dim) >= 0]
            else:
                cells = flood(unlike.view(np.int8), cell, *self.graph)
            child[cells] = father[cells]
        return child

    def mutate(self, genes: Genes, rng: Generator) -> Genes:
        """A copy in which one body is moved, stretched, reshaped or lost, or a few cells flip."""
        child, filled, chance = genes.copy(), np.flatnonzero(genes), rng.random()
        if chance < 0.08 or not filled.size:
            cells = rng.choice(self.free, rng.integers(1, 4))
            child[cells] = np.where(genes[cells] != 0, 0, self.body_genes(cells, rng))
            return self.clip(child)
        # Half the time a cell of the boundary, which gives small bodies their turn.
        edge = filled[(genes[self._next[:, :, filled]] == 0).any((0, 1))]
        cell = _pick(edge if edge.size and rng.random() < 0.5 else filled, rng)
        body, value = flood(genes, cell, *self.graph), genes[cell]
        axis, side = rng.integers(self.dim), rng.integers(2)
        ahead, behind = self._next[axis, side], self._next[axis, 1 - side]
        along = (self.centres[body, axis] - self.centres[cell, axis]) * (2 * side - 1)
        if chance < 0.25:  # The whole body moves.
            child[body] = 0
            child[ahead[body]] = value
        elif chance < 0.55:  # Its far part moves: the body gains or loses a slice.
            part = body[along >= 0]
            child[part] = 0
            if rng.random() < 0.5:
                child[ahead[part]] = child[body[along == 0]] = value
            else:
                child[behind[part]] = value
        elif chance < 0.85:  # A flat face, or a patch of the surface, moves out or in.
            exposed = (genes[ahead[body]] != value) | (ahead[body] == body)
            face, level = body[exposed], along[exposed]
            if face.size:
                chosen = rng.integers(face.size)
                if rng.random() < 0.6:
                    face = face[level == level[chosen]]
                else:
                    face = self.nearest(face[chosen], 1 + int(rng.integers(face.size)), face)
                if rng.random() < 0.5:
                    child[ahead[face]] = value
                else:
                    child[face] = 0
        elif chance < 0.88:
            return self.extrude(genes, rng)
        elif chance < 0.95:
            child[body] = 0
            child[self._box_like(body)] = value
        else:
            child[body] = 0
        return self.clip(child)

    def extrude(self, genes: Genes, rng: Generator) -> Genes:
        """A copy in which one body is drawn far up or down, and the others may be lost.

        This carries a body through cells that the data do not see.
        """
        if not genes.any():
            return genes
        cell = _pick(np.flatnonzero(genes), rng)
        front = flood(genes, cell, *self.graph)
        child = genes * np.int8(rng.random() < 0.4)
        side = int(rng.random() < (0.25 if self.centres[cell, -1] > 0 else 0.75))
        layers = []
        while front.size:
            layers.append(front)
            ahead = self._next[-1, side, front]
            front = ahead[(ahead != front) & (genes[ahead] == 0)]
        child[np.concatenate(layers[: 1 + rng.integers(len(layers))])] = genes[cell]
        return self.clip(child)

    def body_genes(self, cells: Array, rng: Generator) -> Array:
        """For each of some free cells, a gene other than zero that it may take."""
        only = self.lower[cells] + self.upper[cells]
        return np.where(only != 0, only, rng.choice([-1, 1], cells.size))

    def _box_like(self, body: Array) -> Array:
        """The cells of an upright box with the centre, proportions and size of a body."""
        points = self.centres[body]
        spread = points.std(axis=0) + 1e-9 * (np.ptp(points) + 1e-100)
        distance = np.zeros(self.size)
        for axis, middle in enumerate(points.mean(axis=0)):
            np.maximum(distance, abs(self.centres[:, axis] - middle) / spread[axis], out=distance)
        return np.flatnonzero(distance <= np.partition(distance, body.size - 1)[body.size - 1])


def _pick(cells: Array, rng: Generator) -> int:
    return int(cells[rng.integers(cells.size)])
