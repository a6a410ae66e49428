import numpy as np
import pymatsolver
import pytest
import scipy.sparse as sp
from discretize import TensorMesh, TreeMesh
from discretize.tests import check_derivative
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import k0
from simpeg import maps
from simpeg.electromagnetics.static import resistivity as dc

from simpeg_safo import InputError, _memory
from simpeg_safo._numerics.fem.wavenumbers import fit_wavenumbers
from simpeg_safo.resistivity import (
    BandedCholesky,
    Profile,
    Simulation2D,
    Simulation2DIP,
    build_mesh,
)

ARRAYS = ("Wenner", "Schlumberger", "dipole-dipole", "pole-dipole", "pole-pole")
DISTORTIONS = ("damped", "uniform", "schwarz-christoffel")


def hilly(cases, array="dipole-dipole", **kwargs):
    x = np.arange(10.0)
    return cases.make_profile(array, np.c_[x, np.sin(x / 2)], levels=4, **kwargs)


def rough_model(mesh, seed=0):
    return np.random.default_rng(seed).normal(4.0, 0.7, mesh.n_cells)


@pytest.mark.parametrize("half_width", [False, True])
@pytest.mark.parametrize("array", ARRAYS)
def test_layers_and_contacts_match_their_images(cases, array, half_width):
    profile = cases.make_profile(array, cases.flat_line(19), levels=6)
    mesh, _ = build_mesh(profile, half_width=half_width)
    simulation = Simulation2D(mesh, profile.to_simpeg().survey)
    x, z = mesh.cell_centers.T
    depths = -np.unique(mesh.nodes[:, 1])[::-1]
    for first, second in ((10, 100), (100, 10)):
        models = [(-z < h, cases.two_layers(first, second, h)) for h in depths[[1, 3, 6]]]
        for in_first, potential in [*models, (x < 9, cases.vertical_contact(first, second, 9))]:
            simulation.rho = np.where(in_first, first, second)
            expected = cases.resistances(profile, potential)[profile.simpeg_order]
            np.testing.assert_allclose(simulation.dpred(), expected, rtol=3e-3)


@pytest.mark.parametrize("distortion", DISTORTIONS)
def test_right_angled_ridge(cases, distortion):
    x = np.arange(-8.0, 9.0) / np.sqrt(2)
    flanks = [[-1e4, -1e4], [0, 0], [1e4, -1e4]]
    profile = cases.make_profile("dipole-dipole", np.c_[x, -abs(x)], levels=5, topography=flanks)
    mesh, _ = build_mesh(profile, distortion=distortion)
    simulation = Simulation2D(mesh, profile.to_simpeg().survey, rho=7.0)
    expected = cases.resistances(profile, cases.right_angled_ridge)[profile.simpeg_order]
    np.testing.assert_allclose(simulation.dpred(), 7 * expected, rtol=5e-3)
    np.testing.assert_allclose(simulation.geometric_factors, 1 / expected, rtol=5e-3)


def test_reciprocity(cases):
    profile = hilly(cases)
    swapped = Profile(profile.electrodes, profile.abmn[:, [2, 3, 0, 1]], profile.resistance)
    mesh, _ = build_mesh(profile)
    rho = np.exp(rough_model(mesh))
    np.testing.assert_allclose(
        cases.simulate(profile, mesh, rho), cases.simulate(swapped, mesh, rho)
    )


@pytest.mark.parametrize(
    ("remote_b", "remote_n"),
    [([-25, 10, 0], [60, 0, 0]), ([6, 90, 0], [6, -90, 0]), ([-70, 0, 0], None)],
)
def test_stated_remote_electrodes_over_layers(cases, remote_b, remote_n):
    profile = cases.make_profile(
        "pole-pole", cases.flat_line(12), remote_b=remote_b, remote_n=remote_n
    )
    mesh, _ = build_mesh(profile)
    thickness = -np.unique(mesh.nodes[:, 1])[-6]
    potential = cases.two_layers(100, 30, thickness)
    a, _, m, _ = np.insert(profile.positions, 1, 0.0, axis=2).transpose(1, 0, 2)
    b, n = (np.broadcast_to(r or [1e9, 0, 0], a.shape) for r in (remote_b, remote_n))
    expected = potential(a, m) - potential(b, m) - potential(a, n) + potential(b, n)
    rho = np.where(-mesh.cell_centers[:, 1] < thickness, 100.0, 30.0)
    np.testing.assert_allclose(cases.simulate(profile, mesh, rho), expected, rtol=3e-3)


