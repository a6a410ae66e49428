import dataclasses

import numpy as np
import pytest
from discretize import TensorMesh
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.compact_dc.cases import grid
from simpeg_safo import ConvergenceWarning, InputError, InputWarning, _memory, resistivity
from simpeg_safo.resistivity._compact.block import Block
from simpeg_safo.resistivity._compact.linearized import (
    Cells,
    Linearized,
    LogResistances,
    jacobian_at,
)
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


def test_four_true_bodies_are_all_found_but_come_with_a_warning():
    middles, values = (2.5, 7.0, 11.5, 16.0), (10.0, 600.0, 25.0, 300.0)

    def ground(x, z):
        return np.select([box(x, z, c - 1.3, c + 1.3) for c in middles], values, 100.0)

    with pytest.warns(InputWarning, match="There are 4 bodies"):
        bodies = sorted(invert(ground).bodies, key=lambda body: body.centre)
    assert [body.centre[0] for body in bodies] == pytest.approx(middles, abs=0.5)
    assert [body.kind for body in bodies] == ["conductive", "resistive"] * 2


def test_even_ground_has_no_body():
    result = invert(lambda x, z: 100 + 0 * x)
    assert result.converged and not result.bodies and np.ptp(result.resistivity) == 0


def test_patchy_ground_is_not_passed_off_as_bodies():
    with (
        pytest.warns(InputWarning, match="cannot explain the data"),
        pytest.warns(ConvergenceWarning),
    ):
        result = invert(lambda x, z: 100 * np.exp(np.sin(2.1 * x) * np.cos(0.4 * x + 2 * z)))
    assert not result.converged and not result.bodies
    assert np.array_equal(result.resistivity, result.smooth.resistivity)


def test_a_pattern_in_the_residuals_stands_out_from_noise_of_the_same_size():
    simulation = dc_simulation(LAYOUT, LAYOUT.to_simpeg().survey, MESH[0])
    jacobian, data = jacobian_at(simulation, np.zeros(MESH[0].n_cells))
    linear, cells = Linearized(jacobian.T / data, data), Cells(*MESH, LAYOUT.electrodes)
    noise = np.random.default_rng(0).normal(size=(50, len(data)))
    assert np.mean([linear.pattern(row, cells.core) for row in noise]) == pytest.approx(1, abs=0.2)
    missed = linear.response(1.0 * box(*cells.centres.T, 4, 12))
    assert linear.pattern(missed / np.sqrt(np.mean(missed**2)), cells.core) > 4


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


def test_memory_is_estimated_before_the_smooth_inversion(monkeypatch):
    layout = grid(16)
    mesh = resistivity.build_mesh(layout)
    monkeypatch.setattr(_memory, "available_memory", lambda: 27.0 * layout.n_data * mesh[1].size)
    monkeypatch.setattr(resistivity.Simulation3D, "fields", None)
    with pytest.raises(InputError, match=r"compact bodies .* of memory"):
        resistivity.invert(layout, "compact", mesh=mesh)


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


def random_block(dim, seed, is_logarithm=False, width=0.5):
    mesh = TensorMesh([np.full(round(10 / width), width)] * dim, origin="C" * (dim - 1) + "N")
    cells = Cells(mesh, np.ones(mesh.n_cells, bool), np.zeros((1, dim)))
    middle = np.linalg.norm(cells.centres - ([0.1] * (dim - 1) + [-4.1]), axis=1).argmin()
    block = Block.round_at(cells, middle, -2.0, is_logarithm)
    step = np.random.default_rng(seed).uniform(-0.2, 0.2, len(block.parameters))
    step[:dim], step[-2] = step[:dim] / 4, 5 * step[-2]
    step[dim : 2 * dim] -= 0.3
    return block.moved(step)


@given(st.sampled_from([2, 3]), st.integers(0, 99))
def test_a_block_fills_the_share_of_each_cell_that_lies_inside_it(dim, seed):
    block = random_block(dim, seed)
    touched = block.radii(block.cells.centres) < 1.5
    points = np.random.default_rng(seed).uniform(-0.25, 0.25, (200, dim))
    points = (block.cells.centres[touched, None] + points).reshape(-1, dim)
    counted = (block.radii(points) < 1).reshape(-1, 200).mean(axis=1)
    assert block.shares[touched] == pytest.approx(counted, abs=0.2)
    assert block.shares.sum() == pytest.approx(counted.sum(), rel=0.04)


@pytest.mark.parametrize(("dim", "is_logarithm"), [(2, False), (2, True), (3, True)])
def test_the_derivatives_of_a_block(dim, is_logarithm):
    block = random_block(dim, 1, is_logarithm, width=0.25)
    size, (near, rows) = len(block.cells.centres), block.departures
    for step, row in zip(1e-5 * np.eye(len(block.parameters)), rows[1:], strict=True):
        ahead, behind = (
            np.bincount(cells, values[0], size)
            for cells, values in (block.moved(step).departures, block.moved(-step).departures)
        )
        # They leave out how the width of the edge changes.
        error = np.bincount(near, row, size) - (ahead - behind) / 2e-5
        assert np.linalg.norm(error) < 0.1 * np.linalg.norm(row)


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
