import csv
import json
import pickle

import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from simpeg_safo import InputError, InputWarning, gravity, plotting
from simpeg_safo._numerics.field_processing.nuisance import NuisanceFilter
from simpeg_safo._numerics.prism_fields.prisms import prisms_gz, rectangles_gz
from simpeg_safo.cli._main import main
from simpeg_safo.gravity._ensemble import basins, fit, variants
from simpeg_safo.gravity._ensemble.cells import CellGeometry, Member, random_field
from simpeg_safo.gravity._ensemble.summary import measure
from simpeg_safo.gravity._internal import make_data
from simpeg_safo.gravity._search.filtered import FilteredKernel

MESH = TensorMesh([[(10.0, 14)], [(10.0, 14)], [(8.0, 9)]], "00N")
GRID = np.c_[MESH.cell_centers[: 14 * 14, :2], np.zeros(14 * 14)]
BLOCK = np.array([[47.0, 88.0, 53.0, 92.0, -49.0, -19.0]])
MASS = 1000 * 41 * 39 * 30
SECTION = TensorMesh([[(10.0, 30)], [(10.0, 10)]], "0N")
LINE = np.c_[np.linspace(3, 297, 40), np.zeros((40, 2))]


def observed(stations, exact, noise=0.02):
    deviations = np.full(exact.size, noise * abs(exact).max())
    return make_data(stations, -np.random.default_rng(0).normal(exact, deviations), deviations)


def of_rectangles(*rectangles):
    """The gz on LINE of rows of west, east, top, base and contrast."""
    west, east, top, base, contrast = np.transpose(rectangles)
    return rectangles_gz(LINE[:, ::2], np.c_[west, -base], np.c_[east, -top]) @ contrast


DATA = observed(GRID, prisms_gz(GRID, BLOCK))
PROFILE = observed(LINE, of_rectangles((123, 178, 22, 56, 1.0)))
BASIN = observed(LINE, of_rectangles((90, 210, 0, 20, -0.5), (120, 180, 20, 35, -0.5)), 0.01)


def invert(data=PROFILE, mesh=SECTION, bounds=(0, 1), *method, **options):
    return gravity.invert(
        data, mesh, bounds, *method, **{"ensemble": 6, "random_seed": 1} | options
    )


def width(percentiles):
    return percentiles[-1] - percentiles[0]


@pytest.fixture(scope="module")
def block():
    return invert(DATA, MESH, ensemble=20)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_fit_is_that_of_bounded_least_squares(seed):
    rng, cells = np.random.default_rng(seed), np.r_[np.arange(20), np.arange(10, 25)]
    nuisance = NuisanceFilter(np.ones((12, 1)), rng.normal(size=(12, 2)))
    kernel = FilteredKernel(30 * rng.normal(size=(12, 25)), rng.uniform(1, 2, 12), nuisance)
    operator = fit.FillOperator(kernel, cells, rng.normal(size=35))
    level, variance = rng.normal(0.5, 2, 35), rng.uniform(0.01, 1, 35)
    data = operator.forward(rng.uniform(size=35))
    assert data @ operator.forward(level) == pytest.approx(operator.adjoint(data) @ level)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit, "_TOLERANCE", 1e-5)
        found = fit.FillSolver(np.zeros(35), np.ones(35), 12).fit(operator, data, level, variance)
    rows = np.r_[np.transpose([*map(operator.forward, np.eye(35))]), np.diag(variance**-0.5)]
    best = lsq_linear(rows, np.r_[data, level * variance**-0.5], (0, 1), "bvls").x
    np.testing.assert_allclose(found, best, atol=1e-4)


def test_random_fields_have_their_covariance():
    rng, points = np.random.default_rng(0), np.array([[5e5, 7e6], [5e5 + 30, 7e6 + 40]])
    draws = np.array([random_field(points, 50.0, rng) for _ in range(600)])
    np.testing.assert_allclose(np.cov(draws.T), [[1, 0.61], [0.61, 1]], atol=0.13)


def test_a_block_that_fills_cells_in_part_is_measured_within_a_cell():
    fill = gravity.synthetic._filled_fraction(MESH, BLOCK)
    cells = np.flatnonzero(fill)
    member = Member(cells, fill[cells], 2 * fill[cells], 0.0, 1.0)
    row = measure(CellGeometry(MESH, np.ones(MESH.n_cells, bool)), member, 0 * cells, 1)[0]
    np.testing.assert_allclose(row[:3], [2 * MASS, MASS / 1000, 19])
    np.testing.assert_allclose(row[3:], [67.5, 72.5, -34], atol=0.3)


