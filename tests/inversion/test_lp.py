"""LPInversion against scipy.optimize.linprog of the whole problem, and on SimPEG's physics."""

import itertools
import logging

import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from simpeg import Data, directives, maps, optimization, regularization
from simpeg.data_misfit import L2DataMisfit
from simpeg.electromagnetics.static import induced_polarization, resistivity
from simpeg.inverse_problem import BaseInvProblem
from simpeg.potential_fields import magnetics
from simpeg.simulation import LinearSimulation

from simpeg_safo import ConvergenceWarning, InputError, InputWarning, _memory
from simpeg_safo._numerics.lp import simplex
from simpeg_safo.inversion import LPInversion
from simpeg_safo.regularization import Compactness

MESH = TensorMesh([[(5.0, 30)], [(2.5, 4), (5.0, 10)][::-1]], "0N")
X, DEPTH = MESH.cell_centers[:, 0], -MESH.cell_centers[:, 1]
TRUE = 1.0 * ((abs(X - 70) < 15) & (DEPTH > 10) & (DEPTH < 25))
ZERO = np.zeros(MESH.n_cells)
LEVEL = np.sqrt(2 / np.pi)


def line_masses(mesh, n_data=40):
    x, z = mesh.cell_centers.T
    offset = np.linspace(0, 150, n_data)[:, None] - x
    return 0.0133 * mesh.cell_volumes * (1 - z) / (offset**2 + (1 - z) ** 2)


G = line_masses(MESH)


def misfit_of(simulation, model, seed=0, share=0.01):
    exact = simulation.dpred(model)
    deviation = share * (abs(exact).max() + abs(exact))
    observed = exact + np.random.default_rng(seed).normal(0, deviation)
    return L2DataMisfit(Data(simulation.survey, observed, standard_deviation=deviation), simulation)


def linear(kernel=G, model=TRUE, seed=0, **options):
    options.setdefault("model_map", maps.IdentityMap(nP=kernel.shape[1]))
    return misfit_of(LinearSimulation(G=kernel, **options), model, seed)


def problem_of(misfit=None, reg=None, lower=0.0, upper=1.0):
    opt = optimization.ProjectedGNCG(lower=lower, upper=upper, cg_rtol=1e-2)
    reg = Compactness(MESH, depth_exponent=0.5) if reg is None else reg
    return BaseInvProblem(linear() if misfit is None else misfit, reg, opt)


def plain(misfit, lower, upper, *, mass=0.0, signed=0.0, level=None, tolerance=None):
    """Optimum by linprog, with unknowns: positive and negative parts of model and residual."""
    kernel, data = misfit.W @ misfit.simulation.G, misfit.W @ misfit.data.dobs
    n, m = kernel.shape
    lower, upper = np.broadcast_to(lower, m), np.broadcast_to(upper, m)
    residuals = np.r_[np.zeros(2 * m), np.ones(2 * n)]
    costs = np.r_[(mass + signed) * np.ones(m), (mass - signed) * np.ones(m), np.zeros(2 * n)]
    result = linprog(
        residuals if level is None and tolerance is None else costs,
        A_eq=np.hstack([kernel, -kernel, np.eye(n), -np.eye(n)]),
        b_eq=data,
        A_ub=None if level is None else residuals[None],
        b_ub=None if level is None else [n * level],
        bounds=[
            *zip(np.maximum(lower, 0), np.maximum(upper, 0), strict=True),
            *zip(np.maximum(-upper, 0), np.maximum(-lower, 0), strict=True),
            *[(0, tolerance)] * (2 * n),
        ],
    )
    return result.fun if result.success else None


def residual(misfit, model):
    return misfit.W @ misfit.residual(model)


def overlap(model, true):
    found, true = model > true.max() / 2, true > true.max() / 2
    return (found & true).sum() / (found | true).sum()


