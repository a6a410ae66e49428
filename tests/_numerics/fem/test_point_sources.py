import numpy as np
import pytest
import scipy.sparse as sp

from simpeg_safo._numerics.fem.point_sources import solve_points


def strip(decay, length=120, depth=7):
    """The Laplacian of a long grid of rough conductivity, plus `decay`."""
    steps = [sp.eye(n - 1, n, 1) - sp.eye(n - 1, n) for n in (length, depth)]
    gradient = sp.vstack([sp.kron(steps[0], sp.eye(depth)), sp.kron(sp.eye(length), steps[1])])
    weights = np.exp(np.random.default_rng(0).normal(size=gradient.shape[0]))
    return gradient.T @ sp.diags(weights) @ gradient + decay * sp.eye(length * depth)


@pytest.mark.parametrize("decay", [1e-4, 5.0])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_the_solutions_are_those_of_a_dense_solver(decay, is_sorted):
    matrix, rows = strip(decay), np.arange(30, 800, 23)
    rows = rows if is_sorted else np.random.default_rng(0).permutation(rows)
    identity = sp.identity(matrix.shape[0], format="csc")
    sources = identity[:, rows] + 0.5 * identity[:, rows + 7]
    exact, found = np.linalg.solve(matrix.toarray(), sources.toarray()), np.zeros(sources.shape)
    products = solve_points(matrix, sources, found)
    np.testing.assert_allclose(found, exact, atol=1e-10 * exact.max())
    np.testing.assert_allclose(products, sources.T @ exact, atol=1e-10 * exact.max())
    assert ((found == 0).mean() > 0.2) == (decay > 1) or not is_sorted


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        solve_points(strip(-1.0), sp.eye(840, 2))
