import numpy as np
import pytest
from discretize import TensorMesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, lsq_linear
from simpeg import (
    Data,
    directives,
    inverse_problem,
    inversion,
    maps,
    optimization,
    regularization,
    survey,
)
from simpeg.data_misfit import L2DataMisfit
from simpeg.electromagnetics import time_domain as tdem
from simpeg.potential_fields import gravity
from simpeg.simulation import BaseSimulation, LinearSimulation

from simpeg_safo import ConvergenceWarning, InputError, InputWarning
from simpeg_safo.data_misfit import HuberDataMisfit
from simpeg_safo.gravity import Simulation3DConvolution
from simpeg_safo.optimization import BroydenSimulation, LevenbergMarquardt

TIMES = np.linspace(0, 4, 30)
TRUTH = np.array([3.0, 0.4, 1000.0, 2.5])


def make_survey(count):
    return survey.BaseSurvey([survey.BaseSrc([survey.BaseRx(np.zeros((count, 1)))])])


class Decays(BaseSimulation):
    """Two exponentials of very different scale, with products but no getJ."""

    def fields(self, m):
        return np.exp(-np.outer(TIMES, m[1::2])) * [1, 1e-3]

    def dpred(self, m, f=None):
        return self.fields(m) @ m[::2]

    def matrix(self, m):
        f = self.fields(m)
        return np.stack([f, -f * m[::2] * TIMES[:, None]], axis=2).reshape(-1, 4)

    def Jvec(self, m, v, f=None):
        return self.matrix(m) @ v

    def Jtvec(self, m, v, f=None):
        return v @ self.matrix(m)


def decays(seed=0):
    simulation = Decays(survey=make_survey(len(TIMES)))
    observed = np.random.default_rng(seed).normal(simulation.dpred(TRUTH), 0.01)
    return Data(simulation.survey, dobs=observed, noise_floor=0.01), simulation


def linear(seed, rows, columns):
    generator = np.random.default_rng(seed)
    G = generator.normal(size=(rows, columns))
    simulation = LinearSimulation(
        survey=make_survey(rows), G=G, model_map=maps.IdentityMap(nP=columns)
    )
    observed = generator.normal(G @ generator.normal(size=columns), 0.1)
    return L2DataMisfit(Data(simulation.survey, dobs=observed, noise_floor=0.1), simulation)


def solve(misfit, start, optimizer, beta=0.0, reg=None, steps=()):
    reg = reg or regularization.Smallness(TensorMesh([len(start)]))
    problem = inverse_problem.BaseInvProblem(misfit, reg, optimizer, beta=beta)
    return inversion.BaseInversion(problem, list(steps)).run(np.array(start, dtype=float))


def test_it_finds_the_minimum_that_minpack_finds():
    data, simulation = decays()
    start, optimizer = [1, 0.1, 300, 5], LevenbergMarquardt(tolerance=1e-10)
    found = solve(L2DataMisfit(data, simulation), start, optimizer)
    peer = least_squares(lambda m: simulation.dpred(m) - data.dobs, start, method="lm", ftol=1e-14)
    np.testing.assert_allclose(found, peer.x, rtol=1e-4)
    assert optimizer.converged and (np.diff(optimizer.history) < 0).all()


@given(st.integers(0, 999))
def test_bounds_give_the_constrained_minimum(seed):
    misfit = linear(seed, 20, 8)
    found = solve(misfit, np.zeros(8), LevenbergMarquardt(lower=-0.5, upper=0.7, tolerance=1e-12))
    peer = lsq_linear(misfit.simulation.G, misfit.data.dobs, (-0.5, 0.7), method="bvls")
    np.testing.assert_allclose(found, peer.x, atol=1e-5)


def test_fixed_parameters_stay_and_the_rest_adapt():
    misfit, start = linear(0, 20, 5), np.arange(5.0)
    found = solve(misfit, start, LevenbergMarquardt(fixed=[1, 4], tolerance=1e-12))
    G = misfit.simulation.G
    rest = np.linalg.lstsq(G[:, [0, 2, 3]], misfit.data.dobs - G[:, [1, 4]] @ [1, 4])[0]
    assert found[[1, 4]].tolist() == [1, 4]
    np.testing.assert_allclose(found[[0, 2, 3]], rest, atol=1e-6)


