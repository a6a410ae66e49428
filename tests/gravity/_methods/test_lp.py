"""The LP method through gravity.invert."""

import json

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import Data
from simpeg.maps import IdentityMap

from simpeg_safo import ConvergenceWarning, InputWarning, gravity, io
from simpeg_safo._numerics.prism_fields.prisms import prisms_gz
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.gravity.synthetic import make_case


@pytest.fixture(scope="module")
def safo():
    case = make_case("safo")
    stations = case.data.survey.receiver_locations
    x, y, _ = stations.T / 100
    regional = 3 + 0.5 * x - 0.3 * y + 0.2 * x**2 - 0.15 * x * y + 0.1 * y**2
    data = make_data(stations, regional - case.data.dobs, case.data.standard_deviation)
    residual = gravity.remove_regional(data, 2, bounds=case.bounds)
    return case, gravity.continue_upward(residual, 2.5), gravity.estimate_min_depth(residual)


def invert(case, data=None, **options):
    return gravity.invert(data or case.data, case.mesh, case.bounds, method="lp", **options)


@pytest.mark.parametrize(("formulation", "min_depth"), [(None, None), (None, 10), ("misfit", 10)])
def test_exact_data_give_the_exact_slab(formulation, min_depth):
    case = make_case("slab", noise=0)
    result = invert(case, min_depth=min_depth, formulation=formulation)
    assert result.converged is True
    np.testing.assert_allclose(result.model, case.model, atol=0.01 if formulation else 1e-12)


@pytest.mark.parametrize(
    ("noise", "min_depth", "least"), [(0.02, 10, 0.8), (0.05, 10, 0.75), (0.02, None, 0.8)]
)
def test_noisy_slab(noise, min_depth, least):
    case = make_case("slab", noise=noise)
    result = invert(case, min_depth=min_depth)
    assert result.converged and result.details["formulation"] == "mass"
    assert case.overlap(result.model) >= least


@pytest.mark.parametrize(("bounds", "least"), [((-0.2, 1), 0.77), ((-1, 1), 0.68)])
@pytest.mark.parametrize("sign", [1, -1])
def test_bounds_of_both_signs_give_no_halo(bounds, least, sign):
    case = make_case("slab")
    errors = case.data.standard_deviation
    data = Data(case.data.survey, sign * case.data.dobs, standard_deviation=errors)
    model = sign * gravity.invert(data, case.mesh, sorted(sign * np.array(bounds)), "lp").model
    assert case.overlap(model) > least
    assert -model[model < 0].sum() < 0.03 * case.model.sum()


def test_outliers_are_named_and_do_no_harm():
    case = make_case("slab")
    random, observed = np.random.default_rng(1), case.data.dobs.copy()
    spoiled = np.sort(random.choice(400, 20, replace=False))
    observed[spoiled] += random.choice([-1, 1], 20) * abs(observed).max()
    data = Data(case.data.survey, observed, standard_deviation=case.data.standard_deviation)
    with pytest.warns(InputWarning, match="20 of 400 data are gross outliers"):
        result = invert(case, data)
    assert result.converged and result.details["outliers"] == spoiled.tolist()
    assert case.overlap(result.model) > 0.77


def sparse_survey(seed, spike=0.0):
    """64 scattered stations, of which a handful lie over the block. The spike is far from it."""
    random = np.random.default_rng(seed)
    stations = np.column_stack([random.uniform(0, 400, (64, 2)), np.zeros(64)])
    stations[0] = 60, 60, 0
    exact = -0.5 * prisms_gz(stations, np.array([[150.0, 250, 140, 260, -110, -35]]))
    errors = np.full(64, 0.015 * exact.max())
    observed = random.normal(exact, errors)
    observed[0] += spike * exact.max()
    return make_data(stations, observed, errors)


