import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from simpeg_safo._numerics.least_squares import dual, gram
from simpeg_safo._numerics.least_squares.gram import dense_gram, shifted_inverse
from simpeg_safo._numerics.least_squares.quasi_newton import InverseHessian
from simpeg_safo._numerics.prism_fields.coarse_gram import CoarseGram
from simpeg_safo._numerics.prism_fields.prisms import tensor_field


class Matrix:
    dtype = np.float64

    def __init__(self, entries, cost):
        self.entries, self.cost = entries, cost

    def forward(self, model):
        return self.entries @ model

    def adjoint(self, data):
        return data @ self.entries

    def inverse_cost(self):
        return self.cost

    def inverse(self, variance, shift):
        return shifted_inverse(
            dense_gram(self.entries, variance, np.ones(len(self.entries))), shift
        )


@given(st.integers(0, 10_000), st.sampled_from([1.0, np.inf]))
def test_solution_equals_bounded_least_squares_at_the_same_beta(seed, gram_cost):
    random = np.random.default_rng(seed)
    entries = 20 * random.normal(size=(15, 40)) * 0.7 ** np.arange(15)[:, None]
    lower, upper = -random.random(40) * (random.random(40) > 0.5), random.random(40)
    data = entries @ np.where(random.random(40) > 0.4, upper, lower) + random.normal(0, 0.5, 15)
    reference = 0.1 * random.normal(size=40)
    solver = dual.DualSolver(lower, upper, 15)
    solver.set_problem(Matrix(entries, gram_cost), data, reference)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dual, "_GRADIENT_SHARES", (1e-7, 1e-7))
        for variance in random.uniform(0.1, 10, (2, 40)):
            found = solver.solve(variance, 15.0, 1e-3)
            root = np.sqrt(found.beta / variance)
            stacked = np.vstack([entries, np.diag(root)]), np.r_[data, root * reference]
            plain = lsq_linear(*stacked, bounds=(lower, upper), method="bvls").x
            assert found.reached and found.residual @ found.residual == pytest.approx(15, abs=2e-3)
            np.testing.assert_allclose(found.model, plain, atol=1e-4)


@given(st.integers(0, 10_000), st.sampled_from([1.0, np.inf]))
def test_several_data_sets_each_get_their_own_target_and_beta(seed, gram_cost):
    random = np.random.default_rng(seed)
    sizes, units = [6, 9], np.array([1.0, 10.0 ** random.uniform(-3, 3)])
    entries = 20 * random.normal(size=(15, 40)) * 0.8 ** np.arange(15)[:, None]
    data = entries @ (random.random(40) > 0.6) + random.normal(0, 0.5, 15)
    entries, data = entries * np.repeat(units, sizes)[:, None], data * np.repeat(units, sizes)
    targets = sizes * units**2
    solver = dual.DualSolver(np.zeros(40), np.ones(40), sizes)
    solver.set_problem(Matrix(entries, gram_cost), data, np.zeros(40))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dual, "_GRADIENT_SHARES", (1e-7, 1e-7))
        for variance in random.uniform(0.1, 10, (2, 40)):
            found = solver.solve(variance, targets, 1e-4 * targets)
            misfits = solver.dots(found.residual, found.residual) / targets
            assert found.reached.all() and (found.idle | (abs(misfits - 1) < 2e-4)).all()
            rows = np.repeat(found.beta, sizes) ** -0.5
            stacked = np.vstack([rows[:, None] * entries, np.diag(variance**-0.5)])
            plain = lsq_linear(stacked, np.r_[rows * data, np.zeros(40)], (0, 1), "bvls").x
            np.testing.assert_allclose(found.model, plain, atol=1e-4)


def test_target_out_of_reach_ends_near_the_least_misfit():
    random = np.random.default_rng(0)
    entries, data = random.normal(size=(30, 10)), 10 * random.normal(size=30)
    solver = dual.DualSolver(np.zeros(10), np.ones(10), 30)
    solver.set_problem(Matrix(entries, np.inf), data, np.zeros(10))
    found = solver.solve(np.ones(10), 30.0, 1.0)
    least = 2 * lsq_linear(entries, data, bounds=(0, 1)).cost
    assert not found.reached and found.residual @ found.residual < 1.1 * least


@given(st.integers(0, 10_000), st.integers(1, 9))
def test_compact_form_equals_the_textbook_bfgs_updates(seed, count):
    random = np.random.default_rng(seed)
    steps = random.normal(size=(count, 6))
    changes = steps * random.uniform(1, 5, (count, 6))
    hessian = InverseHessian(6, 4)
    for step, change in zip(steps, changes, strict=True):
        hessian.update(step, change, np.copy)
    plain = np.eye(6) * (steps[-1] @ changes[-1]) / (changes[-1] @ changes[-1])
    for s, y in zip(steps[-4:], changes[-4:], strict=True):
        left = np.eye(6) - np.outer(s, y) / (s @ y)
        plain = left @ plain @ left.T + np.outer(s, s) / (s @ y)
    vector = random.normal(size=6)
    np.testing.assert_allclose(hessian.apply(vector, np.copy), plain @ vector, atol=1e-10)


def test_coarse_grouped_inverse_is_symmetric_and_tames_the_spectrum(monkeypatch):
    monkeypatch.setattr(gram, "_GROUP", 40)
    monkeypatch.setattr(gram, "_GIVEN", 80)
    random = np.random.default_rng(0)
    nodes = [10.0 * np.arange(41), 10.0 * np.arange(31), -5.0 * np.arange(17)[::-1]]
    stations = random.uniform((0, 0, 0.5), (400, 300, 5), (500, 3))
    active = random.random((16, 30, 40)) > 0.1
    kernel = tensor_field("gz", *(n - stations[:, [a]] for a, n in enumerate(nodes)))[:, active]
    variance = random.random(active.sum()) * np.repeat(
        np.arange(16, 0, -1) ** 1.6, active.sum((1, 2))
    )
    weights = random.uniform(50, 100, 500)
    exact = weights[:, None] * (kernel * variance @ kernel.T) * weights + np.eye(500)
    coarse = CoarseGram(nodes, active, stations, np.full(500, "gz"))
    inverse = np.array(list(map(coarse.inverse(variance, weights, 1.0), np.eye(500))))
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-5 * inverse.max())
    spectrum = np.linalg.eigvals(inverse @ exact).real
    assert 0 < spectrum.max() / spectrum.min() < np.linalg.cond(exact) / 50
