import json

import numpy as np
import pytest
from discretize import TensorMesh

from simpeg_safo import ConvergenceWarning, InputError, gravity
from simpeg_safo._numerics.genetic.evolution import MemeticPopulation
from simpeg_safo._numerics.prism_fields.prisms import rectangles_gz
from simpeg_safo.cli import main
from simpeg_safo.gravity._methods import binary as _binary
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.gravity.synthetic import make_case

MESH = TensorMesh([[(10.0, 40)], [(10.0, 12)]], "0N")
X, DEPTH = MESH.cell_centers[:, 0], -MESH.cell_centers[:, 1]
STATIONS = np.column_stack([np.arange(2.5, 400, 5), np.zeros((80, 2))])
KERNEL = rectangles_gz(STATIONS[:, ::2], MESH.cell_centers - 5, MESH.cell_centers + 5)
QUICK = {"population": 6, "generations": 3}


def box(west, east, top, bottom):
    return 1.0 * ((west < X) & (east > X) & (top < DEPTH) & (bottom > DEPTH))


LEFT, RIGHT = box(70, 130, 20, 60), box(260, 320, 20, 60)


def profile(model, noise=0.004, stated=None):
    observed = KERNEL @ model + np.random.default_rng(0).normal(0, noise, 80)
    return make_data(STATIONS, -observed, np.full(80, stated or noise))


def invert(data, bounds, **options):
    return gravity.invert(data, MESH, bounds, "binary", **{"random_seed": 0} | options)


def overlap(found, true):
    return ((found == true) & (true != 0)).sum() / ((found != 0) | (true != 0)).sum()


@pytest.mark.parametrize("name", ["two_cubes", "slab"])
def test_recovers_blocks(name):
    case = make_case(name)
    result = gravity.invert(case.data, case.mesh, case.bounds, "binary", random_seed=0)
    assert case.overlap(result.model) >= 0.95 and set(result.model) == {0, 1}
    assert result.converged and result.details["shape"] == "blocky"


def test_keeps_a_sphere_round():
    case = make_case("sphere")
    result = gravity.invert(case.data, case.mesh, case.bounds, "binary", random_seed=0, **QUICK)
    assert case.overlap(result.model) > 0.8 and result.details["shape"] == "round"


def test_recovers_the_pyramid_and_says_that_its_data_are_exact():
    case = make_case("pyramid")
    result = gravity.invert(case.data, case.mesh, case.bounds, "binary", random_seed=0)
    assert np.array_equal(result.model, case.model)
    assert result.converged and "free of noise" in result.stop_reason


def test_salt_is_carried_through_its_nil_zone():
    case = make_case("salt")
    options = {"contrast": case.contrast, "random_seed": 0, "shape": "round", "generations": 3}
    result = gravity.invert(case.data, case.mesh, case.bounds, "binary", population=8, **options)
    nil = abs(case.mesh.cell_centers[:, 2] + 1200) < 200
    assert not result.model[nil].any() and case.overlap(result.model) > 0.7
    assert overlap(result.cell_values["body"][nil], case.body[nil] > 0.5) > 0.6


@pytest.mark.parametrize(
    ("true", "bounds", "reference"),
    [
        (-0.4 * LEFT, (-0.4, 0), 0),
        (0.3 * LEFT - 0.6 * RIGHT, (-0.6, 0.3), 0),
        (0.5 * LEFT, (-0.2, 0.5), 0),
        (0.3 * LEFT + 0.8 * RIGHT, (0, np.where(X < 200, 0.3, 0.8)), 0),
        (0.5 * LEFT - 0.4 * RIGHT, (-0.4 * (X > 200), 0.5 * (X < 200)), 0),
        (0.25 + 0.5 * LEFT, (0.25, 0.75), 0.25),
    ],
    ids=["negative", "both", "one of both", "per cell", "sign per cell", "background"],
)
def test_contrast_comes_from_the_bounds(true, bounds, reference):
    result = invert(profile(true), bounds, reference_model=reference)
    assert result.converged and overlap(result.model - reference, true - reference) > 0.7
    assert np.any([result.model == level for level in (*bounds, reference)], axis=0).all()


def test_hard_cells_keep_any_value_and_minimum_depth_holds():
    hole = (X == 95) & (DEPTH < 80)
    options = {"hard_cells": hole, "reference_model": 0.9 * LEFT * hole, "min_depth": 20}
    result = invert(profile(LEFT * (1 - 0.1 * hole)), (0, 1), **options)
    assert np.array_equal(result.model[hole], 0.9 * LEFT[hole])
    assert np.array_equal(result.cell_values["body"][hole], LEFT[hole])
    assert not result.model[DEPTH < 20].any() and overlap(result.cell_values["body"], LEFT) > 0.8


