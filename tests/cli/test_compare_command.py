import json

import numpy as np
import pytest
from discretize import TensorMesh

from simpeg_safo import InputError, gravity
from simpeg_safo._numerics.prism_fields.prisms import prisms_gz
from simpeg_safo.cli import main
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.io._gravity.ubc_mesh import model_from
from simpeg_safo.io._parsing.source import open_file

MESH = TensorMesh([[(10, 10)], [(10, 9)], [(10, 6)]], "00N")
TRUE = -1.0 * (abs(MESH.cell_centers - (45, 45, -25)).max(axis=1) < 15)
STATIONS = MESH.cell_centers[:90] * (1, 1, 0)
GZ = prisms_gz(STATIONS, np.array([(30.0, 60, 30, 60, -40, -10)]))
DATA = make_data(STATIONS, np.random.default_rng(0).normal(GZ, 0.003), np.full(90, 0.003))


def test_table_holds_the_scores_of_the_written_models(tmp_path):
    rows = np.column_stack([STATIONS, -DATA.dobs, DATA.standard_deviation])
    np.savetxt(tmp_path / "void.obs", rows, header="90", comments="")
    MESH.write_UBC(str(tmp_path / "true.msh"))
    MESH.write_model_UBC(str(tmp_path / "true.den"), TRUE)
    command = ["compare", tmp_path / "void.obs", "--bounds", -1, 0, "--out", tmp_path / "out"]
    command += ["--mesh", tmp_path / "true.msh", "--true-model", tmp_path / "true.den"]
    assert main([*map(str, command), "--methods", "compact", "lp", "simpeg-smooth"]) == 0
    table = np.genfromtxt(tmp_path / "out/comparison.csv", delimiter=",", names=True, dtype=None)
    assert table["method"].tolist() == ["compact", "lp", "simpeg-smooth"]
    for row in table:
        model = MESH.read_model_UBC(str(tmp_path / "out" / f"{row['method']}.den"))
        found, wanted = model < -0.5, TRUE < -0.5
        assert row["relative_error"] == pytest.approx(np.linalg.norm(model - TRUE) / np.sqrt(27))
        assert row["overlap"] == pytest.approx((found & wanted).sum() / (found | wanted).sum())
        assert row["chi2_per_datum"] < 1.5 and row["seconds"] > 0 and row["megabytes"] >= 0
    assert table["relative_error"][0] < table["relative_error"][2]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert "report.png" in summary["files"] and not summary["failures"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["compact"], "time_limit": 0.01}, "compact: stopped after 0.01 s"),
        ({"methods": ["smooth"]}, "simpeg-smooth"),
        ({"true_model": np.ones(3)}, "540 active cells"),
        ({"true_model": 0 * TRUE}, "zero in every"),
    ],
)
def test_what_gives_no_result_is_named(options, message):
    with pytest.raises(InputError, match=message):
        gravity.compare(DATA, MESH, (-1, 0), **options)


def test_model_reader_keeps_discretizes_order_and_counts_the_values(tmp_path):
    model = np.random.default_rng(0).random(MESH.n_cells)
    MESH.write_model_UBC(str(tmp_path / "m.den"), model)
    np.testing.assert_allclose(model_from(open_file(tmp_path / "m.den"), MESH), model)
    for layers in (5, 7):
        with pytest.raises(InputError, match=r"m\.den"):
            model_from(open_file(tmp_path / "m.den"), TensorMesh([10, 9, layers]))
