"""
A body under a regional field
=============================

A synthetic lens lies under a regional slope. Two stations are bad, and no errors are stated. The
inversion is given only the bounds. It finds the regional, the bad stations and the errors itself.

Usage: ``python examples/regional.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from simpeg import Data

from simpeg_safo import gravity, plotting

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

case = gravity.synthetic.make_case("lens")
x, y, _ = case.data.survey.receiver_locations.T
gz = case.data.dobs + 40 - 0.002 * x + 0.001 * y  # SimPEG's gz is positive up
gz[[130, 700]] += 1.5, -1.2

result = gravity.invert(Data(case.data.survey, gz), bounds=(0, 1))
true_mass = 1000 * case.model @ case.mesh.cell_volumes
print(f"Regional: {result.details['regional']['description']}")
print(f"Excess mass: {result.excess_mass / true_mass:.2f} times the true one")

figure = Figure(figsize=(11, 6.5), layout="constrained")
axes = figure.subplot_mosaic([["observed", "regional", "anomaly"], ["model"] * 3])
for name in ("observed", "regional", "anomaly"):
    plotting.plot_gravity_data(axes[name], result, name)
ax = plotting.plot_density(axes["model"], result, y=770)
ax.add_patch(Ellipse((740, -215), 820, 210, fill=False, linestyle="--"))  # the true lens
figure.savefig(folder / "regional.png")
