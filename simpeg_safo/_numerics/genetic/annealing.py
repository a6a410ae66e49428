"""Compiled loops for genes of -1, 0 and 1: annealed flips, and the flood fill of a body."""

import numpy as np

from ..._typing import Array
from ..compiled import compiled

# Every cell's pull is computed afresh once in this many sweeps. In between, a flip that its last
# pull puts more than _DOUBT thermal standard deviations out of reach is refused unseen.
_REFRESH, _DOUBT = 8, 1.5


@compiled
def _draw(state: Array) -> float:
    """A number in (0, 1) from the high bits of a 64-bit linear congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (np.int64(state[0] >> np.uint64(32)) + 0.5) * 2.0**-32


@compiled
def _dot(columns: Array, cell: int, other: Array) -> float:
    total = other.dtype.type(0)
    for k in range(other.size):
        total += columns[cell, k] * other[k]
    return total


@compiled
def flood(genes: Array, cell: int, first: Array, neighbours: Array) -> Array:
    """The cells that are joined to `cell` through faces and have its gene."""
    found, seen = np.empty(genes.size, np.int64), np.zeros(genes.size, np.bool_)
    found[0], seen[cell] = cell, True
    done, count = 0, 1
    while done < count:
        for p in range(first[found[done]], first[found[done] + 1]):
            other = neighbours[p]
            if not seen[other] and genes[other] == genes[cell]:
                found[count], seen[other] = other, True
                count += 1
        done += 1
    return found[:count]


@compiled
def anneal(
    genes: Array,
    misfit: tuple[Array, Array, Array, Array],
    penalty: tuple[Array, Array, Array, Array, Array],
    space: tuple[Array, Array, Array, Array],
    scales: Array,
    schedule: Array,
    state: Array,
) -> None:
    """Metropolis sweeps over the cells on the bodies' boundaries. `genes` is changed in place.

    A flip that is refused is tried again together with the opposite flip of a cell nearby, which
    keeps the mass, and so passes where the data are too precise to let one cell change alone.

    Parameters
    ----------
    misfit
        The weighted kernel's columns (cell, datum), their norms, each cell's multiple of its
        column for genes -1, 0 and 1, and the residual of the empty model.
    penalty
        ``x Q x + 2 q x``: row starts, columns and entries of Q, its diagonal, and q.
    space
        Row starts and columns of the face neighbours, and each cell's least and greatest gene.
    scales
        Each cell's multiple of the temperature. Cells with zero are seldom visited.
    schedule
        Temperature and beta of each sweep. A cold sweep that changes nothing is the last.
    state
        One unsigned 64-bit integer, for the random numbers.
    """
    columns, norms, amounts, empty = misfit
    rows, others, couplings, diagonal, linear = penalty
    first, neighbours, lower, upper = space
    size = genes.size
    slope, exact, residual = linear.copy(), empty.copy(), np.empty(empty.size, columns.dtype)
    # A cell's pull is its column times the residual; unlike counts its differing neighbours.
    pulls, unlike = np.zeros(size), np.zeros(size, np.int32)
    queue, queued, length = np.empty(size, np.int64), np.zeros(size, np.bool_), 0
    for i in range(size):
        if genes[i]:
            amount = amounts[i, genes[i] + 1]
            for k in range(exact.size):
                exact[k] += amount * columns[i, k]
            for p in range(rows[i], rows[i + 1]):
                slope[others[p]] += genes[i] * couplings[p]
            for p in range(first[i], first[i + 1]):
                unlike[i] += genes[neighbours[p]] != genes[i]
                unlike[neighbours[p]] += genes[neighbours[p]] == 0
    for k in range(exact.size):
        residual[k] = exact[k]
    for i in range(size):
        if unlike[i]:
            queue[length], queued[i] = i, True
            length += 1

    for sweep in range(schedule.shape[0]):
        warmth, beta = schedule[sweep, 0], schedule[sweep, 1]
        fresh = sweep % _REFRESH == 0 or warmth == 0
        changed, position = False, 0
        while position < length:
            i = queue[position]
            if unlike[i] == 0 or lower[i] == upper[i]:
                length -= 1
                queue[position], queued[i] = queue[length], False
                continue
            position += 1
            if scales[i] == 0 and not fresh:
                continue
            old, new = np.int64(genes[i]), 0
            if old == 0:
                new = lower[i] + upper[i]
                if new == 0:
                    for p in range(first[i], first[i + 1]):
                        new += genes[neighbours[p]]
                    new = 1 if new > 0 else -1
            temperature = warmth * scales[i]
            allowance = -temperature * np.log(np.float32(_draw(state)))
            step, a = new - old, amounts[i, new + 1] - amounts[i, old + 1]
            reach = abs(a) * norms[i]
            doubt = _DOUBT * reach * np.sqrt(2 * temperature)
            cost = beta * (2 * step * slope[i] + diagonal[i]) + reach * reach
            seen = fresh or cost + 2 * a * pulls[i] - doubt < allowance
            if seen:
                pulls[i] = _dot(columns, i, residual)
            j, b = -1, 0.0
            if not seen or cost + 2 * a * pulls[i] >= allowance:
                hops = int(8 * _draw(state)) - 3
                j = i
                for _ in range(hops):
                    j = neighbours[first[j] + int(_draw(state) * (first[j + 1] - first[j]))]
                if genes[j] != new or not unlike[j] or not lower[j] <= old <= upper[j]:
                    continue
                b = amounts[j, old + 1] - amounts[j, new + 1]
                other_reach = abs(b) * norms[j]
                cost += beta * (diagonal[j] - 2 * step * slope[j]) + other_reach * other_reach
                for p in range(rows[i], rows[i + 1]):
                    if others[p] == j:
                        cost -= 2 * beta * couplings[p]
                hope = cost + 2 * (a * pulls[i] + b * pulls[j] - reach * other_reach)
                if hope - doubt > allowance:
                    continue
                pulls[i], pulls[j] = _dot(columns, i, residual), _dot(columns, j, residual)
                cost += 2 * (a * pulls[i] + b * pulls[j] + a * b * _dot(columns, i, columns[j]))
                if cost >= allowance:
                    continue

            changed = True
            for turn in range(1 + (j >= 0)):
                cell, value, amount = (j, old, b) if turn else (i, new, a)
                before, genes[cell] = genes[cell], value
                factor = residual.dtype.type(amount)
                for k in range(residual.size):
                    residual[k] += factor * columns[cell, k]
                pulls[cell] += amount * norms[cell] * norms[cell]
                for p in range(rows[cell], rows[cell + 1]):
                    slope[others[p]] += (value - before) * couplings[p]
                for p in range(first[cell], first[cell + 1]):
                    other = neighbours[p]
                    change = (genes[other] != value) - (genes[other] != before)
                    unlike[other] += change
                    unlike[cell] += change
                    if not queued[other]:
                        queue[length], queued[other] = other, True
                        length += 1
        if warmth == 0 and not changed:
            break
