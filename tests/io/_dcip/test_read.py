"""What the keywords of `read_dcip` do to a line, and how electrodes are found to be one."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._describe import describe
from simpeg_safo.resistivity import Profile

WENNER = np.array([[i, i + 3 * a, i + a, i + 2 * a] for a in (1, 2, 3) for i in range(12 - 3 * a)])


def ground(x):
    """Resistances that differ along the line, so that a misplaced reading shows."""
    return np.exp(x[:, 2:].mean(axis=1) / 4) / np.abs(x[:, 3] - x[:, 2])


def text(x, resistance, header="xA,xB,xM,xN,R"):
    rows = np.column_stack([x, resistance]).tolist()
    return header + "\n" + "".join(",".join(map(repr, row)) + "\n" for row in rows)


def bert(points, abmn=WENNER, header="x y z"):
    lines = [len(points), f"# {header}", *(" ".join(map(str, p)) for p in points), len(abmn)]
    rows = (" ".join(map(str, row + 1)) + " 1.5" for row in abmn)
    return "\n".join(map(str, [*lines, "# a b m n r", *rows, ""]))


def wenner(spacing, tail="0\n0\n"):
    rows = "".join(f"{a * spacing} {(m - a) * spacing} 50\n" for a, _, m, _ in WENNER)
    return f"T\n{spacing}\n1\n{len(WENNER)}\n0\n0\n{rows}{tail}"


def test_the_true_spacing_keeps_resistances_and_elevations(save):
    path = save(wenner(1, "2\n2\n0 100\n11 102.2\n1\n0\n"))
    nominal, true = io.read_dcip(path), io.read_dcip(path, spacing=4)
    assert_allclose(true.resistance, nominal.resistance)
    assert_allclose(true.apparent_resistivity, 200)
    assert_allclose(true.electrodes[:, 1], nominal.electrodes[:, 1])
    assert_allclose(np.hypot(*np.diff(true.electrodes, axis=0).T), 4)


@pytest.mark.parametrize("header", ["no,easting,northing,elevation\n", ""])
def test_a_table_of_electrodes_in_map_coordinates(header, save):
    places = np.array([[5e5 - 3 * i, 4e6 + 4 * i, 100 + i / 2] for i in range(12)])
    rows = [f"{i + 1},{e},{n},{z}\n" for i, (e, n, z) in enumerate(places)]
    table = save(header + "".join(rows[::-1]), "electrodes.csv")
    for electrodes in (table, places):
        profile = io.read_dcip(save(wenner(1)), electrodes=electrodes)
        assert_allclose(profile.electrodes, np.c_[5 * np.arange(12), places[:, 2]], atol=1e-8)
        assert_allclose(profile.map_coordinates, places[:, :2], rtol=1e-14)
        assert_allclose(profile.apparent_resistivity, 50 * np.hypot(5, 0.5))


def test_a_table_of_electrodes_in_degrees(save):
    rows = "".join(f"9,{i / 1e5},12\n" for i in range(12))
    profile = io.read_dcip(save(wenner(1)), electrodes=save("lon,lat,height\n" + rows, "gps.csv"))
    # North from the equator along a central meridian, where UTM's scale is 0.9996.
    step = 6335439.33 * np.radians(1e-5) * 0.9996
    assert_allclose(profile.map_coordinates[:, 1], step * np.arange(12), atol=1e-5)


def test_a_table_may_list_unused_electrodes_and_run_backwards(save):
    x = 2.0 * WENNER[(WENNER != 5).all(axis=1)]
    profile = io.read_dcip(save(text(x, ground(x))), electrodes=-3.0 * np.arange(12))
    assert_allclose(profile.positions[:, :, 0], -1.5 * x)
    with pytest.raises(InputError, match=r"use 11 electrodes.* has 9"):
        io.read_dcip(save(text(x, ground(x))), electrodes=np.arange(9))


def test_a_table_names_a_remote_electrode(save):
    table = save("x,y,z,remote\n-500,0,0,1\n0,0,0,0\n2,0,0,0\n4,0,0,0\n", "elec.csv")
    profile = io.read_dcip(save("1\n1 3 4 1 2 -1.5\n"), electrodes=table)
    assert_array_equal(profile.positions[0, :, 0], [0, np.nan, 2, 4])
    assert profile.resistance == 1.5


def test_a_roll_along(save):
    x = 2.0 * WENNER
    first = save(text(x / 2, ground(x)), "first")
    second = save(text(x / 2, ground(x + 12)), "second")
    profile = io.read_dcip(first, spacing=2, join=[second], shifts=[12])
    assert_allclose(profile.electrodes[:, 0], 2 * np.arange(18))
    assert_allclose(profile.resistance, ground(profile.positions[:, :, 0]))
    with pytest.warns(InputWarning, match="second: .*give --shifts"):
        io.read_dcip(first, join=[second])


def test_a_roll_along_on_a_slope_keeps_its_electrodes_together(save):
    first = save(wenner(5, "2\n2\n0 100\n55 133\n1\n0\n"), "first")
    second = save(wenner(5, "2\n2\n0 118\n55 151\n1\n0\n"), "second")
    profile = io.read_dcip(first, join=[second], shifts=[30])
    assert_allclose(profile.electrodes, np.arange(18)[:, None] * [4, 3] + [0, 100], atol=1e-9)
    with pytest.raises(InputError, match="all the files of a line have elevations"):
        io.read_dcip(first, join=[save(wenner(5))], shifts=[30])


def test_files_in_map_coordinates_are_joined_by_them(save):
    places = np.array([[5e5 + 3 * i, 4e6 + 4 * i, 100] for i in range(18)])
    profile = io.read_dcip(save(bert(places[:12]), "a"), join=[save(bert(places[:5:-1]), "b")])
    assert_allclose(profile.electrodes[:, 0], 5 * np.arange(18), atol=1e-7)
    assert_array_equal(profile.abmn[len(WENNER) :], 17 - WENNER)


@pytest.mark.parametrize("is_turned", [False, True])
def test_reciprocals_either_way_round(is_turned, save):
    x = 2.0 * WENNER
    other = 22 - x[:, [2, 3, 0, 1]] if is_turned else x[:, [2, 3, 0, 1]]
    reciprocal = save(text(other, 1.01 * ground(x)), "reciprocal")
    profile = io.read_dcip(save(text(x, ground(x))), reciprocal=reciprocal)
    assert_allclose(profile.positions[:, :, 0], np.r_[x, x[:, [2, 3, 0, 1]]])
    with pytest.raises(InputError, match="no reading has the electrodes"):
        io.read_dcip(save(text(x * 7, ground(x))), reciprocal=reciprocal)


def test_a_second_run_in_one_file(save):
    x = 2.0 * WENNER

    def read(second):
        return io.read_dcip(save(text(np.r_[x, x], np.r_[ground(x), second])))

    assert_allclose(read(1.01 * ground(x)).positions[:, :, 0], np.r_[x, x])
    with pytest.warns(InputWarning, match="again at reading 19.* mirrored"):
        assert_allclose(read(1.01 * ground(22 - x)).positions[:, :, 0], np.r_[x, 22 - x])
    with pytest.warns(InputWarning, match="differ by 50 %.* --drop-readings 19-36"):
        read(1.5 * ground(x))


POLES = np.array([[0, i, i + 1, i + 2] for i in range(1, 12)]) * 2.0


def test_a_remote_electrode_on_the_cable(save):
    path = save(text(POLES, -np.ones(11)))
    with pytest.warns(InputWarning, match="--remote 0"):
        assert len(io.read_dcip(path).electrodes) == 14
    assert len(io.read_dcip(path, remote=[]).electrodes) == 14
    profile = io.read_dcip(path, remote=[0])
    assert_allclose(profile.apparent_resistivity, 8 * np.pi)


def test_a_remote_electrode_off_the_line_keeps_its_place(save):
    header = "xA,xB,xM,xN,yA,R"
    profile = io.read_dcip(save(text(POLES, np.c_[np.full(11, 300), -np.ones(11)], header)))
    assert_array_equal(profile.remote_b, [0, 300, 0])
    assert len(profile.electrodes) == 13 and (profile.resistance == 1).all()


def test_a_pair_named_the_other_way_round(save):
    with pytest.warns(InputWarning, match="All signs were reversed"):
        profile = io.read_dcip(save(text(2.0 * WENNER, -ground(WENNER))))
    assert (profile.apparent_resistivity > 0).all()


def test_electrodes_that_may_be_under_water(save):
    for z in (np.full(12, -5), np.r_[0, np.full(10, -2), 0]):
        with pytest.warns(InputWarning, match="as under water"):
            io.read_dcip(save(bert(np.c_[2 * np.arange(12), z], header="x z")))
    downhill = np.c_[2 * np.arange(12), -np.arange(12)]
    assert io.read_dcip(save(bert(downhill, header="x z"))).n_data == len(WENNER)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"spacing": 0}, "positive"),
        ({"spacing": "2"}, "positive"),
        ({"spacing": 2, "electrodes": [0, 1]}, "either"),
        ({"electrodes": [[0, np.nan]]}, "finite rows"),
        ({"electrodes": np.zeros(12)}, "Two electrodes"),
        ({"remote": [77]}, "no electrode is at 77"),
        ({"remote": ["far"]}, "finite numbers"),
        ({"shifts": [1]}, r"1 shift\(s\) for 0 file"),
        ({"join": [3]}, "path"),
    ],
)
def test_bad_keywords(keywords, message, save):
    with pytest.raises(InputError, match=message):
        io.read_dcip(save(wenner(1)), **keywords)


@pytest.mark.parametrize("name", ["syscal ii", "agi", "lippmann", "windows", "wenner"])
@pytest.mark.parametrize("format", ["bert", "res2dinv"])
def test_what_is_read_can_be_written(name, format, save, formats):
    profile = io.read_dcip(save(formats.samples[name][0]))
    io.write_dcip(save("", "out"), profile, format=format, overwrite=True)
    back = io.read_dcip(save("", "other").with_name("out"))
    names = ["positions", "resistance", "ip", "map_coordinates"]
    if format == "bert":
        names += ["standard_deviation", "errors_are_stacking", "ip_windows", "ip_window_times"]
    elif profile.ip_window_times is not None:
        assert_allclose(back.ip_window_times[0], profile.ip_window_times[[0, -1], [0, 1]])
    assert formats.same(*([getattr(p, name) for name in names] for p in (profile, back)))


@pytest.mark.parametrize("format", ["bert", "res2dinv"])
def test_missing_ip_is_written_as_not_measured(format, tmp_path):
    ip = np.r_[np.nan, np.full(len(WENNER) - 1, 7.5)]
    profile = Profile(np.c_[0:12, np.zeros(12)], WENNER, ground(WENNER), ip=ip, ip_unit="mV/V")
    with pytest.warns(InputWarning, match="1 reading.* IP of 0"):
        io.write_dcip(tmp_path / "out", profile, format=format)
    with pytest.warns(InputWarning, match="exactly zero"):
        assert_array_equal(io.read_dcip(tmp_path / "out").ip, ip)


@pytest.mark.parametrize("format", ["bert", "res2dinv"])
@pytest.mark.parametrize(
    "words",
    [
        *("IP unit: 0", "Map: 1 2 3", "IP window: 0 1", "# x z", "DSAA", "%PDF", "sep=;", "5 7"),
        *(
            "simpeg-safo bodies 1",
            "Spa.1 Spa.2",
            "A B M N R",
            "#elec_start",
            "```",
            "water",
            "1\n2",
        ),
    ],
)
def test_a_users_text_stays_text(words, format, save, formats):
    profile = io.read_dcip(save(formats.samples["wenner"][0]))
    path = save("")
    io.write_dcip(path, replace(profile, title=words, ip_unit=words), format=format, overwrite=True)
    back = io.read_dcip(path)
    assert back.title == " ".join(words.split()).strip("# ;" if format == "bert" else ";")
    assert_allclose(back.ip, profile.ip)
    assert back.map_coordinates is None and describe(path)["kind"] == "resistivity and ip"


def test_rough_field_lines_are_read(field_data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        counts = [io.read_dcip(p).n_data for p in sorted((field_data / "rough_lines").iterdir())]
    assert counts == [1433, 312, 498, 345, 1478, 190, 1277, 360]
