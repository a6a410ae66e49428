import pickle

import numpy as np
import pymatsolver
import pytest
from discretize import CylindricalMesh, TensorMesh, TreeMesh
from simpeg import maps
from simpeg.electromagnetics.static import induced_polarization as ip
from simpeg.electromagnetics.static import resistivity as dc

from benchmarks.resistivity import forward_cases_3d as cases
from benchmarks.resistivity.buried_cases import layered
from benchmarks.resistivity.cases import resistances, two_layers
from simpeg_safo import InputError, _memory
from simpeg_safo.resistivity import NestedDissection, Simulation3D, Simulation3DIP, build_mesh
from simpeg_safo.resistivity._forward3d import ground as ground_module
from simpeg_safo.resistivity._forward3d import simulation as module
from simpeg_safo.resistivity._forward3d.ground import hexahedra

POINTS, ROWS, COLUMNS = cases.grid(5, 2)
LEVEL = cases.on_lines(POINTS, ROWS, levels=2)
HILL = cases.on_lines(cases.turned(POINTS + np.outer(np.sin(POINTS[:, 0]), [0, 0, 0.3]), 25), ROWS)


def level_under(mesh, depth):
    levels = -np.unique(mesh.nodes[:, 2])
    return levels[np.abs(levels - depth).argmin()]


def simulation_on(mesh, survey=HILL, **options):
    return Simulation3D(mesh, survey.to_simpeg().survey, rhoMap=maps.ExpMap(mesh), **options)


@pytest.fixture(scope="module")
def hill():
    mesh, _ = build_mesh(HILL)
    model = np.random.default_rng(0).normal(3, 0.7, mesh.n_cells)
    simulation = simulation_on(mesh)
    return mesh, simulation, model, simulation.dpred(model), simulation.getJ(model)


