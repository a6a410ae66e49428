import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from benchmarks.resistivity import forward_cases_3d as cases
from simpeg_safo import InputError
from simpeg_safo.resistivity import build_mesh
from simpeg_safo.resistivity._forward3d.ground import hexahedra

POINTS, ROWS, COLUMNS = cases.grid(7, 5)


def top_of(mesh):
    return mesh.nodes.reshape(mesh.shape_nodes[2], -1, 3)[-1]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0, 360), st.sampled_from([1.0, 2.0, 3.3]))
def test_the_mesh_is_turned_so_that_a_grid_lies_on_its_nodes(degrees, apart):
    points = cases.turned(POINTS * [1, apart, 1], degrees)
    mesh, core = build_mesh(cases.on_lines(points, ROWS))
    assert KDTree(top_of(mesh)).query(points)[0].max() < 1e-4
    assert core.reshape(mesh.shape_cells[::-1])[-1].sum() <= 6 * 4 * np.ceil(apart)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_the_top_passes_through_scattered_electrodes_on_a_hill(seed):
    points = POINTS + np.random.default_rng(seed).uniform(-0.3, 0.3, POINTS.shape)
    points[:, 2] = 800 + np.sin(points[:, 0] / 2) * np.cos(points[:, 1] / 3)
    mesh, _ = build_mesh(cases.on_lines(points, ROWS + COLUMNS))
    ground = hexahedra(mesh, np.arange(mesh.n_cells))
    surface = ground.position(*ground.locate(points + np.array([0, 0, 5])))
    assert abs(surface - points).max() < 0.03


@pytest.mark.parametrize(
    ("shift", "topography", "top"), [(0, None, 0), (100, None, 99), (100, [[0, 0, 102]], 102)]
)
def test_the_ground_over_holes(shift, topography, top):
    holes = cases.holes([[0, 0], [4, 0], [0, 4]], 6)
    survey = cases.from_rows(holes.electrodes + np.array([0, 0, shift]), holes.abmn)
    mesh, core = build_mesh(survey.to_simpeg().survey, topography=topography)
    assert np.allclose(top_of(mesh)[:, 2], top)
    assert KDTree(mesh.nodes).query(survey.electrodes)[0].max() < 1e-6
    centres = mesh.cell_centers[core]
    assert (centres.min(axis=0) < survey.electrodes.min(axis=0)).all()


def test_a_far_electrode_lies_in_the_padding():
    rows = [[a, 35, a + 1, a + 2] for line in ROWS for a in line[:-2]]
    mesh, core = build_mesh(cases.from_rows([*POINTS, [300, -200, 0]], rows))
    assert mesh.cell_centers[core, 0].max() < 6 < 300 < mesh.nodes[:, 0].max()
    assert mesh.n_cells < 6000


def test_columns_narrow_around_the_short_arrays_of_an_expanding_spread():
    x = np.array([0.5, 1.5, 4, 12, 20, 35, 60])
    points = np.c_[np.r_[-x, x], np.zeros((14, 2))]
    mesh, core = build_mesh(cases.from_rows(points, [[i, 7 + i, 0, 7] for i in range(1, 7)]))
    edges = np.unique(mesh.nodes[:, 0].round(6))
    assert np.diff(edges)[edges.searchsorted(0.1) - 1] < 1.6
    assert core.reshape(mesh.shape_cells[::-1])[-1].sum() < 400


def test_cell_size_and_depth():
    survey = cases.on_lines(POINTS, ROWS)
    for options in ({"cell_size": 0.5}, {"half_width": True}):
        mesh, core = build_mesh(survey, depth=3, **options)
        assert np.allclose(np.diff(np.unique(mesh.cell_centers[core, 0].round(6))), 0.5)
        assert np.isclose(mesh.cell_volumes[core].sum(), 6 * 4 * 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"topography": [[0, 0]]}, r"shape \(n, 3\)"),
        ({"topography": [[0, 0, np.nan]]}, "topography"),
        ({"topography": [[0, 0, -5]]}, "5 m above the topography"),
        ({"cell_size": 0}, "cell_size"),
        ({"cell_size": 1e-6}, "memory"),
        ({"depth": -1}, "depth"),
        ({"distortion": "schwarz-christoffel"}, "damped or uniform"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        build_mesh(cases.on_lines(POINTS, ROWS), **options)
