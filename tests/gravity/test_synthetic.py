import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import maps
from simpeg.potential_fields.gravity import Simulation3DIntegral

from simpeg_safo import InputError
from simpeg_safo.gravity import synthetic


def test_exact_data_equal_stock_forward_of_the_true_model():
    case = synthetic.make_case("slab", noise=0)
    stock = Simulation3DIntegral(case.mesh, survey=case.data.survey, rhoMap=maps.IdentityMap())
    np.testing.assert_allclose(case.data.dobs, stock.dpred(case.model), rtol=1e-4)


def test_sphere_has_the_volume_and_field_of_a_sphere():
    case = synthetic.make_case("sphere", noise=0)
    volume = 4 / 3 * np.pi * 185**3
    offset = case.data.survey.receiver_locations - (765, 720, -290)
    point_mass = -6.6743e-3 * volume * offset[:, 2] / np.linalg.norm(offset, axis=1) ** 3
    assert case.model @ case.mesh.cell_volumes == pytest.approx(volume, rel=3e-3)
    np.testing.assert_allclose(case.data.dobs, point_mass, rtol=5e-3)


def test_noise_has_the_stated_size_and_follows_the_seed():
    exact, noisy = synthetic.make_case("dike", noise=0), synthetic.make_case("dike", random_seed=3)
    scaled = (noisy.data.dobs - exact.data.dobs) / noisy.data.standard_deviation
    assert scaled.std() == pytest.approx(1, abs=0.07)
    assert np.array_equal(noisy.data.dobs, synthetic.make_case("dike", random_seed=3).data.dobs)


def test_unknown_case_lists_the_known_ones():
    with pytest.raises(InputError, match="two_cubes"):
        synthetic.make_case("cube")


def test_pyramid_equals_long_prisms_in_three_dimensions():
    case = synthetic.make_case("pyramid")
    mesh = TensorMesh([case.mesh.h[0], [2e5], case.mesh.h[1]], "0CN")
    stock = Simulation3DIntegral(
        mesh, survey=case.data.survey, rhoMap=maps.IdentityMap(), sensitivity_dtype=np.float64
    )
    np.testing.assert_allclose(case.data.dobs, stock.dpred(case.model), rtol=1e-5)


def test_salt_changes_sign_across_a_nil_zone_that_the_overlap_leaves_out():
    case = synthetic.make_case("salt")
    depth = -case.mesh.cell_centers[:, 2]
    nil = abs(depth - 1200) < 200
    assert case.model[depth < 1000].min() >= 0 >= case.model[depth > 1400].max()
    assert case.body[nil].any() and not case.model[nil].any()
    assert case.overlap(case.model + nil) == 1 and case.overlap(-case.model) == 0
