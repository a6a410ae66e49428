"""Synthetic lines with known bodies, for checks of the parametric inversion."""

import dataclasses
import itertools

import numpy as np
from discretize import CurvilinearMesh
from matplotlib.path import Path

from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body, Simulation2D
from simpeg_safo.resistivity.design import make_array


def box(left, right, top, bottom):
    """An upright rectangle."""
    return Shape("box", [(left, bottom), (right, top)])


def anar():
    """A synthetic stand-in for line 1 at Anar: 480 m of dipole-dipole over hills.

    The thesis gives the resistivities, the target's chargeability (ms), the x of the first body
    and of the target, and the depths of the tops. The rest is made up.
    """
    x = np.arange(0.0, 481, 40)
    hills = [0, 4, 11, 17, 19, 17, 14, 11, 10, 11, 16, 20, 18]
    profile = make_array("dipole-dipole", np.c_[x, hills])
    return profile, [
        Body(None, 170, 10, name="host"),
        Body(Shape("cover", [(240, 5)]), 36, 5, name="cover"),
        Body(box(130, 190, 7, -35), 683, 15, name="first"),
        Body(box(220, 265, 2, -35), 456, 15, name="second"),
        Body(box(280, 350, -20, -60), 7, 365, name="target"),
    ]


def anar_sketch():
    """Rough shapes, as one would draw them over the smooth section, without any values."""
    return [
        Body(Shape("cover", [(240, 8)]), name="cover"),
        Body(box(120, 200, 0, -55), name="first"),
        Body(box(210, 260, -5, -50), name="second"),
        Body(box(270, 360, -35, -85), name="target"),
    ]


def two_blocks():
    """One block 6 times more resistive and one 8 times more conductive than the host."""
    profile = make_array("dipole-dipole", np.arange(41.0) * 2, dipoles=(1, 2), levels=6)
    return profile, [
        Body(None, 100, name="host"),
        Body(box(19, 31, -2.3, -8.2), 600, name="resistive"),
        Body(box(48.5, 59.3, -2.8, -9), 12.5, name="conductive"),
    ]


def _lines(core, edges, step, reach):
    """Grid lines at most `step` apart through `edges`, with growing cells after the last."""
    edges = np.unique(np.round(np.r_[core, edges], 6))
    gaps = itertools.pairwise(edges)
    lines = np.concatenate(
        [np.linspace(a, b, int(np.ceil((b - a) / step)) + 1)[:-1] for a, b in gaps]
    )
    padding = np.cumsum(step * 1.6 ** np.arange(1, 30))
    return np.r_[lines, edges[-1]], padding[: np.searchsorted(padding, reach) + 1]


def simulate(profile, bodies, *, cells_per_spacing=8):
    """The profile with exact synthetic data, from a mesh that no inversion uses.

    Its grid lines pass through the sides of the boxes and flatten with depth. Each cell belongs
    wholly to one body, so nothing here depends on the map that the inversion uses.
    """
    ex, ez = profile.electrodes.T
    step, length = np.median(np.diff(ex)) / cells_per_spacing, np.ptp(ex)
    boxes = np.reshape([body.shape.points for body in bodies if body.kind == "box"], (-1, 2))
    covers = [body.shape.points[0, 1] for body in bodies if body.kind == "cover"]
    x, outside = _lines(ex, boxes[:, 0], step, 5 * length)
    x = np.r_[x[0] - outside[::-1], x, x[-1] + outside]
    ground = np.interp(x, ex, ez)
    level = ez.min() - max(covers, default=0) - step
    upper, _ = _lines([0, max(covers, default=step / 2)], covers, step / 2, 0)
    tops = level - boxes[:, 1]
    lower, deep = _lines([0, length / 5], tops[tops > 0], step * 0.75, 5 * length)
    shares = np.linspace(0, 1, int((ez.max() - upper[-1] - level) / step * 2) + 2)[1:-1, None]
    z = np.vstack(
        [
            ground - upper[:, None],
            (ground - upper[-1]) * (1 - shares) + level * shares,
            level - np.r_[lower, lower[-1] + deep][:, None] + 0 * x,
        ]
    )[::-1]
    mesh = CurvilinearMesh([np.broadcast_to(x, z.shape).T.copy(), z.T.copy()])
    cx, cz = mesh.cell_centers.T
    owner = np.zeros(mesh.n_cells, dtype=int)
    for k in sorted(range(len(bodies) - 1, 0, -1), key=lambda k: bodies[k].shape.is_closed):
        points = bodies[k].shape.points
        if bodies[k].kind == "cover":
            owner[np.interp(cx, ex, ez) - cz < np.interp(cx, *points.T)] = k
        elif bodies[k].kind == "box":
            owner[
                ((mesh.cell_centers > points[0]) & (mesh.cell_centers < points[1])).all(axis=1)
            ] = k
        else:
            owner[Path(points).contains_points(mesh.cell_centers)] = k
    rho = np.array([body.resistivity for body in bodies], dtype=float)[owner]
    simulation = Simulation2D(mesh, profile.to_simpeg().survey, rho=rho)
    back = np.argsort(profile.simpeg_order)
    changes = {"resistance": simulation.dpred()[back]}
    if bodies[0].chargeability is not None:
        simulation.rho = rho * np.exp(1e-6 * np.array([b.chargeability for b in bodies])[owner])
        ip = 1e6 * np.log(simulation.dpred()[back] / changes["resistance"])
        changes |= {"ip": ip, "ip_unit": "ms"}
    return dataclasses.replace(profile, factor_is_stated=False, **changes)


def add_noise(profile, random_seed, noise=0.03):
    """Gaussian noise of `noise` times each value, and 1 unit more on the IP."""
    generator = np.random.default_rng(random_seed)
    errors = noise * np.abs(profile.resistance)
    changes = {"resistance": generator.normal(profile.resistance, errors)}
    changes["standard_deviation"] = errors
    if profile.ip is not None:
        errors = noise * np.abs(profile.ip) + 1
        changes |= {"ip": generator.normal(profile.ip, errors), "ip_standard_deviation": errors}
    return dataclasses.replace(profile, **changes)


def simulate_with_pygimli(profile, bodies):
    """The profile with data from pyGIMLi's triangles, for boxes under level ground."""
    import pygimli as pg
    import pygimli.meshtools as mt
    from pygimli.physics import ert

    x = profile.electrodes[:, 0]
    length, spacing = np.ptp(x), np.diff(x).min()
    world = mt.createWorld([x[0] - 4 * length, 0], [x[-1] + 4 * length, -4 * length], marker=1)
    for k, body in enumerate(bodies[1:]):
        world += mt.createRectangle(*body.shape.points, marker=k + 2, area=spacing**2 / 4)
    scheme = pg.DataContainerERT()
    for position in x:
        scheme.createSensor([position, 0])
        world.createNode([position, 0])
        world.createNode([position, -spacing / 10])
    scheme.resize(profile.n_data)
    for name, numbers in zip("abmn", profile.abmn.T, strict=True):
        scheme[name] = numbers
    scheme["k"], scheme["valid"] = profile.geometric_factor.copy(), np.ones(profile.n_data)
    mesh = mt.createMesh(world, quality=33).createP2()
    table = [[k + 1, body.resistivity] for k, body in enumerate(bodies)]
    data = ert.simulate(mesh, scheme=scheme, res=table, verbose=False)
    return dataclasses.replace(
        profile, resistance=np.array(data["rhoa"]) / profile.geometric_factor
    )
