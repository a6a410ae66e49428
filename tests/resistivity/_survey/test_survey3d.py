import dataclasses

import numpy as np
import pytest
from simpeg.electromagnetics.static.utils import geometric_factor

from simpeg_safo import InputError
from simpeg_safo.resistivity import Survey3D

GRID = [[x, y, 0.1 * x] for y in range(3) for x in range(4)]
ABMN = [[0, 1, 6, 7], [8, -1, 2, 3], [0, 1, 10, -1], [0, 1, 4, 9], [11, -1, 5, -1]]


def survey(**fields):
    return Survey3D(GRID, ABMN, [1.0, 2, 3, 4, 5], **fields)


def test_it_goes_to_simpeg_and_back_with_the_same_geometric_factors():
    given = survey(standard_deviation=np.full(5, 0.1), ip=np.arange(5.0))
    data, order = given.to_simpeg(), given.simpeg_order
    np.testing.assert_allclose(1 / geometric_factor(data.survey), given.geometric_factor[order])
    back = Survey3D.from_simpeg(data, ip=given.to_simpeg(ip=True))
    for name in ("positions", "resistance", "standard_deviation", "ip"):
        np.testing.assert_array_equal(getattr(back, name), getattr(given, name)[order])


def test_joined_surveys_share_the_electrodes_that_coincide():
    first = survey()
    second = dataclasses.replace(first, electrodes=first.electrodes + np.array([0.001, 2, 0]))
    both = first.join(second)
    assert len(both.electrodes) == 20
    np.testing.assert_array_equal(both.positions[:5], first.positions)
    np.testing.assert_allclose(both.positions[5:], second.positions, atol=0.002)


def test_two_electrodes_of_a_reading_in_one_place_are_refused():
    with pytest.raises(InputError, match=r"Reading 1 has two electrodes in one place, at x = 0"):
        Survey3D([GRID[0], *GRID], [[0, 4, 1, 7]], [1.0])
