"""Smoothing by cell, the damping of the mesh and the global sensitivity, on one small line."""

import numpy as np
import pytest

from simpeg_safo import io, resistivity
from simpeg_safo.cli import main
from simpeg_safo.cli._dcip.invert import _split, load_line
from simpeg_safo.cli._main import _make_parser
from simpeg_safo.resistivity import design, synthetic


@pytest.fixture(scope="module")
def line():
    layout = design.make_array("dipole-dipole", np.c_[range(10), np.arange(10) * 0.05], levels=5)
    return synthetic.simulate(layout, lambda x, z: np.where(x < 4.5, 100.0, 30.0))


def test_flags_weigh_the_smoothing_by_cell_and_flatten_the_mesh(line, tmp_path):
    io.write_dcip(path := tmp_path / "line.ohm", line, format="bert")
    command = ["dcip", str(path), "--out", str(tmp_path / "out")]

    def options(*flags):
        return load_line(*_split(_make_parser().parse_args([*command, *flags])))

    plain, free = options(), options("--smoothing", "4", "1", "5", "-9", "0.001", "1")
    x = plain["mesh"][0].cell_centers[:, 0]
    errors = [
        np.abs(np.log(result.resistivity / np.where(x < 4.5, 100, 30)))[result.core].mean()
        for result in (resistivity.invert(**plain), resistivity.invert(**free))
    ]
    assert errors[1] < errors[0] / 2
    lowest = [o["mesh"][0].nodes[: len(x) // 2, 1] for o in (plain, options("--damping", "1"))]
    assert 0 < np.abs(lowest[0] - lowest[1]).max() < 0.45
    assert main([*command, "--smoothing", "4", "5", "5", "9", "1", "1"]) == 2
    assert main([*command, "--damping", "1", "--distortion", "uniform"]) == 2


def test_global_sensitivity_and_resolution_are_the_norms_of_dense_matrices(line):
    result = resistivity.invert(line)
    model, fit, order = np.log(result.resistivity), result.dc, line.simpeg_order
    rows = (fit.predicted / fit.standard_deviation)[order] / result.simulation.dpred(model)
    J = rows[:, None] * result.simulation.getJ(model)
    inverse = np.linalg.solve(J.T @ J + fit.penalty_hessian[0].toarray(), J.T)
    expected = np.linalg.norm(J, 2), 1 / np.linalg.norm(inverse, 2)
    assert resistivity.global_sensitivity(result) == pytest.approx(expected, rel=1e-3)
