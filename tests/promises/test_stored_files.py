"""What a user stored with the release still opens. `released.py` wrote the files."""

import dataclasses
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from simpeg_safo import io
from simpeg_safo.cli import main

released = runpy.run_path(str(Path(__file__).with_name("released.py")))
STORED, RUNS = released["STORED"], released["RUNS"]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_resumes_to_the_model_of_the_release(name, caplog):
    command = RUNS[name][0]
    Path("run").mkdir()
    Path(f"{name}.npz").rename("run/checkpoint.npz")
    assert main([*command, "--out", "run", "--resume"]) == 0
    assert "Resuming after iteration" in caplog.text
    assert summary("run")["converged"]
    if "gravity" in command:
        new, old = np.loadtxt("run/density.den"), np.loadtxt(f"{name}.model")
        # The compact method magnifies rounding errors to a few per cent.
        assert np.linalg.norm(new - old) <= 0.1 * np.linalg.norm(old)
    else:
        new, old = table("run/model.csv"), table(f"{name}.model")
        np.testing.assert_allclose(new["resistivity"], old["resistivity"], rtol=0.02)
        np.testing.assert_allclose(new["chargeability"], old["chargeability"], atol=1.0)


def test_a_checkpoint_of_the_release_is_refused_for_other_readings(capsys):
    line = io.read_dcip("line.dat")
    other = dataclasses.replace(line, resistance=1.3 * line.resistance)
    io.write_dcip("other.dat", other, format="res2dinv")
    Path("run").mkdir()
    Path("dc.npz").rename("run/checkpoint.npz")
    assert main(["dcip", "other.dat", "--out", "run", "--resume"]) == 2
    assert "made from other data" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("folder", "command"),
    [
        ("gravity_result", [*RUNS["compact"][0][:5], "--mesh", "kept/mesh.msh"]),
        ("dcip_result", [*RUNS["dc"][0], "--method", "polygons", "--bodies", "kept/bodies.txt"]),
    ],
    ids=["gravity", "dcip"],
)
def test_a_result_is_protected_and_reused_and_its_successor_holds_as_much(folder, command):
    shutil.copytree(folder, "kept")
    assert main([*command, "--out", folder]) == 2
    assert main([*command, "--out", folder, "--overwrite"]) == 0
    old, new = summary("kept"), summary(folder)
    assert new["format_version"] == old["format_version"] == 1
    assert old.keys() <= new.keys() and {*old["files"]} <= {*new["files"]}
    for part in ("settings", "details"):
        assert old.get(part, {}).keys() <= new.get(part, {}).keys()
    for path in Path("kept").glob("*.csv"):
        before, after = (p.read_text().splitlines()[0] for p in (path, Path(folder, path.name)))
        assert after.startswith(before), path.name
    before, after = table("kept/predicted.csv"), table(f"{folder}/predicted.csv")
    np.testing.assert_allclose(after["observed"], before["observed"], rtol=1e-4)


def test_a_bodies_file_opens_whole():
    host, box = io.read_bodies("dcip_result/bodies.txt")
    assert (host.resistivity, host.chargeability) == (100.3693, 9.8038)
    assert (box.name, box.resistivity, box.chargeability) == ("body 1", 20.1946, 92.139)
    corners = np.reshape(box.shape.points, (-1, 2))
    assert [*corners.min(axis=0), *corners.max(axis=0)] == [11.99431, -4.5149, 17.9729, -1.07004]
