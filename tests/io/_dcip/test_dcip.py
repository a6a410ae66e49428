from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from simpeg.utils.io_utils import write_dcip2d_ubc

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.resistivity._survey.profile import Profile

NAN = np.nan
BERT_HEAD = "4\n# x z\n0 0\n1 0\n2 0\n3 0\n"


def indexed(code, rows, flag=0, spacing=2, header="0", tail="0\n0\n"):
    return f"T\n{spacing}\n{code}\n{len(rows)}\n{flag}\n{header}\n" + "\n".join([*rows, tail])


def general(rows, flag=1, tail="0\n0\n"):
    return indexed("11\n0\nType of measurement\n0", rows, flag, tail=tail)


@pytest.mark.parametrize(
    ("code", "a_n", "middle", "abmn", "factor"),
    [
        (1, "2", 13, [10, 16, 12, 14], 4),
        (2, "2", 11, [10, NAN, 12, NAN], 4),
        (3, "2 3", 15, [12, 10, 18, 20], 120),
        (4, "2", 13, [12, 10, 14, 16], 12),
        (5, "2", 13, [10, 14, 12, 16], 6),
        (6, "2 3", None, [10, NAN, 16, 18], 48),
        (6, "2 -3", None, [18, NAN, 12, 10], 48),
        (7, "2 3", 17, [10, 24, 16, 18], 24),
    ],
)
def test_index_arrays_have_their_textbook_factors(code, a_n, middle, abmn, factor, save):
    for flag, x in enumerate([10, middle] if middle else [10]):
        profile = io.read_dcip(save(indexed(code, [f"{x} {a_n} 50"], flag)))
        assert_array_equal(profile.positions[0, :, 0], abmn)
        assert_allclose(profile.resistance, 50 / (np.pi * factor))
        assert profile.factor_is_stated


@pytest.mark.parametrize("xs", [(2, 3), (1, 2)], ids=["A to N", "A to M"])
def test_the_pole_dipole_mid_point_is_the_one_on_the_grid(xs, save):
    profile = io.read_dcip(save(indexed(6, [f"{xs[0]} 2 1 50", f"{xs[1]} 2 2 50"], 1)))
    assert_array_equal(profile.positions[:, [0, 2, 3], 0], [[0, 2, 4], [0, 4, 6]])


def test_rounded_thirds_and_mid_points_do_not_split_electrodes(save):
    thirds = io.read_dcip(save(indexed(3, ["0 3 1.333 50", "1 3 0.667 50"], spacing=1)))
    assert_allclose(thirds.electrodes[:, 0], [0, 1, 3, 4, 6, 7, 9, 10])
    rows = ["0.38 0.25 50", "0.62 0.25 50", "0.75 0.5 50"]
    assert len(io.read_dcip(save(indexed(1, rows, 1, 0.25))).electrodes) == 6


@pytest.mark.parametrize(
    "text",
    [
        indexed(1, ["0 5 50"], tail="2\n2\n0 100\n15 109\n1\n0\n"),
        indexed(1, ["0 5 50"], tail="1\n2\n0 100\n12 109\n1\n0\n"),
        indexed(1, ["0 5 50"], tail="2\n3\n-5 97\n0 100\n20 112\n2\n0\n"),
        indexed(1, ["0 5 50"], tail="2\n2\n70 100\n85 109\n1\n0\n"),
        general(["4 0 100 15 109 5 103 10 106 50"], 2),
        general(["4 0 100 12 109 4 103 8 106 50"], 1),
        general(
            ["4 0 0 15 0 5 0 10 0 50"], 2, "Topography in separate list\n2\n2\n0 100\n15 109\n1\n"
        ),
    ],
)
def test_every_form_of_topography_gives_the_same_slope(text, save):
    profile = io.read_dcip(save(text))
    assert_allclose(profile.electrodes, [[0, 100], [4, 103], [8, 106], [12, 109]], atol=1e-12)
    assert_allclose(profile.geometric_factor, 10 * np.pi)
    assert any("topography" in note for note in profile.notes)


