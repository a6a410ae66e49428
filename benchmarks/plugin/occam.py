"""Occam, the Huber misfit and Broyden's updates in stock scripts, on random synthetic models.

    python -m benchmarks.plugin.occam [--seed N] [--runs N]

The default seeds took no part in tuning. No figure is a time.
"""

import gc
import logging
import warnings

import numpy as np
from discretize import TensorMesh
from simpeg import Data, directives, maps, optimization, regularization
from simpeg.data_misfit import L2DataMisfit
from simpeg.electromagnetics import time_domain as tdem
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion
from simpeg.potential_fields import gravity, magnetics

from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo._log import quiet_simpeg
from simpeg_safo.data_misfit import HuberDataMisfit
from simpeg_safo.directives import Occam
from simpeg_safo.optimization import BroydenSimulation
from simpeg_safo.regularization import Compactness

MESH = TensorMesh([[(10.0, 14)], [(10.0, 14)], [(10.0, 8)]], "CCN")
SIZE = MESH.n_cells
STATIONS = np.c_[MESH.cell_centers[-196:, :2], np.full(196, 10.0)]
WIRES = maps.Wires(("density", SIZE), ("susceptibility", SIZE))
LAYERS = np.geomspace(2, 25, 14)


def gravity_of(mapping, component="gz"):
    survey = gravity.Survey(gravity.SourceField([gravity.Point(STATIONS, component)]))
    return gravity.Simulation3DIntegral(MESH, survey=survey, rhoMap=mapping)


def random_block(rng):
    centre = [*rng.uniform(-25, 25, 2), -rng.uniform(25, 45)]
    return 1.0 * (abs(MESH.cell_centers - centre) < rng.uniform(12, 22, 3)).all(axis=1)


def measure(simulation, truth, rng, kind=L2DataMisfit, *, relative=False, stated=1.0, **options):
    """A misfit of data with 3 % of noise, which is `stated` to be that many times as large."""
    exact = simulation.dpred(truth)
    errors = 0.03 * (abs(exact) if relative else np.full(exact.size, abs(exact).max()))
    observed = rng.normal(exact, errors)
    return kind(
        Data(simulation.survey, observed, standard_deviation=stated * errors), simulation, **options
    )


