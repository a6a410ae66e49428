import numpy as np
import pytest

from benchmarks.resistivity import cases
from simpeg_safo import InputError
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body, build_mesh, design, synthetic

LAYOUT = design.make_array("dipole-dipole", range(12), levels=5)
EXACT = {"noise": (0, 0), "ip_noise": (0, 0)}


def test_a_chargeable_cover_matches_the_series_of_images():
    ground = [Body(None, 10.0), Body(Shape("cover", [(0, 1.37)]), 100.0, 200.0)]
    line = synthetic.simulate(LAYOUT, ground, **EXACT)
    plain, polarized = (
        cases.resistances(LAYOUT, cases.two_layers(top, 10.0, 1.37)) for top in (100.0, 125.0)
    )
    np.testing.assert_allclose(line.resistance, plain, rtol=0.01)
    np.testing.assert_allclose(line.ip, 1000 * (1 - plain / polarized), atol=1.0)
    assert (line.ip_unit, line.standard_deviation, line.ip_standard_deviation) == (
        "mV/V",
        None,
        None,
    )


def test_a_function_gives_a_vertical_contact_and_noise_has_its_stated_size():
    def ground(x, z):
        return np.where(x < 5.5, 100.0, 20.0)

    exact = cases.resistances(LAYOUT, cases.vertical_contact(100.0, 20.0, 5.5))
    line = synthetic.simulate(LAYOUT, ground, noise=(5, 1), random_seed=3)
    stated = 0.05 * abs(exact) + 1 / abs(LAYOUT.geometric_factor)
    np.testing.assert_allclose(line.standard_deviation, stated, rtol=0.005)
    draws = np.random.default_rng(3).normal(size=LAYOUT.n_data)
    np.testing.assert_allclose(line.resistance, exact + stated * draws, rtol=0.005)
    assert line.ip is None and line.title == "Synthetic dipole-dipole"


def test_cell_values_hold_the_area_of_a_body():
    mesh, _ = build_mesh(LAYOUT)
    ground = [Body(None, 1.0), Body(Shape("box", [(3.2, -0.7), (6.2, -1.7)]), np.e, 10.0)]
    resistivity, chargeability = synthetic.cell_values(ground, mesh)
    assert np.log(resistivity) @ mesh.cell_volumes == pytest.approx(3)
    assert chargeability @ mesh.cell_volumes == pytest.approx(30)


@pytest.mark.parametrize(
    ("ground", "options", "message"),
    [
        ([Body(Shape("cover", [(0, 1)]), 5.0)], {}, "'host' has no resistivity"),
        ([Body(None, 5.0, 1000.0)], {}, "under 1000 mV/V"),
        ([Body(None, 5.0), Body(Shape("box", [(1, 1), (2, 2)]), 1.0)], {}, "above the ground"),
        ([Body(None, 5.0)], {"noise": 2}, "percent, floor"),
        (lambda x, z: z, {}, "must be positive"),
    ],
)
def test_a_ground_that_cannot_be_simulated_is_refused(ground, options, message):
    with pytest.raises(InputError, match=message):
        synthetic.simulate(LAYOUT, ground, **options)
