"""The commands on a 3D survey and on several lines, and the pictures of their results."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from simpeg_safo import InputError, io, plotting, resistivity
from simpeg_safo.cli import main
from simpeg_safo.resistivity import design, synthetic

X = 2.0 * np.arange(10)
LAYOUT = design.make_array("dipole-dipole", X, levels=4)
ORIGIN, EAST, NORTH = np.array([500_000, 4_100_000]), np.array([0.8, 0.6]), np.array([-0.6, 0.8])


def run(*words):
    return main([str(word) for word in words])


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def records(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def ends(k):
    return [*(ORIGIN + 3 * k * NORTH), *(ORIGIN + 3 * k * NORTH + 18 * EAST)]


def dike(x, z):
    inside = (np.abs(x - 7) < 2) & (z < 99.4) & (z > 96)
    return np.where(inside, 15.0, 100.0), np.where(inside, 60.0, 5.0)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Three lines on a turned grid, over a conductive and chargeable dike 7 m from their starts."""
    folder = tmp_path_factory.mktemp("site")
    layout = replace(LAYOUT, electrodes=np.c_[X, 0 * X + 100])
    for k in range(3):
        line = synthetic.simulate(layout, dike, noise=(4, 0), ip_noise=(5, 1), random_seed=k)
        io.write_dcip(folder / f"{k}.ohm", line, format="bert")
    rows = (f"{k}.ohm {' '.join(map(str, ends(k)))}\n" for k in range(3))
    (folder / "site.pro").write_text("".join(rows))
    return folder


@pytest.fixture(scope="module")
def volume(site):
    result = resistivity.invert(io.read_dcip(site / "site.pro"))
    return resistivity.appraise(result, covariance=False)


def along(east, north):
    return (np.stack([east, north], axis=-1).astype(float) - ORIGIN) @ EAST


def test_dcip_inverts_lines_with_their_ends_in_3d(site, volume, tmp_path):
    flags = [word for k in range(3) for word in ("--ends", *ends(k))]
    assert run("dcip", *(site / f"{k}.ohm" for k in range(3)), *flags, "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["converged"] and summary["n_data"] == 3 * LAYOUT.n_data
    assert summary["chi2_per_datum"] == pytest.approx(volume.chi2_per_datum, rel=1e-3)
    assert {"model.csv", "model.vtk", "predicted.csv", "report.png"} < set(summary["files"])

    model = table(tmp_path / "model.csv")
    assert model.dtype.names[:6] == ("x", "y", "z", "volume", "resistivity", "chargeability")
    assert len(model) == summary["n_cells"]
    assert_allclose(model["depth"], 100 - model["z"], atol=1e-6)
    lowest = model[np.argmin(model["resistivity"])]
    assert abs(along(lowest["x"], lowest["y"]) - 7) < 2 and lowest["resistivity"] < 40
    predicted = table(tmp_path / "predicted.csv")
    places = np.column_stack([predicted[e + axis] for e in "abmn" for axis in "xyz"])
    assert_allclose(places, volume.profile.positions.reshape(-1, 12), atol=1e-4)
    misfit = np.mean(((predicted["observed"] - predicted["predicted"]) / predicted["std"]) ** 2)
    assert misfit == pytest.approx(summary["chi2_per_datum"])

    first = records(tmp_path / "anomalies.csv")[0]
    assert abs(along(first["x"], first["y"]) - 7) < 1.5 and float(first["top_depth"]) < 1.5
    assert float(first["strike"]) == pytest.approx(143, abs=20)

    head, _, body = (tmp_path / "model.vtk").read_bytes().partition(b" double\n")
    shape = np.array(head.split(b"DIMENSIONS")[1].split()[:3], dtype=int)
    nodes = np.frombuffer(body, ">f8", 3 * shape.prod()).reshape(*shape[::-1], 3)
    values = body.partition(b"resistivity 1 ")[2].partition(b"\n")[2]
    cell = np.unravel_index(
        np.argmin(np.frombuffer(values, ">f4", (shape - 1).prod())), shape[::-1] - 1
    )
    centre = nodes[tuple(slice(i, i + 2) for i in cell)].mean(axis=(0, 1, 2))
    assert_allclose(centre, [lowest[axis] for axis in "xyz"], rtol=0, atol=1e-3)


def test_what_a_method_adds_is_written(volume, tmp_path):
    more = {"cell_values": {"ratio": volume.resistivity / 100}, "details": {"epoch": 2}}
    result = replace(volume, tables={"bodies": [{"name": "=1+1", "volume": 3.0}]}, **more)
    io.write_result(tmp_path, result)
    model = table(tmp_path / "model.csv")
    assert_allclose(model["ratio"], model["resistivity"] / 100)
    assert json.loads((tmp_path / "summary.json").read_text())["epoch"] == 2
    assert records(tmp_path / "bodies.csv") == [{"name": "'=1+1", "volume": "3"}]


def drawn(result, values, **where):
    ax = plotting.plot_slice(Figure().subplots(), result, values, **where)
    (image,) = (c for c in ax.collections if isinstance(c, QuadMesh))
    nodes = image.get_coordinates()
    return (nodes[1:, 1:] + nodes[:-1, :-1]) / 2, image.get_array(), ax


def test_slices_and_sections_show_the_cells_where_they_lie(volume):
    x, y, z = volume.mesh.cell_centers.T
    result = replace(volume, cell_values={"east": x - ORIGIN[0], "z": z, "along": along(x, y)})
    centres, values, ax = drawn(result, "east", depth=1.3)
    assert_allclose(values, centres[..., 0] - ORIGIN[0], atol=1e-6)
    assert ax.get_aspect() == 1
    assert_allclose(drawn(result, "z", depth=1.3)[1], 98.7)
    through = ORIGIN + 7 * EAST + 3 * NORTH
    centres, values, ax = drawn(result, "z", through=through)
    assert_allclose(values, centres[..., 1])
    assert ax.get_xlabel() == "Distance towards 53° (m)"
    assert np.abs(drawn(result, "along", through=through, along="y")[1] - 7).max() <= 1


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({}, "either depth"),
        ({"depth": 500}, "depth must be from 0"),
        ({"through": (0, 0)}, "would miss"),
        ({"through": ORIGIN, "along": "z"}, "along='x' or 'y'"),
    ],
)
def test_a_slice_must_lie_in_the_model(volume, where, message):
    with pytest.raises(InputError, match=message):
        drawn(volume, "resistivity", **where)