def test_given_topography_is_walked_by_tape_and_draped_by_horizontal_x(save):
    ground = save("x,elevation\n0,100\n16,112\n", "ground.csv")
    tape = io.read_dcip(save(indexed(1, ["0 5 50"])), topography=ground)
    assert_allclose(tape.electrodes[-1], [12, 109])
    level = io.read_dcip(save("0 15 5 10 1.5\n"), topography=[[0, 100], [16, 112]])
    assert_allclose(level.electrodes[-1], [15, 111.25])
    with pytest.warns(InputWarning, match="covers only"):
        io.read_dcip(save("0 30 10 20 1.5\n"), topography=ground)
    with pytest.raises(InputError, match="misses"):
        io.read_dcip(save("100 130 110 120 1.5\n"), topography=ground)


@pytest.mark.parametrize(
    ("word", "total"), [("Exact", 1 / 4 - 1 / 13 - 1 / 20 + 1 / 17), ("Approximate", 1 / 4)]
)
def test_remote_electrodes(word, total, save):
    block = f"2\nRemote electrodes included\nC2\n-8,5,0\nP2\n0,20,0\n{word} Geometric factor used"
    profile = io.read_dcip(save(indexed(block, ["0 4 50"])))
    assert_allclose(profile.geometric_factor, 2 * np.pi / total)
    assert_array_equal([profile.remote_b, profile.remote_n], [[-8, 5, 0], [0, 20, 0]])


@pytest.mark.parametrize(
    ("lines", "unit"),
    [
        ("Chargeability\nmsec", "ms"),
        ("Phase Angle\nmrad", "mrad"),
        ("Percent Frequency Effect\n%", "PFE"),
    ],
)
def test_ip_with_errors(lines, unit, save):
    header = f"1\n{lines}\n0.1,1\nError estimate for data present\nType of error estimate\n0"
    for row, ip_error in (("0 2 50 2 -7 0.5", 0.5), ("0 2 50 -7 2", None), ("0 2 50 2 -7", None)):
        profile = io.read_dcip(save(indexed(1, [row], header=header)))
        assert (profile.ip_unit, profile.ip, profile.ip_standard_deviation) == (unit, -7, ip_error)
        assert_allclose(profile.standard_deviation / profile.resistance, 0.04)


def test_zero_negative_and_repeated_readings_are_kept(save):
    profile = io.read_dcip(save(indexed(1, ["0 2 0", "0 2 -5", "0 2 5"])))
    assert_allclose(profile.apparent_resistivity, [0, -5, 5])


@pytest.mark.parametrize("title", ["", "2021", "# x z", "; 1 2"])
def test_any_title(title, save):
    assert io.read_dcip(save(title + indexed(1, ["0 2 50"])[1:])).n_data == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (indexed(9, ["0 2 50"]), "array code 9"),
        (indexed(1, ["0 2 50 1 2"], header="11\nChargeability\nmV/V\n1,2"), "time windows"),
        (indexed(1, ["0 2 50 1"], header="1\nMetal Factor\nS/m\n1,2"), "metal factor"),
        (indexed(1, ["0 2 50"], tail="0\n0\n1\n50\n"), "water layer"),
        (indexed(1, ["0 2 50"], tail="2 2 50\n0\n"), "line 8: .* after the 1 declared"),
        (indexed(1, ["0 2 50"], tail="2\n2\n0 0\n6 7\n1\n"), "impossible"),
        (indexed(1, ["0 2 5,5", "2 2 6,5", "4,0 2 1.250"]), "line 9: '1.250' is ambiguous"),
        (indexed(1, ["0 -2 50"]), "line 7: the spacing"),
        (indexed(6, ["2 2 2 50", "4 2 2 50"], 1), "mid-point"),
        (general(["4 0 0 2 0 2 0 4 0 50"]), "line 10: B and M"),
        (general(["3 2 0 0 0 4 0 50"]), "null array"),
        ("IPTYPE=1\n0 1 2 3 0.5\n", "IP only"),
        ("A M N B V\n0 1 2 3 0.5\n", "no columns hold the values"),
        ("Advanced Geosciences, Inc. SuperSting\nRecords: 5\nUnit: meter\n", "cut short"),
        (BERT_HEAD + "1\n# a b m n r\n1 5 2 3 1\n", "line 9: electrode numbers"),
        (BERT_HEAD + "1\n# a b m n k\n1 4 2 3 1\n", "no values"),
    ],
)
def test_what_is_not_supported_is_named(text, message, save):
    with pytest.raises(InputError, match=message):
        io.read_dcip(save(text))


