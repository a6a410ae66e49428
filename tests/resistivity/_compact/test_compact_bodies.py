import dataclasses

import numpy as np
import pytest
from discretize import TensorMesh
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.compact_dc.cases import grid
from simpeg_safo import ConvergenceWarning, InputError, InputWarning, resistivity
from simpeg_safo.resistivity._compact.block import Block
from simpeg_safo.resistivity._compact.linearized import Cells, LogResistances
from simpeg_safo.resistivity._inversion.stages import dc_simulation

LAYOUT = resistivity.design.make_array("dipole-dipole", np.arange(20), levels=6)
MESH = resistivity.build_mesh(LAYOUT, half_width=False)


def box(x, z, left, right):
    return (x > left) & (x < right) & (z < -0.9) & (z > -2.3)


def invert(ground, **options):
    line = resistivity.synthetic.simulate(LAYOUT, ground, random_seed=1)
    return resistivity.invert(line, "compact", mesh=MESH, **options)


def test_bodies_of_either_kind_are_found_under_a_cover_without_a_contrast():
    def ground(x, z):
        rho = np.where(box(x, z, 4, 8), 15.0, np.where(z > -0.55, 200.0, 100.0))
        return rho, np.where(box(x, z, 12, 15), 100.0, 5.0)

    result = invert(ground)
    assert result.converged and result.method == "compact" and result.smooth.method == "occam"
    bodies = {body.kind: body for body in result.bodies}
    assert len(result.bodies) == 2
    conductor, ore = bodies["conductive"], bodies["chargeable"]
    assert conductor.centre == pytest.approx((6, -1.6), abs=0.5)
    assert ore.centre == pytest.approx((13.5, -1.6), abs=0.5)
    assert conductor.volume == pytest.approx(5.6, rel=0.4) and 0.5 < conductor.top < 1.3
    assert 5 < conductor.resistivity < 35 and 50 < ore.chargeability < 200
    x, z = result.mesh.cell_centers.T
    aside = result.core & (x > 16)
    assert np.median(result.resistivity[aside & (z > -0.3)]) == pytest.approx(200, rel=0.1)
    assert np.median(result.resistivity[aside & (z < -1.5)]) == pytest.approx(100, rel=0.1)
    areas = np.bincount(result.cell_values["body"].astype(int), result.mesh.cell_volumes)
    assert areas[1:] == pytest.approx([body.volume for body in result.bodies])
    predicted = result.simulation.dpred(np.log(result.resistivity))
    assert result.dc.predicted[LAYOUT.simpeg_order] == pytest.approx(
        predicted * result.simulation.geometric_factors, rel=1e-3
    )


def test_even_ground_has_no_body():
    result = invert(lambda x, z: 100 + 0 * x)
    assert result.converged and not result.bodies and np.ptp(result.resistivity) == 0


def test_patchy_ground_is_not_passed_off_as_bodies():
    with pytest.warns(InputWarning, match="not a few bodies"), pytest.warns(ConvergenceWarning):
        result = invert(lambda x, z: 100 * np.exp(np.sin(2.1 * x) * np.cos(0.4 * x + 2 * z)))
    assert not result.converged and not result.bodies
    assert np.array_equal(result.resistivity, result.smooth.resistivity)


def test_bounds_and_fixed_regions_hold():
    corner = [(0, 0), (2, 0), (2, -1), (0, -1)]
    result = invert(
        lambda x, z: np.where(box(x, z, 8, 12), 20.0, 100.0),
        bounds=(20, 150),
        fixed_regions=[(corner, 101.0)],
    )
    x, z = result.mesh.cell_centers.T
    assert result.resistivity[(x > 0) & (x < 2) & (z > -1)] == pytest.approx(101)
    assert result.resistivity.min() > 20 - 1e-6 and len(result.bodies) == 1


def test_only_linear_ip_is_taken():
    with pytest.raises(InputError, match="linear IP"):
        invert(lambda x, z: (100 + 0 * x, 5 + 0 * x), ip_method="nonlinear")


def test_a_body_and_a_change_in_3d():
    layout = grid(7)
    mesh, core = resistivity.build_mesh(layout)
    simulation = resistivity.Simulation3D(mesh, layout.to_simpeg().survey, rho=100.0)
    inside = (abs(mesh.cell_centers - [2.0, 4.0, -1.0]) < [1.1, 1.1, 0.6]).all(axis=1)
    surveys = []
    for seed, rho in enumerate((100.0, 25.0)):
        simulation.rho = np.where(inside, rho, 100.0)
        clean = simulation.dpred()[np.argsort(layout.simpeg_order)]
        noisy = clean * np.random.default_rng(seed).normal(1, 0.005, len(clean))
        surveys.append(dataclasses.replace(layout, resistance=noisy))
    alone = resistivity.invert(surveys[1], "compact", mesh=(mesh, core), error=(1, 0))
    change = resistivity.invert_time_lapse(surveys, mesh=(mesh, core)).results[1]
    for result in (alone, change):
        (body,) = result.bodies
        assert body.centre == pytest.approx(mesh.cell_centers[inside].mean(axis=0), abs=0.3)
        assert body.volume == pytest.approx(mesh.cell_volumes[inside].sum(), rel=0.4)


@given(st.sampled_from([2, 3]), st.integers(0, 99))
def test_a_block_fills_the_cells_inside_it(dim, seed):
    mesh = TensorMesh([np.full(16, 0.5)] * dim, origin="C" * (dim - 1) + "N")
    cells = Cells(mesh, np.ones(mesh.n_cells, bool), np.zeros((1, dim)))
    block = Block.round_at(cells, mesh.closest_points_index([0] * (dim - 1) + [-3])[0], -2.0)
    block = block.moved(np.random.default_rng(seed).uniform(-0.2, 0.2, len(block.parameters)))
    near, values = block.fill(cells, block.parameters[None])
    shares = np.bincount(near, values[0] / block.contrast, mesh.n_cells)
    radii = block.radii(cells.centres)
    assert np.array_equal((shares > 0.5)[abs(radii - 1) > 0.01], (radii < 1)[abs(radii - 1) > 0.01])
    assert shares.sum() == pytest.approx(np.sum(radii < 1), rel=0.15)


def test_the_linear_form_is_the_derivative():
    mesh, size = MESH[0], MESH[0].n_cells
    simulation = dc_simulation(LAYOUT, LAYOUT.to_simpeg().survey, mesh)
    reference, rows = np.full(size, np.log(100)), np.arange(0, LAYOUT.n_data, 2)
    values = simulation.dpred(reference)[rows]
    bounds = np.full(size, -np.inf), np.full(size, np.inf)
    response = LogResistances(simulation, reference, bounds, rows, values, 0.02 * abs(values))
    point, step = np.random.default_rng(0).normal(0, 0.3, (2, size))
    linear = response.linearize(point)
    ahead, behind = (response.residuals(point + h * step) for h in (0.01, -0.01))
    assert linear.residuals(point) == pytest.approx((ahead + behind) / 2, abs=0.01)
    assert linear.response(step) == pytest.approx((behind - ahead) / 0.02, abs=0.01)
