"""
The same bodies in gravity and magnetics
========================================

Two synthetic blocks are both dense and magnetic, but the gravity survey has only 36 stations. With
a shared support, the magnetic data tell the gravity inversion where the bodies are.

Usage: ``python examples/joint_bodies.py OUTPUT_FOLDER``
"""

import contextlib
import io
import sys
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from matplotlib.figure import Figure
from simpeg import data_misfit, inverse_problem, inversion, maps, optimization
from simpeg.potential_fields import gravity, magnetics

from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.regularization import Compactness

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

mesh = TensorMesh([[(50.0, 18)], [(50.0, 18)], [(40.0, 10)]], "00N")
centres, n = ((250, 450, -160), (600, 450, -200)), mesh.n_cells
body = sum((abs(mesh.cell_centers - c) < (100, 150, 80)).all(axis=1) for c in centres)
wires, limits = maps.Wires(("rho", n), ("chi", n)), np.repeat([0.5, 0.02], n)


def misfit(simulation):
    true = limits * np.tile(body, 2)
    floor = 0.03 * abs(simulation.dpred(true)).max()
    data = simulation.make_synthetic_data(true, 0, floor, add_noise=True, random_seed=0)
    return data_misfit.L2DataMisfit(data, simulation)


def grid(count):
    x, y = np.meshgrid(*[np.linspace(40, 860, count)] * 2)
    return np.c_[x.ravel(), y.ravel(), np.full(x.size, 10.0)]


sparse = gravity.Survey(gravity.SourceField([gravity.Point(grid(6))]))
close = magnetics.Survey(magnetics.UniformBackgroundField([magnetics.Point(grid(18))], 5e4, 70, 0))
both = misfit(gravity.Simulation3DIntegral(mesh, survey=sparse, rhoMap=wires.rho))
both += misfit(magnetics.Simulation3DIntegral(mesh, survey=close, chiMap=wires.chi))

figure = Figure(figsize=(11, 2.9), layout="constrained")
axes = figure.subplots(1, 2, sharey=True)
for ax, title in zip(axes, ("apart", "shared"), strict=True):
    dense = Compactness(mesh, mapping=wires.rho)
    shared = dense if title == "shared" else None
    magnetic = Compactness(mesh, mapping=wires.chi, shared_support=shared)
    optimizer = optimization.ProjectedGNCG(maxIter=30, lower=0, upper=limits, cg_rtol=1e-2)
    problem = inverse_problem.BaseInvProblem(both, dense + magnetic, optimizer)
    with contextlib.redirect_stdout(io.StringIO()):  # SimPEG prints a line for each iteration
        density = inversion.BaseInversion(problem, [DataSpaceStep()]).run(np.zeros(2 * n))[:n]
    found = density > 0.25
    print(f"{title}: overlap {np.sum(found & (body > 0)) / np.sum(found | (body > 0)):.2f}")
    section = density.reshape(mesh.shape_cells, order="F")[:, 9].T
    image = ax.pcolormesh(mesh.nodes_x, mesh.nodes_z, section, vmin=0, vmax=0.5, cmap="Reds")
    for x, _, z in centres:
        ax.plot(x + 100 * np.r_[-1, 1, 1, -1, -1], z + 80 * np.r_[1, 1, -1, -1, 1], "k--")
    ax.set(title=f"Density, with the supports {title}", xlabel="Easting (m)", aspect=1)
axes[0].set_ylabel("Elevation (m)")
figure.colorbar(image, ax=axes, label="Density contrast (g/cm³)")
figure.savefig(folder / "joint_bodies.png")