GLOBAL = "Global Coordinates present\nNumber of coordinate points\n2\nLocal Longitude Latitude\n"


@pytest.mark.parametrize("water", ["1\n18\n-500 900\n0\n1\n0\n", "1\n18 0\n-500 900\n0\n1\n"])
@pytest.mark.parametrize(
    "before",
    [
        "0\n" + GLOBAL + "0 5e5 4e6\n6 500006 4e6\n0\n",
        "0\n1\nT\n0,0\n2,2\n0,2\n10\n2\n",
        "0\n1\nrectangle of another form\n",
        "0\nA remark\n0\n",
    ],
)
def test_water_is_found_behind_anything(before, water, save):
    # The electrodes are at the level of the water, so its bed is not known.
    with pytest.raises(InputError, match="No ground lies under the water"):
        io.read_dcip(save(indexed(1, ["0 2 50"], tail=before + water)))


@pytest.mark.parametrize("tail", ["0\n0 flag for water layer\n", "0\n0\nWater layer\n0\n"])
def test_no_water_is_dry_land(tail, save):
    assert io.read_dcip(save(indexed(1, ["0 2 50"], tail=tail))).n_data == 1


def test_windows_in_ms_and_beside_errors(save):
    header = "11\nChargeability\nmsec\n2 0.01 0.1 0.4 1 1"
    profile = io.read_dcip(save(indexed(1, ["0 2 50 0.8 1.2"], header=header)))
    assert_allclose(profile.ip_windows, [[8, 3]])
    assert (profile.ip_unit, profile.ip) == ("mV/V", pytest.approx(4))
    header += "\nError estimate for data present\nType of error estimate\n0"
    with pytest.warns(InputWarning, match="neither was read"):
        profile = io.read_dcip(save(indexed(1, ["0 2 50 1 0.8 0.1 1.2 0.1"], header=header)))
    assert profile.ip is None and profile.apparent_resistivity == pytest.approx(50)


def test_a_remark_with_many_numbers_after_the_array_code(save):
    code = "1 Array (1 = Wenner, 2 = PP, 3 = DD, 4 = beta, 5 = gamma, 6 = PD, 7 = WS, 11 = any)"
    assert io.read_dcip(save(indexed(code, ["0 2 50"]))).n_data == 1


def test_windows_and_global_coordinates(save, formats):
    profile = io.read_dcip(save(formats.samples["windows"][0]))
    assert_allclose(profile.ip, [5, 2.5, 5])
    assert_allclose(profile.ip_window_times, [[0.06, 0.08], [0.08, 0.1], [0.1, 0.14]])
    assert_allclose(
        profile.map_coordinates - [500100.5, 4200200.5], np.c_[0:5] * [1.2, 1.6], atol=1e-8
    )
    degrees = indexed(1, ["0 2 50"], tail="0\n" + GLOBAL + "0 8.1 53.1\n6 8.1001 53.1\n0\n")
    assert io.read_dcip(save(degrees)).map_coordinates is None


@pytest.mark.parametrize(("flag", "a"), [(0, 4), (1, 5)])
def test_the_type_of_geometric_factor(flag, a, save):
    code = f"11\n0\nType of measurement\n0\nType of geometric factor\n{flag}"
    profile = io.read_dcip(save(indexed(code, ["4 0 100 12 109 4 103 8 106 50"], 1)))
    assert_allclose(profile.resistance, 50 / (2 * np.pi * a))


def test_a_remote_electrode_at_99999(save):
    profile = io.read_dcip(save(general(["4 99999 0 0 0 2 0 4 0 50"])))
    assert_array_equal(profile.positions[0, :, 0], [0, NAN, 2, 4])
    assert_allclose(profile.apparent_resistivity, 50, rtol=1e-6)


def test_fixed_regions_are_reported(save):
    with pytest.warns(InputWarning, match="Fixed regions"):
        io.read_dcip(save(indexed(1, ["0 2 50"], tail="0\n1\nR\n0,0\n2,2\n10\n2\n")))


