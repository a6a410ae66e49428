from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simpeg import Data
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.electromagnetics.static.utils import apparent_resistivity_from_voltage

from simpeg_safo import InputError
from simpeg_safo.resistivity._survey.measurements import Measurements
from simpeg_safo.resistivity._survey.profile import Profile

ELECTRODES = np.c_[np.arange(6) * 2.0, np.zeros(6)]
ABMN = [[0, 3, 1, 2], [0, -1, 1, -1], [1, 0, 2, 3], [0, -1, 2, 3], [0, 3, 4, 5], [0, 3, 1, 2]]


@pytest.fixture
def profile():
    values = np.array([1.0, 2, -3, 0, 5, 6])
    return Profile(ELECTRODES, ABMN, values, standard_deviation=np.arange(1, 7) / 10, ip=values - 2)


def test_factors_of_the_standard_arrays(profile):
    assert_allclose(profile.geometric_factor[:4], np.pi * 2 * np.array([2, 2, 6, 12]))


def test_a_stated_remote_electrode_enters_the_factor():
    profile = Profile(ELECTRODES, [[0, -1, 2, -1]], [1.0], remote_b=[-8, 5, 0])
    assert_allclose(profile.geometric_factor, 2 * np.pi / (1 / 4 - 1 / 13))


def test_a_null_array_has_no_apparent_resistivity():
    assert np.isnan(Profile(ELECTRODES, [[1, -1, 0, 2]], [0.1]).apparent_resistivity).all()


def test_simpeg_finds_the_same_apparent_resistivities(profile):
    data = profile.to_simpeg()
    stock = apparent_resistivity_from_voltage(data.survey, data.dobs, eps=0)
    assert_allclose(abs(stock), abs(profile.apparent_resistivity[profile.simpeg_order]))
    assert data.survey.nSrc == 3


def test_round_trip_through_simpeg(profile):
    back = Profile.from_simpeg(profile.to_simpeg(), ip=profile.to_simpeg(ip=True))
    for name in ("abmn", "resistance", "standard_deviation", "ip", "geometric_factor"):
        assert_allclose(getattr(back, name), getattr(profile, name)[profile.simpeg_order])
    assert back.ip_standard_deviation is None


def test_simpeg_currents_and_apparent_resistivities_become_resistances():
    a, m, n, b = ELECTRODES[:4]
    volts = dc.sources.Dipole([dc.receivers.Dipole(m, n)], a, b, current=2.0)
    apparent = dc.receivers.Dipole(m, n, data_type="apparent_resistivity")
    survey = dc.Survey([volts, dc.sources.Dipole([apparent], a, b)])
    data = Data(survey, dobs=np.array([6.0, 12 * np.pi]))
    assert_allclose(Profile.from_simpeg(data).resistance, 3)
    survey.set_geometric_factor()
    assert_allclose(Profile.from_simpeg(data).resistance, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"resistance": [1.0]}, "shape"),
        ({"resistance": [1, 2, np.nan, 4, 5, 6]}, r"resistance\[2\] is nan"),
        ({"abmn": [[0, 1, 1, 2]] * 6}, "twice"),
        ({"abmn": [[0, 1, 2, 6]] * 6}, "electrode number"),
        ({"abmn": [[-1, 1, 2, 3]] * 6}, "remote A"),
        ({"electrodes": ELECTRODES[::-1]}, "sorted"),
        ({"electrodes": 0 * ELECTRODES}, "Two electrodes lie at"),
        ({"offsets": [0, 1]}, "one finite distance for each"),
        ({"standard_deviation": -np.ones(6)}, "negative"),
        ({"topography": [[1, 0], [0, 0]]}, "sorted"),
    ],
)
def test_bad_input_is_refused(profile, change, message):
    with pytest.raises(InputError, match=message):
        replace(profile, **change)


def wenner_line(start, **fields):
    electrodes = np.column_stack([start + np.arange(5.0), np.zeros(5)])
    return Profile(electrodes, [[0, 3, 1, 2], [1, 4, 2, 3]], [start + 1, start + 2], **fields)


def test_selection_takes_every_value_of_a_reading_along():
    whole = wenner_line(0, ip=[5, 6], ip_windows=[[9, 3], [8, 4]], file_lines=[7, 9])
    for chosen in ([1], [False, True]):
        part = whole.select(chosen)
        assert (part.abmn.tolist(), part.resistance[0], part.ip[0]) == ([[1, 4, 2, 3]], 2, 6)
        assert (part.ip_windows.tolist(), part.file_lines.tolist()) == ([[8, 4]], [9])
    for chosen, message in (([2], "indices"), ([True], "mask"), ([False, False], "No reading")):
        with pytest.raises(InputError, match=message):
            whole.select(chosen)


def test_joined_profiles_share_electrodes_and_keep_their_readings():
    east = wenner_line(2.001, ip=[5, 6], ip_unit="ms", standard_deviation=[0.1, 0.2])
    joined = wenner_line(0).join(east)
    np.testing.assert_allclose(joined.electrodes[:, 0], [0, 1, 2, 3, 4, 5.001, 6.001])
    np.testing.assert_allclose(joined.positions[2:], east.positions, atol=2e-3)
    np.testing.assert_array_equal(joined.ip, [np.nan, np.nan, 5, 6])
    assert (joined.ip_unit, joined.standard_deviation.tolist()) == ("ms", [0, 0, 0.1, 0.2])
    with pytest.raises(InputError, match="differ in ip_unit"):
        east.join(wenner_line(0, ip=[1, 2], ip_unit="mrad"))


def test_measurements_lie_anywhere_and_in_any_order():
    square = Measurements([[1, 1, 0], [0, 1, 0], [1, 0, 0], [0, 0, 0]], [[0, 1, 2, 3]], [1.0])
    assert square.geometric_factor[0] == pytest.approx(2 * np.pi / (2 - 2**0.5))
    with pytest.raises(InputError, match="one electrode twice"):
        Measurements(square.electrodes, [[0, 1, 2, 0]], [1.0])
