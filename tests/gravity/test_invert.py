import logging

import numpy as np
import pytest
import simpeg
from discretize import TensorMesh, TreeMesh
from simpeg.potential_fields.gravity import Simulation3DIntegral

from simpeg_safo import ConvergenceWarning, InputError, InputWarning, _memory, gravity
from simpeg_safo._mesh import height_above_ground
from simpeg_safo._numerics.prism_fields.prisms import prisms_gz
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.gravity.synthetic import make_case

SLAB = make_case("slab")
STATIONS = SLAB.data.survey.receiver_locations


def changed(stations=STATIONS, dobs=SLAB.data.dobs, deviation=SLAB.data.standard_deviation):
    return make_data(stations, -dobs, deviation)


def observe(stations, prisms, contrasts):
    exact = sum(
        c * prisms_gz(stations, np.array([p], float))
        for p, c in zip(prisms, contrasts, strict=True)
    )
    deviation = np.full(len(stations), 0.01 * abs(exact).max())
    return make_data(stations, -np.random.default_rng(0).normal(exact, deviation), deviation)


@pytest.mark.parametrize(
    ("name", "most_error", "least_overlap"),
    [("two_cubes", 0.45, 0.7), ("slab", 0.37, 0.88), ("dike", 0.49, 0.7), ("sphere", 0.28, 0.85)],
)
def test_defaults_fit_the_noise_and_recover_the_body(name, most_error, least_overlap):
    case = make_case(name)
    result = gravity.invert(case.data, case.mesh, case.bounds)
    assert result.converged and abs(result.chi2_per_datum - 1) < np.sqrt(2 / case.data.nD)
    assert case.relative_error(result.model) < most_error
    assert case.overlap(result.model) > least_overlap


def test_bodies_of_both_signs_under_hills_on_an_automatic_mesh():
    xy = np.random.default_rng(0).uniform(0, 1000, (450, 2))
    stations = np.column_stack([xy + np.array([5e5, 6e6]), 800 + 30 * np.sin(xy[:, 0] / 200)])
    boxes = np.array([(150, 400, 200, 450, 560, 740), (600, 800, 600, 800, 560, 700)], float)
    boxes[:, :4] += (5e5, 5e5, 6e6, 6e6)
    result = gravity.invert(observe(stations, boxes, (0.5, -0.8)), bounds=(-0.8, 0.5))
    assert result.converged and result.details["kernel"] == "corrected FFT"
    assert abs(height_above_ground(result.mesh, result.active_cells, stations)) < 5
    for body, box, contrast in zip(result.bodies[:2], boxes, (500, -800), strict=True):
        volume = np.prod(box[1::2] - box[::2])
        assert body.volume == pytest.approx(volume, rel=0.25)
        assert body.excess_mass == pytest.approx(contrast * volume, rel=0.3)
        np.testing.assert_allclose(body.centre, (box[1::2] + box[::2]) / 2, rtol=0, atol=25)


def test_bodies_and_mass_of_a_known_model():
    case = make_case("two_cubes")
    result = gravity.invert(case.data, case.mesh, case.bounds, reference_model=case.model)
    assert result.excess_mass == pytest.approx(2 * 500**3 * 1000)
    found = sorted((b.top, b.bottom, b.volume, *np.round(b.centre)) for b in result.bodies)
    assert found == [(100, 600, 500**3, 1050, 1550, -350), (300, 800, 500**3, 2050, 1250, -550)]


def test_a_profile_is_inverted_in_two_dimensions():
    stations = np.column_stack([np.arange(0.0, 600, 10), np.zeros((60, 2))])
    result = gravity.invert(
        observe(stations, [(250, 350, -1e6, 1e6, -90, -30)], [1]), bounds=(0, 1)
    )
    (body,) = result.bodies
    assert result.mesh.dim == 2 and result.excess_mass == pytest.approx(6e6, rel=0.1)
    np.testing.assert_allclose(body.centre, (300, -60), atol=8)


def test_tree_mesh_falls_back_to_the_dense_kernel_and_says_why(caplog):
    mesh = TreeMesh([[(5, 32)], [(5, 32)], [(2.5, 32)]], (-30, -30, -80), diagonal_balance=True)
    mesh.refine_box([[15, 35, -25]], [[85, 65, 0]], -1)
    with caplog.at_level(logging.INFO, "simpeg_safo"):
        result = gravity.invert(SLAB.data, mesh, (0, 1))
    assert "Kernel: dense" in caplog.text and "TreeMesh" in caplog.text
    stock = Simulation3DIntegral(mesh, survey=SLAB.data.survey, rhoMap=simpeg.maps.IdentityMap())
    np.testing.assert_allclose(result.predicted, stock.dpred(result.model), rtol=1e-4)
    assert result.converged and (result.bodies[0].top, result.bodies[0].bottom) == (10, 20)


