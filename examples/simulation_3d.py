"""
Readings over a hill, in 3D
===========================

Synthetic Wenner readings over a hill that hides a conductor. The hill alone makes an anomaly
when the geometric factors are those of flat ground. The simulation's own factors remove it.

Usage: ``python examples/simulation_3d.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from simpeg_safo import resistivity

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

x, y = np.meshgrid(np.arange(0.0, 61, 5), np.arange(0.0, 31, 5))
z = 8 * np.exp(-((x - 20) ** 2 + (y - 15) ** 2) / 150)
numbers = np.arange(x.size).reshape(x.shape)
abmn = [row[[a, a + 3, a + 1, a + 2]] for row in numbers for a in range(len(row) - 3)]
readings = resistivity.Survey3D(np.c_[x.ravel(), y.ravel(), z.ravel()], abmn, np.ones(len(abmn)))
survey = readings.to_simpeg().survey

mesh, core = resistivity.build_mesh(survey)
in_body = (np.abs(mesh.cell_centers - [42.5, 15, -3.5]) < [6, 6, 2.5]).all(axis=1)
simulation = resistivity.Simulation3D(mesh, survey, rho=np.where(in_body, 20.0, 100.0))
volts = simulation.dpred()

flat_factors = readings.geometric_factor[readings.simpeg_order]
hill_alone = 100 * flat_factors / simulation.geometric_factors
corrected = volts * simulation.geometric_factors
print(f"The hill alone gives {hill_alone.min():.0f} to {hill_alone.max():.0f} ohm-m")
print(f"The conductor gives {corrected.min():.0f} ohm-m")

middles = (survey.locations_n + survey.locations_m) / 2
figure = Figure(figsize=(11, 4.2), layout="constrained")
axes = figure.subplots(1, 2, sharey=True)
panels = {"Factors of flat ground": volts * flat_factors, "Factors of the terrain": corrected}
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    ax.contour(x, y, z, [2, 4, 6], colors="0.5", zorder=0)
    ax.add_patch(Rectangle((35, 10), 15, 10, fill=False, linestyle="--"))
    dots = ax.scatter(*middles.T[:2], c=values, s=150, cmap="RdBu_r", vmin=40, vmax=160, ec="0.3")
    ax.set(title=title, xlabel="x (m)", aspect="equal", ylim=(-3, 33))
axes[0].set_ylabel("y (m)")
figure.colorbar(dots, ax=axes, label="Apparent resistivity (ohm-m)", shrink=0.8, extend="both")
figure.supxlabel("Contours: the hill at 2, 4 and 6 m. Dashed: the conductor.", size="medium")
figure.savefig(folder / "hill.png", dpi=120)