@pytest.mark.filterwarnings("ignore::simpeg_safo.ConvergenceWarning")
@given(
    seed=st.integers(0, 999),
    bounds=st.sampled_from([(0, 1), (-1, 0), (-0.4, 2), (0, np.inf), (-np.inf, np.inf), "cells"]),
    formulation=st.sampled_from(["mass", "misfit", "tolerance"]),
    unit=st.sampled_from([1e-6, 1.0, 1e5]),
)
def test_same_optimum_as_linprog(seed, bounds, formulation, unit):
    random = np.random.default_rng(seed)
    if bounds == "cells":
        bounds = random.choice([-0.5, 0.0, 0.01], X.size), random.uniform(0.5, 2, X.size)
    lower, upper = bounds
    if formulation == "misfit":
        lower, upper = np.maximum(lower, -5), np.minimum(upper, 5)
    true = np.clip(TRUE * (1 if np.max(upper) > 0 else -1), lower, upper)
    misfit, scaled = linear(G, true, seed), linear(G / unit, true * unit, seed)
    options = {
        "mass": {"target_misfit": 1.2},
        "misfit": {"formulation": "misfit", "min_depth": 10},
        "tolerance": {"tolerance": 4.5},
    }[formulation]
    inversion = LPInversion(problem_of(scaled, None, lower * unit, upper * unit), **options)
    model = inversion.run(ZERO)
    assert inversion.formulation_used == formulation
    assert (model >= lower * unit).all() and (model <= upper * unit).all()
    model, costs = model / unit, MESH.cell_volumes / DEPTH
    sizes = abs(residual(misfit, model))
    if formulation == "misfit":
        held = np.clip(0, lower, upper)
        limits = (np.where(DEPTH < 10, held, limit) for limit in (lower, upper))
        assert sizes.sum() == pytest.approx(plain(misfit, *limits), rel=1e-5)
        return
    limit = {"level": 1.2} if formulation == "mass" else {"tolerance": 4.5}
    assert costs @ abs(model) == pytest.approx(plain(misfit, lower, upper, mass=costs, **limit))
    assert sizes.mean() <= 1.2 + 1e-6 if formulation == "mass" else sizes.max() <= 4.5 + 1e-6


@pytest.mark.parametrize("algorithm", ["dual", "primal", "ipm"])
def test_the_default_holds_the_misfit_at_the_noise_level(algorithm):
    misfit, costs = linear(), MESH.cell_volumes / DEPTH
    inversion = LPInversion(problem_of(misfit), algorithm=algorithm)
    model = inversion.run(np.full(X.size, 1e-4))
    assert inversion.converged and not inversion.outliers.any()
    assert abs(residual(misfit, model)).mean() == pytest.approx(LEVEL) == inversion.misfit
    assert costs @ model == pytest.approx(plain(misfit, 0, 1, mass=costs, level=LEVEL))
    assert inversion.history[-1] * 40 == pytest.approx(misfit(model))
    assert inversion.invProb.phi_d == pytest.approx(misfit(model))


def test_the_default_tolerance_admits_the_true_model():
    misfit = linear()
    model = LPInversion(problem_of(misfit), formulation="tolerance").run(ZERO)
    assert abs(residual(misfit, TRUE)).max() < abs(residual(misfit, model)).max() < 4


def test_extremes_agree_with_linprog_and_enclose_the_truth():
    misfit, volumes = linear(), MESH.cell_volumes
    inversion = LPInversion(problem_of(misfit))
    with pytest.raises(InputError, match="run first"):
        inversion.mass_range()
    inversion.run(ZERO)
    level = LEVEL + 2 * np.sqrt((1 - 2 / np.pi) / 40)
    least, greatest = inversion.mass_range()
    assert least == pytest.approx(plain(misfit, 0, 1, signed=volumes, level=level))
    assert greatest == pytest.approx(-plain(misfit, 0, 1, signed=-volumes, level=level))
    assert least < volumes @ TRUE < greatest
    tops = -MESH.nodes_y[1:]
    fitting = [top for top in tops if plain(misfit, 0, 1.0 * (top < DEPTH)) <= 40 * level]
    assert 10 <= inversion.greatest_depth_to_top() == max(fitting) < 30


def test_noise_alone_gives_no_body_and_no_limit_to_its_depth():
    misfit = linear()
    misfit.data.dobs = 0.5 * (misfit.data.dobs - G @ TRUE)
    inversion = LPInversion(problem_of(misfit))
    assert not inversion.run(ZERO).any()
    assert inversion.greatest_depth_to_top() == np.inf


def test_hard_cells_depth_limits_and_topography():
    ground = np.where(X < 60, 0.0, -5.0)
    active = ground > -DEPTH
    below = (DEPTH + ground)[active]
    hard = (abs(X - 72.5) < 1)[active] & (below < 22)
    reference = np.where(hard, TRUE[active], 0.0)
    misfit = linear(G[:, active], TRUE[active])
    reg = Compactness(MESH, active, reference, hard)
    model = LPInversion(problem_of(misfit, reg), min_depth=5, max_depth=25).run(ZERO[active])
    np.testing.assert_array_equal(model[hard], reference[hard])
    assert not model[(below < 5) | (below > 25)].any()
    assert model[(below < 10) & ~hard].any()
    assert abs(residual(misfit, model)).mean() == pytest.approx(LEVEL)