def test_the_report_cuts_through_the_dike(volume):
    titles = [ax.get_title() for ax in plotting.line_report(volume).axes]
    cuts = [title.replace(",", "").split() for title in titles if "anomaly 1" in title]
    assert [words[0] for words in cuts] == ["Resistivity"] * 2 + ["Chargeability"] * 2
    assert all(abs(along(words[4], words[7]) - 7) < 2 for words in cuts)
    for draw in (plotting.plot_section, plotting.plot_pseudosection):
        with pytest.raises(InputError, match="3D"):
            draw(Figure().subplots(), volume)


def test_info_plot_and_convert(site, tmp_path, capsys):
    assert run("info", site / "site.pro", "--json") == 0
    assert json.loads(capsys.readouterr().out)["kind"] == "3D resistivity and ip"
    assert run("plot", site / "site.pro", "--out", tmp_path / "data.png") == 0
    assert (tmp_path / "data.png").stat().st_size > 20_000
    assert run("convert", site / "site.pro", "--out", tmp_path / "a.ohm", "--drop-readings", 1) == 0
    old, new = io.read_dcip(site / "site.pro"), io.read_dcip(tmp_path / "a.ohm")
    assert_allclose(new.positions, old.positions[1:])
    assert_allclose(new.ip, old.ip[1:])
    assert run("convert", site / "site.pro", "--out", site / "1.ohm", "--overwrite") == 2


def test_a_fence_marks_the_dike_on_both_lines(site, tmp_path):
    flags = ["--ends", *ends(0), "--ends", *ends(1), "--fence", "--ip-method", "none"]
    assert run("dcip", site / "0.ohm", site / "1.ohm", *flags, "--out", tmp_path) == 0
    first = [row for row in records(tmp_path / "recurring.csv") if row["label"] == "A"]
    assert [(row["line"], row["name"]) for row in first] == [(k, "conductive") for k in "01"]
    assert all(abs(along(row["easting"], row["northing"]) - 7) < 1 for row in first)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert records(tmp_path / "holes.csv")[0]["lines"] == "2"
    own = json.loads((tmp_path / "1" / "summary.json").read_text())
    assert summary["lines"]["1"]["chi2_per_datum"] == own["chi2_per_datum"]
    assert "model_map.vtk" in own["files"] and "report.png" in summary["files"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("0.ohm 1.ohm --ends 0 0 18 0", "--ends once for each of the 2"),
        ("0.ohm 1.ohm --fence", "0.ohm has no map coordinates"),
        ("0.ohm --fence", "not a list of lines"),
        ("site.pro --fence --drop-readings 3", "apply to one line"),
        ("site.pro --node-at-each-electrode", "for a line"),
        ("site.pro --fix 0 0 1 1 50", "--fix-box"),
        ("0.ohm --fix-box 0 0 0 1 1 1 50", "--fix "),
        ("site.pro --method polygons", "3D"),
    ],
)
def test_bad_flags_are_refused_before_any_work(words, message, site, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(site)
    assert run("dcip", *words.split(), "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
