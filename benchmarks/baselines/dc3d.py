"""Stock SimPEG on a flat 3D surface survey, by the recipe of its 3D DC tutorial."""

import contextlib
import io
import time

import numpy as np
import simpeg
from discretize import TreeMesh
from simpeg import directives, maps
from simpeg.electromagnetics.static import resistivity as dc


def stock_mesh(electrodes, spacing):
    """An octree without air, with cells of half a spacing at the electrodes."""
    size = spacing / 2
    count = 2 ** int(np.ceil(np.log2(3 * np.ptp(electrodes, axis=0).max() / size)))
    shape = np.array([count, count, count // 2])
    middle = np.round(electrodes.mean(axis=0) / size) * size
    origin = [*(middle[:2] - count * size / 2), electrodes[:, 2].max() - shape[2] * size]
    mesh = TreeMesh([[(size, n)] for n in shape], origin=origin, diagonal_balance=True)
    mesh.refine_points(electrodes - [0, 0, size / 2], padding_cells_by_level=[2, 3, 3])
    return mesh


def run_stock_simpeg(data, spacing, typical, error=0.03, max_iter=40):
    """CPU seconds and chi-squared per datum, for resistances over ground of `typical` ohm-m."""
    start, survey = time.process_time(), data.survey
    data = simpeg.Data(survey, dobs=data.dobs, relative_error=error)
    mesh = stock_mesh(survey.unique_electrode_locations, spacing)
    first = np.full(mesh.n_cells, -np.log(typical))
    simulation = dc.Simulation3DNodal(
        mesh, survey=survey, sigmaMap=maps.ExpMap(nP=mesh.n_cells), storeJ=True
    )
    misfit = simpeg.data_misfit.L2DataMisfit(data=data, simulation=simulation)
    smoothness = simpeg.regularization.WeightedLeastSquares(
        mesh,
        length_scale_x=100.0,
        length_scale_y=100.0,
        length_scale_z=100.0,
        reference_model=first,
    )
    optimizer = simpeg.optimization.InexactGaussNewton(
        maxIter=max_iter, maxIterLS=20, cg_maxiter=30, cg_rtol=1e-3
    )
    problem = simpeg.inverse_problem.BaseInvProblem(misfit, smoothness, optimizer)
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=True, threshold_value=1e-2),
        directives.UpdatePreconditioner(update_every_iteration=True),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.BetaSchedule(coolingFactor=2.0, coolingRate=2),
        directives.TargetMisfit(chifact=1.0),
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        simpeg.inversion.BaseInversion(problem, steps).run(first)
    misses = (problem.dpred - data.dobs) / data.standard_deviation
    return time.process_time() - start, float(np.mean(misses**2))
