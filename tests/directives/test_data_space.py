import logging

import numpy as np
import pytest
import simpeg
from discretize import TensorMesh, TreeMesh
from simpeg import data_misfit, directives, inverse_problem, inversion, maps, optimization
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.electromagnetics.static.utils import generate_dcip_sources_line
from simpeg.meta import MetaSimulation
from simpeg.potential_fields import gravity, magnetics

from simpeg_safo import ConvergenceWarning, InputError, InputWarning
from simpeg_safo.data_misfit import HuberDataMisfit, LogDataMisfit
from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.optimization import BinaryGA, LevenbergMarquardt
from simpeg_safo.regularization import Compactness

MESH = TensorMesh([[(10, 16)], [(10, 16)], [(10, 9)]], "CCN")
CUBE = 1.0 * (abs(MESH.cell_centers - (0, 0, -40)).max(axis=1) < 20)
STATIONS = np.array(
    [(x, y, 2.0) for x in np.linspace(-70, 70, 14) for y in np.linspace(-70, 70, 14)]
)


def gravity_simulation(mesh=MESH, components="gz", mapping=None, stations=STATIONS, **kwargs):
    survey = gravity.Survey(gravity.SourceField([gravity.Point(stations, components=components)]))
    return gravity.Simulation3DIntegral(
        mesh, survey=survey, rhoMap=mapping or maps.IdentityMap(), **kwargs
    )


@pytest.fixture(scope="module")
def simulation():
    return gravity_simulation()


def misfit_for(simulation, true, noise=0.01, stated=None, seed=1):
    exact = simulation.dpred(true).astype(float)
    deviation = np.full(exact.size, noise * abs(exact).max())
    observed = exact + np.random.default_rng(seed).normal(0, deviation)
    data = simpeg.Data(simulation.survey, observed, standard_deviation=deviation * (stated or 1))
    return data_misfit.L2DataMisfit(data=data, simulation=simulation)


def run(misfit, regularization=None, lower=0.0, upper=1.0, others=(), start=None, **options):
    opt = options.pop("opt", None) or optimization.ProjectedGNCG(
        maxIter=options.pop("max_iter", 20), lower=lower, upper=upper, cg_rtol=1e-2
    )
    problem = inverse_problem.BaseInvProblem(misfit, regularization or Compactness(MESH), opt)
    step = DataSpaceStep(**options)
    start = np.full(MESH.n_cells, 1e-6) if start is None else start
    return inversion.BaseInversion(problem, [step, *others]).run(start), step


def overlap(model, true):
    half = true[abs(true).argmax()] / 2
    found, wanted = model / half > 1, true / half > 1
    return (found & wanted).sum() / (found | wanted).sum()


def assert_on_target(misfit, model, n_data=None, chifact=1.0):
    n_data = n_data or misfit.nD
    assert abs(misfit(model) / chifact - n_data) <= np.sqrt(2 * n_data)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_stock_script_recovers_a_cube_of_either_sign(simulation, sign):
    misfit = misfit_for(simulation, sign * CUBE)
    model, step = run(misfit, lower=min(sign, 0), upper=max(sign, 0))
    assert step.converged
    assert_on_target(misfit, model)
    assert (sign * model).min() >= 0 and (sign * model).max() == 1
    assert overlap(model, sign * CUBE) > 0.7


def test_without_bounds_the_mass_is_still_right(simulation):
    misfit = misfit_for(simulation, CUBE)
    model, _ = run(misfit, lower=-np.inf, upper=np.inf)
    assert_on_target(misfit, model)
    assert model.sum() == pytest.approx(CUBE.sum(), rel=0.15)


def test_chifact_moves_the_target(simulation):
    misfit = misfit_for(simulation, CUBE)
    assert_on_target(misfit, run(misfit, chifact=3)[0], chifact=3)


