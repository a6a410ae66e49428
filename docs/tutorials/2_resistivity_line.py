"""
A raw resistivity and IP line
=============================

At Anar in Iran, dipole-dipole lines over a hill were measured in a search for ore. Those
data are not public, so we make a synthetic line like them. A conductive cover lies on a host of
170 ohm-m. A resistive body lies under the hill. The target is conductive and chargeable; it lies
from 280 to 350 m along the line, and its top is about 30 m deep.
"""

# %%
# The file
# --------
# Raw data hold bad readings, and their errors are not known. We spoil three readings, and write the
# line as a RES2DINV file without errors. An instrument's own export is read in the same way.
import dataclasses
import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np

from simpeg_safo import InputWarning, io, plotting, resistivity
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body, design, synthetic

logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
warnings.simplefilter("ignore", InputWarning)  # we read them in the notes of the result
path = Path(tempfile.mkdtemp()) / "line.dat"

x = np.arange(0.0, 481, 20)
layout = design.make_array("dipole-dipole", np.c_[x, 25 * np.exp(-(((x - 200) / 130) ** 2))])
ground = [
    Body(None, 170.0, 5.0),
    Body(Shape("cover", [(0, 6)]), 60.0, 5.0),
    Body(Shape("box", [(130, 8), (190, -30)]), 683.0, 5.0),
    Body(Shape("box", [(280, -18), (350, -60)]), 7.0, 150.0),
]
line = synthetic.simulate(layout, ground, noise=(2, 0), ip_noise=(3, 0.3))
spoiled = line.resistance * np.where(np.isin(line.numbers, [12, 70, 101]), 3.0, 1.0)
line = dataclasses.replace(
    line, resistance=spoiled, standard_deviation=None, ip_standard_deviation=None
)
io.write_dcip(path, line, format="res2dinv")

# %%
# Look at the data first
# ----------------------
# In a pseudosection, real ground changes gradually from one reading to the next. A single reading
# that differs from all its neighbours is a bad one. The command is ``simpeg-safo plot line.dat``.
line = io.read_dcip(path)
data_figure = plotting.line_report(line, title="A synthetic line after Anar")

# %%
# The smooth section
# ------------------
# The inversion needs no settings. `appraise` adds how well the data see each cell. The command
# ``simpeg-safo dcip line.dat --out section`` does both.
smooth = resistivity.appraise(resistivity.invert(line))
print(*smooth.notes, sep="\n\n")

# %%
# The run has named the readings that we spoiled, and has found the errors from the data. In the
# report, check that the residuals have no pattern, and do not interpret the parts that fade to
# white.
report = smooth.plot(title="Smooth section")

# %%
# The target is the only body that is both conductive and chargeable. A smooth section shows where
# it is, but makes it too large and too faint. The report proposes a hole into each body. It ranks
# them by the chance of hitting a sharp contrast, so it is for you to say which one may be ore.
#
# Sharp bodies
# ------------
# If the geology is a few bodies with sharp boundaries, we can fit those in place of cells. The
# smooth section suggests a cover and two bodies, so we sketch them roughly and give no values.
# The fit moves their boundaries, and each value comes with an error.
sketch = [
    Body(Shape("cover", [(0, 10)]), name="cover"),
    Body(Shape("box", [(120, 10), (200, -20)]), name="resistor"),
    Body(Shape("box", [(270, -25), (360, -75)]), name="target"),
]
sharp = resistivity.invert(line, "polygons", bodies=sketch)
target = sharp.body_fit.estimates["target"]
truth = {"x": 315, "top_elevation": -18, "height": 42, "resistivity": 7, "chargeability": 150}
for name, true in truth.items():
    print(f"{name}: {target[name].value:.3g} +- {target[name].error:.2g} (true: {true})")
print(*(note for note in sharp.notes if note not in smooth.notes), sep="\n")
comparison = plotting.compare_sections([smooth, sharp], title="Synthetic")

# %%
# The place, the top and the chargeability of the target are right. Its height and its resistivity
# are both about a fifth too large, which is more than their stated errors. For a good conductor,
# the data mainly fix the ratio of the two, and that is close to the truth. So take the errors as
# lower limits, and trust an anomaly that both methods show and that recurs on parallel lines.
#
# Without ``bodies``, the method :doc:`searches for the bodies </parametric>` itself. That takes
# longer, and it may return one body as two boxes that touch.

# sphinx_gallery_start_ignore
# What the text says must stay true.
assert any("no. 12, 70, 101" in note for note in smooth.notes)
ratios = {name: target[name].value / true for name, true in truth.items()}
assert all(abs(ratios[name] - 1) < 0.1 for name in ("x", "top_elevation", "chargeability")), ratios
assert abs(ratios["height"] / ratios["resistivity"] - 1) < 0.15, ratios
# sphinx_gallery_thumbnail_number = 3
# sphinx_gallery_end_ignore
