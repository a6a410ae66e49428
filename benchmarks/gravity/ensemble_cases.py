"""Random synthetic bodies of many shapes, depths and sizes, under surveys of several kinds."""

from dataclasses import dataclass

import numpy as np
from discretize import TensorMesh
from simpeg import Data

from benchmarks.gravity.cases import _either, _solid
from benchmarks.gravity.field_conditions import CONDITIONS, MIDDLE, spoiled
from simpeg_safo._numerics.prism_fields.prisms import prisms_gz
from simpeg_safo.gravity import synthetic

SHAPES = (
    "ellipsoid",
    "turned box",
    "cylinder",
    "sheet",
    "three lobes",
    "two bodies",
    "deep body",
    "pipe",
    "lens",
    "cone",
    "bent",
    "lumps",
    "box",
)
# Cells along a side, layers, and the number of scattered stations (0 for one over each column).
SURVEYS = ((30, 15, 0), (20, 12, 0), (24, 16, 0), (24, 12, 250), (16, 10, 0))
DEPTH = 750.0


@dataclass
class Truth:
    """A survey, and the upright prisms of the bodies that made it."""

    shape: str
    in_field: bool
    data: Data
    mesh: TensorMesh
    contrast: float
    prisms: np.ndarray
    fill: np.ndarray

    @property
    def bounds(self):
        return tuple(sorted((0.0, self.contrast)))

    @property
    def measures(self):
        low, high = self.prisms[:, ::2], self.prisms[:, 1::2]
        volumes = np.prod(high - low, axis=1)
        return {
            "excess_mass": 1000 * self.contrast * volumes.sum(),
            "volume": volumes.sum(),
            "top": -high[:, 2].max(),
            "centre": np.average((low + high) / 2, axis=0, weights=volumes),
        }

    def log(self, x, y):
        """Rows of the depths at which a vertical hole enters and leaves the bodies."""
        west, east, south, north = self.prisms[:, :4].T
        pierced = self.prisms[(west <= x) & (x < east) & (south <= y) & (y < north)]
        return -pierced[np.argsort(-pierced[:, 5])][:, [5, 4]]


def _lumps(rng, middle):
    size = rng.uniform(150, 230) * np.exp(rng.uniform(-0.3, 0.3, 3))
    centre = np.r_[middle, rng.uniform(1.2 * size[2] + 40, 450)]
    waves, phases = rng.normal(0, 2.0, (8, 3)), rng.uniform(0, 2 * np.pi, 8)

    def inside(*point):
        x, y, z = ((p - c) / s for p, c, s in zip(point, centre, size, strict=True))
        lumps = sum(np.cos(a * x + b * y + d + c * z) for a, b, c, d in np.c_[waves, phases])
        return x**2 + y**2 + z**2 < np.exp(0.3 * lumps)

    return inside


def _body(shape, rng):
    middle, angle = MIDDLE + rng.uniform(-150, 150, 2), rng.uniform(0, 2 * np.pi)
    along = np.array([np.cos(angle), np.sin(angle)])

    def radius(x, y):
        return np.hypot(x - middle[0], y - middle[1])

    if shape == "three lobes":
        places = middle + rng.uniform(-170, 170, (3, 2))
        return _either(*(_solid(rng, "ellipsoid", rng.uniform(110, 180), at) for at in places))
    if shape == "two bodies":
        apart = rng.uniform(300, 400) * along
        small = _solid(rng, "box", rng.uniform(100, 140), MIDDLE + apart)
        return _either(small, _solid(rng, "ellipsoid", rng.uniform(150, 220), MIDDLE - 0.8 * apart))
    if shape == "deep body":
        radii = rng.uniform(130, 190) * np.exp(rng.uniform(-0.25, 0.25, 3))
        return synthetic._ellipsoid((*middle, rng.uniform(350, 500)), radii)
    if shape == "lens":
        radii = rng.uniform((280, 200, 60), (430, 330, 120))
        return synthetic._ellipsoid((*middle, radii[2] + rng.uniform(40, 250)), radii)
    if shape == "lumps":
        return _lumps(rng, middle)
    top = rng.uniform(40, 170)
    if shape == "pipe":
        width, bottom = rng.uniform(100, 180), rng.uniform(450, 680)
        return lambda x, y, depth: (radius(x, y) < width) & (depth > top) & (depth < bottom)
    if shape == "cone":  # a dome that widens downwards, or a funnel that narrows
        widths, bottom = rng.permutation([rng.uniform(60, 120), rng.uniform(220, 320)]), top + 320
        return lambda x, y, d: radius(x, y) < np.interp(d, [top, bottom], widths, 0, 0)
    if shape == "bent":
        ring, tube = rng.uniform(220, 320), rng.uniform(85, 130)
        return lambda x, y, depth: (
            (np.hypot(radius(x, y) - ring, depth - top - tube) < tube)
            & ((x - middle[0]) * along[0] + (y - middle[1]) * along[1] > 0)
        )
    return _solid(rng, shape, rng.uniform(130, 230), middle)


def make_truth(seed):
    """The seed sets the shape and the survey. Odd seeds have all four faults of field data."""
    rng = np.random.default_rng([17, seed])
    shape, (side, layers, scattered) = SHAPES[seed % len(SHAPES)], SURVEYS[seed % len(SURVEYS)]
    mesh = TensorMesh([[(2 * MIDDLE / side, side)]] * 2 + [[(DEPTH / layers, layers)]], "00N")
    prisms = synthetic._columns(mesh, _body(shape, rng))
    stations = synthetic._over_columns(mesh)
    if scattered:
        stations = np.c_[rng.uniform(30, 2 * MIDDLE - 30, (scattered, 2)), np.zeros(scattered)]
    contrast = round(rng.uniform(0.3, 1.2), 2) * rng.choice([1, 1, -1])
    exact = contrast * prisms_gz(stations, prisms)
    noise = rng.uniform(0.005, 0.03) * abs(exact) + np.exp(rng.uniform(-5.5, -3)) * abs(exact).max()
    data = synthetic._observe(stations, exact, noise, seed, noisy=True)
    fill = synthetic._filled_fraction(mesh, prisms)
    truth = Truth(shape, bool(seed % 2), data, mesh, float(contrast), prisms, fill)
    if truth.in_field:
        truth.data = spoiled(truth, CONDITIONS["all four"], seed)[0]
    return truth
