import numpy as np
import pytest
from discretize import CurvilinearMesh, TensorMesh, TreeMesh
from discretize.tests import check_derivative
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from simpeg import Data, data_misfit, inverse_problem, inversion, optimization, regularization
from simpeg.potential_fields import gravity

from simpeg_safo import InputError
from simpeg_safo.gravity import Simulation2DProfile
from simpeg_safo.maps import PolygonMap, Shape
from simpeg_safo.optimization import LevenbergMarquardt

SHAPES = [
    Shape("cover", [(2, 0.7), (9, 1.6)]),
    Shape("polygon", [(1.2, -5.1), (2.1, -1.1), (6.3, -2.2), (3.4, -3.3), (7.1, -6.2)]),
    Shape("layer", [(0.5, -4.4), (5.2, -5.3), (9.6, -3.1)]),
    Shape("box", [(5.3, -4.6), (8.7, -0.4)]),
]


def square(origin=(0, -8)):
    return TensorMesh([np.ones(10), np.ones(8)], origin=origin)


def hilly():
    x, z = np.meshgrid(np.linspace(0, 10, 12), np.linspace(-8, 0, 9), indexing="ij")
    return CurvilinearMesh(
        [x + 0.2 * np.sin(z) * np.sin(x * np.pi / 10), z + np.sin(x) * (z + 8) / 12]
    )


def tree():
    mesh = TreeMesh([[(10 / 16, 16)], [(0.5, 16)]], origin=(0, -8), diagonal_balance=False)
    mesh.refine_ball([4, -2], 2, 4)
    return mesh


def star(seed, count):
    generator = np.random.default_rng(seed)
    angles = (np.arange(count) + generator.uniform(0, 0.45, count)) * 2 * np.pi / count
    radii = generator.uniform(0.5, 3, (count, 1))
    return [5, -4] + radii * np.c_[np.cos(angles), np.sin(angles)]


@given(st.integers(0, 999), st.integers(3, 12), st.sampled_from([square, hilly, tree]))
def test_cells_hold_exactly_the_area_of_a_polygon(seed, count, make):
    mesh, points = make(), star(seed, count)[:: (-1) ** seed]
    mapping = PolygonMap(mesh, [Shape("polygon", points)])
    x, z = points.T
    area = abs(x @ np.roll(z, 1) - z @ np.roll(x, 1)) / 2
    assert mesh.cell_volumes @ (mapping * mapping.pack([0, 1])) == pytest.approx(area, rel=1e-9)


def test_overlaps_agree_with_counting_points():
    x, z = np.meshgrid((np.arange(1000) + 0.5) / 100, (np.arange(800) + 0.5) / 100 - 8)
    owner = np.zeros(x.shape, dtype=int)
    owner[z > np.interp(x, *SHAPES[2].points.T)] = 3
    owner[-z < np.interp(x, *SHAPES[0].points.T)] = 1
    owner[(x > 5.3) & (x < 8.7) & (z > -4.6) & (z < -0.4)] = 4
    owner.flat[Path(SHAPES[1].points).contains_points(np.c_[x.ravel(), z.ravel()])] = 2
    counted = [(owner == k).reshape(8, 100, 10, 100).mean(axis=(1, 3)).ravel() for k in range(5)]
    mapping = PolygonMap(square(), SHAPES)
    np.testing.assert_allclose(mapping.fractions(mapping.pack(np.ones(5))).T, counted, atol=2e-3)


@given(st.lists(st.tuples(*[st.integers(0, 9)] * 4), min_size=1, max_size=5))
def test_boxes_that_share_edges_and_lie_on_faces_are_exact(boxes):
    shapes = [
        Shape("box", [(x / 2, -z / 2), ((x + w + 1) / 2, -(z + h + 1) / 2)]) for x, z, w, h in boxes
    ]
    painted = np.zeros((20, 20))
    for k, (x, z, w, h) in reversed(list(enumerate(boxes, start=1))):
        painted[z : z + h + 1, x : x + w + 1] = k
    expected = painted[:16][::-1].reshape(8, 2, 10, 2).mean(axis=(1, 3)).ravel()
    mapping = PolygonMap(square(), shapes)
    np.testing.assert_allclose(mapping * mapping.pack(range(len(boxes) + 1)), expected, atol=1e-9)


@pytest.mark.parametrize("make", [square, hilly, tree])
def test_derivative_is_of_second_order(make):
    mapping = PolygonMap(make(), SHAPES)
    model = mapping.pack([1, 5, -2, 3, 8]) + 0.0137
    assert check_derivative(
        lambda m: (mapping * m, mapping.deriv(m)),
        model,
        dx=np.random.default_rng(0).normal(0, 0.01, model.size),
        num=4,
        plotIt=False,
    )
    v = np.arange(model.size, dtype=float)
    np.testing.assert_allclose(mapping.deriv(model, v), mapping.deriv(model) @ v)


