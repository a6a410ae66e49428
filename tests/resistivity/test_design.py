import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from simpeg_safo import InputError, InputWarning
from simpeg_safo.resistivity import Simulation2D, build_mesh, conversions, design


@pytest.mark.parametrize(
    ("readings", "depth"),
    [
        ([0, None, 1, None], 0.866),
        ([0, 3, 1, 2], 0.519),
        ([1, 0, 2, 3], 0.416),
        ([1, 0, 7, 8], 1.730),
    ],
)
def test_median_depths_are_the_published_ones(readings, depth):
    found = design.median_depth(readings)
    assert round(float(found), 3) == depth
    assert quad(lambda z: design.sensitivity_1d(readings, z), 0, found)[0] == pytest.approx(
        0.5, 1e-4
    )


@pytest.mark.parametrize(
    ("array", "factor", "count"),
    [
        ("wenner", lambda n: 2 * n, 18),
        ("wenner-beta", lambda n: 6 * n, 18),
        ("wenner-gamma", lambda n: 3 * n, 18),
        ("schlumberger", lambda n: n * (n + 1), 21),
        ("dipole-dipole", lambda n: n * (n + 1) * (n + 2), 24),
        ("pole-dipole", lambda n: 2 * n * (n + 1), 27),
        ("reverse-pole-dipole", lambda n: 2 * n * (n + 1), 27),
        ("pole-pole", lambda n: 2 * n, 30),
    ],
)
def test_arrays_have_their_textbook_factors(array, factor, count):
    profile = design.make_array(array, 5.0 * np.arange(12), levels=3, resistivity=7)
    assert profile.n_data == count
    np.testing.assert_allclose(
        np.unique(profile.geometric_factor.round(9)), 5 * np.pi * factor(np.arange(1, 4))
    )
    np.testing.assert_allclose(profile.apparent_resistivity, 7)


def test_longer_dipoles_repeat_no_reading():
    profile = design.make_array("wenner", np.arange(13), levels=2, dipoles=(1, 2))
    assert profile.n_data == 10 + 7 + 1


@given(st.integers(-40, 100), st.integers(1, 80))
def test_2d_sensitivity_is_the_integral_along_strike(x, z):
    electrodes, x, z = np.array([1.0, 0, 3, 4]), x / 20, z / 20

    def density(y):
        rays = np.array([[x - e, y, z] for e in electrodes])
        fields = rays / np.linalg.norm(rays, axis=1, keepdims=True) ** 3 / (2 * np.pi)
        return 24 * np.pi * (fields[0] - fields[1]) @ (fields[2] - fields[3])

    expected = 2 * quad(density, 0, np.inf, epsabs=1e-12)[0]
    assert design.sensitivity_2d(electrodes, x, z) == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_2d_sensitivity_sums_to_the_1d_one():
    total = quad(lambda x: design.sensitivity_2d([0, None, 2, 3], x, 0.8), -np.inf, np.inf)[0]
    assert total == pytest.approx(design.sensitivity_1d([0, None, 2, 3], 0.8), 1e-6)


def test_2d_sensitivity_is_that_of_the_simulation():
    profile = design.make_array("wenner", np.arange(10), levels=2)
    mesh, core = build_mesh(profile)
    x, z = mesh.cell_centers.T
    block = core & (x > 3) & (x < 6) & (z < -0.8)
    simulation = Simulation2D(mesh, profile.to_simpeg().survey, rho=1 + 1e-4 * block)
    change = 1e4 * (simulation.dpred() * simulation.geometric_factors - 1)
    areas, gauss = mesh.cell_volumes[block], np.array([-1, 1]) / np.sqrt(12)
    points = [(x[block] + i / 2, -z[block] + j * 2 * areas) for i in gauss for j in gauss]
    summed = sum(design.sensitivity_2d(profile, *point) for point in points) @ areas / 4
    np.testing.assert_allclose(summed[profile.simpeg_order], change, rtol=5e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.make_array("square", range(9)), "must be one of"),
        (lambda: design.make_array("wenner", range(3)), "too few"),
        (lambda: design.make_array("wenner", range(9), levels=0), "whole numbers"),
        (lambda: design.median_depth([0, 1, 2]), "A, B, M and N"),
        (lambda: design.median_depth([0, 2, 1, None]), "null array"),
        (lambda: design.median_depth([0, 3, 0, 2]), "one place"),
        (lambda: design.sensitivity_1d([0, 3, 1, 2], -1), "downwards"),
        (lambda: conversions.newmont_chargeability([20, 2000], [1, 1]), "in seconds"),
        (lambda: conversions.cole_cole(1, 100, 365, 1, 0.5), "fraction"),
        (lambda: conversions.percent_frequency_effect(100, 0), "positive"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_newmont_integrates_only_its_window():
    times = np.geomspace(0.01, 3, 400)
    decays = np.exp(-times / 0.5) * [[1], [4]]
    expected = 1870 * 0.5 * (np.exp(-0.3) - np.exp(-2.2)) / 50
    found = conversions.newmont_chargeability(times, decays, [50, 100])
    np.testing.assert_allclose(found, [expected, 2 * expected], rtol=1e-4)


@given(st.floats(0, 0.95), st.floats(0.3, 1))
def test_cole_cole_is_peltons_and_its_limits_give_back_the_chargeability(m, c):
    f = np.array([0, 0.3, 7, 1e40])
    rho = conversions.cole_cole(f, 80, m, 0.2, c)
    np.testing.assert_allclose(rho, 80 * (1 - m * (1 - 1 / (1 + (2j * np.pi * f * 0.2) ** c))))
    pfe = conversions.percent_frequency_effect(rho[0], rho[-1])
    assert conversions.chargeability_from_pfe(pfe) == pytest.approx(m, abs=1e-8)


def test_normalized_chargeability_keeps_its_sign():
    assert conversions.normalized_chargeability([20, -5], 10).tolist() == [2, -0.5]


def test_the_gradient_array_moves_along_the_line_or_spans_it():
    moving = design.make_array("gradient", range(12), levels=3, dipoles=(1, 2))
    assert moving.n_data == 3 * 7 + 3 * 2
    assert moving.abmn[-1].tolist() == [1, 11, 7, 9]
    n = np.arange(1, 10)
    fixed = design.make_array("gradient", range(12), levels=99)
    assert (fixed.abmn[:, :2] == (0, 11)).all()
    factor = 2 * np.pi / (1 / (n * (n + 1)) + 1 / ((10 - n) * (11 - n)))
    np.testing.assert_allclose(fixed.geometric_factor, factor)


def test_archies_law_is_solved_for_any_of_its_quantities():
    rock = {"resistivity": 0.8 * 20 * 8 * 4, "water_resistivity": 20}
    rock |= {"porosity": 0.25, "saturation": 0.5}
    for name, value in rock.items():
        found = conversions.archie(**rock | {name: None}, tortuosity=0.8, cementation=1.5)
        assert found == pytest.approx(value)
    with pytest.raises(InputError, match="three of"):
        conversions.archie(**rock)
    with pytest.raises(InputError, match="porosity must be a fraction"):
        conversions.archie(water_resistivity=20, porosity=25, saturation=1)
    with pytest.warns(InputWarning, match="above 1 in 1 of 2"):
        conversions.archie(resistivity=[5, 500], water_resistivity=20, saturation=1)
