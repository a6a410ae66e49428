"""Arrays, potentials in closed form and synthetic lines, for checks of the resistivity code."""

import dataclasses

import numpy as np

from simpeg_safo.resistivity import Profile, Simulation2D, build_mesh

ARRAYS = ("Wenner", "Schlumberger", "dipole-dipole", "pole-dipole", "pole-pole")


def make_profile(array, electrodes, levels=8, **kwargs):
    """All readings of one array up to a separation of `levels`, with unit resistances."""
    offsets = {
        "Wenner": lambda n: (0, 3 * n, n, 2 * n),
        "Schlumberger": lambda n: (0, 2 * n + 1, n, n + 1),
        "dipole-dipole": lambda n: (1, 0, n + 1, n + 2),
        "pole-dipole": lambda n: (0, -1, n, n + 1),
        "pole-pole": lambda n: (0, -1, n, -1),
    }[array]
    abmn = [
        [first + offset if offset >= 0 else -1 for offset in offsets(n)]
        for n in range(1, levels + 1)
        for first in range(len(electrodes) - max(offsets(n)))
    ]
    return Profile(electrodes, abmn, np.ones(len(abmn)), **kwargs)


def simulate(profile, mesh, resistivity):
    """Our resistances, in the order of the profile."""
    simulation = Simulation2D(
        mesh,
        profile.to_simpeg().survey,
        rho=resistivity,
        remote_b=profile.remote_b,
        remote_n=profile.remote_n,
    )
    return simulation.dpred()[np.argsort(profile.simpeg_order)]


def resistances(profile, potential):
    """Combine ``potential(source, receiver)``, on (n, 2) points, into the profile's readings."""
    total = np.zeros(profile.n_data)
    for source, receiver, sign in ((0, 2, 1), (1, 2, -1), (0, 3, -1), (1, 3, 1)):
        on_line = (profile.abmn[:, [source, receiver]] >= 0).all(axis=1)
        points = profile.positions[on_line]
        total[on_line] += sign * potential(points[:, source], points[:, receiver])
    return total


def two_layers(top, bottom, thickness):
    """The series of images for a layer on a half-space."""
    order = np.arange(1, 300)
    strength = ((bottom - top) / (bottom + top)) ** order

    def potential(source, receiver):
        r = np.linalg.norm(source - receiver, axis=1)
        images = strength / np.hypot(r[:, None], 2 * order * thickness)
        return top / (2 * np.pi) * (1 / r + 2 * images.sum(axis=1))

    return potential


def vertical_contact(left, right, position):
    """One image for two quarter-spaces."""

    def potential(source, receiver):
        s, r = source[:, 0] - position, receiver[:, 0] - position
        own, other = np.where(s < 0, left, right), np.where(s < 0, right, left)
        distance = np.where(s * r > 0, np.abs(s + r), np.abs(s - r))
        return own / (2 * np.pi) * (1 / np.abs(s - r) + (other - own) / (other + own) / distance)

    return potential


def right_angled_ridge(source, receiver):
    """Ground of 1 ohm-m under z = -abs(x): one image, in the other flank."""
    direct, image = (np.linalg.norm(receiver + sign * source, axis=1) for sign in (-1, 1))
    return (1 / direct + 1 / image) / (2 * np.pi)


def flat_line(count):
    """Electrodes 1 m apart on level ground."""
    return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])


def synthetic_line(profile, resistivity, chargeability=None, noise=0.02, random_seed=0):
    """The profile with synthetic data for models given as functions of x and z.

    They come from a mesh with other layers than the default. IP, in mV/V, is Seigel's
    difference of two simulations, with noise of `noise` times its value plus 0.2 mV/V.
    """
    mesh, _ = build_mesh(profile, half_width=True, distortion="uniform")
    grid = mesh.nodes.reshape(*mesh.shape_nodes[::-1], 2)
    rows = np.insert(grid, np.arange(1, len(grid)), (grid[:-1] + grid[1:]) / 2, axis=0)
    mesh = type(mesh)([rows[..., 0].T, rows[..., 1].T])
    rho = resistivity(*mesh.cell_centers.T)
    clean = simulate(profile, mesh, rho)
    generator = np.random.default_rng(random_seed)
    errors = noise * np.abs(clean)
    changes = {"resistance": generator.normal(clean, errors), "standard_deviation": errors}
    if chargeability is not None:
        polarized = simulate(profile, mesh, rho / (1 - chargeability(*mesh.cell_centers.T) / 1000))
        ip = 1000 * (1 - clean / polarized)
        errors = noise * np.abs(ip) + 0.2
        changes |= {"ip": generator.normal(ip, errors), "ip_standard_deviation": errors}
        changes |= {"ip_unit": "mV/V"}
    return dataclasses.replace(profile, **changes)
