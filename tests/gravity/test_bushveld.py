import runpy
import sys
from pathlib import Path

import numpy as np


def test_the_example_reduces_the_data_and_finds_their_level(field_data, tmp_path, monkeypatch):
    header, *rows = (field_data / "gravity_field/bushveld-gravity.csv").read_text().splitlines()
    (tmp_path / "some.csv").write_text("\n".join([header, *rows[::12]]))
    script = str(Path(__file__).parents[2] / "examples/bushveld.py")
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path / "out"), str(tmp_path / "some.csv")])
    found = runpy.run_path(script)
    table, result = found["table"], found["result"]
    # The textbook's reduction: Somigliana's formula, the free-air gradient and a slab.
    sine = np.sin(np.radians(table.latitude)) ** 2
    normal = 978032.53359 * (1 + 0.00193185265 * sine) / np.sqrt(1 - 0.00669437999 * sine)
    simple = table.gravity - normal + (0.3086 - 0.11197) * table.elevation
    np.testing.assert_allclose(table.bouguer, simple, atol=0.5)
    assert -200 < np.median(-result.regional) < -100 and result.frame.crs == "EPSG:32735"
    assert (tmp_path / "out/report.png").exists()
