"""
Our parts in your SimPEG script
===============================

Each of our classes stands in for one of SimPEG's own, which we call the stock classes. So you can
change a script one part at a time. We start from a stock script for a small synthetic survey.
"""

# %%
# The stock script
# ----------------
# A sparse inversion needs four directives, and settings for each.
import contextlib
import io
import logging
import time

import numpy as np
from matplotlib.figure import Figure
from simpeg import data_misfit, directives, inverse_problem, inversion, maps, optimization
from simpeg.potential_fields.gravity import Simulation3DIntegral
from simpeg.regularization import Sparse

from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.gravity import Simulation3DConvolution, synthetic
from simpeg_safo.regularization import Compactness

for name in ("simpeg_safo", "SimPEG"):
    logging.getLogger(name).setLevel(logging.WARNING)

case = synthetic.make_case("slab")
mesh, data, models = case.mesh, case.data, {"True (synthetic)": case.model}
zero = np.zeros(mesh.n_cells)


def invert(title, simulation, regularization, steps):
    """Run one inversion, and print its time, its misfit and its overlap with the true body."""
    start = time.perf_counter()
    misfit = data_misfit.L2DataMisfit(data, simulation(mesh, survey=data.survey, rhoMap=identity))
    optimizer = optimization.ProjectedGNCG(
        maxIter=40, lower=0, upper=1, cg_maxiter=30, cg_rtol=1e-3
    )
    problem = inverse_problem.BaseInvProblem(misfit, regularization, optimizer)
    with contextlib.redirect_stdout(io.StringIO()):  # SimPEG prints a line for each iteration
        model = models[title] = inversion.BaseInversion(problem, steps).run(zero + 1e-4)
    print(f"{title}: {time.perf_counter() - start:.1f} s, chi2/N {misfit(model) / data.nD:.2f}")
    print(f"Overlap with the true body: {case.overlap(model):.2f}")


identity = maps.IdentityMap(mesh)
stock_steps = [
    directives.UpdateSensitivityWeights(every_iteration=False),
    directives.UpdateIRLS(max_irls_iterations=30),
    directives.BetaEstimate_ByEig(beta0_ratio=1, random_seed=0),
    directives.UpdatePreconditioner(),
]
sparse = Sparse(mesh, norms=[0, 2, 2, 2], reference_model=zero)
invert("Stock SimPEG", Simulation3DIntegral, sparse, stock_steps)

# %%
# Change two lines
# ----------------
# `Compactness` takes the place of ``Sparse``, and brings its own depth weights. `DataSpaceStep`
# takes the place of all four directives. The simulation, the misfit and the bounds stay yours.
step = DataSpaceStep()
invert("Two parts changed", Simulation3DIntegral, Compactness(mesh, reference_model=zero), [step])

# %%
# The directive says why it stopped. If it had missed the target, it would also have warned.
print(step.converged, "-", step.stop_reason)

# %%
# Change the simulation too
# -------------------------
# The stock simulation stores a matrix of stations by cells, which a large survey cannot afford.
# `Simulation3DConvolution` gives the same field without it.
compactness = Compactness(mesh, reference_model=zero)
invert("Three parts changed", Simulation3DConvolution, compactness, [DataSpaceStep()])

# %%
# Look at the models
# ------------------
# All three fit the data, so the misfit cannot choose among them. The dashed line is the true body.
# The stock model has a wide, faint rim. Ours have sharper edges, and they agree with each other.
figure = Figure(figsize=(10, 3.6), layout="constrained")
axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
for ax, (title, model) in zip(axes, models.items(), strict=True):
    section = model.reshape(mesh.shape_cells, order="F")[:, 10].T
    image = ax.pcolormesh(mesh.nodes_x, mesh.nodes_z, section, vmin=0, vmax=1, cmap="Reds")
    ax.plot([20, 80, 80, 20, 20], [-10, -10, -20, -20, -10], "k--", linewidth=1)
    ax.set(title=title, aspect=1, xlabel="Easting (m)", ylabel="Elevation (m)")
    ax.label_outer()
bar = figure.colorbar(image, ax=axes, label="Density contrast (g/cm³)", shrink=0.8)
# sphinx_gallery_start_ignore
# What the text says must stay true.
_, stock, two, three = models.values()
assert case.relative_error(two) < case.relative_error(stock) and abs(two - three).max() < 0.1
# sphinx_gallery_end_ignore

# %%
# These parts do only what your script asks. ``gravity.invert`` assembles the same parts, and also
# looks for a regional field, for bad stations and for the size of the errors.
# :doc:`/swapping` lists every part, and :doc:`/compatibility` says which stock parts each works
# with.
