import numpy as np
import pytest
from numpy.testing import assert_allclose

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._describe import describe

CRTOMO = "".join(f"{10001 * i + 1} {10001 * i + 30002} 1.5 -3.5\n" for i in range(1, 6))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (
            "4\n" + "".join(f"{i} {i}.5 0 0 1\n" for i in (1, 2, 3, 4)) + "1\n1 1 4 2 3 1 0.1\n",
            "E4D",
        ),
        (
            "! Data File written by ERTLab DACQ\n#elec_start\n001,01 +1.0 +6.0 +.0 +.0 001\n",
            "DAS-1",
        ),
        ("5\n" + CRTOMO, "CRTomo"),
        ("SIP256 V2\n[Begin Layout]\n1 0 0 0\n2 1 0 0\n", "SIP"),
        ("Frequency (Hz),Amplitude,Phase (mrad),x\n1,50,-3,0\n2,49,-4,0\n", "SIP"),
        ("Filename: a.amp\nInstrument ID: SAS\nRows header/data/topography: 27 3 0\n", "ABEM .amp"),
    ],
)
def test_a_known_format_is_refused_by_its_name(content, name, save):
    for read in (io.read_dcip, describe):
        with pytest.raises(InputError, match=name):
            read(save(content))


def rows(values):
    return "".join(" ".join(map(str, row)) + "\n" for row in values.round(3))


RANDOM = np.random.default_rng(0).uniform(0, 100, (30, 8))
COUNTED = np.array([[i, i % 7, i % 7 + 1, i % 7 + 2, 1.5] for i in range(30)])


@pytest.mark.parametrize(
    "content",
    [
        "Dear all,\nthe survey of 3 May went well.\n",
        *(rows(RANDOM[:, :width]) for width in (3, 4, 5, 6, 8)),
        "30\n" + rows(RANDOM[:, :5]),
        "x y z gz std\n" + rows(RANDOM[:3, :5]),
        rows(COUNTED),
    ],
    ids=range(9),
)
def test_an_unknown_format_is_refused_as_unknown(content, save):
    with pytest.raises(InputError, match="the format is not known"):
        io.read_dcip(save(content))


def test_a_towed_line_in_ubc_rows_is_no_unknown_format(save):
    towed = np.c_[RANDOM[:, :1] + [0, 5, 10, 15], np.full(30, -0.5)]
    assert io.read_dcip(save(rows(towed))).n_data == 30


NUMBERS = np.array([[i + n + 1, i + n + 2, i + 1, i] for n in (1, 2, 4) for i in range(1, 7)])
N = NUMBERS[:, 0] - NUMBERS[:, 2]
R = 500 / (N * (N + 1) * (N + 2))
PHASE = 5 + RANDOM[:18, 0] / 100


@pytest.mark.parametrize(
    ("columns", "has_errors", "has_ip"),
    [
        ([R / 50], True, False),
        ([-PHASE], False, True),
        ([0 * R + 500 * np.pi], False, False),
        ([-PHASE, R / 50, PHASE / 10], True, True),
    ],
)
def test_what_follows_the_resistance_in_a_protocol(columns, has_errors, has_ip, save):
    path = save("18\n" + rows(np.column_stack([np.arange(1, 19), NUMBERS, R, *columns])))
    if len(columns) == 1:
        with pytest.warns(InputWarning, match="After the resistance"):
            profile = io.read_dcip(path, spacing=1)
    else:
        profile = io.read_dcip(path, spacing=1)
    assert_allclose(profile.apparent_resistivity, 500 * np.pi, rtol=1e-3)
    errors, ip = profile.standard_deviation, profile.ip
    assert np.allclose(errors, R / 50, atol=1e-3) if has_errors else errors is None
    assert np.allclose(ip, PHASE, atol=1e-3) if has_ip else ip is None
