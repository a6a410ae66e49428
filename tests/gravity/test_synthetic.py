import numpy as np
import pytest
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