@pytest.mark.parametrize("size", [40, 350])
def test_a_regularized_sum_of_misfits_reaches_the_normal_equations(size):
    first, second = linear(1, 25, size), linear(2, 10, size)
    reg = regularization.WeightedLeastSquares(TensorMesh([size]))
    start = np.zeros(size)
    found = solve(first + 3 * second, start, LevenbergMarquardt(tolerance=1e-12), 50.0, reg)
    parts = [(w, m.simulation.G, m.data.dobs) for w, m in ((100, first), (300, second))]
    hessian = sum(w * G.T @ G for w, G, _ in parts) + 25 * reg.deriv2(start).toarray()
    expected = np.linalg.solve(hessian, sum(w * d @ G for w, G, d in parts))
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_the_first_step_is_the_damped_svd_step():
    misfit, optimizer = linear(3, 12, 30), LevenbergMarquardt(scales=1.0, maxIter=1)
    with pytest.warns(ConvergenceWarning, match="limit of 1 iterations"):
        found = solve(misfit, np.zeros(30), optimizer)
    U, s, Vt = np.linalg.svd(misfit.simulation.G / 0.1, full_matrices=False)
    # A step that gains all that it promised lowers the damping fivefold.
    expected = Vt.T @ (s / (s**2 + 5 * optimizer.damping) * (U.T @ misfit.data.dobs / 0.1))
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("size", [60, 400])
def test_it_stops_on_its_target(size):
    optimizer = LevenbergMarquardt(chifact=1.0)
    solve(linear(4, 40, size), np.zeros(size), optimizer)
    assert optimizer.converged and 0.95 < optimizer.history[-1] < 1.02


def test_a_target_out_of_reach_is_reported():
    optimizer = LevenbergMarquardt(chifact=0.01)
    with pytest.warns(ConvergenceWarning, match="very little"):
        solve(linear(4, 40, 3), np.zeros(3), optimizer)
    assert not optimizer.converged


def test_stock_directives_steer_it():
    misfit, optimizer = linear(5, 30, 60), LevenbergMarquardt()
    steps = [directives.BetaSchedule(coolingFactor=4, coolingRate=1), directives.TargetMisfit()]
    found = solve(misfit, np.zeros(60), optimizer, 1e6, steps=steps)
    assert optimizer.stop_reason == "a directive stopped the run"
    assert misfit(found) < 30 < optimizer.history[-2] * 30


def test_a_robust_misfit_ignores_a_spike():
    data, simulation = decays()
    clean = solve(L2DataMisfit(data, simulation), TRUTH, LevenbergMarquardt())
    data.dobs[12] += 3
    found = solve(
        HuberDataMisfit(data, simulation), 1.3 * TRUTH, LevenbergMarquardt(tolerance=1e-8)
    )
    np.testing.assert_allclose(found, clean, rtol=0.03)


