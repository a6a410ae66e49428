"""A stock SimPEG script with two lines changed, on the compact paper's synthetic two cubes."""

from simpeg import data_misfit, inverse_problem, inversion, maps, optimization
from simpeg.potential_fields.gravity import Simulation3DIntegral

from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.gravity.synthetic import make_case
from simpeg_safo.regularization import Compactness

case = make_case("two_cubes")
simulation = Simulation3DIntegral(case.mesh, survey=case.data.survey, rhoMap=maps.IdentityMap())
misfit = data_misfit.L2DataMisfit(data=case.data, simulation=simulation)

# "printed" is the scheme as the paper gives it. It misses its target, and warns.
for scheme in ("bounded", "printed"):
    regularization = Compactness(case.mesh)  # in place of Sparse(...)
    steps = [DataSpaceStep(scheme=scheme)]  # in place of IRLS, beta, weights and preconditioner
    optimizer = optimization.ProjectedGNCG(maxIter=20, lower=0, upper=1, cg_rtol=1e-2)
    problem = inverse_problem.BaseInvProblem(misfit, regularization, optimizer)
    model = inversion.BaseInversion(problem, steps).run(0 * case.model)
    print(
        f"{scheme}: chi2/N {misfit(model) / case.data.nD:.2f}, "
        f"relative error {case.relative_error(model):.2f}, overlap {case.overlap(model):.2f}"
    )
