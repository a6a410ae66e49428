"""Small synthetic files, each with a fault of a real one, and their right values."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._describe import describe

CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    ("name", "n_data", "n_electrodes", "resistivity"),
    [
        ("rho_column.ohm", 7, 8, 75),
        ("extra_column.ohm", 7, 8, 75),
        ("error_type_1.dat", 12, 8, 75),
        ("indexed_table.csv", 114, 24, 50),
        ("sting.stg", 84, 24, 60),
        ("roll_along_levels.ohm", 36, 18, 80),
        ("bent_line.ohm", 84, 24, 80),
    ],
)
def test_uniform_ground(name, n_data, n_electrodes, resistivity):
    profile = io.read_dcip(CASES / name)
    assert (profile.n_data, len(profile.electrodes)) == (n_data, n_electrodes)
    assert_allclose(profile.apparent_resistivity, resistivity, rtol=0.005)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("time_sequence.dat", "line 10: time-lapse"),
    ],
)
def test_what_is_not_built_is_refused_by_name(name, message):
    for read in (io.read_dcip, describe):
        with pytest.raises(InputError, match=message):
            read(CASES / name)


def test_relative_errors():
    profile = io.read_dcip(CASES / "error_type_1.dat")
    assert_allclose(profile.standard_deviation / profile.resistance, 0.04)


def test_a_row_index_is_no_electrode():
    assert_allclose(
        io.read_dcip(CASES / "indexed_table.csv").electrodes[[0, -1], 0], [-60.5, -14.5]
    )


def test_a_protocol_asks_for_its_electrodes():
    with pytest.raises(InputError, match=r"R2 protocol .* --spacing .* --electrodes"):
        io.read_dcip(CASES / "protocol.dat")
    assert describe(CASES / "protocol.dat")["n_electrodes"] == 24
    profile = io.read_dcip(CASES / "protocol.dat", spacing=2)
    assert_allclose(profile.apparent_resistivity, 60, rtol=1e-5)


def test_a_bent_line_keeps_its_map_coordinates():
    profile = io.read_dcip(CASES / "bent_line.ohm")
    assert_allclose(profile.map_coordinates[11], [500022, 4100001.197], rtol=1e-12)


def test_negative_phases():
    assert_allclose(io.read_dcip(CASES / "negative_phase.ohm").ip, 12)
    assert_allclose(io.read_dcip(CASES / "negative_phase.ohm", screen_ip=False).ip, -12)


def test_zeros_were_not_measured():
    with pytest.warns(InputWarning, match="67 of 84 readings have an IP of exactly zero"):
        ip = io.read_dcip(CASES / "ip_not_measured.ohm").ip
    assert set(ip[~np.isnan(ip)]) == {20}


def test_one_nan_costs_one_reading():
    with pytest.warns(InputWarning, match=r"1 reading.* no value \(line 34\)"):
        profile = io.read_dcip(CASES / "one_nan.ohm")
    assert profile.n_data == 83 and 34 not in profile.file_lines
    assert_allclose(profile.apparent_resistivity, 100, rtol=1e-5)