def test_sounding_with_uneven_gaps(cases):
    half = np.array([0.5, 1.5, 3, 6, 12, 25, 50, 100])
    x = np.r_[-half[::-1], half]
    abmn = [[7 - i, 8 + i, 7, 8] for i in range(1, 8)]
    profile = Profile(np.c_[x, 0 * x], abmn, np.ones(7))
    mesh, _ = build_mesh(profile)
    thickness = -np.unique(mesh.nodes[:, 1])[-6]
    rho = np.where(-mesh.cell_centers[:, 1] < thickness, 100.0, 10.0)
    expected = cases.resistances(profile, cases.two_layers(100, 10, thickness))
    np.testing.assert_allclose(cases.simulate(profile, mesh, rho), expected, rtol=5e-3)


def test_agrees_with_stock_simpeg_on_a_tensor_mesh():
    mesh = TensorMesh(
        [[(0.25, 12, -1.4), (0.25, 48), (0.25, 12, 1.4)], [(0.25, 12, -1.4), (0.25, 12)]], "CN"
    )
    m = np.c_[np.arange(0.0, 4), np.zeros(4)]
    receivers = [
        dc.receivers.Dipole(m, m + np.array([1, 0]), data_type="apparent_resistivity"),
        dc.receivers.Dipole(m, m + np.array([2, 0])),
    ]
    survey = dc.Survey([dc.sources.Dipole(receivers, np.r_[-4.0, 0], np.r_[-3.0, 0], current=2.5)])
    survey.set_geometric_factor()
    x, z = mesh.cell_centers.T
    rho = np.where((abs(x) < 1.5) & (z < -0.75) & (z > -2), 20.0, 100.0)
    stock = dc.Simulation2DNodal(mesh, survey=survey, rho=rho, solver=pymatsolver.SolverLU)
    np.testing.assert_allclose(
        Simulation2D(mesh, survey, rho=rho).dpred(), stock.dpred(), rtol=0.03
    )


def test_electrodes_between_nodes(cases):
    profile = cases.make_profile("Wenner", cases.flat_line(10) * 2 - [8.87, 0], levels=3)
    mesh = TensorMesh(
        [[(0.5, 10, -1.6), (0.5, 44), (0.5, 10, 1.6)], [(0.5, 10, -1.6), (0.5, 6)]], "CN"
    )
    rho = np.where(mesh.cell_centers[:, 1] > -2, 100.0, 10.0)
    expected = cases.resistances(profile, cases.two_layers(100, 10, 2))
    np.testing.assert_allclose(cases.simulate(profile, mesh, rho), expected, rtol=0.01)


@pytest.mark.parametrize("kind", ["sigmaMap", "rhoMap", "layers"])
def test_derivative_and_adjoint(cases, kind):
    profile = hilly(cases, "pole-dipole", remote_b=[-30, 5, 0])
    mesh, _ = build_mesh(profile, half_width=False)
    mapping = maps.ExpMap(nP=mesh.n_cells)
    if kind == "layers":
        rows = np.arange(mesh.n_cells) // mesh.shape_cells[0]
        mapping = mapping * maps.Projection(mesh.shape_cells[1], rows)
    simulation = Simulation2D(
        mesh,
        profile.to_simpeg().survey,
        remote_b=profile.remote_b,
        **{"rhoMap" if kind == "layers" else kind: mapping},
    )
    m = rough_model(mesh)[: mapping.nP]
    assert check_derivative(
        lambda x: (simulation.dpred(x), lambda v: simulation.Jvec(x, v)),
        m,
        num=4,
        plotIt=False,
        random_seed=1,
    )
    v, w = rough_model(mesh, 1)[: mapping.nP], rough_model(mesh, 2)[: profile.n_data]
    assert w @ simulation.Jvec(m, v) == pytest.approx(v @ simulation.Jtvec(m, w))
    np.testing.assert_allclose(simulation.getJtJdiag(m), np.sum(simulation.getJ(m) ** 2, axis=0))