def test_a_background_and_an_affine_map_change_nothing():
    expected = LPInversion(problem_of()).run(ZERO)
    misfit = linear()
    shift = maps.LinearMap(np.eye(X.size), np.full(X.size, -2.67))
    misfit.simulation.model_map = shift
    model = LPInversion(problem_of(misfit, None, 2.67, 3.67)).run(ZERO + 2.67)
    np.testing.assert_allclose(model - 2.67, expected, atol=1e-6)


def test_each_misfit_meets_its_own_target_whatever_its_multiplier_or_nesting():
    a, b = linear(), misfit_of(linear(G[::2] ** 2).simulation, TRUE, seed=1, share=0.03)
    sums = a + b, 100.0 * a + b, 2.0 * (a + 0.5 * (b + 0.0 * a))
    models = [LPInversion(problem_of(misfit), target_misfit=0.8).run(ZERO) for misfit in sums]
    np.testing.assert_allclose(models[1:], [models[0]] * 2, atol=1e-6)
    # The whole program, with one budget for each misfit.
    kernel = np.vstack([misfit.W @ misfit.simulation.G for misfit in (a, b)])
    members = np.repeat(np.eye(2), [40, 20], axis=1)
    costs = MESH.cell_volumes / DEPTH
    best = linprog(
        np.r_[costs, np.zeros(120)],
        A_ub=np.hstack([np.zeros((2, ZERO.size)), members, members]),
        b_ub=[0.8 * 40, 0.8 * 20],
        A_eq=np.hstack([kernel, np.eye(60), -np.eye(60)]),
        b_eq=np.concatenate([misfit.W @ misfit.data.dobs for misfit in (a, b)]),
        bounds=[(0, 1)] * ZERO.size + [(0, None)] * 120,
    )
    assert costs @ models[0] == pytest.approx(best.fun, rel=1e-6)
    assert all(abs(residual(misfit, models[0])).mean() < 0.8 + 1e-6 for misfit in (a, b))


def two_properties(understated=1.0):
    wires = maps.Wires(("first", ZERO.size), ("second", ZERO.size))
    true = np.r_[TRUE, 1e-3 * np.roll(TRUE, 4)]
    a, b = (
        misfit_of(LinearSimulation(G=scale * G, model_map=wire), true, seed)
        for seed, (scale, wire) in enumerate([(1, wires.first), (1e6, wires.second)])
    )
    b.data.standard_deviation = b.data.standard_deviation / understated
    reg = Compactness(MESH, mapping=wires.first) + Compactness(MESH, mapping=wires.second)
    return a, b, true, LPInversion(problem_of(a + b, reg, 0.0, np.repeat([1, 1e-3], ZERO.size)))


def test_two_properties_each_fit_their_data():
    a, b, true, inversion = two_properties()
    model = inversion.run(0 * true)
    assert all(abs(misfit(model) - 40) < np.sqrt(80) for misfit in (a, b))
    assert min(map(overlap, np.split(model, 2), np.split(true, 2))) > 0.6
    with pytest.raises(InputError, match="one property"):
        inversion.mass_range()


def test_a_shared_support_is_refused():
    wires = maps.Wires(("first", ZERO.size), ("second", ZERO.size))
    first = Compactness(MESH, mapping=wires.first)
    reg = first + Compactness(MESH, mapping=wires.second, shared_support=first)
    with pytest.raises(InputError, match=r"shared support.*DataSpaceStep"):
        LPInversion(problem_of(reg=reg))


def test_errors_too_small_in_one_set_are_named_and_spare_the_other():
    a, _, true, inversion = two_properties(understated=4.0)
    with pytest.warns(ConvergenceWarning, match="noise of data set 2 is about [34]"):
        model = inversion.run(0 * true)
    assert abs(a(model) - 40) < np.sqrt(80)
    assert min(map(overlap, np.split(model, 2), np.split(true, 2))) > 0.6


