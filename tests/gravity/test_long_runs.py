import json
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from discretize import TensorMesh, TreeMesh
from simpeg import maps

from simpeg_safo import InputError, InputWarning, gravity
from simpeg_safo._numerics.least_squares import dual
from simpeg_safo._numerics.least_squares.dual import DualSolver
from simpeg_safo._parallel import parallel_map
from simpeg_safo.cli import main
from simpeg_safo.gravity._forward.dense import Simulation3DDense
from simpeg_safo.gravity._forward.distributed import Simulation3DDistributed
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.gravity.synthetic import make_case

SLAB = make_case("slab")
TREE = TreeMesh([[(5, 32)], [(5, 32)], [(2.5, 32)]], (-30, -30, -80), diagonal_balance=True)
TREE.refine_box([[15, 35, -25]], [[85, 65, 0]], -1)


def during_pass(monkeypatch, number, action):
    """Call `action` once, when that pass has changed the solver's state but not yet ended."""
    keep, calls = DualSolver._keep, []

    def counted(*args):
        calls.append(keep(*args))
        if len(calls) == number:
            action()
        return calls[-1]

    monkeypatch.setattr(DualSolver, "_keep", counted)


def press_ctrl_c():
    raise KeyboardInterrupt


@pytest.fixture
def survey_file(tmp_path):
    data = SLAB.data
    rows = np.column_stack([data.survey.receiver_locations, -data.dobs, data.standard_deviation])
    np.savetxt(tmp_path / "slab.obs", rows, header="400", comments="")
    return tmp_path / "slab.obs"


@pytest.mark.parametrize("mesh", [SLAB.mesh, TREE], ids=["fft", "dense"])
def test_interrupted_and_resumed_run_ends_where_an_unbroken_one_does(mesh, tmp_path, monkeypatch):
    problem, path = (SLAB.data, mesh, (0, 1)), tmp_path / "state"
    unbroken = gravity.invert(*problem)
    during_pass(monkeypatch, 4, press_ctrl_c)
    with pytest.raises(KeyboardInterrupt) as caught:
        gravity.invert(*problem, checkpoint=path)
    so_far = caught.value.result
    assert not so_far.converged and 0 < so_far.iterations < unbroken.iterations
    assert so_far.chi2_per_datum == pytest.approx(unbroken.history[so_far.iterations])
    resumed = gravity.invert(*problem, checkpoint=path, resume=True)
    assert np.array_equal(resumed.model, unbroken.model) and resumed.history == unbroken.history


