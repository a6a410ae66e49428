"""Every reader on files as people save them, and on cut and garbled ones."""

import contextlib
import os
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._dcip.placing.water import read_depths
from simpeg_safo.io._describe import describe
from simpeg_safo.io._gravity.constraints import read_drilled_depths
from simpeg_safo.io._gravity.ubc_mesh import read_mesh
from simpeg_safo.io._internal import read_logs
from simpeg_safo.io._parsing import source as _source
from simpeg_safo.io._parsing.text import to_number
from simpeg_safo.resistivity import design

DECIMAL = r"(?<![\w.*])-?\d*\.\d+(?:[eE][+-]?\d+)?(?![\w.])"


def resave(text, separator, mark=".", pad=False, quoted=False):
    """As a spreadsheet saves the text after splitting it into cells."""
    rows = [re.split(r"[\s,]+", line.strip()) for line in text.splitlines()]
    width = max(map(len, rows)) if pad else 0
    form = '"{}"' if quoted else "{}"
    rows = [[form.format(c.replace(".", mark)) for c in r] + [""] * (width - len(r)) for r in rows]
    return "".join(separator.join(row) + "\n" for row in rows)


def before_last_line(text, extra):
    *lines, last = text.rstrip().splitlines()
    return "\n".join([*lines, extra, last, ""])


FORMS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without mark": lambda t: t.encode("utf-16-le"),
    "utf-16 big-endian": lambda t: ("\ufeff" + t).encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "code page": lambda t: before_last_line(t, "! Müller, 20°C").encode("cp1252", "replace"),
    "dos": lambda t: t.replace("\n", "\r\n") + "\x1a",
    "doubled carriage returns": lambda t: t.replace("\n", "\r\r\n"),
    "old mac": lambda t: t.replace("\n", "\r"),
    "no last line end": lambda t: t.rstrip(),
    "empty rows": lambda t: t.replace("\n", "\n \n"),
    "indented": lambda t: "".join(f"  {line} \n" for line in t.splitlines()),
    "tabs": lambda t: resave(t, "\t"),
    "padded tabs": lambda t: resave(t, "\t", pad=True),
    "commas": lambda t: resave(t, ","),
    "padded commas": lambda t: resave(t, ",", pad=True),
    "comma and blank": lambda t: resave(t, ", "),
    "quoted": lambda t: resave(t, ",", quoted=True),
    "semicolons": lambda t: resave(t, ";"),
    "semicolons, decimal commas": lambda t: resave(t, ";", ",", pad=True),
    "tabs, decimal commas": lambda t: resave(t, "\t", ","),
    "blanks, decimal commas": lambda t: resave(t, " ", ","),
    "fortran": lambda t: re.sub(DECIMAL, lambda m: f"{float(m[0]):.16E}".replace("E", "D"), t),
    "minus sign": lambda t: re.sub(r"-(?=[\d.])", "\u2212", t),
    "title": lambda t: "Survey of 3 May 2021\n\n" + t,
    "comment above": lambda t: "# exported 2021-05-03\n" + t,
    "comment inside": lambda t: before_last_line(t, "# checked 2 times, 3 May"),
    "comment behind": lambda t: t.rstrip() + " ! last\n",
    "code fence": lambda t: f"```text\n{t.rstrip()}\n```\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(sample, form, save, formats):
    text, read = sample
    assert formats.same(read(save(text))[0], read(save(FORMS[form](text)))[0])


def logs(path):
    return [read_logs(path, design.make_array("wenner", 5.0 * np.arange(13)))]


def readings(path, **keywords):
    survey = io.read_dcip(path, **keywords)
    return [survey.positions, survey.resistance]


def time_sections(path):
    return [survey.resistance for survey in io.read_time_lapse(path)[0].values()]


CASES = Path(__file__).parents[1] / "_dcip" / "cases"
FURTHER_FILES = {
    "logs": ("hole x from to rho ip\nH1 27.5 0 4.5 110.5 3\nH1 27.5 4.5 9 15 60.5\n", logs),
    "water depths": (
        "x depth\n0.0 1.5\n20.5 2.25\n60.0 2.5\n",
        lambda path: [read_depths(_source.Source("line"), path, np.array([0.0, 60]))],
    ),
    "drilled depths": (
        "x y depth reached\n120.5 340.25 150.5 1\n220.5 310.5 1250.25 0\n",
        lambda path: list(read_drilled_depths(path).values()),
    ),
    "sounding": ("AB/2 MN/2 rhoa\n1.5 0.5 120.5\n3.0 0.5 110.25\n6.0 0.5 80.5\n", readings),
    "res3dinv": ((CASES / "res3dinv.dat").read_text(), readings),
    "time sections": ((CASES / "time_sequence.dat").read_text(), time_sections),
    "r3t": (
        "2\n1 1 3 1 4 1 1 1 2 -1.25\n2 1 2 1 3 1 1 2 1 3.5\n",
        partial(readings, electrodes=[[0, 0, 0], [2, 0, 0], [4, 0, 0], [6, 0, 0], [6, 4, 0]]),
    ),
}


@pytest.mark.filterwarnings("ignore::simpeg_safo.InputWarning")
@pytest.mark.parametrize("kind", FURTHER_FILES)
def test_every_form_of_further_files(kind, save, formats):
    text, read = FURTHER_FILES[kind]
    clean = read(save(text))
    for name, form in FORMS.items():
        assert formats.same(clean, read(save(form(text)))), name


