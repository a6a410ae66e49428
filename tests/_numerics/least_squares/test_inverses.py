import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from hypothesis import given, settings
from hypothesis import strategies as st

from simpeg_safo._numerics.least_squares import inverses
from simpeg_safo._numerics.least_squares.separable import SeparableInverse
from simpeg_safo.regularization import Roughness


def hessian(shape, seed=0, scatter=0.0, **options):
    """Of uneven cells, with weights by layer that `scatter` from cell to cell."""
    random = np.random.default_rng(seed)
    mesh = TensorMesh([np.exp(random.normal(size=n)) for n in shape])
    by_layer = np.repeat(random.uniform(1, 50, shape[2]), shape[0] * shape[1])
    roughness = Roughness(
        mesh,
        reference_model=0.0,
        horizontal_weight=by_layer * np.exp(random.normal(0, scatter, by_layer.shape)),
        reference_weights=1e-4 * mesh.cell_volumes ** (2 / 3),
        **options,
    )
    return roughness.deriv2(np.zeros(mesh.n_cells)).tocsr()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(2, 6)] * 3), st.integers(0, 99))
def test_the_separable_inverse_is_exact_on_a_tensor_mesh(shape, seed):
    matrix = hessian(shape, seed)
    x = np.random.default_rng(seed).normal(size=(matrix.shape[0], 3))
    np.testing.assert_allclose(SeparableInverse(matrix, shape)(matrix @ x), x, atol=1e-4)
    damped = matrix + sp.diags(0.1 * matrix.diagonal())
    found = SeparableInverse(matrix, shape, 0.1)(damped @ x[:, 0])
    np.testing.assert_allclose(found, x[:, 0], atol=1e-8)


@pytest.mark.parametrize("options", [{"scatter": 0.1}, {"scatter": 3.0}, {"order": 2}])
@pytest.mark.parametrize("held", [0, 5])
def test_any_3d_hessian_is_solved_however_far_from_separable(options, held, monkeypatch):
    monkeypatch.setattr(inverses, "_MOST_FOR_SUPERLU", 0)
    shape = (7, 6, 5)
    matrix = hessian(shape, **options)[held:, held:]
    x = np.random.default_rng(1).normal(size=matrix.shape[0])
    b = matrix @ x + 0.01 * matrix.diagonal() * x
    np.testing.assert_allclose(inverses.vector_solver(matrix, shape, 0.01)(b), x, atol=1e-4)
