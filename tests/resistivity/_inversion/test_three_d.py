"""The whole inversion on a small synthetic 3D survey."""

import dataclasses
import pickle

import numpy as np
import pytest

from benchmarks.resistivity.cases_3d import parallel_lines, simulate
from simpeg_safo import InputError, InputWarning, directives, resistivity
from simpeg_safo.resistivity._internal import describe_readings
from simpeg_safo.resistivity._inversion import gaps, large

CENTRE, SPIKE = np.array([4.0, 2.0, -1.0]), 40


def ground(points):
    inside = (np.abs(points - CENTRE) < [1.0, 1.0, 0.5]).all(axis=1)
    return np.where(inside, 20.0, 100.0), np.where(inside, 80.0, 2.0)


@pytest.fixture(scope="module")
def survey():
    clean = simulate(parallel_lines(4, 9, gap=1.2, levels=4), ground, cell_size=1.0)
    resistance = clean.resistance * np.where(np.arange(clean.n_data) == SPIKE, 5, 1)
    return dataclasses.replace(clean, resistance=resistance)


@pytest.fixture(scope="module")
def result(survey):
    with pytest.warns(InputWarning, match=f"outliers.*no. {SPIKE + 1}"):
        return resistivity.invert(survey)


@pytest.fixture
def quick(survey, result):
    """Arguments for the good readings alone, without IP."""
    good = survey.select(np.arange(survey.n_data) != SPIKE)
    return {"profile": good, "mesh": (result.mesh, result.core), "ip_method": None}


def distance_of_peak(result, values):
    return np.linalg.norm(
        result.mesh.cell_centers[result.core][values[result.core].argmax()] - CENTRE
    )


def test_it_finds_the_body_in_both_properties_and_sets_the_spike_aside(result):
    assert result.converged
    assert result.dc.error_model.source == result.ip.error_model.source == "stated"
    assert result.dc.set_aside == {SPIKE: "outlier"}
    assert result.chi2_per_datum == pytest.approx(1, abs=0.05)
    assert distance_of_peak(result, -result.resistivity) < 1
    assert distance_of_peak(result, result.chargeability) < 1
    assert result.resistivity[result.core].min() < 60
    assert f"no. {SPIKE + 1}" in " ".join(describe_readings(result))
    assert pickle.loads(pickle.dumps(result)).converged


@pytest.mark.filterwarnings("ignore::simpeg_safo.InputWarning")
def test_a_compressed_jacobian_gives_the_same_models(survey, result, monkeypatch):
    monkeypatch.setattr(large, "_LARGE", 0)
    monkeypatch.setattr(resistivity.Simulation3D, "getJ", None)
    found, core = resistivity.invert(survey), result.core
    np.testing.assert_allclose(found.resistivity[core], result.resistivity[core], rtol=0.03)
    np.testing.assert_allclose(found.chargeability[core], result.chargeability[core], atol=1.5)


def test_the_appraisal_fades_with_depth(result):
    appraisal = resistivity.appraise(result, doi=True).appraisal
    layers = result.mesh.shape_cells[2]
    core = result.core.reshape(layers, -1)
    for values in (appraisal.sensitivity, -appraisal.doi, -appraisal.uncertainty):
        means = [
            row[own].mean()
            for row, own in zip(values.reshape(layers, -1), core, strict=True)
            if own.any()
        ]
        assert means[-1] > means[0]
    assert appraisal.doi_line.shape == (core[-1].sum(), 3)
    assert -4 < np.median(appraisal.doi_line[:, 2]) < -0.8


def test_a_robust_run_keeps_its_fixed_regions_and_bounds(quick):
    box, solid = [[3, 1.2, -1.4], [5, 2.4, -0.6]], [[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, -2]]
    found = resistivity.invert(
        **quick,
        method="robust",
        fixed_regions=[(box, 20.0), (solid, 101.0)],
        faults=[[[5, -9], [5, 9]]],
        bounds=(15, 130),
    )
    centres = found.mesh.cell_centers
    in_box = ((centres > box[0]) & (centres < box[1])).all(axis=1)
    in_solid = (centres[:, :2] > 0).all(axis=1) & (np.abs(centres).sum(axis=1) < 2)
    assert found.converged
    for inside, value in ((in_box, 20), (in_solid, 101)):
        assert inside.any()
        assert (np.isclose(found.resistivity, value, rtol=1e-12) == inside).all()
    assert found.resistivity.max() <= 130.001


