"""The LP method: recovery, bad data beside stock SimPEG, and speed beside scipy's linprog."""

import logging
import math
import warnings

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh
from scipy.optimize import linprog
from simpeg import Data, data_misfit, inverse_problem, optimization
from simpeg.potential_fields.gravity import Point, SourceField, Survey

from benchmarks.baselines import gravity as peer
from benchmarks.common import make_parser, print_header, print_row, timed
from simpeg_safo import gravity
from simpeg_safo._numerics.prism_fields.prisms import prisms_gz
from simpeg_safo.gravity.synthetic import OFF_MESH, make_case
from simpeg_safo.inversion import LPInversion
from simpeg_safo.regularization import Compactness

LEVEL = np.sqrt(2 / np.pi)


def invert(case, data=None, **options):
    return gravity.invert(data or case.data, case.mesh, case.bounds, "lp", **options)


def recovery():
    print_header("Slab: noise", "Minimum depth", "Formulation", "Overlap, seed 0", "Seeds 0-9")
    for noise in (0.0, 0.02, 0.05):
        cases = [make_case("slab", noise=noise, random_seed=s) for s in range(10 if noise else 1)]
        for min_depth, formulation in ((10, None), (10, "misfit"), (None, None)):
            scores = [
                case.overlap(invert(case, min_depth=min_depth, formulation=formulation).model)
                for case in cases
            ]
            spread = f"{np.mean(scores):.3f} ({min(scores):.2f}-{max(scores):.2f})"
            row = f"{noise:.0%}", min_depth or "none", formulation or "default"
            print_row(*row, f"{scores[0]:.3f}", spread if noise else "")
    print_header("Case", "Overlap", "Relative error", "Mass / true", "Seconds")
    overlaps = {}
    for name in ("two_cubes", "dike", *OFF_MESH):
        case = make_case(name)
        result = invert(case)
        overlaps[name] = case.overlap(result.model)
        scores = overlaps[name], case.relative_error(result.model)
        mass = result.model.sum() / case.model.sum()
        print_row(name, *(f"{value:.2f}" for value in (*scores, mass, result.seconds)))
    print_row("mean off the mesh", f"{np.mean([overlaps[n] for n in OFF_MESH]):.2f}", "", "", "")


def both_signs():
    print_header("Case", "Overlap, bounds 0 to 1", "-0.2 to 1", "-1 to 1")
    for name in ("slab", "dike", "lens"):
        case = make_case(name)
        models = (
            gravity.invert(case.data, case.mesh, (low, 1), "lp").model for low in (0, -0.2, -1)
        )
        print_row(name, *(f"{case.overlap(model):.2f}" for model in models))


