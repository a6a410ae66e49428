"""One synthetic survey in every 3D format, and the ground that is made of it."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from simpeg.utils import io_utils

from simpeg_safo import InputError, InputWarning, io
from simpeg_safo.io._describe import describe
from simpeg_safo.resistivity import Profile, Survey3D

GRID = np.array([[2.0 * i, 3.0 * j, 0] for j in range(4) for i in range(6)])
ABMN = np.array(
    [[6 * j + i + 1, 6 * j + i, 6 * j + i + 2, 6 * j + i + 3] for j in range(4) for i in range(3)]
    + [[i, i + 18, i + 6, i + 12] for i in range(6)]
    + [[i, i + 1, i + 12, i + 13] for i in range(5)]
)
RHO = 100.0 + np.arange(len(ABMN))
IP = 2.0 + np.arange(len(ABMN)) / 4
HOLES = np.array([[x, y, -z] for x in (0.0, 5) for y in (0.0, 4) for z in range(2, 8)])
ACROSS = np.array(
    [[a + k, b + k, a + k + 1, b + k + 1] for a, b in ((0, 6), (12, 18), (0, 18)) for k in range(5)]
)


def resistance(points, abmn, rho, ground=0.0):
    """Of a half-space, by the sources and their images."""

    def potential(source, at):
        image = points[source] * [1, 1, -1] + [0, 0, 2 * ground]
        return sum(1 / np.linalg.norm(points[at] - s, axis=1) for s in (points[source], image))

    a, b, m, n = abmn.T
    return rho / 4 / np.pi * (potential(a, m) - potential(b, m) - potential(a, n) + potential(b, n))


R = resistance(GRID, ABMN, RHO)
XYZ, XY = GRID[ABMN].reshape(-1, 12), GRID[ABMN][:, :, :2].reshape(-1, 8)


def rows(*columns, sep=" "):
    table = np.column_stack(columns)
    return "".join(sep.join(f"{value:.10g}" for value in row) + "\n" for row in table)


def bert(points=GRID, abmn=ABMN, values=R, name="r"):
    head = f"{len(points)}\n# x y z\n{rows(points)}{len(abmn)}\n# a b m n {name}\n"
    return head + rows(abmn + 1, values)


def ubc(values, axes=3):
    places = GRID[ABMN][:, :, :axes].reshape(len(ABMN), 2, -1)
    blocks = zip(places, values, strict=True)
    return "".join(rows([[*p[0], 1]]) + rows([[*p[1], v, abs(v) / 20]]) for p, v in blocks)


def r3t(numbers, *values):
    pairs = numbers[ABMN[:, [2, 3, 0, 1]]].reshape(-1, 8)
    return f"{len(ABMN)}\n" + rows(np.arange(len(ABMN)) + 1, pairs, *values)


STRINGS = np.array([[j + 1, i + 1] for j in range(4) for i in range(6)])
N, FOURS = len(ABMN), np.full(len(ABMN), 4)
UNEVEN = (
    "Nonuniform grid\nX-location of grid lines\n0 2 4\n6 8 10\nY-location of grid-lines\n0 3 6 9\n"
)
GENERAL = f"11\n0\nType of data (0=apparent resistivity,1=resistance)\n1\n{N}\n"
EVEN = f"Yard\n6\n4\n2\n3\n3\n{N}\n{rows(XY, RHO)}"
AGI = "Advanced Geosciences, Inc. SuperSting Type: 3D\nFirmware Records: 23\nUnit: meter\n"
SYSCAL = ",".join([*(f"Spa.{i}" for i in range(1, 13)), "Rho", "Vp", "In"]) + "\n"
FILES = {
    "BERT": bert(),
    "BERT of rhoa": bert(values=RHO, name="rhoa"),
    "UBC DCIP3D general": "! a remark\n" + ubc(R),
    "UBC DCIP3D general, old": f"Title\n{N} 99999.00 {N}\n" + ubc(R),
    "UBC DCIP3D surface": "! surface FORMAT\n" + ubc(R, 2),
    "RES3DINV dipole-dipole": EVEN + "0\n0\n",
    "RES3DINV dipole-dipole, paired": f"Yard\n6 4\n2 3\n3\n{N}\n{rows(XY, RHO)}",
    "RES3DINV general array": f"Yard\n6\n4\n{UNEVEN}{GENERAL}{rows(FOURS, XY, R)}0\n0\n",
    "RES3DINV general array, old": f"Yard\n6\n4\n2\n3\n11\n{N}\n{rows(FOURS, XY, RHO)}",
    "RES3DINV general array, flags": f"Y\n6\n4\n2\n3\n{GENERAL}1\n0\n{rows(FOURS, XY, R)}",
    "AGI SuperSting": AGI
    + "".join(
        f"{k + 1},USER,20200302,09:23:18,{R[k]},3,81,{RHO[k]},S3,{rows([XYZ[k]], sep=',')}"
        for k in range(N)
    ),
    "IRIS Syscal": SYSCAL
    + rows(GRID[ABMN].transpose(0, 2, 1).reshape(-1, 12), RHO, 50 * R, 0 * R + 50, sep=","),
    "table": "Ax,Ay,Bx,By,Mx,My,Nx,Ny,R\n" + rows(XY, R, sep=","),
}


def assert_is_the_survey(survey, points=GRID):
    assert isinstance(survey, Survey3D)
    assert_allclose(survey.positions, points[ABMN], atol=1e-6)
    assert_allclose(survey.resistance, R, rtol=1e-6)


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_survey(name, save):
    path = save(FILES[name])
    survey = io.read_dcip(path)
    assert_is_the_survey(survey)
    assert_allclose(survey.apparent_resistivity, RHO, rtol=1e-6)
    assert name.startswith(survey.format) and survey.topography is None
    assert survey.electrodes.tolist() == sorted(GRID.tolist())
    found = describe(path)
    assert (found["kind"], found["ranges"]["y"]) == ("3D resistivity", [0, 9])


@pytest.mark.parametrize("form", ["general", "surface"])
def test_what_simpeg_writes_for_dcip3d(form, tmp_path):
    truth = Survey3D(GRID, ABMN, R, standard_deviation=np.abs(R) / 50)
    io_utils.write_dcip3d_ubc(tmp_path / "dc.obs", truth.to_simpeg(), "volt", "dobs", form)
    survey = io.read_dcip(tmp_path / "dc.obs")
    assert_allclose(survey.positions, truth.positions[truth.simpeg_order])
    assert_allclose(survey.standard_deviation, np.abs(R[truth.simpeg_order]) / 50, rtol=1e-5)


def test_ubc_ip_is_matched_by_electrodes(save):
    dc = save(ubc(R), "dc.obs")
    backwards = "".join(
        ubc(IP).splitlines(True)[k + d] for k in range(2 * N - 2, -1, -2) for d in (0, 1)
    )
    assert_allclose(io.read_dcip(dc, save("IPTYPE=1\n" + backwards, "ip.obs")).ip, IP)
    survey = io.read_dcip(dc, save("IPTYPE=2\n" + ubc(R * IP / 1000), "ip.obs"))
    assert_allclose(survey.ip, IP / 1000)
    assert describe(dc, ip=dc.with_name("ip.obs"))["kind"] == "3D resistivity and ip"
    with pytest.raises(InputError, match="line 48: IPTYPE changes"):
        io.read_dcip(dc, save(f"IPTYPE=1\n{ubc(IP)}IPTYPE=2\n{ubc(R)}", "ip.obs"))


def test_two_coordinates_without_a_mark_are_doubted(save):
    with pytest.warns(InputWarning, match="read as x and y.*COMMON_CURRENT"):
        assert_is_the_survey(io.read_dcip(save(ubc(R, 2))))


def test_res3dinv_with_ip_and_errors(save):
    extras = "IP present\nChargeability\nmV/V\n0.1,0.9\nError estimate\nType of error\n0\n"
    survey = io.read_dcip(
        save(f"T\n6\n4\n2\n3\n3\n{N}\n{extras}{rows(XY, RHO, RHO / 50, IP, IP / 9)}")
    )
    assert_allclose(survey.standard_deviation, np.abs(R) / 50)
    assert_allclose(np.c_[survey.ip, survey.ip_standard_deviation], np.c_[IP, IP / 9])
    assert survey.ip_unit == "mV/V"


def test_res3dinv_poles(save):
    survey = io.read_dcip(save(f"T\n6\n4\n2\n3\n2\n{N}\n{rows(XY[:, [0, 1, 4, 5]], RHO)}"))
    distances = np.linalg.norm(GRID[ABMN[:, 0]] - GRID[ABMN[:, 2]], axis=1)
    assert_allclose(survey.resistance, RHO / 2 / np.pi / distances)


HILL = np.c_[GRID[:, :2], 50 + 0.75 * GRID[:, 0] + GRID[:, 1] ** 2 / 40]


@pytest.mark.parametrize(
    "block",
    [
        rows(HILL[:, 2].reshape(4, 6)),
        rows(HILL[:, 2].reshape(4, 6).T),
        rows(HILL[:, 2]),
        rows(HILL[:, 2].reshape(4, 6).T.ravel()),
        f"Topography in unstructured list\nNumber of points\n24\n{rows(np.arange(24), HILL)}",
    ],
    ids=range(5),
)
def test_res3dinv_topography_in_either_order(block, save):
    assert_is_the_survey(io.read_dcip(save(f"{EVEN}Topography\n1\n{block}0\n0\n")), HILL)


def test_res3dinv_distances_along_the_ground(save):
    z = 0.6 * GRID[:, 0]
    survey = io.read_dcip(save(f"{EVEN}Topography\n2\n{rows(z.reshape(4, 6))}"))
    assert_is_the_survey(survey, np.c_[0.8 * GRID[:, 0], GRID[:, 1], z])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EVEN.replace(f"\n{N}\n", f"\n{N - 1}\n"), "line 30: .*22 declared"),
        (EVEN.replace(f"\n{N}\n", f"\n{N + 1}\n"), "cut short"),
        (EVEN.replace("\n3\n3\n", "\n3\n12\n"), "line 6: .*code 12"),
        (EVEN + "0\nBorehole electrodes present\n", "line 32: .*not supported"),
        (EVEN + "Topography\n1\n1 2 3\n", "cut short"),
        (EVEN + f"Topography\n2\n{rows(2 * GRID[:, 0].reshape(4, 6))}", "impossible"),
        (r3t(STRINGS, R), "only the electrodes' numbers. Give a table with --electrodes"),
        (r3t(STRINGS), "holds no values"),
    ],
    ids=range(8),
)
def test_a_damaged_file_is_refused_with_its_line(text, message, save):
    with pytest.raises(InputError, match=message):
        io.read_dcip(save(text))


@pytest.mark.parametrize(
    "table",
    [
        "label,x,y,z\n"
        + "".join(
            f"{s} {n},{x},{y},{z}\n"
            for s, n, x, y, z in zip(*STRINGS[::-1].T, *HILL[::-1].T, strict=True)
        ),
        "string,number,x,y,z\n" + rows(STRINGS, HILL, sep=","),
        rows(STRINGS[::-1], HILL[::-1]),
        "label x y z\n" + rows(STRINGS[::-1], HILL[::-1]),
        "x y z\n" + rows(HILL),
    ],
    ids=range(5),
)
def test_r3t_with_its_table_of_electrodes(table, save):
    path, electrodes = save(r3t(STRINGS, R, -IP, R * 0 + 0.1, IP / 9)), save(table, "elec.csv")
    survey = io.read_dcip(path, electrodes=electrodes)
    assert_is_the_survey(survey, HILL)
    assert_allclose(survey.ip, IP)


def test_r3t_numbers_that_run_on_and_a_missing_electrode(save):
    numbers = np.c_[STRINGS[:, 0], np.arange(24) + 1]
    assert_is_the_survey(io.read_dcip(save(r3t(numbers, R)), electrodes=GRID))
    with pytest.raises(InputError, match="electrode 24 of string 4"):
        io.read_dcip(save(r3t(numbers, R)), electrodes=GRID[:-1])
    with pytest.raises(InputError, match=r"strings have 24 .* table has 23"):
        io.read_dcip(save(r3t(STRINGS, R)), electrodes=GRID[:-1])


def test_a_cable_that_is_laid_in_loops_keeps_its_signs(save):
    """Along the cable, many of these readings would need the other sign."""
    path = save("Ax,Bx,Mx,Nx,R\n" + rows(5.0 * ABMN, R, sep=","))
    assert_is_the_survey(io.read_dcip(path, electrodes=GRID))


def test_spacing_joined_files_and_reciprocals(save):
    first = save(bert(GRID / 2, ABMN[:12], R[:12]), "a.ohm")
    second = save(bert(GRID / 2, ABMN[12:], R[12:]), "b.ohm")
    assert_is_the_survey(io.read_dcip(first, join=[second], spacing=2))
    back = save(bert(GRID, ABMN[:, [2, 3, 0, 1]], 1.02 * R), "back.ohm")
    survey = io.read_dcip(save(bert()), reciprocal=back)
    assert survey.n_data == 2 * N and "23 of 23 reciprocal" in survey.notes[-1]
    with pytest.raises(InputError, match="cannot be shifted"):
        io.read_dcip(first, join=[second], shifts=[3])


def test_topography_drapes_a_level_survey(save):
    corners = np.array([[x, y, 50 + x / 4 - y / 10] for x in (-5, 15) for y in (-5, 15)])
    draped = np.c_[GRID[:, :2], 50 + GRID[:, 0] / 4 - GRID[:, 1] / 10]
    path = save(bert())
    assert_is_the_survey(io.read_dcip(path, topography=save(rows(corners), "t.xyz")), draped)
    with pytest.raises(InputError, match="misses the electrodes"):
        io.read_dcip(path, topography=corners + np.array([5e5, 0, 0]))
    with pytest.raises(InputError, match="x, y and elevation"):
        io.read_dcip(path, topography=corners[:, ::2])


def test_holes_lie_under_their_ground(save):
    values = resistance(HOLES, ACROSS, 80.0)
    survey = io.read_dcip(save(bert(HOLES, ACROSS, values)))
    assert_allclose(survey.apparent_resistivity, 80)
    assert not survey.topography[:, 2].any()
    plateau = np.array([[x, y, 300.0] for x in (-9, 9) for y in (-9, 9)])
    for z in (0, 300):  # depths, and elevations
        survey = io.read_dcip(
            save(bert(HOLES + np.array([0, 0, z]), ACROSS, values)), None, plateau
        )
        assert_allclose(survey.positions[..., 2], 300 + HOLES[ACROSS, 2])
        assert_allclose(survey.apparent_resistivity, 80)
    with pytest.warns(InputWarning, match="top of each hole"):
        io.read_dcip(save(bert(HOLES + np.array([0, 0, 300]), ACROSS, values)))
    table = "Ax,Ay,Az,Bx,By,Bz,Mx,My,Mz,Nx,Ny,Nz,rhoa\n"
    table += rows(HOLES[ACROSS].reshape(-1, 12), 0 * values + 80, sep=",")
    assert_allclose(io.read_dcip(save(table)).resistance, values)


def test_depths_that_count_downwards(save):
    values, down = resistance(HOLES, ACROSS, 80.0), HOLES * [1, 1, -1]
    stated = save(bert(down, ACROSS, 0 * values + 80, "rhoa").replace("x y z", "x y d"), "d.dat")
    with pytest.warns(InputWarning, match="read as depth"):
        guessed = io.read_dcip(save(bert(down, ACROSS, values)))
    for survey, level in (
        (guessed, 0),
        (io.read_dcip(stated), 0),
        (io.read_dcip(stated, ground=9), 9),
    ):
        assert_allclose(survey.positions, HOLES[ACROSS] + [0, 0, level])
        assert_allclose(survey.resistance, values)
        assert_allclose(survey.topography[:, 2], level)


def test_a_grid_under_level_ground(save):
    sunk = GRID - [0, 0, 4]
    path = save(bert(sunk, values=RHO, name="rhoa"))
    with pytest.warns(InputWarning, match="If they are buried"):
        io.read_dcip(path)
    with pytest.warns(InputWarning, match="taken as buried"):
        survey = io.read_dcip(path, ground=0)
    assert_allclose(survey.resistance, resistance(sunk, ABMN, RHO))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["bert", "res3dinv"]))
def test_a_written_survey_reads_back(tmp_path_factory, seed, format):
    random, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "back.dat"
    points = GRID + np.c_[np.tile([5e5, 4.1e6], (24, 1)), random.uniform(70, 70.5, 24)]
    truth = Survey3D(points, ABMN, R, standard_deviation=random.uniform(0.01, 0.1, N))
    if seed % 2:
        truth = replace(truth, ip=IP, ip_standard_deviation=IP / 7, ip_unit="ms")
    io.write_dcip(path, truth, format=format, overwrite=True)
    survey = io.read_dcip(path)
    assert_is_the_survey(survey, points)
    for name in ("standard_deviation", *("ip", "ip_standard_deviation") * (seed % 2)):
        assert_allclose(getattr(survey, name), getattr(truth, name))


def test_holes_are_written_only_as_bert(save, tmp_path):
    survey = io.read_dcip(save(bert(HOLES, ACROSS, resistance(HOLES, ACROSS, 80.0))))
    io.write_dcip(tmp_path / "holes.ohm", survey, format="bert")
    assert_allclose(io.read_dcip(tmp_path / "holes.ohm").apparent_resistivity, 80)
    for format, message in (("res3dinv", "cannot hold buried"), ("res2dinv", "'res3dinv' or")):
        with pytest.raises(InputError, match=message):
            io.write_dcip(tmp_path / "holes.dat", survey, format=format)


def test_the_small_res3dinv_case():
    survey = io.read_dcip(Path(__file__).parents[1] / "cases" / "res3dinv.dat")
    assert_allclose(survey.apparent_resistivity, [75, 75])


def test_field_files(field_data):
    folder = field_data / "three_d"
    gallery, same = (io.read_dcip(folder / n) for n in ("gallery3d.dat", "gallery_res3dinv.dat"))
    assert_allclose(np.sort(gallery.abmn), np.sort(same.abmn))
    assert_allclose(gallery.apparent_resistivity, same.apparent_resistivity, atol=0.06)
    with warnings.catch_warnings(action="ignore"):
        century = io.read_dcip(folder / "century_dc3d.dat", folder / "century_ip3d.dat")
        line = io.read_dcip(field_data / "century/46800E/46800POT.OBS")
    assert isinstance(line, Profile) and np.isfinite(century.ip).sum() == 937
    on_line = (century.positions[..., 0] == 46800).all(axis=1)
    own = np.median(century.apparent_resistivity[on_line])
    assert own == pytest.approx(np.median(line.apparent_resistivity), rel=0.02)
    holes = io.read_dcip(folder / "crosshole3d.dat")
    assert (holes.apparent_resistivity > 0).all() and len(holes.topography) == 4
