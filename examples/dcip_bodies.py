"""
A sharp body from a sketch
==========================

Invert a synthetic line smoothly, find its depth of investigation, and fit a box to the conductor.
The true box has 20 ohm-m. It is 100 m wide, and its top is 20 m deep.

Usage: ``python examples/dcip_bodies.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import numpy as np

from simpeg_safo import io, maps, plotting, resistivity
from simpeg_safo.resistivity import Body, design, synthetic

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

layout = design.make_array("dipole-dipole", np.arange(0, 481, 40))
ground = [Body(None, 170.0), Body(maps.Shape("box", [(200, -20), (300, -70)]), 20.0)]
profile = synthetic.simulate(layout, ground, noise=(3, 0))

sketch = Body(maps.Shape("box", [(190, -100), (320, -35)]), name="conductor")
result = resistivity.appraise(resistivity.invert(profile, "polygons", bodies=[sketch]), doi=True)
for name in ("resistivity", "top_depth", "width"):
    value, error, _ = result.body_fit.estimates["conductor"][name]
    print(f"{name}: {value:.3g} +- {error:.2g}")
io.write_bodies(folder / "bodies.txt", result.body_fit, overwrite=True)
plotting.compare_sections([result.smooth, result], title="Synthetic").savefig(folder / "bodies.png")
