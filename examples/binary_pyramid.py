"""
A pyramid by the genetic algorithm
==================================

The synthetic pyramid of :doc:`Valighazvini and Ardestani </references>`. With binary genes, each
cell is host or body. With continuous genes, it may take any value between the two.

Usage: ``python examples/binary_pyramid.py OUTPUT_FOLDER``
"""

import contextlib
import io
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from simpeg import data_misfit, inverse_problem, inversion, regularization

from simpeg_safo import ConvergenceWarning, gravity, maps, optimization

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
# Continuous genes creep on until the limit of generations, long after they fit the data.
warnings.simplefilter("ignore", ConvergenceWarning)

case = gravity.synthetic.make_case("pyramid")
mesh, models = case.mesh, {"True (synthetic)": case.model}
empty, weights = np.zeros(mesh.n_cells), {"depth": 1 / -mesh.cell_centers[:, 1]}
for title, scheme in (("Binary genes", "plain"), ("Continuous genes", "continuous")):
    contrast = maps.BodyContrast(mesh, 1.0)
    simulation = gravity.Simulation2DProfile(mesh, case.data.survey, rhoMap=contrast)
    problem = inverse_problem.BaseInvProblem(
        data_misfit.L2DataMisfit(case.data, simulation),
        regularization.WeightedLeastSquares(mesh, weights=weights, reference_model=empty),
        optimization.BinaryGA(population=600, scheme=scheme, random_seed=0),
        beta=0.01,
    )
    with contextlib.redirect_stdout(io.StringIO()):  # SimPEG prints a line a generation
        models[title] = contrast * inversion.BaseInversion(problem).run(empty)
    print(f"{title}: the worst cell is off by {abs(models[title] - case.model).max():.2f} g/cm3")

figure = Figure(figsize=(12, 2.2), layout="constrained")
axes = figure.subplots(1, 3, sharey=True)
for ax, (title, model) in zip(axes, models.items(), strict=True):
    image = ax.pcolormesh(mesh.nodes_x, mesh.nodes_y, model.reshape(3, 9), vmax=1, cmap="Reds")
    ax.set(title=title, xlabel="Distance (m)", aspect=1)
axes[0].set_ylabel("Elevation (m)")
figure.colorbar(image, ax=axes, label="Density contrast (g/cm³)")
figure.savefig(folder / "binary_pyramid.png", dpi=120)