def test_bounds_per_cell_and_hard_cells_hold_exactly(simulation):
    x, y, _ = MESH.cell_centers.T
    upper = np.where(x < 0, 0.7, 1.3)
    hard = (x == 5) & (y == 5)
    misfit = misfit_for(simulation, CUBE)
    reference = 0.9 * CUBE * hard
    model, _ = run(misfit, Compactness(MESH, None, reference, hard), upper=upper)
    assert np.array_equal(model[hard], reference[hard])
    assert (model <= upper).all() and model[x < 0].max() == 0.7
    assert_on_target(misfit, model)


@pytest.mark.parametrize("height", [2.0, 25.0])
def test_magnetics_gets_its_own_depth_weights(caplog, height):
    receivers = magnetics.Point(STATIONS + np.array([0, 0, height - 2]), components="tmi")
    field = magnetics.UniformBackgroundField([receivers], 50_000, 60, 10)
    simulation = magnetics.Simulation3DIntegral(
        MESH, survey=magnetics.Survey(field), chiMap=maps.IdentityMap()
    )
    misfit = misfit_for(simulation, 0.05 * CUBE)
    with caplog.at_level(logging.INFO, "simpeg_safo"):
        model, _ = run(misfit, upper=0.05)
    assert f"exponent 1.2, offset {height:g} m" in caplog.text
    assert_on_target(misfit, model)
    assert overlap(model, 0.05 * CUBE) > 0.7


def test_gravity_gradients():
    misfit = misfit_for(gravity_simulation(components=["gzz", "gxz", "gxy"]), CUBE)
    model, _ = run(misfit)
    assert_on_target(misfit, model)
    assert overlap(model, CUBE) > 0.75


def magnetic_simulation(mapping, **kwargs):
    field = magnetics.UniformBackgroundField([magnetics.Point(STATIONS)], 50_000, 60, 10)
    return magnetics.Simulation3DIntegral(
        MESH, survey=magnetics.Survey(field), chiMap=mapping, **kwargs
    )


@pytest.fixture(scope="module")
def gradient_misfit():
    return misfit_for(gravity_simulation(components="gzz"), CUBE, noise=0.03, seed=2)


@pytest.mark.parametrize(
    "combine",
    [lambda a, b: a + b, lambda a, b: 2 * (1e3 * a + 0.01 * b), lambda a, b: 0 * a + (b + 5 * a)],
    ids=["sum", "nested", "zero"],
)
def test_each_misfit_lands_on_its_own_target(simulation, gradient_misfit, combine):
    parts = misfit_for(simulation, CUBE), gradient_misfit
    total = combine(*parts)
    model, step = run(total)
    assert step.converged and step.invProb.phi_d == pytest.approx(total(model))
    for part in parts:
        assert_on_target(part, model)
    assert overlap(model, CUBE) > 0.7


def test_a_multiplier_does_not_move_the_target(simulation):
    misfit = misfit_for(simulation, CUBE)
    np.testing.assert_array_equal(run(7 * misfit)[0], run(misfit)[0])


def test_a_data_set_that_cannot_be_fitted_is_named_and_spoils_no_other(simulation, gradient_misfit):
    with pytest.warns(ConvergenceWarning, match="data of set 2 that well"):
        model, _ = run(
            gradient_misfit + misfit_for(simulation, CUBE, stated=0.3),
            upper=1.0 * (MESH.cell_centers[:, 2] < -20),
        )
    assert gradient_misfit(model) < len(STATIONS) + np.sqrt(2 * len(STATIONS))
    assert overlap(model, CUBE) > 0.55


def test_a_data_set_with_huge_errors_lies_below_its_target(simulation, gradient_misfit):
    model, step = run(gradient_misfit + misfit_for(simulation, CUBE, stated=5))
    assert step.converged and "set 2 is below its target" in step.stop_reason
    assert_on_target(gradient_misfit, model)


