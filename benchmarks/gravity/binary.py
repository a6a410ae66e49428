"""The binary method's recovery of synthetic bodies, over several seeds of noise and search."""

import logging
import warnings

import numpy as np
from simpeg import data_misfit, inverse_problem, inversion, regularization

from benchmarks.common import make_parser, print_header, print_row
from benchmarks.gravity import cases
from simpeg_safo import ConvergenceWarning, gravity
from simpeg_safo._log import quiet_simpeg
from simpeg_safo.gravity import synthetic
from simpeg_safo.optimization import BinaryGA


def spread(values):
    return f"{np.mean(values):.2f} ({min(values):.2f}-{max(values):.2f})"


def binary(case, seed, factor=1.0):
    bounds = factor * np.array(case.bounds)
    options = {"contrast": case.contrast, "random_seed": seed}
    return gravity.invert(case.data, case.mesh, bounds, "binary", **options)


def compact(case):
    bounds = case.bounds
    if case.contrast is not None:
        contrast = np.interp(-case.mesh.cell_centers[:, -1], *case.contrast.T)
        bounds = np.minimum(contrast, 0), np.maximum(contrast, 0)
    return gravity.invert(case.data, case.mesh, bounds)


def recovery(make, names, seeds):
    print_header("Case", "Overlap", "chi2/N", "Converged", "Blocky", "Compact method's overlap")
    for name in names:
        rows = []
        for seed in seeds:
            case = make(name, random_seed=seed)
            result = binary(case, seed)
            overlaps = case.overlap(result.model), case.overlap(compact(case).model)
            blocky = result.details["shape"] == "blocky"
            rows.append((*overlaps, result.chi2_per_datum, result.converged, blocky))
        ours, continuous, misfit, converged, blocky = zip(*rows, strict=True)
        print_row(
            name, spread(ours), spread(misfit), sum(converged), sum(blocky), spread(continuous)
        )


def pyramid(seeds):
    case = synthetic.make_case("pyramid")
    print_header("Scheme, population 600", "Exact runs", "Worst cell's error", "chi2/N")
    for scheme in ("memetic", "plain", "continuous"):
        errors, misfits = [], []
        for seed in seeds:
            simulation = gravity.Simulation2DProfile(case.mesh, case.data.survey)
            weights = {"depth": 1 / -case.mesh.cell_centers[:, 1]}
            problem = inverse_problem.BaseInvProblem(
                data_misfit.L2DataMisfit(case.data, simulation),
                regularization.WeightedLeastSquares(case.mesh, weights=weights),
                BinaryGA(population=600, scheme=scheme, random_seed=seed),
                beta=0.01,
            )
            with quiet_simpeg():
                model = inversion.BaseInversion(problem).run(np.zeros(27))
            errors.append(abs(model - case.model).max())
            misfits.append(problem.phi_d / 9)
        print_row(scheme, errors.count(0), spread(errors), spread(misfits))


def wrong_contrast(seeds):
    print_header("Case", "Contrast given", "Overlap", "Volume / true", "chi2/N", "Converged")
    for name in ("two_cubes", "two_spheres"):
        for factor in (0.8, 1.2):
            rows = []
            for seed in seeds:
                case = synthetic.make_case(name, random_seed=seed)
                result = binary(case, seed, factor)
                body = result.model / factor
                volume = body.sum() / case.model.sum()
                rows.append((case.overlap(body), volume, result.chi2_per_datum, result.converged))
            *scores, converged = zip(*rows, strict=True)
            print_row(name, f"x {factor}", *map(spread, scores), sum(converged))


PARTS = {
    "pyramid": pyramid,
    "on-mesh": lambda seeds: recovery(synthetic.make_case, synthetic.ON_MESH, seeds),
    "off-mesh": lambda seeds: recovery(synthetic.make_case, synthetic.OFF_MESH, seeds),
    "further": lambda seeds: recovery(cases.further_case, cases.FURTHER, seeds),
    "random": lambda seeds: recovery(cases.random_case, cases.RANDOM, seeds),
    "salt": lambda seeds: recovery(synthetic.make_case, ("salt", "graded_salt"), seeds),
    "further-salt": lambda seeds: recovery(cases.salt_case, cases.SALT, seeds),
    "contrast": wrong_contrast,
}

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore", ConvergenceWarning)
    for part in arguments.parts:
        PARTS[part](range(arguments.seeds))
