import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh
from simpeg import Data
from simpeg.potential_fields import gravity as stock

from simpeg_safo import ConvergenceWarning, InputError, InputWarning, gravity
from simpeg_safo._numerics.prism_fields.prisms import prisms_gz, rectangles_gz
from simpeg_safo.gravity._survey.data import make_data

X = np.arange(0.0, 20_001, 400)
BOUNDS = (-0.3, 0)


def bowl(x, half_width=6000):
    return 1500 * (1 - ((x - 10_000) / half_width) ** 2).clip(0)


def profile(depth=bowl, added=0.0, error=0.05):
    """Data from strips of 100 m, by the rectangles' own formula."""
    west = np.arange(-30_000.0, 50_000, 100)
    low, high = np.c_[west, -depth(west + 50)], np.c_[west + 100, 0 * west]
    down = 0.3 * rectangles_gz(np.c_[X, 0 * X], low, high).sum(axis=1)
    down = np.random.default_rng(0).normal(down + added, 0.05)
    return make_data(np.c_[X, 0 * X, 0 * X], down, np.full(X.size, error))


def invert(data, **options):
    return gravity.invert(data, **{"bounds": BOUNDS, "method": "basin"} | options)


def error(result, depth=bowl):
    true = depth(result.basement.x)
    return np.sqrt(np.mean((result.basement.depth - true) ** 2)) / true.max()


@pytest.mark.parametrize("shape", ["blocky", "round"])
def test_the_cells_hold_the_basement_and_give_its_field(shape):
    result = invert(profile(), shape=shape)
    assert result.converged and error(result) < 0.02 and not result.regional.any()
    assert result.excess_mass == pytest.approx(-300 * 1500 * 8000, rel=0.02)
    cells = gravity.Simulation2DProfile(result.mesh, result.data.survey).dpred(result.model)
    np.testing.assert_allclose(cells, result.predicted, atol=0.1)
    assert len(result.bodies) == 1 and result.bodies[0].share > 0.95


@pytest.mark.parametrize(
    ("added", "asked", "kind"),
    [
        (-150 + 0 * X, "auto", "level"),
        (4 + 0 * X, "auto", "level"),
        (20 - 4e-4 * X, "auto", "plane"),
        (20 - 4e-4 * X, 1, "plane"),
        (3e-8 * (X - 8000) ** 2, 2, "polynomial"),
    ],
)
def test_the_regional_is_where_the_basement_crops_out(added, asked, kind):
    result = invert(profile(added=added), regional=asked)
    assert result.details["regional"]["kind"] == kind and error(result) < 0.03
    np.testing.assert_allclose(-result.regional, added, atol=0.3)
    assert any("reach the ground" in note for note in result.notes)


def wide(x):
    return bowl(x, 11_500)


@pytest.mark.parametrize("depth", [wide, lambda x: 200 + bowl(x)])
def test_a_basin_that_fills_the_survey_keeps_no_regional_and_says_so(depth):
    with pytest.warns(InputWarning, match="where it is thinnest"):
        result = invert(profile(depth))
    assert not result.regional.any() and error(result, depth) < 0.03


def test_a_regional_without_outcrop_is_doubted():
    with pytest.warns(InputWarning, match="regional is uncertain"):
        assert 900 < invert(profile(wide, -150)).basement.depth.max() < 1500
    with pytest.warns(InputWarning, match="may hold most of the basin"):
        invert(profile(wide), regional=4)


def test_drilled_depths_are_held_and_tell_cover_from_a_level():
    def covered(x):
        return 300 + bowl(x)

    data = profile(covered, -50)
    assert error(invert(data), covered) > 0.1
    result = invert(data, drilled_depths=[(2000, 0, 300, 1), (10_000, 0, 1000, 0)])
    assert error(result, covered) < 0.03
    assert np.interp(2000, result.basement.x[0], result.basement.depth[0]) == pytest.approx(300)


@pytest.mark.parametrize("hole", [(10_000, 0, 1000, 1), (10_000, 0, 2200, 0)])
def test_a_hole_that_contradicts_the_contrast_is_named(hole):
    with pytest.warns(InputWarning, match=r"Hole 1 has .* times the given"):
        found = invert(profile(error=0.3), drilled_depths=[hole], regional="none").basement
    assert np.interp(10_000, found.x[0], found.depth[0]) == pytest.approx(hole[2])


