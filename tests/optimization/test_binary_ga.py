import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh
from discretize.utils import volume_average
from hypothesis import given
from hypothesis import strategies as st
from simpeg import (
    Data,
    data_misfit,
    directives,
    inverse_problem,
    inversion,
    maps,
    objective_function,
    regularization,
)
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.potential_fields.gravity import Simulation3DIntegral
from simpeg.simulation import LinearSimulation

from simpeg_safo import ConvergenceWarning, InputError, InputWarning, gravity
from simpeg_safo._numerics.genetic.objectives import GeneralObjective, Heat, QuadraticObjective
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.gravity.synthetic import make_case
from simpeg_safo.maps import BodyContrast
from simpeg_safo.optimization import BinaryGA
from simpeg_safo.optimization._binary_problem import find_cells, make_objective, make_space
from simpeg_safo.regularization import BoundaryArea

PYRAMID = make_case("pyramid")


def pose(data, simulation, penalty, beta=1.0, **options):
    search = BinaryGA(**{"random_seed": 0} | options)
    misfit = data_misfit.L2DataMisfit(data, simulation)
    return inverse_problem.BaseInvProblem(misfit, penalty, search, beta=beta)


def solve(problem, start=None, steps=()):
    start = np.zeros(problem.reg.nP) if start is None else start
    return inversion.BaseInversion(problem, list(steps)).run(start)


def papers_penalty(mesh, reference=0.0):
    return regularization.WeightedLeastSquares(
        mesh,
        reference_model=reference + np.zeros(mesh.n_cells),
        weights={"depth": 1 / -mesh.cell_centers[:, -1]},
    )


def pyramid(beta=0.01, **options):
    simulation = gravity.Simulation2DProfile(PYRAMID.mesh, PYRAMID.data.survey)
    return pose(PYRAMID.data, simulation, papers_penalty(PYRAMID.mesh), beta, **options)


def small_problem(seed, shape=(5, 4), **options):
    """Noisy data of scattered cells, so that the optimum is not the truth."""
    rng = np.random.default_rng(seed)
    mesh = TensorMesh([[(10.0, n)] for n in shape], "0N")
    stations = np.column_stack([np.linspace(-5, 55, 12), np.zeros(12), np.ones(12)])
    survey = make_data(stations, np.zeros(12)).survey
    simulation = gravity.Simulation2DProfile(mesh, survey)
    observed = simulation.dpred(1.0 * (rng.random(mesh.n_cells) < 0.4)) + rng.normal(0, 0.01, 12)
    data = Data(survey, observed, standard_deviation=np.full(12, 0.01))
    penalty = papers_penalty(mesh, rng.random(mesh.n_cells) < 0.2)
    return pose(data, simulation, penalty, 10 ** rng.uniform(-2, -0.5), **options)


