"""Random synthetic grounds: a host that varies smoothly, with or without a body or a boundary."""

import dataclasses
import functools

import numpy as np
from matplotlib.path import Path

from benchmarks.resistivity import forward_3d, forward_cases_3d
from simpeg_safo.resistivity import Simulation2D, Simulation3D, build_mesh
from simpeg_safo.resistivity._forward.refine import subdivide
from simpeg_safo.resistivity.design import make_array, median_depth

SPACING = 5.0
LAYOUTS = (
    ("dipole-dipole", 21, {"levels": 6}),
    ("schlumberger", 24, {"levels": 8}),
    ("pole-dipole", 19, {"levels": 6}),
)


@functools.cache
def line(number):
    """A layout, and its simulation on a mesh with six times the cells of an inversion's."""
    array, count, options = LAYOUTS[number]
    layout = make_array(array, SPACING * np.arange(count), **options)
    coarse, core = build_mesh(layout)
    core = core.reshape(coarse.shape_cells[::-1])
    cuts = np.where(core.any(axis=1), 3, 1), np.where(core.any(axis=0), 2, 1)
    return layout, Simulation2D(subdivide(coarse, *cuts)[0], layout.to_simpeg().survey, rho=1.0)


def random_field(generator, lengths):
    """A Gaussian random function of unit variance, with these correlation lengths."""
    waves = generator.normal(size=(60, len(lengths))) / lengths
    phases = generator.uniform(0, 2 * np.pi, 60)
    return lambda points: np.cos(points @ waves.T + phases).sum(axis=-1) / np.sqrt(30)


def log_uniform(generator, low, high):
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


