"""
A sharp body in a smooth host, and where to drill
=================================================

Synthetic dipole-dipole data over a conductor in ground that varies smoothly. The first proposed
hole is drilled, and its log narrows the depth range of the next. The gold bar is that range.

Usage: ``python examples/dcip_holes.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from simpeg_safo import plotting, resistivity
from simpeg_safo.resistivity import design, synthetic


def ground(x, z):
    """Ohm-m. The conductor lies from 4 to 10 m deep."""
    host = 100 * np.exp(0.4 * np.sin(x / 12) - np.maximum(z, -20) / 20)
    return np.where((abs(x - 40) < 7.5) & (abs(z + 7) < 3), 12, host)


folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
line = synthetic.simulate(design.make_array("dipole-dipole", 5.0 * np.arange(16), levels=6), ground)
sharp = resistivity.invert(line, "polygons", host="smooth")
print("bodies:", len(sharp.body_fit.bodies) - 1)
print("first hole: enters at {:.1f} to {:.1f} m".format(*sharp.holes[0].entry_range))

x = sharp.holes[0].position[0]
log = [(x, top, base, ground(x, -top - 1)) for top, base in ((0, 4), (4, 10), (10, 12))]
logged = resistivity.invert(line, "polygons", drill_holes=log)
print("next hole: enters at {:.1f} to {:.1f} m".format(*logged.holes[0].entry_range))

figure, axes = plt.subplots(2, figsize=(9, 5), layout="constrained")
for ax, result, title in zip(axes, (sharp, logged), ("First hole", "Next hole"), strict=True):
    plotting.plot_section(ax, result, limits=(10, 300)).set_title(f"{title} (synthetic)")
    hole = result.holes[0]
    ax.vlines(hole.position[0], -hole.length, 0, "k")
    ax.vlines(hole.position[0], *np.negative(hole.entry_range), "gold", linewidth=4)
figure.savefig(folder / "holes.png", dpi=100)
