import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simpeg_safo import InputError, InputWarning, io, resistivity
from simpeg_safo.io._internal import describe

AB2, MN2 = np.array([2, 3, 5, 10, 10, 20, 50, 100.0]), np.repeat([0.5, 2], 4)
RHOA = np.array([140, 120, 96, 60, 63, 41.5, 55, 80])
K = np.pi * (AB2**2 - MN2**2) / (2 * MN2)


def table(header, *columns, separator=" "):
    rows = (
        separator.join(f"{v:.10g}".replace("nan", "") for v in row)
        for row in zip(*columns, strict=True)
    )
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    "content",
    [
        table("AB/2 MN/2 rhoa", AB2, MN2, RHOA),
        table("VES 7, by the well\n\n# ab2 mn2 app", AB2, MN2, RHOA),
        table(
            "No.,MN (m),AB (m),App. Res. (Ohm m)", range(8), 2 * MN2, 2 * AB2, RHOA, separator=","
        ),
        table("AB/2 [m];MN/2 [m];ρa [Ωm]", AB2, MN2, RHOA, separator=";").replace(".", ","),  # noqa: RUF001
        table("AB/2_ft MN/2_ft Resistivity", AB2 / 0.3048, MN2 / 0.3048, RHOA),
        table("AB/2 (m),MN/2 (m),rhoa\nm,m,-", AB2, MN2, RHOA, separator=","),
        table("AB/2 MN/2 R", AB2, MN2, RHOA / K),
        table("AB/2,MN/2,K,V (mV),I (A)", AB2, MN2, K, 500 * RHOA / K, 0 * K + 0.5, separator=","),
        table(
            "AB/2,MN/2,rhoa",
            AB2,
            np.where(np.diff(MN2, prepend=0), MN2, np.nan),
            RHOA,
            separator=",",
        ),
        table("AB/2,MN/2,rhoa", [*AB2, 150], [*MN2, 2], [*RHOA, np.nan], separator=","),
    ],
    ids=range(10),
)
def test_field_sheets_give_the_same_sounding(content, save):
    sounding = io.read_dcip(path := save(content))
    assert isinstance(sounding, resistivity.Sounding) and describe(path)["kind"] == "sounding"
    found = sounding.ab2, sounding.mn2, sounding.apparent_resistivity
    np.testing.assert_allclose(found, (AB2, MN2, RHOA), rtol=1e-8)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (table("", AB2, MN2, RHOA), "no known names"),
        (table("AB/2 MN/2 rho", AB2, MN2, RHOA / K), "read in ohm"),
        (table("AB/2 MN/2 VES1", AB2, MN2, RHOA), "'VES1' were taken"),
        (table("AB/2 MN/2 K rhoa", AB2, MN2, K * 2, RHOA), "K does not follow"),
        (
            table("AB/2 MN/2 R rhoa", AB2, MN2, np.r_[1, (RHOA / K)[1:]], RHOA),
            "resistance in line 2",
        ),
    ],
    ids=range(5),
)
def test_a_guess_or_a_contradiction_gets_a_warning(content, doubt, save):
    with pytest.warns(InputWarning, match=doubt):
        np.testing.assert_allclose(io.read_dcip(save(content)).apparent_resistivity, RHOA)


@pytest.mark.parametrize(
    ("name", "errors"),
    [("err(%)", 0 * K + 4), ("std(ohm-m)", RHOA / 25), ("err", 0 * K + 0.04), ("std", RHOA / 25)],
)
def test_errors_are_read_in_their_unit(name, errors, save):
    with nullcontext() if "(" in name else pytest.warns(InputWarning, match="no known unit"):
        sounding = io.read_dcip(save(table(f"AB/2 MN/2 rhoa {name}", AB2, MN2, RHOA, errors)))
    np.testing.assert_allclose(sounding.standard_deviation / sounding.resistance, 0.04)


def test_wenner_and_ideal_schlumberger(save):
    wenner = io.read_dcip(save(table("a(m) R(ohm)", AB2, RHOA / (2 * np.pi * AB2))))
    np.testing.assert_allclose((wenner.mn2, wenner.apparent_resistivity), (AB2 / 2, RHOA))
    ideal = io.read_dcip(save(table("AB/2 rhoa", AB2, RHOA)))
    assert (ideal.mn2 < AB2 / 100).all() and "ideal Schlumberger" in ideal.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("AB/2 MN/2 rhoa", AB2, 4 * MN2, RHOA), "line 2: MN/2 must be"),
        (table("AB/2 rhoa", [*AB2, *AB2], [*RHOA, *RHOA]), "line 10: AB/2 starts again"),
        (table("AB/2 VES1 VES2", AB2, RHOA, RHOA), "each sounding in its own file"),
        (table("AB/2 R", AB2, RHOA), "need a column MN/2"),
        (table("AB/2 MN/2 rhoa", AB2, MN2, RHOA).replace("96", "9x6"), "line 4.*9x6"),
    ],
    ids=range(5),
)
def test_a_bad_sheet_is_refused_with_its_cause(content, message, save):
    with pytest.raises(InputError, match=message):
        io.read_dcip(save(content))


def test_a_line_with_the_title_of_a_sounding_stays_a_line(tmp_path):
    line = resistivity.design.make_array("wenner", range(9))
    io.write_dcip(path := tmp_path / "line.dat", line, format="res2dinv")
    path.write_text("AB/2 MN/2 rhoa\n" + path.read_text().split("\n", 1)[1])
    assert type(io.read_dcip(path)) is resistivity.Profile


@settings(max_examples=60, derandomize=True, deadline=None)
@given(place=st.integers(0, 130), length=st.integers(0, 9), text=st.text("09-.,e \n", max_size=3))
def test_a_damaged_sheet_is_read_or_refused(place, length, text, tmp_path_factory):
    whole = table("AB/2 MN/2 rhoa err", AB2, MN2, RHOA, 0 * K + 3)
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text(whole[:place] + text + whole[place + length :])
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            sounding = io.read_dcip(path)
    except InputError as error:
        assert "damaged.txt" in str(error)
    else:
        assert (sounding.mn2 < sounding.ab2).all() and np.isfinite(sounding.resistance).all()
