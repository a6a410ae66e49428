"""Which anomalies of several lines are taken for one body."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simpeg_safo import InputError, resistivity
from simpeg_safo.resistivity._appraisal.fence import letter
from simpeg_safo.resistivity._appraisal.linking import link_across_lines

X = np.linspace(0, 200, 5)


def section(start, direction=(1, 0)):
    profile = SimpleNamespace(
        electrodes=np.c_[X, 0 * X], map_coordinates=np.add(start, np.outer(X, direction))
    )
    host = {"resistivity": np.array([100.0]), "core": np.array([True]), "chargeability": None}
    return SimpleNamespace(profile=profile, **host)


def anomaly(x, **changes):
    usual = {"top_depth": 2, "width": 10, "height": 8, "resistivity": 10, "chargeability": None}
    return SimpleNamespace(x=x, **usual | changes)


def sizes(sections, anomalies):
    return sorted(map(len, link_across_lines(sections, anomalies)))


@pytest.mark.parametrize(
    ("other", "gap", "is_linked"),
    [
        (anomaly(115), 20, True),
        (anomaly(125), 20, False),
        (anomaly(100, resistivity=900), 20, False),
        (anomaly(100, top_depth=8), 20, False),
        (anomaly(100, width=50), 20, False),
        (anomaly(100), 110, False),
    ],
)
def test_two_anomalies_are_linked_if_alike_and_facing(other, gap, is_linked):
    found = sizes([section((0, 0)), section((0, gap))], [[anomaly(100)], [other]])
    assert found == ([2] if is_linked else [1, 1])


def test_a_line_that_shows_nothing_breaks_the_chain():
    lines = [section((0, y)) for y in (0, 20, 40)]
    assert sizes(lines, [[anomaly(100)], [anomaly(104)], [anomaly(108)]]) == [3]
    assert sizes(lines, [[anomaly(100)], [], [anomaly(108)]]) == [1, 1]


def test_reversed_and_crossing_lines():
    lines = [section((0, 0)), section((200, 20), (-1, 0))]
    assert link_across_lines(lines, [[anomaly(50)], [anomaly(50), anomaly(150)]])[0] == [
        (0, 0),
        (1, 1),
    ]
    lines = [section((0, 0)), section((60, -100), (0, 1))]
    assert sizes(lines, [[anomaly(61)], [anomaly(99)]]) == [2]
    assert sizes(lines, [[anomaly(61)], [anomaly(140)]]) == [1, 1]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0, 6.28))
def test_groups_do_not_depend_on_the_map_and_hold_each_anomaly_once(seed, angle):
    random, (c, s) = np.random.default_rng(seed), (np.cos(angle), np.sin(angle))
    anomalies = [[anomaly(x) for x in random.uniform(0, 200, 5)] for _ in range(4)]
    groups = link_across_lines([section((0, 20 * k)) for k in range(4)], anomalies)
    turned = [section((5e5 - 20 * k * s, 4e6 + 20 * k * c), (c, s)) for k in range(4)]
    assert link_across_lines(turned, anomalies) == groups
    assert sorted(m for group in groups for m in group) == [
        (i, j) for i in range(4) for j in range(5)
    ]
    assert all(len({line for line, _ in group}) == len(group) for group in groups)


def test_labels_and_bad_input():
    assert [letter(k) for k in (0, 25, 26, 53)] == ["A", "Z", "AA", "BB"]
    with pytest.raises(InputError, match="dictionary"):
        resistivity.recurring_anomalies([])
