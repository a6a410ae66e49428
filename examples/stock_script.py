"""
Two cubes in a stock SimPEG script
==================================

The synthetic two cubes of :doc:`Abbaszadeh and others (2015) </references>`, in a stock SimPEG
script with two lines changed. The default scheme, ``"bounded"``, stands beside the scheme as it is
``"printed"`` in the paper, which does not reach the target misfit.

Usage: ``python examples/stock_script.py OUTPUT_FOLDER``
"""

import contextlib
import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from simpeg import data_misfit, inverse_problem, inversion, maps, optimization
from simpeg.potential_fields.gravity import Simulation3DIntegral

from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.gravity.synthetic import make_case
from simpeg_safo.regularization import Compactness

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

case = make_case("two_cubes")
simulation = Simulation3DIntegral(case.mesh, survey=case.data.survey, rhoMap=maps.IdentityMap())
misfit = data_misfit.L2DataMisfit(data=case.data, simulation=simulation)

models = {"true": case.model}
for scheme in ("bounded", "printed"):
    regularization = Compactness(case.mesh)  # in place of Sparse(...)
    steps = [DataSpaceStep(scheme=scheme)]  # in place of IRLS, beta, weights and preconditioner
    optimizer = optimization.ProjectedGNCG(maxIter=20, lower=0, upper=1, cg_rtol=1e-2)
    problem = inverse_problem.BaseInvProblem(misfit, regularization, optimizer)
    with contextlib.redirect_stdout(io.StringIO()):  # SimPEG prints a line for each iteration
        model = models[scheme] = inversion.BaseInversion(problem, steps).run(0 * case.model)
    print(
        f"{scheme}: chi2/N {misfit(model) / case.data.nD:.2f}, "
        f"relative error {case.relative_error(model):.2f}, overlap {case.overlap(model):.2f}"
    )

titles = {"true": "True (synthetic)", "bounded": "Default scheme", "printed": "As in the paper"}
figure = Figure(figsize=(12, 2.6), layout="constrained")
axes, mesh = figure.subplots(1, 3, sharey=True), case.mesh
for ax, (title, model) in zip(axes, models.items(), strict=True):
    section = model.reshape(mesh.shape_cells, order="F")[:, 14].T
    image = ax.pcolormesh(mesh.nodes_x, mesh.nodes_z, section, vmin=0, vmax=1, cmap="Reds")
    ax.set(title=titles[title], xlabel="Easting (m)", aspect=1)
axes[0].set_ylabel("Elevation (m)")
figure.colorbar(image, ax=axes, label="Density contrast (g/cm³)")
figure.savefig(folder / "two_cubes.png")
