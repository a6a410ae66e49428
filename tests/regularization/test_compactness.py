import gc

import numpy as np
import pytest
import simpeg
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from discretize.tests import check_derivative
from hypothesis import given
from hypothesis import strategies as st
from simpeg import directives, maps

from simpeg_safo import InputError, InputWarning
from simpeg_safo.gravity import Simulation3DConvolution, synthetic
from simpeg_safo.regularization import Compactness, drill_hole_constraints
from simpeg_safo.regularization._blur import Blur

TENSOR = TensorMesh([[(10, 8)], [(10, 8)], [(10, 8)]], "00N")


def tree(uniform=False):
    mesh = TreeMesh(TENSOR.h, TENSOR.origin, diagonal_balance=True)
    if uniform:
        mesh.refine(-1)
    else:
        mesh.refine_box([[1, 1, -39]], [[39, 79, -1]], -1)
    return mesh


def stepped_ground(points):
    return np.where(points[:, 0] < 20, -30.0, 0.0)


@pytest.mark.parametrize("mesh", [TENSOR, tree()], ids=["tensor", "tree"])
def test_depths_are_measured_from_the_topography(mesh):
    depth = stepped_ground(mesh.cell_centers) - mesh.cell_centers[:, 2]
    active = depth > 0
    expected = mesh.cell_volumes[active] * depth[active] ** -1.6
    diagonal = Compactness(mesh, active).deriv2(np.zeros(active.sum())).diagonal()
    np.testing.assert_allclose(diagonal, 2 * expected)


def test_depths_follow_a_curvilinear_surface():
    x, z = np.meshgrid(np.arange(5.0), -np.arange(4.0)[::-1], indexing="ij")
    regularization = Compactness(CurvilinearMesh([x, z + 0.3 * x]), depth_exponent=0.5)
    np.testing.assert_allclose(
        1 / regularization.objfcts[0].get_weights("depth")[::4], [2.5, 1.5, 0.5]
    )


@pytest.mark.parametrize("mesh", [TENSOR, tree()], ids=["tensor", "tree"])
@pytest.mark.parametrize("mapping", [maps.IdentityMap, maps.ExpMap])
def test_derivatives_match_finite_differences(mesh, mapping):
    random = np.random.default_rng(0)
    active = mesh.cell_centers[:, 2] < stepped_ground(mesh.cell_centers)
    size = int(active.sum())
    model, reference, weights = random.random((3, size))
    compact = Compactness(
        mesh, active, reference, weights > 0.9, mapping=mapping(nP=size), weights={"own": weights}
    )
    compact.update_weights(model)
    total = 3 * compact + simpeg.regularization.SmoothnessFirstOrder(mesh, active_cells=active)
    options = {"plotIt": False, "num": 4, "random_seed": 1}
    assert check_derivative(lambda m: (total(m), total.deriv(m)), model, **options)
    # Gauss-Newton's Hessian is exact where the residual vanishes.
    step = 1e-6 * random.normal(size=size)
    change = (compact.deriv(reference + step) - compact.deriv(reference - step)) / 2
    np.testing.assert_allclose(compact.deriv2(reference, step), change, rtol=1e-4)


def test_classical_weights_count_the_cells_of_the_support():
    regularization = Compactness(TENSOR, depth_exponent=0, blur=0)
    regularization.irls_scaled, regularization.irls_threshold = False, 1e-6
    model = np.zeros(TENSOR.n_cells)
    model[[3, 50, 200]] = 0.2, -5, 1
    regularization.update_weights(model)
    assert regularization(model) == pytest.approx(3 * 1000)


def test_the_settings_of_sparse_act_as_on_its_smallness():
    model = np.random.default_rng(0).random(TENSOR.n_cells)
    settings = {"norms": [1, 2, 2, 2], "alpha_s": 3.0, "irls_threshold": 0.2, "irls_scaled": False}
    settings |= {"alpha_x": 0, "alpha_y": 0, "alpha_z": 0}
    given, later = (Compactness(TENSOR, depth_exponent=0, blur=0, **s) for s in (settings, {}))
    for name, value in settings.items():
        setattr(later, name, value)
    stock = simpeg.regularization.Sparse(TENSOR, **settings)
    for regularization in (stock, given, later):
        regularization.update_weights(model)
        assert regularization(model) == pytest.approx(stock(model))
    with pytest.raises(InputError, match="alpha_y"):
        later.alpha_y = 2
    with pytest.raises(TypeError, match="nroms"):
        Compactness(TENSOR, nroms=[0])


