"""
From a survey design to a sharp body
====================================

Plan a line, invert it smoothly, appraise it, and fit a sharp body. The data are synthetic.

Usage: ``python examples/dcip_bodies.py OUTPUT_FOLDER``
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simpeg_safo import io, maps, plotting, resistivity
from simpeg_safo.resistivity import design

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

layout = design.make_array("dipole-dipole", np.arange(0, 481, 40))
print(f"{layout.n_data} readings, to a median depth of {design.median_depth(layout).max():.0f} m")
figure = Figure(figsize=(12, 4), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(1, 2))
for n in (1, 3, 6):
    plotting.plot_sensitivity_1d(left, 40 * np.array([1, 0, n + 1, n + 2]), label=f"n = {n}")
plotting.plot_sensitivity_2d(right, [40, 0, 160, 200])
figure.savefig(folder / "sensitivity.png")

# A conductor of 20 ohm-m in a host of 170, with 3 % noise.
mesh, _ = resistivity.build_mesh(layout)
x, z = mesh.cell_centers.T
rho = np.where((abs(x - 250) < 50) & (z < -20) & (z > -70), 20.0, 170.0)
exact = resistivity.Simulation2D(mesh, layout.to_simpeg().survey, rho=rho).dpred()
noise = np.random.default_rng(0).normal(1, 0.03, layout.n_data)
profile = dataclasses.replace(layout, resistance=exact[np.argsort(layout.simpeg_order)] * noise)

sketch = resistivity.Body(maps.Shape("box", [(190, -100), (320, -35)]), name="conductor")
result = resistivity.appraise(resistivity.invert(profile, "polygons", bodies=[sketch]), doi=True)
for name in ("resistivity", "top_depth", "width"):
    value, error, _ = result.body_fit.estimates["conductor"][name]
    print(f"{name}: {value:.3g} +- {error:.2g}")
io.write_bodies(folder / "bodies.txt", result.body_fit, overwrite=True)
plotting.compare_sections([result.smooth, result], title="Synthetic").savefig(folder / "bodies.png")