@pytest.mark.filterwarnings("ignore:.*gross outliers")
def test_a_peak_that_few_stations_see_is_fitted():
    results = [gravity.invert(sparse_survey(s), bounds=(0, 0.5), method="lp") for s in range(20)]
    # Where one station alone sees part of the block, nothing tells it from an outlier.
    assert sum(len(result.details["outliers"]) for result in results) <= 1
    for result in results:
        assert result.converged and result.chi2_per_datum < 2.5
        assert result.excess_mass == pytest.approx(500 * 100 * 120 * 75, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spike", [0.0, 0.5])
def test_a_regional_under_few_stations_is_found_despite_peak_and_spike(seed, spike):
    data = sparse_survey(seed, spike)
    stations, peak = data.survey.receiver_locations, abs(data.dobs).max()
    tilted = make_data(stations, 3 + stations[:, 0] / 400 - data.dobs, data.standard_deviation)
    residual = gravity.remove_regional(tilted, 1, bounds=(0, 0.5))
    np.testing.assert_allclose(residual.dobs, data.dobs, atol=0.1 * peak)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spike", [0.5, -0.5])
def test_a_spike_among_few_stations_is_told_from_the_peak(seed, spike):
    with pytest.warns(InputWarning) as caught:
        result = gravity.invert(sparse_survey(seed, spike), bounds=(0, 0.5), method="lp")
    assert result.details["outliers"] == [0]
    assert any("1 of 64 data are gross outliers" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("factor", [3, 100])
def test_errors_that_are_too_small_are_told_and_do_no_harm(factor):
    case = make_case("slab")
    errors = case.data.standard_deviation / factor
    with pytest.warns(ConvergenceWarning, match="the noise is about"):
        result = invert(case, Data(case.data.survey, case.data.dobs, standard_deviation=errors))
    assert not result.converged and case.overlap(result.model) > 0.77
    assert result.details["mean_absolute_residual"] / 0.8 == pytest.approx(factor, rel=0.2)


def test_errors_that_are_too_large_are_told_and_do_no_harm():
    case = make_case("slab")
    errors = 3 * case.data.standard_deviation
    data = Data(case.data.survey, case.data.dobs, standard_deviation=errors)
    result = invert(case, data)
    assert "times the stated errors" in result.stop_reason and case.overlap(result.model) > 0.77
    held = invert(case, data, formulation="mass")
    assert held.details["mean_absolute_residual"] == pytest.approx(np.sqrt(2 / np.pi))


@pytest.mark.parametrize("method", ["compact", "lp"])
def test_safo_workflow_finds_the_top_and_the_mass(method, safo):
    case, data, min_depth = safo
    result = gravity.invert(data, case.mesh, case.bounds, method, min_depth=min_depth)
    assert abs(result.bodies[0].top - 4) <= 2.5
    assert result.excess_mass == pytest.approx(2000 * 35 * 90 * 26, rel=0.15)


def test_a_profile():
    mesh = TensorMesh([[(5.0, 40)], [(5.0, 14)]], "0N")
    x, z = mesh.cell_centers.T
    true = 1.0 * ((abs(x - 90) < 20) & (z < -10) & (z > -35))
    stations = np.column_stack([mesh.cell_centers_x, np.zeros((40, 2))])
    survey = make_data(stations, np.ones(40)).survey
    exact = gravity.Simulation2DProfile(mesh, survey=survey, rhoMap=IdentityMap()).dpred(true)
    errors = np.full(40, 0.005 * abs(exact).max())
    noisy = exact + np.random.default_rng(0).normal(0, errors)
    result = gravity.invert(Data(survey, noisy, standard_deviation=errors), mesh, (0, 1), "lp")
    found = result.model > 0.5
    assert (found & (true > 0)).sum() / (found | (true > 0)).sum() > 0.7


def test_extremes_enclose_the_truth():
    case = make_case("slab", noise=0.05)
    details = json.loads(json.dumps(invert(case, min_depth=5, extremes=True).details))
    assert 8e6 < details["least_excess_mass"] < 12e6 < details["greatest_excess_mass"] < 16e6
    assert 10 <= details["greatest_depth_to_top"] <= 12.5


def test_sparse_field_stations_are_not_taken_for_outliers(field_data):
    folder = field_data / "laguna_del_maule"
    data = io.read_gravity(folder / "LdM_grav_obs.grv")
    ground = np.loadtxt(folder / "topography.xyz")
    mesh = TensorMesh.read_UBC(str(folder / "LdM_mesh.mesh"))
    result = gravity.invert(data, mesh, (-0.6, 0.3), "lp", topography=ground)
    assert result.converged and result.details["outliers"] == []
    assert result.chi2_per_datum < 2.5
    assert np.hypot(*(np.array(result.bodies[0].centre[:2]) - [363415, 6006963])) < 1500
