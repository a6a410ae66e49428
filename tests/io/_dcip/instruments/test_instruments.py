import contextlib
import struct
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._describe import describe

X = [[0, 2, 4, 6], [0, 2, 6, 8], [0, 6, 2, 4]]
TIMES = np.array([[0, 0.02], [0.02, 0.04], [0.04, 0.08]])


@pytest.mark.parametrize(
    ("name", "format", "unit", "times"),
    [
        ("syscal ii", "IRIS Syscal", "mV/V", TIMES + 0.06),
        ("syscal iii", "IRIS Syscal", "mV/V", None),
        ("binary", "IRIS Syscal binary", "mV/V", TIMES + 0.06),
        ("agi", "AGI SuperSting", "mV/V", np.c_[0:6, 1:7] / 10),
        ("terrameter", "ABEM Terrameter LS", "mV/V", TIMES + 0.06),
        ("lund", "ABEM Lund", "", None),
        ("lippmann", "Lippmann", "mrad", None),
        ("ares", "ARES", "mV/V", TIMES),
        ("named", "table", "mV/V", None),
    ],
)
def test_one_survey_from_every_instrument(name, format, unit, times, save, formats):
    path = save(formats.syscal() if name == "binary" else formats.samples[name][0])
    profile = io.read_dcip(path)
    assert profile.format == describe(path)["format"] == format
    assert_array_equal(profile.positions[:, :, 0], X)
    assert_allclose(profile.apparent_resistivity, 50, rtol=1e-4)
    assert profile.errors_are_stacking
    assert_allclose(profile.standard_deviation / abs(profile.resistance), [0.001, 0.002, 0])
    assert profile.ip_unit == unit
    assert profile.ip is None if not unit else np.allclose(profile.ip, [5, 2.5, 5])
    if times is None:
        assert profile.ip_windows is None
    else:
        assert_allclose(profile.ip_window_times, times)
        assert_allclose(profile.ip_windows @ np.diff(times).ravel(), profile.ip * np.ptp(times))


@pytest.mark.parametrize(("version", "extras"), [(2, 0), (2, 2), (3, 3), (4, 3)])
def test_every_layout_of_a_binary_file(version, extras, save, formats):
    clean = formats.dcip(save(formats.syscal()))[0]
    assert formats.same(clean, formats.dcip(save(formats.syscal(version, extras)))[0])


def test_a_cut_binary_file_is_refused_within_a_record(save, formats):
    content = formats.syscal()
    for length in set(range(0, len(content), 7)) - {1029 + 304, 1029 + 608}:
        with pytest.raises(InputError):
            io.read_dcip(save(content[:length]))


def test_a_cut_lund_file_is_refused_within_a_station(save, formats):
    text = formats.samples["lund"][0]
    between_stations = range(text.index("1 1\nMIXED.UP"), text.index("MIXED.UP") + 1)
    for length in set(range(len(text) - 5)) - set(between_stations):
        with contextlib.suppress(InputError):
            assert "was cut" in " ".join(io.read_dcip(save(text[:length])).notes)


def test_another_kind_of_syscal_is_named(save):
    with pytest.raises(InputError, match="Syscal type 2"):
        io.read_dcip(save(struct.pack("<IB2000x", 0x80000002, 2)))


def test_a_row_of_totals_is_no_reading(save, formats):
    text = formats.samples["syscal iii"][0] + ",Total,0,10,12,18,150,21,0.3,12.5,-176,630,400\n"
    assert io.read_dcip(save(text)).n_data == 3


def test_a_last_row_without_its_empty_cells_is_whole(save, formats):
    text = formats.samples["syscal iii"][0].replace("\n", ",,\n").rstrip(",\n")
    assert io.read_dcip(save(text)).n_data == 3


def test_a_second_task_is_not_passed_over_in_silence(save, formats):
    with pytest.warns(InputWarning, match="Only the first task .* line 15"):
        io.read_dcip(save(2 * formats.samples["terrameter"][0]))


