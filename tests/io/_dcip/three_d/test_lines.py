"""Lists of lines with their end points."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._describe import describe
from simpeg_safo.resistivity import Profile, design

X = 2.0 * np.arange(11)


def line(x=X, z=0.0, array="wenner", **fields):
    empty = design.make_array(array, x)
    empty = replace(empty, electrodes=np.c_[x, 0 * x + z], **fields)
    return replace(empty, resistance=50 / empty.geometric_factor)


@pytest.fixture
def listed(tmp_path):
    def write(text, **lines):
        for name, profile in ({"a": line(), "b": line()} | lines).items():
            format, suffix = ("bert", "ohm") if name == "b" else ("res2dinv", "dat")
            io.write_dcip(tmp_path / f"{name}.{suffix}", profile, format=format, overwrite=True)
        (tmp_path / "list.txt").write_text(text)
        return tmp_path / "list.txt"

    return write


def test_lines_of_two_formats_cross_at_one_electrode(listed):
    path = listed("file,x1,y1,x2,y2\na.dat,100,50,112,66  # north-east\nb.ohm,114,52,98,64\n")
    lines = io.read_lines(path)
    assert_allclose(lines["a"].map_coordinates, [100, 50] + X[:, None] * [0.6, 0.8])
    survey = io.read_dcip(path)
    assert (len(survey.electrodes), survey.n_data) == (21, 2 * line().n_data)
    assert_allclose(
        survey.positions[line().n_data :, :, :2], lines["b"].map_coordinates[line().abmn]
    )
    assert_allclose(replace(survey, geometric_factor=None).apparent_resistivity, 50)
    assert describe(path)["kind"] == "3D resistivity"


@pytest.mark.parametrize(
    ("first", "points", "ends"),
    [
        (700, "0 5 20 5", [[0, 5], [20, 5]]),  # the points are the outer electrodes
        (-1, "0 5 21.5 5", [[-1, 5], [19, 5]]),  # the first point is x = 0, as in DC2DInvRes
        (4, "0 5 24 5", [[4, 5], [24, 5]]),
        (0, "20 5 0 5", [[20, 5], [0, 5]]),
        (0, "0 0 10 0 10 10", [[0, 0], [10, 10]]),
    ],
)
def test_where_a_line_starts(first, points, ends, listed):
    lines = io.read_lines(listed(f"a.dat {points}\n", a=line(X + first)))
    assert_allclose(lines["a"].map_coordinates[[0, -1]], ends, atol=1e-9)


def test_a_line_of_another_length_is_doubted_until_its_spacing_is_given(listed):
    with pytest.warns(InputWarning, match="20 m long, but its points span 50"):
        io.read_dcip(listed("a.dat 0 0 50 0\nb.ohm 0 5 20 5\n"))
    survey = io.read_dcip(listed("a.dat 0 0 50 0 spacing=5\nb.ohm 0 5 20 5\n"))
    assert survey.electrodes[:, 0].max() == 50


def test_map_coordinates_ip_files_and_terrain(listed):
    placed = line(map_coordinates=np.c_[0 * X + 7, X])
    charged = line(ip=np.full(line().n_data, 4.0), ip_unit="mV/V")
    path = listed('"b.ohm"\na.dat 0 0 0 20 ip=c.dat\n', b=placed, c=charged)
    slope = np.array([[x, y, 100 + y / 5] for x in (-9, 20) for y in (-9, 30)])
    survey = io.read_dcip(path, topography=slope)
    assert_allclose(survey.electrodes[:, 2], 100 + survey.electrodes[:, 1] / 5)
    assert set(survey.electrodes[:, 0]) == {0, 7}
    assert np.isnan(survey.ip[: placed.n_data]).all() and (survey.ip[placed.n_data :] == 4).all()


def test_crossing_lines_that_disagree_in_elevation(listed):
    with pytest.warns(InputWarning, match="x = 10, y = 0 m differ there by 3 m"):
        survey = io.read_dcip(
            listed("a.dat 0 0 20 0\nb.ohm 10 -10 10 10\n", a=line(z=9), b=line(z=12))
        )
    assert len(survey.electrodes) == 21


def test_a_crooked_line_and_boreholes_keep_their_places(listed):
    aside = np.where(X == 10, 1.5, 0.0)
    holes = np.array([[x, -z] for x in (0, 20) for z in (4, 3, 2, 1)], dtype=float)
    across = Profile(holes, [[k, k + 4, k + 1, k + 5] for k in range(3)], [9.0] * 3)
    with pytest.warns(InputWarning, match="All electrodes lie on one line"):
        survey = io.read_dcip(listed("b.ohm 3 0 3 20\n", b=line(offsets=aside)))
    assert_allclose(survey.electrodes[0], [1.5, 10, 0], atol=1e-6)
    survey = io.read_dcip(listed("a.dat 0 5 20 5\nb.ohm 0 0 20 0\n", b=across))
    assert_allclose(survey.positions[-3:, :, ::2], across.positions)
    assert not survey.topography[:, 2].any()


def test_remote_electrodes_move_with_their_lines(listed, tmp_path):
    remote = "Remote electrodes included\nC2\n0,100,0\nExact Geometric factor used\n"
    text = f"P\n2\n6\n{remote}3\n0\n0\n0 2 1 50\n2 2 1 50\n4 2 1 50\n0\n0\n"
    (tmp_path / "p.dat").write_text(text)
    assert_allclose(io.read_dcip(listed("p.dat 5 0 5 8\na.dat 9 0 9 20\n")).remote_b, [-95, 0, 0])
    with pytest.warns(InputWarning, match="put at infinity"):
        survey = io.read_dcip(listed("p.dat 5 0 5 8\np.dat 9 0 9 8\n"))
    assert_allclose(replace(survey, geometric_factor=None).apparent_resistivity, 50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.dat 0 0 20 0\nlost.dat 0 5 20 5\n", r"line 2: .*lost\.dat: cannot be read"),
        ("a.dat 0 0 20 0\nb.ohm 0 5 20\n", "line 2: expected x and y"),
        ("a.dat 0 0 20 0\nb.ohm 0 5 0 5\n", "line 2: two points"),
        ("a.dat 0 0 20 0\nb.ohm\n", "line 2: .*no map coordinates"),
        ("a.dat 0 0 20 0 depth=3\n", "line 1: expected ip=FILE"),
        ("a.dat n/a 0 20 0\nb.ohm 0 5 20 5\n", "line 1: 'n/a' is not a number"),
        ("a.dat,#DIV/0!,0,20,0\n", "line 1: .* is not a number"),
        ("name x1 x2 y1 y2\na.dat 0 20 1 1\n", "line 1: the columns must be"),
        ("list.txt 0 0 20 0\n", "not a 2D line"),
        ("a.dat 0 0 20 0\nc.dat 0 5 20 5\n", "have elevations, but not a"),
    ],
)
def test_a_bad_list_is_refused(text, message, listed):
    with pytest.raises(InputError, match=message):
        io.read_dcip(listed(text, c=line(z=300)))


def test_what_belongs_to_one_line_is_refused(listed, tmp_path):
    with pytest.raises(InputError, match="Add ip=FILE"):
        io.read_dcip(listed("a.dat 0 0 20 0\n"), ip=tmp_path / "b.ohm")
    with pytest.raises(InputError, match="not a list of lines"):
        io.read_lines(tmp_path / "a.dat")


def test_halde(field_data):
    survey = io.read_dcip(field_data / "three_d/halde/3dprofile1.pro")
    assert (len(survey.electrodes), survey.n_data) == (704, 8689)
    assert_allclose(survey.electrodes[[0, -1]], [[-0.25, 9, 0], [31.5, 8, 0]])


@pytest.mark.parametrize(
    "row",
    [
        'a.dat,"512,300.5","4,123,400","512,320.5","4,123,400"',
        "a.dat;512 300,5;4 123 400;512 320,5;4 123 400",
        "a.dat\t512,300.5\t4,123,400\t512,320.5\t4,123,400",
        "a.dat;512300,500;4123400,000;512320,500;4123400,000",
    ],
)
def test_thousands_separators_make_no_bends(row, listed):
    ends = io.read_lines(listed(row + "\n"))["a"].map_coordinates[[0, -1]]
    assert_allclose(ends, [[512300.5, 4123400], [512320.5, 4123400]], rtol=1e-12)


def test_numbers_that_may_be_pairs_are_refused(listed):
    with pytest.raises(InputError, match="line 1: '512 300' may be one number or two"):
        io.read_lines(listed("a.dat;512 300;123 400;512 320;123 400\n"))