def brute_force(problem, levels=(0.0, 1.0)):
    """The best of all models, from the terms' own matrices."""
    misfit, penalty = problem.dmisfit.objfcts[0], problem.reg
    size, empty = penalty.nP, np.zeros(penalty.nP)
    kernel, observed = misfit.W @ misfit.simulation.G, misfit.W @ misfit.data.dobs
    matrix = kernel.T @ kernel + problem.beta * penalty.deriv2(empty).toarray() / 2
    linear = problem.beta * penalty.deriv(empty) - 2 * observed @ kernel
    half = np.stack(np.meshgrid(*[levels] * (size // 2)), axis=-1).reshape(-1, size // 2)
    a, b = np.hstack([half, 0 * half]), np.hstack([0 * half, half])
    own_a, own_b = (((x @ matrix + linear) * x).sum(axis=1) for x in (a, b))
    values = own_a[:, None] + own_b + 2 * a @ matrix @ b.T
    i, j = np.unravel_index(values.argmin(), values.shape)
    return a[i] + b[j]


def objective_of(problem, lower=0):
    size = problem.reg.nP
    space = make_space(find_cells(problem.reg, size), np.full(size, lower), np.ones(size))
    return make_objective(problem, space, whole=True)


@pytest.mark.parametrize("seed", range(5))
def test_finds_the_optimum_of_twenty_cells_that_brute_force_does(seed):
    problem = small_problem(seed)
    assert np.array_equal(solve(problem), brute_force(problem))
    assert problem.opt.converged


def test_three_genes_reach_the_optimum_too():
    problem = small_problem(1, (4, 3), lower=-1)
    problem.dmisfit.objfcts[0].data.dobs[:5] *= -0.3
    best = brute_force(problem, (-1.0, 0.0, 1.0))
    assert set(best) == {-1, 0, 1}
    assert np.array_equal(solve(problem), best)


@pytest.mark.parametrize(
    "options", [{}, {"population": 600, "maxIter": 2, "patience": 1}, {"scheme": "plain"}]
)
def test_recovers_the_pyramid_under_the_papers_objective(options):
    assert np.array_equal(solve(pyramid(**options)), PYRAMID.model)


@pytest.mark.filterwarnings("ignore::simpeg_safo.ConvergenceWarning")
def test_continuous_genes_fit_the_pyramids_data_with_wrong_cells():
    problem = pyramid(scheme="continuous", maxIter=500)
    model = solve(problem)
    assert problem.phi_d < 20
    assert model.min() >= 0 and model.max() <= 1
    assert abs(model - PYRAMID.model).max() > 0.3


@given(st.integers(0, 10**6), st.sampled_from([0, -1]))
def test_fast_scores_equal_simpegs_and_a_quench_never_rises(seed, lower):
    problem, rng = small_problem(seed), np.random.default_rng(seed)
    objective = objective_of(problem, lower)
    genes = rng.integers(lower, 2, (3, 20), np.int8)
    expected = [(problem.dmisfit(1.0 * g), problem.reg(1.0 * g)) for g in genes]
    assert isinstance(objective, QuadraticObjective)
    np.testing.assert_allclose(objective.score(genes), expected, rtol=1e-4)

    quenched = objective.improve(genes[0], problem.beta, rng, Heat(0))
    before, after = objective.score(np.array([genes[0], quenched])) @ (1, problem.beta)
    assert after <= before
    if lower == 0:
        flips = quenched ^ np.eye(20, dtype=np.int8)[objective.space.boundary(quenched)]
        assert (objective.score(flips) @ (1, problem.beta) > after - 1e-3).all()


@given(st.integers(0, 10**6))
def test_breeding_keeps_the_bounds_and_leaves_the_parents_alone(seed):
    rng = np.random.default_rng(seed)
    mesh = TensorMesh([6, 5, 4])
    active = rng.random(120) < 0.8
    lower, upper = np.sort(rng.integers(-1, 2, (2, active.sum())), axis=0)
    space = make_space((mesh, active), lower, upper)
    parents = rng.integers(lower, upper + 1, (2, active.sum()), np.int8)
    parents.flags.writeable = False
    crossed = space.cross(parents[0].copy(), parents[1], rng)
    assert (crossed == parents).any(axis=0).all() and (crossed != parents[0]).any()
    for change in [space.mutate] * 8 + [space.extrude]:
        child = change(mother := parents[0].copy(), rng)
        assert ((lower <= child) & (child <= upper)).all()
        assert np.array_equal(mother, parents[0])


def test_mutation_moves_whole_bodies():
    mesh, rng = TensorMesh([9, 9]), np.random.default_rng(0)
    space = make_space((mesh, np.ones(81, bool)), np.zeros(81), np.ones(81))
    body = np.zeros((9, 9), np.int8)
    body[3:6, 3], body[3, 3:6] = 1, 1
    children = {space.mutate(body.ravel(), rng).tobytes() for _ in range(300)}
    assert all(np.roll(body, by, axis).tobytes() in children for by in (-1, 1) for axis in (0, 1))


def test_directives_see_each_generation_and_own_beta():
    seen = []

    class Watch(directives.InversionDirective):
        def endIter(self):
            problem = self.invProb
            assert problem.phi_d == pytest.approx(problem.dmisfit(self.opt.xc))
            assert problem.phi_m == pytest.approx(problem.reg(self.opt.xc))
            seen.append((self.opt.iter, problem.beta))

    problem = pyramid(beta=100.0)
    cooling = directives.BetaSchedule(coolingFactor=4, coolingRate=1)
    solve(problem, steps=[Watch(), cooling, directives.TargetMisfit()])
    assert len(seen) > 1 and seen == [(n + 1, 100 / 4**n) for n in range(len(seen))]
    assert problem.phi_d < 9 and problem.opt.stop_reason == "a directive stopped the run"


def test_follows_weights_that_a_directive_changes():
    class Reweigh(directives.InversionDirective):
        def endIter(self):
            self.reg.objfcts[0].set_weights(left=np.tile([30.0, 30, 1, 1, 1], 4))

    problem = small_problem(2)
    before = brute_force(problem)
    model = solve(problem, steps=[Reweigh()])
    assert np.array_equal(model, brute_force(problem)) and not np.array_equal(model, before)


def test_hard_cells_and_minimum_depth_hold():
    start, hard = np.zeros(27), np.isin(np.arange(27), [0, 4, 26])
    start[[0, 26]] = 1
    model = solve(pyramid(hard_cells=hard, min_depth=10), start)
    assert model[[0, 4, 26]].tolist() == [1, 0, 1]
    assert not model[18:26].any() and model[9:18].any()


def test_finds_the_slab_from_nothing_with_stock_parts():
    case = make_case("slab")
    simulation = Simulation3DIntegral(case.mesh, survey=case.data.survey, rhoMap=maps.IdentityMap())
    penalty = regularization.WeightedLeastSquares(case.mesh, alpha_s=1e-3)
    problem = pose(case.data, simulation, penalty, choose_beta=True)
    assert case.overlap(solve(problem)) > 0.8
    assert problem.opt.converged and problem.beta != 1


def test_runs_on_a_tree_mesh():
    case = make_case("slab")
    mesh = TreeMesh([[(5, 32)], [(5, 32)], [(2.5, 32)]], (-30, -30, -80), diagonal_balance=True)
    mesh.refine_box([[15, 35, -25]], [[85, 65, 0]], -1)
    simulation = gravity._forward.dense.Simulation3DDense(
        mesh, survey=case.data.survey, rhoMap=BodyContrast(mesh, 1.0)
    )
    model = solve(pose(case.data, simulation, BoundaryArea(mesh), choose_beta=True))
    assert case.overlap(volume_average(mesh, case.mesh, model)) > 0.8


def test_several_misfits_and_no_mesh_take_the_fast_path():
    rng = np.random.default_rng(0)
    true, terms = 1.0 * (rng.random(14) < 0.5), []
    for rows in (5, 6):
        simulation = LinearSimulation(G=rng.normal(size=(rows, 14)), model_map=maps.IdentityMap())
        simulation.survey = make_data(np.zeros((rows, 3)), np.zeros(rows)).survey
        data = Data(simulation.survey, simulation.dpred(true), noise_floor=0.1)
        terms.append(data_misfit.L2DataMisfit(data, simulation))
    penalty = objective_function.L2ObjectiveFunction(nP=14)
    search = BinaryGA(random_seed=0, population=40)
    problem = inverse_problem.BaseInvProblem(terms[0] + 3.0 * terms[1], penalty, search)
    assert isinstance(objective_of(problem), QuadraticObjective)
    assert np.array_equal(solve(problem, np.zeros(14)), true)


def test_penalty_that_is_not_quadratic_takes_the_general_path():
    class Quartic(objective_function.L2ObjectiveFunction):
        def __call__(self, m):
            return (m.sum() - 4) ** 4

    plain = small_problem(3, (4, 2))
    misfit = plain.dmisfit.objfcts[0]
    problem = pose(misfit.data, misfit.simulation, Quartic(nP=8), 50.0)
    models = 1.0 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    best = min(models, key=lambda m: misfit(m) + 50 * problem.reg(m))
    assert isinstance(objective_of(problem), GeneralObjective)
    assert np.array_equal(solve(problem), best)


def test_small_dc_problem_takes_the_general_path():
    mesh = TensorMesh([[(2.0, 2, -2), (2.0, 8), (2.0, 2, 2)], [(2.0, 2, -2), (2.0, 3)]], "CN")
    x = np.arange(-8.0, 9, 2)
    sources = [
        dc.sources.Pole([dc.receivers.Pole(np.column_stack([x[i + 1 :], 0 * x[i + 1 :]]))], [a, 0])
        for i, a in enumerate(x[:-1])
    ]
    free = (abs(mesh.cell_centers[:, 0]) < 4) & (mesh.cell_centers[:, 1] > -4)
    sigma = maps.InjectActiveCells(mesh, free, 0.01) * BodyContrast(
        mesh, 0.09, free, background=0.01
    )
    simulation = dc.Simulation2DNodal(mesh, survey=dc.Survey(sources), sigmaMap=sigma, nky=3)
    true = np.array([0.0, 1, 1, 0, 0, 0, 1, 0])
    data = Data(simulation.survey, simulation.dpred(true), relative_error=0.005)
    penalty = regularization.WeightedLeastSquares(mesh, active_cells=free)
    problem = pose(data, simulation, penalty, 0.01, population=6, patience=2)
    assert np.array_equal(solve(problem), true)


def test_limit_of_generations_is_reported():
    problem = pyramid(maxIter=1)
    with pytest.warns(ConvergenceWarning, match="limit of 1 generations"):
        solve(problem)
    assert not problem.opt.converged and len(problem.opt.history) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": 1}, "population must be a whole number of at least 2"),
        ({"maxIter": 2.5}, "maxIter"),
        ({"random_seed": -1}, "random_seed"),
        ({"scheme": "fancy"}, "memetic"),
        ({"upper": 2}, "upper must be a gene"),
        ({"lower": 1, "upper": 0}, "swapped"),
        ({"hard_cells": np.ones(5, bool)}, "length 27"),
        ({"min_depth": 100}, "No cell is free"),
        ({"min_depth": -1}, "min_depth"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(pyramid(**options))


@pytest.mark.parametrize(
    ("start", "message"), [(np.full(27, np.nan), "NaN"), (np.zeros(26), "26 values")]
)
def test_bad_starting_model_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        solve(pyramid(), start)


def test_choose_beta_judges_a_nested_sum_without_its_multipliers():
    runs = []
    for multiplier in (1.0, 1e4):
        problem = pyramid(choose_beta=True)
        (misfit,) = problem.dmisfit.objfcts
        problem.dmisfit = 2 * (misfit + multiplier * misfit)
        runs.append((solve(problem).tolist(), problem.opt.history[-1], problem.opt.converged))
    assert runs[0] == runs[1] and runs[0][0] == PYRAMID.model.tolist() and runs[0][2]


def test_an_empty_model_under_a_high_beta_is_not_the_end():
    problem = pyramid(1e12, patience=2, population=6)
    steps = [directives.BetaSchedule(coolingFactor=30, coolingRate=1), directives.TargetMisfit()]
    assert solve(problem, steps=steps).any() and problem.phi_d < PYRAMID.data.nD
    with pytest.warns(ConvergenceWarning):
        solve(pyramid(1e12, patience=2), steps=[directives.TargetMisfit()])
    solve(problem := pyramid(1e12, patience=2))
    assert "not fitted" in problem.opt.stop_reason


def test_two_owners_of_beta_are_named():
    with pytest.warns(InputWarning, match="sets beta, and so does a directive"):
        solve(pyramid(choose_beta=True, maxIter=1), steps=[directives.BetaSchedule()])
