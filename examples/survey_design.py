"""
What an array senses
====================

Before a survey, see how deep a dipole-dipole array with 40 m dipoles senses the ground. On the
right is the sensitivity of one reading. Where it is negative, a conductor raises the reading.

Usage: ``python examples/survey_design.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simpeg_safo import plotting
from simpeg_safo.resistivity import design

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

layout = design.make_array("dipole-dipole", np.arange(0, 481, 40))
print(f"{layout.n_data} readings, to a median depth of {design.median_depth(layout).max():.0f} m")

figure = Figure(figsize=(10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(1, 2))
for n in (1, 3, 6):
    plotting.plot_sensitivity_1d(left, 40 * np.array([1, 0, n + 1, n + 2]), label=f"n = {n}")
plotting.plot_sensitivity_2d(right, [40, 0, 160, 200])
figure.savefig(folder / "sensitivity.png")