def test_hard_cells_limit_the_depth():
    data = profile(error=0.3)
    mesh, active = gravity.build_mesh(data)
    x, z = mesh.cell_centers.T
    hard = abs(x - 10_000) < 1
    log = -0.3 * (hard & (z > -1300))
    found = invert(data, mesh=mesh, active_cells=active, hard_cells=hard, reference_model=log)
    assert 1200 < np.interp(10_000, found.basement.x[0], found.basement.depth[0]) < 1400


def test_a_floor_that_is_too_shallow_is_reported():
    with pytest.warns(ConvergenceWarning), pytest.warns(InputWarning, match="allowed, 1000 m"):
        result = invert(profile(), max_depth=1000)
    assert not result.converged and result.basement.depth.max() == 1000


def test_errors_that_are_too_small_give_a_calm_basement_and_a_warning():
    with pytest.warns(ConvergenceWarning, match="smoother one"):
        result = invert(profile(error=0.002))
    assert not result.converged and error(result) < 0.03


@pytest.mark.filterwarnings("ignore::simpeg_safo.ConvergenceWarning")
def test_an_anomaly_of_the_wrong_sign_is_not_taken_for_a_basin():
    with pytest.warns(InputWarning, match="a ridge, not a basin"):
        invert(profile(lambda x: bowl(x, 3000)), bounds=(0, 0.3))


@pytest.mark.parametrize("tree", [False, True])
def test_an_area_on_terrain_in_map_coordinates(tree):
    def depth(x, y):
        return 900 * (1 - ((x - 5e5) / 3200) ** 2 - ((y - 6e6) / 2400) ** 2).clip(0)

    x, y = TensorMesh([[(200.0, 45)]] * 2, (5e5 - 4500, 6e6 - 4500)).cell_centers.T
    ground = 800 + 60 * np.sin(x / 1500) + 0.01 * (y - 6e6)
    prisms = np.c_[x - 100, x + 100, y - 100, y + 100, ground - depth(x, y), ground]
    stations = np.c_[x, y, ground].reshape(45, 45, 3)[1::3, 1::3].reshape(-1, 3)
    down = np.random.default_rng(0).normal(0.3 * prisms_gz(stations, prisms) - 80, 0.05)
    mesh = None
    if tree:
        sides = [[(300.0, 64)], [(300.0, 64)], [(150.0, 64)]]
        mesh = TreeMesh(sides, (5e5 - 9750, 6e6 - 9750, -8550), diagonal_balance=True)
        mesh.refine_box([[5e5 - 4500, 6e6 - 4500, -300]], [[5e5 + 4500, 6e6 + 4500, 1000]], -1)
    data = make_data(stations, down, np.full(225, 0.05))
    result = invert(data, mesh=mesh, topography=np.c_[x, y, ground] if tree else None)
    found = result.basement
    assert result.converged and np.std(found.depth - depth(found.x, found.y)) < 0.04 * 900
    assert result.excess_mass == pytest.approx(-300 * 200**2 * depth(x, y).sum(), rel=0.06)


def test_a_rift_that_deepens_out_of_the_survey_gets_its_plane():
    def depth(x, y):
        return (500 + 0.06 * x) * (1 - (y / 3000) ** 2).clip(0)

    x, y = TensorMesh([[(500.0, 41)], [(500.0, 13)]], "CC").cell_centers.T
    prisms = np.c_[x - 250, x + 250, y - 250, y + 250, -depth(x.clip(-5000), y), 0 * x]
    x, y = TensorMesh([[(1000.0, 13)]] * 2, "CC").cell_centers.T
    stations, added = np.c_[x, y, 0 * x], 3e-4 * y - 2e-4 * x - 60
    result = invert(make_data(stations, 0.3 * prisms_gz(stations, prisms) + added, 0.1 + 0 * x))
    np.testing.assert_allclose(-result.regional, added, atol=0.3)


