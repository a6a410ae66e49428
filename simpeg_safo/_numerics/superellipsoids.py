"""Simple shapes, from a sphere to a leaning box, and the share of each cell that they fill.

A shape is the set where ``(|u|^p + |v|^p)^(q/p) + |w|^q <= 1``. The coordinates u, v and w are
measured from its centre in semi-axes, after a lean, a turn about the vertical and a taper. Its
twelve parameters have no units; the slices below name them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._typing import Array

#: The centre, and the logarithms of the semi-axes, are in units of `Superellipsoid.size`.
CENTRE, AXES = slice(0, 3), slice(3, 6)
#: The turn is in radians, and the lean is the shift in x and y for each metre of height.
TURN, LEAN = 6, slice(7, 9)
#: The logarithm of the width at the top over that at the centre; and ln(p / 2) and ln(q / 2).
TAPER, SQUARENESS = 9, slice(10, 12)
N_PARAMETERS = 12
#: Half the width of the smooth edge, in cells. Derived: it spreads mass as a mean over a cell does.
EDGE = np.sqrt(5 / 12)
_TINY = 1e-12


class Filling(NamedTuple):
    """The `cells` that a shape touches and their `shares`; those on its `edge`, and derivatives."""

    cells: NDArray[np.intp]
    shares: Array
    edge: NDArray[np.intp]
    #: (parameters, edge cells)
    derivatives: Array


class Superellipsoid(NamedTuple):
    """The parameters of a shape, and the length in metres in which they are measured."""

    parameters: Array
    size: float

    @classmethod
    def like(cls, centres: Array, sides: Array, volumes: Array) -> "Superellipsoid":
        """The ellipsoid with the centre, volume and second moments of these parts of cells."""
        centre = np.average(centres, axis=0, weights=volumes)
        spread = np.cov(centres.T, aweights=volumes, bias=True)
        spread += np.diag(np.average(sides**2, axis=0, weights=volumes) / 12)
        lean = spread[:2, 2] / spread[2, 2]
        variances, axes = np.linalg.eigh(spread[:2, :2] - np.outer(lean, lean) * spread[2, 2])
        logs = np.log(np.r_[variances, spread[2, 2]]) / 2
        size = float(np.cbrt(3 * volumes.sum() / (4 * np.pi)))
        turn = np.arctan2(axes[1, 0], axes[0, 0])
        return cls(np.r_[centre / size, logs - logs.mean(), turn, lean, 0.0, 0.0, 0.0], size)

    def radii(self, points: Array) -> tuple[Array, Array]:
        """The left side of the inequality to the power 1 / q, and its derivatives by parameter."""
        own, scales = self.parameters, np.exp(-self.parameters[AXES])
        x, y, z = (points / self.size - own[CENTRE]).T
        x, y, w = x - own[LEAN][0] * z, y - own[LEAN][1] * z, scales[2] * z
        cos, sin, narrowing = np.cos(own[TURN]), np.sin(own[TURN]), np.exp(-own[TAPER] * w)
        u = (cos * x + sin * y) * scales[0] * narrowing
        v = (cos * y - sin * x) * scales[1] * narrowing
        p, q = 2 * np.exp(own[SQUARENESS])
        across, of_u, by_p = _norm(u, v, p)
        radius, of_across, by_q = _norm(across, w, q)
        # Euler's theorem: the derivative by the logarithm of a coordinate is its share of the norm.
        level = radius * of_across
        log_u, log_v = level * of_u, level * (1 - of_u)
        log_w = radius - level - level * own[TAPER] * w
        by_u, by_v, by_w = (
            part * t / (t * t + _TINY**2)
            for part, t in zip((log_u, log_v, log_w), (u, v, w), strict=True)
        )
        by_u, by_v = by_u * scales[0] * narrowing, by_v * scales[1] * narrowing
        by_x, by_y = cos * by_u - sin * by_v, sin * by_u + cos * by_v
        by_z = by_w * scales[2] - own[LEAN][0] * by_x - own[LEAN][1] * by_y
        by_turn = by_x * y - by_y * x
        rows = -by_x, -by_y, -by_z, -log_u, -log_v, -log_w, by_turn, -by_x * z, -by_y * z
        return radius, np.array([*rows, -level * w, level * by_p, radius * by_q])

    def fill(self, centres: Array, sides: Array) -> Filling:
        """What the shape fills of cells. The derivatives hold the width of its edge fixed."""
        own, axes = self.parameters, self.size * np.exp(self.parameters[AXES])
        reach = np.r_[
            np.hypot(*axes[:2]) * np.exp(abs(own[TAPER])) + abs(own[LEAN]) * axes[2], axes[2]
        ]
        near = np.arange(len(centres))
        for axis in (2, 0, 1):
            offsets = abs(centres[near, axis] - self.size * own[axis])
            near = near[offsets < reach[axis] + sides[near, axis]]
        radius, derivatives = self.radii(centres[near])
        change = np.linalg.norm(derivatives[CENTRE].T * sides[near], axis=1) / self.size
        width = EDGE * change + _TINY
        depth = np.clip((1 - radius) / width, -1, 1)
        touched, edge = depth > -1, abs(depth) < 1
        slopes = -0.75 * (1 - depth[edge] ** 2) / width[edge]
        shares = 0.5 + 0.75 * depth[touched] - 0.25 * depth[touched] ** 3
        return Filling(near[touched], shares, near[edge], slopes * derivatives[:, edge])


def _norm(a: Array, b: Array, power: float) -> tuple[Array, Array, Array]:
    """The norm of two values; the share of `a` in it; and d ln(norm) / d ln(power)."""
    first, second = (power * np.log(abs(value) + _TINY) for value in (a, b))
    total = np.logaddexp(first, second)
    share = np.exp(first - total)
    return np.exp(total / power), share, (share * first + (1 - share) * second - total) / power
