import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from simpeg_safo._numerics.least_squares.cross_validation import data_features, leave_one_out
from simpeg_safo._numerics.least_squares.inverses import column_solver
from simpeg_safo._numerics.least_squares.variances import fit_variances


def problem(seed, count=30, size=50):
    random = np.random.default_rng(seed)
    matrix = np.exp(-(((random.uniform(0, size, (count, 1)) - np.arange(size)) / 3) ** 2))
    penalty = sp.diags([-1.0, 2.01, -1.0], [-1, 0, 1], shape=(size, size))
    data = matrix @ np.sin(np.arange(size) / 4) + random.normal(0, 0.3, count)
    return matrix, penalty, data


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_the_misses_are_those_of_really_leaving_each_datum_out(seed):
    matrix, penalty, data = problem(seed)
    rows = np.arange(len(data))
    features = data_features(matrix, rows, np.ones(30), column_solver(penalty, (50,)), 30)
    fit = leave_one_out([(rows, features)], data, rows >= 0)
    beta = 1 / fit.filters[-1] - np.sum(fit.components[0][1][:, -1] ** 2)
    for row in rows[::6]:
        others, values = matrix[rows != row], data[rows != row]
        model = np.linalg.solve(others.T @ others + beta * penalty.toarray(), others.T @ values)
        assert abs(fit.misses[row] - (data[row] - matrix[row] @ model)) < 1e-4


def test_features_of_low_rank_never_overstate_what_can_be_fitted():
    matrix, penalty, _ = problem(0)
    rows, scales = np.arange(2, 28), np.linspace(1, 2, 26)
    scaled = scales[:, None] * matrix[rows]
    exact = scaled @ np.linalg.solve(penalty.toarray(), scaled.T)
    features = data_features(matrix, rows, scales, column_solver(penalty, (50,)), 14)
    left = np.linalg.eigvalsh(exact - features @ features.T)
    assert features.shape == (26, 14)
    assert (
        -1e-5 < left.min() / np.linalg.norm(exact, 2) < left.max() / np.linalg.norm(exact, 2) < 0.02
    )


def test_variances_withstand_a_quarter_of_outliers():
    random = np.random.default_rng(0)
    terms = np.c_[np.geomspace(1e-2, 1e2, 2000), np.ones(2000)] ** 2
    squares = random.normal(0, np.sqrt(terms @ [0.04, 0.01])) ** 2
    squares[::4] *= 1e5
    np.testing.assert_allclose(fit_variances(squares, terms), [0.04, 0.01], rtol=0.2)
