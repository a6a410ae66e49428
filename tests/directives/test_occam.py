import numpy as np
import pytest
from discretize import TensorMesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from simpeg import Data, directives, inverse_problem, inversion, maps, optimization, regularization
from simpeg.data_misfit import L2DataMisfit
from simpeg.simulation import LinearSimulation

from simpeg_safo import ConvergenceWarning, InputError
from simpeg_safo._numerics.least_squares.tikhonov import TikhonovFamily
from simpeg_safo.directives import Occam
from simpeg_safo.regularization import Roughness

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
