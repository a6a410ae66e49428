import numpy as np
import pytest
from discretize import TensorMesh
from discretize.tests import check_derivative
from scipy.optimize import linprog
from simpeg import Data, directives, inverse_problem, inversion, maps, optimization, regularization
from simpeg.data_misfit import L2DataMisfit
from simpeg.simulation import LinearSimulation

from simpeg_safo import InputError
from simpeg_safo.data_misfit import ChebyshevDataMisfit, HuberDataMisfit, LogDataMisfit
from simpeg_safo.directives import DataSpaceStep, Occam
from simpeg_safo.optimization import LevenbergMarquardt
from simpeg_safo.regularization import Compactness


def problem(G, observed, errors):
    simulation = LinearSimulation(G=G, model_map=maps.IdentityMap(nP=G.shape[1]))
    return Data(simulation.survey, dobs=observed, standard_deviation=errors), simulation


@pytest.mark.parametrize("threshold", [0.05, 1.0, 3.0])
def test_huber_is_one_per_datum_for_gaussian_noise(threshold):
    noise = np.random.default_rng(0).normal(0, 2, 200_000)
    misfit = HuberDataMisfit(*problem(np.ones((len(noise), 1)), noise, 2.0), threshold=threshold)
    assert misfit(np.zeros(1)) / len(noise) == pytest.approx(1, abs=0.01)


def test_limits_are_least_squares():
    observed = np.array([5.0, -3.0, 0.0, 1e-4])
    parts = problem(np.eye(4), observed, 0.01 * abs(observed) + 1e-3)
    near = observed + parts[0].standard_deviation * [1, -1, 2, 1]
    plain = L2DataMisfit(*parts)(near)
    assert HuberDataMisfit(*parts, threshold=50)(near) == pytest.approx(plain)
    assert LogDataMisfit(*parts)(near) == pytest.approx(plain, rel=0.01)


def test_log_misfit_is_logarithmic_and_survives_a_change_of_sign():
    misfit = LogDataMisfit(*problem(np.eye(1), np.array([10.0]), 0.1))
    for factor in (4, 0.25):
        assert misfit(np.array([10.0 * factor])) == pytest.approx((np.log(4) / 0.01) ** 2, rel=1e-3)
    assert misfit(np.array([1.0])) < misfit(np.array([-1.0])) < np.inf


@pytest.mark.parametrize(
    ("kind", "options"),
    [(LogDataMisfit, {}), (HuberDataMisfit, {}), (HuberDataMisfit, {"logarithmic": True})],
)
def test_derivatives(kind, options):
    generator = np.random.default_rng(1)
    G, m, v = generator.random((30, 6)), generator.random(6), generator.normal(size=6)
    misfit = kind(*problem(G, G @ m, 0.05 * G @ m), **options)
    assert check_derivative(
        lambda x: (misfit(x), lambda v: misfit.deriv(x) @ v),
        1.3 * m,
        num=4,
        plotIt=False,
        random_seed=0,
    )
    # At a perfect fit the Gauss-Newton Hessian is the true one.
    np.testing.assert_allclose(misfit.deriv(m + 1e-7 * v) / 1e-7, misfit.deriv2(m, v), rtol=1e-4)


def test_huber_ignores_outliers_under_a_stock_optimizer():
    generator = np.random.default_rng(2)
    G, truth = generator.normal(size=(100, 4)), np.array([1.0, -2, 3, 0.5])
    observed = G @ truth + generator.normal(0, 0.01, 100)
    observed[::10] += 20
    errors = {}
    for kind in (L2DataMisfit, HuberDataMisfit):
        misfit = kind(*problem(G, observed, 0.01))
        optimizer = optimization.InexactGaussNewton(
            maxIter=10, cg_rtol=1e-8, tolF=0, tolX=0, tolG=0
        )
        reg = regularization.Smallness(TensorMesh([4]))
        inv_problem = inverse_problem.BaseInvProblem(misfit, reg, optimizer, init_bfgs=False)
        steps = [directives.UpdatePreconditioner()]
        model = inversion.BaseInversion(inv_problem, steps).run(np.zeros(4))
        errors[kind] = abs(model - truth).max()
    assert errors[HuberDataMisfit] < 0.01 < 0.3 < errors[L2DataMisfit]
    assert np.flatnonzero(misfit.data_weights(model) < 0.1).tolist() == list(range(0, 100, 10))


def test_bad_threshold():
    with pytest.raises(InputError, match="threshold"):
        HuberDataMisfit(*problem(np.eye(1), np.ones(1), 1.0), threshold=0)


