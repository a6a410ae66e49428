import csv
import dataclasses
import json

import numpy as np
import pymatsolver
import pytest
from discretize import TensorMesh
from matplotlib.figure import Figure
from simpeg import inverse_problem, inversion, maps, optimization
from simpeg.data_misfit import L2DataMisfit
from simpeg.electromagnetics.static import resistivity as dc

from simpeg_safo import ConvergenceWarning, InputError, InputWarning, _memory, io, resistivity
from simpeg_safo.cli import main
from simpeg_safo.data_misfit import HuberDataMisfit
from simpeg_safo.directives import DataSpaceStep, Occam
from simpeg_safo.plotting import plot_pseudosection, plot_section
from simpeg_safo.regularization import Compactness, Roughness
from simpeg_safo.resistivity import Profile, build_mesh, invert


def in_block(x, z):
    return (x > 7) & (x < 11) & (z < -0.7) & (z > -2.3)


def block(x, z):
    return np.where(in_block(x, z), 20.0, 100.0)


@pytest.fixture(scope="module")
def line(cases):
    profile = cases.make_profile("dipole-dipole", cases.flat_line(19), levels=7)
    return cases.synthetic_line(profile, block, lambda x, z: 150.0 * in_block(x, z))


@pytest.fixture(scope="module")
def smooth(line):
    return invert(line)


def model_error(result):
    truth = block(*result.mesh.cell_centers.T)
    return np.abs(np.log(result.resistivity / truth))[result.core].mean()


def chi2(observed, predicted, errors):
    return np.mean(((observed - predicted) / errors) ** 2)


def test_smooth_section_fits_and_finds_the_block(cases, line, smooth):
    assert smooth.converged
    assert smooth.chi2_per_datum == pytest.approx(1, abs=0.03)
    again = cases.simulate(line, smooth.mesh, smooth.resistivity)
    assert chi2(line.resistance, again, line.standard_deviation) == pytest.approx(
        smooth.chi2_per_datum
    )
    assert in_block(*smooth.mesh.cell_centers[np.argmin(smooth.resistivity)])
    assert model_error(smooth) < 0.2


@pytest.mark.parametrize("order", [1, 2])
def test_blocky_is_closer_to_a_block(line, smooth, order):
    result = invert(line, blocky=order == 1, order=order, ip_method=None)
    assert result.converged
    assert result.ip is None
    assert model_error(result) < (0.6 if order == 1 else 1.6) * model_error(smooth)


def test_robust_shrugs_off_outliers_and_names_them(line, smooth):
    bad = np.arange(3, line.n_data, 14)
    resistance = line.resistance.copy()
    resistance[bad] *= np.resize([2.5, 0.3], len(bad))
    spoilt = dataclasses.replace(line, resistance=resistance, standard_deviation=None)
    result = invert(spoilt, robust_data=True, error=(2, 0), ip_method=None, keep_outliers=True)
    assert result.converged
    np.testing.assert_array_equal(result.dc.down_weighted, bad)
    assert model_error(result) < 1.3 * model_error(smooth)
    assert result.chi2_per_datum > 10 * result.dc.robust_misfit


def test_unreachable_target_ends_smooth_and_says_so(line):
    twice = Profile(
        line.electrodes,
        np.tile(line.abmn, (2, 1)),
        np.r_[line.resistance * 1.03, line.resistance / 1.03],
    )
    with pytest.warns(ConvergenceWarning, match="resistivity data missed their target"):
        result = invert(twice, error=(0.3, 0))
    assert not result.converged
    assert model_error(result) < 0.25
    assert any("repeat an earlier one" in note for note in result.notes)


def test_a_long_layered_line_is_not_given_up_early(cases):
    # Many broad features are resolved, with no gain in fit, before the layering is.
    profile = cases.make_profile("dipole-dipole", cases.flat_line(160), levels=4)
    layered = cases.synthetic_line(profile, lambda x, z: np.where(z > -0.9, 40.0, 400.0))
    assert invert(layered).chi2_per_datum == pytest.approx(1, abs=0.03)