def solve(misfit, penalty, steps, start, **bounds):
    optimizer = optimization.ProjectedGNCG(maxIter=25, cg_rtol=1e-2, cg_maxiter=20, **bounds)
    problem = BaseInvProblem(misfit, penalty, optimizer, init_bfgs=False)
    gc.freeze()
    with quiet_simpeg(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return BaseInversion(problem, steps).run(start)


def cooling():
    return [
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.BetaSchedule(coolingFactor=3, coolingRate=1),
        directives.TargetMisfit(),
        directives.UpdatePreconditioner(),
    ]


def smooth(misfit, steps):
    steps = [directives.UpdateSensitivityWeights(), *steps]
    return solve(misfit, regularization.WeightedLeastSquares(MESH), steps, np.full(SIZE, 1e-6))


def correlation(model, truth):
    return np.corrcoef(model, truth)[0, 1]


def several_data_sets(seeds):
    field = magnetics.UniformBackgroundField([magnetics.Point(STATIONS)], 50_000, 60, 10)
    tmi = magnetics.Simulation3DIntegral(
        MESH, survey=magnetics.Survey(field), chiMap=WIRES.susceptibility
    )
    two = gravity_of(WIRES.density), tmi
    one = [gravity_of(maps.IdentityMap(MESH), component) for component in ("gz", "gzz")]
    wires = WIRES.density, WIRES.susceptibility
    problems = {
        "gz + gzz, least squares": (one, [0.3], regularization.WeightedLeastSquares, [None]),
        "gz + TMI, least squares": (two, [0.3, 0.01], regularization.WeightedLeastSquares, wires),
        "gz + TMI, `Compactness`": (two, [0.3, 0.01], Compactness, wires),
    }
    print_header("Data sets under `Occam`", "Runs with both in their band", "Worst, in √(2N)")
    for name, (simulations, contrasts, penalty, mappings) in problems.items():
        worst = []
        for rng in map(np.random.default_rng, seeds):
            truth = np.outer(contrasts, random_block(rng)).ravel()
            a, b = (measure(simulation, truth, rng) for simulation in simulations)
            first, *others = (penalty(MESH, mapping=mapping) for mapping in mappings)
            total = 2 * (a + 10 ** rng.uniform(-3, 3) * b)
            bounds = (
                {"lower": 0.0, "upper": np.repeat(contrasts, SIZE)}
                if penalty is Compactness
                else {}
            )
            model = solve(total, sum(others, first), [Occam()], 0 * truth, **bounds)
            worst.append(max(abs(each(model) - each.nD) / np.sqrt(2 * each.nD) for each in (a, b)))
        print_row(name, f"{np.sum(np.less(worst, 1))} of {len(worst)}", f"{max(worst):.2f}")


def outliers(seeds):
    simulation = gravity_of(maps.IdentityMap(MESH))
    print_header("Spikes", "`reject_outliers`", "Mean correlation", "Found", "Wrongly set aside")
    for count, reject in ((0, True), (10, True), (10, False)):
        scores, found, wrong = [], 0, 0
        for rng in map(np.random.default_rng, seeds):
            truth = random_block(rng)
            misfit = measure(simulation, truth, rng, HuberDataMisfit, reject_outliers=reject)
            bad = rng.choice(misfit.nD, count, replace=False)
            sizes = rng.uniform(10, 40, count) * rng.choice([-1, 1], count)
            misfit.data.dobs[bad] += sizes * misfit.data.standard_deviation[bad]
            scores.append(correlation(smooth(misfit, cooling()), truth))
            found += misfit.outliers[bad].sum()
            wrong += np.delete(misfit.outliers, bad).sum()
        print_row(count * len(seeds), reject, f"{np.mean(scores):.2f}", found, wrong)


def small_errors(seeds):
    simulation = gravity_of(maps.IdentityMap(MESH))
    print_header("Stated over true errors", "Mean correlation", "Runs of `Occam` that warn")
    for stated in (1.0, 0.7, 0.5, 0.3):
        scores, warned = [], 0
        for rng in map(np.random.default_rng, seeds):
            truth, occam = random_block(rng), Occam()
            model = smooth(measure(simulation, truth, rng, stated=stated), [occam])
            scores.append(correlation(model, truth))
            warned += not occam.converged or "noise" in occam.stop_reason
        print_row(stated, f"{np.mean(scores):.2f}", f"{warned} of {len(seeds)}")


def soundings(seeds):
    place = np.array([0.0, 0, 1])
    receiver = tdem.receivers.PointMagneticFluxDensity([place], np.geomspace(2e-5, 5e-3, 16), "z")
    survey = tdem.Survey([tdem.sources.CircularLoop([receiver], location=place, radius=8.0)])
    stock = tdem.Simulation1DLayered(survey=survey, thicknesses=LAYERS, sigmaMap=maps.ExpMap(nP=15))
    wrappers = {
        "stock": lambda: stock,
        "`BroydenSimulation`": lambda: BroydenSimulation(stock),
        "the same, `tolerance=None`": lambda: BroydenSimulation(stock, tolerance=None),
    }
    print_header("Time-domain soundings", "Runs that end below N + 3 √(2N)")
    for name, wrap in wrappers.items():
        fitted, start = 0, np.full(15, np.log(0.05))
        for rng in map(np.random.default_rng, seeds):
            truth, top = start.copy(), rng.integers(3, 9)
            truth[top : top + 4] += rng.uniform(2, 3.5)
            misfit = measure(wrap(), truth, rng, relative=True)
            model = solve(
                misfit, regularization.WeightedLeastSquares(TensorMesh([15])), cooling(), start
            )
            fitted += misfit(model) < misfit.nD + 3 * np.sqrt(2 * misfit.nD)
        print_row(name, f"{fitted} of {len(seeds)}")


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="the first one")
    parser.add_argument("--runs", type=int, default=10)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for table in (several_data_sets, outliers, small_errors, soundings):
        table(range(arguments.seed, arguments.seed + arguments.runs))
