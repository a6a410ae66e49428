"""
A slab by linear programming
============================

The synthetic slab of :doc:`Soltanabadi and Ardestani (2018) </references>`, at three levels of
noise. The paper's formulation is given the true depth of the top, and the default is not.

Usage: ``python examples/lp_slab.py OUTPUT_FOLDER``
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from simpeg import data_misfit, inverse_problem, maps, optimization
from simpeg.potential_fields.gravity import Simulation3DIntegral

from simpeg_safo.gravity.synthetic import make_case
from simpeg_safo.inversion import LPInversion
from simpeg_safo.regularization import Compactness

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)


def make_problem(case, simulation):
    return inverse_problem.BaseInvProblem(
        data_misfit.L2DataMisfit(case.data, simulation),
        Compactness(case.mesh),
        optimization.ProjectedGNCG(lower=0.0, upper=1.0, cg_rtol=1e-2),
    )


figure = Figure(figsize=(11, 6), layout="constrained")
axes = figure.subplots(3, 2, sharex=True, sharey=True)
for row, noise in zip(axes, (0.0, 0.02, 0.05), strict=True):
    case = make_case("slab", noise=noise)
    simulation = Simulation3DIntegral(
        case.mesh, survey=case.data.survey, rhoMap=maps.IdentityMap(case.mesh)
    )
    start = np.zeros(case.mesh.n_cells)
    paper = LPInversion(make_problem(case, simulation), formulation="misfit", min_depth=10).run(
        start
    )
    inversion = LPInversion(make_problem(case, simulation))
    default = inversion.run(start)
    for ax, title, model in zip(row, ("As in the paper", "Default"), (paper, default), strict=True):
        section = model.reshape(case.mesh.shape_cells, order="F")[:, 10].T
        image = ax.pcolormesh(case.mesh.nodes_x, case.mesh.nodes_z, section, cmap="Reds", vmax=1)
        ax.plot([20, 80, 80, 20, 20], [-10, -10, -20, -20, -10], "k--", linewidth=1)
        ax.set(title=f"{title}, {noise:.0%} noise", xlabel="Easting (m)", ylabel="Elevation (m)")
        ax.set_aspect(1)
        ax.label_outer()
    print(
        f"{noise:.0%} noise: overlap {case.overlap(paper):.2f} as in the paper, "
        f"{case.overlap(default):.2f} by default, with no minimum depth"
    )

print(f"The top is at most {inversion.greatest_depth_to_top():g} m deep; the true top is at 10 m.")
figure.colorbar(image, ax=axes, label="Density contrast (g/cm³)", shrink=0.6)
figure.savefig(folder / "lp_slab.png")
