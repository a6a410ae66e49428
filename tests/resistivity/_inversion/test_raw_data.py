"""Outliers, bad electrodes and errors from the data. Every line here is synthetic."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest

from benchmarks.resistivity.raw_data import change, exact_line, times
from simpeg_safo import InputError, InputWarning, io
from simpeg_safo._checkpoint import Checkpoint
from simpeg_safo.resistivity import appraise, build_mesh, invert, rank_anomalies
from simpeg_safo.resistivity._internal import pair_error_model
from simpeg_safo.resistivity._inversion.account import check_stripes
from simpeg_safo.resistivity._survey.weighting import Notes

pytestmark = pytest.mark.filterwarnings("ignore::simpeg_safo.InputWarning")


def case(prefix):
    return io.read_dcip(next(Path(__file__).with_name("cases").glob(f"{prefix}*")))


def section(result):
    return result.resistivity[result.core]


def noisy(line, level, seed=0):
    return times(line, np.random.default_rng(seed).normal(1, level, line.n_data))


@pytest.fixture(scope="module")
def line(cases):
    def block(x, z):
        return (abs(x - 10) < 2) & (z < -0.7) & (z > -2.3)

    profile = cases.make_profile("dipole-dipole", cases.flat_line(20), levels=6)
    return cases.synthetic_line(
        profile, lambda x, z: np.where(block(x, z), 40.0, 100.0), lambda x, z: 10 + 50 * block(x, z)
    )


@pytest.fixture(scope="module")
def clean(line):
    return invert(line)


@pytest.fixture(scope="module")
def spiked(line):
    return dataclasses.replace(times(line, [4, 0.2], [25, 60]), ip=None, ip_standard_deviation=None)


def test_a_clean_line_gets_what_plain_least_squares_gives(line, clean):
    plain = invert(line, keep_outliers=True)
    np.testing.assert_array_equal(clean.resistivity, plain.resistivity)
    np.testing.assert_array_equal(clean.chargeability, plain.chargeability)
    assert (clean.dc.set_aside, clean.dc.error_model.source) == ({}, "stated")


def test_one_bad_reading_is_named_and_leaves_section_depth_and_anomalies_alone():
    with pytest.warns(InputWarning, match=r"outliers.*\(no. 31\)"):
        result = invert(case("00_one"))
    control = invert(case("00_clean"))
    assert result.dc.set_aside == {30: "outlier"}
    assert result.converged and change(result, control) < 0.02
    assert result.dc.rms_percent < 2
    assert len(rank_anomalies(result)) == len(rank_anomalies(control))
    plain = invert(case("00_one"), keep_outliers=True)
    assert section(plain).max() > 1000
    assert any("cannot support such a range" in note for note in plain.notes)


@pytest.mark.parametrize(
    ("factor", "width", "warned"), [(5, 1, True), (2, 1, False), (5, 4, False)]
)
def test_narrow_strong_stripes_are_warned_of(clean, factor, width, warned):
    column = np.arange(clean.mesh.n_cells) % clean.mesh.shape_cells[0]
    striped = clean.resistivity * np.where(column // width % 2, factor, 1)
    notes = Notes(())
    check_stripes(dataclasses.replace(clean, resistivity=striped), clean.core, notes)
    assert any("stripes" in note for note in notes) == warned


@pytest.mark.parametrize("is_one_sided", [True, False])
def test_an_offset_in_the_secondary_voltage_is_warned_of(cases, is_one_sided):
    profile = cases.make_profile("dipole-dipole", cases.flat_line(30), levels=6)
    line = cases.synthetic_line(profile, lambda x, z: 100 + 0 * x, lambda x, z: 5 + 0 * x)
    drift = 10 * np.abs(line.resistance).min() / np.abs(line.resistance)
    noise = 1.5 if is_one_sided else np.random.default_rng(0).standard_normal(line.n_data)
    line = dataclasses.replace(
        line, ip=5 + noise * drift, ip_standard_deviation=np.hypot(drift, 1.5)
    )
    result = invert(line)
    assert result.converged
    assert any("IP value above the prediction" in note for note in result.notes) == is_one_sided


def test_the_depth_of_investigation_rests_on_the_cleaned_data(spiked, clean):
    ours, true = (appraise(r, doi=True, covariance=False) for r in (invert(spiked), clean))
    assert np.abs(ours.appraisal.doi - true.appraisal.doi)[clean.core].mean() < 0.02


def test_wild_readings_at_one_end_leave_uniform_ground():
    profile = case("01")
    result = invert(profile)
    wild = np.flatnonzero(abs(profile.apparent_resistivity - 100) > 10)
    assert [*result.dc.set_aside] == wild.tolist()
    np.testing.assert_allclose(section(result), 100, rtol=0.02)


def test_misplaced_electrodes_are_noise_and_a_patchy_soil_is_not():
    with pytest.warns(InputWarning, match="far under the noise.*off their stated places"):
        np.testing.assert_allclose(section(invert(case("02"))), 100, rtol=0.02)
    assert invert(noisy(exact_line(16), 0.01)).dc.error_model.percent < 1.4


def test_reciprocals_give_the_errors_and_are_merged():
    profile = case("13")
    result = invert(profile)
    fit, model = result.dc, result.dc.error_model
    assert result.converged and model.source == "reciprocals"
    assert np.median(fit.standard_deviation / fit.observed) == pytest.approx(0.08, rel=0.15)
    np.testing.assert_allclose(fit.observed, profile.apparent_resistivity)
    np.testing.assert_allclose(*fit.predicted[model.pairs].T)
    np.testing.assert_allclose(section(result), 100, rtol=0.05)
    wrong = invert(times(profile, 3, [150]))
    assert wrong.dc.set_aside == {150: "disagrees with its pair"}


def test_the_pairs_model_finds_share_and_floor_among_gross_errors(line):
    random, true = np.random.default_rng(0), np.tile(line.resistance, 5)
    floor = 0.03 * np.median(true)
    both = [random.normal(true, np.hypot(0.02 * true, floor)) for _ in range(2)]
    both[1][::8] += 20 * true[::8] + 50 * floor
    # Five lines side by side. The reciprocals name one dipole the other way round.
    abmn = np.vstack([line.abmn + 20 * k for k in range(5)])
    electrodes = np.c_[np.arange(100.0), np.zeros(100)]
    survey = type(line)(electrodes, np.r_[abmn, abmn[:, [3, 2, 0, 1]]], np.r_[both[0], -both[1]])
    model = pair_error_model(survey)
    assert (model.relative, model.floor) == pytest.approx((0.02, floor), rel=0.25)
    assert pair_error_model(line) is None


def test_errors_larger_than_their_values_are_warned_of():
    with pytest.warns(InputWarning, match="70 of 111 readings.*exceed their values"):
        assert invert(case("16")).dc.error_model.source == "cross-validation"


@pytest.mark.parametrize("level", [0.01, 0.03, 0.08])
def test_unstated_noise_is_estimated(level):
    result = invert(noisy(exact_line(1), level))
    assert result.converged and not result.dc.set_aside
    assert result.dc.error_model.percent == pytest.approx(100 * level, rel=0.25)


def test_stacking_errors_are_not_taken_at_their_word(spiked):
    tiny = spiked.standard_deviation / 2
    stacked = dataclasses.replace(spiked, standard_deviation=tiny, errors_are_stacking=True)
    model = invert(stacked).dc.error_model
    assert "stacking" in model.description and model.percent == pytest.approx(2, rel=0.3)


def test_a_dead_electrode_is_named(line, clean):
    uses = (line.abmn == 5).any(axis=1)
    dead = times(line, np.random.default_rng(0).normal(0, 0.05, uses.sum()), uses)
    with pytest.warns(InputWarning, match="Electrode 6, at x = 5 m, is a bad electrode"):
        result = invert(dead)
    assert result.dc.bad_electrodes == (5,)
    assert [*result.dc.set_aside] == [*result.ip.set_aside] == np.flatnonzero(uses).tolist()
    assert change(result, clean) < 0.08


@pytest.mark.parametrize("method", ["robust", "marquardt", "polygons"])
def test_every_method_sets_spikes_aside(spiked, method):
    result = invert(spiked, method)
    assert result.dc.set_aside == {25: "outlier", 60: "outlier"}
    assert result.converged
    assert 20 < section(result).min() < section(result).max() < 150


@pytest.mark.parametrize("method", ["linear", "nonlinear"])
def test_an_ip_spike_is_set_aside_and_its_resistance_kept(line, clean, method):
    ip = line.ip.copy()
    ip[[3, 40]] = np.nan, 400
    result = invert(dataclasses.replace(line, ip=ip), ip_method=method)
    assert (result.dc.set_aside, result.ip.set_aside) == ({}, {40: "outlier"})
    assert np.abs(result.chargeability - clean.chargeability)[clean.core].mean() < 1.5


def test_messages_name_readings_by_their_first_numbers(spiked):
    with pytest.warns(InputWarning, match=r"\(no. 26, 61\)"):
        invert(spiked.select(np.arange(5, spiked.n_data)))


def test_a_run_resumes_in_its_second_round(spiked, tmp_path, monkeypatch):
    line, path = dataclasses.replace(spiked, standard_deviation=None), tmp_path / "state.npz"
    whole, update, calls = invert(line), Checkpoint.update, itertools.count()

    def interrupt(checkpoint, state):
        update(checkpoint, state)
        if "round 2" in state.get("stage", "") and next(calls) == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "update", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        invert(line, checkpoint=path)
    assert [*caught.value.result.dc.set_aside] == [25, 60]
    with pytest.raises(InputError, match="other settings"):
        invert(line, keep_outliers=True, checkpoint=path, resume=True)
    resumed = invert(line, checkpoint=path, resume=True)
    np.testing.assert_array_equal(resumed.resistivity, whole.resistivity)


def test_a_towed_line_gets_cells_from_its_array_and_is_simulated_well(cases):
    profile = case("09")
    result = invert(profile)
    mesh = result.mesh
    widths = np.diff(np.unique(mesh.cell_centers[result.core, 0].round(6)))
    np.testing.assert_allclose(widths, 2.5, rtol=0.05)
    np.testing.assert_allclose(section(result), 30, rtol=0.02)
    depth = -np.unique(mesh.nodes[:, 1])[-3]
    layered = cases.simulate(profile, mesh, np.where(mesh.cell_centers[:, 1] > -depth, 100, 10.0))
    exact = cases.resistances(profile, cases.two_layers(100, 10, depth))
    np.testing.assert_allclose(layered, exact, rtol=0.005)
    assert build_mesh(profile, node_at_each_electrode=True)[0].n_cells == 9150


def test_a_towed_line_over_rough_ground_keeps_its_electrodes_on_the_mesh():
    profile = case("09")
    x = profile.electrodes[:, 0]
    hilly = dataclasses.replace(profile, electrodes=np.c_[x, 1.5 * np.sin(x / 4)])
    mesh = build_mesh(hilly)[0]
    top = mesh.nodes[-mesh.shape_nodes[0] :]
    assert np.abs(np.interp(x, *top.T) - hilly.electrodes[:, 1]).max() < 0.05 * 5
    assert mesh.n_cells < 2000


def test_one_reading_is_not_held_against_its_electrode(field_data):
    profile = io.read_dcip(field_data / "instruments" / "agi" / "sting_2D_noIP.stg")
    assert not invert(profile).dc.bad_electrodes