def test_feet_become_metres(save, formats):
    profile = io.read_dcip(save(formats.samples["agi"][0].replace("Unit: meter", "Unit: feet")))
    assert_allclose(profile.apparent_resistivity, 50 * 0.3048, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ares", "33.157\t50.0\t0.2", "too low current", r"no value \(line 8\)"),
        ("lippmann", "-33.1570", "-", r"no value \(line 15\)"),
        ("syscal iii", "-33.157,100.0", "0,0", r"no value \(line 3\)"),
        ("syscal iii", "6.00,8.00", "2.00,8.00", r"B and M on one electrode \(line 3\)"),
        ("syscal iii", "0.00,2.00,6.00", ",2.00,6.00", r"no value \(line 3\)"),
        ("syscal ii", " 0.20 ", " ", "line 3, for not having"),
    ],
)
def test_a_failed_reading_is_left_out(name, old, new, message, save, formats):
    with pytest.warns(InputWarning, match=message):
        profile = io.read_dcip(save(formats.samples[name][0].replace(old, new)))
    assert_array_equal(profile.positions[:, :, 0], X[::2])
    assert_allclose(profile.ip, 5)


@pytest.mark.parametrize(
    ("name", "old", "new", "x"),
    [
        ("lund", " 0 2 6 8", " 0 1E38 6 8", 0),
        ("syscal iii", "0.00,2.00,6.00", "9999999.00,2.00,6.00", 2),
        ("lippmann", "2    1    2    4", "2    1    -    4", 0),
        ("terrameter", "\t1\t2\t6", "\t1\tinf\t6", 0),
    ],
)
def test_marks_for_remote_electrodes(name, old, new, x, save, formats):
    profile = io.read_dcip(save(formats.samples[name][0].replace(old, new)))
    assert_array_equal(profile.positions[1, :, 0], [x, np.nan, 6, 8])
    assert len(profile.electrodes) == 5
    assert_allclose(abs(profile.resistance[1]), 0.33157)


def test_positions_that_contradict_the_apparent_resistivities(save, formats):
    with pytest.warns(InputWarning, match="2 times those .* --spacing"):
        io.read_dcip(save(formats.samples["syscal iii"][0].replace("50.00", "100.00")))


def test_lund_files_of_apparent_resistivities_and_of_3d_surveys(save, formats):
    text = formats.samples["lund"][0]
    profile = io.read_dcip(save(text.replace("\n2 1\n", "\n2 0\n").replace("\n1 1\n", "\n1 0\n")))
    assert_allclose(profile.apparent_resistivity, [-1.3263, -0.33157, 3.9789])
    with pytest.raises(InputError, match="3D"):
        io.read_dcip(save(text.replace("MIXED 5", "3D21X12 12")))


# File, readings, electrodes; and for its own apparent resistivities, a line's start and a column.
FIELD = [
    ("abem/Luneplate231120_3cables.txt", 815, 61, "\t", 30),
    ("abem/Slab_wenner_2m.txt", 70, 22, "\t", 28),
    ("agi/Wall_DPDP_1_perp.stg", 224, 28, ",", 7),
    ("agi/sting_2D_noIP.stg", 712, 32, ",", 7),
    ("ares/ARESII.2dm", 247, 24, "\t", 11),
    ("ares/ARESII_IP.2dm", 1581, 71, "\t", 11),
    ("lippmann/Lippmann_1.tx0", 808, 40, None, 10),
    ("lippmann/Lippmann_ASCII.tx0", 936, 57, None, 10),
    ("lippmann/Lippmann_De_CommaSep.tx0", 1617, 100, None, 10),
    ("syscal/Xoch1PD.txt", 1226, 48, None, 8),
    ("syscal/reda_data_normal.txt", 990, 48, "\t", 5),
    ("syscal/reda_data_reciprocal.txt", 990, 48, "\t", 5),
    ("syscal/syscal-new-format.csv", 142, 24, ",", 5),
    ("syscal/syscal.csv", 344, 24, ",", 6),
    ("syscal/syscal_ProsysIII_IP.csv", 924, 24, ",", 9),
]


@pytest.fixture
def read(field_data):
    def read(name, **keywords):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            return io.read_dcip(field_data / "instruments" / name, **keywords)

    return read


