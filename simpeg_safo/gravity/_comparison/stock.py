"""SimPEG's own smooth and sparse inversions, with the settings of its tutorials, as baselines."""

import gc
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpeg import Data, data_misfit, directives, inverse_problem, inversion, maps, regularization
from simpeg.optimization import ProjectedGNCG
from simpeg.potential_fields.gravity import Simulation3DIntegral

from ..._log import quiet_simpeg
from ..._memory import require_memory
from ..._typing import Array
from .._forward.profile import Simulation2DProfile
from .._methods.interface import Outcome


def stock_simulation(mesh: Any, survey: Any, active: NDArray[np.bool_], **options: Any) -> Any:
    """SimPEG's dense simulation on its fastest engine. It has none for profiles, which get ours."""
    size = int(active.sum())
    parts = {"survey": survey, "rhoMap": maps.IdentityMap(nP=size), "active_cells": active}
    if mesh.dim == 2:
        return Simulation2DProfile(mesh, **parts)
    require_memory(4.0 * survey.nD * size, "SimPEG's dense kernel", "Use larger cells.")
    return Simulation3DIntegral(mesh, engine="choclo", **parts, **options)


def run_stock(data: Data, simulation: Any, bounds: tuple[Array, Array], *, sparse: bool) -> Outcome:
    """Least squares with a falling beta, or IRLS with the norms (0, 2, 2, 2)."""
    mesh, size = simulation.mesh, int(simulation.active_cells.sum())
    parts = {"active_cells": simulation.active_cells, "reference_model": np.zeros(size)}
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=1),
    ]
    if sparse:
        penalty = regularization.Sparse(mesh, norms=[0] + [2] * mesh.dim, **parts)
        steps.insert(0, directives.UpdateIRLS(f_min_change=1e-4, max_irls_iterations=25))
    else:
        penalty = regularization.WeightedLeastSquares(mesh, **parts)
        steps += [
            directives.BetaSchedule(coolingFactor=2, coolingRate=1),
            directives.TargetMisfit(),
        ]
    record = _Record()
    lower, upper = (np.array(bound) for bound in bounds)
    opt = ProjectedGNCG(
        maxIter=100, lower=lower, upper=upper, maxIterLS=20, cg_maxiter=10, cg_rtol=1e-2
    )
    misfit = data_misfit.L2DataMisfit(data=data, simulation=simulation)
    problem = inverse_problem.BaseInvProblem(misfit, penalty, opt)
    steps += [directives.UpdatePreconditioner(), record]
    # SimPEG's first step cannot leave a bound.
    start = np.clip(1e-6 * np.where(upper > 0, 1.0, -1.0), lower, upper)
    # SimPEG's garbage collections would take most of a small run, and are no part of its method.
    gc.freeze()
    try:
        with quiet_simpeg():
            model = inversion.BaseInversion(problem, steps).run(start)
    finally:
        gc.unfreeze()
    history = [misfit(start) / data.nD, *(phi_d / data.nD for phi_d in record.misfits)]
    # 1.1 is the tolerance of SimPEG's IRLS directive.
    return Outcome(model, bool(misfit(model) <= 1.1 * data.nD), "SimPEG's own criteria", history)


class _Record(directives.InversionDirective):
    def initialize(self) -> None:
        self.misfits: list[float] = []

    def endIter(self) -> None:
        self.misfits.append(self.invProb.phi_d)