@pytest.mark.parametrize(
    ("header", "row", "resistance"),
    [
        ("M N A B U/mV I/mA err/%", "2 3 1 4 50 25 3", 2),
        ("c1 c2 p1 p2 R rhoa k err", "1 4 2 3 0 20 10 0.03", 2),
        ("a b m n rhoa k err", "1 2 3 4 20 10 0.03", -2),
        ("a b m n r k err", "1 2 3 4 -2 -10 0.03", -2),
        ("a b m n r err", "0 1 2 3 -2 0.03", 2),
        ("a b m n r k err", "0 1 2 3 -2 -10 0.03", 2),
    ],
)
def test_bert_columns_units_and_signs(header, row, resistance, save):
    profile = io.read_dcip(save(f"{BERT_HEAD}1\n# {header}\n{row}\n"))
    assert_allclose([profile.resistance, profile.standard_deviation], [[resistance], [0.06]])
    assert profile.apparent_resistivity > 0


def test_bert_invalid_and_unsigned_readings(save):
    with pytest.warns(InputWarning, match="not valid, on line 10"):
        text = BERT_HEAD + "2\n# a b m n r valid\n1 4 2 3 1 1\n1 4 2 3 2 0\n"
        assert io.read_dcip(save(text)).resistance == 1
    with pytest.warns(InputWarning, match="magnitudes"):
        text = BERT_HEAD + "3\n# a b m n r\n" + "1 2 3 4 1\n" * 3
        assert_array_equal(io.read_dcip(save(text)).resistance, -1)


def test_bert_line_in_map_coordinates(save):
    places = "".join(f"{500000 + 3 * i} {4000000 + 4 * i} {i}\n" for i in range(4))
    profile = io.read_dcip(save(f"4\n# x y z\n{places}1\n# a b m n r\n1 4 2 3 1\n"))
    assert_allclose(profile.electrodes, [[0, 0], [5, 1], [10, 2], [15, 3]])


@pytest.mark.parametrize("form", ["general", "surface", "simple"])
def test_ubc_files_that_simpeg_writes(form, tmp_path):
    electrodes = np.c_[np.arange(6) * 10.0, np.arange(6) * (form == "general")]
    abmn = [[1, 0, 2, 3], [1, 0, 3, 4], [2, 1, 3, 4], [2, 1, 4, 5]]
    profile = Profile(electrodes, abmn, [4.5, 1.5, 3.5, 0.5], standard_deviation=[0.1] * 4)
    write_dcip2d_ubc(str(tmp_path / "dc"), profile.to_simpeg(), "volt", "dobs", format_type=form)
    back = io.read_dcip(tmp_path / "dc")
    assert back.format.endswith(form)
    for name in ("positions", "resistance", "standard_deviation"):
        assert_allclose(getattr(back, name), getattr(profile, name))


def test_ip_is_matched_by_electrodes(save):
    dc = save("0 0 1 2 4.0\n0 0 2 3 2.0\n0 0 2 3 2.5\n1 1 2 3 8.0\n", "dc")
    rows = "0 0 3 2 20 2\n0 0 1 2 10 1\n0 0 2 3 30 3\n"
    with pytest.warns(InputWarning, match="1 DC reading"):
        profile = io.read_dcip(dc, save(rows), ip_unit="msec")
    assert_array_equal(
        [profile.ip, profile.ip_standard_deviation], [[10, 20, 30, NAN], [1, 2, 3, NAN]]
    )
    assert profile.ip_unit == "ms"
    secondary = "IPTYPE=2\n1 1 3 2 -0.8\n0 0 1 2 0.4\n0 0 2 3 0.2\n0 0 2 3 0.25\n"
    assert_allclose(io.read_dcip(dc, save(secondary)).ip, 0.1)
    with pytest.raises(InputError, match="no reading has the electrodes"):
        io.read_dcip(dc, save("7 7 8 9 1.5\n"))
    with pytest.raises(InputError, match="not IP"):
        io.read_dcip(dc, dc)


