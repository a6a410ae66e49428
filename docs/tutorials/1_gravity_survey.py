"""
A gravity survey over an ore body
=================================

Safo is a manganese mine in Iran. A gravity survey of 19 by 32 stations, 5 m apart, found its ore
body, and drilling then confirmed it. Those data are not public, so we make a synthetic survey like
it. Our body is 2 g/cm³ denser than its host. It is 35 m wide and 90 m long, and it lies from 4 to
30 m deep. Its excess mass is 164,000 t.
"""

# %%
# The file
# --------
# Field data lie on a regional field, hold a few bad stations, and seldom state their errors. We
# give our file all three faults. Files have gravity positive down, and SimPEG has it positive up.
import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simpeg_safo import InputWarning, gravity, io, plotting

logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
warnings.simplefilter("ignore", InputWarning)  # we read them in the notes of the result
folder = Path(tempfile.mkdtemp())

case = gravity.synthetic.make_case("safo_grid")
x, y, z = case.data.survey.receiver_locations.T
bouguer = -case.data.dobs - 112 + 0.004 * x - 0.002 * y
bouguer[[75, 410]] += 0.4, -0.3
table = np.column_stack([x + 452_000, y + 4_330_000, z + 1850, bouguer])
np.savetxt(folder / "survey.csv", table, "%.4f", ",", header="x,y,z,gravity", comments="")
print(*(folder / "survey.csv").read_text().splitlines()[:3], sep="\n")

# %%
# The inversion
# -------------
# We must give only the bounds of the density contrast. Gravity fixes a body's mass and not its
# volume, so the upper bound sets the size of the body. Take it from samples of the ore if you can.
# The command ``simpeg-safo gravity survey.csv --bounds 0 2 --out result`` does the same.
data = io.read_gravity(folder / "survey.csv")
result = gravity.invert(data, bounds=(0, 2))
print(*result.notes, sep="\n\n")

# %%
# Always read these notes first. The run has found both bad stations, estimated the errors, and
# fitted a regional field together with the body.
#
# Judging the result
# ------------------
# A good fit proves little, because many models fit. So we look at the report, and ask:
#
# * Is the residual like noise? A pattern in it is a part of the anomaly that is not explained.
# * Is the regional smooth, and free of the shape of the anomaly?
# * Does the first body lie under the main anomaly, clear of the floor and of the survey's edge?
figure = result.plot(title="A synthetic survey after Safo")

# %%
# All three hold here. We can also compare with the truth, which a real survey does not allow.
body = result.bodies[0]
print(f"From {body.top:.1f} to {body.bottom:.1f} m deep (true: 4 to 30)")
print(f"Excess mass {body.excess_mass / 1000:,.0f} t (true: 164,000)")

# %%
# Where to drill
# --------------
# One model hides how much is unknown. An ensemble repeats the inversion with other noise and other
# assumptions. It gives ranges, and it proposes holes. The top of a body is always known better than
# its base.
earlier_notes = result.notes
result = gravity.invert(data, bounds=(0, 2), ensemble=20, random_seed=0)
low, high = np.divide(result.details["excess_mass_interval"], 1000)
print(f"The middle 80 % of the members have from {low:,.0f} to {high:,.0f} t.")
hole = result.holes[0]
print(f"Drill {hole.length:.0f} m at E {hole.easting:.0f}, N {hole.northing:.0f}.")
print("The ore should start between {:.1f} and {:.1f} m.".format(*hole.entry_range))
print(*(note for note in result.notes if note not in earlier_notes))

drilling = Figure(figsize=(8, 5.5), layout="constrained")
for ax, values in zip(drilling.subplots(2), (None, "probability"), strict=True):
    plotting.plot_density(ax, result, x=hole.easting, values=values)

# %%
# The range of the entry holds the true top, at 4 m. But the range of the mass is too high: it lies
# just above the true 164,000 t. Many members reach below the true base, where extra mass changes
# the data little. This bias is :doc:`known </ensemble>` for thick bodies just under the ground, and
# the note tells of it. Here the model's own mass is the better figure. Even without a bias, one
# range in five should miss the truth.
#
# Saving the result
# -----------------
# Last, we save the model, its surface for a mine-planning program, and a report for the browser.
io.write_result(folder / "result", result, web_report=plotting.web_report(result))
print(*sorted(path.name for path in (folder / "result").iterdir()))
# sphinx_gallery_start_ignore
# What the text says must stay true.
assert "lines 77, 412" in result.notes[0] and abs(body.excess_mass / 163.8e6 - 1) < 0.03
assert hole.entry_range[0] < 4 < hole.entry_range[1] and 163_800 < low < 180_000
assert len(result.notes) > len(earlier_notes)
# sphinx_gallery_thumbnail_number = 2
# sphinx_gallery_end_ignore