def test_uniform_ground_stays_uniform(cases):
    profile = cases.make_profile("Wenner", cases.flat_line(10), levels=3)
    result = invert(dataclasses.replace(profile, resistance=50 / profile.geometric_factor))
    assert result.converged
    np.testing.assert_allclose(result.resistivity, 50, rtol=1e-4)


def test_one_reading_is_enough():
    result = invert(Profile([[0, 0], [1, 0], [2, 0], [3, 0]], [[0, 3, 1, 2]], [10.0], ip=[4.0]))
    np.testing.assert_allclose(result.resistivity, 20 * np.pi, rtol=1e-4)
    np.testing.assert_allclose(result.chargeability, 4, rtol=1e-3)


def test_units_and_the_order_of_readings_do_not_matter(line, smooth):
    order = np.random.default_rng(0).permutation(line.n_data)
    other = Profile(
        line.electrodes * 100 + [4e5, 900],
        line.abmn[order],
        line.resistance[order] * 10,
        standard_deviation=line.standard_deviation[order] * 10,
        ip=line.ip[order] / 1000,
        ip_standard_deviation=line.ip_standard_deviation[order] / 1000,
    )
    result = invert(other)
    np.testing.assert_allclose(result.resistivity, 1000 * smooth.resistivity, rtol=0.03)
    np.testing.assert_allclose(result.dc.predicted, 1000 * smooth.dc.predicted[order], rtol=0.01)
    np.testing.assert_allclose(1000 * result.chargeability, smooth.chargeability, atol=5)


def test_zero_negative_and_null_readings_are_kept_and_reported(line, smooth):
    resistance = np.r_[line.resistance, 0.01]
    resistance[[4, 30]] *= [0, -1]
    profile = Profile(line.electrodes, np.r_[line.abmn, [[5, -1, 3, 7]]], resistance)
    with pytest.warns(InputWarning) as caught:
        result = invert(profile, error=(2, 0))
    messages = " ".join(str(warning.message) for warning in caught)
    assert "(no. 5, 31) have a zero or negative" in messages
    assert "null arrays" in messages
    assert result.dc.down_weighted.tolist() == [4, 30, line.n_data]
    assert result.dc.observed[30] < 0 < result.dc.predicted[30]
    assert result.chi2_per_datum == pytest.approx(1, abs=0.05)
    assert model_error(result) < 1.3 * model_error(smooth)
    plot_pseudosection(Figure().subplots(), result)


def test_unsigned_resistances_take_the_sign_of_their_array(line, smooth):
    profile = Profile(line.electrodes, line.abmn[:, [1, 0, 2, 3]], line.resistance)
    with pytest.warns(InputWarning, match="magnitudes"):
        result = invert(profile, error=(2, 0))
    np.testing.assert_allclose(result.dc.observed, smooth.dc.observed)


def test_priors(line, smooth):
    mesh, core = build_mesh(line)
    x, z = mesh.cell_centers.T
    outline = [[7, -0.7], [11, -0.7], [11, -2.3], [7, -2.3], [7, -0.7]]
    options = {"mesh": (mesh, core), "ip_method": None}
    assert model_error(invert(line, faults=[outline], **options)) < 0.4 * model_error(smooth)
    assert model_error(invert(line, reference=block(x, z), **options)) < 0.4 * model_error(smooth)
    fixed = invert(line, fixed_regions=[(outline, 20.0)], **options)
    np.testing.assert_allclose(fixed.resistivity[in_block(x, z)], 20)
    bounded = invert(line, bounds=(20, 105), **options)
    assert bounded.resistivity.min() == pytest.approx(20)
    assert bounded.resistivity.max() == pytest.approx(105)
    deep = z < -3
    firm = invert(line, reference=100.0, reference_weights=np.where(deep, 100, 1e-4), **options)
    np.testing.assert_allclose(firm.resistivity[deep], 100, rtol=0.01)

    def sideways(result):
        grid = np.log(result.resistivity).reshape(mesh.shape_cells[::-1])
        return np.sum(np.diff(grid, axis=1) ** 2) / np.sum(np.diff(grid, axis=0) ** 2)

    assert sideways(invert(line, horizontal_weight=10, **options)) < 0.7 * sideways(smooth)


