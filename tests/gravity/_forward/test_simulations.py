import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh, TreeMesh
from discretize.tests import check_derivative
from hypothesis import given
from hypothesis import strategies as st
from simpeg import maps
from simpeg.potential_fields import gravity

from simpeg_safo import InputError, _memory
from simpeg_safo._mesh import ground_elevation
from simpeg_safo.gravity import Simulation2DProfile, Simulation3DConvolution
from simpeg_safo.gravity._forward.dense import Simulation3DDense

COMPONENTS = ["gx", "gy", "gz", "gxx", "gyy", "gzz", "gxy", "gxz", "gyz", "guv"]
PADDED = TensorMesh(
    [[(10, 2, -1.4), (10, 15), (10, 3, 1.3)], [(12, 2, -1.5), (12, 13)], [(5, 4, -1.3), (5, 9)]],
    "CCN",
)


def survey(stations, components="gz"):
    return gravity.Survey(gravity.SourceField([gravity.Point(stations, components=components)]))


def pair(mesh, survey, active=None, ours=Simulation3DConvolution, mapping=None, **options):
    shared = {"survey": survey, "rhoMap": mapping or maps.IdentityMap(), "active_cells": active}
    stock = gravity.Simulation3DIntegral(mesh, sensitivity_dtype=np.float64, **shared)
    return ours(mesh, **shared, **options), stock


def level_stations(random, height=0.5, shift=1.0):
    x, y = np.meshgrid(PADDED.cell_centers_x[2:-3] + shift, PADDED.cell_centers_y[2:])
    return random.permutation(np.column_stack([x.ravel(), y.ravel(), np.full(x.size, height)]))[:60]


def rough_terrain(random, count=80):
    x, y, z = PADDED.cell_centers.T
    active = z < -22 + 14 * np.sin(x / 30) * np.cos(y / 23) + 8 * np.sin(y / 9 + x / 11)
    xy = random.uniform(-88, 88, (count, 2))
    return np.column_stack([xy, ground_elevation(PADDED, active, xy) + 0.5]), active


def assert_close(found, expected, share_of_peak):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share_of_peak * abs(expected).max())


def assert_adjoint(simulation, random):
    model, data = random.normal(size=simulation.nC), random.normal(size=simulation.survey.nD)
    forward, back = simulation.Jvec(model, model), simulation.Jtvec(model, data)
    assert abs(data @ forward - back @ model) < 1e-12 * np.linalg.norm(data) * np.linalg.norm(
        forward
    )


@given(
    st.integers(0, 10_000), st.sampled_from([0.0, 0.5, 30.0, -12.0]), st.sampled_from([0, 1.3, 5])
)
def test_fft_equals_the_dense_kernel_with_gaps_padding_and_inactive_cells(seed, height, shift):
    random = np.random.default_rng(seed)
    active = random.random(PADDED.n_cells) > 0.2
    ours, stock = pair(PADDED, survey(level_stations(random, height, shift)[:25]), active)
    model, data = random.normal(size=ours.nC), random.normal(size=25)
    assert_close(ours.dpred(model), stock.dpred(model), 1e-6)
    assert_close(ours.Jtvec(model, data), stock.Jtvec(model, data), 1e-6)
    assert_adjoint(ours, random)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("ours", [Simulation3DConvolution, Simulation3DDense])
def test_every_component_in_simpegs_order(ours, dtype):
    random = np.random.default_rng(0)
    ours, stock = pair(
        PADDED, survey(level_stations(random), COMPONENTS), ours=ours, sensitivity_dtype=dtype
    )
    model = random.normal(size=ours.nC)
    for i in range(10):
        assert_close(ours.dpred(model)[i::10], stock.dpred(model)[i::10], 1e-6)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-4, 1e-6])
def test_scattered_stations_on_rough_terrain_meet_the_accuracy(accuracy):
    random = np.random.default_rng(1)
    stations, active = rough_terrain(random)
    names = ["gz", "gzz", "gxz", "guv"]
    ours, stock = pair(PADDED, survey(stations, names), active, accuracy=accuracy)
    for model in (random.normal(size=ours.nC), random.random(ours.nC)):
        for i in range(4):
            assert_close(ours.dpred(model)[i::4], stock.dpred(model)[i::4], accuracy)
    assert_adjoint(ours, random)


@given(st.integers(0, 10_000))
def test_any_small_geometry_is_right(seed):
    random = np.random.default_rng(seed)
    shape, width = random.integers(1, 9, 3), random.uniform(5, 12, 2)
    layers = random.uniform(2, 15, shape[2])
    mesh = TensorMesh([[(width[0], shape[0])], [(width[1], shape[1])], layers], (5e5, 6e6, 900))
    size = np.array([h.sum() for h in mesh.h])
    stations = mesh.origin + random.uniform(-0.2, (1.2, 1.2, 3), (random.integers(1, 30), 3)) * size
    ours, stock = pair(mesh, survey(stations))
    model = random.normal(size=ours.nC)
    assert_close(ours.dpred(model), stock.dpred(model), 1e-4)


