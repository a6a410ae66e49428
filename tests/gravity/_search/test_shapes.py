"""Simple shapes as the compact method's model. All bodies are synthetic."""

import warnings

import numpy as np
import pytest
from simpeg import Data

from benchmarks.gravity.cases import further_case
from benchmarks.gravity.field_conditions import deep_case
from simpeg_safo import InputWarning, gravity


@pytest.fixture(scope="module")
def pair():
    """The noise's own chi-squared is 992 for 900 stations."""
    return deep_case("deep beside shallow", 65)


def test_noise_above_the_target_does_not_split_a_deep_body(pair):
    cells = gravity.invert(pair.data, pair.mesh, pair.bounds, depth_exponent=1.0)
    assert cells.details["simple_shapes"] == 0
    assert len(cells.bodies) > 2
    result = gravity.invert(pair.data, pair.mesh, pair.bounds)
    assert len(result.bodies) == result.details["simple_shapes"] == 2
    assert pair.overlap(result.model) > 0.7
    assert result.converged
    assert result.history[-1] == pytest.approx(result.chi2_per_datum)
    assert result.chi2_per_datum < 1 + np.sqrt(2 / 900)
    assert any("Simple shapes" in note for note in result.notes)


def test_a_void_under_a_level_is_found_as_an_ore_body_is():
    case = deep_case("deep body", 40)
    values = 3 * abs(case.data.dobs).max() - case.data.dobs
    data = Data(case.data.survey, dobs=values, standard_deviation=case.data.standard_deviation)
    result = gravity.invert(data, case.mesh, (-1.0, 0.0))
    assert result.details["simple_shapes"] == 1
    assert case.overlap(-result.model) > 0.7


@pytest.mark.parametrize(("factor", "is_on_target"), [(1, True), (3, False)])
def test_shapes_give_up_little_mass_to_stay_on_target(factor, is_on_target):
    """The noise's own chi-squared is 812. With errors far too large, the shapes stay whole."""
    case = deep_case("deep body", 36)
    errors = factor * case.data.standard_deviation
    data = Data(case.data.survey, dobs=case.data.dobs, standard_deviation=errors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        result = gravity.invert(data, case.mesh, case.bounds)
    assert result.model.sum() == pytest.approx(case.model.sum(), rel=0.04)
    assert (abs(result.chi2_per_datum - 1) < np.sqrt(2 / 900)) == is_on_target
    assert ("below the target" in result.stop_reason) != is_on_target


def test_an_arc_stays_a_body_of_cells():
    case = further_case("arc", 1)
    result = gravity.invert(case.data, case.mesh, case.bounds)
    assert result.details["simple_shapes"] == 0
    assert case.overlap(result.model) > 0.8


def test_depth_limits_hold_and_a_drilled_hole_leaves_the_cells_free():
    case = deep_case("pipe", 47)
    result = gravity.invert(case.data, case.mesh, case.bounds, min_depth=50)
    assert result.details["simple_shapes"] == 1
    assert not result.model[case.mesh.cell_centers[:, 2] > -50].any()
    hole = np.arange(case.mesh.n_cells) == case.model.argmax()
    drilled = gravity.invert(
        case.data, case.mesh, case.bounds, hard_cells=hole, reference_model=1.0 * hole
    )
    assert drilled.details["simple_shapes"] == 0