def cooled(seed, spikes, peak=0.0, **options):
    """A stock run on a blurred curve. Return the misfit, the model's error and the residuals."""
    mesh, generator = TensorMesh([100]), np.random.default_rng(seed)
    x = mesh.cell_centers
    G = 1 / (1 + ((np.linspace(0, 1, 80)[:, None] - x) / 0.02) ** 2) / 6
    truth = np.sin(5 * x) * (not peak) + peak * (abs(x - 0.5) < 0.02)
    observed = generator.normal(G @ truth, 0.018)
    observed[spikes] += 0.8 * generator.choice([-1, 1], len(spikes))
    misfit = HuberDataMisfit(*problem(G, observed, 0.02), **options)
    optimizer = optimization.ProjectedGNCG(maxIter=14, cg_rtol=1e-3, cg_maxiter=30, tolF=0)
    reg = regularization.WeightedLeastSquares(mesh, alpha_x=1e-3)
    inv_problem = inverse_problem.BaseInvProblem(misfit, reg, optimizer, 1e6, init_bfgs=False)
    steps = [directives.BetaSchedule(coolingFactor=4, coolingRate=1), directives.TargetMisfit()]
    model = inversion.BaseInversion(inv_problem, steps).run(np.zeros(100))
    return misfit, abs(model - truth).max(), misfit.W @ misfit.residual(model)


@pytest.fixture
def no_garbage_collection(monkeypatch):
    monkeypatch.setattr("gc.collect", lambda: 0)


def test_stock_directives_do_not_cool_until_the_outliers_are_fitted(no_garbage_collection):
    spikes = [7, 30, 31, 52, 70]
    misfit, error, residuals = cooled(0, spikes)
    assert np.flatnonzero(misfit.outliers).tolist() == spikes
    assert error < 0.3 and (abs(residuals[spikes]) > 35).all()
    assert cooled(0, spikes, reject_outliers=False)[1] > 2
    misfit.data.dobs = misfit.data.dobs + 1
    assert not misfit.outliers.any()


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_anomaly_is_no_outlier(seed, no_garbage_collection):
    misfit, _, residuals = cooled(seed, [], peak=1.0)
    assert not misfit.outliers.any() and abs(residuals).max() < 5


def rounded_line():
    generator = np.random.default_rng(4)
    G = generator.normal(size=(80, 4))
    return G, np.round(G @ [1.0, -2, 3, 0.5], 1), 0.1 / 12**0.5


def test_chebyshev_is_one_per_datum_for_uniform_noise_and_has_exact_derivatives():
    noise = np.random.default_rng(0).uniform(-1, 1, 20_000)
    misfit = ChebyshevDataMisfit(*problem(np.ones((len(noise), 1)), noise, 3**-0.5))
    assert misfit(np.zeros(1)) / len(noise) == pytest.approx(1, abs=0.01)
    misfit, m, v = ChebyshevDataMisfit(*problem(*rounded_line())), np.ones(4), 1e-5 * np.arange(4)
    assert (misfit(m + v) - misfit(m - v)) / 2 == pytest.approx(misfit.deriv(m) @ v, rel=1e-5)
    change = (misfit.deriv(m + v) - misfit.deriv(m - v)) / 2
    np.testing.assert_allclose(change, misfit.deriv2(m, v), rtol=1e-4)


@pytest.mark.parametrize("ours", [True, False])
def test_chebyshev_comes_near_the_least_maximum_of_a_linear_program(ours):
    G, observed, error = rounded_line()
    rows = np.c_[np.r_[G, -G], -np.ones(2 * len(G))]
    least = linprog(np.eye(5)[4], rows, np.r_[observed, -observed], bounds=(None, None)).fun
    stock = optimization.InexactGaussNewton(maxIter=40, cg_rtol=1e-8, tolF=0, tolX=0, tolG=0)
    parts = (
        ChebyshevDataMisfit(*problem(G, observed, error)),
        regularization.Smallness(TensorMesh([4])),
        LevenbergMarquardt() if ours else stock,
    )
    fitted = inversion.BaseInversion(inverse_problem.BaseInvProblem(*parts, beta=1e-9))
    squares = np.linalg.lstsq(G, observed)[0]
    largest = [abs(G @ m - observed).max() for m in (fitted.run(np.zeros(4)), squares)]
    assert largest[0] < 1.02 * least and largest[1] > 1.05 * least


@pytest.mark.parametrize("directive", [Occam, DataSpaceStep])
def test_chebyshev_is_refused_by_directives_that_would_take_it_for_least_squares(directive):
    misfit = ChebyshevDataMisfit(*problem(*rounded_line()))
    parts = misfit, Compactness(TensorMesh([4])), optimization.ProjectedGNCG(cg_rtol=0.1, cg_atol=0)
    with pytest.raises(InputError, match="ChebyshevDataMisfit"):
        inversion.BaseInversion(inverse_problem.BaseInvProblem(*parts), [directive()]).run(
            np.zeros(4)
        )
