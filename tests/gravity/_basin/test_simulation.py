import harmonica
import numpy as np
import pytest
import simpeg
from discretize import TensorMesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from simpeg_safo import InputError
from simpeg_safo.gravity import SimulationBasin
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.gravity._survey.stations import SLAB

AREA = TensorMesh([np.r_[900, [300] * 9, 600], [(400, 8)]], (5e5, 6e6))
LINE = TensorMesh([np.r_[900, [300] * 12, 600]])
TABLE = [[0, -0.5], [200, -0.5], [201, -0.3], [900, -0.1]]
LAWS = {
    "constant": ({"contrast": -0.4}, lambda z: -0.4 + 0 * z),
    "decay": ({"contrast": -0.5, "contrast_decay": 1e-3}, lambda z: -0.5 * np.exp(-1e-3 * z)),
    "table": ({"contrast": TABLE}, lambda z: np.interp(z, *np.transpose(TABLE))),
    "function": ({"contrast": lambda z: 300 / (z + 900)}, lambda z: 300 / (z + 900)),
}


def survey(stations):
    return make_data(stations, np.zeros(len(stations))).survey


def hills(mesh):
    """Stations over the columns' centres on hilly ground, and the depths of a basin."""
    xy = np.c_[mesh.cell_centers, np.zeros(mesh.n_cells)][:, :2]
    east, north = (xy - xy.mean(axis=0)).T
    depth = (1200 - (east**2 + north**2) / 3000).clip(0)
    return np.c_[xy, 700 + 40 * np.sin(east / 500) + 0.02 * north], depth


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("mesh", [AREA, LINE], ids=["area", "profile"])
def test_field_on_terrain_is_that_of_harmonicas_prisms(mesh, law):
    options, contrast = LAWS[law]
    ground, depth = hills(mesh)
    stations = np.r_[ground[::3], ground[::5] + np.array([0, 0, 150])]
    half = np.c_[mesh.h_gridded / 2, np.full(mesh.n_cells, 1e7)][:, :2]
    sides = np.stack([ground[:, :2] - half, ground[:, :2] + half], axis=-1).reshape(-1, 4)
    faces = np.minimum(np.linspace(0, 1200, 61)[:, None], depth)
    levels = (ground[:, 2] - faces[1:]).ravel(), (ground[:, 2] - faces[:-1]).ravel()
    prisms = np.column_stack([np.tile(sides, (60, 1)), *levels])
    density = 1000 * contrast((faces[1:] + faces[:-1]) / 2).ravel()
    down = harmonica.prism_gravity(tuple(stations.T), prisms, density, "g_z", parallel=False)
    ours = SimulationBasin(mesh, survey(stations), topography=ground, **options).dpred(depth)
    np.testing.assert_allclose(-ours, down, atol=1e-3 * abs(down).max())


@given(st.floats(1, 5000), st.floats(0, 2e-3))
def test_a_wide_basin_is_a_bouguer_slab(depth, decay):
    mesh, station = TensorMesh([[1e8], [1e8]], "CC"), survey([[3.0, 7.0, 0.0]])
    field = SimulationBasin(mesh, station, contrast=-0.4, contrast_decay=decay).dpred(np.r_[depth])
    mass = quad(lambda z: 0.4 * np.exp(-decay * z), 0, depth)[0]
    assert field[0] == pytest.approx(SLAB * mass, rel=2e-4)


def test_a_station_anywhere_on_a_slope_sees_the_sloping_slab():
    mesh, x = TensorMesh([[(200.0, 400)]], "C"), np.linspace(0, 200, 9)
    slope = np.array([[-4e4, 0, -4e3], [4e4, 0, 4e3]])
    stations = survey(np.c_[x, 0 * x, 0.1 * x])
    field = SimulationBasin(mesh, stations, contrast=1.0, topography=slope).dpred(np.full(400, 100))
    # Flat tops alone would bury some of these stations by 10 m, and be 20 % off.
    np.testing.assert_allclose(-field, SLAB * 100 / 1.01, rtol=0.025)


