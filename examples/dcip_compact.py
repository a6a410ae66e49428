"""
Compact bodies under a line
===========================

A synthetic conductor and a synthetic resistor lie in a host of 100 ohm-m. The smooth section blurs
them. The compact method is given no contrast and no sign. The dashed lines are the true bodies.

Usage: ``python examples/dcip_compact.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simpeg_safo import maps, plotting, resistivity
from simpeg_safo.resistivity import Body, design, synthetic

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

boxes = {20.0: [(25, -4), (42, -11)], 500.0: [(70, -3), (88, -10)]}
ground = [Body(None, 100.0), *(Body(maps.Shape("box", box), rho) for rho, box in boxes.items())]
line = synthetic.simulate(design.make_array("dipole-dipole", 5.0 * np.arange(24)), ground)

smooth, compact = resistivity.invert(line), resistivity.invert(line, "compact")
for body in compact.bodies:
    print(f"{body.kind}: at x = {body.centre[0]:.0f} m, from {body.top:.1f} m deep")

figure = Figure(figsize=(9, 4.6), layout="constrained")
for ax, result, title in zip(
    figure.subplots(2), (smooth, compact), ("Smooth", "Compact"), strict=True
):
    plotting.plot_section(ax, result, limits=(20, 500)).set_title(f"{title} (synthetic)")
    for (left, top), (right, base) in boxes.values():
        ax.plot([left, right, right, left, left], [top, top, base, base, top], "k--", linewidth=1)
figure.savefig(folder / "compact.png")
