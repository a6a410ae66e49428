import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh
from hypothesis import given
from hypothesis import strategies as st

from simpeg_safo import InputError
from simpeg_safo.regularization import BoundaryArea


def tree(dim):
    mesh = TreeMesh([8] * dim, diagonal_balance=True)
    mesh.refine_ball([[0.5] * (dim - 1) + [1]], 0.2, -1)
    return mesh


@given(st.integers(0, 10**6))
def test_equals_a_plain_count_of_unlike_neighbours_and_corners(seed):
    rng = np.random.default_rng(seed)
    active = rng.random(60) < 0.8
    model = 1.0 * rng.integers(-1, 2, 60) * active
    grid = np.pad(model.reshape(3, 4, 5), 1)
    steps = [np.array(s) - 1 for s in np.ndindex(3, 3, 3) if abs(np.array(s) - 1).sum() in (1, 2)]
    area = sum(((grid - np.roll(grid, s, (0, 1, 2))) ** 2).sum() / np.sqrt(s @ s) for s in steps)
    corners = (np.diff(np.diff(np.diff(grid, axis=0), axis=1), axis=2) ** 2).sum()
    mesh = TensorMesh([[(7.0, n)] for n in (5, 4, 3)])
    term = BoundaryArea(mesh, active, corner_weight=0.3, depth_exponent=0)
    assert term(model[active]) == pytest.approx(area / 2 / (1 + 8**0.5) + 0.3 * corners)


def test_sphere_costs_nearer_its_area_than_the_count_of_faces_at_one_and_a_half():
    mesh = TensorMesh([[(1.0, 26)]] * 3, "CCC")
    ball = 1.0 * (np.linalg.norm(mesh.cell_centers, axis=1) < 12)
    # Crofton: each link is cut in proportion to its length, and half as often as by a wall.
    expected = (3 + 6) / 2 / (1 + 8**0.5) * 4 * np.pi * 144
    assert BoundaryArea(mesh, depth_exponent=0)(ball) == pytest.approx(expected, rel=0.02)


def test_wall_weights_spare_level_surfaces():
    mesh = TensorMesh([60, 60])
    flat, upright = (1.0 * (abs(mesh.cell_centers[:, a] - 0.5) < 0.03) for a in (1, 0))
    plain, cheap = (BoundaryArea(mesh, depth_exponent=0, wall_weights=w) for w in (1, 0.25))
    assert cheap(flat) / plain(flat) == pytest.approx(1, abs=0.05)
    assert cheap(upright) / plain(upright) == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize("dim", [2, 3])
def test_even_tree_equals_the_tensor_mesh(dim):
    even, tensor = TreeMesh([4] * dim, diagonal_balance=True), TensorMesh([4] * dim)
    even.refine(-1)
    a, b = (
        BoundaryArea(m, corner_weight=1)(np.sin(m.cell_centers @ [9, 5, 7][:dim]))
        for m in (even, tensor)
    )
    assert a == pytest.approx(b)


@pytest.mark.parametrize("mesh", [tree(2), tree(3), TensorMesh([[1, 2, 4], [3, 1], [1, 1, 2]])])
def test_derivatives_match_differences_and_the_hessian_is_positive(mesh):
    term = BoundaryArea(mesh, corner_weight=0.5, wall_weights=0.5)
    model, step = np.random.default_rng(0).normal(size=(2, mesh.n_cells))
    assert (term(model + step) - term(model - step)) / 2 == pytest.approx(term.deriv(model) @ step)
    change = term.deriv(model + step) - term.deriv(model)
    np.testing.assert_allclose(term.deriv2(model, step), change, atol=1e-10)
    hessian = term.deriv2(model).toarray()
    np.testing.assert_allclose(hessian, hessian.T, atol=1e-12)
    assert np.linalg.eigvalsh(hessian).min() > 0


def test_weights_can_be_set_and_removed():
    term, model = BoundaryArea(TensorMesh([3, 3])), np.arange(9.0)
    before = term(model)
    term.set_weights(twice=np.full(9, 2.0))
    assert term(model) == pytest.approx(2 * before)
    term.remove_weights("twice")
    assert term(model) == pytest.approx(before)


@pytest.mark.parametrize(
    "options", [{"corner_weight": -1}, {"wall_weights": 0}, {"depth_exponent": np.nan}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        BoundaryArea(TensorMesh([3, 3]), **options)
