"""
Cross-hole and under water
==========================

Invert a cross-hole survey, and a line that runs from a shore into a lake. The data are synthetic.
Each ground holds a block of 10 ohm-m, 4 m wide and 3 m high, in a host of 100 ohm-m.

Usage: ``python examples/holes_and_water.py OUTPUT_FOLDER``
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simpeg_safo import plotting, resistivity

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)


def measured(profile, body_x, body_z):
    """The profile with noisy data, for a block of 10 ohm-m in ground of 100 ohm-m."""
    mesh, _ = resistivity.build_mesh(profile)
    x, z = mesh.cell_centers.T
    rho = np.where((abs(x - body_x) < 2) & (abs(z - body_z) < 1.5), 10.0, 100.0)
    survey, options = profile.to_simpeg().survey, profile.simulation_options()
    data = resistivity.Simulation2D(mesh, survey, rho=rho, **options).dpred()
    data = data[np.argsort(profile.simpeg_order)]
    noise = 0.01 * np.random.default_rng(0).normal(size=len(data))
    return replace(profile, resistance=data * (1 + noise), standard_deviation=0.01 * abs(data))


# Two holes, 7 m apart. Each current dipole and each potential dipole spans both holes.
electrodes = [(x, -depth) for x in (0, 7) for depth in range(1, 13)]
abmn = [(i, 12 + j, i + 3, 15 + j) for i in range(9) for j in range(9)]
abmn += [(i, 12 + i, j, 12 + j) for i in range(12) for j in range(i + 4, 12)]
holes = measured(resistivity.Profile(electrodes, abmn, np.ones(len(abmn))), 3.5, -6.5)

# A dipole-dipole line whose first electrodes are on land. The lake has 20 ohm-m.
x = np.arange(24.0)
electrodes = np.c_[x, np.maximum(1 - x / 4, -1.5)]
abmn = [(i + 1, i, i + n + 1, i + n + 2) for n in range(1, 9) for i in range(22 - n)]
lake = resistivity.Profile(electrodes, abmn, np.ones(len(abmn)), water=resistivity.Water(0, 20))
lake = measured(lake, 15, -3.5)

for name, profile, size in (("holes", holes, (4.5, 5.5)), ("lake", lake, (9, 3))):
    result = resistivity.invert(profile)
    found = resistivity.rank_anomalies(result)[0]
    print(f"{name}: {found.name} at x = {found.x:.1f} m, z = {found.z:.1f} m")
    figure = Figure(figsize=size, layout="constrained")
    plotting.plot_section(figure.subplots(), result)
    figure.savefig(folder / f"{name}.png")
