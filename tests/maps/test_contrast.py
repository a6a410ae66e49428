import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh
from discretize.tests import assert_isadjoint, check_derivative
from hypothesis import given
from hypothesis import strategies as st

from simpeg_safo import InputError
from simpeg_safo.maps import BodyContrast

MESH = TensorMesh([[(10.0, 2)], [(10.0, 4)]], "0N")


def test_constant_function_table_and_array_agree():
    expected = np.repeat([-0.1, 0.0, 0.1, 0.2], 2)
    for contrast in (lambda z: 0.25 - z / 100, [[5, 0.2], [35, -0.1]], expected):
        np.testing.assert_allclose(BodyContrast(MESH, contrast) * np.ones(8), expected, atol=1e-15)
    assert (BodyContrast(MESH, -0.3, background=2.0) * np.eye(8)[0]).tolist() == [1.7] + [2.0] * 7


def test_depth_is_below_the_ground_and_tables_keep_their_end_values():
    active = np.arange(8) != 7
    contrast = BodyContrast(MESH, [[10, 1.0], [30, 3.0]], active).contrast
    assert contrast.tolist() == [3, 2.5, 2.5, 1.5, 1.5, 1, 1]


def test_tree_mesh():
    tree = TreeMesh([8, 8], "0N", diagonal_balance=True)
    tree.refine_ball([[0.5, 0]], 0.2, -1)
    np.testing.assert_allclose(BodyContrast(tree, lambda z: z).contrast, -tree.cell_centers[:, 1])


@pytest.mark.parametrize("second", [None, -0.6])
def test_derivative_and_its_adjoint(second):
    mapping = BodyContrast(MESH, [[0, 0.2], [40, -0.1]], background=1, second_contrast=second)
    model = np.tile([0.9, -0.9], 4)
    assert check_derivative(
        lambda m: (mapping * m, mapping.deriv(m)), model, num=3, plotIt=False, random_seed=0
    )
    assert_isadjoint(
        lambda v: mapping.deriv(model, v), lambda v: mapping.deriv(model).T @ v, 8, 8, random_seed=0
    )
    assert mapping.is_linear == (second is None)


@given(st.lists(st.floats(-1, 1), min_size=8, max_size=8))
def test_inverse_undoes_the_map(model):
    mapping = BodyContrast(MESH, 0.3, background=0.1, second_contrast=-0.6)
    np.testing.assert_allclose(mapping.inverse(mapping * np.array(model)), model, atol=1e-12)


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ([[10, 1], [5, 2]], "increasing"),
        ([[-10, 1], [5, 2]], "below the ground"),
        (np.nan, "finite"),
        ([1, 2, 3], "8 active cells"),
        ("salt", "numeric"),
    ],
)
def test_bad_contrast_is_named(contrast, message):
    with pytest.raises(InputError, match=message):
        BodyContrast(MESH, contrast)
