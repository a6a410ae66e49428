from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simpeg_safo import InputError
from simpeg_safo.resistivity import design, edit
from simpeg_safo.resistivity._survey.editing import number_ranges, reciprocal_errors

LAYOUT = design.make_array("pole-dipole", 2.0 * np.arange(10), levels=4)
STEPS = np.arange(LAYOUT.n_data)
LINE = replace(
    LAYOUT,
    resistance=LAYOUT.resistance * (1 + STEPS / 10),
    standard_deviation=LAYOUT.resistance * (1 + STEPS / 10) * STEPS / 100,
    ip=STEPS - 3.0,
    ip_unit="mV/V",
)


@given(st.sets(st.integers(1, 26), max_size=6), st.sets(st.integers(1, 10), max_size=2))
def test_two_edits_in_turn_are_one_because_numbers_are_kept(readings, electrodes):
    kept = [
        k + 1
        for k, row in enumerate(LINE.abmn.tolist())
        if k + 1 not in readings and not {e + 1 for e in row} & electrodes
    ]
    if not kept:
        return
    first = edit(LINE, drop_electrodes=electrodes)
    twice = edit(first, drop_readings=readings & {*first.numbers})
    for edited in (twice, edit(LINE, drop_readings=readings, drop_electrodes=electrodes)):
        assert edited.numbers.tolist() == kept
        np.testing.assert_array_equal(edited.ip, LINE.ip[np.subtract(kept, 1)])
        np.testing.assert_array_equal(edited.positions, LINE.positions[np.subtract(kept, 1)])


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ({"resistivity_range": (115, 145)}, [3, 4, 5]),
        ({"max_error": 2.5}, [1, 2, 3]),
        # The factor of a pole-dipole array is 2 pi a n (n + 1): 25.1 m at n = 1, and 75.4 m at 2.
        ({"max_geometric_factor": 75}, [1, 2, 3, 4, 5, 6, 7, 8]),
        ({"x_range": (12, np.inf)}, [7, 8, 15]),
    ],
)
def test_each_limit_keeps_what_it_should_and_says_so(rule, kept):
    edited = edit(LINE, **rule)
    assert edited.numbers.tolist() == kept
    assert edited.notes[-1].startswith(f"Left out {26 - len(kept)} of 26 readings")


def test_a_limit_on_ip_keeps_the_resistance():
    edited = edit(LINE, ip_range=(0, 20))
    assert np.flatnonzero(np.isnan(edited.ip)).tolist() == [0, 1, 2, 24, 25]
    assert edited.n_data == 26 and "(no. 1-3, 25-26)" in edited.notes[-1]
    assert np.isfinite(LINE.ip).all() and edit(LINE) is LINE


def test_reciprocals_are_paired_whatever_the_order_of_their_electrodes():
    line = design.make_array("dipole-dipole", np.arange(7.0), levels=2)
    abmn = np.vstack([line.abmn, line.abmn[0, [2, 3, 0, 1]], line.abmn[1, [3, 2, 0, 1]]])
    resistance = np.r_[line.resistance, line.resistance[:2] * [1.5, -1.02]]
    both = type(line)(line.electrodes, abmn, resistance)
    expected = [40, 2 / 1.01, *[np.nan] * 5, 40, 2 / 1.01]
    np.testing.assert_allclose(reciprocal_errors(both), expected)
    assert edit(both, max_reciprocal_error=5).numbers.tolist() == [2, 3, 4, 5, 6, 7, 9]


@pytest.mark.parametrize(
    ("line", "rule", "message"),
    [
        (LINE, {"drop_readings": [0]}, "no reading 0; the line has 1-26"),
        (LINE, {"drop_electrodes": range(9, 10**12)}, "no electrode 11"),
        (LINE, {"drop_readings": np.ones(26, bool)}, "whole numbers"),
        (LINE, {"drop_readings": "12"}, "whole numbers"),
        (LINE, {"x_range": (5, 1)}, "low and a high"),
        (LINE, {"resistivity_range": (np.nan, 1)}, "low and a high"),
        (LINE, {"resistivity_range": (1, 2)}, "No reading is left"),
        (LINE, {"ip_range": (50, 60)}, "All IP values"),
        (LINE, {"max_error": 0}, "stated error"),
        (LINE, {"max_reciprocal_error": 5}, "no reciprocal"),
        (LAYOUT, {"max_error": 5}, "states no errors"),
        (LAYOUT, {"ip_range": (0, 1)}, "no IP"),
        ("line.dat", {}, "must be a Profile"),
    ],
)
def test_an_edit_that_cannot_be_made_is_named(line, rule, message):
    with pytest.raises(InputError, match=message):
        edit(line, **rule)


@given(st.sets(st.integers(1, 40), min_size=1))
def test_listed_runs_give_back_their_numbers(numbers):
    runs = [[*map(int, run.split("-"))] for run in number_ranges(numbers, 40).split(", ")]
    assert [n for run in runs for n in range(run[0], run[-1] + 1)] == sorted(numbers)