def test_an_interrupted_run_resumes_to_the_same_model(quick, tmp_path, monkeypatch):
    whole, step = resistivity.invert(**quick), directives.Occam._step

    def one_step(self, current):
        if self.opt.iter == 1:
            raise KeyboardInterrupt
        return step(self, current)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stopped:
        patch.setattr(directives.Occam, "_step", one_step)
        resistivity.invert(**quick, checkpoint=tmp_path / "state")
    assert stopped.value.result.dc.iterations == 1 < whole.dc.iterations
    resumed = resistivity.invert(**quick, checkpoint=tmp_path / "state", resume=True)
    np.testing.assert_allclose(resumed.resistivity, whole.resistivity, rtol=1e-3)
    with pytest.raises(InputError, match="other settings"):
        resistivity.invert(**quick, order=2, checkpoint=tmp_path / "state", resume=True)


@pytest.mark.parametrize("keep_outliers", [False, True])
def test_readings_that_the_mesh_cannot_simulate_are_set_aside(quick, keep_outliers, monkeypatch):
    survey = quick["profile"]
    wild = dataclasses.replace(
        survey, resistance=survey.resistance * np.where(survey.numbers == 8, 50, 1)
    )
    flags = survey.simpeg_order == 7
    monkeypatch.setattr(resistivity.Simulation3D, "unresolved", flags, raising=False)
    with pytest.warns(InputWarning, match=r"\(no. 8\) have arrays too short"):
        found = resistivity.invert(**quick | {"profile": wild}, keep_outliers=keep_outliers)
    assert found.converged
    assert found.dc.set_aside == {7: "too short for the cells"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "polygons"}, "needs a line"),
        ({"fixed_regions": [([[0, 0], [1, 0], [0, -1]], 5.0)]}, "opposite corners"),
        ({"fixed_regions": [([[0, 0, 5], [1, 1, 6]], 5.0)]}, "holds no cell"),
        ({"mesh": resistivity.build_mesh(resistivity.design.make_array("wenner", range(5)))}, "3D"),
    ],
)
def test_options_of_a_line_are_refused(quick, options, message):
    with pytest.raises(InputError, match=message):
        resistivity.invert(**quick | options)


def test_the_smoothing_bridges_the_gap_between_the_lines_near_the_ground():
    layout = parallel_lines(3, 8, gap=4.0, levels=2)
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    turned = dataclasses.replace(layout, electrodes=layout.electrodes @ turn + [5e5, 6e6, 0])
    mesh, _ = resistivity.build_mesh(turned)
    weights = gaps.bridging_weights(mesh, turned)
    reach = mesh.nodes[-1, 2] - mesh.cell_centers[-1, 2] + 0.25
    np.testing.assert_allclose((weights[-1] ** 2 - 1) * reach**2, 4, rtol=0.15)
    assert weights[0].max() < 1.1


def test_badly_misplaced_electrodes_raise_the_errors_and_are_warned_of():
    layout, random = parallel_lines(4, 12, gap=1.5, levels=5), np.random.default_rng(0)
    shifts = np.clip(random.normal(size=len(layout.electrodes)), -0.45, 0.45)
    true = layout.electrodes + np.outer(shifts, [1, 0, 0])
    factors = dataclasses.replace(layout, electrodes=true, geometric_factor=None).geometric_factor
    measured = 100 / factors * random.normal(1, 0.02, layout.n_data)
    stated = dataclasses.replace(
        layout, resistance=measured, standard_deviation=0.02 * abs(measured)
    )
    with pytest.warns(InputWarning) as warned:
        result = resistivity.invert(stated)
    assert any("not at their stated positions" in str(each.message) for each in warned)
    assert result.converged and result.dc.error_model.percent > 10
