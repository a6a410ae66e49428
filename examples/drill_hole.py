"""
Where to drill
==============

An ensemble over a synthetic ore body gives the range of its mass, the probability of ore in each
cell, and a hole that would test it. The true base is 30 m deep. The members tend to reach deeper
under such a thick, shallow body, so the true mass lies at the low end of their range.

Usage: ``python examples/drill_hole.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from simpeg_safo import gravity, plotting

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# The body has a contrast of 2 g/cm3, a mass of 163,800 t, and its top 4 m deep.
case = gravity.synthetic.make_case("safo_grid")
result = gravity.invert(
    case.data, case.mesh, bounds=(0, 2), ensemble=20, contrast_range=(1.6, 2.4), random_seed=0
)
low, high = result.details["excess_mass_interval"]
hole = result.holes[0]
print(f"Excess mass: {low / 1000:,.0f} to {high / 1000:,.0f} t")
print(f"Drill {hole.length:.0f} m at {hole.easting:.1f}, {hole.northing:.1f}")
print("Entry between {:.1f} and {:.1f} m".format(*hole.entry_range))

figure = Figure(figsize=(8, 4.8), layout="constrained")
for ax, values in zip(figure.subplots(2), (None, "probability"), strict=True):
    plotting.plot_density(ax, result, x=hole.easting, values=values)
figure.savefig(folder / "drill_hole.png")
