import io
import json
import subprocess
import sys

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import maps
from simpeg.potential_fields.gravity import Simulation3DIntegral

from simpeg_safo._numerics.prism_fields.prisms import prisms_gz
from simpeg_safo.cli import main
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.gravity.synthetic import make_case
from simpeg_safo.io._results import gravity as _gravity_results


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    data = make_case("slab").data
    path = tmp_path_factory.mktemp("survey") / "slab $x^$.obs"
    rows = np.column_stack([data.survey.receiver_locations, -data.dobs, data.standard_deviation])
    np.savetxt(path, rows, header="400", comments="")
    return path


def invert(path, out, *more):
    return main(["gravity", str(path), "--bounds", "0", "1", "--out", str(out), *map(str, more)])


def read_result(folder):
    table = np.genfromtxt(folder / "predicted.csv", delimiter=",", names=True)
    mesh = TensorMesh.read_UBC(str(folder / "mesh.msh"))
    model = mesh.read_model_UBC(str(folder / "density.den"))
    return json.loads((folder / "summary.json").read_text()), table, mesh, model


def stock_gz(mesh, model, table):
    stations = np.column_stack([table["x"], table["y"], table["z"]])
    active = model > -100
    survey = make_data(stations, table["observed"]).survey
    stock = Simulation3DIntegral(
        mesh, survey=survey, rhoMap=maps.IdentityMap(), active_cells=active
    )
    return -stock.dpred(model[active])


def test_demo_files_hold_the_model_that_gives_the_predicted_data(tmp_path):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    summary, table, mesh, model = read_result(tmp_path)
    assert table.dtype.names == ("x", "y", "z", "observed", "predicted", "std", "regional")
    assert summary["format_version"] == 1 and summary["converged"] and summary["n_data"] == 608
    np.testing.assert_allclose(
        table["predicted"][::9], stock_gz(mesh, model, table[::9]), rtol=1e-4
    )
    chi2 = np.mean(((table["observed"] - table["predicted"]) / table["std"]) ** 2)
    assert summary["chi2_per_datum"] == pytest.approx(chi2)
    assert summary["excess_mass_kg"] == pytest.approx(35 * 90 * 26 * 2000, rel=0.05)
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    values = (tmp_path / "model.vtk").read_bytes().split(b"float\n", 1)[1][:-1]
    np.testing.assert_allclose(np.frombuffer(values, ">f4"), model, atol=1e-6)


def test_topography_drill_holes_and_a_file_without_errors(survey, tmp_path, capsys):
    rows = np.loadtxt(survey, skiprows=1)
    np.savetxt(tmp_path / "g.csv", rows[:, [3, 0, 1]], delimiter=",", header="B,E,N", comments="")
    np.savetxt(tmp_path / "t.xyz", [(0, 0, 50), (100, 0, 56), (0, 100, 50), (100, 100, 56)])
    (tmp_path / "h.csv").write_text("x,y,from,to,contrast\n52,52,0,9,0\n52,52,12,19,0.9\n")
    flags = ["--topography", tmp_path / "t.xyz", "--drill-holes", tmp_path / "h.csv", "--quiet"]
    assert (
        invert(tmp_path / "g.csv", tmp_path / "out", "--columns", "E", "N", "-", "B", *flags) == 0
    )
    summary, table, mesh, model = read_result(tmp_path / "out")
    np.testing.assert_allclose(table["z"], 50 + 0.06 * table["x"])
    assert model[mesh.point2index([[52, 52, 48], [52, 52, 37], [3, 3, 55]])].tolist() == [
        0,
        0.9,
        -100,
    ]
    shown = capsys.readouterr()
    assert not shown.out and summary["details"]["errors"]["source"] == "estimated"


def test_profile_is_written_as_a_2d_ubc_model(tmp_path):
    stations = np.column_stack([np.arange(0.0, 600, 10), np.zeros(60), np.full(60, 100.0)])
    gz = -prisms_gz(stations, np.array([(250, 350, -1e6, 1e6, 10, 70)]))
    np.savetxt(tmp_path / "p.txt", np.c_[stations[:, ::2], gz], header="x z gz", comments="")
    assert invert(tmp_path / "p.txt", tmp_path, "--error", 1, 0.01) == 0
    _, _, mesh, model = read_result(tmp_path)
    mass = model * mesh.cell_volumes
    np.testing.assert_allclose(mass @ mesh.cell_centers / mass.sum(), (300, 40), atol=8)


def test_missed_target_is_a_result_with_a_warning(survey, tmp_path, capsys):
    assert invert(survey, tmp_path, "--error", 0.1, 0, "--cell-size", 10, 5) == 0
    assert read_result(tmp_path)[0]["converged"] is False
    assert "warning: The target was missed" in capsys.readouterr().err


def test_a_result_is_replaced_only_on_request_and_only_when_whole(survey, tmp_path, monkeypatch):
    assert invert(survey, tmp_path) == 0
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert invert(survey, tmp_path, "--depth", 30) == 2
    assert invert(survey, tmp_path, "--mesh", tmp_path / "mesh.msh", "--overwrite") == 2

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(_gravity_results, "write_vtk", full_disk)
        assert invert(survey, tmp_path, "--depth", 30, "--overwrite") == 2
    assert {name: (tmp_path / name).read_bytes() for name in before} == before
    assert invert(survey, tmp_path, "--depth", 30, "--overwrite") == 0
    assert (tmp_path / "mesh.msh").read_bytes() != before["mesh.msh"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bounds", 1, 0], "swapped"),
        (["--bounds", "-1e0", 0], "sign"),
        (["--bounds", "nan", 1], "NaN"),
        (["--error", 0, 0], "zero"),
        (["--cell-size", 0, 1], "positive"),
        (["--min-depth", "deep"], "euler"),
        (["--topography", "absent.xyz"], "absent.xyz"),
        (["--regional", "some"], "auto, none"),
        (["--section", 500, 0, 600, 50], "misses"),
        (["--contrast-decay", 0.001], "needs --method basin"),
        (["--background-density", 2.8], "either side"),
        (["--error", 1, 1, "--error-rule", "auto"], "one of them"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(survey, tmp_path, capsys, flags, message):
    assert invert(survey, tmp_path / "out", *flags) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not (tmp_path / "out").exists()


def test_a_terminal_gets_a_progress_bar(survey, tmp_path, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    assert invert(survey, tmp_path) == 0
    assert "\rpass" in terminal.getvalue()


def test_help_does_not_import_simpeg():
    command = [sys.executable, "-X", "importtime", "-m", "simpeg_safo", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "gravity" in done.stdout and "simpeg_safo.cli" in imported
    assert not imported & {"simpeg", "numpy", "matplotlib"}


def test_laguna_del_maule(field_data, tmp_path):
    folder = field_data / "laguna_del_maule"
    flags = ["--mesh", folder / "LdM_mesh.mesh", "--topography", folder / "topography.xyz"]
    assert invert(folder / "LdM_grav_obs.grv", tmp_path, *flags, "--bounds", -0.6, 0.3) == 0
    summary, table, mesh, model = read_result(tmp_path)
    assert summary["n_cells"] == 159_705 and summary["chi2_per_datum"] <= 1.15
    np.testing.assert_allclose(
        table["predicted"][::20], stock_gz(mesh, model, table[::20]), atol=1e-3
    )
    light = min(summary["bodies"], key=lambda body: body["excess_mass"])
    # This is one published model, from which stock SimPEG's own result lies 800 m.
    np.testing.assert_allclose(light["centre"][:2], (363_415, 6_006_963), rtol=0, atol=800)