def test_checkpoints_of_other_input_or_damaged_ones_are_refused(tmp_path):
    path = tmp_path / "state.npz"
    same = {"data": SLAB.data, "mesh": SLAB.mesh, "bounds": (0, 1), "checkpoint": path}
    with pytest.warns(InputWarning, match="no checkpoint"):
        gravity.invert(**same, resume=True)
    others = {"data": make_case("slab", random_seed=1).data, "mesh": TREE, "bounds": (0, 2)}
    for (name, value), word in zip(others.items(), ("data", "cells", "bounds"), strict=True):
        with pytest.raises(InputError, match=f"other {word}"):
            gravity.invert(**same | {name: value}, resume=True)
    whole = path.read_bytes()
    for damaged in (b"", whole[:-50], whole[:9000] + b"?" * 9 + whole[9009:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            gravity.invert(**same, resume=True)
    np.savez(path, format_version=99)
    with pytest.raises(InputError, match="later release"):
        gravity.invert(**same, resume=True)


def stored_problem():
    x, y = np.mgrid[5:60:10, 5:60:10].reshape(2, -1)
    gz = (3e5 // ((x - 30) ** 2 + (y - 30) ** 2 + 600) ** 1.5) / 128
    data = make_data(np.column_stack([x, y, 0 * x]), gz, np.full(36, 1 / 256))
    return data, TensorMesh([[(10, 6)], [(10, 6)], [(10, 5)]], "00N"), (0, 2)


def test_a_checkpoint_of_format_1_still_resumes(tmp_path, caplog):
    path = tmp_path / "state.npz"
    path.write_bytes((Path(__file__).parent / "checkpoint_format_1.npz").read_bytes())
    with caplog.at_level(logging.INFO, "simpeg_safo"):
        resumed = gravity.invert(*stored_problem(), checkpoint=path, resume=True)
    assert "Resuming after iteration" in caplog.text and resumed.converged
    assert resumed.excess_mass == pytest.approx(
        gravity.invert(*stored_problem()).excess_mass, rel=0.02
    )


def test_command_leaves_a_model_on_ctrl_c_and_resumes(survey_file, tmp_path, monkeypatch):
    command = ["gravity", str(survey_file), "--bounds", "0", "1", "--out", str(tmp_path)]
    during_pass(monkeypatch, 4, press_ctrl_c)
    assert main(command) == 130
    assert json.loads((tmp_path / "summary.json").read_text())["stop_reason"] == "interrupted"
    assert np.loadtxt(tmp_path / "density.den").max() > 0.1
    assert main(command) == 2
    assert main([*command, "--resume"]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["converged"]
    assert not (tmp_path / "checkpoint.npz").exists()
    assert main([*command, "--resume"]) == 2


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_killed_command_resumes_to_the_same_files(survey_file, tmp_path):
    command = ["gravity", str(survey_file), "--bounds", "0", "1", "--cell-size", "2.5", "1.25"]
    killed, whole = (["--out", str(tmp_path / name)] for name in ("killed", "whole"))
    script = (
        "import os, signal, sys; from simpeg_safo import _log, cli; step = _log.Progress.step\n"
        "_log.Progress.step = lambda bar, text: "
        "os.kill(os.getpid(), signal.SIGKILL) if bar._count == 3 else step(bar, text)\n"
        "cli.main(sys.argv[1:])"
    )
    assert subprocess.run([sys.executable, "-c", script, *command, *killed]).returncode < 0
    assert [path.name for path in (tmp_path / "killed").iterdir()] == ["checkpoint.npz"]
    assert main([*command, *killed, "--resume"]) == main([*command, *whole]) == 0
    models = [(tmp_path / name / "density.den").read_text() for name in ("killed", "whole")]
    assert models[0] == models[1]


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_blocks_stay_on_the_workers_and_equal_the_local_kernel(client, monkeypatch):
    parts = {
        "survey": SLAB.data.survey,
        "rhoMap": maps.IdentityMap(),
        "sensitivity_dtype": np.float64,
    }
    parts["active_cells"] = TREE.cell_centers[:, 0] < 70
    remote, local = (
        Simulation3DDistributed(TREE, client=client, **parts),
        Simulation3DDense(TREE, **parts),
    )
    random = np.random.default_rng(0)
    model, data = random.normal(size=local.nC), random.normal(size=400)
    np.testing.assert_allclose(remote.dpred(model), local.dpred(model), atol=1e-12)
    assert data @ remote.Jvec(model, model) == pytest.approx(remote.Jtvec(model, data) @ model)
    assert all(client.who_has(remote.G._blocks).values())
    monkeypatch.setattr("simpeg_safo._parallel._USABLE", 1e-6)
    with pytest.raises(InputError, match="Add workers"):
        Simulation3DDistributed(TREE, client=client, **parts)


def test_independent_jobs_come_back_in_order(client):
    assert parallel_map(sum, [(1, 2), (3, 4), (5,)], client) == [3, 7, 5]


def test_an_ensemble_on_two_workers_is_that_of_one_process(client):
    case = make_case("slab", noise=0.1)
    problem = case.data, case.mesh, case.bounds, "binary"
    options = {"random_seed": 1, "ensemble": 3, "shape": "round", "population": 4, "generations": 2}
    here, away = (gravity.invert(*problem, **options, client=c) for c in (None, client))
    assert np.array_equal(away.cell_values["frequency"], here.cell_values["frequency"])
    assert np.array_equal(away.model, here.model) and here.cell_values["frequency"].any()
    np.testing.assert_allclose(
        *(r.details["excess_mass_interval"] for r in (here, away)), rtol=1e-3
    )
    assert away.holes[0].position == here.holes[0].position


def test_command_connects_to_a_scheduler(client, survey_file, tmp_path):
    TensorMesh([[(4, 17, 1.04)], [(10, 10)], [(5, 6)]], "00N").write_UBC(
        str(tmp_path / "uneven.msh")
    )
    flags = ["--mesh", str(tmp_path / "uneven.msh"), "--scheduler", client.scheduler.address]
    flags += ["--error", "5", "0.003", "--out", str(tmp_path)]
    assert main(["gravity", str(survey_file), "--bounds", "0", "1", *flags]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["details"]["kernel"] == "distributed"


def test_two_workers_give_the_one_process_model_even_if_one_is_lost(client, monkeypatch):
    # At the usual tolerance, rounding errors alone move this model by up to 5 %; at this, by 0.2 %.
    monkeypatch.setattr(dual, "_GRADIENT_SHARES", (1e-3, 1e-3))
    data = make_case("slab", noise=0.1).data
    alone = gravity.invert(data, TREE, (0, 1)).model
    together = gravity.invert(data, TREE, (0, 1), client=client).model
    assert np.linalg.norm(together - alone) < 0.01 * np.linalg.norm(alone)

    def stop_a_worker():
        holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        os.kill(client.run(os.getpid)[holder], signal.SIGTERM)

    during_pass(monkeypatch, 3, stop_a_worker)
    before = set(client.nthreads())
    assert np.array_equal(gravity.invert(data, TREE, (0, 1), client=client).model, together)
    assert before - set(client.nthreads())