def test_two_properties_agree_better_with_a_shared_support():
    size = MESH.n_cells
    wires = maps.Wires(("rho", size), ("chi", size))
    true = np.r_[CUBE, 0.01 * CUBE]
    parts = [
        misfit_for(gravity_simulation(mapping=wires.rho), true, noise=0.2),
        misfit_for(magnetic_simulation(wires.chi), true, seed=2),
    ]
    scores = []
    for shared in (False, True):
        density = Compactness(MESH, mapping=wires.rho)
        both = density + Compactness(
            MESH, mapping=wires.chi, shared_support=density if shared else None
        )
        model, _ = run(parts[0] + parts[1], both, upper=np.repeat([1, 0.01], size), start=0 * true)
        for part in parts:
            assert_on_target(part, model)
        scores.append(overlap(model[:size], CUBE))
    assert scores[1] > scores[0] + 0.1


def test_the_components_of_a_vector_have_one_support():
    three = maps.IdentityMap(nP=3 * MESH.n_cells)
    true = np.outer([0.012, 0.008, -0.016], CUBE).ravel()
    misfit = misfit_for(magnetic_simulation(three, model_type="vector"), true)
    model, _ = run(misfit, Compactness(MESH, mapping=three), -0.016, 0.016, start=0 * true)
    assert_on_target(misfit, model)
    assert np.corrcoef(model, true)[0, 1] > 0.7
    amplitude = simpeg.regularization.VectorAmplitude(MESH, mapping=three)
    with pytest.raises(InputError, match=r"VectorAmplitude\. Use Compactness"):
        run(misfit, amplitude, start=0 * true)


@pytest.mark.filterwarnings("ignore:The MetaSimulation class")
def test_a_meta_simulation_is_inverted_like_its_parts(caplog):
    tiles = [gravity_simulation(stations=STATIONS[k::2]) for k in range(2)]
    simulation = MetaSimulation(tiles, [maps.IdentityMap(MESH)] * 2)
    misfit = misfit_for(simulation, CUBE)
    with caplog.at_level(logging.INFO, "simpeg_safo"):
        model, _ = run(misfit)
    assert "exponent 0.8, offset 2 m" in caplog.text
    assert_on_target(misfit, model)
    assert overlap(model, CUBE) > 0.7


@pytest.mark.filterwarnings("ignore:There is no PGI")
@pytest.mark.parametrize("kind", [directives.TargetMisfit, directives.MultiTargetMisfits])
def test_a_leftover_target_gives_its_level_but_does_not_end_the_run(simulation, kind):
    misfit = misfit_for(simulation, CUBE)
    model, step = run(misfit, others=[kind(chifact=2.0)])
    np.testing.assert_array_equal(model, run(misfit, chifact=2)[0])
    assert len(step.inversion.directiveList.dList) == 2
    with pytest.raises(InputError, match="different misfits"):
        run(misfit, others=[kind(chifact=2.0)], chifact=3)


def test_l2model_is_the_smooth_model_and_the_table_names_the_method(simulation, capsys):
    misfit = misfit_for(simulation, CUBE)
    model, step = run(misfit)
    assert "= DataSpaceStep =" in capsys.readouterr().out and step.opt.name != "DataSpaceStep"
    smooth = step.invProb.l2model
    assert_on_target(misfit, smooth)
    assert smooth.max() < 0.5 * model.max()
    np.testing.assert_allclose(run(misfit, Compactness(MESH, norms=[2]))[0], smooth, atol=0.03)


def test_a_given_threshold_ends_the_sharpening(simulation):
    misfit, regularization = misfit_for(simulation, CUBE), Compactness(MESH, irls_threshold=0.5)
    assert run(misfit, regularization)[0].max() < 0.5
    assert regularization.objfcts[0].irls_threshold == 0.5


def test_fixed_parameters_of_the_optimizer_hold(simulation):
    fixed = MESH.cell_centers[:, 2] > -20
    optimizer = LevenbergMarquardt(lower=0, upper=1, fixed=fixed, maxIter=20)
    model, _ = run(misfit_for(simulation, CUBE), opt=optimizer)
    assert (model[fixed] == 1e-6).all() and overlap(model, CUBE) > 0.7


