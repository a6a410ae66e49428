"""Synthetic 3D surveys, for checks of the inversion."""

import dataclasses

import numpy as np

from simpeg_safo.resistivity import Simulation3D, Survey3D, build_mesh


def parallel_lines(count, electrodes, gap, levels=6):
    """Dipole-dipole lines along x, `gap` apart, with a spacing of one and unit resistances."""
    points = [[i, gap * line, 0.0] for line in range(count) for i in range(electrodes)]
    abmn = [
        np.array([1, 0, n + 1, n + 2]) + line * electrodes + i
        for line in range(count)
        for n in range(1, levels + 1)
        for i in range(electrodes - n - 2)
    ]
    return Survey3D(points, abmn, np.ones(len(abmn)))


def simulate(layout, ground, *, cell_size, noise=0.02, seed=0):
    """Noisy readings with their errors. `ground` gives ohm-m at points, or ohm-m and mV/V."""
    mesh, _ = build_mesh(layout, cell_size=cell_size)
    rho, *ip = np.atleast_2d(ground(mesh.cell_centers))
    survey, back = layout.to_simpeg().survey, np.argsort(layout.simpeg_order)
    simulation, random = Simulation3D(mesh, survey, rho=rho), np.random.default_rng(seed)
    clean = simulation.dpred()[back]
    noisy = clean * random.normal(1, noise, len(clean))
    fields = {"resistance": noisy, "standard_deviation": noise * np.abs(noisy)}
    if ip:
        simulation.rho = rho / (1 - ip[0] / 1000)
        apparent = 1000 * (1 - clean / simulation.dpred()[back])
        errors = noise * np.abs(apparent) + 0.3
        fields |= {"ip": random.normal(apparent, errors), "ip_standard_deviation": errors}
    return dataclasses.replace(layout, **fields, ip_unit="mV/V" * bool(ip))
