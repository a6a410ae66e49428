"""3D surveys with electrodes 1 m apart, and ground whose potentials are known in closed form."""

import numpy as np

from benchmarks.resistivity.cases import flat_line, make_profile
from simpeg_safo.resistivity import Simulation3D, Survey3D


def on_lines(points, lines, array="dipole-dipole", levels=6):
    """A survey of one array along each of `lines`, which list rows of `points`."""
    rows = [
        np.r_[line, -1][make_profile(array, flat_line(len(line)), levels).abmn] for line in lines
    ]
    return from_rows(points, np.vstack(rows))


def from_rows(points, abmn, **fields):
    return Survey3D(points, abmn, np.ones(len(abmn)), **fields)


def grid(nx, ny, apart=1.0):
    """Points of a level grid, its lines along x, and its lines along y."""
    y, x = np.indices((ny, nx))
    numbers = x + nx * y
    return np.c_[x.ravel(), apart * y.ravel(), np.zeros(x.size)], [*numbers], [*numbers.T]


def turned(points, degrees):
    """Turned about the vertical, and moved to the coordinates of a map."""
    plan = (points[:, :2] @ [1, 1j]) * np.exp(1j * np.radians(degrees))
    return np.c_[plan.real + 512_000, plan.imag + 4_100_000, points[:, 2]]


def holes(places, count, surface=0):
    """AM-BN readings between holes, and between each hole and a line of `surface` electrodes."""
    strings = [np.c_[np.tile(place, (count, 1)), -1.0 - np.arange(count)] for place in places]
    strings += [np.c_[np.arange(surface) - 1.5, np.full(surface, 2.0), np.zeros(surface)]]
    ends = np.cumsum([0, *map(len, strings)])
    rows = [
        (a, b, a + 1, b + 1)
        for i in range(len(strings))
        for j in range(i)
        for a in range(ends[i], ends[i + 1] - 1)
        for b in range(ends[j], ends[j + 1] - 1)
    ]
    return from_rows(np.vstack(strings), rows, topography=[[0, 0, 0]])


def surveys(seed):
    """Named surveys whose sizes, directions and places depend on the seed."""
    rng = np.random.default_rng(seed)
    points, rows, columns = grid(*rng.integers(8, 13, 2))
    arrays = ("dipole-dipole", "Wenner", "pole-dipole", "pole-pole")
    made = {f"Grid, {array}": on_lines(points, rows + columns, array) for array in arrays}
    far, lines, _ = grid(rng.integers(14, 20), 3, apart=rng.uniform(3, 5))
    made["Lines far apart, turned"] = on_lines(turned(far, rng.uniform(10, 80)), lines)
    corners = np.array([[0, 0], [5, 0], [0, 5], [5, 5]]) + rng.uniform(-0.3, 0.3, (4, 2))
    made["Four holes"] = holes(corners, rng.integers(7, 10))
    made["Two holes and a line"] = holes(corners[::3], rng.integers(7, 10), surface=9)
    moved = points + rng.uniform(-0.25, 0.25, points.shape) * [1, 1, 0]
    made["Scattered, dipole-dipole"] = on_lines(moved, rows + columns)
    return made


def _inverse_distance(source, receiver):
    """Over a half-space under z = 0."""
    return sum(1 / np.linalg.norm(source * [1, 1, side] - receiver, axis=-1) for side in (1, -1))


def contact(first, second, point, normal):
    """The images of a vertical contact. The horizontal `normal` points into the second rock."""

    def potential(source, receiver):
        ahead = (source - point) @ normal
        k = np.where(ahead < 0, 1, -1) * (second - first) / (second + first)
        direct = _inverse_distance(source, receiver)
        with np.errstate(divide="ignore"):
            image = _inverse_distance(source - 2 * ahead[:, None] * normal, receiver)
        image = np.where((ahead < 0) == ((receiver - point) @ normal < 0), image, direct)
        return np.where(ahead < 0, first, second) * (direct + k * image) / (4 * np.pi)

    return potential


def sphere(host, inside, centre, radius, count=400):
    """A sphere in a half-space, by the method of fundamental solutions.

    Point sources inside it, with their images, give the potential outside, and sources around it
    that inside. Their strengths make potential and current continuous at points of its surface.
    """
    z, angle = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    normals = np.c_[np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    skin, inner, outer = (centre + share * radius * normals for share in (1, 0.6, 1.7))

    def on_skin(sources, resistivity, sides=(1, -1)):
        offsets = np.array([skin[:, None] - sources * [1, 1, side] for side in sides])
        inverse = 1 / np.linalg.norm(offsets, axis=3)
        current = (offsets * normals[:, None]).sum(axis=3) * inverse**3 / resistivity
        return np.vstack([inverse.sum(axis=0), current.sum(axis=0)])

    system = np.hstack([-on_skin(inner, host), on_skin(outer, inside, sides=(1,))])

    def potential(source, receiver):
        distinct, which = np.unique(source, axis=0, return_inverse=True)
        strengths = np.linalg.solve(system, on_skin(distinct, host))[:count, which.ravel()]
        secondary = (strengths * _inverse_distance(inner[:, None], receiver)).sum(axis=0)
        return host * (_inverse_distance(source, receiver) + secondary) / (4 * np.pi)

    return potential


def ridge(source, receiver):
    """For 1 ohm-m, on a right-angled ridge along y whose flanks fall from the origin."""
    x, y, z = source.T
    images = [(x, z), (z, x), (-z, -x), (-x, -z)]
    return sum(1 / np.linalg.norm(np.c_[u, y, w] - receiver, axis=1) for u, w in images) / 4 / np.pi


def simulator(survey, mesh, **options):
    """A function from the resistivities of the cells to the resistances, in the survey's order."""
    simulation = Simulation3D(mesh, survey.to_simpeg().survey, **options)

    def simulate(resistivity):
        simulation.rho = np.ones(mesh.n_cells) * resistivity
        return simulation.dpred()[np.argsort(survey.simpeg_order)]

    return simulate
