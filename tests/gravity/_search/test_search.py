"""The data are synthetic. The sphere of most cases is 2.145e6 t, at (350, 350, 170)."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from discretize import TreeMesh
from simpeg import Data, maps
from simpeg.potential_fields import gravity as stock

from simpeg_safo import InputWarning, gravity, io
from simpeg_safo._checkpoint import Checkpoint
from simpeg_safo._numerics.field_processing.nuisance import NuisanceFilter
from simpeg_safo._numerics.prism_fields.prisms import tensor_field
from simpeg_safo.gravity._forward.dense import Simulation3DDense
from simpeg_safo.gravity._search.filtered import FilteredKernel
from simpeg_safo.gravity._search.regional import _point_mass_fields

CASES, SPHERE = Path(__file__).parent / "cases", 2.145e9
BASE = io.read_gravity(CASES / "base.csv")
STATIONS = BASE.survey.receiver_locations
pytestmark = pytest.mark.filterwarnings("ignore::simpeg_safo.InputWarning")


def invert(name, bounds=(0, 1), **options):
    return gravity.invert(io.read_gravity(CASES / f"{name}.csv"), bounds=bounds, **options)


def base_plus(values, deviation=0.01):
    return Data(BASE.survey, dobs=BASE.dobs + values, standard_deviation=np.full(225, deviation))


def assert_is_the_sphere(result, kind, tolerance=0.1):
    assert result.converged and result.details["regional"]["kind"] == kind
    assert result.excess_mass == pytest.approx(SPHERE, rel=tolerance)
    np.testing.assert_allclose(result.bodies[0].centre, (350, 350, 170), atol=20)


@pytest.mark.parametrize("name", ["base", "tunnel"])
def test_clean_data_keep_no_regional_and_get_no_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        result = invert(name, topography=[[-500, -500, 300], [1200, -500, 300], [-500, 1200, 300]])
    assert_is_the_sphere(result, "none", 0.03)
    assert not result.regional.any()
    assert [note[:13] for note in result.notes] == ["Simple shapes"]


@pytest.mark.parametrize(("name", "level"), [("offset", -150), ("offset_small", -4)])
def test_a_level_and_missing_errors_are_found(name, level):
    result = invert(f"bouguer_{name}", (-1, 1))
    assert_is_the_sphere(result, "level")
    np.testing.assert_allclose(-result.regional, level, atol=0.01)
    assert np.median(result.data.standard_deviation) == pytest.approx(0.01, rel=0.15)
    assert result.details["errors"]["source"] == "estimated" and not result.details["outliers"]
    assert 0.8 < result.chi2_per_datum < 1.1


@pytest.mark.parametrize("regional", ["auto", 1])
def test_a_plane_is_reported_in_the_fields_sign(regional):
    result = invert("bouguer_offset_std", regional=regional)
    assert_is_the_sphere(result, "plane", 0.15)
    described = result.details["regional"]
    assert described["removed"] == (regional == 1) == (abs(result.data.dobs).max() < 1)
    assert described["coefficients"]["origin"] == [350, 350]
    plane = described["coefficients"]["gz"]
    assert plane["1"] == pytest.approx(-149.3, abs=0.01)
    assert (plane["x"], plane["y"]) == pytest.approx((0.002, 0), abs=2e-5)
    np.testing.assert_allclose(-result.regional, -150 + 0.002 * STATIONS[:, 0], atol=0.015)


def test_a_source_outside_the_survey_is_no_body():
    result = invert("neighbour")
    assert_is_the_sphere(result, "outside sources", 0.15)
    assert len(result.bodies) == 1 and abs(result.regional).argmax() == 224


def test_a_deep_pipe_is_whole_on_a_deepened_mesh_and_its_doubt_is_stated():
    result = invert("deep_pipe", (-0.5, 0))
    (pipe,) = result.bodies
    assert pipe.top == pytest.approx(30, abs=15) and pipe.bottom == pytest.approx(800, rel=0.15)
    assert result.excess_mass == pytest.approx(-9.86e9, rel=0.1) and not pipe.touches_floor
    assert any("cannot separate the regional" in note for note in result.notes)
    assert invert("deep_pipe", (-0.5, 0), max_depth=300, regional=None).bodies[0].bottom <= 315


def test_a_slab_that_leaves_the_survey_lies_flat():
    result = invert("contact", (0, 0.3))
    x, y, z = result.mesh.cell_centers[result.active_cells][result.model > 0.15].T
    under = (x < 600) & (abs(y - 350) < 200)
    assert result.details["regional"]["kind"] == "none" and x.max() > 700
    assert x[under].min() == pytest.approx(375, abs=30)
    np.testing.assert_allclose(np.quantile(300 - z[under], (0.1, 0.9)), (60, 140), atol=30)


@pytest.mark.parametrize(("regional", "most"), [("auto", 0), (0, 0.5)])
def test_a_basin_that_fills_the_survey_keeps_no_regional(regional, most):
    result = invert("wide_basin", (-0.3, 0), regional=regional)
    assert abs(result.regional).max() <= most and result.chi2_per_datum < 1.2
    assert result.bodies[0].top == 0 and result.bodies[0].bottom == pytest.approx(2000, rel=0.1)
    assert result.excess_mass == pytest.approx(-1.07e10, rel=0.05)


def test_spikes_are_named_unless_plain_least_squares_is_asked_for():
    spikes = np.zeros(225)
    spikes[[0, 40, 41, 170]] = -0.5, -0.3, 0.4, -5
    with pytest.warns(InputWarning, match="stations 1, 41, 42, 171"):
        result = gravity.invert(base_plus(spikes), bounds=(0, 1))
    assert_is_the_sphere(result, "none", 0.05)
    assert result.details["outliers"] == [0, 40, 41, 170] and result.chi2_per_datum < 1.1
    plain = gravity.invert(
        base_plus(spikes.clip(-0.3, 0)), bounds=(0, 1), regional=None, keep_outliers=True
    )
    assert not plain.details["outliers"] and plain.predicted[170] < BASE.dobs[170] - 0.15


@pytest.mark.filterwarnings("ignore::simpeg_safo.ConvergenceWarning")
@pytest.mark.parametrize(("deviation", "word"), [(0.004, "small"), (0.1, "large")])
def test_errors_far_from_the_noise_are_reported(deviation, word):
    options = {"cell_size": (100, 50), "regional": None, "depth_exponent": 0.8}
    result = gravity.invert(base_plus(0, deviation), bounds=(0, 1), **options)
    assert any(f"errors look too {word}" in note for note in result.notes)


def test_a_per_cent_is_of_the_anomaly_and_not_of_its_level():
    result = gravity.invert(base_plus(150), bounds=(0, 1), error=(2, 0.01))
    expected = 0.02 * abs(BASE.dobs) + 0.01
    np.testing.assert_allclose(result.data.standard_deviation, expected, rtol=0.2)


def test_bounds_of_the_wrong_sign_on_a_level_are_reported():
    result = gravity.invert(base_plus(150), bounds=(-1, 0), cell_size=(100, 50))
    assert any("looks like a high" in note for note in result.notes)


@pytest.mark.parametrize("method", ["lp", "binary"])
def test_the_other_methods_get_the_regional(method):
    options = {"shape": "round", "population": 3, "generations": 1} if method == "binary" else {}
    result = gravity.invert(base_plus(4), None, (0, 1), method, random_seed=0, **options)
    assert result.excess_mass == pytest.approx(SPHERE, rel=0.2) and result.chi2_per_datum < 1.3
    np.testing.assert_allclose(result.regional, 4, atol=0.01)


def test_gradients_on_a_tree_mesh_get_a_level_each_from_a_coarse_problem():
    mesh = TreeMesh([[(50, 16)], [(50, 16)], [(25, 16)]], (-50, -50, -100), diagonal_balance=True)
    mesh.refine_box([[200, 200, 50]], [[500, 500, 300]], -1)
    true = 1.0 * (abs(mesh.cell_centers - (350, 350, 175)) < (100, 100, 50)).all(axis=1)
    receivers = stock.Point(STATIONS[::2] + np.array([0, 0, 10]), components=["gxz", "gzz"])
    survey = stock.Survey(stock.SourceField(receiver_list=[receivers]))
    exact = Simulation3DDense(mesh, survey=survey, rhoMap=maps.IdentityMap())
    levels = np.tile([30.0, -50.0], 113)
    values = exact.dpred(true) + levels + np.random.default_rng(0).normal(0, 1, 226)
    result = gravity.invert(Data(survey, values, standard_deviation=np.ones(226)), mesh, (0, 1))
    assert result.details["regional"]["kind"] == "level"
    np.testing.assert_allclose(result.regional, levels, atol=1)
    assert result.excess_mass == pytest.approx(4e9, rel=0.15)


def test_outside_masses_have_the_fields_of_small_prisms():
    names = np.array(["gx", "gy", "gz", "gxx", "gxy", "gxz", "gyy", "gyz", "gzz", "guv"])
    mass = np.array([300.0, -200.0, -400.0])
    prism = [tensor_field(name, *(mass[:, None] + (-2, 2))).item() for name in names]
    ratios = _point_mass_fields(np.zeros((10, 3)), names, mass[None])[:, 0] / prism
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)


def test_the_filtered_kernel_passes_the_dot_test():
    random = np.random.default_rng(0)
    nuisance = NuisanceFilter(random.normal(size=(9, 2)), random.normal(size=(9, 3)))
    kernel = FilteredKernel(random.normal(size=(9, 14)), random.random(9), nuisance)
    model, data = random.normal(size=14), random.normal(size=9)
    assert data @ (kernel @ model) == pytest.approx(kernel.rmatvec(data) @ model)


@pytest.mark.parametrize("call", [3, 25])
def test_a_search_resumes_in_any_trial(call, tmp_path, monkeypatch):
    problem = {"data": base_plus(-0.05), "bounds": (0, 1), "cell_size": (50, 50)}
    unbroken, update, calls = gravity.invert(**problem), Checkpoint.update, []

    def interrupted(checkpoint, state):
        update(checkpoint, state)
        calls.append(state["trial"])
        if len(calls) == call:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "update", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gravity.invert(**problem, checkpoint=tmp_path / "state")
    assert bool(calls[-1]) == (call > 3)
    resumed = gravity.invert(**problem, checkpoint=tmp_path / "state", resume=True)
    assert np.array_equal(resumed.model, unbroken.model) and resumed.regional.any()
