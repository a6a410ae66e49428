import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from simpeg import Data, directives, inverse_problem, inversion, maps, optimization, regularization
from simpeg.data_misfit import BaseDataMisfit, L2DataMisfit
from simpeg.simulation import LinearSimulation

from simpeg_safo import ConvergenceWarning, InputError, InputWarning
from simpeg_safo._numerics.least_squares.tikhonov import TikhonovFamily
from simpeg_safo.data_misfit import HuberDataMisfit
from simpeg_safo.directives import Occam
from simpeg_safo.directives._occam.stopping import StoppingRule
from simpeg_safo.optimization import LevenbergMarquardt
from simpeg_safo.regularization import Compactness, Roughness

MESH = TensorMesh([60])
X = MESH.cell_centers
G = np.exp(-(((np.linspace(0, 1, 150)[:, None] - X) / 0.06) ** 2))
TRUTH = 1.0 * (abs(X - 0.3) < 0.1) + 0.5 * np.exp(-(((X - 0.7) / 0.08) ** 2))
NOISE = 0.05
OBSERVED = G @ TRUTH + np.random.default_rng(3).normal(0, 0.9 * NOISE, len(G))


class MatrixFree(LinearSimulation):
    def getJ(self, m, f=None):
        raise NotImplementedError


def run(reg, error=NOISE, kind=LinearSimulation, others=(), chifact=1.0, scale=1.0, **optimizer):
    simulation = kind(G=G, model_map=maps.IdentityMap(MESH))
    data = Data(simulation.survey, dobs=OBSERVED, standard_deviation=error)
    options = {"maxIter": 30, "cg_rtol": 1e-3, "cg_atol": 0.0} | optimizer
    problem = inverse_problem.BaseInvProblem(
        scale * L2DataMisfit(data, simulation), reg, optimization.ProjectedGNCG(**options)
    )
    occam = Occam(chifact=chifact)
    model = inversion.BaseInversion(problem, [occam, *others]).run(np.zeros(MESH.n_cells))
    return model, problem.beta / scale, occam


def exact(reg, beta, lower=-np.inf):
    root = np.linalg.cholesky(beta * reg.deriv2(TRUTH).toarray() / 2).T
    system, target = np.vstack([G / NOISE, root]), np.r_[OBSERVED / NOISE, 0 * X]
    return lsq_linear(system, target, (lower, np.inf), method="bvls").x


@pytest.mark.parametrize("kind", [LinearSimulation, MatrixFree])
@pytest.mark.parametrize("stock", [True, False])
def test_ends_on_the_tikhonov_solution_at_the_target(kind, stock):
    reg = regularization.WeightedLeastSquares(MESH) if stock else Roughness(MESH)
    model, beta, occam = run(reg, kind=kind, chifact=1.5, scale=3.0)
    assert occam.converged
    assert np.mean(((G @ model - OBSERVED) / NOISE) ** 2) == pytest.approx(1.5, rel=0.02)
    np.testing.assert_allclose(model, exact(reg, beta), atol=0.02)


def test_bounds_are_solved_for_and_not_just_clipped():
    reg = Roughness(MESH)
    model, beta, occam = run(reg, lower=0.0)
    assert occam.converged
    assert (model == 0).sum() > 5
    np.testing.assert_allclose(model, exact(reg, beta, 0.0), atol=0.02)


def test_hard_cells_are_exact():
    hard = abs(X - 0.3) < 0.05
    model, _, occam = run(Roughness(MESH, reference_model=1.0 * hard, hard_cells=hard))
    assert occam.converged
    assert (model[hard] == 1).all()


def test_errors_ten_times_too_small_do_not_give_a_wild_model():
    with pytest.warns(ConvergenceWarning, match="errors may be too small"):
        model, _, occam = run(Roughness(MESH), error=NOISE / 10)
    assert not occam.converged
    assert np.linalg.norm(model - TRUTH) < 0.25 * np.linalg.norm(TRUTH)


