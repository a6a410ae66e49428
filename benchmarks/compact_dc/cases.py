"""Random synthetic bodies and plumes, in 2D and 3D, and the scores of a model of them.

No body follows a mesh, and only one kind in four is an ellipse. Electrodes are 1 m apart.
"""

import dataclasses

import numpy as np

from simpeg_safo.resistivity import Survey3D, design

SHAPES = ("block", "ellipse", "dipping slab", "lobed")
ELECTRODES = 32


@dataclasses.dataclass(frozen=True)
class Shape:
    """A body whose resistivity is `ratio` times that of the ground round it."""

    kind: str
    centre: np.ndarray
    half_sizes: np.ndarray
    angle: float
    ratio: float
    #: The seed of the waves that fold it, if any do.
    folds: int | None = None

    def contains(self, points):
        """Which points lie inside. The last axis is up."""
        offsets = points - self.centre
        if self.kind != "block":
            c, s = np.cos(self.angle), np.sin(self.angle)
            offsets[:, [0, -1]] = offsets[:, [0, -1]] @ [[c, -s], [s, c]]
        u = offsets / self.half_sizes
        if self.folds is not None:
            generator, dim = np.random.default_rng([self.folds, 3]), len(self.centre)
            waves, shifts = generator.normal(0, [[[2.5]], [[0.25]]], (2, 4, dim))
            u = u + np.sin(u @ waves.T + generator.uniform(0, 7, 4)) @ shifts
        if self.kind in ("block", "dipping slab"):
            return abs(u).max(axis=1) < 0.9
        turn = np.arctan2(u[:, -1], u[:, 0])
        lobes = 0.2 * np.cos(3 * turn + 40 * self.angle) * (self.kind == "lobed")
        return np.linalg.norm(u, axis=1) < 1 + lobes


def random_shape(seed, ratios, middle, scatter, scale=1.0):
    """A body 3 to 8 m wide and 1.4 to 3 m high, times `scale`, with its top 0.5 to 1.5 m down."""
    generator, kind = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    half = scale * np.r_[generator.uniform(1.5, 4.0, len(middle)), generator.uniform(0.7, 1.5)]
    angle = generator.choice([-1, 1]) * generator.uniform(0.25, 0.45)
    angle *= {"block": 0.0, "dipping slab": 1.0}.get(kind, 0.4)
    height = half[-1] * np.cos(angle) + half[0] * abs(np.sin(angle)) * (kind == "dipping slab")
    top = scale * generator.uniform(0.5, 1.5)
    centre = np.r_[middle + generator.uniform(-scatter, scatter, len(middle)), -top - height]
    ratio = np.exp(generator.uniform(*np.log(ratios)))
    return Shape(kind, centre, half, angle, ratio if seed % 3 == 2 else 1 / ratio)


def random_plume(seed):
    """Two of three plumes lower the resistivity, and the third raises it, 1.5 to 5 times."""
    return random_shape(seed, (1.5, 5.0), np.array([15.5]), 6.0)


def random_body(seed, dim=2):
    """Two of three bodies are conductive, and the third resistive, by 3 to 30 times."""
    if dim == 2:
        return random_shape(seed, (3.0, 30.0), np.array([15.5]), 6.0)
    return random_shape(seed, (3.0, 30.0), np.array([4.5, 4.5]), 1.0, scale=0.8)


def irregular_body(seed, dim=2):
    """A random body that waves have folded, so that it has bends, necks and lobes."""
    return dataclasses.replace(random_body(seed, dim), folds=seed)


def uneven_ground(seed):
    """Resistivity as a function of (x, z) points: a cover, and patches of about 25 %."""
    generator = np.random.default_rng([seed, 1])
    cover, thickness = np.exp(generator.uniform(-1, 1)), generator.uniform(0.8, 2.5)
    waves, phases = generator.normal(0, [0.4, 0.8], (8, 2)), generator.uniform(0, 7, 8)

    def resistivity(points):
        patches = 0.125 * np.cos(points @ waves.T + phases).sum(axis=1)
        return 100 * np.exp(patches) * np.where(points[:, 1] > -thickness, cover, 1.0)

    return resistivity


def line():
    """Dipole-dipole readings with dipoles of 1 and 2 m."""
    return design.make_array("dipole-dipole", np.arange(ELECTRODES), levels=6, dipoles=(1, 2))


def grid(count=10):
    """Dipole-dipole readings along both axes of a square of electrodes."""
    along = design.make_array("dipole-dipole", np.arange(count), levels=6).abmn
    numbers = np.arange(count**2).reshape(count, count)
    abmn = np.vstack([row[along] for row in (*numbers, *numbers.T)])
    electrodes = np.c_[numbers.ravel() // count, numbers.ravel() % count, 0 * numbers.ravel()]
    return Survey3D(electrodes, abmn, np.ones(len(abmn)))


def with_noise(survey, resistances, seed, repeating=0.05, own=0.005):
    """A survey for each row of `resistances`. They state no errors."""
    generator = np.random.default_rng([seed, 2])
    shared = generator.normal(0, repeating, survey.n_data)
    noise = (np.exp(shared + generator.normal(0, own, survey.n_data)) for _ in resistances)
    return [
        dataclasses.replace(survey, resistance=clean * factor)
        for clean, factor in zip(resistances, noise, strict=True)
    ]


@dataclasses.dataclass(frozen=True)
class Score:
    """A model against the truth, cell by cell. A cell belongs to the body if its centre does."""

    #: The model's logarithmic contrast over the true one.
    shares: np.ndarray
    inside: np.ndarray
    volumes: np.ndarray

    @classmethod
    def of(cls, shape, centres, volumes, log_ratio):
        """The score of the cells under the electrodes, down to 7 m."""
        length = ELECTRODES - 1 if centres.shape[1] == 2 else 9
        kept = (abs(centres[:, :-1] - length / 2) < length / 2).all(axis=1) & (centres[:, -1] > -7)
        shares = log_ratio[kept] / np.log(shape.ratio)
        return cls(shares, shape.contains(centres[kept]), volumes[kept])

    @property
    def overlap(self):
        """Intersection over union of the body and the cells beyond half its contrast."""
        found = self.shares > 0.5
        return self.volumes @ (found & self.inside) / (self.volumes @ (found | self.inside))

    @property
    def best_overlap(self):
        """The overlap at the threshold that suits this model best, which only the truth tells."""
        order = np.argsort(-self.shares, kind="stable")
        hits, misses = (np.cumsum((self.volumes * v)[order]) for v in (self.inside, ~self.inside))
        ends = np.diff(self.shares[order], append=-np.inf) != 0
        return (hits / (hits[-1] + misses))[ends].max()

    @property
    def false_change(self):
        """The root mean square of the change outside the body, over the true change inside."""
        return np.average(self.shares**2, weights=self.volumes * ~self.inside) ** 0.5