def test_a_plain_function_is_minimised():
    def rosenbrock(x, return_g=True, return_H=True):
        r, J = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), np.array([[-20 * x[0], 10], [-1, 0]])
        return (r @ r, 2 * r @ J, 2 * J.T @ J) if return_g else r @ r

    np.testing.assert_allclose(LevenbergMarquardt().minimize(rosenbrock, [-1.2, 1]), 1, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": 1, "upper": 0}, "swapped"),
        ({"lower": 1, "fixed": [0]}, "outside its bounds"),
        ({"fixed": [7]}, "fixed"),
        ({"scales": [1, 2]}, "scales"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(linear(0, 5, 3), np.zeros(3), LevenbergMarquardt(**options))


@pytest.mark.parametrize("logarithmic", [False, True])
def test_broyden_meets_the_secant_condition_and_changes_nothing_across_it(logarithmic):
    simulation = decays()[1]
    quasi = BroydenSimulation(simulation, half_space=TRUTH, logarithmic=logarithmic)
    step, across = np.array([0.2, 0.1, 0, 0]), np.array([1, -2, 30, 1])
    old, new = simulation.dpred(TRUTH), simulation.dpred(TRUTH + step)
    change, scale = (new * np.log(new / old), new / old) if logarithmic else (new - old, 1)
    np.testing.assert_allclose(quasi.Jvec(TRUTH + step, step), change)
    np.testing.assert_allclose(
        quasi.Jvec(TRUTH + step, across), scale * simulation.Jvec(TRUTH, across)
    )
    assert TIMES @ quasi.Jvec(TRUTH + step, across) == pytest.approx(
        across @ quasi.Jtvec(TRUTH + step, TIMES)
    )
    assert quasi.n_jacobians == 1


def test_broyden_refreshes_when_asked():
    simulation = decays()[1]
    quasi = BroydenSimulation(simulation, refresh=2)
    exact = [np.allclose(quasi.getJ(TRUTH * k), simulation.matrix(TRUTH * k)) for k in range(1, 6)]
    assert exact == [True, False, False, True, False] and quasi.n_jacobians == 2


def test_broyden_refreshes_after_a_step_that_it_misjudged():
    quasi = BroydenSimulation(decays()[1], half_space=TRUTH, tolerance=0.3)
    quasi.getJ(1.01 * TRUTH)
    assert quasi.n_jacobians == 1
    np.testing.assert_allclose(quasi.getJ(5 * TRUTH), quasi.simulation.matrix(5 * TRUTH))


def test_broyden_refreshes_after_a_rejected_trial():
    quasi = BroydenSimulation(decays()[1], half_space=TRUTH)
    quasi.getJ(1.01 * TRUTH)
    quasi.fields(1.02 * TRUTH)
    np.testing.assert_allclose(quasi.getJ(1.01 * TRUTH), quasi.simulation.matrix(1.01 * TRUTH))


def test_broydens_default_converges_where_unchecked_updates_stall(monkeypatch):
    monkeypatch.setattr("gc.collect", lambda: 0)
    place = np.array([0.0, 0, 1])
    receiver = tdem.receivers.PointMagneticFluxDensity([place], np.geomspace(2e-5, 5e-3, 12), "z")
    loop = tdem.sources.CircularLoop([receiver], location=place, radius=8.0)
    simulation = tdem.Simulation1DLayered(
        survey=tdem.Survey([loop]), thicknesses=np.geomspace(4, 40, 7), sigmaMap=maps.ExpMap(nP=8)
    )
    truth = np.log([0.05, 0.05, 0.05, 0.05, 1.5, 1.5, 0.05, 0.05])
    data = simulation.make_synthetic_data(truth, 0.04, add_noise=True, random_seed=0)
    ends = []
    for options in ({}, {"tolerance": None}):
        misfit = L2DataMisfit(data, BroydenSimulation(simulation, **options))
        steps = [directives.BetaSchedule(coolingFactor=3, coolingRate=1), directives.TargetMisfit()]
        reg = regularization.WeightedLeastSquares(TensorMesh([8]))
        optimizer = optimization.InexactGaussNewton(maxIter=20, cg_rtol=0.1)
        ends.append(misfit(solve(misfit, np.full(8, truth[0]), optimizer, 1e4, reg, steps)) / 12)
    assert ends[0] < 1.2 and ends[1] > 3


@pytest.mark.parametrize("wrap", [lambda simulation: simulation, BroydenSimulation])
def test_a_matrix_free_simulation_stays_so(wrap, monkeypatch):
    monkeypatch.setattr(Simulation3DConvolution, "linear_operator", pytest.fail)
    mesh = TensorMesh([10, 10, 4], "CCN")
    stations = gravity.Point(mesh.cell_centers[-100:] + np.array([0, 0, 0.2]))
    simulation = Simulation3DConvolution(
        mesh, gravity.Survey(gravity.SourceField([stations])), rhoMap=maps.IdentityMap(mesh)
    )
    data = simulation.make_synthetic_data(mesh.cell_centers[:, 0] ** 2, add_noise=False)
    optimizer = LevenbergMarquardt(chifact=1.0)
    solve(L2DataMisfit(data, wrap(simulation)), np.zeros(400), optimizer)
    assert optimizer.converged


@pytest.mark.parametrize("multiplier", [1e-3, 50.0])
def test_each_data_set_of_a_nested_sum_meets_chifact(multiplier):
    first, second, optimizer = linear(1, 25, 60), linear(2, 10, 60), LevenbergMarquardt(chifact=1)
    found = solve(2 * (first + multiplier * second), np.zeros(60), optimizer)
    misfits = first(found) / 25, second(found) / 10
    assert optimizer.converged and 0.9 < max(misfits) <= 1.02
    assert optimizer.history[-1] == pytest.approx((first(found) + second(found)) / 35)


def test_it_waits_for_a_slow_schedule_of_beta():
    misfit, optimizer = linear(5, 30, 60), LevenbergMarquardt(maxIter=80)
    steps = [directives.BetaSchedule(coolingFactor=10, coolingRate=4), directives.TargetMisfit()]
    assert misfit(solve(misfit, np.zeros(60), optimizer, 1e12, steps=steps)) < 30
    assert optimizer.converged


def test_a_minimum_above_a_directives_target_is_not_convergence():
    with pytest.warns(ConvergenceWarning):
        steps = [directives.TargetMisfit()]
        solve(linear(5, 30, 60), np.zeros(60), LevenbergMarquardt(), 1e6, steps=steps)


def test_stock_options_are_kept_or_named():
    with pytest.warns(InputWarning, match="no use for cg_maxiter, tolF"):
        optimizer = LevenbergMarquardt(cg_maxiter=30, tolF=1e-3, maxStep=0.01, maxIter=1)
    with pytest.warns(ConvergenceWarning):
        assert abs(solve(linear(0, 20, 5), np.zeros(5), optimizer)).max() == pytest.approx(0.01)