@pytest.mark.parametrize("n_data", [20, 60])
@pytest.mark.parametrize("kind", ["cosines", "random", "decaying"])
@pytest.mark.parametrize("seed", range(3))
def test_signal_is_not_taken_for_noise_where_neighbours_cannot_tell(kind, n_data, seed):
    line = TensorMesh([100])
    x, k = line.cell_centers, np.arange(1, n_data + 1)[:, None]
    kernel = {
        "cosines": np.cos(np.pi * k * x),
        "random": np.random.default_rng(seed).normal(size=(n_data, 100)),
        "decaying": np.exp(-15 * k / n_data * x) * np.cos(15 * np.pi * k / n_data * x),
    }[kind]
    misfit = linear(kernel, 1.0 * (abs(x - 0.27) < 0.07) - 0.5 * (abs(x - 0.7) < 0.1), seed)
    inversion = LPInversion(problem_of(misfit, Compactness(line), -0.5, 1))
    model = inversion.run(np.zeros(100))
    assert inversion.converged and not inversion.outliers.any()
    assert np.mean(residual(misfit, model) ** 2) < 1 + 3 * np.sqrt(2 / n_data)


def test_stock_smallness_and_a_tree_mesh():
    mesh = TreeMesh([[(5.0, 32)], [(5.0, 16)]], "0N", diagonal_balance=True)
    mesh.refine_box([[20, -35]], [[120, 0]], -1)
    x, z = mesh.cell_centers.T
    true = 1.0 * ((abs(x - 70) < 15) & (z < -10) & (z > -25))
    misfit = linear(line_masses(mesh), true)
    models = [
        LPInversion(problem_of(misfit, reg)).run(0 * true)
        for reg in (Compactness(mesh), regularization.Smallness(mesh))
    ]
    np.testing.assert_allclose(*models, atol=1e-6)
    assert overlap(models[0], true) > 0.65


def test_saving_and_sensitivity_directives(tmp_path):
    saver = directives.SaveOutputDictEveryIteration()
    files = directives.SaveModelEveryIteration(directory=tmp_path)
    table = directives.SaveOutputEveryIteration(on_disk=False)
    weights = directives.UpdateSensitivityWeights()
    problem = problem_of(reg=Compactness(MESH))
    model = LPInversion(problem, [weights, saver, files, table]).run(ZERO)
    np.testing.assert_array_equal(saver.outDict[1]["m"], model)
    np.testing.assert_array_equal(np.load(next(tmp_path.glob("*.npy"))), model)
    costs = MESH.cell_volumes * problem.reg.objfcts[0].get_weights("sensitivity")
    assert costs @ model == pytest.approx(plain(linear(), 0, 1, mass=costs, level=LEVEL))


def _magnetics(**options):
    mesh = TensorMesh([[(10.0, 10)], [(10.0, 10)], [(10.0, 6)]], "00N")
    stations = np.array(list(itertools.product(mesh.cell_centers_x, mesh.cell_centers_y, [5.0])))
    components = ["bx", "by", "bz"] if options else "tmi"
    field = magnetics.UniformBackgroundField([magnetics.Point(stations, components)], 5e4, 55, 10)
    simulation = magnetics.Simulation3DIntegral(
        mesh, survey=magnetics.Survey(field), chiMap=maps.IdentityMap(mesh), **options
    )
    return mesh, simulation, 0.05 * (abs(mesh.cell_centers - [50, 50, -25]) < [20, 10, 12]).all(1)


def test_magnetics():
    mesh, simulation, true = _magnetics()
    problem = problem_of(misfit_of(simulation, true, share=0.005), Compactness(mesh), 0, 0.05)
    assert overlap(LPInversion(problem).run(0 * true), true) > 0.7


def _line(module, data_type):
    electrodes = np.column_stack([np.arange(25.0, 130, 10), np.zeros(11)])
    sources = []
    for i in range(8):
        rx = module.receivers.Dipole(
            electrodes[i + 2 : -1], electrodes[i + 3 :], data_type=data_type
        )
        sources.append(module.sources.Dipole([rx], electrodes[i], electrodes[i + 1]))
    return module.Survey(sources)


@pytest.mark.filterwarnings("ignore:Unused keyword argument")
def test_linear_ip_whose_getj_lacks_the_scale():
    simulation = induced_polarization.Simulation2DNodal(
        MESH,
        survey=_line(resistivity, "apparent_chargeability"),
        sigma=np.full(X.size, 0.01),
        etaMap=maps.IdentityMap(MESH),
        nky=3,
        storeJ=True,
    )
    misfit = misfit_of(simulation, 0.1 * TRUE)
    model = LPInversion(problem_of(misfit, Compactness(MESH), 0, 0.1)).run(ZERO)
    assert abs(residual(misfit, model)).mean() == pytest.approx(LEVEL, rel=1e-4)
    assert overlap(model, 0.1 * TRUE) > 0.7


