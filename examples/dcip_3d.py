"""
Resistivity and IP in 3D
========================

Five synthetic dipole-dipole lines cross a conductive, chargeable block under a cover. The call that
inverts one line inverts them together.

Usage: ``python examples/dcip_3d.py OUTPUT_FOLDER``
"""

import dataclasses
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from simpeg_safo import plotting, resistivity

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# Five lines of twelve electrodes, 5 m apart in both directions.
electrodes = [[5.0 * i, 5.0 * line, 0.0] for line in range(5) for i in range(12)]
abmn = [
    np.array([1, 0, n + 1, n + 2]) + 12 * line + i
    for line in range(5)
    for n in range(1, 7)
    for i in range(10 - n)
]
layout = resistivity.Survey3D(electrodes, abmn, np.ones(len(abmn)))

# The readings are simulated on other cells than those of the inversion.
mesh, _ = resistivity.build_mesh(layout, cell_size=3.5)
in_block = (np.abs(mesh.cell_centers - [30, 10, -6]) < [6, 5, 3]).all(axis=1)
true_resistivity = np.where(in_block, 20.0, np.where(mesh.cell_centers[:, 2] > -1.5, 60.0, 150.0))
simulation = resistivity.Simulation3D(mesh, layout.to_simpeg().survey, rho=true_resistivity)
primary = simulation.dpred()
simulation.rho = true_resistivity / (1 - np.where(in_block, 0.1, 0.005))
chargeability = 1000 * (1 - primary / simulation.dpred())
order, random = np.argsort(layout.simpeg_order), np.random.default_rng(0)
survey = dataclasses.replace(
    layout,
    resistance=primary[order] * random.normal(1, 0.02, len(order)),
    ip=chargeability[order] + random.normal(0, 1, len(order)),
    ip_unit="mV/V",
)

result = resistivity.invert(survey, error=(2, 0), ip_error=(0, 1))
centres = result.mesh.cell_centers[result.core]
x, y, z = centres[result.chargeability[result.core].argmax()]
print(f"The chargeability peaks at x = {x:.1f}, y = {y:.1f}, {-z:.1f} m deep")

figure, axes = plt.subplots(2, 2, figsize=(11, 4.2), layout="constrained")
for column, name in zip(axes.T, ("resistivity", "chargeability"), strict=True):
    plotting.plot_slice(column[0], result, name, depth=6)
    plotting.plot_slice(column[1], result, name, through=(x, y), along="x")
figure.savefig(folder / "slices.png")
