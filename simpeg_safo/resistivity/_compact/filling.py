"""The share of each cell that a superellipse or a superellipsoid fills."""

import numpy as np
from numpy.typing import NDArray

from ..._numerics.compiled import compiled
from ..._numerics.superellipsoids import EDGE
from ..._typing import Array


@compiled
def fill_cells(
    centres: Array, edges: Array, radii: Array, centre: Array, matrix: Array, norm: float
) -> tuple[NDArray[np.intp], Array, Array]:
    """The cells that ``|matrix @ (x - centre)| < 1`` touches, their shares, and derivatives.

    The length is taken in the p-norm `norm`. Each cell is halved along each of its `edges`, and the
    surface is a smooth step across each part. The derivatives are by the centre, the entries of the
    matrix and the norm, in that order; they hold the width of the step fixed.
    """
    count, dim = centres.shape
    near, shares = np.empty(count, np.intp), np.empty(count)
    slopes = np.empty((count, dim + dim * dim + 1))
    offset, mapped, powers, logs, normal = np.empty((5, dim))
    stretches, found, part = np.sqrt((matrix**2).sum(axis=1)), 0, 0.5**dim
    for cell in range(count):
        is_far = False
        for i in range(dim):
            along = 0.0
            for j in range(dim):
                along += matrix[i, j] * (centres[cell, j] - centre[j])
            is_far |= abs(along) > 1 + 1.2 * radii[cell] * stretches[i]
        if is_far:
            continue
        share, own = 0.0, slopes[found]
        own[:] = 0.0
        for corner in range(2**dim):
            for j in range(dim):
                offset[j] = centres[cell, j] - centre[j]
                for k in range(dim):
                    offset[j] += ((corner >> k & 1) / 2 - 0.25) * edges[cell, k, j]
            total, is_far = 0.0, False
            for i in range(dim):
                mapped[i], spread = 1e-9, 0.0
                for j in range(dim):
                    mapped[i] += matrix[i, j] * offset[j]
                for k in range(dim):
                    along = 0.0
                    for j in range(dim):
                        along += matrix[i, j] * edges[cell, k, j]
                    spread += abs(along)
                is_far |= abs(mapped[i]) > 1 + EDGE / 2 * spread
            if is_far:
                continue
            for i in range(dim):
                logs[i] = np.log(abs(mapped[i]))
                powers[i] = np.exp(norm * logs[i])
                total += powers[i]
            log_radius = np.log(total) / norm
            radius, by_norm, width = np.exp(log_radius), 0.0, 0.0
            for i in range(dim):
                by_norm += powers[i] / total * (logs[i] - log_radius) * radius / norm
                normal[i] = radius * powers[i] / (total * mapped[i])
            for k in range(dim):
                along = 0.0
                for i in range(dim):
                    for j in range(dim):
                        along += normal[i] * matrix[i, j] * edges[cell, k, j]
                width += along**2
            width = EDGE / 2 * np.sqrt(width)
            # A shape that is thinner than the step has its far side within the step too.
            inner = min(max((1 - radius) / width, -1.0), 1.0)
            outer = max((-1 - radius) / width, -1.0)
            share += part * (0.75 * (inner - outer) - 0.25 * (inner**3 - outer**3))
            slope = part * 0.75 * (inner**2 - outer**2) / width
            for i in range(dim):
                for j in range(dim):
                    own[j] -= slope * normal[i] * matrix[i, j]
                    own[dim + i * dim + j] += slope * normal[i] * offset[j]
            own[-1] += slope * by_norm
        if share > 0:
            near[found], shares[found] = cell, share
            found += 1
    return near[:found].copy(), shares[:found].copy(), slopes[:found].copy()
