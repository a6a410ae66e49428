"""What only large surveys use, switched on for a small line."""

import numpy as np
import pytest

from simpeg_safo import InputError, _memory, resistivity
from simpeg_safo.resistivity import design, synthetic
from simpeg_safo.resistivity._forward import simulation
from simpeg_safo.resistivity._inversion import large, review


def ground(x, z):
    inside = np.hypot((x - 11) / 3, z + 2.5) < 1.2
    return np.where(inside, 20.0, 100.0), np.where(inside, 60.0, 5.0)


@pytest.fixture(scope="module")
def line():
    return synthetic.simulate(design.make_array("dipole-dipole", np.arange(24.0)), ground)


def test_the_ways_of_a_long_line_give_the_ordinary_result(line, monkeypatch):
    mesh = resistivity.build_mesh(line, half_width=False)
    ordinary = resistivity.appraise(resistivity.invert(line, mesh=mesh), covariance=False)
    monkeypatch.setattr(large, "_LARGE", 0)
    monkeypatch.setattr(large, "_CLUSTER", 16)
    monkeypatch.setattr(simulation, "_LONG_LINE", 0)
    monkeypatch.setattr(review, "_GREATEST_RANK", 0)
    monkeypatch.setitem(review._RANK_OF_PART, 2, 70)
    monkeypatch.delattr(simulation.PoleSimulation, "getJ")
    found = resistivity.appraise(resistivity.invert(line, mesh=mesh), covariance=False)
    assert found.converged
    assert not found.dc.set_aside
    core = found.core
    np.testing.assert_allclose(found.resistivity[core], ordinary.resistivity[core], rtol=0.02)
    np.testing.assert_allclose(found.chargeability[core], ordinary.chargeability[core], atol=1.0)
    np.testing.assert_allclose(
        found.appraisal.sensitivity[core], ordinary.appraisal.sensitivity[core], rtol=0.05
    )


def test_fields_that_are_still_held_are_not_overwritten(line, monkeypatch):
    monkeypatch.setattr(simulation, "_LONG_LINE", 0)
    mesh, _ = resistivity.build_mesh(line, half_width=False)
    solver = resistivity.Simulation2D(mesh, line.to_simpeg().survey, rho=1.0)
    held, copies = [], []
    for seed in range(4):
        solver.rho = np.random.default_rng(seed).uniform(1, 2, mesh.n_cells)
        if seed % 2:
            held.append(solver.fields().solutions[1])
            copies.append(held[-1].copy())
        solver.dpred()
    np.testing.assert_array_equal(held, copies)


def test_memory_is_estimated_first_and_a_compressed_jacobian_needs_less(monkeypatch):
    x = np.arange(300.0)
    abmn = [[i, i + 1, i + n, i + n + 1] for n in range(2, 200) for i in range(299 - n)]
    line = resistivity.Profile(np.c_[x, 0 * x], abmn, -np.ones(len(abmn)))
    mesh = type("Mesh", (), {"n_cells": 10_000, "dim": 2})
    monkeypatch.setattr(_memory, "available_memory", lambda: 2.5e9)
    large.check_memory(line, mesh, is_stored=False)
    with pytest.raises(InputError, match=r"39,303 data for 10,000 cells needs about 3\.3 GB"):
        large.check_memory(line, mesh, is_stored=True)