@pytest.mark.parametrize("method", ["linear", "two-inversions", "nonlinear"])
def test_ip_methods(cases, line, method):
    assert (line.ip < 0).any()
    ip = line.ip.copy()
    ip[7] = np.nan
    result = invert(dataclasses.replace(line, ip=ip), ip_method=method)
    assert result.ip.converged
    assert result.ip.chi2_per_datum == pytest.approx(1, abs=0.05)
    assert result.ip.unit == "mV/V"
    np.testing.assert_array_equal(result.ip.observed, ip)
    assert np.flatnonzero(np.isnan(result.ip.predicted)).tolist() == [7]
    assert result.chargeability.min() == 0
    inside = in_block(*result.mesh.cell_centers.T)
    assert result.chargeability[inside].mean() == pytest.approx(150, rel=0.35)
    if method != "linear":
        dc, polarized = (
            cases.simulate(line, result.mesh, result.resistivity / (1 - eta / 1000))
            for eta in (0, result.chargeability)
        )
        np.testing.assert_allclose(
            1000 * (1 - dc / polarized)[8:], result.ip.predicted[8:], atol=1e-6
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "magic"}, "method must be one of"),
        ({"ip_method": "magic"}, "ip_method must be one of"),
        ({"error": (0, 0)}, "not both zero"),
        ({"error": 3}, "a percentage and a floor"),
        ({"bounds": (100, 10)}, "swapped"),
        ({"bounds": (-1, 10)}, "zero or more"),
        ({"reference": -5.0}, "reference must be positive"),
        ({"reference": np.ones(3)}, "reference has shape"),
        ({"fixed_regions": [([[0, 5], [9, 5], [9, 9]], 10)]}, "holds no cell centre"),
        ({"faults": [[0, 1]]}, "list of lines"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_options_are_named(line, options, message):
    with pytest.raises(InputError, match=message):
        invert(line, **options)


def test_bad_data_are_named(line):
    with pytest.raises(InputError, match="Check the sign"):
        invert(dataclasses.replace(line, resistance=-line.resistance))
    with pytest.raises(InputError, match="only the linear IP method"):
        invert(dataclasses.replace(line, ip_unit="V/V"), ip_method="nonlinear")


def run_parts(misfit, regularization, directive, start, **bounds):
    optimizer = optimization.ProjectedGNCG(maxIter=40, cg_rtol=1e-3, cg_atol=0.0, **bounds)
    problem = inverse_problem.BaseInvProblem(misfit, regularization, optimizer, init_bfgs=False)
    return inversion.BaseInversion(problem, [directive]).run(start)


def test_compactness_sharpens_the_block(line, smooth):
    mesh, data = smooth.mesh, line.to_simpeg()
    simulation = resistivity.Simulation2D(mesh, data.survey, rhoMap=maps.ExpMap(mesh))
    start = np.full(mesh.n_cells, np.log(100))
    step = DataSpaceStep()
    model = run_parts(
        L2DataMisfit(data, simulation),
        Compactness(mesh, reference_model=start),
        step,
        start,
        lower=np.log(20),
        upper=np.log(200),
    )
    assert step.converged
    compact = dataclasses.replace(smooth, resistivity=np.exp(model))
    assert model_error(compact) < 0.6 * model_error(smooth)


@pytest.mark.parametrize("kind", [L2DataMisfit, HuberDataMisfit])
def test_parts_run_on_the_stock_simulation(cases, kind):
    survey = cases.make_profile("dipole-dipole", cases.flat_line(9) - [4, 0], 4).to_simpeg().survey
    mesh = TensorMesh([[(0.5, 5, -2), (0.5, 20), (0.5, 5, 2)], [(0.5, 5, -2), (0.5, 5)]], "CN")
    simulation = dc.Simulation2DNodal(
        mesh, survey=survey, sigmaMap=maps.ExpMap(mesh), nky=5, solver=pymatsolver.SolverLU
    )
    x, z = mesh.cell_centers.T
    inside = (abs(x) < 1) & (z < -0.5) & (z > -1.5)
    truth = np.log(np.where(inside, 0.05, 0.01))
    data = simulation.make_synthetic_data(truth, 0.02, add_noise=True, random_seed=0)
    misfit, occam = kind(data, simulation), Occam()
    model = run_parts(misfit, Roughness(mesh), occam, np.full(mesh.n_cells, np.log(0.01)))
    assert occam.converged
    # Among so few data the Huber misfit may take one for an outlier.
    assert misfit(model) / data.nD == pytest.approx(1, abs=0.03 if kind is L2DataMisfit else 0.5)
    assert inside[np.argmax(model)]


def test_plots_show_the_model_and_keep_units_as_text(smooth):
    odd = dataclasses.replace(smooth, ip=dataclasses.replace(smooth.ip, unit=r"$\bad{$"))
    figure = Figure()
    top, middle, bottom = figure.subplots(3)
    drawn = plot_section(top, odd).collections[0].get_array()
    np.testing.assert_allclose(drawn.ravel(), smooth.resistivity[smooth.core])
    assert top.get_aspect() == 1
    plot_section(middle, odd, "chargeability")
    dots = plot_pseudosection(bottom, odd, ip=True).collections[0]
    np.testing.assert_array_equal(dots.get_array(), smooth.ip.observed)
    assert dots.get_offsets()[0].tolist() == pytest.approx([1.5, 0.416], abs=1e-3)
    figure.draw_without_rendering()


def run_command(*words):
    return main([str(word) for word in words])


def read_table(path):
    with open(path) as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def test_command_writes_a_consistent_result(cases, tmp_path):
    x = np.arange(12.0)
    profile = cases.make_profile("pole-dipole", np.c_[x, np.sin(x / 3)], levels=5)
    profile = cases.synthetic_line(profile, block, lambda x, z: 30.0 * in_block(x, z))
    io.write_dcip(tmp_path / "line.dat", profile, format="bert")
    out = tmp_path / "out"
    command = ["dcip", str(tmp_path / "line.dat"), "--out", str(out), "--ip-unit", "ms"]
    assert run_command(*command, "--method", "robust", "--fix", 0, -2, 3, -4, 90) == 0
    summary = json.loads((out / "summary.json").read_text())
    data, model = read_table(out / "predicted.csv"), read_table(out / "model.csv")
    assert summary["ip_unit"] == "ms"
    assert summary["settings"]["blocky"]
    for prefix in ("", "ip_"):
        columns = (data[prefix + name] for name in ("observed", "predicted", "std"))
        assert chi2(*columns) == pytest.approx(summary[prefix + "chi2_per_datum"])
    assert np.isnan(data["bx"]).all()
    np.testing.assert_allclose(data["mx"], profile.positions[:, 2, 0])
    assert list(model)[:6] == ["x", "z", "area", "resistivity", "chargeability", "sensitivity"]
    assert len(model["x"]) == summary["n_cells"]
    np.testing.assert_allclose(
        model["resistivity"][(model["x"] < 3) & (abs(model["z"] + 3) < 1)], 90
    )
    assert (out / "report.png").stat().st_size > 20_000
    assert run_command(*command) == 2


def press_ctrl_c(monkeypatch, step):
    """Interrupt once, when that step has changed the directive's state but not yet ended."""
    take_step, calls = Occam._step, []

    def counted(*arguments):
        calls.append(take_step(*arguments))
        if len(calls) == step:
            raise KeyboardInterrupt
        return calls[-1]

    monkeypatch.setattr(Occam, "_step", counted)


@pytest.mark.parametrize("stage", ["resistivity", "between", "IP"])
def test_resumed_run_ends_where_an_unbroken_one_does(line, smooth, stage, tmp_path, monkeypatch):
    path = tmp_path / "state.npz"
    press_ctrl_c(
        monkeypatch, smooth.dc.iterations + {"resistivity": -1, "between": 1, "IP": 2}[stage]
    )
    with pytest.raises(KeyboardInterrupt) as caught:
        invert(line, checkpoint=path)
    so_far = caught.value.result
    assert not so_far.converged
    assert (so_far.ip is not None) == (stage == "IP")
    assert so_far.chi2_per_datum == pytest.approx(smooth.dc.history[so_far.dc.iterations])
    with pytest.raises(InputError, match="other settings"):
        invert(line, "robust", checkpoint=path, resume=True)
    with pytest.raises(InputError, match="other data"):
        invert(dataclasses.replace(line, ip=line.ip + 1), checkpoint=path, resume=True)
    resumed = invert(line, checkpoint=path, resume=True)
    np.testing.assert_array_equal(resumed.resistivity, smooth.resistivity)
    np.testing.assert_array_equal(resumed.chargeability, smooth.chargeability)
    assert (resumed.dc.history, resumed.ip.history) == (smooth.dc.history, smooth.ip.history)


@pytest.fixture
def two_files(line, tmp_path):
    paths = [tmp_path / "north.dat", tmp_path / "south.dat"]
    for path, scale in zip(paths, (1, 3), strict=True):
        io.write_dcip(
            path, Profile(line.electrodes, line.abmn, scale * line.resistance), format="bert"
        )
    return paths


def assert_three_times_apart(folder):
    north, south = (read_table(folder / name / "model.csv") for name in ("north", "south"))
    np.testing.assert_allclose(south["resistivity"], 3 * north["resistivity"], rtol=0.02)


def test_several_lines_are_checked_first_and_resumed(two_files, tmp_path, monkeypatch, capsys):
    out, bad = tmp_path / "out", tmp_path / "bad.dat"
    good = io.read_dcip(two_files[0])
    signs = np.where(np.arange(good.n_data) < 30, 1, -1)
    io.write_dcip(bad, dataclasses.replace(good, resistance=signs * good.resistance), format="bert")
    assert run_command("dcip", *two_files, bad, "--out", out) == 2
    assert "bad.dat: Only 30 of" in capsys.readouterr().err
    assert not out.exists()
    press_ctrl_c(monkeypatch, 2)
    assert run_command("dcip", *two_files, "--out", out) == 130
    assert json.loads((out / "north" / "summary.json").read_text())["stop_reason"] == "interrupted"
    assert run_command("dcip", *two_files, "--out", out, "--resume") == 0
    assert_three_times_apart(out)
    assert not list(out.rglob("checkpoint.npz"))


def test_several_lines_and_a_doi_pair_on_a_cluster(two_files, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **options
    ) as cluster:
        scheduler = ("--scheduler", cluster.scheduler_address)
        assert run_command("dcip", *two_files, "--out", tmp_path / "out", *scheduler) == 0
        for name, flags in (("away", scheduler), ("here", ())):
            assert run_command("dcip", two_files[0], "--doi", "--out", tmp_path / name, *flags) == 0
    assert_three_times_apart(tmp_path / "out")
    away, here = (
        np.genfromtxt(tmp_path / name / "model.csv", delimiter=",", names=True)["doi"]
        for name in ("away", "here")
    )
    np.testing.assert_allclose(away, here, atol=1e-3)


def test_a_line_too_large_for_memory_is_refused_at_once(line, monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: 2e7)
    with pytest.raises(InputError, match=r"The inversion of 91 data.*full width"):
        invert(line)


@pytest.mark.parametrize("name", ["gallery.dat", "slagdump.ohm"])
def test_field_lines_reach_their_target(field_data, name):
    assert invert(io.read_dcip(field_data / "bert" / name)).chi2_per_datum == pytest.approx(
        1, abs=0.1
    )


def test_century_with_ip(field_data):
    folder = field_data / "century" / "27750N"
    result = invert(io.read_dcip(folder / "27750POT.OBS", ip=folder / "27750IP.OBS"))
    assert result.converged
    assert (result.chi2_per_datum, result.ip.chi2_per_datum) == pytest.approx((1, 1), abs=0.1)