@pytest.mark.parametrize(
    ("pattern", "reader"),
    [
        ("aichig/*Wenner*.dat", "dcip"),
        ("res2dinv/*Pole*.DAT", "dcip"),
        ("res2dinv/g*.dat", "dcip"),
        ("res2dinv/*ipgeneral.dat", "dcip"),
        ("bert/slagdump.ohm", "dcip"),
        ("century/46800E/*POT.OBS", "dcip"),
        ("ubc_dcip2d/obs.dat", "dcip"),
        ("ubc_dcip2d/*.dc", "dcip"),
        ("laguna_del_maule/*.grv", "gravity"),
        ("grids/Demogrid.grd", "gravity"),
        ("laguna_del_maule/*.mesh", "mesh"),
    ],
)
def test_every_form_of_field_files(pattern, reader, field_data, save, formats):
    read = getattr(formats, reader)
    paths = sorted(field_data.glob(pattern))
    assert paths
    for path in paths:
        clean = read(path)[0]
        for name, form in FORMS.items():
            assert formats.same(clean, read(save(form(path.read_text("latin-1"))))[0]), name


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.5D+02", 150), ("-.5", -0.5), ("2.", 2), ("0.1234-100", 0.1234e-100), ("\u06f1\u06f2", 12)]
    + [(text, None) for text in ("1_0", "nan", "inf", "0x10", "1e", "2021-100", "1.2.3", "")],
)
def test_numbers(text, value):
    assert to_number(text) == value


@pytest.mark.parametrize(
    "name",
    [
        "ubc gravity",
        "surfer",
        "wenner",
        "general",
        "bert",
        "ubc surface",
        "ubc legacy",
        "agi",
        "lippmann",
        "protocol",
    ],
)
def test_a_cut_file_is_refused_or_noted(name, save, formats):
    text, read = formats.samples[name]
    clean = read(save(text))[0]
    for length in range(len(text)):
        with contextlib.suppress(InputError, InputWarning):
            values, notes = read(save(text[:length]))
            is_noted = any("was cut" in note or "ends with" in note for note in notes)
            assert is_noted or formats.same(clean, values), text[:length]


@pytest.mark.parametrize("kind", ["DSBB", "DSRB"])
def test_a_cut_binary_grid_is_refused(kind, save, formats):
    content = formats.surfer(kind, np.ones((2, 3)))
    for length in range(len(content)):
        with pytest.raises(InputError):
            io.read_gravity(save(content[:length]))


def test_a_bad_value_is_named_by_its_line(sample, save, formats):
    text, read = sample
    matches = list(re.finditer(DECIMAL, text))
    for match in matches[-2:]:
        line = text.count("\n", 0, match.start()) + 1
        for bad in ("#N/A", "n/a", "1.2.3", "inf"):
            # A row with a null is left out, and its warning is an error here. So is a DC reading
            # that is infinite, as after a division by no current.
            is_null = "/" in bad or (bad == "inf" and getattr(read, "func", read) is formats.dcip)
            refusal = (InputError, InputWarning) if is_null else InputError
            with pytest.raises(refusal, match=rf"line {line}[:)]"):
                read(save(text[: match.start()] + bad + text[match.end() :]))


PIECES = st.sampled_from(
    [
        b"",
        b"\n",
        b" ",
        b",",
        b";",
        b"-",
        b"0",
        b"9e99",
        b"9e999",
        b"1e-320",
        b"9" * 12,
        b"#",
        b'"',
        b"*",
    ]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES | st.binary(max_size=3)),
    min_size=1,
    max_size=4,
)


def garble(content, edits):
    for where, length, piece in edits:
        start = int(where * len(content))
        content = content[:start] + piece + content[start + length :]
    return content


def read_or_refuse(read, path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", InputWarning)
        for function in (read, describe):
            try:
                function(path)
            except InputError as error:
                assert str(path) in str(error) and "\n" not in str(error)


@settings(max_examples=40)
@given(edits=EDITS)
def test_a_garbled_file_gives_only_our_error(sample, save, edits):
    text, read = sample
    read_or_refuse(read, save(garble(text.encode(), edits)))


@pytest.mark.parametrize("kind", ["DSBB", "DSRB"])
@given(edits=EDITS)
def test_a_garbled_grid_gives_only_our_error(kind, save, formats, edits):
    read_or_refuse(io.read_gravity, save(garble(formats.surfer(kind, np.ones((3, 3))), edits)))


@given(edits=EDITS)
def test_a_garbled_syscal_file_gives_only_our_error(save, formats, edits):
    content = formats.syscal()
    read_or_refuse(io.read_dcip, save(content[:1029] + garble(content[1029:], edits)))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (io.read_dcip, "T\n1\n1\n999999999999\n0\n0\n"),
        (io.read_dcip, "999999999\n# x z\n0 0\n"),
        (io.read_dcip, "COMMON_CURRENT\n1\n0 1 1e12\n"),
        (io.read_gravity, "DSAA\n100000 100000\n0 1\n0 1\n0 1\n"),
        (io.read_gravity, "1 2 " * 300_000),
        (io.read_gravity, "1 2\n" + "1" * 9000),
        (read_mesh, "9000 9000 9000\n0 0 0\n9000*1\n9000*1\n9000*1\n"),
        (read_mesh, "2 2 2\n0 0 0\n99999999999*1\n"),
    ],
    ids=range(8),
)
def test_counts_beyond_the_limits_are_refused(read, text, save):
    with pytest.raises(InputError, match="limit"):
        read(save(text))


def test_a_file_beyond_the_size_limit_is_refused(save):
    path = save("1 2")
    os.truncate(path, _source.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 250 MB"):
        io.read_gravity(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b" \n,,\n", "empty"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"1 2\n3" + b"\x01" * 30, "line 2: byte"),
    ],
)
def test_what_is_not_text_is_named(content, message, save):
    with pytest.raises(InputError, match=message):
        io.read_dcip(save(content))


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        io.read_gravity(tmp_path / "none")
    with pytest.raises(InputError, match="folder"):
        io.read_dcip(tmp_path)