def test_iteration_limit_is_reported():
    with pytest.warns(ConvergenceWarning, match="limit of 1 iterations"):
        run(Roughness(MESH), maxIter=1)


def test_a_second_owner_of_beta_is_refused():
    with pytest.raises(InputError, match="BetaSchedule"):
        run(Roughness(MESH), others=[directives.BetaSchedule()])


@given(rows=st.integers(1, 25), columns=st.integers(1, 25), beta=st.floats(1e-3, 1e3))
def test_family_against_the_normal_equations(rows, columns, beta):
    generator = np.random.default_rng(rows * 100 + columns)
    A, b = generator.normal(size=(rows, columns)), generator.normal(size=rows)
    diagonal = generator.uniform(0.1, 10, columns)
    family = TikhonovFamily(A.dot, A.T.dot, lambda v: v / diagonal, b, columns)
    expected = np.linalg.solve(A.T @ A + beta * np.diag(diagonal), A.T @ b)
    for steps in (3, 30):
        family.grow(steps)
        x, bound = family.solution(beta)
        assert (x - expected) ** 2 @ diagonal <= (bound + 1e-7) ** 2 * (x**2 @ diagonal)
        residuals = family.residuals(family.coefficients(np.array([beta])))[0]
        np.testing.assert_allclose(residuals, A @ x - b, atol=1e-8)
    assert bound == 0


def data_set(seed, mapping=None, truth=TRUTH, width=0.06, count=100, error=1.0, kind=L2DataMisfit):
    """A blurred view of the truth with 2 % of noise, whose stated size is off by `error`."""
    kernel = np.exp(-(((np.linspace(0, 1, count)[:, None] - X) / width) ** 2))
    simulation = LinearSimulation(G=kernel, model_map=mapping or maps.IdentityMap(MESH))
    exact = kernel @ truth
    noise = np.random.default_rng(seed).normal(size=count)
    noise *= 0.02 * exact.max() / noise.std()
    data = Data(simulation.survey, dobs=exact + noise, standard_deviation=error * noise.std())
    return kind(data, simulation)


def invert(misfit, reg, size=MESH.n_cells, **options):
    options = {"maxIter": 30, "cg_rtol": 1e-3} | options
    problem = inverse_problem.BaseInvProblem(
        misfit, reg, optimization.ProjectedGNCG(**options), init_bfgs=False
    )
    occam = Occam()
    return inversion.BaseInversion(problem, [occam]).run(np.zeros(size)), occam


def spreads_off(misfit, model):
    return (misfit(model) - misfit.nD) / np.sqrt(2 * misfit.nD)


WIRES = maps.Wires(("a", 60), ("b", 60))


def two_properties():
    return Roughness(MESH, mapping=WIRES.a) + Roughness(MESH, mapping=WIRES.b)


@settings(max_examples=5)
@given(seed=st.integers(0, 99), power=st.integers(-4, 4), count=st.integers(40, 200))
def test_data_sets_on_one_property_each_end_in_their_band(seed, power, count):
    first, second = data_set(seed), data_set(seed + 1, width=0.03, count=count, error=1.3)
    model, occam = invert(2 * (first + 10.0**power * second), Roughness(MESH))
    assert occam.converged
    assert abs(spreads_off(first, model)) < 1
    assert abs(spreads_off(second, model)) < 1 or "data set 2 lies below" in occam.stop_reason
    np.testing.assert_array_equal(model, invert(first + second, Roughness(MESH))[0])


@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_each_property_gets_the_model_that_it_would_get_alone(unit):
    both = data_set(0, WIRES.a) + data_set(1, WIRES.b, unit * TRUTH[::-1], count=40)
    model, occam = invert(both, two_properties(), 120, lower=0.0)
    assert occam.converged and all(abs(spreads_off(m, model)) < 0.5 for m in both.objfcts)
    alone = invert(data_set(1, None, unit * TRUTH[::-1], count=40), Roughness(MESH), lower=0.0)[0]
    np.testing.assert_allclose(model[60:], alone, atol=0.02 * unit)