class Ground:
    """One random case under level ground. `kind` is "none", "body", "covered" or "layer".

    The host has a trend with depth, smooth random variation of 5 to 50 %, and in half of the cases
    patches in the soil. A body is a box, an ellipse or a dipping slab, 3 to 20 times more or less
    resistive. A layer has an undulating base, over ground 3 to 20 times more or less resistive.
    A covered body lies under a layer with a contrast of 2 to 8.
    """

    def __init__(self, seed, kind, *, ip=False):
        self._generator = generator = np.random.default_rng([seed, len(kind), ip])
        self.number, self.kind, self.ip = seed % len(LAYOUTS), kind, ip
        layout = line(self.number)[0]
        self.length, self.depth = np.ptp(layout.electrodes[:, 0]), median_depth(layout).max()
        lengths = self.length * generator.uniform(0.08, 0.4), self.depth * generator.uniform(0.4, 2)
        self._fields = [random_field(generator, np.array(lengths)) for _ in range(2)]
        self._soil = random_field(generator, np.array([0.6 * SPACING]))
        self._sizes = log_uniform(generator, 0.05, 0.5), generator.choice([0, 0.2])
        # Without a body the host may vary twice as much, so that it tempts a search.
        self._sizes = self._sizes[0] * (1 + (kind == "none")), self._sizes[1]
        self._trend = generator.normal(0, 0.7 if kind == "none" else 0.3) / self.depth
        self.contrast = log_uniform(generator, 3, 20) ** generator.choice([-1, 1])
        self.chargeability = 5 * log_uniform(generator, 3, 15)
        self.top = self.depth * generator.uniform(0.15, 0.8)
        self._relief = random_field(generator, np.array([self.length / 5]))
        self._swell = generator.uniform(0, 0.25)
        width, height = (
            SPACING * log_uniform(generator, 1.5, 8),
            self.depth * log_uniform(generator, 0.25, 1.2),
        )
        self.centre = self.length * generator.uniform(0.12, 0.88)
        corners = np.array([(-1.0, -1), (1, -1), (1, 1), (-1, 1)])
        self.form = generator.choice(["box", "ellipse", "slab"])
        if self.form == "ellipse":
            turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
            corners = np.c_[np.cos(turn), np.sin(turn)]
        corners *= width / 2, height / 2
        corners[:, 0] += (self.form == "slab") * generator.uniform(-1, 1) * corners[:, 1]
        self.outline = corners + np.array([self.centre, -self.top - height / 2])
        self._cover = np.log(log_uniform(generator, 2, 8)) * generator.choice([-1, 1])

    def base(self, x):
        """The depth of the layer's base."""
        return self.top * np.exp(self._swell * self._relief(np.asarray(x)[..., None]))

    def inside(self, points):
        """Whether points of x and elevation lie in the body, or under the layer."""
        if self.kind == "layer":
            return -points[:, 1] > self.base(points[:, 0])
        return Path(self.outline).contains_points(points) & (self.kind != "none")

    def entry(self, *collar):
        """The depth at which a vertical hole enters the body; NaN if it never does."""
        depths = np.linspace(0, 3 * self.depth, 1500)
        inside = self.inside(np.c_[np.tile(collar, (len(depths), 1)), -depths])
        return depths[np.argmax(inside)] if inside.any() and self.kind != "layer" else np.nan

    def values(self, points):
        """Resistivity in ohm-m, and chargeability in mV/V."""
        depth, inside = -points[:, 1], self.inside(points)
        host = self._sizes[0] * self._fields[0](points)
        host += self._trend * 2 * self.depth * np.tanh(depth / 2 / self.depth)
        host += self._sizes[1] * self._soil(points[:, :1]) * np.exp(-depth / (0.3 * SPACING))
        eta = 5 * np.exp(self._sizes[0] * self._fields[1](points))
        if self.kind == "covered":
            host += self._cover * (depth < 0.6 * self.base(points[:, 0]))
        if self.kind != "layer" and inside.any():
            host[inside], eta[inside] = np.median(host[inside]), self.chargeability
        return 100 * np.exp(host) * self.contrast**inside, eta

    def survey(self):
        """The layout and its simulation."""
        return line(self.number)

    def profile(self):
        """The synthetic data, with noise of 2 to 4 %, and 0.3 mV/V more on the IP."""
        layout, simulation = self.survey()
        (rho, eta), back = (
            self.values(simulation.mesh.cell_centers),
            np.argsort(layout.simpeg_order),
        )
        generator, simulation.rho = np.random.default_rng(int(1e6 * self.top)), rho
        exact, noise = simulation.dpred()[back], generator.uniform(0.02, 0.04)
        errors = noise * np.abs(exact)
        data = {"resistance": generator.normal(exact, errors), "standard_deviation": errors}
        if self.ip:
            simulation.rho = rho / (1 - eta / 1000)
            ip = 1000 * (1 - exact / simulation.dpred()[back])
            errors = noise * np.abs(ip) + 0.3
            data |= {"ip": generator.normal(ip, errors), "ip_standard_deviation": errors}
            data["ip_unit"] = "mV/V"
        return dataclasses.replace(layout, **data)


@functools.cache
def area():
    """Dipole-dipole lines both ways over 9 x 9 electrodes, and a mesh with twice the layers."""
    points, along, across = forward_cases_3d.grid(9, 9)
    layout = forward_cases_3d.on_lines(SPACING * points, along + across)
    mesh = forward_3d.halved(build_mesh(layout)[0], axes=(0,))
    return layout, Simulation3D(mesh, layout.to_simpeg().survey, rho=1.0)


class Ground3D(Ground):
    """A box or an ellipsoid under a grid, in a host of the same kind."""

    def __init__(self, seed, kind):
        super().__init__(3 * seed, kind)
        generator = self._generator
        self._field = random_field(generator, generator.uniform([8, 8, 4], [40, 40, 18]))
        self._half = np.r_[generator.uniform(4, 10, 2), log_uniform(generator, 1.5, 5)]
        self._middle = np.r_[generator.uniform(10, 30, 2), -self.top - self._half[2]]

    def survey(self):
        return area()

    def inside(self, points):
        order = 2 if self.form == "ellipse" else np.inf
        distances = np.linalg.norm((points - self._middle) / self._half, order, axis=1)
        return (distances < 1) & (self.kind != "none")

    def values(self, points):
        host = self._sizes[0] * self._field(points) + self._trend * np.minimum(-points[:, 2], 15)
        return 100 * np.exp(host) * self.contrast ** self.inside(points), None
