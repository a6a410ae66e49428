import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simpeg_safo._numerics.field_processing.nuisance import NuisanceFilter
from simpeg_safo._numerics.field_processing.scatter import NeighbourPredictor


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(0, 3), st.integers(0, 4))
def test_the_filter_equals_solving_for_the_coefficients(seed, n_free, n_sized):
    random = np.random.default_rng(seed)
    free, sized = random.normal(size=(30, n_free)), 20 * random.normal(size=(30, n_sized))
    data, nuisance = random.normal(size=30), NuisanceFilter(free, sized)
    stacked = np.block([[free, sized], [np.zeros((n_sized, n_free)), np.eye(n_sized)]])
    wanted = np.r_[data, np.zeros(n_sized)]
    best = np.linalg.lstsq(stacked, wanted)[0]
    np.testing.assert_allclose(np.concatenate(nuisance.coefficients(data)), best, atol=1e-9)
    assert np.sum(nuisance(data) ** 2) == pytest.approx(np.sum((stacked @ best - wanted) ** 2))

    kernel = random.normal(size=(30, 40))
    filtered = np.column_stack([nuisance(column) for column in kernel.T])
    plain = np.linalg.inv(kernel @ kernel.T + 0.3 * np.eye(30))
    expected = np.linalg.solve(filtered @ filtered.T + 0.3 * np.eye(30), data)
    np.testing.assert_allclose(nuisance.inverse(plain.dot, 0.3)(data), expected, atol=1e-8)


@pytest.mark.parametrize("width", [1000, 0], ids=["area", "line"])
def test_noise_and_spikes_are_found_on_scattered_stations_over_a_large_level(width):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1000, 600), random.uniform(0, width, 600)
    x[:5], y[:5] = x[5:10], y[5:10]  # repeated readings
    anomaly = 200**3 / ((x - 500) ** 2 + (y - width / 2) ** 2 + 200**2) ** 1.5
    values = anomaly - 150 + 0.002 * x + random.normal(0, 0.01, 600)
    predictor = NeighbourPredictor(np.column_stack([x, y, 0 * x]))
    assert not predictor.without_spikes(values, np.full(600, 0.01)).left_out.any()
    values[[20, 200, 400]] += 0.4, -0.5, 30
    calm = predictor.without_spikes(values, np.full(600, 0.01))
    assert np.flatnonzero(calm.left_out).tolist() == [20, 200, 400]
    assert calm.noise(values, anomaly) == pytest.approx((0.01, 0), rel=0.1)