def test_parts_that_cannot_work_are_refused_with_their_replacement(simulation):
    misfit = misfit_for(simulation, CUBE)
    for kind in (HuberDataMisfit, LogDataMisfit):
        with pytest.raises(InputError, match=rf"not {kind.__name__}.*Occam"):
            run(2 * (misfit + kind(misfit.data, simulation)))
    with pytest.raises(InputError, match="BinaryGA would not run"):
        run(misfit, opt=BinaryGA())


def test_tree_mesh_with_topography():
    mesh = TreeMesh([[(10, 32)], [(10, 32)], [(10, 32)]], "CCC", diagonal_balance=True)
    mesh.refine_box([[-60, -60, -80]], [[60, 60, 10]], -1)
    active = mesh.cell_centers[:, 2] < -0.1 * np.maximum(mesh.cell_centers[:, 0], 0)
    true = 1.0 * (abs(mesh.cell_centers[active] - (0, 0, -40)).max(axis=1) < 20)
    misfit = misfit_for(gravity_simulation(mesh, active_cells=active), true)
    model, _ = run(misfit, Compactness(mesh, active), start=np.zeros(true.size))
    assert_on_target(misfit, model)
    assert overlap(model, true) > 0.7


def test_mappings_and_sums_of_smallness_terms():
    wires = maps.Wires(("dense", MESH.n_cells), ("light", MESH.n_cells))
    misfit = misfit_for(
        gravity_simulation(mapping=maps.SumMap([wires.dense, wires.light])), np.r_[CUBE, 0 * CUBE]
    )
    total = Compactness(MESH, mapping=wires.dense) + 2 * Compactness(MESH, mapping=wires.light)
    upper = np.repeat([1.0, 0.0], MESH.n_cells)
    model, _ = run(misfit, total, upper - 1, upper, start=np.zeros(2 * MESH.n_cells))
    assert_on_target(misfit, model)
    assert overlap(wires.dense * model, CUBE) > 0.65


def test_non_linear_stock_dc_simulation():
    mesh = TensorMesh(
        [[(2.5, 6, -1.6), (2.5, 40), (2.5, 6, 1.6)], [(2.5, 6, -1.6), (2.5, 10)]], "CN"
    )
    sources = generate_dcip_sources_line(
        "dipole-dipole", "volt", "2D", np.r_[-45.0, 45], 0.0, 7, 5.0
    )
    simulation = dc.Simulation2DNodal(
        mesh, survey=dc.Survey(sources), sigmaMap=maps.ExpMap(mesh), storeJ=True, nky=5
    )
    block = (abs(mesh.cell_centers - (5, -10)) < (7.5, 5)).all(axis=1)
    background = np.full(mesh.n_cells, np.log(0.01))
    exact = simulation.dpred(background + np.log(10) * block)
    observed = exact * np.random.default_rng(0).normal(1, 0.02, exact.size)
    data = simpeg.Data(simulation.survey, observed, relative_error=0.02)
    misfit = data_misfit.L2DataMisfit(data=data, simulation=simulation)
    model, step = run(misfit, Compactness(mesh), np.log(0.01), np.log(0.1), start=background)
    assert step.converged
    assert_on_target(misfit, model)
    assert overlap(model - background, np.log(10) * block) > 0.6


def test_stock_saving_directives_see_every_iteration(simulation, tmp_path):
    output = directives.SaveOutputEveryIteration(directory=tmp_path)
    everything = directives.SaveOutputDictEveryIteration()
    models = directives.SaveModelEveryIteration(directory=tmp_path)
    misfit = misfit_for(simulation, CUBE)
    model, step = run(misfit, others=[output, everything, models])
    count = len(step.history) - 1
    assert len(list(tmp_path.glob("*.npy"))) == len(output.phi_d) == count
    assert output.phi_d[-1] == pytest.approx(misfit(model))
    assert output.phi[-1] == pytest.approx(output.phi_d[-1] + output.beta[-1] * output.phi_m[-1])
    assert np.array_equal(everything.outDict[count]["m"], model)


