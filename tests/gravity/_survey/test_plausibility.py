import warnings

import numpy as np
import pandas
import pytest

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.gravity._internal import check_values, far_stations, make_data

X, Y = np.mgrid[0:701:50, 0:701:50].reshape(2, -1).astype(float)
GZ = 1.9e6 / ((X - 350) ** 2 + (Y - 350) ** 2 + 130**2) ** 1.5  # a synthetic sphere of 1 g/cm3


def from_file(gz, z=0.0, length=1.0, **options):
    table = pandas.DataFrame({"x": X * length, "y": Y * length, "z": z, "g": gz})
    with warnings.catch_warnings(action="ignore"):
        return io.read_gravity(table, **options)


@pytest.mark.parametrize(
    ("gz", "length", "message"),
    [
        (GZ * 1e-5, 1, "--unit m/s2"),
        ((GZ - 150) * 1e-5, 1, "--unit m/s2"),
        (GZ * 1e3, 1, "--unit uGal"),
        (GZ * 20, 0.02, "--length-unit km"),
    ],
)
def test_a_wrong_unit_is_refused_if_assumed_and_else_doubted(gz, length, message):
    with pytest.raises(InputError, match=message):
        check_values(from_file(gz, length=length), (0, 1))
    with pytest.warns(InputWarning, match=message):
        check_values(from_file(gz, length=length, unit="mGal"), (0, 1))


@pytest.mark.parametrize(
    "gz", [GZ, GZ / 50, GZ - 150, GZ - 150 + 0.1 * X, GZ + 900 * (np.arange(225) % 60 == 0)]
)
@pytest.mark.parametrize("bounds", [(0, 1), (-0.2, 0.2), (0, np.inf), None])
def test_levels_slopes_spikes_and_weak_anomalies_pass(gz, bounds):
    with warnings.catch_warnings(record=True, action="always") as caught:
        check_values(from_file(gz), bounds)
    assert not caught


def test_absolute_gravity_is_refused_where_a_level_cannot_stand_in():
    hills = 10 * np.sin(X / 99)
    with pytest.raises(InputError, match="absolute gravity in mGal"):
        check_values(from_file(979_000 + GZ - 0.2 * hills, hills), (0, 1))
    with pytest.raises(InputError, match="absolute gravity in um/s2"):
        check_values(from_file(9_790_000 + 10 * GZ), (0, 1))
    with pytest.warns(InputWarning, match="absolute"):
        check_values(make_data(np.c_[X, Y, 0 * X], 979_000 + 2 * GZ), (0, 1))


def test_sparse_regional_stations_are_not_far():
    ring = 3000 * np.exp(1j * np.arange(30.0))
    assert not far_stations(np.c_[np.r_[X, ring.real], np.r_[Y, ring.imag]]).size
    assert far_stations(np.c_[np.r_[X, 9e3, 2e4], np.r_[Y, 0, 0]]).tolist() == [225, 226]


def test_bounds_that_are_densities_are_doubted():
    with pytest.warns(InputWarning, match="--background-density"):
        check_values(from_file(GZ), (2.4, 4.8))