def test_sensitivities_sum_to_the_datum_in_single_precision_on_a_long_line(cases):
    profile = cases.make_profile("dipole-dipole", cases.flat_line(70), levels=6)
    mesh, _ = build_mesh(profile, half_width=False)
    simulation = Simulation2D(
        mesh, profile.to_simpeg().survey, rhoMap=maps.ExpMap(), sensitivity_dtype=np.float32
    )
    m = rough_model(mesh)
    J = simulation.getJ(m)
    assert J.dtype == np.float32
    np.testing.assert_allclose(J.sum(axis=1, dtype=float), simulation.dpred(m), rtol=1e-3)


def test_nothing_stale_after_a_tiny_change_or_a_new_survey(cases):
    profile = hilly(cases)
    mesh, _ = build_mesh(profile)
    simulation = Simulation2D(mesh, profile.to_simpeg().survey, rhoMap=maps.ExpMap())
    m = rough_model(mesh)
    step = 1e-6 * rough_model(mesh, 1)
    before, change = simulation.dpred(m), simulation.Jvec(m, step)
    m += step
    np.testing.assert_allclose(simulation.dpred(m) - before, change, rtol=1e-3)
    other = hilly(cases, "Wenner")
    simulation.survey = other.to_simpeg().survey
    assert simulation.getJ(m).shape == (other.n_data, mesh.n_cells)


def test_any_pymatsolver_solver_can_stand_in(cases):
    profile = hilly(cases)
    mesh, _ = build_mesh(profile, half_width=False)
    ours, theirs = (
        Simulation2D(mesh, profile.to_simpeg().survey, rho=np.exp(rough_model(mesh)), solver=s)
        for s in (None, pymatsolver.SolverLU)
    )
    assert ours.solver is BandedCholesky
    np.testing.assert_allclose(ours.dpred(), theirs.dpred(), rtol=1e-8)


@pytest.mark.parametrize("linear", [True, False])
def test_ip_against_two_dc_runs_and_its_derivative(cases, linear):
    profile = hilly(cases, ip=np.zeros(22))
    mesh, _ = build_mesh(profile, half_width=False)
    rho, eta = np.exp(rough_model(mesh)), abs(rough_model(mesh, 1) - 4) * (1e-4 if linear else 0.2)
    simulation = Simulation2DIP(
        mesh, profile.to_simpeg(ip=True).survey, rho=rho, etaMap=maps.IdentityMap(), linear=linear
    )
    expected = 1 - cases.simulate(profile, mesh, rho) / cases.simulate(
        profile, mesh, rho / (1 - eta)
    )
    np.testing.assert_allclose(simulation.dpred(eta), expected[profile.simpeg_order], rtol=2e-3)
    np.testing.assert_allclose(simulation.dpred(np.full(mesh.n_cells, 0.3)), 0.3, rtol=1e-7)
    v, w = rough_model(mesh, 2) - 4, rough_model(mesh, 3)[: profile.n_data]
    difference = (simulation.dpred(eta + 1e-5 * v) - simulation.dpred(eta - 1e-5 * v)) / 2e-5
    np.testing.assert_allclose(simulation.Jvec(eta, v), difference, atol=1e-5)
    assert w @ simulation.Jvec(eta, v) == pytest.approx(v @ simulation.Jtvec(eta, w))