def test_ranges_hold_the_block_and_the_model_is_unchanged(block):
    low, high = block.details["excess_mass_interval"]
    assert 0.85 * MASS < low < MASS < high < 1.25 * MASS
    body = block.details["percentiles"]["bodies"][0]
    assert body["chance"] == 1 and 10 < body["top"][0] < 19 < body["top"][2] < 28
    np.testing.assert_allclose(body["centre"][1], [67.5, 72.5, -34], atol=2.5)
    assert 0.8 < block.details["ensemble_misfit"] < 1.3
    assert np.array_equal(block.model, gravity.invert(DATA, MESH, (0, 1)).model)


def test_probability_is_high_in_the_block_and_nil_far_from_it(block):
    chance, fill = block.cell_values["probability"], gravity.synthetic._filled_fraction(MESH, BLOCK)
    assert chance[fill > 0.99].mean() > 0.85 and chance[fill == 0].mean() < 0.01
    assert chance.min() == 0 and chance.max() <= 1 and ((chance > 0.2) & (chance < 0.8)).any()


def test_the_hole_passes_through_the_block_and_is_drawn(block):
    (hole,) = block.holes
    assert 55 <= hole.easting <= 80 and 60 <= hole.northing <= 85 and hole.elevation == 0
    assert hole.entry_range[0] < 19 < hole.entry_range[1] < 49 < hole.length
    assert hole.chance == 21 / 22 and abs(hole.thickness - 30) <= 10
    figure = plotting.gravity_report(block, sections=[[0, 0, 2 * hole.easting, 2 * hole.northing]])
    texts = [text.get_text() for ax in figure.get_axes() for text in ax.texts]
    assert texts.count("H1, 95 %") == 5 and any("entry (80 % range)" in text for text in texts)


def test_a_range_of_contrasts_widens_the_volume_more_than_the_mass():
    fixed, ranged = (
        invert(ensemble=12, contrast_range=given).details["percentiles"]["whole"]
        for given in (None, (0.6, 1.4))
    )
    assert width(ranged["volume"]) > 2.5 * width(fixed["volume"])
    assert width(ranged["excess_mass"]) < 2 * width(fixed["excess_mass"])


def test_contrasts_that_cannot_fit_are_left_out_with_a_warning():
    with pytest.warns(InputWarning, match="contrasts tried within the contrast range"):
        result = invert(contrast_range=(0.01, 0.5), regional=None)
    assert result.details["ensemble_misfit"] < 2


def test_a_logged_hole_narrows_the_probabilities_around_it_and_is_not_proposed_again():
    x, z = SECTION.cell_centers.T
    hard, body = x == 155, (z < -20) & (z > -60)
    before = invert(ensemble=20)
    after = invert(ensemble=20, hard_cells=hard, reference_model=1.0 * (hard & body))
    doubts = [
        r.cell_values["probability"] * (1 - r.cell_values["probability"]) for r in (before, after)
    ]
    beside = abs(x - 155) == 10
    assert doubts[1][beside].sum() < 0.85 * doubts[0][beside].sum()
    assert np.array_equal(after.cell_values["probability"][hard], body[hard])
    assert abs(after.holes[0].position[0] - 155) > 15 and after.holes[0].easting is None


def test_bodies_of_both_signs_each_get_their_range_and_their_hole():
    data = observed(LINE, of_rectangles((50, 100, 15, 45, 1.0), (200, 240, 15, 45, -0.6)), 0.01)
    result = invert(data, bounds=(-0.6, 1), regional=None, min_depth=10)
    masses = [body["excess_mass"][1] for body in result.details["percentiles"]["bodies"]]
    np.testing.assert_allclose(masses, [1.5e6, -0.72e6], rtol=0.2)
    assert [round(hole.position[0], -2) for hole in result.holes] == [100, 200]
    assert not result.cell_values["probability"][-30:].any()


@pytest.mark.parametrize("method", ["lp", "binary"])
def test_other_methods(method):
    options = {"population": 4, "generations": 2} if method == "binary" else {}
    result = invert(PROFILE, SECTION, (0, 1), method, ensemble=3, **options)
    np.testing.assert_allclose(result.details["excess_mass_interval"], 1000 * 55 * 34, rtol=0.2)
    assert 123 < result.holes[0].position[0] < 178 and "only approximate" in result.notes[-1]


