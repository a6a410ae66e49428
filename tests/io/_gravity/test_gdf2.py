"""Synthetic ASEG-GDF2 pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simpeg_safo import InputError, InputWarning, io

DEFINITION = """\
DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN 1 ST=RECD,RT=;NAME:A6
DEFN 2 ST=RECD,RT=;EAST:F6.1:UNIT=m;NORTH:F6.1:UNIT=m
DEFN 3 ST=RECD,RT=;SPARE:2I2:NAME=Not used; kept for later
DEFN 4 ST=RECD,RT=;ELEV:F5.1:UNITS=ft,NULL=-77.0
DEFN 5 ST=RECD,RT=;BOUGUER:E9.2:NULL=-5.0:UNIT=um/s/s
DEFN 6 ST=RECD,RT=;END DEFN
"""
EXPECTED = [[1500, 2000, 30.48, 1.25], [1000, 2500, 60.96, -0.7]]


def read(records, save, name="pair.dat", definition=DEFINITION):
    folder = save(definition, "pair.dfn").parent
    save(records, "pair.dat")
    data = io.read_gravity(folder / name)
    return np.c_[data.survey.receiver_locations, -data.dobs]


@pytest.mark.parametrize("name", ["pair.dat", "pair.dfn"])
@pytest.mark.parametrize(
    "records",
    [
        "COMM note\nSt 1  1500.02000.0 1 2100.0 1.25E+01\nSt 2  1000.02500.0    200.0-7.00E+00\n",
        "A 1500 2000 1 2 100 12.5\nB 1000 2500 1 2 200 -7\n",
        "St 1\t1500\t2000\t\t2\t100\t12.5\r\nSt 2\t1000\t2500\t1\t2\t200\t-7\r\n",
    ],
)
def test_records_in_fixed_or_free_columns(records, name, save):
    assert_allclose(read(records, save, name), EXPECTED)


def test_the_files_own_nulls_are_left_out(save):
    records = "A 1500 2000 1 2 100 12.5\nC 1 1 1 1 -77 1\nD 1 1 1 1 1 -5\nB 1000 2500 1 2 200 -7\n"
    with pytest.warns(InputWarning, match="pair.dat: Left out lines 2, 3"):
        assert_allclose(read(records, save, "pair.dfn"), EXPECTED)


@pytest.mark.parametrize(
    ("records", "definition", "message"),
    [
        ("A 1500 2000 1 2 100\n", DEFINITION, "line 1: the record does not match"),
        ("St 1  1500.02000.0 1 2100.0 1.2", DEFINITION, "line 1: the record does not match"),
        ("A 1 2 1 2 1 1\n", DEFINITION.replace("F5.1", "Q"), "pair.dfn, line 5"),
        ("A 1 2 1 2 1 1\n", DEFINITION.replace("um/s/s", "dial"), "'dial' is not a known unit"),
    ],
)
def test_refusals(records, definition, message, save):
    with pytest.raises(InputError, match=message):
        read(records, save, definition=definition)


def test_a_definition_without_records(save):
    with pytest.raises(InputError, match=r"no \.dat file"):
        io.read_gravity(save(DEFINITION, "alone.dfn"))
