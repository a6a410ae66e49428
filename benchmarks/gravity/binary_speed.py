"""The binary method's time beside stock SimPEG's, and its search beside others at equal time."""

import logging
import time
import warnings

import numpy as np
from simpeg import data_misfit, inverse_problem, inversion

from benchmarks import field_data
from benchmarks.baselines import gravity as peer
from benchmarks.common import make_parser, peak_gigabytes, print_header, print_row, timed
from benchmarks.gravity.binary import binary, compact, spread
from simpeg_safo import ConvergenceWarning, gravity, io, maps, regularization
from simpeg_safo._log import quiet_simpeg
from simpeg_safo._numerics.genetic.objectives import Heat
from simpeg_safo._numerics.threads import n_threads, thread_map
from simpeg_safo.gravity._forward.dense import Simulation3DDense
from simpeg_safo.gravity.synthetic import make_case
from simpeg_safo.io._gravity.constraints import read_topography
from simpeg_safo.io._gravity.ubc_mesh import read_mesh
from simpeg_safo.optimization import BinaryGA


def beside_stock(seeds):
    slab = make_case("slab")
    peer.stock_simulation(slab.mesh, slab.data.survey, np.ones(4800, bool)).dpred(slab.model)
    rows = []
    for seed in seeds:
        case = make_case("two_cubes", random_seed=seed)
        ours, seconds = timed(binary, case, seed)
        with quiet_simpeg():
            stock, stock_seconds = timed(peer.stock_sparse, case.data, case.mesh, case.bounds)
        rows.append((case.overlap(ours.model), seconds, case.overlap(stock), stock_seconds))
    columns = np.array(rows).T
    print_header("Two cubes", "Overlap", "Seconds")
    print_row("binary", *map(spread, columns[:2]))
    print_row("stock sparse", *map(spread, columns[2:]))
    print(f"\nStock over binary: {spread(columns[3] / columns[1])}")


def annealing_alone(objective, start, beta, seconds, seed):
    """The best of ever longer anneals on every core, with no breeding."""
    deadline = time.perf_counter() + seconds

    def restarts(rng):
        found, sweeps = [], 400
        while (began := time.perf_counter()) < deadline:
            genes = start if start.any() else objective.sprout(start, rng, 6)
            genes = objective.improve(genes, beta, rng, Heat(sweeps, thaw=rng.random()))
            found.append(objective.polish(genes, beta, rng))
            now = time.perf_counter()
            sweeps = max(100, int(sweeps * min(2, (deadline - now) / (now - began))))
        return found

    found = np.vstack(thread_map(restarts, np.random.default_rng(seed).spawn(n_threads())))
    return found[np.argmin(objective.score(found) @ (1, beta))]


def pymoo_ga(objective, start, beta, seconds, seed):
    """pymoo's binary GA, on our vectorised objective and from mutants of the same start."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.optimize import minimize
    from pymoo.termination.max_time import TimeBasedTermination

    class Objective(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = objective.score(x.astype(np.int8)) @ (1, beta)

    flips = np.random.default_rng(seed).random((100, start.size)) < 2 / start.size
    operators = {"crossover": TwoPointCrossover(), "mutation": BitflipMutation()}
    algorithm = GA(100, (start > 0) ^ flips, eliminate_duplicates=False, **operators)
    problem = Objective(n_var=start.size, xl=0, xu=1, vtype=bool)
    return minimize(problem, algorithm, TimeBasedTermination(seconds), seed=seed).X.astype(np.int8)


def equal_time(seeds):
    """Each search gets one objective, one start, and the time that BinaryGA took."""
    print_header("Case", "Start", "Search", "Objective above the best", "Overlap", "Seconds")
    trials = [("two_cubes", "compact"), ("two_cubes", "empty"), ("dike", "compact")]
    for name, origin in trials:
        rows = []
        for seed in seeds:
            case = make_case(name, random_seed=seed)
            start = (compact(case).model > 0.5).astype(np.int8) * np.int8(origin == "compact")
            mapping = maps.BodyContrast(case.mesh, 1.0)
            simulation = Simulation3DDense(case.mesh, survey=case.data.survey, rhoMap=mapping)
            simulation.dpred(case.model)
            search = BinaryGA(random_seed=seed)
            problem = inverse_problem.BaseInvProblem(
                data_misfit.L2DataMisfit(case.data, simulation),
                regularization.BoundaryArea(case.mesh, corner_weight=0.5, depth_exponent=0.2),
                search,
                beta=3.0,
            )
            with quiet_simpeg():
                ours, seconds = timed(inversion.BaseInversion(problem).run, 1.0 * start)
            task = search._people.objective, start, problem.beta, seconds, seed
            models = np.array([ours, annealing_alone(*task), pymoo_ga(*task)], dtype=np.int8)
            values = task[0].score(models) @ (1, problem.beta)
            rows.append([values - values.min(), [*map(case.overlap, models)], [seconds] * 3])
        for label, (excess, *rest) in zip(
            ("BinaryGA", "annealing alone", "pymoo"), np.array(rows).T, strict=True
        ):
            above = f"{excess.mean():,.0f} ({excess.min():,.0f}-{excess.max():,.0f})"
            print_row(name, origin, label, above, *map(spread, rest))


def field_survey(seeds):
    folder = field_data.path("laguna_del_maule")
    data, mesh = io.read_gravity(folder / "LdM_grav_obs.grv"), read_mesh(folder / "LdM_mesh.mesh")
    options = {"topography": read_topography(folder / "topography.xyz"), "random_seed": 0}
    result = gravity.invert(data, mesh, (-0.6, 0.3), "binary", **options)
    light = next(body for body in result.bodies if body.excess_mass < 0)
    print(
        f"\nLaguna del Maule, {result.model.size:,} cells: {result.seconds:.0f} s, "
        f"{peak_gigabytes():.1f} GB, chi2/N {result.chi2_per_datum:.2f}, {result.stop_reason}. "
        f"Main light body: {light.volume / 1e9:.1f} km3, {light.top:.0f} to {light.bottom:.0f} m "
        f"deep, at E {light.centre[0]:.0f}, N {light.centre[1]:.0f}."
    )


PARTS = {"field": field_survey, "stock": beside_stock, "search": equal_time}

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore", ConvergenceWarning)
    binary(make_case("pyramid"), 0)  # loads the compiled loops
    for part in arguments.parts:
        PARTS[part](range(arguments.seeds))
