"""
Depth to basement
=================

A synthetic profile crosses a half-graben, whose fill becomes denser with depth. The data lie on a
regional slope, which the inversion finds where the basement reaches the ground. The dashed red line
is the true basement.

Usage: ``python examples/basin.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from matplotlib.figure import Figure
from simpeg import Data
from simpeg.potential_fields.gravity import Point, SourceField, Survey

from simpeg_safo import gravity, plotting

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

x = np.arange(0.0, 30_001, 500)
survey = Survey(SourceField([Point(np.c_[x, 0 * x, 0 * x])]))
mesh = TensorMesh([[(100.0, 300)], [(25.0, 80)]], "0N")
along, depth = mesh.cell_centers[:, 0], -mesh.cell_centers[:, 1]
corners = [7000, 8000, 12_000, 22_000], [0, 1800, 1600, 0]
fill = -0.45 * np.exp(-0.0004 * depth) * (depth < np.interp(along, *corners))
exact = gravity.Simulation2DProfile(mesh, survey).dpred(fill) + 40 - 2e-4 * x
data = Data(survey, np.random.default_rng(0).normal(exact, 0.1), noise_floor=0.1)

result = gravity.invert(data, bounds=(-0.45, 0), method="basin", contrast_decay=0.0004)
print(f"greatest depth: {result.basement.depth.max():.0f} m (true: 1800)")

figure = Figure(figsize=(9, 6), layout="constrained")
above, below = figure.subplots(2)
plotting.plot_gravity_data(above, result, "predicted")
plotting.plot_basement(below, result).plot(corners[0], -np.array(corners[1]), "r--", linewidth=1)
figure.savefig(folder / "basin.png")