@pytest.mark.parametrize("level", [True, False])
def test_sensitivities_through_a_map(level):
    random = np.random.default_rng(2)
    stations, active = (level_stations(random), None) if level else rough_terrain(random, 30)
    ours, stock = pair(PADDED, survey(stations, ["gz", "guv"]), active, mapping=maps.ExpMap())
    model, weights = random.normal(size=ours.nC), sp.diags(random.random(ours.survey.nD))
    assert_close(ours.getJ(model), stock.getJ(model), 1e-9)
    np.testing.assert_allclose(
        ours.getJtJdiag(model, weights), stock.getJtJdiag(model, weights), rtol=1e-5
    )
    assert check_derivative(
        lambda m: (ours.dpred(m), lambda v: ours.Jvec(m, v)),
        model,
        num=4,
        plotIt=False,
        random_seed=0,
    )


def test_a_new_survey_gets_a_new_kernel():
    random = np.random.default_rng(3)
    ours, _ = pair(PADDED, survey(level_stations(random)))
    model = random.random(ours.nC)
    ours.dpred(model)
    ours.survey = survey(level_stations(random, 9.0)[:7])
    assert_close(ours.dpred(model), pair(PADDED, ours.survey)[1].dpred(model), 1e-6)


def test_dense_kernel_on_a_tree_mesh_and_the_ffts_refusals():
    mesh = TreeMesh([[(10, 8)]] * 3, "CCN", diagonal_balance=True)
    mesh.refine_points([[0, 0, 0]], -1)
    stations = survey(np.random.default_rng(0).uniform((-30, -30, 1), 30, (9, 3)), ["gz", "gxy"])
    active = mesh.cell_centers[:, 0] < 20
    ours, stock = pair(mesh, stations, active, Simulation3DDense, sensitivity_dtype=np.float64)
    assert_close(ours.G, stock.G, 1e-10)
    with pytest.raises(InputError, match="tensor mesh, not a 3D TreeMesh"):
        pair(mesh, stations)
    with pytest.raises(InputError, match="uneven in x"):
        pair(TensorMesh([[(2, 12, 1.15)], [(10, 8)], [(10, 8)]], "CCN"), stations)


def test_kernels_that_cannot_fit_are_refused_with_their_size(monkeypatch):
    ours, _ = pair(PADDED, survey(level_stations(np.random.default_rng(0))))
    monkeypatch.setattr(_memory, "available_memory", lambda: 1e4)
    with pytest.raises(InputError, match="needs about 2 MB"):
        ours.getJ(np.zeros(ours.nC))
    with pytest.raises(InputError, match="FFT operator"):
        pair(PADDED, ours.survey)


def test_profile_equals_very_long_prisms():
    random = np.random.default_rng(4)
    flat = TensorMesh([PADDED.h[0], PADDED.h[2]], "CN")
    stations = np.column_stack([flat.nodes_x, 0 * flat.nodes_x, np.arange(21) % 3 * 2.0])
    active = random.random(flat.n_cells) > 0.2
    ours = Simulation2DProfile(flat, survey(stations), active_cells=active)
    _, stock = pair(TensorMesh([flat.h[0], [2e5], flat.h[1]], "CCN"), ours.survey, active)
    model, data = random.random(active.sum()), random.normal(size=21)
    assert_close(ours.dpred(model), stock.dpred(model), 1e-5)
    assert_close(ours.getJ(model), stock.G, 1e-5)
    assert data @ ours.Jvec(model, model) == pytest.approx(ours.Jtvec(model, data) @ model)


@pytest.mark.parametrize("store", ["ram", "disk", "forward_only"])
def test_the_arguments_of_the_stock_class_are_taken(store, tmp_path):
    mesh, section = TensorMesh([4, 4, 2], "CCN"), TensorMesh([4, 2], "CN")
    survey = gravity.Survey(gravity.SourceField([gravity.Point(mesh.cell_centers[-16:] + 0.5)]))
    options = {"survey": survey, "store_sensitivities": store, "numba_parallel": False}
    options |= {"sensitivity_path": str(tmp_path / "kernel"), "verbose": True, "engine": "choclo"}
    ours = Simulation3DConvolution(mesh, rho=np.ones(32), **options)
    expected = gravity.Simulation3DIntegral(mesh, survey=survey, rho=np.ones(32)).dpred()
    np.testing.assert_allclose(ours.dpred(), expected, rtol=1e-5)
    assert (ours.store_sensitivities, ours.engine) == (store, "choclo")
    np.testing.assert_allclose(
        Simulation2DProfile(section, rho=np.ones(8), **options).dpred(),
        Simulation2DProfile(section, survey).dpred(np.ones(8)),
    )
    assert not [*tmp_path.iterdir()]