def test_published_beta_makes_the_model_stationary(simulation):
    misfit = misfit_for(simulation, CUBE)
    model, step = run(misfit)
    free = (model > 1e-3) & (model < 1)
    pull, push = misfit.deriv(model)[free], step.invProb.beta * step.invProb.reg.deriv(model)[free]
    assert -(pull @ push) / (push @ push) == pytest.approx(1, abs=0.35)


def test_stock_weights_and_preconditioner_may_stay(simulation):
    misfit = misfit_for(simulation, CUBE)
    others = [directives.UpdateSensitivityWeights(), directives.UpdatePreconditioner()]
    model, _ = run(misfit, others=others)
    assert_on_target(misfit, model)
    assert overlap(model, CUBE) > 0.5


def test_a_second_run_repeats_the_first_and_the_optimizer_is_left_as_it_was(simulation):
    model, step = run(misfit_for(simulation, CUBE))
    assert "minimize" not in vars(step.opt)
    assert np.array_equal(step.inversion.run(np.full(MESH.n_cells, 1e-6)), model)


def test_pure_noise_gives_the_reference(simulation):
    misfit = misfit_for(simulation, CUBE, noise=1e3, stated=1.2)
    model, step = run(misfit, start=np.zeros(MESH.n_cells))
    assert step.converged and not model.any()


def test_errors_that_are_too_small_end_on_a_sensible_model_with_a_warning(simulation):
    with pytest.warns(ConvergenceWarning, match="errors may be too small"):
        model, step = run(
            misfit_for(simulation, CUBE, stated=0.3), upper=1.0 * (MESH.cell_centers[:, 2] < -20)
        )
    assert not step.converged
    assert overlap(model, CUBE) > 0.55


def test_bounds_of_the_wrong_sign_are_pointed_out(simulation):
    with pytest.warns(ConvergenceWarning), pytest.warns(InputWarning, match="sign"):
        run(misfit_for(simulation, -CUBE))


def test_printed_scheme_fits_without_bounds_but_not_within_them(simulation):
    misfit = misfit_for(simulation, CUBE)
    assert run(misfit, lower=-np.inf, upper=np.inf, scheme="printed")[1].converged
    with pytest.warns(ConvergenceWarning):
        model, _ = run(misfit, scheme="printed", max_iter=4)
    assert 0 <= model.min() <= model.max() <= 1


@pytest.mark.filterwarnings("ignore:Without a Linear preconditioner")
@pytest.mark.parametrize(
    "other",
    [directives.BetaSchedule, directives.BetaEstimate_ByEig, directives.UpdateIRLS, DataSpaceStep],
)
def test_second_owner_of_beta_is_refused(simulation, other):
    with pytest.raises(InputError, match=f"Remove {other.__name__}"):
        run(misfit_for(simulation, CUBE), others=[other()])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regularization": simpeg.regularization.WeightedLeastSquares(MESH)}, "couples"),
        ({"regularization": Compactness(MESH) + simpeg.regularization.Sparse(MESH)}, "couples"),
        ({"lower": 1.0, "upper": 0.0}, "swapped"),
        ({"upper": np.ones(7)}, r"shape \(7,\)"),
        ({"start": np.full(MESH.n_cells, np.nan)}, "starting model must be finite"),
        ({"regularization": Compactness(MESH, None, 2 * CUBE, CUBE > 0)}, "outside its bounds"),
        ({"scheme": "paper"}, "scheme"),
    ],
)
def test_bad_input_is_named(simulation, options, message):
    with pytest.raises(InputError, match=message):
        run(misfit_for(simulation, CUBE), **options)


def test_zero_errors_and_missing_values_are_named(simulation):
    misfit = misfit_for(simulation, CUBE)
    misfit.data.noise_floor[7] = 0
    with pytest.raises(InputError, match="there is 0 at position 8"):
        run(misfit)
    misfit.data.dobs[3] = np.nan
    with pytest.raises(InputError, match="NaN at position 4"):
        run(misfit)
