"""Processing against the analytic field of buried spheres."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simpeg import Data
from simpeg.potential_fields import gravity

from simpeg_safo import InputError, InputWarning
from simpeg_safo.gravity._processing.euler import estimate_min_depth, euler_deconvolution
from simpeg_safo.gravity._processing.filters import (
    continue_upward,
    derivatives,
    grid_data,
    remove_regional,
)
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.gravity.synthetic import make_case
from simpeg_safo.plotting._euler import plot_euler

UTM = np.array([512_000.0, 3_950_000.0, 1_500.0])
CENTRE = UTM + np.array([46.0, 55.0, -20.0])


def sphere(points, centre=CENTRE):
    """gz in mGal, positive down."""
    offset = points - centre
    return 400 * offset[:, 2] / np.linalg.norm(offset, axis=1) ** 3


def layout(kind, n=17):
    x, y = (v.ravel() for v in np.meshgrid(np.linspace(0, 100, n), np.linspace(0, 110, n + 4)))
    random = np.random.default_rng(0)
    if kind in ("scattered", "terrain"):
        x, y = random.uniform(0, 100, x.size), random.uniform(0, 110, x.size)
    points = np.column_stack([x, y, (kind == "terrain") * 5 * np.sin(x / 15)])
    if kind == "gap":
        points = random.permutation(points[np.hypot(x - 65, y - 45) > 14])
    return points + UTM


def survey(kind, n=17):
    stations = layout(kind, n)
    return make_data(stations, sphere(stations), np.full(len(stations), 0.01))


KINDS = ["grid", "gap", "scattered", "terrain"]


@pytest.mark.parametrize(("kind", "n"), [*((kind, 17) for kind in KINDS), ("grid", 34)])
def test_continuation_matches_the_analytic_field_at_the_raised_stations(kind, n):
    data = survey(kind, n)
    before = data.dobs.copy()
    higher = continue_upward(data, 10.0)
    stations = higher.survey.receiver_locations
    np.testing.assert_array_equal(stations, layout(kind, n) + np.array([0, 0, 10]))
    np.testing.assert_allclose(-higher.dobs, sphere(stations), atol=0.01 * sphere(stations).max())
    np.testing.assert_array_equal(higher.standard_deviation, data.standard_deviation)
    np.testing.assert_array_equal(data.dobs, before)
    np.testing.assert_array_equal(data.survey.receiver_locations, layout(kind, n))


def test_a_plane_is_continued_unchanged():
    stations = layout("scattered")
    plane = -180 + (stations - UTM) @ [0.01, -0.02, 0]
    higher = continue_upward(make_data(stations, sphere(stations) + plane), 5.0)
    exact = sphere(higher.survey.receiver_locations)
    np.testing.assert_allclose(-higher.dobs - plane, exact, atol=0.01 * exact.max())


@pytest.mark.parametrize("level", [0.0, 3.0])
def test_a_constant_field_has_no_sources(level):
    data = make_data(layout("grid", 8), np.full(96, level))
    np.testing.assert_allclose(continue_upward(data, 5.0).dobs, -level, atol=1e-9)
    np.testing.assert_allclose(remove_regional(data, 0, bounds=(0, 1)).dobs, 0, atol=1e-9)
    with pytest.warns(InputWarning, match="too few"):
        assert estimate_min_depth(data) == 0


def test_fourier_filter_alone_continues_and_differentiates():
    from simpeg_safo._numerics.field_processing.lattice import Lattice

    lattice = Lattice(np.arange(-300, 301, 5.0), np.arange(-280, 281, 4.0))
    points = np.column_stack([lattice.nodes, np.zeros(len(lattice.nodes))])
    centre, up = np.array([10.0, -5.0, -20.0]), np.array([0, 0, 5.0])
    grid = sphere(points, centre).reshape(lattice.shape)
    exact = sphere(points + up, centre)
    np.testing.assert_allclose(lattice.filter(grid, 5.0).ravel(), exact, atol=1e-3 * exact.max())
    for axis, step in enumerate(1e-3 * np.eye(3)):
        slope = (sphere(points + up + step, centre) - sphere(points + up - step, centre)) / 2e-3
        found = lattice.filter(grid, 5.0, axis).ravel()
        np.testing.assert_allclose(found, slope, atol=1e-3 * abs(slope).max())


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_match_finite_differences(kind):
    stations = layout(kind)
    exact = np.column_stack(
        [(sphere(stations - step) - sphere(stations + step)) / 2e-2 for step in 1e-2 * np.eye(3)]
    )
    np.testing.assert_allclose(derivatives(survey(kind)), exact, atol=0.01 * abs(exact).max())


@pytest.mark.parametrize("kind", ["scattered", "terrain"])
def test_gridding_gives_the_field_at_regular_nodes(kind):
    gridded = grid_data(survey(kind), 4.0)
    nodes = gridded.survey.receiver_locations
    np.testing.assert_allclose(np.diff(np.unique(nodes[:, 0])), 4.0)
    np.testing.assert_allclose(-gridded.dobs, sphere(nodes), atol=0.01 * sphere(nodes).max())
    np.testing.assert_allclose(gridded.standard_deviation, 0.01)


def test_gaps_stay_empty():
    data = survey("gap")
    np.testing.assert_allclose(np.sort(grid_data(data).dobs), np.sort(data.dobs), atol=1e-9)
    stations = layout("scattered", 22)
    stations = stations[np.hypot(*(stations - UTM - [50, 50, 0]).T[:2]) > 25]
    nodes = grid_data(make_data(stations, sphere(stations)), 3.0).survey.receiver_locations
    assert 10 < np.hypot(*(nodes - UTM - [50, 50, 0]).T[:2]).min() < 25


@given(degree=st.integers(0, 4), seed=st.integers(0, 99), on_line=st.booleans())
def test_a_polynomial_is_removed_exactly(degree, seed, on_line):
    random = np.random.default_rng(seed)
    x, y = random.uniform(-1, 1, (2, 40))
    y = 0.6 * x if on_line else y
    trend = sum(
        random.normal() * x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)
    )
    data = make_data(np.column_stack([500 * x, 500 * y, x]) + UTM, trend)
    assert abs(remove_regional(data, degree).dobs).max() < 1e-8


def test_plain_regional_agrees_with_verde():
    verde = pytest.importorskip("verde")
    data = survey("scattered")
    xy = tuple((layout("scattered") - UTM).T[:2])
    expected = data.dobs - verde.Trend(2).fit(xy, data.dobs).predict(xy)
    np.testing.assert_allclose(remove_regional(data, 2).dobs, expected, atol=1e-9)


@pytest.mark.parametrize(("sign", "bounds"), [(1, (0, 1)), (-1, (-1, 0.3))])
def test_bounds_keep_the_regional_from_eating_the_anomaly(sign, bounds):
    slab = make_case("slab").data
    stations, anomaly = slab.survey.receiver_locations, -sign * slab.dobs
    x, y, _ = stations.T / 100
    gz = anomaly + 5 + 0.3 * x - 0.2 * y + 0.1 * x * y
    gz[::37] += 0.5
    data = make_data(stations, gz, slab.standard_deviation)
    kept = np.arange(400) % 37 > 0
    assert remove_regional(data, 2).dobs.mean() == pytest.approx(0, abs=1e-9)
    left = -remove_regional(data, 2, bounds=bounds).dobs
    assert left[kept].mean() / anomaly[kept].mean() == pytest.approx(1, abs=0.1)


def test_regional_of_a_profile_spares_a_cylinder():
    x = np.linspace(-200, 200, 61)
    anomaly = 20 * 30 / ((x - 15) ** 2 + 30**2)
    noise = np.random.default_rng(0).normal(0, 0.005, 61)
    data = make_data(np.outer(x, [0.6, 0.8, 0]), anomaly + noise + 2 + x / 400, np.full(61, 0.005))
    left = -remove_regional(data, 1, bounds=(0, 2)).dobs
    assert left.mean() == pytest.approx(anomaly.mean(), rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_euler_finds_the_centre_of_a_sphere_and_the_background(kind):
    stations = layout(kind)
    solutions = euler_deconvolution(make_data(stations, sphere(stations) + 7), structural_index=2)
    assert solutions.depths.size >= 10
    assert np.linalg.norm(solutions.locations - CENTRE, axis=1).max() < 0.02 * 20
    ground = 5 * np.sin(46 / 15) if kind == "terrain" else 0
    np.testing.assert_allclose(solutions.depths, 20 + ground, rtol=0.02)
    np.testing.assert_allclose(solutions.backgrounds, -7, atol=0.01)


def test_euler_finds_the_axis_of_a_cylinder():
    stations = layout("grid")
    x = stations[:, 0] - CENTRE[0]
    solutions = euler_deconvolution(make_data(stations, 15 / (x**2 + 15**2)), structural_index=1)
    assert np.median(solutions.depths) == pytest.approx(15, rel=0.1)
    assert np.median(solutions.locations[:, 0]) == pytest.approx(CENTRE[0], abs=1)


@pytest.mark.parametrize("index", [0.5, 2])
def test_one_window_agrees_with_harmonica(index):
    harmonica = pytest.importorskip("harmonica")
    from simpeg_safo._numerics.field_processing.euler import solve_windows

    stations = layout("terrain") - UTM
    data = make_data(stations, sphere(stations + UTM) + sphere(stations, [70, 30, -30]) + 1)
    gradient = derivatives(data)
    peer = harmonica.EulerDeconvolution(structural_index=index)
    peer.fit(tuple(stations.T), (data.dobs, *gradient.T))
    source, error, constant = solve_windows(stations[None], data.dobs[None], gradient[None], index)
    np.testing.assert_allclose(source[0], peer.location_, rtol=1e-8)
    assert constant[0] / index == pytest.approx(peer.base_level_)
    assert error[0] ** 2 == pytest.approx(peer.covariance_[2, 2])


def test_every_window_is_accepted_or_counted():
    solutions = euler_deconvolution(survey("gap"), structural_index=2, window=5)
    assert solutions.depths.size + sum(solutions.rejected.values()) == 13 * 17
    assert min(solutions.rejected[rule] for rule in ("gaps", "weak", "outside")) > 0
    strict = euler_deconvolution(survey("gap"), structural_index=1, max_depth_error=1e-6)
    assert strict.depths.size == 0 < strict.rejected["uncertain"]


@pytest.mark.parametrize(("name", "top"), [("slab", 10), ("dike", 50)])
def test_minimum_depth_is_above_the_top_but_not_nothing(name, top):
    assert 0.2 * top < estimate_min_depth(make_case(name, noise=0.05).data) < top


def test_map_shows_each_solution():
    from matplotlib.figure import Figure

    data = survey("grid")
    solutions = euler_deconvolution(data, structural_index=2)
    ax = plot_euler(Figure().subplots(), solutions, data)
    np.testing.assert_array_equal(ax.collections[-1].get_array(), solutions.depths)
    none = euler_deconvolution(data, structural_index=1, max_depth_error=1e-9)
    assert "no solution" in plot_euler(Figure().subplots(), none).texts[0].get_text()


def _gradients():
    source = gravity.SourceField([gravity.Point(layout("grid", 4), components="gzz")])
    return Data(gravity.Survey(source), dobs=np.ones(32))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: continue_upward(d, -1), "0 or more"),
        (lambda d: continue_upward(d, np.nan), "NaN"),
        (lambda d: continue_upward(d.dobs, 1), "simpeg.Data"),
        (lambda d: continue_upward(_gradients(), 1), "gz alone"),
        (lambda d: derivatives(make_data(np.outer(range(12), [1, 2, 0]), np.ones(12))), "one line"),
        (lambda d: derivatives(make_data(np.eye(3), np.ones(3))), "9 stations"),
        (lambda d: derivatives(make_data(np.eye(3), [1, np.nan, 2])), "NaN at position 2"),
        (lambda d: grid_data(d, 0), "positive"),
        (lambda d: grid_data(d, 1e-5), "Widen the spacing"),
        (lambda d: remove_regional(d, 1.5), "whole number"),
        (lambda d: remove_regional(d, 12), "Lower the degree"),
        (lambda d: remove_regional(d, 1, bounds=(1, 0)), "swapped"),
        (lambda d: euler_deconvolution(d, structural_index=3), "from 0 to 2"),
        (lambda d: euler_deconvolution(d, structural_index=1, window=2), "from 3"),
        (lambda d: euler_deconvolution(d, structural_index=1, window=9), "does not fit"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(survey("grid", 6))
