import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simpeg_safo.cli import main

CASES = Path(__file__).with_name("gravity_cases")


def maps(name, out, *flags):
    return main(["maps", str(CASES / name), "--out", str(out), *flags])


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_a_synthetic_sphere_on_a_slope(tmp_path):
    assert maps("bouguer_offset_std.csv", tmp_path, "--structural-index", "2") == 0
    rows, euler = table(tmp_path / "maps.csv"), table(tmp_path / "euler.csv")
    assert_allclose(rows["observed"], table(CASES / "bouguer_offset_std.csv")["bouguer"])
    assert_allclose(rows["regional"] + rows["residual"], rows["observed"])
    assert np.polyfit(rows["x"], rows["regional"], 1)[0] == pytest.approx(0.002, rel=0.02)
    assert_allclose([np.median(euler[n]) for n in ("x", "y", "depth")], (350, 350, 130), atol=15)
    assert (tmp_path / "maps.png").read_bytes().startswith(b"\x89PNG")
    assert maps("base.csv", tmp_path) == 2


@pytest.mark.parametrize("name", ["line_diagonal.csv", "gzz.csv"])
def test_a_line_and_gradients_get_no_euler_depths(name, tmp_path):
    assert maps(name, tmp_path) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["files"] == ["maps.csv", "maps.png"]
    given = table(CASES / name)
    assert_allclose(table(tmp_path / "maps.csv")["observed"], given[given.dtype.names[3]])
