import numpy as np
import pytest
from discretize import TensorMesh
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from simpeg_safo import InputError, InputWarning
from simpeg_safo.gravity._internal import make_data, to_mesh_frame

ALONG = np.arange(0.0, 1001, 25)


def survey(along=ALONG, across=0.0, bearing=30.0):
    turn = np.exp(1j * np.radians(90 - bearing))
    places = complex(4e5, 6e6) + (along + 1j * across) * turn
    return make_data(np.c_[places.real, places.imag, 0 * along], np.cos(along))


def stations(data):
    return data.survey.receiver_locations


@given(bearing=st.floats(0, 360), scatter=st.floats(0, 5))
def test_a_line_at_any_bearing_becomes_a_profile_and_maps_back(bearing, scatter):
    data = survey(across=scatter * np.random.default_rng(0).normal(size=41), bearing=bearing)
    before = stations(data).copy()
    local, _, frame = to_mesh_frame(data)
    x = stations(local)[:, :1]
    assert not np.ptp(stations(local)[:, 1]) and (local.dobs == data.dobs).all()
    assert_allclose(abs(x - x[0]).ravel(), ALONG, atol=0.1)
    assert abs(frame.to_map(x) - before[:, :2]).max() <= 3 * scatter + 1e-5
    assert_allclose(frame.to_map(frame.to_mesh(before[:, :2])), before[:, :2], rtol=0, atol=1e-6)
    assert (stations(data) == before).all() and (
        stations(to_mesh_frame(local)[0])[:, :1] == x
    ).all()


def test_parallel_lines_and_a_corner_stay_three_dimensional_unless_asked():
    parallel = survey(np.repeat(ALONG, 3), np.tile([-15, 0, 15], 41))
    corner = survey(np.minimum(ALONG, 500), np.maximum(ALONG - 500, 0))
    with pytest.warns(InputWarning, match="strip of 1000 by 30 m"):
        assert to_mesh_frame(parallel)[2].line is None
    assert to_mesh_frame(corner)[2].line is None
    assert to_mesh_frame(parallel, profile=True)[2].line.bearing == pytest.approx(30)
    with pytest.warns(InputWarning, match="narrow and shallow"):
        assert to_mesh_frame(survey(across=np.cos(ALONG)), profile=False)[2].line is None
    assert to_mesh_frame(survey(), TensorMesh([2, 2, 2]))[2].line is None
    with pytest.raises(InputError, match="3 dimensions"):
        to_mesh_frame(survey(), TensorMesh([2, 2, 2]), profile=True)


def test_repeated_readings_are_no_parallel_lines():
    assert to_mesh_frame(survey(np.repeat(ALONG, 3), np.tile([-4, 0, 4], 41)))[2].line


def test_a_crooked_line_is_a_profile_with_a_warning():
    with pytest.warns(InputWarning, match="beside their straight line"):
        assert to_mesh_frame(survey(across=45 * np.cos(ALONG / 80)))[2].line


def test_a_2d_mesh_in_eastings_keeps_them():
    data = survey(bearing=70)
    assert to_mesh_frame(data, TensorMesh([[1000], [9]], origin=(4e5, -9)))[0] is data


@pytest.mark.parametrize("bearing", [30, 90])
def test_the_ground_is_taken_along_the_line(bearing):
    x, y = np.mgrid[-2000:2001:500, -2000:2001:500].reshape(2, -1)
    data = survey(bearing=bearing)
    local, ground, _ = to_mesh_frame(data, topography=np.c_[x + 4e5, y + 6e6, 0.1 * x + 0.3 * y])
    expected = (stations(data)[:, :2] - (4e5, 6e6)) @ (0.1, 0.3)
    assert_allclose(np.interp(stations(local)[:, 0], *ground[:, ::2].T), expected, atol=1e-5)


def test_a_far_station_is_refused_where_a_mesh_is_to_be_built():
    data = survey(np.r_[ALONG[:9], 9e4, ALONG[9:]])
    with pytest.raises(InputError, match="station 10,"):
        to_mesh_frame(data)
    assert to_mesh_frame(data, TensorMesh([2, 2, 2]))[0] is data
