from types import SimpleNamespace

import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.plugin import meshes
from simpeg_safo._mesh import cell_extents, ground_elevation
from simpeg_safo._numerics.prism_fields.prisms import tensor_field
from simpeg_safo._problem.depth_decay import depth_weights
from simpeg_safo._problem.misfits import DataSet
from simpeg_safo.regularization import Compactness


def exponent(mesh, active, stations, rows, height=0.0, **options):
    simulation = SimpleNamespace(survey=SimpleNamespace(receiver_locations=stations))
    sets = [DataSet(SimpleNamespace(simulation=simulation), 1.0, slice(0, len(stations)))]
    term = Compactness(mesh, active).objfcts[0]
    weights = depth_weights(term, sets, rows.__getitem__, **options)
    return -np.polyfit(np.log(term.depths + height), np.log(weights), 1)[0] / 2


def prism_rows(component, mesh, active, stations):
    corners = np.stack(cell_extents(mesh, np.flatnonzero(active)), axis=2)
    return np.array(
        [
            tensor_field(component, *(corners - at[:, None]).swapaxes(0, 1)).ravel()
            for at in stations
        ]
    )


@settings(max_examples=8, deadline=None)
@given(st.integers(0, 10_000), st.booleans(), st.sampled_from([0.1, 30.0]))
def test_the_exponent_is_that_of_the_field_on_any_mesh(seed, tree, height):
    random = np.random.default_rng(seed)
    side, thickness = 20.0, random.choice([10.0, 20.0])
    if tree:
        mesh = TreeMesh(
            [[(side, 32)], [(side, 32)], [(thickness, 32)]], "CCN", diagonal_balance=True
        )
        mesh.refine_box([[-80, -80, -random.uniform(30, 90)]], [[80, 80, 0]], -1)
    else:
        growth = random.uniform(1.3, 2)
        across = [(side, 3, -growth), (side, 8), (side, 3, growth)]
        mesh = TensorMesh([across, across, [(thickness, 5, -growth), (thickness, 8)]], "CCN")
    x, _, z = mesh.cell_centers.T
    active = z < -15 + 15 * np.sin(x / random.uniform(40, 100))
    places = random.uniform(-70, 70, (12, 2))
    stations = np.column_stack([places, ground_elevation(mesh, active, places) + height])
    for component, expected in (("gz", 0.8), ("gzz", 1.2)):
        rows = prism_rows(component, mesh, active, stations)
        assert exponent(mesh, active, stations, rows, height) == pytest.approx(expected)
    assert exponent(mesh, active, stations, rows, height, steep=True) == pytest.approx(1.6)


def test_a_sensitivity_that_does_not_fall_gets_no_depth_weights():
    mesh = TensorMesh([[(5.0, 10)], [(5.0, 20)]], "CN")
    rows = np.random.default_rng(0).uniform(0.9, 1, (5, mesh.n_cells))
    assert exponent(mesh, None, np.zeros((5, 2)), rows) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", ["compact", "lp"])
def test_a_padded_octree_gives_the_mass_and_depth_of_the_body(method):
    simulation = meshes.simulate(*meshes.build_mesh("tree, 1 + 1"))
    observed, errors, *truth = meshes.draw_body(2)
    model = meshes.invert(simulation, observed, errors, method)
    mass, depth = meshes.errors_of(model, simulation, *truth)
    assert abs(mass) < 0.1 and abs(depth) < 0.15
