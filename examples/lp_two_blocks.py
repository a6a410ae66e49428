"""
Two blocks by linear programming
================================

The second synthetic case of Soltanabadi and Ardestani (2018): two cubes of 100 m at different
depths, under 400 stations with 2 % of noise. The depth of the second cube and the height of the
cells are our choice.

The paper's formulation finds the shallow cube, but it explains the deep cube by a thin, shallow
sheet. The default formulation and the compact method find both.

Usage: ``python examples/lp_two_blocks.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from matplotlib.figure import Figure
from simpeg import Data
from simpeg.potential_fields.gravity import Point, SourceField, Survey

from simpeg_safo import gravity, plotting

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

mesh = TensorMesh([[(50.0, 20)], [(50.0, 20)], [(20.0, 9), (10.0, 1)]], "00N")
centres = (300, 300, -60), (600, 600, -120)
true = sum(1.0 * (abs(mesh.cell_centers - centre) < 50).all(axis=1) for centre in centres)
survey = Survey(SourceField([Point(mesh.cell_centers[-400:] * (1, 1, 0))]))
exact = gravity.Simulation3DConvolution(mesh, survey=survey, rho=true).dpred()
errors = 0.02 * abs(exact) + 0.002
data = Data(survey, np.random.default_rng(0).normal(exact, errors), standard_deviation=errors)

runs = {
    "LP as in the paper": {"method": "lp", "formulation": "misfit"},
    "LP by default": {"method": "lp"},
    "Compact": {},
}
figure = Figure(figsize=(13, 6.3), layout="constrained")
for row, (title, options) in zip(figure.subplots(3, 2), runs.items(), strict=True):
    result = gravity.invert(data, mesh, bounds=(0, 1), min_depth=10, **options)
    body = result.bodies[0]
    print(f"{title}: the first block is from {body.top:.0f} to {body.bottom:.0f} m deep")
    for ax, (x, y, z) in zip(row, centres, strict=True):
        plotting.plot_density(ax, result, y=y + 25).set_title(f"{title}, northing {y + 25} m")
        ax.plot(x + 50 * np.r_[-1, 1, 1, -1, -1], z + 50 * np.r_[1, 1, -1, -1, 1], "k--")
figure.savefig(folder / "lp_two_blocks.png")