def test_spikes_are_left_out_and_missing_errors_estimated():
    spiky = profile(added=4.0 * np.isin(X, (1200, 9200)))
    with pytest.warns(InputWarning, match="spikes"):
        result = invert(make_data(spiky.survey.receiver_locations, -spiky.dobs))
    assert {3, 23} <= set(result.details["outliers"]) and not result.regional.any()
    assert result.converged and error(result) < 0.03


def test_godavari_agrees_with_its_published_basement(field_data):
    names = "x_obs", "gravity_anomaly", "depth"
    x, gz, depth = (np.loadtxt(field_data / f"gravity_field/godavari/{n}.dat") for n in names)
    data = make_data(np.c_[x, 0 * x, 0 * x], gz)
    result = invert(data, bounds=(-0.4692, 0), contrast_decay=0.0004078)
    assert error(result, lambda at: np.interp(at, x, depth)) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (-np.inf, 0)}, "finite ones"),
        ({"contrast": -300.0}, "outside the bounds"),
        ({"bounds": (-0.4, -0.2)}, "include zero"),
        ({"min_depth": 200}, "no minimum depth"),
        ({"shape": "square"}, "blocky or round"),
        ({"drilled_depths": [(1, 2)]}, "rows of x, y and depth"),
        ({"drilled_depths": [(0, 0, 5), (5e5, 0, 5)]}, "depth 2 .* outside the mesh"),
        ({"drilled_depths": [(0, 0, -5)]}, "not an elevation"),
        ({"drilled_depths": [(0, 0, 9e4)]}, "greatest depth allowed"),
        ({"drilled_depths": [(0, 0, 5, 2)]}, "row 1 has 2"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        invert(profile(), **options)


def test_a_known_body_in_the_reference_model_is_taken_out_of_the_data():
    mesh = TensorMesh([[(400.0, 75)], [(200.0, 20)]], (-5000, -4000))
    x, z = mesh.cell_centers.T
    intrusion = 0.2 * ((abs(x - 11_000) < 2000) & (abs(z + 2800) < 600))
    added = -gravity.Simulation2DProfile(mesh, profile().survey).dpred(intrusion)
    options = {"mesh": mesh, "bounds": (-0.3, 0.2), "regional": None}
    result = invert(profile(added=added), reference_model=intrusion, **options)
    assert result.converged and error(result) < 0.02 and result.chi2_per_datum < 1.3
    np.testing.assert_allclose(result.model[intrusion > 0], 0.2)
    assert error(invert(profile(added=added), error=(0, 1), **options)) > 0.1


def round_basin(x, y):
    return 500 * (1 - (np.hypot(x - 2100, y - 1900) / 1300) ** 2).clip(0)


@pytest.mark.parametrize("components", [["gzz"], ["gxy", "guv"], ["gxz", "gz"]])
def test_gradients_give_the_basement(components):
    """The data are those of small cells, by the simulation of cells."""
    fine = TensorMesh([[(62.5, 64)], [(62.5, 64)], [(25.0, 20)]], "00N")
    fill = -0.3 * (-fine.cell_centers[:, 2] < round_basin(*fine.cell_centers[:, :2].T))
    x, y = np.meshgrid(*[np.arange(156.25, 4000, 250)] * 2)
    stations = np.c_[x.ravel(), y.ravel(), np.full(x.size, 100.0)]
    survey = stock.Survey(stock.SourceField([stock.Point(stations, components=components)]))
    exact = gravity.Simulation3DConvolution(fine, survey=survey, rho=fill).dpred()
    exact = exact.reshape(x.size, -1).astype(float)
    errors = 0.02 * np.ptp(exact, axis=0) * np.ones_like(exact)
    if "gz" in components:
        exact += np.c_[np.full(x.size, 10.0), 20 + 1e-3 * x.ravel()]  # a regional of 1 mGal/km
    noisy = np.random.default_rng(0).normal(exact, errors).ravel()
    data = Data(survey, dobs=noisy, standard_deviation=errors.ravel())
    result = invert(data, topography=[[0, 0, 0], [4000, 0, 0], [0, 4000, 0]])
    true = round_basin(result.basement.x, result.basement.y)
    assert result.converged and result.chi2_per_datum < 1.2
    assert np.sqrt(np.mean((result.basement.depth - true) ** 2)) < 0.05 * 500