@pytest.mark.parametrize(("name", "n_data", "n_electrodes", "separator", "column"), FIELD)
def test_field_files_give_the_instruments_own_apparent_resistivities(
    name, n_data, n_electrodes, separator, column, read, field_data
):
    profile = read(name, remote=[])
    assert (profile.n_data, len(profile.electrodes)) == (n_data, n_electrodes)
    lines = (field_data / "instruments" / name).read_text("latin-1").split("\n")
    cells = [lines[number - 1].split(separator)[column] for number in profile.file_lines]
    stated = np.array([float(cell.replace(",", ".")) for cell in cells])
    is_close = np.isclose(profile.apparent_resistivity, stated, rtol=0.01, atol=0.01)
    assert is_close.mean() > 0.97  # the others have voltages of very few digits


@pytest.mark.parametrize("text", ["Xoch1DD.txt", "reda_ip_normal.txt", "syscal-bin.csv"])
def test_a_binary_file_agrees_with_its_text(text, read):
    first = read(f"syscal/{text}", screen_ip=False)
    second = read(f"syscal/{text[:-3]}bin", screen_ip=False).select(np.arange(first.n_data))
    assert_array_equal(first.positions, second.positions)
    # The text has three decimals, of currents down to 0.1 mA and of voltages of a few microvolts.
    assert_allclose(first.resistance, second.resistance, rtol=0.005, atol=2e-5)
    assert (first.ip is None) == (second.ip is None) == (text == "syscal-bin.csv")
    if first.ip is not None:
        assert_allclose(first.ip, second.ip, atol=0.011)
        assert_allclose(first.ip_windows, second.ip_windows, atol=0.011, rtol=1e-6)


def test_field_reciprocals(read, field_data):
    folder = field_data / "instruments"
    both = read(
        "syscal/reda_data_normal.txt",
        reciprocal=folder / "syscal/reda_data_reciprocal.txt",
        spacing=0.25,
    )
    assert (both.n_data, both.electrodes[-1, 0]) == (1980, 11.75)
    assert any("mirrored" in note for note in both.notes)
    both = read("abem/abem-lund-norm.ohm", reciprocal=folder / "abem/abem-lund-recip.ohm")
    assert (both.n_data, len(both.electrodes)) == (859, 32)
    assert not any("mirrored" in note for note in both.notes)


def test_a_field_file_that_ends_with_the_start_of_its_reciprocals(read, field_data):
    reciprocal = field_data / "instruments/syscal/reda_data_reciprocal.txt"
    both = read("syscal/reda_data_normal.txt", reciprocal=reciprocal).select(np.arange(1249))
    assert_array_equal(read("syscal/reda_ip_normal.bin").abmn, both.abmn)


def test_a_field_pole_dipole_line_has_no_edge_at_its_remote_electrode(read):
    """As a dipole from x = -1, the first readings would be three times the next ones."""
    profile = read("syscal/Xoch1PD.txt")
    a, _, m, n = profile.positions[:, :, 0].T
    level = profile.apparent_resistivity[(m - a == 4) & (n - m == 1) & (a < 4)]
    assert (profile.abmn[:, 1] == -1).all() and level.max() < 1.3 * level.min()


def test_a_3d_file_is_a_survey(read, field_data):
    found = describe(field_data / "instruments/agi/sting_3D_noIP.stg")
    assert (found["kind"], found["n_data"], found["n_electrodes"]) == ("3D resistivity", 5784, 112)
    assert read("agi/sting_3D_noIP.stg").electrodes.max(axis=0).tolist() == [13.5, 1.5, 0]


def test_pygimli_reads_a_terrameter_file_alike(read, field_data):
    ert = pytest.importorskip("pygimli.physics.ert")
    name = "abem/Slab_wenner_2m.txt"
    theirs = ert.importData.importAsciiColumns(str(field_data / "instruments" / name))
    x, ours = np.array(theirs.sensors())[:, 0], read(name)
    assert_allclose(np.array([x[theirs[key]] for key in "abmn"]).T, ours.positions[:, :, 0])
    assert_allclose(theirs["r"], ours.resistance)