def test_minimum_depth_hard_cells_and_untouched_inputs():
    hard = (SLAB.mesh.cell_centers[:, :2] == 47.5).all(axis=1)
    reference, lower, before = SLAB.model * hard, np.zeros(hard.size), SLAB.data.dobs.copy()
    for array in (hard, reference, lower):
        array.flags.writeable = False
    result = gravity.invert(
        SLAB.data, SLAB.mesh, (lower, 1), min_depth=7.5, reference_model=reference, hard_cells=hard
    )
    assert np.array_equal(result.model[hard], SLAB.model[hard])
    assert not result.model[SLAB.mesh.cell_centers[:, 2] > -7.5].any()
    assert np.array_equal(SLAB.data.dobs, before)


def test_logger_level_silences_everything(capfd, caplog):
    with caplog.at_level(logging.WARNING, "simpeg_safo"):
        gravity.invert(SLAB.data, SLAB.mesh, (0, 1))
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_the_result_does_not_depend_on_the_units_of_length():
    mesh = TensorMesh([1000 * h for h in SLAB.mesh.h], 1000 * SLAB.mesh.origin)
    data = changed(1000 * STATIONS, 1000 * SLAB.data.dobs, 1000 * SLAB.data.standard_deviation)
    small, large = (
        gravity.invert(*p, (0, 1)).model for p in ((SLAB.data, SLAB.mesh), (data, mesh))
    )
    assert np.linalg.norm(small - large) < 0.05 * np.linalg.norm(small)


def test_bounds_that_are_too_tight_warn_before_and_after():
    with pytest.warns(ConvergenceWarning), pytest.warns(InputWarning, match="at most"):
        result = gravity.invert(SLAB.data, SLAB.mesh, (0, 0.05))
    assert not result.converged and result.chi2_per_datum < result.history[0] / 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "swapped"),
        ({"bounds": None}, "bounds must be a pair"),
        ({"bounds": (0, np.nan)}, "NaN"),
        ({"bounds": (0, np.ones(3))}, "4800 active cells"),
        ({"bounds": (-1, 0)}, "cannot explain the sign"),
        (
            {"data": changed(dobs=np.r_[np.nan, SLAB.data.dobs[1:]])},
            "NaN at position 1, counted from 1",
        ),
        ({"data": changed(deviation=np.r_[1.0, np.zeros(399)])}, "0 at position 2"),
        ({"data": changed(STATIONS * 1e-5 + (55, 33, 0)), "mesh": None}, "degrees"),
        ({"data": changed(STATIONS + np.array([5e5, 0, 0]))}, "No station lies over the mesh"),
        ({"active_cells": np.ones(3, bool)}, "length 4800"),
        ({"hard_cells": SLAB.model > 0, "reference_model": 2 * SLAB.model}, "outside its bounds"),
        ({"min_depth": 100}, "deepest cell"),
        ({"method": "smooth"}, "method must be"),
        ({"population": 3}, "no option 'population'"),
        ({"topography": [[5e5, 0, 0], [6e5, 9, 0]]}, "under no station"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        gravity.invert(**{"data": SLAB.data, "mesh": SLAB.mesh, "bounds": (0, 1)} | options)


def test_a_job_that_cannot_fit_is_refused_with_its_size(monkeypatch):
    with pytest.raises(InputError, match="GB of memory"):
        gravity.build_mesh(SLAB.data, cell_size=(0.001, 0.001))
    monkeypatch.setattr(_memory, "available_memory", lambda: 1e6)
    with pytest.raises(InputError, match=r"needs about .* larger cells"):
        gravity.invert(SLAB.data, SLAB.mesh, (0, 1))


@pytest.mark.parametrize(("side", "width"), [(7, 5.0), (25, 10.0)])
def test_a_small_survey_gets_cells_of_half_its_spacing(side, width):
    x, y = np.meshgrid(10.0 * np.arange(side), 10.0 * np.arange(side))
    data = make_data(np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]), np.ones(x.size))
    mesh, _ = gravity.build_mesh(data)
    assert [h.min() for h in mesh.h[:2]] == pytest.approx([width, width])
    assert np.isin(x, mesh.cell_centers_x.round(6)).all()
    assert gravity.build_mesh(data, cell_size=(10, 5))[0].h[0].min() == 10


def test_gridded_stations_with_gaps_lie_over_cell_centres():
    x, y = np.meshgrid(4e5 + 12.5 * np.arange(20), 5e6 + 25 * np.arange(9))
    stations = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 310.0)])[
        np.arange(180) % 7 > 0
    ]
    mesh, active = gravity.build_mesh(make_data(stations, np.ones(len(stations))), depth=100)
    assert np.isin(stations[:, 0], mesh.cell_centers_x.round(6)).all()
    assert np.isin(stations[:, 1], mesh.cell_centers_y.round(6)).all()
    assert active.all() and mesh.nodes_z[-1] == pytest.approx(310) and 200 < mesh.nodes_z[0] <= 210
