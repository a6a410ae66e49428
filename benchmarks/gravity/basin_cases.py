"""Random synthetic basins, whose data come from Harmonica's prisms on a finer grid of their own."""

from dataclasses import dataclass
from itertools import pairwise

import harmonica
import numpy as np
from simpeg import Data

from simpeg_safo.gravity._internal import make_data

SHAPES = ("bowl", "twin", "half-graben", "open rift")
SIDE = 30_000.0


@dataclass
class BasinCase:
    """A survey, the options that state its contrast, and its true depth as a function of x, y."""

    shape: str
    data: Data
    options: dict
    depth: object
    regional: np.ndarray

    def error(self, x, y, depth):
        """RMS error of a basement, over the greatest true depth."""
        true = self.depth(x, y)
        return float(np.sqrt(np.mean((depth - true) ** 2)) / true.max())


def _basement(shape, rng):
    deepest, turn = rng.uniform(1200, 3500), rng.uniform(0, np.pi)
    centre, radii = SIDE * rng.uniform(0.45, 0.55, 2), SIDE * rng.uniform((0.3, 0.2), (0.42, 0.32))
    phases = rng.uniform(0, 2 * np.pi, 2)

    def depth(x, y):
        turned = (x - centre[0] + 1j * (y - centre[1])) * np.exp(1j * turn)
        u, v = turned.real / radii[0], turned.imag / radii[1]
        relief = 1 + 0.15 * np.sin(4 * u + phases[0]) * np.sin(3 * v + phases[1])
        if shape == "bowl":
            share = 1 - u**2 - v**2
        elif shape == "twin":
            share = np.exp(-(((u - 0.45) / 0.35) ** 2) - (v / 0.6) ** 2) - 0.03
            share += 0.6 * np.exp(-(((u + 0.5) / 0.3) ** 2) - ((v - 0.2) / 0.5) ** 2)
        elif shape == "half-graben":  # a ramp, and a fault that dips at 60 degrees
            ramp = (v + 1) / 1.8 * np.clip(1.6 * (1 - u**2), 0, 1)
            share = np.minimum(ramp, (0.9 - v) * radii[1] * np.sqrt(3) / deepest)
        else:  # runs out of the survey at both ends
            share = 1.8 * (1 - abs(v + 0.15 * np.sin(2 * u + phases[0])))
        return deepest * relief * share.clip(0, 1)

    return depth


def make_basin(seed, *, stations=900, regional=False):
    """The seed sets the shape. Every second set of shapes has terrain and a fading contrast."""
    rng = np.random.default_rng(seed)
    shape, hard = SHAPES[seed % len(SHAPES)], seed // len(SHAPES) % 2
    depth = _basement(shape, rng)
    contrast, decay = rng.uniform(-0.55, -0.3), hard * rng.uniform(2e-4, 4e-4)

    def ground(x, y):
        return 500 + hard * (120 * np.sin(x / 4000 + seed) * np.cos(y / 5000) + 0.004 * x)

    # Prisms of 400 m, which widen beyond the survey.
    beyond = np.cumsum(400 * 1.35 ** np.arange(1, 12))
    nodes = np.r_[-beyond[::-1], np.linspace(0, SIDE, 76), SIDE + beyond]
    west, south = (a.ravel() for a in np.meshgrid(nodes[:-1], nodes[:-1]))
    east, north = (a.ravel() for a in np.meshgrid(nodes[1:], nodes[1:]))
    middle = (west + east) / 2, (south + north) / 2
    top, foot = ground(*middle), depth(*middle)
    # Stations stand on the centres of prisms, so that the steps of the terrain bury none.
    inner = np.flatnonzero((west >= 0) & (east <= SIDE) & (south >= 0) & (north <= SIDE))
    chosen = rng.choice(inner, stations, replace=False)
    points = middle[0][chosen], middle[1][chosen], top[chosen]
    gz = np.zeros(stations)
    faces = np.linspace(0, foot.max(), 9 if decay else 2)
    for upper, lower in pairwise(faces):
        base = np.minimum(foot, lower)
        prisms = np.c_[west, east, south, north, top - base, top - upper][foot > upper]
        density = 1000 * contrast * np.exp(-decay * (upper + base[foot > upper]) / 2)
        gz += harmonica.prism_gravity(points, prisms, density, "g_z", parallel=False)
    noise = np.full(stations, rng.uniform(0.05, 0.25))
    gz += rng.normal(0, noise)
    level, slopes = rng.uniform(-150, 50), rng.uniform(-3e-4, 3e-4, 2)
    field = regional * (level + np.c_[points[:2]] @ slopes)
    data = make_data(np.c_[points], gz + field, noise)
    return BasinCase(shape, data, {"bounds": (contrast, 0), "contrast_decay": decay}, depth, field)