def test_properties_that_the_regularization_couples_reach_their_targets():
    both = data_set(0, WIRES.a) + data_set(1, WIRES.b, 1.2 * TRUTH, width=0.2)
    tie = maps.LinearMap(sp.hstack([sp.identity(60), -sp.identity(60)], "csr"))
    model, occam = invert(both, two_properties() + 0.5 * Roughness(MESH, mapping=tie), 120)
    assert occam.converged and all(abs(spreads_off(m, model)) < 1 for m in both.objfcts)


def test_a_bad_data_set_is_named_and_spares_the_other_property():
    good, bad = data_set(0, WIRES.a), data_set(1, WIRES.b, error=0.1)
    with pytest.warns(ConvergenceWarning, match="would fit data set 2 only a little better"):
        model, _ = invert(good + bad, two_properties(), 120)
    assert abs(spreads_off(good, model)) < 1


def test_a_data_set_that_the_others_explain_keeps_its_weight():
    first, loose = data_set(0), data_set(1, error=3.0)
    model, occam = invert(first + loose, Roughness(MESH))
    assert occam.converged and "data set 2 lies below" in occam.stop_reason
    assert abs(spreads_off(first, model)) < 1


def test_a_robust_data_set_keeps_its_outlier_beside_a_plain_one():
    plain, robust = data_set(0), data_set(1, kind=HuberDataMisfit)
    robust.data.dobs[50] += 40 * robust.data.standard_deviation[50]
    model, occam = invert(plain + robust, Roughness(MESH))
    assert occam.converged and (robust.W @ robust.residual(model))[50] < -35


def test_correlated_errors_give_the_model_of_the_whitened_data():
    misfit = data_set(0)
    misfit.W = W = sp.diags([1.0, -0.3], [0, 1], (100, 100)) @ misfit.W / 1.05
    simulation = LinearSimulation(G=W @ misfit.simulation.G, model_map=maps.IdentityMap(MESH))
    white = Data(simulation.survey, dobs=W @ misfit.data.dobs, standard_deviation=1.0)
    expected = invert(L2DataMisfit(white, simulation), Roughness(MESH))[0]
    np.testing.assert_allclose(invert(misfit, Roughness(MESH))[0], expected, atol=1e-6)


BLOCK = 1.0 * (abs(X - 0.4) < 0.08)


@pytest.mark.parametrize(
    ("make", "upper"),
    [
        (lambda: regularization.Sparse(MESH, norms=[0, 0]), np.inf),
        (lambda: regularization.Sparse(MESH, norms=[2, 0], alpha_s=0.0), np.inf),
        (lambda: 2 * (Compactness(MESH, depth_exponent=0) + 1e-6 * Roughness(MESH)), 1.0),
    ],
)
def test_sparse_norms_sharpen_the_smooth_model_at_the_same_misfit(make, upper):
    misfit = data_set(0, truth=BLOCK)
    model, occam = invert(misfit, make(), lower=0.0, upper=upper)
    assert occam.converged and abs(spreads_off(misfit, model)) < 0.5
    smooth = occam.invProb.l2model
    assert abs(spreads_off(misfit, smooth)) < 0.5
    assert abs(model - BLOCK).sum() < 0.7 * abs(smooth - BLOCK).sum()


def test_norms_of_two_are_least_squares():
    sparse = invert(data_set(0), regularization.Sparse(MESH, norms=[2, 2]))[0]
    plain = invert(data_set(0), regularization.WeightedLeastSquares(MESH))[0]
    np.testing.assert_allclose(sparse, plain, atol=1e-9)


def test_sharpening_that_is_cut_short_says_so():
    with pytest.warns(ConvergenceWarning):
        assert not invert(data_set(0), regularization.Sparse(MESH), maxIter=4)[1].converged
    assert (
        "raise maxIter"
        in invert(data_set(0), regularization.Sparse(MESH), maxIter=12)[1].stop_reason
    )