def test_a_vector_has_the_right_derivatives_and_no_preferred_direction():
    random = np.random.default_rng(0)
    vectors, turn = random.normal(size=(3, 512)), np.linalg.qr(random.normal(size=(3, 3)))[0]
    compact, values = Compactness(TENSOR, mapping=maps.IdentityMap(nP=3 * 512)), []
    compact.irls_scaled = False
    for model in (vectors.ravel(), (turn @ vectors).ravel()):
        compact.update_weights(model)
        values.append(compact(model))
    assert values[0] == pytest.approx(values[1])
    options = {"plotIt": False, "num": 4, "random_seed": 1}
    assert check_derivative(lambda m: (compact(m), compact.deriv(m)), model, **options)


def test_a_shared_support_is_cheap_where_any_property_has_a_body():
    other, wires = tree(), maps.Wires(("a", 512), ("b", tree().n_cells), ("c", 512))
    first = Compactness(TENSOR, mapping=wires.a)
    second = Compactness(other, mapping=wires.b, shared_support=first)
    third = Compactness(TENSOR, mapping=wires.c, shared_support=first)
    places = (15, 15, -15), (25, 65, -25), (65, 65, -65), (65, 15, -15)
    parts = zip((TENSOR, other, TENSOR), places, (1, 1e-3, -50), strict=False)
    model = np.hstack([size * (abs(m.cell_centers - at).max(axis=1) < 12) for m, at, size in parts])
    for compact in (first, second, third):
        compact.irls_threshold = 0.01 * abs(compact.mapping * model).max()
        compact.update_weights(model)
        cells = compact.regularization_mesh.mesh.point2index(np.array(places))
        *bodies, barren = compact.objfcts[0].get_weights("irls")[cells]
        assert max(bodies) < barren / 100


def test_reweighting_keeps_the_penalty_and_prefers_a_whole_body_to_scattered_cells():
    whole = 1.0 * (abs(TENSOR.cell_centers - (40, 40, -40)).max(axis=1) < 20)
    values = []
    for model in (whole, np.random.default_rng(0).permutation(whole)):
        regularization = Compactness(TENSOR, depth_exponent=0)
        before = regularization(model)
        regularization.update_weights(model)
        assert regularization(model) == pytest.approx(before)
        regularization.irls_scaled = False
        regularization.update_weights(model)
        values.append(regularization(model))
    assert values[0] < values[1] / 5


def test_a_drilled_intercept_attracts_the_body():
    hard = (abs(TENSOR.cell_centers[:, :2] - 35) < 1).all(axis=1)
    regularization = Compactness(TENSOR, None, 1.0 * hard, hard, depth_exponent=0)
    regularization.update_weights(1.0 * hard)
    weights = regularization.objfcts[0].get_weights("irls")
    beside, far = (TENSOR.closest_points_index([(x, 35, -35)])[0] for x in (45, 75))
    assert weights[beside] < weights[far] / 20


@pytest.mark.parametrize("mesh", [TENSOR, tree(uniform=True)], ids=["tensor", "tree"])
def test_blur_has_the_stated_width_and_keeps_constants(mesh):
    blur = Blur(mesh, np.ones(mesh.n_cells, bool), 0.8)
    x = mesh.cell_centers[:, 0] - 35
    spread = blur(1.0 * (x == 0))
    assert np.sqrt(spread @ x**2 / spread.sum()) == pytest.approx(8, rel=0.03)
    active = mesh.cell_centers[:, 2] < stepped_ground(mesh.cell_centers)
    np.testing.assert_allclose(Blur(mesh, active, 1.1)(np.ones(active.sum())), 1)


@pytest.mark.parametrize("mesh", [TENSOR, tree(uniform=True)], ids=["tensor", "tree"])
def test_blur_takes_a_horizontal_and_a_vertical_width(mesh):
    blur = Blur(mesh, np.ones(mesh.n_cells, bool), (0.9, 0.6))
    for offsets, width in zip((mesh.cell_centers - (35, 35, -35)).T, (9, 9, 6), strict=True):
        spread = blur(1.0 * (offsets == 0))
        assert np.sqrt(spread @ offsets**2 / spread.sum()) == pytest.approx(width, rel=0.04)


