"""
A sounding over a thin conductor
================================

Invert a Schlumberger sounding over a thin conductor. The data are synthetic.

Usage: ``python examples/sounding.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from simpeg_safo import plotting, resistivity

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# 3 m of 100 ohm-m and 4 m of 10 ohm-m over 300 ohm-m, with 2 % of noise. The readings with the
# short MN lie 10 % too high, as a stone beside an electrode can make them.
ab2 = [1.5, 2, 3, 5, 7, 10, 15, 15, 20, 30, 50, 70, 100, 150]
mn2 = [0.5] * 7 + [3] * 7
values = [108, 104, 95.8, 68.5, 53, 37.1, 36.4, 33.8, 40.9, 57, 88.5, 110, 139, 172]
sounding = resistivity.Sounding.from_spacings(ab2, values, mn2=mn2)

result = resistivity.invert_sounding(sounding)
layers = result.layered
print(f"layers: {len(layers.resistivity)}, shift: {layers.shifts[0]:.2f}")
# The data settle thickness over resistivity, and neither of the two.
for name in ("conductance", "thickness"):
    low, high = layers.ranges[name][1]
    print(f"{name} of the conductor: {low:.2f} to {high:.2f}")

figure = Figure(figsize=(11, 5), layout="constrained")
left, right = figure.subplots(1, 2)
plotting.plot_sounding(left, result)
plotting.plot_layers(right, result)
figure.savefig(folder / "sounding.png")