def test_an_octree_under_terrain_with_no_upper_bound():
    mesh = TreeMesh([[(10.0, 16)], [(10.0, 16)], [(10.0, 8)]], [0, 0, -70], diagonal_balance=True)
    mesh.refine_box([[30, 30, -60]], [[110, 110, 10]], -1)
    result = invert(DATA, mesh, (0, np.inf), active_cells=mesh.cell_centers[:, 2] < 0, ensemble=2)
    np.testing.assert_allclose(result.details["excess_mass_interval"], MASS, rtol=0.25)
    assert result.holes[0].elevation == 0


def test_noise_alone_gives_no_hole():
    noise = make_data(LINE, np.random.default_rng(0).normal(0, 0.9, 40), np.ones(40))
    result = invert(noise, ensemble=2)
    assert not result.holes and not result.cell_values["probability"].any()
    assert result.details["percentiles"]["whole"]["top"] is None
    plotting.gravity_report(result)


def test_a_basin_gets_a_range_of_depths_that_a_hole_pins():
    options = {"contrast_range": (-0.6, -0.4), "drilled_depths": [[105, 0, 20]], "ensemble": 5}
    result = invert(BASIN, SECTION, (-0.5, 0), "basin", **options)
    (low, _, high), x = result.basement.percentiles[:, 0], result.basement.x[0]
    assert low[x == 145] < 35 < high[x == 145] and (high - low)[x == 105] < 1e-6
    assert result.holes[0].target == "basement" and 120 < result.holes[0].position[0] < 180
    assert result.cell_values["probability"].reshape(10, 30)[[-1, 0], 15].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("problem", "module", "name"),
    [
        ((PROFILE, SECTION, (0, 1), "compact"), variants, "draw_member"),
        ((PROFILE, SECTION, (0, 1), "lp"), variants, "draw_member"),
        ((BASIN, SECTION, (-0.5, 0), "basin"), basins, "run_basin"),
    ],
)
def test_an_interrupted_ensemble_resumes(problem, module, name, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    original, calls = getattr(module, name), []

    def counted(*arguments, **options):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return original(*arguments, **options)

    monkeypatch.setattr(module, name, counted)
    options = {"ensemble": 3, "checkpoint": tmp_path / "state", "random_seed": None}
    with pytest.raises(KeyboardInterrupt) as caught:
        invert(*problem, **options)
    assert caught.value.result.stop_reason == "interrupted after 2 of 3 members"
    assert "probability" in caught.value.result.cell_values
    resumed = invert(*problem, **options, resume=True)
    assert len(calls) == 4
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    unbroken = invert(*problem, ensemble=3, random_seed=resumed.details["random_seed"])
    assert resumed.details == unbroken.details and resumed.holes == unbroken.holes
    assert pickle.loads(pickle.dumps(resumed)).holes == resumed.holes


def test_the_command_puts_the_holes_of_a_profile_on_the_map(tmp_path):
    east, north = 500_000 + 0.6 * LINE[:, 0], 7_000_000 + 0.8 * LINE[:, 0]
    rows = np.c_[east, north, 0 * east + 300, -PROFILE.dobs, PROFILE.standard_deviation]
    np.savetxt(tmp_path / "line.csv", rows, delimiter=",", header="x,y,z,gz,std", comments="")
    flags = "--bounds 2.7 3.7 --background-density 2.7 --ensemble 4 --contrast-range 3.5 3.9"
    out = tmp_path / "out"
    flags = [*flags.split(), "--cell-size", "10", "10", "--out", str(out)]
    assert main(["gravity", str(tmp_path / "line.csv"), *flags]) == 0
    summary = json.loads((out / "summary.json").read_text())
    (hole,) = csv.DictReader((out / "holes.csv").read_text().splitlines())
    assert summary["details"]["contrast_range"] == [0.8, 1.2]
    assert float(hole["easting"]) == pytest.approx(500_090, abs=12)
    assert summary["holes"][0]["northing"] == pytest.approx(7_000_120, abs=16)
    assert "probability" in (out / "model.csv").read_text().splitlines()[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ensemble": 2.5}, "ensemble must be a whole number"),
        ({"ensemble": None, "contrast_range": (0.5, 1)}, "needs an ensemble"),
        ({"contrast_range": 0.5}, "two contrasts"),
        ({"contrast_range": (0, 1)}, "without zero"),
        ({"contrast_range": (0.5, np.nan)}, "finite"),
        ({"contrast_range": (-1, -0.5)}, "bounds forbid"),
        ({"random_seed": -1}, "random_seed"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        invert(**options)
