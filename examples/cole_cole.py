"""
Time constants from IP decays
=============================

Two synthetic bodies are equally chargeable, but their time constants are 0.05 s and 1 s. Blank
cells are not resolved. ``plotting.cole_cole_report`` draws all the parameters and the decays.

Usage: ``python examples/cole_cole.py OUTPUT_FOLDER``
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import erfcx

from simpeg_safo import maps, plotting, resistivity
from simpeg_safo.resistivity import Body, design, synthetic

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

layout = design.make_array("dipole-dipole", np.arange(0, 80, 5), levels=6)
edges = np.geomspace(0.01, 4, 21)
times = np.c_[edges[:-1], edges[1:]]

# For small chargeabilities, the decays of two bodies add up. With an exponent of 0.5, the decay
# after a long pulse has a closed form.
windows = np.random.default_rng(0).normal(0, 0.05, (layout.n_data, len(times)))
bodies = {20: 0.05, 55: 1.0}  # x in metres, and the time constant in seconds
for x, tau in bodies.items():
    box = maps.Shape("box", [(x - 8, -2), (x + 8, -10)])
    line = synthetic.simulate(layout, [Body(None, 100.0), Body(box, 100.0, 80.0)], ip_noise=(2, 0))
    windows += np.outer(line.ip, erfcx(np.sqrt(times.mean(axis=1) / tau)))
ip = np.average(windows, axis=1, weights=np.diff(edges))
line = dataclasses.replace(
    line,
    ip=ip,
    ip_standard_deviation=0.02 * abs(ip) + 0.05,
    ip_windows=windows,
    ip_window_times=times,
)

result = resistivity.invert_decays(resistivity.invert(line), pulse=np.inf)
for x in bodies:
    cell = np.argmin(np.linalg.norm(result.mesh.cell_centers - (x, -5), axis=1))
    print(f"time constant at x = {x} m: {result.cell_values['time_constant'][cell]:.3f} s")

figure = Figure(figsize=(9, 5), layout="constrained")
for ax, name in zip(figure.subplots(2), ("cole_cole_chargeability", "time_constant"), strict=True):
    plotting.plot_section(ax, result, name)
figure.savefig(folder / "cole_cole.png")