@pytest.mark.filterwarnings("ignore::simpeg_safo.InputWarning")
def test_data_that_cannot_be_fitted_give_a_whole_body_and_a_warning():
    with pytest.warns(ConvergenceWarning, match="errors may be too small"):
        result = invert(profile(LEFT, 0.03, stated=0.001), (0, 1))
    assert not result.converged and len(result.bodies) == 1 and overlap(result.model, LEFT) > 0.7


def test_noise_alone_gives_no_body():
    result = invert(profile(0 * LEFT), (0, 1))
    assert result.converged and not result.model.any() and "without any body" in result.stop_reason


def test_seed_fixes_the_model_on_any_number_of_threads_and_is_reported(monkeypatch):
    data = profile(LEFT + box(200, 330, 50, 90), 0.01)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    first = invert(data, (0, 1), random_seed=None, **QUICK)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    again = invert(data, (0, 1), random_seed=first.details["random_seed"], **QUICK)
    assert np.array_equal(first.model, again.model) and first.history == again.history


def test_ensemble_gives_frequencies():
    case, options = make_case("slab", noise=0.1), {"random_seed": 1, "ensemble": 3, **QUICK}
    problem = case.data, case.mesh, case.bounds, "binary"
    here = gravity.invert(*problem, shape="round", **options)
    counts = 3 * here.cell_values["frequency"]
    assert set(counts) == {0, 1, 2, 3} and (counts[here.model > 0] >= 1).all()


@pytest.mark.parametrize("generation", [2, 5, 11])
def test_resumed_run_ends_where_an_unbroken_one_does(generation, tmp_path, monkeypatch):
    data, options = profile(LEFT + box(200, 330, 50, 90), 0.01), {"ensemble": 2, **QUICK}
    advance, calls, stop = MemeticPopulation.advance, [], [None]

    def counted(*args):
        advance(*args)
        calls.append(None)
        if len(calls) == stop[0]:
            raise KeyboardInterrupt

    monkeypatch.setattr(MemeticPopulation, "advance", counted)
    unbroken, total = invert(data, (0, 1), **options), len(calls)
    stop[0] = total + generation
    with pytest.raises(KeyboardInterrupt) as caught:
        invert(data, (0, 1), checkpoint=tmp_path / "state", **options)
    assert caught.value.result.model.any() and not caught.value.result.converged
    resumed = invert(data, (0, 1), checkpoint=tmp_path / "state", resume=True, **options)
    assert len(calls) == 2 * total + 1
    assert np.array_equal(resumed.cell_values["frequency"], unbroken.cell_values["frequency"])
    assert resumed.history == unbroken.history and resumed.details == unbroken.details


def test_command_takes_a_profile_a_table_an_ensemble_and_a_shape(tmp_path):
    data = profile(LEFT * np.interp(DEPTH, [0, 120], [1.0, 0.4]))
    rows = np.column_stack([STATIONS, -data.dobs, data.standard_deviation])
    np.savetxt(tmp_path / "line.obs", rows, header="80", comments="")
    (tmp_path / "table.csv").write_text("depth,contrast\n0,1.0\n120,0.4\n")
    flags = "--method binary --bounds 0 1 --cell-size 10 10 --ensemble 2 --shape round --seed 0"
    files = ["--contrast-table", tmp_path / "table.csv", "--out", tmp_path / "out"]
    assert main(["gravity", *map(str, [tmp_path / "line.obs", *files]), *flags.split()]) == 0
    text = (tmp_path / "out" / "summary.json").read_text()
    assert json.loads(text)["converged"] and '"runs_converged": 2' in text
    assert list((tmp_path / "out").glob("frequency*")) and (tmp_path / "out/report.png").exists()


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ((0, np.inf), {}, "finite"),
        ((0, 1), {"contrast": [[0, 2.0], [100, 0]]}, "within the bounds"),
        ((0, 1), {"contrast": 0.0}, "zero in every cell"),
        ((0, 1), {"ensemble": 0}, "ensemble"),
        ((0, 1), {"shape": "oval"}, "blocky"),
        ((0, 1), {"population": 1}, "population"),
        ((0, 1), {"random_seed": 1.5}, "random_seed"),
    ],
)
def test_bad_input_is_named_before_the_work(bounds, options, message, monkeypatch):
    monkeypatch.setattr(_binary, "run_compact", None)
    with pytest.raises(InputError, match=message):
        invert(profile(LEFT), bounds, **options)