def test_refusals(cases, monkeypatch):
    profile = hilly(cases)
    survey, (mesh, _) = profile.to_simpeg().survey, build_mesh(profile)
    with pytest.raises(InputError, match="above the top of the mesh"):
        Simulation2D(TensorMesh([[(1, 40)], [(1, 10)]], [-15, -10]), survey)
    with pytest.raises(InputError, match="must lie inside the mesh"):
        Simulation2D(TensorMesh([[(1, 4)], [(1, 10)]], "CN"), survey)
    with pytest.raises(InputError, match="TreeMesh"):
        Simulation2D(TreeMesh([8, 8], diagonal_balance=True), survey)
    with pytest.raises(InputError, match="conductivity must be positive"):
        Simulation2D(mesh, survey, sigma=-1.0).dpred()
    with pytest.raises(InputError, match="above the topography"):
        build_mesh(survey, topography=[[-5, -4], [20, -4]])
    monkeypatch.setattr(_memory, "available_memory", lambda: 1e5)
    with pytest.raises(InputError, match="of memory"):
        Simulation2D(mesh, survey)


@given(seed=st.integers(0, 10**6), distortion=st.sampled_from(DISTORTIONS), half=st.booleans())
def test_mesh_is_unfolded_and_has_a_node_at_each_electrode(cases, seed, distortion, half):
    generator = np.random.default_rng(seed)
    gaps = generator.uniform(0.5, 3.0, 12)
    electrodes = np.cumsum(np.c_[gaps, gaps * generator.uniform(-0.7, 0.7, 12)], axis=0)
    electrodes += [5e5, 1200]
    profile = cases.make_profile("dipole-dipole", electrodes, levels=4)
    mesh, core = build_mesh(profile, half_width=half, distortion=distortion)
    assert np.linalg.norm(mesh.nodes - electrodes[:, None], axis=2).min(axis=1).max() < 1e-6
    assert (mesh.cell_volumes > 0).all()
    assert core.sum() >= (1 + half) * 11 * 3


def test_distortions_do_what_they_say(cases):
    grids = {}
    for distortion in DISTORTIONS:
        mesh, _ = build_mesh(hilly(cases), distortion=distortion)
        grids[distortion] = (mesh.nodes @ [1, 1j]).reshape(mesh.shape_nodes[::-1])
    relief = {name: np.ptp(grid.imag, axis=1) for name, grid in grids.items()}
    np.testing.assert_allclose(relief["uniform"], relief["uniform"][-1])
    assert relief["damped"][0] < 0.1 * relief["damped"][-1]
    conformal = grids["schwarz-christoffel"][-8:-2, 6:-6]
    along, up = (
        conformal[1:-1, 2:] - conformal[1:-1, :-2],
        conformal[2:, 1:-1] - conformal[:-2, 1:-1],
    )
    np.testing.assert_allclose(np.angle(up / along, deg=True), 90, atol=4)


@given(size=st.integers(1, 150), width=st.integers(0, 40), seed=st.integers(0, 99))
def test_banded_solver_against_a_dense_one(size, width, seed):
    generator = np.random.default_rng(seed)
    lower = generator.normal(size=(size, size)) * (generator.random((size, size)) < 0.3)
    lower = np.triu(np.tril(lower), -width)
    matrix = lower @ lower.T + np.eye(size)
    rhs = generator.normal(size=(size, 3))
    kept, inverse = rhs.copy(), BandedCholesky(sp.csc_matrix(matrix))
    np.testing.assert_allclose(inverse * rhs, np.linalg.solve(matrix, rhs), atol=1e-9)
    np.testing.assert_allclose(inverse.T @ rhs[:, 0], np.linalg.solve(matrix, rhs[:, 0]), atol=1e-9)
    np.testing.assert_array_equal(rhs, kept)


def test_banded_solver_refuses_other_matrices():
    with pytest.raises(InputError, match="symmetric"):
        BandedCholesky(sp.csr_matrix([[2.0, 1.0], [0.0, 2.0]]))
    with pytest.raises(np.linalg.LinAlgError):
        BandedCholesky(sp.csr_matrix([[1.0, 2.0], [2.0, 1.0]]))


@pytest.mark.parametrize("ratio", 2.0 ** np.arange(1, 21, 1.5))
def test_wavenumbers_rebuild_a_point_source(ratio):
    wavenumbers, weights = fit_wavenumbers(0.3, 0.3 * ratio)
    r = np.geomspace(0.3, 0.3 * ratio, 200)
    np.testing.assert_allclose(k0(np.outer(r, wavenumbers)) @ weights, 1 / r, rtol=1e-4)
