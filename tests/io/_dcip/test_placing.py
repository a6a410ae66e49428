"""Boreholes, water and electrodes off the line, in synthetic files of uniform ground."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.resistivity import buried_cases as cases
from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._describe import describe
from simpeg_safo.resistivity import Profile, Survey3D, Water

CASES = Path(__file__).parent / "cases"
UNIFORM = cases.layered(50, 50, 1e6)
LEFT, RIGHT = cases.hole(0, 6), cases.hole(4, 6)
LINE = np.c_[2.0 * np.arange(12), np.zeros((12, 2))]
HOLES = np.array(cases.between(LEFT, RIGHT) + cases.between(LEFT, RIGHT, "AB-MN"))


def resistances(positions):
    return cases.exact(cases.from_positions(positions), UNIFORM)


def text(rows, sep=" "):
    return "".join(sep.join(f"{value:.12g}" for value in row) + "\n" for row in rows)


def bert(positions, values=None, header="x z", columns="r", tail=""):
    """`positions` has x, y and z. Without a y in the header, it is left out."""
    points, abmn = np.unique(np.reshape(positions, (-1, 3)), axis=0, return_inverse=True)
    values = resistances(positions) if values is None else values
    places = text(points if len(header) > 3 else points[:, ::2])
    rows = text(np.c_[abmn.reshape(-1, 4) + 1, values])
    return f"{len(points)}\n# {header}\n{places}{len(values)}\n# a b m n {columns}\n{rows}{tail}"


def borehole_file(code, old=False):
    values = resistances(HOLES) if code == 13 else np.full(len(HOLES), 50.0)
    lists = "Surface Electrodes\n1\n9 0\n" + "Number of boreholes\n2\n" * (not old)
    for number, hole in enumerate((LEFT, RIGHT), 1):
        lists += f"Borehole {number} electrodes\n6\n" + text(np.abs(hole[:, ::2]))
    rows = text(np.c_[np.full(len(HOLES), 4), np.abs(HOLES[:, :, ::2]).reshape(-1, 8), values])
    return f"Holes\n1\n{code}\n{len(HOLES)}\n2\n0\n{lists}Measured Data\n{rows}"


def general(positions, values, is_resistance=1, tail="0\n0\n"):
    rows = text(
        np.c_[np.full(len(values), 4), np.array(positions)[:, :, ::2].reshape(-1, 8), values]
    )
    return f"T\n1\n11\n0\nType of measurement\n{is_resistance}\n{len(values)}\n2\n0\n{rows}{tail}"


def ubc():
    blocks = [
        text([[*p[:2, ::2].ravel(), 1], [*p[2:, ::2].ravel(), r, 0.01]])
        for p, r in zip(HOLES, resistances(HOLES), strict=True)
    ]
    return f"COMMON_CURRENT\n! holes\n{len(HOLES)}\n" + "".join(blocks)


FIFTY = np.full(len(HOLES), 50.0)
FORMS = {
    "bert": bert(HOLES),
    "bert apparent": bert(HOLES, FIFTY, columns="rhoa"),
    "bert depths": bert(HOLES * [1, 1, -1], resistances(HOLES), "x d"),
    "code 12": borehole_file(12),
    "code 13": borehole_file(13),
    "code 13, old": borehole_file(13, old=True),
    "code 11": general(HOLES, resistances(HOLES)),
    "code 11 apparent": general(HOLES, FIFTY, 0),
    "ubc": ubc(),
    "table": "xA,zA,xB,zB,xM,zM,xN,zN,rhoa\n"
    + text(np.c_[HOLES[..., ::2].reshape(-1, 8), FIFTY], ","),
}


def assert_holes(profile, shift=0.0):
    assert_allclose(profile.positions, HOLES[..., ::2] + [0, shift], atol=1e-9)
    assert_allclose(profile.resistance, resistances(HOLES), rtol=1e-8)
    assert_allclose(profile.apparent_resistivity, 50, rtol=1e-8)
    assert_allclose(profile.depths, np.tile(np.arange(1, 7), 2))


@pytest.mark.parametrize("form", FORMS)
def test_boreholes_in_every_format(form, save):
    assert (resistances(HOLES) < 0).any()
    assert_holes(io.read_dcip(save(FORMS[form])))


def test_z_that_counts_downwards_or_stands_in_y(save):
    values = resistances(HOLES)
    with pytest.warns(InputWarning, match="read as depth"):
        assert_holes(io.read_dcip(save(bert(HOLES * [1, 1, -1], FIFTY, columns="rhoa"))))
    with pytest.warns(InputWarning, match="y was taken as the elevation"):
        assert_holes(io.read_dcip(save(bert(HOLES[..., [0, 2, 1]], values, "x y z"))))
    low = bert(HOLES + np.array([0, 0, 7]), values)
    assert_holes(io.read_dcip(save(low), ground=7), 7)


def test_the_ground_over_holes(save):
    high, plateau = bert(HOLES + np.array([0, 0, 300]), resistances(HOLES)), [[-9, 300], [9, 300]]
    with pytest.warns(InputWarning, match="top of each hole"):
        assert io.read_dcip(save(high)).depths.max() == 5
    assert_holes(io.read_dcip(save(high), ground=300), 300)
    for file in (high, FORMS["bert"], FORMS["code 13"]):
        assert_holes(io.read_dcip(save(file), topography=plateau), 300)
    with pytest.raises(InputError, match="above the topography"):
        io.read_dcip(save(high), ground=250)


def test_an_inclined_hole_hangs_from_its_top(save):
    positions = np.array(cases.between(cases.hole(0, 6, 30), cases.hole(9, 6)))
    slope = [[-10, 95], [20, 110]]
    profile = io.read_dcip(save(bert(positions)), topography=slope)
    rises = profile.positions[..., 1] - positions[..., 2]
    assert_allclose(np.unique(rises.round(6)), [100.25, 104.5])


@pytest.mark.parametrize("datum", [-40, 0, 250])
def test_a_hole_under_a_hilly_line(datum, save):
    line = LINE + np.outer(datum - LINE[:, 0] / 5, [0, 0, 1])
    hole = cases.hole(11, 6, first=3) + np.array([0, 0, datum - 2.2])
    positions = cases.between(hole, line) + cases.along(line)
    profile = io.read_dcip(save(bert(positions, np.ones(len(positions)))))
    assert_allclose(np.sort(profile.depths), np.r_[np.zeros(12), 3:9], atol=1e-9)


def test_a_table_of_electrodes_with_buried_ones(save):
    points = np.vstack([LEFT[::-1], RIGHT[::-1]])
    abmn = np.argmax((HOLES[:, :, None] == points).all(axis=3), axis=2) + 1
    rows = np.c_[np.arange(len(abmn)) + 1, abmn[:, [2, 3, 0, 1]], resistances(HOLES)]
    table = save("x,y,z,buried\n" + text(np.c_[points, np.ones(12)], ","), "elec.csv")
    assert_holes(io.read_dcip(save(f"{len(rows)}\n" + text(rows)), electrodes=table))


def test_holes_in_two_files_and_their_reciprocals(save):
    first, second = save(bert(HOLES[:25]), "a"), save(bert(HOLES[25:]), "b")
    assert_holes(io.read_dcip(first, join=[second]))
    back = save(bert(HOLES[:25, [2, 3, 0, 1]]), "c")
    both = io.read_dcip(first, reciprocal=back)
    assert len(both.electrodes) == 12
    assert_array_equal(both.abmn[25:], both.abmn[:25, [2, 3, 0, 1]])


def test_a_single_hole_is_doubted(save):
    with pytest.warns(InputWarning, match="one side of it"):
        profile = io.read_dcip(save(bert(cases.along(cases.hole(5, 9), "Wenner"))))
    assert_allclose(profile.apparent_resistivity, 50)


@pytest.mark.parametrize("slope", [-1.1, 0.0, 0.9])
def test_a_land_line_below_zero_is_neither_a_lake_nor_holes(slope, save):
    line = LINE + np.outer(slope * LINE[:, 0] - 30, [0, 0, 1])
    with pytest.warns(InputWarning, match="as under water.*--water"):
        profile = io.read_dcip(
            save(bert(cases.along(line), resistances(cases.along(line - [0, 0, 250]))))
        )
    assert profile.is_plain


def test_factors_show_that_a_line_is_covered():
    with pytest.warns(InputWarning, match="6 m under the ground.*--water"):
        profile = io.read_dcip(CASES / "submerged.ohm")
    assert_allclose(profile.depths, 6)
    wet = io.read_dcip(CASES / "submerged.ohm", water=(0, 30))
    assert not wet.depths.any() and wet.water == Water(0, 30)
    assert_allclose([profile.apparent_resistivity, wet.apparent_resistivity], 40, rtol=1e-4)


def test_a_line_just_under_level_ground_is_buried(save):
    shallow = cases.along(LINE - [0, 0, 0.6], "Wenner")
    assert_allclose(io.read_dcip(save(bert(shallow)), ground=0).apparent_resistivity, 50)
    with pytest.warns(InputWarning, match="0.6 m under the ground"):
        profile = io.read_dcip(save(bert(shallow, tail="2\n# x z\n-9 0\n40 0\n")))
    assert_allclose(profile.apparent_resistivity, 50)


def test_a_mistyped_elevation_is_doubted(save):
    line = LINE + np.outer(np.arange(12) != 4, [0, 0, 250])
    with pytest.warns(InputWarning, match="Are their elevations right"):
        io.read_dcip(save(bert(cases.along(line), resistances(cases.along(line - [0, 0, 250])))))


def test_the_water_block():
    with pytest.warns(InputWarning, match="Fixed regions"):
        profile = io.read_dcip(CASES / "water_after_fixed_region.dat")
        other = io.read_dcip(CASES / "water_after_fixed_region.dat", water=(1, 9))
        assert io.read_dcip(CASES / "water_after_fixed_region.dat", water=False).water is None
    assert profile.water == Water(0, 25, x_range=(-100, 200))
    assert other.water == Water(1, 9, x_range=(-100, 200))
    assert describe(CASES / "water_after_fixed_region.dat")["n_data"] == profile.n_data


@pytest.mark.parametrize(("flag", "surface_factor"), [(0, False), (1, True)])
def test_the_factors_that_a_water_block_names(flag, surface_factor, save):
    on_land, on_bed = cases.along(LINE, "Wenner"), cases.along(LINE - [0, 0, 3], "Wenner")
    tail = f"1\n2\n0 -3\n22 -3\n1\n0\n1\n50\n-99 99\n0\n{flag}\n0\n"
    profile = io.read_dcip(save(general(on_land, np.full(18, 50), 0, tail)))
    assert_allclose(profile.resistance, resistances(on_land if surface_factor else on_bed))
    with pytest.raises(InputError, match="--water-depths"):
        io.read_dcip(save(general(on_land, np.ones(18), 0, tail.replace("0\n1\n50", "0\n2\n50"))))


def test_a_bed_in_depths_and_a_shore(save):
    positions = np.array(cases.along(LINE + np.array([0, 0, 3]), "Wenner"))
    with pytest.warns(InputWarning, match="z was read as depth"):
        assert_allclose(io.read_dcip(save(bert(positions, np.ones(18))), water=(0, 9)).cover, 3)
    profile = io.read_dcip(save(bert(positions, np.ones(18), "x d")), water=(80, 9))
    assert_allclose(profile.electrodes[:, 1], 77)
    shore = LINE + np.outer(102 - LINE[:, 0] / 4, [0, 0, 1])
    profile = io.read_dcip(save(bert(cases.along(shore), np.ones(39))), water=(100, 9))
    assert_allclose(profile.cover, np.maximum(LINE[:, 0] / 4 - 2, 0))
    assert "7 on the bed, 5 on land" in " ".join(profile.notes)


def test_a_floating_cable(save):
    path, table = save(bert(cases.along(LINE))), save("depth,x\n0.2,0\n4,10\n1,22\n", "bed.csv")
    profile = io.read_dcip(path, water=(430, 20), water_depths=table)
    assert_allclose(profile.electrodes[:, 1], 430)
    assert_allclose(profile.depths, -np.interp(LINE[:, 0], [0, 10, 22], [0.2, 4, 1]))
    assert_allclose(profile.apparent_resistivity, 50)
    assert_allclose(io.read_dcip(path, water=(0, 20), water_depths=2).depths, -2)
    over_a_bed = save(bert(cases.along(LINE), tail="2\n# x z\n0 -2\n22 -2\n"), "bed.ohm")
    assert_allclose(io.read_dcip(over_a_bed, water=(0, 20)).depths, -2)
    ashore = io.read_dcip(path, water=(0, 20), water_depths=[[0, -1], [22, 4.5]])
    assert_allclose(ashore.electrodes[:4, 1], [1, 0.5, 0, 0], atol=1e-12)
    for keywords, message in (
        ({"water": (0, 20)}, "give the water's depths"),
        ({"water_depths": 2}, "need its level"),
        ({"water": (0, -1)}, "must be positive"),
        ({"water": 20}, "a level and a resistivity"),
        ({"water": (0, 20), "water_depths": [[90, 1], [99, 1]]}, "miss the line"),
        ({"ground": 0, "topography": [[0, 0], [1, 0]]}, "only one of"),
    ):
        with pytest.raises(InputError, match=message):
            io.read_dcip(path, **keywords)


@pytest.mark.parametrize("flag", [0, 1])
def test_equatorial_and_offset_pole_dipole_arrays(flag, save):
    rows = text([[flag, 2, 50], [2 + 2 * flag, 4, 50]])
    profile = io.read_dcip(save(f"T\n2\n8\n3\n2\n{flag}\n0\n{rows}0\n"))
    assert_array_equal(profile.points[profile.abmn[1], :2], [[2, 0], [2, 3], [6, 0], [6, 3]])
    assert_allclose(50 / profile.resistance, np.pi / (1 / np.r_[2, 4] - 1 / np.hypot([2, 4], 3)))
    rows = text([[3 * flag, 2, 2, 50], [3 * flag, 2, -2, 50]])
    profile = io.read_dcip(save(f"T\n2\n10\n3\n2\n{flag}\n0\n{rows}0\n"))
    places = profile.points[profile.abmn[:, [0, 2, 3]], :2]
    assert_array_equal(places, [[[0, 3], [4, 0], [6, 0]], [[6, 3], [2, 0], [0, 0]]])
    assert_allclose(50 / profile.resistance, 2 * np.pi / (1 / 5 - 1 / np.hypot(3, 6)))


def test_offsets_are_kept_where_they_matter(save):
    crooked = LINE + np.outer(np.arange(12) == 5, [0, 1.5, 0]) + [100, 0, 0]
    path = save(bert(cases.along(crooked), header="x y z"))
    profile = io.read_dcip(path)
    assert_array_equal(profile.points, crooked)
    assert_allclose(profile.apparent_resistivity, 50)
    with pytest.warns(InputWarning, match="taken as straight"):
        assert io.read_dcip(path, straighten=True).offsets is None
    assert io.read_dcip(CASES / "bent_line.ohm").offsets is None


def test_a_smooth_y_is_an_elevation_unless_the_ground_is_given(save):
    bent = LINE + np.outer(np.maximum(LINE[:, 0] - 10, 0), [0, 0.5, 0])
    path = save(bert(cases.along(bent), header="x y z"))
    with pytest.warns(InputWarning, match="--ground 0"):
        assert io.read_dcip(path).electrodes[-1, 1] == 6
    profile = io.read_dcip(path, ground=0)
    assert not profile.electrodes[:, 1].any()
    assert_allclose(profile.apparent_resistivity, 50)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(turn=st.floats(0, 6.28), bend=st.floats(0.2, 0.45))
def test_a_bent_line_on_the_map_keeps_its_distances(turn, bend, tmp_path_factory):
    plan = (LINE[:, 0] + 1j * bend * np.abs(LINE[:, 0] - 10)) * np.exp(1j * turn) + 5e5 + 4e6j
    path = tmp_path_factory.getbasetemp() / "bent.ohm"
    flat = np.c_[plan.real, plan.imag, np.zeros(12)].round(4)
    values = resistances(cases.along(flat - flat[0]))
    path.write_text(bert(cases.along(flat + np.array([0, 0, 80])), values, "x y z"))
    profile = io.read_dcip(path)
    assert profile.offsets is not None
    assert_allclose(profile.apparent_resistivity, 50, rtol=1e-6)


def test_deviated_holes_are_a_section_and_a_square_of_holes_is_not(save):
    deviated = RIGHT + np.outer(np.arange(6), [0, 0.05, 0])
    profile = io.read_dcip(save(bert(cases.between(LEFT, deviated), header="x y z")))
    assert_allclose(profile.apparent_resistivity, 50)
    square = np.vstack([HOLES, HOLES + np.array([0, 4, 0])])
    assert isinstance(io.read_dcip(save(bert(square, header="x y z"))), Survey3D)


SURVEYS = {
    "holes": cases.from_positions(HOLES + np.array([0, 0, 7]), topography=[[0, 7], [4, 8]]),
    "bed": replace(cases.in_water("Wenner", 3, False, 8), topography=None),
    "floating": cases.in_water("Wenner", 3, True, 8),
    "equatorial": cases.off_the_line(8)["Equatorial"],
}


@pytest.mark.parametrize("format", ["bert", "res2dinv"])
@pytest.mark.parametrize("name", SURVEYS)
def test_what_is_written_reads_back(name, format, tmp_path):
    profile, path = SURVEYS[name], tmp_path / "out"
    profile = replace(profile, resistance=1 / profile.geometric_factor)
    if format == "res2dinv" and name in ("floating", "equatorial"):
        with pytest.raises(InputError, match="Write the BERT format"):
            io.write_dcip(path, profile, format=format)
        return
    io.write_dcip(path, profile, format=format)
    back = io.read_dcip(path)
    for field in ("points", "abmn", "depths", "cover", "resistance"):
        assert_allclose(getattr(back, field), getattr(profile, field), atol=1e-9)
    assert (back.water and back.water.resistivity) == (profile.water and 1)


def test_the_field_files(field_data):
    def read(name, **keywords):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            return io.read_dcip(field_data / name, **keywords)

    holes = read("boreholes/crosshole2d.dat")
    assert isinstance(holes, Profile) and (holes.apparent_resistivity > 0).all()
    assert_allclose(holes.depths, -holes.electrodes[:, 1])
    r2 = read("boreholes/r2/protocol.dat", electrodes=field_data / "boreholes/r2/elec.csv")
    assert np.sum(r2.depths > 0) == 30
    assert 90 < np.nanmedian(r2.apparent_resistivity) < 100
    assert read("water/ert8_an_wen_topo.dat").water == Water(0, 0.2, x_range=(-100, 200))
    with pytest.warns(InputWarning, match="as under water"):
        io.read_dcip(field_data / "water/2underwater.dat")
