"""
Smooth and robust sections with IP
==================================

A synthetic line after the Anar survey of :doc:`Chakeri's thesis </references>`. A conductive cover
lies over two resistive bodies, and over a conductive and chargeable target, which is outlined.
The data hardly limit the base of the chargeability, so both methods draw it far too deep.

Usage: ``python examples/dcip_anar.py OUTPUT_FOLDER``
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simpeg_safo import io, plotting, resistivity

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# Dipole-dipole over a hill: 480 m, a = 40 m, n = 1 to 8.
x = np.arange(0.0, 481.0, 40.0)
electrodes = np.column_stack([x, 25 * np.exp(-(((x - 200) / 130) ** 2))])
abmn = [(i + 1, i, i + n + 1, i + n + 2) for n in range(1, 9) for i in range(len(x) - n - 2)]
layout = resistivity.Profile(electrodes, abmn, np.ones(len(abmn)), ip=np.zeros(len(abmn)))

# Conductive cover, two resistive bodies, and a conductive, chargeable target.
mesh, _ = resistivity.build_mesh(layout, distortion="uniform")
along = mesh.cell_centers[:, 0]
depth = np.interp(along, *electrodes.T) - mesh.cell_centers[:, 1]
rho, eta = np.where(depth < 10, 36.0, 170.0), np.full(mesh.n_cells, 10.0)
rho[(abs(along - 160) < 35) & (abs(depth - 30) < 20)] = 683
rho[(abs(along - 240) < 25) & (abs(depth - 30) < 20)] = 456
target = (abs(along - 320) < 35) & (abs(depth - 50) < 25)
rho[target], eta[target] = 7, 365
middle = mesh.cell_centers[target].mean(axis=0)

back, generator = np.argsort(layout.simpeg_order), np.random.default_rng(0)
resistance = resistivity.Simulation2D(mesh, layout.to_simpeg().survey, rho=rho).dpred()[back]
ip_survey = layout.to_simpeg(ip=True).survey
ip = resistivity.Simulation2DIP(mesh, ip_survey, rho=rho, eta=eta).dpred()[back]
profile = dataclasses.replace(
    layout,
    resistance=generator.normal(resistance, 0.03 * resistance),
    ip=generator.normal(ip, 0.03 * abs(ip) + 1),
    ip_unit="ms",
    title="Synthetic line after Anar",
)
io.write_dcip(folder / "synthetic_anar.dat", profile, format="res2dinv", overwrite=True)

scales = {"resistivity": (15, 500), "chargeability": (0, 250)}
corners = 285, 355, 355, 285, 285
figure = Figure(figsize=(12, 4.8), layout="constrained")
for row, method in zip(figure.subplots(2, 2), ("occam", "robust"), strict=True):
    result = resistivity.appraise(
        resistivity.invert(profile, method, error=(3, 0), ip_error=(3, 1))
    )
    near = np.linalg.norm(result.mesh.cell_centers - middle, axis=1) < 20
    found = np.median(result.resistivity[near]), np.median(result.chargeability[near])
    print(f"{method}: the target has {found[0]:.0f} ohm-m and {found[1]:.0f} ms (true: 7 and 365)")
    for ax, (values, limits) in zip(row, scales.items(), strict=True):
        plotting.plot_section(ax, result, values, limits=limits)
        ax.set_title(f"Synthetic {values}, {method}")
        ax.plot(corners, np.interp(corners, *electrodes.T) - (25, 25, 75, 75, 25), "k--")
figure.savefig(folder / "dcip_anar.png", dpi=100)