@pytest.mark.parametrize("law", ["constant", "decay", "table"])
@pytest.mark.parametrize("mesh", [AREA, LINE], ids=["area", "profile"])
def test_derivative_by_differences_and_the_dot_test(mesh, law):
    rng = np.random.default_rng(0)
    ground, depth = hills(mesh)
    stations = ground + rng.uniform(-140, 140, ground.shape) * (1, mesh.dim - 1, 0)
    mapping = simpeg.maps.ExpMap(nP=mesh.n_cells)
    simulation = SimulationBasin(mesh, survey(stations), depthMap=mapping, **LAWS[law][0])
    m, (v, u) = np.log(depth + 30), rng.normal(size=(2, mesh.n_cells))
    difference = (simulation.dpred(m + 2e-3 * v) - simulation.dpred(m - 2e-3 * v)) / 4e-3
    product, J = simulation.Jvec(m, v), simulation.getJ(m)
    # A step in the table lies between the levels at which the field is computed.
    tolerance = 0.05 if law == "table" else 0.005
    assert np.linalg.norm(product - difference) < tolerance * np.linalg.norm(difference)
    assert u @ product == pytest.approx(v @ simulation.Jtvec(m, u), rel=1e-4)
    np.testing.assert_allclose(J @ v, product, atol=1e-5)
    np.testing.assert_allclose(simulation.getJtJdiag(m), (J**2).sum(axis=0))


@pytest.mark.parametrize("law", ["constant", "decay"])
def test_gradients_are_the_slopes_of_gz_and_have_a_derivative(law):
    rng = np.random.default_rng(0)
    ground, depth = hills(AREA)
    stations, options = ground * (1, 1, 0) + (20, -30, 150), {"topography": 0.0, **LAWS[law][0]}
    point = simpeg.potential_fields.gravity.Point(stations, components=["gxz", "gz", "gzz"])
    both = type(survey(stations))(simpeg.potential_fields.gravity.SourceField([point]))
    simulation = SimulationBasin(AREA, both, **options)
    data = simulation.dpred(depth).reshape(-1, 3)
    for column, step in ((0, [1, 0, 0]), (2, [0, 0, 1])):
        ahead, behind = (
            SimulationBasin(AREA, survey(stations + way), **options).dpred(depth)
            for way in (np.array(step), -np.array(step))
        )
        slope = 1e4 * (ahead - behind) / 2
        np.testing.assert_allclose(data[:, column], slope, atol=0.01 * abs(slope).max())
    v, u = rng.normal(size=depth.size), rng.normal(size=data.size)
    difference = (simulation.dpred(depth + 30 + v) - simulation.dpred(depth + 30 - v)) / 2
    product = simulation.Jvec(depth + 30, v)
    assert np.linalg.norm(product - difference) < 0.01 * np.linalg.norm(difference)
    assert u @ product == pytest.approx(v @ simulation.Jtvec(depth + 30, u), rel=1e-4)


def test_a_column_without_fill_can_start_to_deepen():
    simulation = SimulationBasin(AREA, survey(hills(AREA)[0]), contrast=-1.0)
    J = simulation.getJ(np.zeros(AREA.n_cells))
    np.testing.assert_allclose(J.diagonal(), SLAB, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mesh": TensorMesh([2, 2, 2])}, "mesh of columns"),
        ({"contrast": 0.0}, "zero at the ground"),
        ({"contrast": [1.0, 2.0, 3.0]}, "rows of depth"),
        ({"contrast_decay": -1e-3}, "zero or more"),
        ({"topography": np.nan}, "finite"),
    ],
)
def test_bad_input_is_named(options, message):
    parts = {"mesh": LINE, "survey": survey(hills(LINE)[0]), "contrast": -0.3}
    with pytest.raises(InputError, match=message):
        SimulationBasin(**parts | options)