def test_an_edge_on_a_face_or_on_the_ground_is_counted_once():
    mapping = PolygonMap(square(), [Shape("box", [(2, -3), (6, 0)])])
    growth = mapping.deriv(mapping.pack([0, 1])).sum(axis=0)
    np.testing.assert_allclose(np.ravel(growth), [68, 12, -3, -4, 3, 4])


def test_map_coordinates_cost_no_accuracy():
    shift = np.array([6.5e6, 3000])
    near, far = (
        PolygonMap(square(offset + np.array([0, -8])), [Shape("polygon", star(1, 7) + offset)])
        for offset in (0, shift)
    )
    np.testing.assert_allclose(near * near.pack([0, 1]), far * far.pack([0, 1]), atol=1e-8)


def test_a_cover_hangs_from_the_top_of_the_active_cells():
    mesh = square()
    active = mesh.cell_centers[:, 1] < -2
    mapping = PolygonMap(mesh, [Shape("cover", [(0, 1.25)])], active_cells=active)
    np.testing.assert_allclose((mapping * mapping.pack([0, 1]))[::10], [0, 0, 0, 0, 0.25, 1])


@given(st.integers(0, 999))
def test_a_guarded_step_never_crosses(seed):
    mapping = PolygonMap(square(), SHAPES)
    optimizer = mapping.guard(optimization.InexactGaussNewton())
    optimizer.startup(mapping.pack(np.arange(5)))
    generator = np.random.default_rng(seed)
    for _ in range(5):
        trial = optimizer.xc + generator.normal(0, 3, mapping.nP)
        optimizer.xc = optimizer.projection(trial)
        np.testing.assert_array_equal(optimizer.xc[:5], trial[:5])
        shares = mapping.fractions(optimizer.xc)
        assert shares.min() >= 0 and len(mapping.unpack(optimizer.xc)[1]) == 4


def test_a_crossed_model_is_refused():
    mapping = PolygonMap(square(), [Shape("polygon", [(1, -5), (6, -5), (6, -1), (1, -1)])])
    with pytest.raises(InputError, match="crosses itself"):
        mapping * np.array([0, 1, 1, -5, 7, -5, 1, -1, 6, -1.0])


@pytest.mark.parametrize(
    ("kind", "points", "message"),
    [
        ("circle", [(0, 0)], "kind must be"),
        ("box", [(0, 0), (0, 1)], "width and a height"),
        ("polygon", [(0, 0), (1, 1)], "three or more"),
        ("polygon", [(0, 0), (2, 2), (2, 0), (0, 1)], "crosses or touches"),
        ("polygon", [(0, 0), (1, 1), (2, 2)], "no area"),
        ("polygon", [(0, 0), (1, np.nan), (2, 0)], "finite"),
        ("layer", [(1, 0), (0, 0)], "increasing x"),
        ("cover", [(0, -1)], "cannot be negative"),
        ("layer", [], "list of"),
    ],
)
def test_bad_shapes_are_named(kind, points, message):
    with pytest.raises(InputError, match=message):
        Shape(kind, points)


@pytest.mark.parametrize("stock", [False, True])
def test_a_gravity_profile_gives_back_its_body(stock):
    x = np.linspace(0, 100, 41)
    receivers = gravity.receivers.Point(np.c_[x, 0 * x, 0 * x + 1])
    survey = gravity.Survey(gravity.SourceField([receivers]))
    truth = np.array([(33, -24), (61, -29), (48, -7.0)])
    fine = TensorMesh([[(0.2, 200)], [(0.2, 150)]], origin=(25, -30))
    inside = Path(truth).contains_points(fine.cell_centers)
    data = Data(
        survey, dobs=Simulation2DProfile(fine, survey).dpred(0.5 * inside), noise_floor=1e-4
    )

    mesh = TensorMesh([[(2, 50)], [(2, 20)]], origin="0N")
    mapping = PolygonMap(mesh, [Shape("polygon", [(35, -22), (59, -27), (50, -9)])])
    start = mapping.pack([0, 0.5])
    held = np.arange(start.size) < 2
    bounds = {"lower": np.where(held, start, -np.inf), "upper": np.where(held, start, np.inf)}
    optimizer = LevenbergMarquardt(fixed=held)
    if stock:
        optimizer = optimization.ProjectedGNCG(
            **bounds, maxIter=4, cg_maxiter=20, cg_rtol=1e-8, cg_atol=0
        )
    problem = inverse_problem.BaseInvProblem(
        data_misfit.L2DataMisfit(data, Simulation2DProfile(mesh, survey, rhoMap=mapping)),
        regularization.Smallness(TensorMesh([start.size])),
        mapping.guard(optimizer),
        beta=1e-6,
        init_bfgs=False,
    )
    found = mapping.unpack(inversion.BaseInversion(problem).run(start))[1][0]
    np.testing.assert_allclose(found.points, truth, atol=0.5)
