import numpy as np
import pytest
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from discretize.tests import check_derivative
from simpeg import maps, regularization

from simpeg_safo import InputError
from simpeg_safo.regularization import Roughness

UNEVEN = TensorMesh([[1, 2, 1, 3, 1, 1], [3, 2, 1, 1, 0.5]])


def tree():
    mesh = TreeMesh([16, 16], diagonal_balance=True)
    mesh.refine(2, finalize=False)
    mesh.refine_ball([0.5, 0.5], 0.2, 4)
    return mesh


@pytest.mark.parametrize("mesh", [UNEVEN, tree(), TensorMesh([7]), TensorMesh([3, 4, 5])])
@pytest.mark.parametrize("options", [{}, {"order": 2}, {"blocky": 0.3}])
def test_derivatives(mesh, options):
    generator = np.random.default_rng(0)
    active = generator.random(mesh.n_cells) < 0.9
    m, v, weights = generator.random((3, active.sum()))
    reg = Roughness(mesh, active, 0.2, weights={"cells": weights}, **options)
    assert check_derivative(
        lambda x: (reg(x), lambda v: reg.deriv(x) @ v), m, num=4, plotIt=False, random_seed=0
    )
    change = (reg.deriv(m + 1e-6 * v) - reg.deriv(m)) / 1e-6
    if "blocky" in options:
        assert 0 < v @ change < v @ reg.deriv2(m, v)
    else:
        np.testing.assert_allclose(reg.deriv2(m) @ v, change, atol=1e-5)


def test_equals_simpegs_smoothness_on_a_tensor_mesh():
    m = np.random.default_rng(0).normal(size=UNEVEN.n_cells)
    x, y = (regularization.SmoothnessFirstOrder(UNEVEN, orientation=axis)(m) for axis in "xy")
    ours = Roughness(UNEVEN, horizontal_weight=3, reference_weights=0)
    assert ours(m) == pytest.approx(3 * x + y)
    assert Roughness(UNEVEN, reference_weights=0, mapping=maps.ExpMap())(
        np.log(m + 9)
    ) == pytest.approx(x + y)


def test_a_turned_mesh_changes_nothing():
    turned = (UNEVEN.nodes @ [1, 1j] * np.exp(0.4j)).reshape(UNEVEN.shape_nodes, order="F")
    m = np.random.default_rng(0).normal(size=UNEVEN.n_cells)
    curved = CurvilinearMesh([turned.real, turned.imag])
    assert Roughness(curved, order=2)(m) == pytest.approx(Roughness(UNEVEN, order=2)(m))


def test_second_differences_hardly_see_a_ramp():
    ramp = UNEVEN.cell_centers @ [1, 2]
    first, second = (Roughness(UNEVEN, order=n, reference_weights=0)(ramp) for n in (1, 2))
    assert second == pytest.approx(0.02 * first)


def test_blocky_costs_a_step_like_a_ramp():
    mesh = TensorMesh([11])
    ramp, step = np.linspace(0, 1, 11), 1.0 * (np.arange(11) > 5)
    smooth, blocky = (Roughness(mesh, blocky=b, reference_weights=0) for b in (None, 1e-4))
    assert smooth(step) == pytest.approx(10 * smooth(ramp))
    assert blocky(step) == pytest.approx(blocky(ramp), rel=0.01)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("mesh", [TensorMesh([8, 8]), tree()])
def test_a_step_across_a_fault_is_free(mesh, order):
    x, z = mesh.cell_centers.T
    step = 1.0 * (x > 0.3 + 0.37 * z)
    options = {"order": order, "reference_weights": 0}
    assert Roughness(mesh, faults=[[[0.3, 0], [0.67, 1]]], **options)(step) < 1e-20
    assert Roughness(mesh, faults=[[[0.3, 0], [0.485, 0.5]]], **options)(step) > 1


@pytest.mark.parametrize(
    "options",
    [{"order": 3}, {"blocky": 0}, {"horizontal_weight": -1}, {"reference_weights": [1, 2]}],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Roughness(UNEVEN, **options)


def test_sensitivity_weights_count_by_volume_as_on_stock_smallness():
    mesh = TensorMesh([[1.0, 2.0, 8.0], [1.0, 4.0]])
    ours = Roughness(mesh, reference_model=0.0, reference_weights=1.0)
    stock = regularization.Smallness(mesh, reference_model=np.zeros(6))
    for term in (ours, stock):
        term.set_weights(sensitivity=np.arange(1.0, 7.0))
    assert ours(np.ones(6)) == pytest.approx(stock(np.ones(6)))


def test_weights_by_cell_act_on_their_own_direction_and_cells():
    mesh = TensorMesh([np.ones(3), np.ones(2)])
    left = np.where(mesh.cell_centers[:, 0] < 1, 9.0, 1.0)
    x, z = mesh.cell_centers.T
    across, down = (
        Roughness(mesh, reference_weights=0, **{name: left})
        for name in ("horizontal_weight", "vertical_weight")
    )
    assert (across(x), across(z)) == pytest.approx((2 * (3 + 1), 3))
    assert (down(x), down(z)) == pytest.approx((4, 9 + 1 + 1))
    with pytest.raises(InputError, match="vertical_weight has shape"):
        Roughness(mesh, vertical_weight=[1, 2])


@pytest.mark.parametrize(
    ("dip", "whole", "half"),
    [
        (0.0, [[0.3, 0], [0.5, 1]], [[0.3, 0], [0.4, 0.5]]),
        (
            0.37,
            [[0.3, 0, 0], [0.5, 1, 0], [0.87, 1, 1], [0.67, 0, 1]],
            [[0.3, 0, 0], [0.5, 1, 0], [0.87, 1, 1]],
        ),
    ],
)
def test_a_step_across_a_vertical_or_a_dipping_fault_is_free_in_3d(dip, whole, half):
    mesh = TensorMesh([7, 6, 5])
    x, y, z = mesh.cell_centers.T
    step = 1.0 * (x > 0.3 + 0.2 * y + dip * z)
    none, part, all_of_it = (
        Roughness(mesh, faults=faults, reference_weights=0) for faults in ([], [half], [whole])
    )
    assert all_of_it(step) == 0
    assert 0.3 < part(step) / none(step) < 0.7
    assert all_of_it(z) > 0.8 * none(z)