@st.composite
def profiles(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(1, 12))
    x = np.cumsum(rng.uniform(1, 3, 5)) + draw(st.sampled_from([-7, 5e5]))
    electrodes = np.c_[x, rng.normal(100, 0.3, 5) * draw(st.booleans())]
    abmn = np.array([rng.permutation(5)[:4] for _ in range(count)])
    abmn[:, 1::2][rng.random((count, 2)) < 0.3] = -1
    has_ip, has_errors, has_ground, has_factor = (draw(st.booleans()) for _ in range(4))
    profile = Profile(electrodes, abmn, np.ones(count))
    return replace(
        profile,
        resistance=rng.lognormal(4, 1, count) / profile.geometric_factor,
        factor_is_stated=has_factor,
        standard_deviation=rng.random(count) if has_errors else None,
        ip=rng.normal(5, 5, count) if has_ip else None,
        ip_standard_deviation=rng.random(count) if has_ip and draw(st.booleans()) else None,
        ip_unit=draw(st.sampled_from(["mV/V", "V/V", "ms", "mrad", "PFE", "%", ""])) * has_ip,
        topography=np.vstack([[x[0] - 9, 95], electrodes]) if has_ground else None,
        title=draw(st.text(max_size=12) | st.sampled_from(["1\n2", "x z", "sep=,", "IP unit: ms"])),
    )


@pytest.mark.parametrize("format", ["res2dinv", "bert"])
@given(profile=profiles())
def test_round_trip(format, profile, save):
    path = save("")
    io.write_dcip(path, profile, format=format, overwrite=True)
    back = io.read_dcip(path)
    expected = profile.positions
    if format == "res2dinv":
        lone_m = (profile.abmn[:, 3] < 0) & (profile.abmn[:, 1] >= 0)
        expected[lone_m] = expected[lone_m][:, [2, 3, 0, 1]]
    assert_allclose(back.positions, expected, rtol=1e-12)
    assert back.ip_unit == profile.ip_unit
    for name in ("resistance", "standard_deviation", "ip", "ip_standard_deviation", "topography"):
        found, wanted = getattr(back, name), getattr(profile, name)
        assert found is None if wanted is None else np.allclose(found, wanted, rtol=1e-12)


def test_writing_keeps_an_existing_file(save, formats):
    path = save(formats.samples["bert"][0])
    with pytest.raises(InputError, match="overwrite"):
        io.write_dcip(path, io.read_dcip(path), format="res2dinv")
    assert path.read_text() == formats.samples["bert"][0]


@pytest.mark.parametrize("format", ["res2dinv", "bert"])
def test_pygimli_reads_what_we_write(format, tmp_path):
    ert = pytest.importorskip("pygimli.physics.ert")
    electrodes = np.c_[np.arange(5) * 2.0, np.zeros(5)]
    profile = Profile(
        electrodes, [[0, 3, 1, 2], [1, 0, 3, 4]], [1.5, 0.25], ip=[3, 4], ip_unit="mV/V"
    )
    io.write_dcip(tmp_path / "line.dat", profile, format=format)
    load = ert.importData.importRes2dInv if format == "res2dinv" else ert.load
    theirs = load(str(tmp_path / "line.dat"))
    order = np.argsort(theirs["ip"])
    x = np.array(theirs.sensors())[:, 0]
    assert_allclose(
        np.array([x[theirs[name]] for name in "abmn"]).T[order], profile.positions[:, :, 0]
    )
    assert_allclose(np.array(theirs["r"])[order], profile.resistance)


def test_one_field_survey_in_two_formats(field_data):
    first, second = (io.read_dcip(field_data / f / "gallery.dat") for f in ("res2dinv", "bert"))
    assert_array_equal(first.positions, second.positions[:, [1, 0, 2, 3]])
    assert_allclose(first.resistance, -second.resistance)


def test_electrodes_lie_where_res2dinv_puts_them(field_data):
    stem = field_data / "aichig" / "p2_DipolDipol_SSW-NNE"
    export = stem.with_suffix(".xyz").read_text().split("gives the true horizontal distances.")[1]
    theirs = np.loadtxt(export.splitlines()[2:56])
    ours = io.read_dcip(stem.with_suffix(".dat")).electrodes
    assert_allclose(ours - [ours[0, 0], 0], theirs, atol=0.011)


def test_field_ip_files(field_data):
    folder = field_data / "century" / "46800E"
    profile = io.read_dcip(folder / "46800POT.OBS", folder / "46800IP.OBS")
    assert (profile.n_data, profile.ip_unit, profile.ip[1]) == (151, "mV/V", 2.4)
    assert (profile.apparent_resistivity > 0).all()
    with pytest.warns(InputWarning, match="Are they IP"):
        io.read_dcip(folder / "46800IP.OBS")
