import csv
import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from simpeg_safo import io, plotting, resistivity
from simpeg_safo.cli import main


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    layout = resistivity.design.make_array("dipole-dipole", 5.0 * np.arange(12), levels=4)
    mesh, _ = resistivity.build_mesh(layout)
    x, z = mesh.cell_centers.T
    rho = np.where((abs(x - 27.5) < 7.5) & (z < -2.5) & (z > -9), 25.0, 100.0)
    exact = resistivity.Simulation2D(mesh, layout.to_simpeg().survey, rho=rho).dpred()
    noisy = exact[np.argsort(layout.simpeg_order)] * np.random.default_rng(0).normal(
        1, 0.02, len(exact)
    )
    path = tmp_path_factory.mktemp("line") / "line.dat"
    io.write_dcip(path, dataclasses.replace(layout, resistance=noisy), format="bert")
    return path


def sketch(folder, top=-4):
    path = folder / "bodies.txt"
    path.write_text(
        f"simpeg-safo bodies 1\nbox +$ore$\nleft 18\nright 38\ntop {top}\nbottom {top - 7}\n"
    )
    return str(path)


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_the_whole_workflow_writes_its_files(data, tmp_path):
    out = tmp_path / "out"
    command = ["dcip", str(data), "--method", "polygons", "--out", str(out)]
    assert main([*command, "--bodies", sketch(tmp_path), "--doi"]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["method"] == "polygons" and summary["converged"]
    assert {"comparison.png", "appraisal.png", "report.png"} <= set(summary["files"])
    found = summary["bodies"][1]["resistivity"]
    assert found["value"] == pytest.approx(25, rel=0.3)
    assert io.read_bodies(out / "bodies.txt")[1].resistivity == pytest.approx(found["value"], 1e-3)
    assert f"+- {found['error']:.2g}" in (out / "bodies.txt").read_text()
    assert list(table(out / "model.csv")[0])[3:7] == [
        "resistivity",
        "sensitivity",
        "uncertainty",
        "doi",
    ]
    (anomaly,) = table(out / "anomalies.csv")
    assert (anomaly["name"], anomaly["above_doi"]) == ("'+$ore$", "yes")
    assert table(out / "correlations.csv")[0]["host resistivity"] == "1"

    before = (out / "bodies.txt").read_bytes()
    assert main([*command, "--bodies", str(out / "bodies.txt"), "--overwrite"]) == 2
    assert (out / "bodies.txt").read_bytes() == before


def test_the_ip_unit_reaches_every_file_that_holds_text(data, tmp_path):
    profile = io.read_dcip(data)
    ip = 2000 / profile.apparent_resistivity
    path, out = tmp_path / "ip.dat", tmp_path / "out"
    io.write_dcip(path, dataclasses.replace(profile, ip=ip, ip_unit="mrad"), format="res2dinv")
    options = ["--method", "polygons", "--bodies", sketch(tmp_path), "--max-iterations", "3"]
    assert main(["dcip", str(path), *options, "--out", str(out)]) == 0
    assert json.loads((out / "summary.json").read_text())["ip_unit"] == "mrad"
    assert table(out / "anomalies.csv")[0]["ip_unit"] == "mrad"
    assert "# Chargeability is in mrad." in (out / "bodies.txt").read_text()
    assert (out / "model.vtk").read_bytes().split(b"\n")[1].endswith(b"chargeability in mrad")


def test_marquardt_is_appraised_without_a_doi(data, tmp_path):
    assert main(["dcip", str(data), "--method", "marquardt", "--out", str(tmp_path)]) == 0
    columns = table(tmp_path / "model.csv")[0]
    assert float(columns["minimum"]) < float(columns["resistivity"]) and "doi" not in columns
    assert table(tmp_path / "anomalies.csv")[0]["name"] == "conductive"


@pytest.mark.parametrize(
    ("method", "top", "message"), [("occam", -4, "method polygons"), ("polygons", 12, "elevation")]
)
def test_bodies_that_cannot_be_used_stop_the_run(data, tmp_path, capsys, method, top, message):
    arguments = [
        "--method",
        method,
        "--bodies",
        sketch(tmp_path, top),
        "--out",
        str(tmp_path / "o"),
    ]
    assert main(["dcip", str(data), *arguments]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "o").exists()


def test_a_section_fades_where_the_index_is_high(data):
    result = resistivity.appraise(resistivity.invert(io.read_dcip(data)), doi=True)
    ax = plotting.plot_section(Figure().subplots(), result)
    ax.figure.draw_without_rendering()
    cells, index = ax.collections[0], result.appraisal.doi[result.core]
    full = cells.to_rgba(cells.get_array()).reshape(-1, 4)[:, 2]
    veil = (cells.get_facecolor().reshape(-1, 4)[:, 2] - full) / (1 - full)
    assert not veil[abs(index) < 0.1].any() and veil[index > 0.2].min() > 0.3
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["depth of investigation"]


def test_a_negative_index_shows_and_a_line_below_the_section_is_not_drawn(data):
    result = resistivity.appraise(resistivity.invert(io.read_dcip(data)))
    index, line = np.full(result.mesh.n_cells, -0.4), np.array([[0, -500.0], [55, -500]])
    appraisal = dataclasses.replace(result.appraisal, doi=index, doi_line=line)
    result = dataclasses.replace(result, appraisal=appraisal)
    ax = plotting.plot_section(Figure().subplots(), result, "doi")
    assert (ax.collections[0].get_array() == 0.4).all()
    assert np.isnan(ax.lines[-1].get_ydata()).all() and "below" in ax.lines[-1].get_label()
