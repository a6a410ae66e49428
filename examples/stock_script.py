"""
Two cubes in a stock SimPEG script
==================================

A stock SimPEG script with two lines changed, on the compact paper's synthetic two cubes.

Usage: ``python examples/stock_script.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure
from simpeg import data_misfit, inverse_problem, inversion, maps, optimization
from simpeg.potential_fields.gravity import Simulation3DIntegral

from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.gravity.synthetic import make_case
from simpeg_safo.regularization import Compactness

folder = Path(sys.argv[1] if sys.argv[1:] else ".")
folder.mkdir(parents=True, exist_ok=True)

case = make_case("two_cubes")
simulation = Simulation3DIntegral(case.mesh, survey=case.data.survey, rhoMap=maps.IdentityMap())
misfit = data_misfit.L2DataMisfit(data=case.data, simulation=simulation)

# "printed" is the scheme as the paper gives it. It misses its target, and warns.
models = {"true": case.model}
for scheme in ("bounded", "printed"):
    regularization = Compactness(case.mesh)  # in place of Sparse(...)
    steps = [DataSpaceStep(scheme=scheme)]  # in place of IRLS, beta, weights and preconditioner
    optimizer = optimization.ProjectedGNCG(maxIter=20, lower=0, upper=1, cg_rtol=1e-2)
    problem = inverse_problem.BaseInvProblem(misfit, regularization, optimizer)
    model = models[scheme] = inversion.BaseInversion(problem, steps).run(0 * case.model)
    print(
        f"{scheme}: chi2/N {misfit(model) / case.data.nD:.2f}, "
        f"relative error {case.relative_error(model):.2f}, overlap {case.overlap(model):.2f}"
    )

figure = Figure(figsize=(12, 2.6), layout="constrained")
axes, mesh = figure.subplots(1, 3, sharey=True), case.mesh
for ax, (title, model) in zip(axes, models.items(), strict=True):
    section = model.reshape(mesh.shape_cells, order="F")[:, 14].T
    image = ax.pcolormesh(mesh.nodes_x, mesh.nodes_z, section, vmin=0, vmax=1, cmap="Reds")
    ax.set(title=title.capitalize(), xlabel="Easting (m)", aspect=1)
axes[0].set_ylabel("Elevation (m)")
figure.colorbar(image, ax=axes, label="Density contrast (g/cm³)")
figure.savefig(folder / "two_cubes.png")
