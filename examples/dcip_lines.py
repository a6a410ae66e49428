"""
Several lines, as a fence and in 3D
===================================

Four lines cross a conductive dike. They are inverted one by one, and then as one 3D survey. The
data are synthetic.

Usage: ``python examples/dcip_lines.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simpeg_safo import io, maps, plotting, resistivity
from simpeg_safo.resistivity import design, synthetic

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# Lines 10 m apart. The dike, of 20 ohm-m in a host of 200, moves 2.5 m east from each to the next.
layout = design.make_array("dipole-dipole", np.arange(0, 61, 5), levels=5)
rows = []
for k in range(4):
    box = maps.Shape("box", [(20 + 2.5 * k, -9), (30 + 2.5 * k, -2)])
    ground = [resistivity.Body(None, 200.0), resistivity.Body(box, 20.0)]
    line = synthetic.simulate(layout, ground, noise=(5, 0), random_seed=k)
    io.write_dcip(folder / f"line{k + 1}.dat", line, format="res2dinv", overwrite=True)
    rows.append(f"line{k + 1}.dat 0 {10 * k} 60 {10 * k}\n")
(folder / "site.pro").write_text("".join(rows))

lines = io.read_lines(folder / "site.pro")
sections = {name: resistivity.appraise(resistivity.invert(line)) for name, line in lines.items()}
dike = resistivity.recurring_anomalies(sections)[0]
print(f"Fence: {dike.name} on {len(dike.members)} lines, strike {dike.strike:.0f} degrees")

volume = resistivity.invert(io.read_dcip(folder / "site.pro"))
dike = resistivity.rank_anomalies(volume)[0]
print(f"3D: {dike.name} at x = {dike.x:.1f} m, strike {dike.strike:.0f} degrees")

figure = Figure(figsize=(13, 4.5), layout="constrained")
left, right = figure.subplots(1, 2)
plotting.plot_fence(left, sections)
plotting.plot_slice(right, volume, depth=5)
figure.savefig(folder / "lines.png")
