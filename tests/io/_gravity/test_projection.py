import numpy as np
import pandas
import pyproj
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from simpeg_safo import InputError, InputWarning, io


def read(x, y, names=("lon", "lat"), **options):
    table = pandas.DataFrame({names[0]: x, names[1]: y, "z": 0.0, "g": 1.0})
    data = io.read_gravity(table, **options)
    return data.survey.receiver_locations[:, :2], data.crs


@given(longitude=st.floats(-180, 359), latitude=st.floats(-89.9, 89.9), bearing=st.floats(0, 360))
@example(longitude=179.999, latitude=-17, bearing=90)
def test_distances_on_the_map_are_those_on_the_ellipsoid(longitude, latitude, bearing):
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(longitude, latitude, bearing, 5000)
    xy, _ = read([longitude, east], [latitude, north])
    assert np.hypot(*(xy[1] - xy[0])) == pytest.approx(
        5000, rel=0.0065 if abs(latitude) > 80 else 0.001
    )


def test_the_crs_names_the_files_system_or_the_one_to_project_to():
    x, y = [21, 21.01], [0, -0.01]
    xy, crs = read(x, y)
    assert crs == "EPSG:32734"
    assert_allclose(xy[0], [5e5, 1e7])
    assert_allclose(read(x, np.abs(y), ("lon (°E)", "lat (°S)"))[0], xy)
    assert_allclose(read(x, y, "xy", crs=4326)[0], xy)
    assert_allclose(read(x, y, crs="EPSG:32634")[0], xy - (0, 1e7), atol=1e-6)
    same, crs = read(*xy.T, "xy", crs="EPSG:32734")
    assert crs == "EPSG:32734" and (same == xy).all()
    assert read(*xy.T, "xy")[1] is None


def test_a_map_in_feet_or_out_of_scale_gives_way_to_utm():
    x, y = [-122.5, -122.4], [38.9, 39.0]
    expected = read(x, y)[0]
    feet, mercator = (pyproj.Proj(f"EPSG:{code}")(x, y) for code in (2226, 3857))
    assert_allclose(read(*feet, "xy", crs=2226)[0], expected, rtol=0, atol=3)
    with pytest.warns(InputWarning, match="not true to scale"):
        assert_allclose(read(*mercator, "xy", crs=3857)[0], expected)


def test_a_window_is_in_degrees_or_in_metres():
    x, y = [21, 21.01, 21.02], [-1, -1.01, -1]
    in_degrees, in_metres = (read(x, y, window=w)[0] for w in ((21.005, 22), (500500, 6e5)))
    assert len(in_degrees) == 2 and (in_degrees == in_metres).all()


def test_what_cannot_be_one_map():
    with pytest.warns(InputWarning, match="too wide"):
        read([0, 40], [10, 10])
    with pytest.raises(InputError, match="x must be the longitude"):
        read([1, 2], [3, 4], columns=["lat", "lon", "z", "g"])