def bad_data():
    """5 % of the stations are moved up or down by 30 to 100 % of the peak."""
    print_header("Case", "Data", "LP overlap", "Outliers named", "Stock overlap")
    for name in ("slab", "two_cubes", "two_spheres"):
        case = make_case(name)
        clean, errors = case.data.dobs, case.data.standard_deviation
        random = np.random.default_rng(1)
        chosen = random.choice(clean.size, clean.size // 20, replace=False)
        spoiled = clean.copy()
        sizes = random.uniform(0.3, 1, chosen.size) * abs(clean).max()
        spoiled[chosen] += random.choice([-1, 1], chosen.size) * sizes
        for label, observed, factor in (
            ("clean", clean, 1),
            (f"{chosen.size} outliers", spoiled, 1),
            ("errors stated 3 times too small", clean, 1 / 3),
            ("errors stated 3 times too large", clean, 3),
        ):
            data = Data(case.data.survey, observed, standard_deviation=errors * factor)
            result, stock = invert(case, data), ""
            if factor == 1 and name != "two_spheres":
                stock = f"{case.overlap(peer.stock_sparse(data, case.mesh, case.bounds)):.2f}"
            named = result.details["outliers"]
            count = f"{np.isin(named, chosen).sum()} rightly, {(~np.isin(named, chosen)).sum()} not"
            print_row(
                name, label, f"{case.overlap(result.model):.2f}", count if named else 0, stock
            )


def few_stations():
    """Thirty random blocks a row, under scattered stations, and with 5 % of outliers."""

    def trial(n, seed, n_bad):
        random = np.random.default_rng([n, seed])
        stations = np.column_stack([random.uniform(0, 400, (n, 2)), np.zeros(n)])
        (x, y), (a, b) = random.uniform(160, 240, 2), random.uniform(35, 70, 2)
        top, height = random.uniform(15, 60), random.uniform(50, 90)
        block = np.array([[x - a, x + a, y - b, y + b, -top - height, -top]])
        exact = 0.5 * prisms_gz(stations, block)
        peak = abs(exact).max()
        errors = 0.02 * abs(exact) + 0.005 * peak
        observed, bad = random.normal(exact, errors), random.choice(n, n_bad, replace=False)
        observed[bad] += random.choice([-1, 1], n_bad) * random.uniform(0.3, 1, n_bad) * peak
        data = Data(Survey(SourceField([Point(stations)])), observed, standard_deviation=errors)
        named = gravity.invert(data, bounds=(0, 0.5), method="lp").details["outliers"]
        return not np.isin(named, bad).all(), np.isin(bad, named).sum()

    print_header("Stations", "Clean runs that drop a good datum", "With outliers", "Outliers named")
    for n in (25, 50, 100, 200):
        n_bad = math.ceil(n / 20)
        clean, spoiled = (np.sum([trial(n, s, k) for s in range(30)], axis=0) for k in (0, n_bad))
        print_row(n, clean[0], spoiled[0], f"{spoiled[1]} of {30 * n_bad}")


def safo_sized():
    """The paper's layout: 13 x 36 stations at 6 m, cells 2.5 m high down to 50 m, 5 % errors."""
    mesh = TensorMesh([[(6.0, 13)], [(6.0, 36)], [(2.5, 20)]], "00N")
    stations = mesh.cell_centers[-13 * 36 :] * [1, 1, 0]
    survey = Survey(SourceField([Point(stations)]))
    x, y, z = mesh.cell_centers.T
    true = 2.0 * ((abs(x - 36) < 18) & (abs(y - 108) < 48) & (z < -5) & (z > -30))
    exact = peer.stock_simulation(mesh, survey, np.ones(mesh.n_cells, bool)).dpred(true)
    errors = 0.05 * abs(exact)
    noisy = exact + np.random.default_rng(0).normal(0, errors)
    return Data(survey, noisy, standard_deviation=errors), mesh, 2.0


def plain(kernel, data, upper, costs, formulation):
    """The whole program, with the residuals split into two non-negative parts."""
    n, m = kernel.shape
    misfit = np.r_[np.zeros(m), np.ones(2 * n)]
    budget = {"A_ub": misfit[None], "b_ub": [n * LEVEL]} if formulation == "mass" else {}
    return linprog(
        misfit if formulation == "misfit" else np.r_[costs, np.zeros(2 * n)],
        A_eq=sp.hstack([sp.csc_matrix(kernel), sp.identity(n), -sp.identity(n)]),
        b_eq=data,
        bounds=[(0, upper)] * m + [(0, 4.0 if formulation == "tolerance" else None)] * (2 * n),
        **budget,
    ).fun


def speed():
    print_header(
        "Case", "Formulation", "Minimum depth", "linprog s", "Ours s", "Ratio", "Optima differ by"
    )
    slab, exact = make_case("slab"), make_case("slab", noise=0)
    usual = [("mass", 0), ("tolerance", 0)]
    for name, (data, mesh, upper), runs in (
        ("Safo's size", safo_sized(), [("misfit", 5), ("mass", 5), *usual]),
        (
            "slab",
            (slab.data, slab.mesh, 1.0),
            [("misfit", 10), ("misfit", 5), ("misfit", 0), *usual],
        ),
        ("exact slab", (exact.data, exact.mesh, 1.0), [("misfit", 10)]),
    ):
        simulation = peer.stock_simulation(mesh, data.survey, np.ones(mesh.n_cells, bool))
        kernel = simulation.G / data.standard_deviation[:, None]
        weighted, depths = data.dobs / data.standard_deviation, -mesh.cell_centers[:, 2]
        costs = (depths / depths.min()) ** -1.6
        for formulation, top in runs:
            problem = inverse_problem.BaseInvProblem(
                data_misfit.L2DataMisfit(data, simulation),
                Compactness(mesh),
                optimization.ProjectedGNCG(lower=0.0, upper=upper, cg_rtol=1e-2),
            )
            free = depths > top
            theirs, slow = timed(plain, kernel[:, free], weighted, upper, costs[free], formulation)
            tolerance = 4.0 if formulation == "tolerance" else None
            inversion = LPInversion(
                problem, formulation=formulation, min_depth=top, tolerance=tolerance
            )
            model, fast = timed(inversion.run, np.zeros(mesh.n_cells))
            ours = (
                abs(kernel @ model - weighted).sum() if formulation == "misfit" else costs @ model
            )
            gap = abs(ours - theirs) / max(theirs, 1.0)
            times = f"{slow:.2f}", f"{fast:.2f}", f"{slow / fast:.1f}"
            print_row(name, formulation, top or "none", *times, f"{gap:.0e}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recovery, both_signs, bad_data, few_stations, speed)}
    parser = make_parser(__doc__)
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore")
    for part in [parts[arguments.only]] if arguments.only else parts.values():
        part()
