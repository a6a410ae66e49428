"""The commands plot and convert, and what dcip writes about raw data."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from simpeg_safo import io, plotting
from simpeg_safo.cli import main
from simpeg_safo.resistivity import Profile, design

LAYOUT = design.make_array("dipole-dipole", 2.0 * np.arange(14), levels=5)


def run(*words):
    return main([str(word) for word in words])


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def noisy(profile, seed, noise=0.02):
    factors = np.random.default_rng(seed).normal(1, noise, (2, profile.n_data))
    return replace(
        profile, resistance=profile.resistance * factors[0], ip=20 * factors[1], ip_unit="mV/V"
    )


@pytest.fixture
def line(tmp_path):
    io.write_dcip(tmp_path / "line.ohm", noisy(LAYOUT, 0), format="bert")
    return tmp_path / "line.ohm"


@pytest.fixture
def reciprocal(tmp_path):
    swapped = Profile(LAYOUT.electrodes, LAYOUT.abmn[:, [2, 3, 0, 1]], LAYOUT.resistance)
    io.write_dcip(tmp_path / "back.ohm", noisy(swapped, 1), format="bert")
    return tmp_path / "back.ohm"


@pytest.mark.parametrize(("name", "format"), [("new.dat", "RES2DINV"), ("new.ohm", "BERT")])
def test_convert_writes_the_edited_line(line, tmp_path, name, format):
    edits = ["--drop-readings", "3,5-6", "9", "--drop-electrodes", 14, "--spacing", 5]
    assert run("convert", line, "--out", tmp_path / name, *edits) == 0
    old, new = io.read_dcip(line), io.read_dcip(tmp_path / name)
    kept = ~np.isin(np.arange(old.n_data), [2, 4, 5, 8]) & (old.abmn != 13).all(axis=1)
    assert format in new.format
    np.testing.assert_allclose(new.positions, 2.5 * old.positions[kept], atol=1e-6)
    np.testing.assert_allclose(new.resistance, old.resistance[kept], rtol=1e-5)
    np.testing.assert_allclose(new.ip, old.ip[kept], rtol=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("convert line.ohm --out line.ohm --overwrite", "would replace the input"),
        ("convert line.ohm --out back.ohm --reciprocal back.ohm --overwrite", "replace the input"),
        ("convert line.ohm --out back.ohm", "--overwrite"),
        ("convert line.ohm --out new.txt", "--format"),
        ("convert line.ohm --out none/new.dat", "no folder"),
        ("convert line.ohm --out new.dat --drop-readings 9-3", "runs such as"),
        ("convert line.ohm --out new.dat --drop-readings 1-999999999", "no reading 46"),
        ("plot line.ohm --out new.dat", "must end in"),
        ("plot line.ohm --out new.png --max-error 3", "line.ohm: The line states no errors"),
        ("dcip line.ohm --out new --colour-limits 9 1", "--colour-limits"),
        ("dcip line.ohm back.ohm --out new --drop-readings 1", "one line"),
        ("dcip line.ohm back.ohm --out new --reciprocal back.ohm", "once for each"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(
    line, reciprocal, words, message, monkeypatch, capsys
):
    monkeypatch.chdir(line.parent)
    before = {path: path.read_bytes() for path in line.parent.iterdir()}
    assert run(*words.split()) == 2
    (said,) = capsys.readouterr().err.splitlines()
    assert message in said
    assert {path: path.read_bytes() for path in line.parent.iterdir()} == before


def test_plot_shows_reciprocals_on_the_chosen_scale(line, reciprocal, tmp_path, monkeypatch):
    pages, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: pages.append(f) or save(f, *a, **k))
    style = ["--colour-limits", 10, 1000, "--pseudo-depth", "45-degree"]
    assert run("plot", line, "--reciprocal", reciprocal, "--out", tmp_path / "a.png", *style) == 0
    panels = {ax.get_title(): ax for ax in pages[0].axes}
    assert {"Electrodes", "Observed: IP", "Errors from reciprocals"} <= set(panels)
    tiles = panels["Observed: resistivity"].collections[0]
    assert tiles.get_clim() == (10, 1000) and len(tiles.get_array()) == 2 * LAYOUT.n_data
    assert tiles.get_offsets()[0].tolist() == [3, 2]
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"


def test_info_takes_the_flags_for_reading(line, reciprocal, capsys):
    assert run("info", line, "--json", "--spacing", 5, "--reciprocal", reciprocal) == 0
    assert json.loads(capsys.readouterr().out)["ranges"]["x"] == [0, 65]


def test_the_plotted_error_model_is_the_noise(line, reciprocal):
    both = io.read_dcip(line, reciprocal=reciprocal)
    pairs, _, model = plotting.plot_reciprocal_errors(Figure().subplots(), both).lines
    assert len(pairs.get_xdata()) == LAYOUT.n_data
    assert np.median(model.get_ydata() / model.get_xdata()) == pytest.approx(0.02, rel=0.35)


def test_a_spike_keeps_its_number_in_every_output_and_the_model_is_on_the_map(tmp_path, caplog):
    spoilt = noisy(LAYOUT, 0)
    spoilt = replace(spoilt, resistance=spoilt.resistance * np.where(spoilt.numbers == 17, 30, 1))
    io.write_dcip(tmp_path / "line.ohm", spoilt, format="bert")
    rows = [f"{500000 + 0.6 * x},{4100000 + 0.8 * x},250" for x in LAYOUT.electrodes[:, 0]]
    (tmp_path / "gps.csv").write_text("\n".join(["easting,northing,elevation", *rows]))
    flags = ["--electrodes", tmp_path / "gps.csv", "--drop-readings", "2-4", "--out", tmp_path]
    assert run("dcip", tmp_path / "line.ohm", *flags, "--reference-model", 90) == 0

    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [(row["reading"], row["reason"]) for row in summary["set_aside"]] == [(17, "outlier")]
    assert summary["errors"]["description"] and summary["settings"]["reference"] == 90
    assert any("no. 17" in warning for warning in summary["warnings"])
    assert "1 set aside (outlier), no. 17" in caplog.text
    data, model = table(tmp_path / "predicted.csv"), table(tmp_path / "model.csv")
    assert data["reading"].tolist() == [1, *range(5, 46)]
    assert data["reading"][data["set_aside"] == 1].tolist() == [17]
    np.testing.assert_allclose(model["resistivity"], 100, rtol=0.1)
    np.testing.assert_allclose(model["normalized_chargeability"], 0.2, rtol=0.15)
    np.testing.assert_allclose(model["easting"], 500000 + 0.6 * model["x"], atol=1e-3, rtol=0)
    np.testing.assert_allclose(model["northing"], 4100000 + 0.8 * model["x"], atol=1e-3, rtol=0)
    head, rest = (tmp_path / "model_map.vtk").read_bytes().split(b" double\n", 1)
    points = np.frombuffer(rest, ">f8", 3 * int(head.split()[-1])).reshape(-1, 3)
    assert points[-1] == pytest.approx([500015.6, 4100020.8, 250], abs=1e-3)

    plain = ["--keep-outliers", "--error-source", "stated", "--max-iterations", 2, "--overwrite"]
    assert run("dcip", tmp_path / "line.ohm", "--out", tmp_path, "--ip-method", "none", *plain) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not summary["set_aside"] and summary["errors"]["percent"] == pytest.approx(3)
    assert not (tmp_path / "model_map.vtk").exists()