def test_hard_cells_are_exact_in_a_nested_term_with_a_mapping():
    hard, reference = abs(X - 0.3) < 0.05, np.r_[0 * X, TRUTH]
    second = Roughness(MESH, reference_model=reference, hard_cells=hard, mapping=WIRES.b)
    both = data_set(0, WIRES.a) + data_set(1, WIRES.b)
    model, _ = invert(both, 2 * (Roughness(MESH, mapping=WIRES.a) + second), 120)
    assert (model[60:][hard] == TRUTH[hard]).all() and (model[:60][hard] != 0).all()


def test_the_optimizers_longest_step_is_kept():
    with pytest.warns(ConvergenceWarning):
        model, _ = invert(data_set(0), Roughness(MESH), maxStep=0.1, maxIter=2)
    assert model.max() == pytest.approx(0.2, rel=0.05)
    assert invert(data_set(0), Roughness(MESH), maxStep=0.1)[1].converged


def test_a_target_that_is_reached_by_fitting_noise_gives_a_warning():
    options = {"width": 0.025, "count": 50}
    with pytest.warns(InputWarning, match="fitting noise"):
        occam = invert(data_set(0, truth=X**2, error=0.4, **options), Roughness(MESH))[1]
    assert occam.converged and "noise" in occam.stop_reason
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        for seed in range(3):
            invert(data_set(seed, truth=X**2, **options), Roughness(MESH))


def test_what_cannot_work_is_refused_with_what_can():
    class Other(BaseDataMisfit):
        pass

    with pytest.raises(InputError, match=r"cannot invert Other\. Use L2DataMisfit"):
        invert(data_set(0, kind=Other), Roughness(MESH))
    with pytest.raises(InputError, match="LevenbergMarquardt"):
        invert(data_set(0), regularization.WeightedLeastSquares(MESH, alpha_s=0, alpha_x=0))
    robust = data_set(0, kind=HuberDataMisfit)
    robust.W = sp.diags([1.0, -0.3], [0, 1], (100, 100))
    with pytest.raises(InputError, match=r"diagonal W\. Use L2DataMisfit"):
        invert(robust, Roughness(MESH))


@pytest.mark.filterwarnings("ignore::simpeg_safo.ConvergenceWarning")
def test_a_trusted_target_is_pursued_past_the_knee():
    ends = []
    for trusted in (False, True):
        optimizer, occam = optimization.ProjectedGNCG(cg_rtol=1e-3), Occam()
        if trusted:
            occam.trust_target()
        problem = inverse_problem.BaseInvProblem(data_set(0, error=0.1), Roughness(MESH), optimizer)
        inversion.BaseInversion(problem, [occam]).run(np.zeros(60))
        ends.append(problem.beta)
    assert ends[1] < ends[0] / 100


def test_bounds_that_bar_the_fit_are_named():
    with pytest.warns(ConvergenceWarning, match="bounds too tight or of the wrong sign"):
        invert(data_set(0), Roughness(MESH), upper=0.0)


def test_marquardt_may_be_the_optimizer_that_gives_the_bounds():
    optimizer, misfit = LevenbergMarquardt(lower=0.0), data_set(0)
    problem = inverse_problem.BaseInvProblem(misfit, Roughness(MESH), optimizer)
    model = inversion.BaseInversion(problem, [Occam()]).run(np.zeros(60))
    np.testing.assert_array_equal(model, invert(misfit, Roughness(MESH), lower=0.0)[0])


@pytest.mark.parametrize(("first", "has_stalled"), [(0.94, False), (1.1, True)])
def test_a_misfit_that_rose_while_the_model_was_smoothed_is_no_stall(first, has_stalled):
    rule = StoppingRule(SimpleNamespace(target=1.0, sets=[None]))
    rule.trail = [(misfit, 1.0) for misfit in (first, 1.18, 1.15, 1.09)]
    assert rule._has_stalled("target", 1.09) == has_stalled