def test_stock_optimizer_and_irls_directives_recover_the_slab(monkeypatch):
    monkeypatch.setattr(gc, "collect", lambda: 0)  # SimPEG's calls take most of the time
    case = synthetic.make_case("slab")
    size = case.mesh.n_cells
    simulation = Simulation3DConvolution(case.mesh, case.data.survey, rhoMap=maps.IdentityMap())
    misfit = simpeg.data_misfit.L2DataMisfit(data=case.data, simulation=simulation)
    opt = simpeg.optimization.ProjectedGNCG(
        maxIter=60, lower=0, upper=1, cg_maxiter=20, cg_rtol=1e-2
    )
    regularization = Compactness(case.mesh, reference_model=np.zeros(size))
    steps = [
        directives.UpdateIRLS(f_min_change=1e-4, max_irls_iterations=25),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=1),
        directives.UpdatePreconditioner(),
    ]
    problem = simpeg.inverse_problem.BaseInvProblem(misfit, regularization, opt)
    model = simpeg.inversion.BaseInversion(problem, steps).run(np.full(size, 1e-6))
    assert misfit(model) < 1.2 * case.data.nD
    assert case.overlap(model) > 0.75


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hard_cells": np.ones(5, bool)}, "hard_cells must be a boolean mask of length 512"),
        ({"reference_model": np.zeros(5)}, "reference_model has shape"),
        ({"reference_model": np.full(512, np.nan)}, "NaN"),
        ({"active_cells": np.zeros(512, bool)}, "No cell is active"),
        ({"weights": {"own": -np.ones(512)}}, "zero or more"),
        ({"mapping": maps.IdentityMap(nP=5)}, "gives 5 values"),
        ({"blur": -1}, "blur"),
        ({"blur": (1, 0)}, "blur must be positive"),
        ({"blur": (1, 1, 1)}, "or a pair"),
        ({"norms": [0, 1, 1, 1]}, "no smoothness terms"),
        ({"alpha_x": 1.0}, "does not support alpha_x=1.0"),
        ({"length_scale_z": 2}, "does not support length_scale_z"),
        ({"gradient_type": "components"}, "does not support gradient_type"),
        ({"shared_support": simpeg.regularization.Sparse(TENSOR)}, "another Compactness"),
        ({"shared_support": Compactness(TensorMesh([4, 4]))}, "Simulation2DProfile"),
        ({"shared_support": Compactness(TensorMesh([4, 4, 4], (900, 0, 0)))}, "do not overlap"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Compactness(TENSOR, **options)


@given(st.integers(0, 10_000))
def test_hard_cells_are_those_that_dense_sampling_of_a_hole_finds(seed):
    start, end = np.random.default_rng(seed).uniform((0, 0, -80), (80, 80, 0), (2, 3))
    reference, hard = drill_hole_constraints(TENSOR, [start], [end], [2.5], background=0.1)
    along = (np.arange(4000) + 0.5)[:, None] / 4000
    cells = TENSOR.point2index(start + along * (end - start))
    length = np.bincount(cells, minlength=512) * np.linalg.norm(end - start) / 4000
    assert hard[length > 1.1].all() and not hard[length == 0].any()
    assert np.array_equal(reference, np.where(hard, 2.5, 0.1))


def test_drill_holes_on_a_tree_skip_the_air_and_report_misses():
    mesh = tree()
    active = mesh.cell_centers[:, 2] < stepped_ground(mesh.cell_centers)
    starts, ends = [[5, 5, 0], [5, 5, -20]], [[5, 5, -20], [5, 5, -40]]
    with pytest.warns(InputWarning, match="number 1"):
        reference, hard = drill_hole_constraints(mesh, starts, ends, [0, 2], active_cells=active)
    assert mesh.cell_centers[active][hard].tolist() == [[5, 5, -35]] and reference[hard] == 2
    with pytest.raises(InputError, match="elevation"):
        drill_hole_constraints(mesh, [[5, 5, 10]], [[5, 5, 20]], [1])
