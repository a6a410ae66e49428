"""Synthetic files as surveyors keep them, through the command.

Most of `gravity_cases` hold one sphere: +1 g/cm3 and 2.145e6 t, 130 m under (350, 350, 300).
"""

import json
from pathlib import Path

import numpy as np
import pandas
import pyproj
import pytest
from discretize import TensorMesh, TreeMesh
from numpy.testing import assert_allclose, assert_array_equal

from simpeg_safo import InputError, gravity, io
from simpeg_safo.cli import main
from simpeg_safo.plotting import _internal as plots

CASES = Path(__file__).with_name("gravity_cases")
SPHERE = 2.145e9
COARSE = ("--cell-size", 50, 25)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Invert a file and give the summary. No report is drawn, as that takes most of the time."""
    monkeypatch.setattr(plots, "gravity_report", lambda *_, **__: None)
    monkeypatch.setattr("simpeg_safo.plotting.web_report", lambda *_, **__: None)
    monkeypatch.chdir(tmp_path)

    def run(name, *flags, bounds=(0, 1), code=0):
        path = name if Path(name).exists() else CASES / name
        words = ["gravity", path, "--bounds", *bounds, "--out", "out", "--overwrite", *flags]
        assert main(list(map(str, words))) == code
        return code or json.loads(Path("out/summary.json").read_text())

    return run


def assert_sphere(summary, centre=(350, 350, 170)):
    assert summary["converged"]
    assert summary["excess_mass_kg"] == pytest.approx(SPHERE, rel=0.1)
    assert_allclose(summary["bodies"][0]["map_centre"], centre, rtol=0, atol=20)


@pytest.mark.parametrize(
    ("name", "flags", "centre", "warning"),
    [
        ("si_units.obs", ["--unit", "m/s2"], (350, 350, 170), ""),
        ("survey_gdf2.dat", [], (500_350, 6_500_350, 170), ""),
        ("grid.nc", [], (350, 350, -130), ""),
        ("grid.asc", ["--elevation", 300], (350, 350, 170), ""),
        ("grid.gxf", [], (350, 350, -130), ""),
        ("gradiometry.gg", [], (350, 350, 170), ""),
        ("gzz.csv", [], (350, 350, 170), ""),
        ("blank_cell.csv", [], (350, 350, 170), "Left out line 61"),
        ("null_value.csv", [], (350, 350, 170), "Left out line 42"),
        ("zero_row.dat", [], (500_350, 4_000_350, 170), "Left out line 226"),
    ],
)
def test_each_file_gives_the_sphere(name, flags, centre, warning, run, capsys):
    summary = run(name, *flags, *COARSE)
    assert_sphere(summary, centre)
    assert warning in capsys.readouterr().err and warning in " ".join(summary["notes"])
    predicted = table("out/predicted.csv")
    assert predicted["observed"].max() > 0.8 and len(predicted) == summary["n_data"]


def test_degrees_are_projected_and_the_outputs_name_the_map(run):
    summary = run("lonlat.csv", *COARSE)
    rows = table(CASES / "lonlat.csv")
    east, north = pyproj.Proj(summary["crs"])(rows["longitude"], rows["latitude"])
    assert_sphere(summary, (east.mean(), north.mean(), 170))
    assert_allclose(table("out/predicted.csv")["x"], east, rtol=0, atol=1e-3)
    assert pyproj.CRS(Path("out/model.prj").read_text()) == pyproj.CRS(32734)


@pytest.mark.parametrize("name", ["line_ew", "line_ew_gps", "line_ns", "line_diagonal"])
def test_a_line_is_a_profile_reported_on_the_map(name, run):
    summary, rows = run(f"{name}.csv", bounds=(0, 0.5)), table(CASES / f"{name}.csv")
    assert summary["excess_mass_kg"] == pytest.approx(5.655e6, rel=0.1)
    middle = rows["easting"].mean(), rows["northing"].mean(), -120
    assert_allclose(summary["bodies"][0]["map_centre"], middle, rtol=0, atol=12)
    predicted, model = table("out/predicted.csv"), table("out/model.csv")
    assert_array_equal([predicted["x"], predicted["y"]], [rows["easting"], rows["northing"]])
    assert_allclose(predicted["distance"], 25 * np.arange(41), atol=0.01)
    mass = model["density"] * model["dx"] * model["dz"]
    assert 1000 * mass.sum() == pytest.approx(summary["excess_mass_kg"])
    assert_allclose([mass @ model[axis] / mass.sum() for axis in "xyz"], middle, rtol=0, atol=15)


def test_python_writes_what_the_command_does(run):
    summary = run("line_diagonal.csv", bounds=(0, 0.5))
    result = gravity.invert(io.read_gravity(CASES / "line_diagonal.csv"), bounds=(0, 0.5))
    io.write_result("ours", result)
    for name in set(summary["files"]) - {"report.html"}:
        assert Path("ours", name).read_bytes() == Path("out", name).read_bytes(), name
    with pytest.raises(InputError, match="already holds a result"):
        io.write_result("ours", result)


@pytest.mark.parametrize(
    ("name", "bounds", "flag", "mass"),
    [
        ("si_units.obs", (0, 1), "--unit m/s2", None),
        ("void_ugal.txt", (-2, 0), "--unit uGal", -2.26e5),
        ("profile_km.txt", (-0.2, 0), "--length-unit km", -2.51e9),
    ],
)
def test_a_wrong_unit_is_refused_with_the_flag_that_mends_it(name, bounds, flag, mass, run, capsys):
    run(name, bounds=bounds, code=2)
    assert flag in capsys.readouterr().err
    if mass:
        summary = run(name, *flag.split(), bounds=bounds)
        assert summary["excess_mass_kg"] == pytest.approx(mass, rel=0.12)


def test_compare_gets_a_line_as_a_profile_with_errors(tmp_path, monkeypatch, capsys):
    def compare(data, mesh, error, **_):
        raise InputError(f"{mesh.dim}D, x to {data.survey.receiver_locations[-1, 0]:g}, {error}")

    monkeypatch.setattr(gravity, "compare", compare)
    flags = ["--columns", "1", "2", "3", "4", "-", "--bounds", "0", "1", "--out", str(tmp_path)]
    assert main(["compare", str(CASES / "line_diagonal.csv"), *flags]) == 2
    assert "2D, x to 1000, auto" in capsys.readouterr().err


def test_simpegs_sign(run):
    dense, light = run("simpeg_sign.obs", "--sign", "up", *COARSE, bounds=(-1, 1))["bodies"][:2]
    assert_allclose(dense["centre"], (350, 350, 170), atol=20)
    assert dense["excess_mass"] > -5 * light["excess_mass"] > 0


def test_a_counter_is_doubted(capsys):
    assert main(["info", str(CASES / "counter_column.xyz")]) == 0
    assert "Column 3 counts the rows" in capsys.readouterr().out


def test_the_regional_is_written(run):
    summary = run("bouguer_offset_std.csv", "--regional", 1, *COARSE)
    predicted = table("out/predicted.csv")
    assert_allclose(predicted["regional"], -150 + 0.002 * predicted["x"], atol=0.05)
    assert_allclose(summary["regional"]["range"], (-150, -148.6), atol=0.05)


def test_a_spike_is_named_by_its_line_and_a_level_stays_in_the_data(run, capsys):
    rows = np.loadtxt(CASES / "base.csv", delimiter=",", skiprows=1)
    rows[:, 3] -= 4
    rows[[3, 40], 3] = np.nan, -3
    np.savetxt("spiked.csv", rows, delimiter=",", header="x,y,z,g,std")
    summary = run("spiked.csv", *COARSE)
    assert_sphere(summary)
    (spike,) = summary["outliers"]
    assert (spike["datum"], spike["line"], spike["x"], spike["y"]) == (40, 42, *rows[40, :2])
    assert "line 42 of spiked.csv" in capsys.readouterr().err
    predicted = table("out/predicted.csv")
    assert_allclose(predicted["regional"], -4, atol=0.02)
    assert_allclose(predicted["observed"], np.delete(rows[:, 3], 3))
    assert not run("spiked.csv", "--keep-outliers", *COARSE)["outliers"]


def test_an_octree_is_built_written_and_read_back(run):
    assert_sphere(run("base.csv", "--octree", *COARSE))
    mesh = TreeMesh.read_UBC("out/mesh.msh")
    model = mesh.read_model_UBC("out/density.den")
    assert model[mesh.point2index([351, 351, 171])] > 0.9
    assert mesh.h_gridded.min(axis=0).tolist() == [50, 50, 25] and np.ptp(mesh.h_gridded[:, 0])
    Path("out").rename("first")
    run("base.csv", "--mesh", "first/mesh.msh")
    assert_allclose(mesh.read_model_UBC("out/density.den"), model, atol=1e-3)


def test_absolute_densities_with_a_hole_a_window_and_a_greatest_depth(run):
    Path("holes.csv").write_text("x,y,from,to,density\n350,350,0,45,2.8\n350,350,105,145,3.8\n")
    flags = ["--background-density", 2.8, "--drill-holes", "holes.csv", "--max-depth", 200]
    summary = run("base.csv", *flags, "--window", 50, 650, 50, 650, *COARSE, bounds=(2.8, 3.8))
    assert_sphere(summary)
    model = table("out/model.csv")
    assert summary["n_data"] == 169 and not model["density"][model["z"] < 100].any()
    assert_allclose(model["absolute_density"], model["density"] + 2.8)
    in_hole = (model["x"] == 350) & (model["y"] == 350) & np.isin(model["z"], (187.5, 287.5))
    assert model["absolute_density"][in_hole].tolist() == [3.8, 2.8]


def test_a_reference_model_is_a_ubc_model_or_a_table(run):
    mesh = TensorMesh([[(50, 15)], [(50, 15)], [(25, 12)]], origin=(-25, -25, 0))
    # It lies below --max-depth, so the inversion must keep it.
    reference = 0.05 * (mesh.cell_centers[:, 2] < 25) * (mesh.cell_centers[:, 0] < 100)
    mesh.write_UBC("mesh", {"reference": reference})
    np.savetxt("points", np.c_[mesh.cell_centers, reference + 2], header="x y z density")
    for flags, bounds in ((["reference"], (0, 1)), (["points", "--background-density", 2], (2, 3))):
        run(
            "base.csv",
            "--mesh",
            "mesh",
            "--max-depth",
            250,
            "--reference-model",
            *flags,
            bounds=bounds,
        )
        assert_allclose(mesh.read_model_UBC("out/density.den")[:225], reference[:225])
    run("base.csv", "--reference-model", "reference", code=2)


def test_a_basin_under_a_diagonal_line_with_a_drilled_depth(run):
    along = np.arange(0.0, 10_001, 250)
    cells = TensorMesh([[(250, 40)], [(25, 40)]], origin=(0, -1000))
    x, z = cells.cell_centers.T

    def depth(x):
        return 800 * np.exp(-(((x - 5000) / 1800) ** 2))

    survey = io.read_gravity(pandas.DataFrame({"x": along, "g": 0.0})).survey
    fill = -0.4 * np.exp(3e-4 * z) * (-z < depth(x))
    gz = -gravity.Simulation2DProfile(cells, survey).dpred(fill)
    rows = np.c_[4e5 + 0.6 * along, 6e6 - 0.8 * along, 0 * along, gz, 0 * gz + 0.1]
    np.savetxt("line.txt", rows, header="x y z g std")
    Path("wells.csv").write_text("east,north,depth\n403000,5996000,800\n")
    flags = ["--method", "basin", "--contrast-decay", 3e-4, "--drilled-depths", "wells.csv"]
    run("line.txt", *flags, "--regional", "none", bounds=(-0.4, 0))
    basin = table("out/basin.csv")
    distance = (basin["x"] - 4e5) / 0.6
    assert_allclose(basin["y"], 6e6 - 0.8 * distance, rtol=0, atol=1e-3)
    assert_allclose(basin["depth"], depth(distance), atol=80)
    assert np.interp(5000, distance, basin["depth"]) == pytest.approx(800, abs=20)
