import json

import numpy as np
import pytest

from benchmarks.resistivity import cases
from simpeg_safo import io, resistivity
from simpeg_safo.cli import main

BODIES = """simpeg-safo bodies 1
host
  resistivity 100
box ore
  resistivity 10
  chargeability 100
  left 8
  right 14
  top -1
  bottom -4
"""
ARRAY = ["--array", "dipole-dipole", "--n-electrodes", "12", "--spacing", "2"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Holds a bodies file, and a sounding over 4 m of 100 ohm-m on 10 ohm-m."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bodies.txt").write_text(BODIES)
    ab2 = np.geomspace(1, 100, 13)
    layout = resistivity.Sounding.from_spacings(ab2, np.ones(13), mn2=0.25)
    values = cases.resistances(layout, cases.two_layers(100, 10, 4)) * layout.geometric_factor
    np.savetxt("ves.txt", np.c_[ab2, layout.mn2, values], header="AB/2 MN/2 rhoa", comments="")
    return tmp_path


def test_dcip_info_and_plot_take_a_sounding(folder, capsys):
    assert main(["info", "ves.txt", "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    assert (told["kind"], told["n_data"], told["ranges"]["ab2"]) == ("sounding", 13, [1, 100])
    assert main(["plot", "ves.txt", "--out", "curve.png"]) == 0
    known = ["--layers", "2", "--fix-layer", "2", "resistivity", "10", "--drop-readings", "13"]
    assert main(["dcip", "ves.txt", "--out", "out", *known]) == 0
    summary = json.loads((folder / "out/summary.json").read_text())
    assert summary["files"] == [
        "layers.csv",
        "model.csv",
        "predicted.csv",
        "report.html",
        "report.png",
    ]
    assert (summary["n_data"], summary["n_layers"], summary["converged"]) == (12, 2, True)
    top, base = np.genfromtxt("out/layers.csv", delimiter=",", names=True)
    assert top["base_depth_low"] < top["base_depth"] == pytest.approx(4, rel=0.01)
    assert [base[f"resistivity{end}"] for end in ("", "_low", "_high")] == pytest.approx([10] * 3)
    data = np.genfromtxt("out/predicted.csv", delimiter=",", names=True)
    misfit = np.mean(((data["predicted"] - data["observed"]) / data["std"]) ** 2)
    assert misfit == pytest.approx(summary["chi2_per_datum"])


def test_simulate_writes_what_python_gives_and_can_repeat_a_layout(folder):
    assert main(["simulate", "bodies.txt", *ARRAY, "--out", "line.dat"]) == 0
    layout = resistivity.design.make_array("dipole-dipole", range(0, 24, 2))
    expected = resistivity.synthetic.simulate(layout, io.read_bodies("bodies.txt"))
    line = io.read_dcip("line.dat")
    for name in ("resistance", "standard_deviation", "ip", "ip_standard_deviation"):
        np.testing.assert_allclose(getattr(line, name), getattr(expected, name), rtol=1e-5)
    assert (folder / "line.png").stat().st_size > 10_000
    exact = ["--noise", "0", "0", "--out", "exact.ohm"]
    assert main(["simulate", "bodies.txt", "--like", "line.dat", *exact]) == 0
    scatter = np.std(line.resistance / io.read_dcip("exact.ohm").resistance)
    assert scatter == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("dcip ves.txt --out out --doi", "a sounding, so --doi does not apply"),
        ("dcip ves.txt --out out --method polygons", "--layers sets how many"),
        ("dcip ves.txt --out out --fix-layer 1 thickness 2", "give --layers"),
        ("dcip ves.txt --out out --layers 2 --fix-layer 2 thickness 2", "all but the last"),
        ("dcip bodies.txt --out out --layers 2", "--layers is for a sounding"),
        ("info ves.txt --spacing 2", "a sounding, so --spacing"),
        ("simulate bodies.txt --array wenner --out a.dat", "needs --n-electrodes"),
        ("simulate bodies.txt --like ves.txt --levels 2 --out a.dat", "--levels is for --array"),
        ("simulate bodies.txt --like ves.txt --out ves.txt --format bert", "replace the input"),
        (f"simulate bodies.txt {' '.join(ARRAY)} --out a.png --format bert", "names the data file"),
    ],
)
def test_flags_that_do_not_fit_are_refused(folder, capsys, command, message):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in folder.iterdir()) == ["bodies.txt", "ves.txt"]
