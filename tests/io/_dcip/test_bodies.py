import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simpeg_safo import InputError
from simpeg_safo.cli import main
from simpeg_safo.io import read_bodies, write_bodies
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body

TEXT = """\
simpeg-safo bodies 1
box ore lens   # from hole 3
  resistivity 7.5
  chargeability 365
  left 280
  right 350
  top -20.5 fixed
  bottom -60
host
  resistivity 170 fixed
polygon
  130.5 7 fixed z
  190 7.5
  160 -35 fixed
cover soil
  0 5.5 fixed
  480 8
"""


def describe(bodies):
    return [
        (
            b.kind,
            b.name,
            b.resistivity,
            b.chargeability,
            b.fixed,
            b.shape and b.shape.points.tolist(),
        )
        for b in bodies
    ]


def read(folder, text, encoding="utf-8"):
    (folder / "b.txt").write_bytes(text.encode(encoding))
    return describe(read_bodies(folder / "b.txt"))


def test_every_kind_of_line_is_read(tmp_path):
    assert read(tmp_path, TEXT) == [
        ("host", "host", 170, None, ("resistivity",), None),
        ("box", "ore lens", 7.5, 365, ("top",), [[280, -60], [350, -20.5]]),
        ("polygon", "body 1", None, None, ("z1", "x3", "z3"), [[130.5, 7], [190, 7.5], [160, -35]]),
        ("cover", "soil", None, None, ("z1",), [[0, 5.5], [480, 8]]),
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT.replace("\n", "\r\n"), "utf-16"),
        ("My notes\n\n" + TEXT.replace(" ", "\t"), "utf-8-sig"),
        (TEXT.replace(".", ","), "utf-8"),
        (TEXT.replace(" ", ";").replace(".", ","), "cp1252"),
        (re.sub(r"(?<=\S) +", ",", TEXT), "utf-8"),
        (TEXT.replace("resistivity ", "Resistivity = ").replace(" -", " \u2212"), "utf-8"),
    ],
)
def test_a_resaved_file_means_the_same(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == read(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("simpeg-safo bodies 1\n", "", "starts with the line"),
        ("bodies 1", "bodies 2", "later release"),
        ("resistivity 7.5", "resistivity 1,200", "line 3: '1,200' is ambiguous"),
        ("resistivity 7.5", "resistivity 1 200", "line 3: expected one number"),
        ("resistivity 7.5", "resistivity -7", "line 2: the resistivity must be positive"),
        ("resistivity 7.5", "resistivty 7", "line 3: expected a point"),
        ("left 280", "right 280", "line 6: this box has a right already"),
        ("  left 280\n", "", "lacks its left"),
        ("bottom -60", "bottom 60", "not depth"),
        ("190 7.5", "190 nan", "line 13: expected x and z"),
        ("190 7.5", "190 7.5\n140 -30\n185 -30", "line 11: the polygon crosses"),
        ("cover soil", "cover ore lens", "Two bodies are named"),
        ("480 8", "480 8\ntop 3", "only a box"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, TEXT.replace(old, new))


@given(st.text(max_size=12), st.floats(1e-3, 1e7), st.floats(-1e7, 1e7))
def test_written_bodies_come_back_whatever_their_name(tmp_path_factory, name, resistivity, x):
    path = tmp_path_factory.mktemp("bodies") / "b.txt"
    shape = Shape("polygon", np.array([(0, 0), (9, -1), (4, -7)]) + np.array([x, 0]))
    write_bodies(path, [Body(shape, resistivity, name=name, fixed=["x2"])])
    body = read_bodies(path)[1]
    assert (body.resistivity, body.fixed) == (resistivity, ("x2",))
    np.testing.assert_array_equal(body.shape.points, shape.points)


def test_an_edited_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "b.txt"
    path.write_text(TEXT)
    with pytest.raises(InputError, match="overwrite=True"):
        write_bodies(path, [Body(None, 50)])
    assert path.read_text() == TEXT
    write_bodies(path, [Body(None, 50)], overwrite=True)
    assert [body.resistivity for body in read_bodies(path)] == [50]
    with pytest.raises(InputError, match="cannot be written"):
        write_bodies(tmp_path / "absent" / "b.txt", [Body(None, 50)])


def test_info_describes_a_bodies_file(tmp_path, capsys):
    (tmp_path / "b.txt").write_text("My notes\n" + TEXT)
    assert main(["info", str(tmp_path / "b.txt"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["kind"], found["names"]) == ("bodies", ["host", "ore lens", "body 1", "soil"])
    assert found["ranges"]["resistivity"] == [7.5, 170]


@given(st.integers(0, len(TEXT)), st.integers(0, 8), st.text(max_size=4))
def test_a_garbled_file_is_read_or_refused_in_our_words(tmp_path_factory, start, length, junk):
    folder = tmp_path_factory.mktemp("garbled")
    try:
        bodies = read(folder, TEXT[:start] + junk + TEXT[start + length :])
    except InputError as error:
        assert "b.txt" in str(error)
    else:
        assert bodies[0][0] == "host"