def test_non_linear_simulations_are_refused():
    with pytest.raises(InputError, match="linear in the model"):
        LPInversion(problem_of(linear(model_map=maps.ExpMap(MESH)))).run(ZERO)
    mesh, simulation, true = _magnetics(is_amplitude_data=True)
    data = Data(simulation.survey, np.ones(300), standard_deviation=np.ones(300))
    with pytest.raises(InputError, match="linear in the model"):
        LPInversion(problem_of(L2DataMisfit(data, simulation), Compactness(mesh))).run(0 * true)


def test_infeasible_programs_say_what_would_do():
    misfit = linear()
    misfit.data.dobs[7] -= 30 * misfit.data.standard_deviation[7]
    with pytest.raises(InputError, match=r"Infeasible.*worst is datum 8,") as caught:
        LPInversion(problem_of(misfit), tolerance=3).run(ZERO)
    enough = float(str(caught.value).split("A tolerance of ")[1].split()[0])
    model = LPInversion(problem_of(misfit), tolerance=enough).run(ZERO)
    assert abs(residual(misfit, model)).max() <= enough + 1e-6
    least = plain(misfit, 0, 1) / 40
    with pytest.raises(InputError, match=f"Infeasible.*{least:.4g}.*Raise target_misfit"):
        LPInversion(problem_of(misfit), target_misfit=0.9 * least).run(ZERO)


def test_bounds_of_the_wrong_sign_are_a_missed_target():
    inversion = LPInversion(problem_of(lower=-1, upper=0))
    with pytest.warns(ConvergenceWarning, match="sign of the bounds"):
        assert not inversion.run(ZERO).any()
    assert not inversion.converged


def test_time_limit_returns_the_last_model(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(simplex, "monotonic", lambda: 10.0 * next(ticks))
    inversion = LPInversion(problem_of(), time_limit=35)
    with pytest.warns(ConvergenceWarning, match="Raise --time-limit"):
        model = inversion.run(ZERO)
    assert not inversion.converged and model.min() >= 0 and 0 < model.max() <= 1
    assert inversion.history[-1] * 40 == pytest.approx(inversion.invProb.phi_d)


def test_a_solve_cut_into_slices_reports_and_ends_at_the_same_optimum(monkeypatch, caplog):
    expected = LPInversion(problem_of())
    model = expected.run(ZERO)
    monkeypatch.setattr(simplex, "_SECONDS_BETWEEN_REPORTS", 1e-5)
    caplog.clear()
    with caplog.at_level(logging.INFO, "simpeg_safo"):
        np.testing.assert_allclose(LPInversion(problem_of()).run(ZERO), model, atol=1e-6)
    assert caplog.text.count("pivots") > 2 * len(expected.history)


def test_too_large(monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: 1e4)
    with pytest.raises(InputError, match=r"40 data and 420 cells.*larger cells"):
        LPInversion(problem_of()).run(ZERO)


def test_least_misfit_without_a_minimum_depth_warns():
    with pytest.warns(InputWarning, match="fits the noise"):
        LPInversion(problem_of(), formulation="misfit").run(ZERO)


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ({"reg": regularization.WeightedLeastSquares(MESH)}, {}, "SmoothnessFirstOrder"),
        ({"reg": Compactness(MESH, mapping=maps.ExpMap(MESH))}, {}, "ExpMap"),
        ({"reg": Compactness(MESH, None, ZERO + 2, DEPTH > 50)}, {}, "outside its bounds"),
        ({"reg": Compactness(MESH, DEPTH > 5)}, {}, "360 active cells"),
        ({"lower": 1.0, "upper": 0.0}, {}, "swapped"),
        ({"upper": 0.0}, {}, "No cell is free"),
        ({}, {"directiveList": [directives.BetaSchedule()]}, "BetaSchedule"),
        ({}, {"formulation": "l2"}, "one of mass"),
        ({}, {"algorithm": "newton"}, "one of dual"),
        ({}, {"formulation": "misfit", "tolerance": 3}, "belongs to"),
        ({}, {"tolerance": [1, 2]}, "each of the 40"),
        ({}, {"min_depth": -1}, "zero or more"),
        ({}, {"min_depth": "euler"}, "must be a number"),
        ({}, {"time_limit": np.nan}, "NaN"),
        ({}, {"min_depth": 30, "max_depth": 20}, "between the depths"),
    ],
)
def test_what_cannot_be_honoured_is_an_error(parts, options, message):
    with pytest.raises(InputError, match=message):
        LPInversion(problem_of(**parts), **options).run(ZERO)
