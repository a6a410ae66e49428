"""The simulation of electrodes in holes, in water and off the line."""

from dataclasses import replace

import numpy as np
import pymatsolver
import pytest
from discretize import TensorMesh
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from simpeg import maps
from simpeg.electromagnetics.static import resistivity as dc

from benchmarks.resistivity import buried_cases as cases
from benchmarks.resistivity.cases import make_profile
from simpeg_safo import InputError, InputWarning
from simpeg_safo.resistivity import Simulation2D, Water, build_mesh

HOLES, OFF_THE_LINE = cases.boreholes(6), cases.off_the_line(9)
SHORE = make_profile("dipole-dipole", np.c_[0:9, 0.7 - 0.3 * np.r_[0:9]], 3, water=Water(0, 5))


@pytest.mark.parametrize("name", [name for name in HOLES if "surface" not in name])
def test_holes_match_the_images_of_two_layers(name):
    # The boundary parts the dipoles of that array, which errs by 0.31 % there.
    limit = 0.32 if name == "Single hole, dipole-dipole" else 0.3
    assert cases.error_over_layers(HOLES[name], [3.5]) < limit


@pytest.mark.parametrize("name", OFF_THE_LINE)
def test_offsets_match_the_images_of_two_layers(name):
    assert cases.error_over_layers(OFF_THE_LINE[name], [1.0]) < 0.3


@pytest.mark.parametrize("floats", [False, True])
def test_water_matches_the_images_of_a_layer(floats):
    assert cases.error_in_water(cases.in_water("dipole-dipole", 1.5, floats, 9)) < 0.3


def test_a_shore_is_the_same_as_cells_of_water():
    """The bed is a row of nodes in a mesh that also has the water as cells."""
    x = np.r_[0:9]
    wet = replace(SHORE, electrodes=np.c_[x, np.minimum(2.0 - x, 0).clip(-2)])
    mesh, _ = build_mesh(wet)
    found = cases.simulation_of(wet, mesh, rho=50.0).dpred()
    # With one resistivity, the water and the ground are a half-space under z = 0.
    same = cases.simulation_of(replace(wet, water=Water(0, 50)), mesh, rho=50.0).dpred()
    expected = cases.exact(wet, cases.layered(50, 50, 1e6))[wet.simpeg_order]
    assert_allclose(same, expected, rtol=3e-3)
    assert (np.abs(found) < 0.6 * np.abs(same)).mean() > 0.5


def test_under_a_ridge():
    """A wedge of 90 degrees has three images. Its factors come from the finer mesh."""
    positions = np.array(cases.between(cases.hole(-1, 4, first=2), cases.hole(2, 4, first=3)))
    profile = cases.from_positions(positions, topography=[[-1e3, -1e3], [0, 0], [1e3, -1e3]])

    def wedge(source, receiver):
        images = source, -source, source[:, ::-1], -source[:, ::-1]
        return sum(1 / np.linalg.norm(image - receiver, axis=1) for image in images) / (4 * np.pi)

    found = cases.simulation_of(profile, build_mesh(profile)[0], rho=1.0).dpred()
    assert_allclose(found, cases.exact(profile, wedge)[profile.simpeg_order], rtol=0.01)


@pytest.mark.parametrize(
    "profile",
    [HOLES["Inclined holes"], SHORE, OFF_THE_LINE["Equatorial"]],
    ids=["holes", "shore", "offsets"],
)
def test_reciprocity_derivative_and_adjoint(profile):
    mesh, random = build_mesh(profile)[0], np.random.default_rng(0)
    m, v = random.normal(3, 0.5, mesh.n_cells), random.normal(size=mesh.n_cells)
    simulation = cases.simulation_of(profile, mesh, rhoMap=maps.ExpMap())
    swapped = cases.reciprocal(profile)
    back = cases.simulation_of(swapped, mesh, rho=np.exp(m)).dpred()[
        np.argsort(swapped.simpeg_order)
    ]
    assert_allclose(simulation.dpred(m), back[profile.simpeg_order], rtol=1e-6)
    change = (simulation.dpred(m + 1e-4 * v) - simulation.dpred(m - 1e-4 * v)) / 2e-4
    w = random.normal(size=profile.n_data)
    for simulation.storeJ in (True, False):
        assert_allclose(simulation.Jvec(m, v), change, atol=1e-5 * np.abs(change).max())
        assert w @ simulation.Jvec(m, v) == pytest.approx(v @ simulation.Jtvec(m, w))


def test_data_under_water_do_not_scale_with_the_ground():
    mesh, _ = build_mesh(SHORE)
    simulation = cases.simulation_of(SHORE, mesh, rho=1.0)
    simulation.dpred()
    simulation.rho = 10.0
    assert_allclose(simulation.dpred(), cases.simulation_of(SHORE, mesh, rho=10.0).dpred())
    assert (simulation.dpred() * simulation.geometric_factors).min() < 8


@pytest.mark.filterwarnings("ignore:Unused keyword")
def test_holes_agree_with_stock_simpeg_on_a_tensor_mesh():
    pad = (0.25, 10, 1.5)
    mesh = TensorMesh([[(0.25, 10, -1.5), (0.25, 24), pad], [(0.25, 10, -1.5), (0.25, 28)]], "CN")
    profile = cases.from_positions(
        cases.between(cases.hole(-2, 3, first=2), cases.hole(2, 3), "A-M")
    )
    a, m = profile.positions[:, 0], profile.positions[:, 2]
    receivers = [dc.receivers.Dipole(m[:2], m[:2] - [0, 2])]
    survey = dc.Survey([dc.sources.Dipole(receivers, a[0], a[0] - [0, 3])])
    x, z = mesh.cell_centers.T
    rho = np.where((np.abs(x) < 1) & (np.abs(z + 3) < 1), 20.0, 100.0)
    stock = dc.Simulation2DNodal(mesh, survey=survey, rho=rho, solver=pymatsolver.SolverLU)
    assert_allclose(Simulation2D(mesh, survey, rho=rho).dpred(), stock.dpred(), rtol=0.02)


def test_a_mesh_that_does_not_suit_the_holes():
    survey = HOLES["Cross-hole, AM-BN"].to_simpeg().survey
    with pytest.raises(InputError, match="below the mesh"):
        Simulation2D(TensorMesh([[(1, 30)], [(1, 4)]], "CN"), survey)
    with pytest.warns(InputWarning, match="not accurate"):
        Simulation2D(TensorMesh([[(4, 10)], [(4, 4)]], "CN"), survey)
    with pytest.raises(InputError, match="y of A, B, M and N"):
        Simulation2D(build_mesh(survey)[0], survey, offsets=np.zeros(3))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    tilt=st.floats(-35, 35), first=st.floats(0.2, 80), apart=st.floats(9, 60), rise=st.floats(0, 3)
)
def test_the_core_holds_the_holes_in_small_cells(tilt, first, apart, rise):
    left = cases.hole(-first * np.sin(np.radians(tilt)), 8, tilt, first)
    positions = cases.between(left, cases.hole(apart, 8, 0, first))
    profile = cases.from_positions(positions, topography=[[-5, 0], [apart, rise]])
    mesh, core = build_mesh(profile)
    distances = np.linalg.norm(mesh.cell_centers[core] - profile.electrodes[:, None], axis=2)
    assert distances.min(axis=1).max() < 0.6
    assert (mesh.cell_volumes > 0).all() and mesh.n_cells < 6000