@pytest.mark.parametrize(
    "survey",
    [
        LEVEL,
        cases.on_lines(POINTS, ROWS, "pole-pole"),
        cases.holes([[0, 0], [3, 2]], 3, surface=3),
    ],
    ids=["dipoles", "poles", "holes"],
)
def test_layers_and_a_contact_are_within_a_percent(survey):
    mesh, _ = build_mesh(survey)
    simulate = cases.simulator(survey, mesh, sensitivity_dtype=np.float32)
    depth = level_under(mesh, 1)
    found = simulate(np.where(mesh.cell_centers[:, 2] > -depth, 100, 10))
    assert np.allclose(found, resistances(survey, layered(100, 10, depth)), rtol=0.01, atol=0)
    point, normal = mesh.nodes[mesh.shape_nodes[0] // 2], mesh.nodes[1] - mesh.nodes[0]
    normal /= np.linalg.norm(normal)
    found = simulate(np.where((mesh.cell_centers - point) @ normal < 0, 10, 100))
    known = resistances(survey, cases.contact(10, 100, point, normal))
    assert np.allclose(found, known, rtol=0.01, atol=0)


def test_a_ridge_has_the_geometric_factors_of_its_images():
    x = (POINTS[:, 0] - 2) / np.sqrt(2)
    survey = cases.on_lines(np.c_[x, POINTS[:, 1], -abs(x)], ROWS)
    flanks = [[u, v, -abs(u)] for u in (-1e3, 0, 1e3) for v in (-1e3, 1e3)]
    simulation = simulation_on(build_mesh(survey, topography=flanks)[0], survey)
    known = resistances(survey, cases.ridge)[survey.simpeg_order]
    assert np.allclose(simulation.geometric_factors * known, 1, atol=0.01)
    assert not np.allclose(survey.geometric_factor[survey.simpeg_order] * known, 1, atol=0.2)


def test_reciprocity(hill):
    mesh, _, model, data, _ = hill
    swapped = cases.from_rows(HILL.electrodes, HILL.abmn[:, [2, 3, 0, 1]])
    found = cases.simulator(swapped, mesh)(np.exp(model))
    assert np.allclose(found[HILL.simpeg_order], data, rtol=1e-7, atol=0)


def test_the_jacobian_is_the_derivative_and_sums_to_the_data(hill):
    mesh, simulation, model, data, J = hill
    step = 1e-4 * np.random.default_rng(1).normal(size=mesh.n_cells)
    difference = (simulation.dpred(model + step) - simulation.dpred(model - step)) / 2
    assert np.allclose(J @ step, difference, rtol=1e-5, atol=0)
    assert np.allclose(J.sum(axis=1), data, rtol=1e-7, atol=0)


def check_products(simulation, model, J):
    rng = np.random.default_rng(2)
    v, w = rng.normal(size=J.shape[1]), rng.normal(size=len(J))
    forward, adjoint = simulation.Jvec(model, v), simulation.Jtvec(model, w)
    assert np.isclose(w @ forward, v @ adjoint)
    assert np.allclose(forward, J @ v) and np.allclose(adjoint, w @ J)
    assert np.allclose(simulation.getJtJdiag(model, np.diag(w)), w**2 @ J**2)


def test_a_jacobian_that_does_not_fit_is_never_formed(hill, monkeypatch):
    mesh, _, model, _, J = hill
    monkeypatch.setattr(module, "available_memory", lambda: J.nbytes)
    simulation = simulation_on(mesh)
    monkeypatch.setattr(simulation, "getJ", None)
    assert simulation.matrix_free
    check_products(simulation, model, J)


def test_rows_on_dask_workers(hill, monkeypatch):
    distributed = pytest.importorskip("distributed")
    mesh, _, model, _, J = hill
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(processes=False, **options) as client:
        simulation = simulation_on(mesh, client=client)
        monkeypatch.setattr(simulation, "log_sensitivities", None)
        check_products(simulation, model, J)


def test_memory_is_estimated_before_the_work(hill, monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: 1e6)
    monkeypatch.setattr(module, "HexahedralElements", None)
    with pytest.raises(InputError, match=r"10 electrodes.*needs about.*cell_size"):
        simulation_on(hill[0])


def test_single_precision_gives_way_to_double_where_it_fails(hill):
    mesh, double, model, data, J = hill
    single = pickle.loads(pickle.dumps(simulation_on(mesh, sensitivity_dtype=np.float32)))
    assert 1e-9 < abs(single.dpred(model) / data - 1).max() < 1e-3
    assert abs(single.getJ(model) - J).max() < 1e-3 * abs(J).max()
    # A conductor that is nearly cut off from the ground around it.
    island = np.where(build_mesh(HILL)[1], -6.0, 6.0)
    assert np.allclose(single.dpred(island), double.dpred(island), rtol=1e-4, atol=0)


def test_another_solver_gives_the_same_data(hill):
    mesh, _, model, data, _ = hill
    found = simulation_on(mesh, solver=pymatsolver.SolverLU).dpred(model)
    assert np.allclose(found, data, rtol=1e-7, atol=0)


@pytest.mark.parametrize("linear", [True, False])
def test_chargeability_without_a_stored_jacobian(hill, monkeypatch, linear):
    mesh, _, model, data, J = hill
    monkeypatch.setattr(module, "available_memory", lambda: J.nbytes)
    survey = HILL.to_simpeg().survey
    for source in survey.source_list:
        source.receiver_list[0].data_type = "apparent_chargeability"
    eta = 1e-3 * np.random.default_rng(3).random(mesh.n_cells)
    options = {"rho": np.exp(model), "etaMap": maps.IdentityMap(mesh), "linear": linear}
    simulation = Simulation3DIP(mesh, survey, **options)
    assert simulation.matrix_free
    assert np.allclose(simulation.dpred(eta), J @ eta / data, rtol=5e-3, atol=0)
    assert np.allclose(simulation.getJ(eta), J / data[:, None], atol=1e-2)
    check_products(simulation, eta, simulation.getJ(eta))


def tensor_mesh(air=2):
    h = [(0.5, 4, -2), (0.5, 10), (0.5, 4, 2)]
    mesh = TensorMesh([h, [(0.5, 4, -2), (0.5, 4), (0.5, 4, 2)], [(0.5, 4, -2), (0.5, 3 + air)]])
    mesh.origin = [-15.5, -15.5, -16.5]
    return mesh


def tree_mesh():
    mesh = TreeMesh([[(0.5, 64)]] * 3, origin=[-14, -16, -16], diagonal_balance=True)
    mesh.refine_box([[-0.4, -0.4, -0.9]], [[4.4, 1.4, -0.1]], [-1])
    return mesh


@pytest.mark.parametrize("make_mesh", [tensor_mesh, tree_mesh])
def test_a_stock_script_with_air_and_active_cells(make_mesh):
    mesh, survey = make_mesh(), LEVEL.to_simpeg().survey
    for source in survey.source_list:
        source.receiver_list[0].data_type = "apparent_resistivity"
    survey.set_geometric_factor()
    active = mesh.cell_centers[:, 2] < 0
    mapping = maps.InjectActiveCells(mesh, active, 1e-8) * maps.ExpMap(nP=int(active.sum()))
    simulation = Simulation3D(mesh, survey=survey, sigmaMap=mapping, storeJ=True)
    model = -np.log(np.where(mesh.cell_centers[active, 0] < 2, 10, 100))
    potential = cases.contact(10, 100, [2, 0, 0], np.eye(3)[0])
    known = (resistances(LEVEL, potential) * LEVEL.geometric_factor)[LEVEL.simpeg_order]
    data = simulation.dpred(model)
    assert np.allclose(data, known, rtol=0.01)
    assert np.allclose(simulation.getJ(model).sum(axis=1), -data)


def test_a_step_in_the_ground_is_the_same_in_a_tree_and_in_a_tensor_mesh():
    points = POINTS - np.outer(POINTS[:, 0] > 2.5, [0, 0, 0.5])
    survey, found = cases.on_lines(points, ROWS), []
    for mesh in (tensor_mesh(), tree_mesh()):
        x, y, z = mesh.cell_centers.T
        is_air = (z > 0) | ((z > -0.5) & (x > 2.5) & (x < 4.5) & (abs(y - 0.5) < 1))
        found.append(cases.simulator(survey, mesh)(np.where(is_air, 1e8, 1.0)))
    assert np.allclose(*found, rtol=0.015)
    assert not np.allclose(found[0] * survey.geometric_factor, 1, rtol=0.1)


def test_ice_under_the_electrodes_is_not_air():
    mesh = tensor_mesh(air=0)
    found = cases.simulator(LEVEL, mesh)(np.where(mesh.cell_centers[:, 2] > -1.5, 1e7, 1e3))
    assert np.allclose(found, resistances(LEVEL, two_layers(1e7, 1e3, 1.5)), rtol=0.01)


def test_a_closed_tank_conducts_as_a_bar():
    mesh = TensorMesh([[(0.5, 24)], [(0.5, 2)], [(0.5, 2)]], origin=[0, 0, -1])
    survey = cases.from_rows(
        [[0, 0.5, -0.5], [12, 1, -1], [5, 0.5, 0], [7, 0, -0.2]], [[0, 1, 2, 3]]
    )
    simulate = cases.simulator(survey, mesh, bc_type="Neumann")
    assert np.allclose(simulate(np.where(mesh.cell_centers[:, 0] < 6, 10, 30)), 40, rtol=0.005)


def test_stock_simulations_take_the_solver_and_agree_on_chargeability():
    mesh, survey = tensor_mesh(air=0), LEVEL.to_simpeg().survey
    found = [
        dc.Simulation3DNodal(mesh, survey=survey, rho=np.ones(mesh.n_cells), solver=solver).dpred()
        for solver in (NestedDissection, pymatsolver.SolverLU)
    ]
    assert np.allclose(*found)
    for source in survey.source_list:
        source.receiver_list[0].data_type = "apparent_chargeability"
    options = {"sigma": np.ones(mesh.n_cells), "etaMap": maps.IdentityMap(mesh)}
    eta = 0.1 * (mesh.cell_centers[:, 2] < -0.5)
    stock = ip.Simulation3DNodal(mesh, survey=survey, solver=NestedDissection, **options).dpred(eta)
    assert np.allclose(Simulation3DIP(mesh, survey=survey, **options).dpred(eta), stock, atol=0.01)


def test_remote_electrodes_at_stated_places():
    remotes = {"remote_b": [-30, 5, 0], "remote_n": [20, 40, 0]}
    poles = cases.from_rows(POINTS, [[0, -1, 2, -1], [3, -1, 9, -1]], **remotes)
    mesh, core = build_mesh(poles)
    assert np.ptp(mesh.cell_centers[core, 0]) < 5
    depth = level_under(mesh, 2)
    found = cases.simulator(poles, mesh, **remotes)(
        np.where(mesh.cell_centers[:, 2] > -depth, 1, 5)
    )
    listed = cases.from_rows([*POINTS, *remotes.values()], [[0, 10, 2, 11], [3, 10, 9, 11]])
    assert np.allclose(found, resistances(listed, layered(1, 5, depth)), rtol=0.01)


@pytest.mark.parametrize(
    ("shift", "options", "message"),
    [
        ([0, 0, 3], {}, "3 m above the ground"),
        ([50, 0, 0], {}, "x = 5.*inside the mesh"),
        ([0, 0, 0], {"bc_type": "Dirichlet"}, "bc_type"),
        ([0, 0, 0], {"surface_faces": [0]}, "surface_faces"),
        ([0, 0, 0], {"rho": -1.0}, "conductivity"),
    ],
)
def test_bad_input_is_named(shift, options, message):
    survey = cases.on_lines(POINTS + shift, ROWS).to_simpeg().survey
    with pytest.raises(InputError, match=message):
        Simulation3D(tensor_mesh(air=0), survey, **{"rho": 1.0} | options).dpred()


def test_other_meshes_and_fields_in_the_ground_are_refused(hill):
    with pytest.raises(InputError, match="not a 3D CylindricalMesh"):
        Simulation3D(CylindricalMesh([3, 3, 3]))
    with pytest.raises(InputError, match="only at its electrodes"):
        hill[1].fields(hill[2])[:, "phi"]


def test_the_boundary_of_any_part_of_a_tree_encloses_its_volume():
    mesh = tree_mesh()
    cells = np.flatnonzero(np.random.default_rng(0).random(mesh.n_cells) < 0.8)
    ground = hexahedra(mesh, cells)
    ends = np.stack([-ground.corners[:, 0], ground.corners[:, 7]], axis=2).reshape(-1, 6)
    areas = np.repeat(mesh.cell_volumes[cells, None] / ground.widths, 2, axis=1)
    assert np.isclose((ends * areas)[ground.is_boundary].sum() / 3, mesh.cell_volumes[cells].sum())
    whole = hexahedra(mesh, np.arange(mesh.n_cells))
    assert whole.is_boundary.sum() == len(mesh.boundary_faces)


def test_arrays_far_shorter_than_their_cells_stay_sane_and_are_flagged(monkeypatch):
    monkeypatch.setattr(ground_module, "_BETWEEN_NODES", 0)
    points, rows, _ = cases.grid(12, 1)
    survey = cases.on_lines(points * 0.2 + [0.07, 0, 0], rows, "Wenner", 3)
    mesh = tensor_mesh(air=0)
    mesh = TensorMesh([mesh.h[0], mesh.h[1], mesh.h[2] / 5], mesh.origin * [1, 1, 0.2])
    rho = np.where(mesh.cell_centers[:, 2] > -0.1, 45, 10)
    simulation = Simulation3D(mesh, survey.to_simpeg().survey, rho=rho)
    known = resistances(survey, layered(45, 10, 0.1))[survey.simpeg_order]
    assert 0 < simulation.unresolved.sum() < survey.n_data
    ratios = simulation.dpred() / known
    assert ((ratios > 0.5) & (ratios < 2)).all()
    assert np.allclose(ratios[~simulation.unresolved], 1, atol=0.3)
