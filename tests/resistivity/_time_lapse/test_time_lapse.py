import csv
import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from simpeg_safo import InputError, io, resistivity
from simpeg_safo.cli import main
from simpeg_safo.resistivity._time_lapse.change import ChangeFinder
from simpeg_safo.resistivity._time_lapse.matching import match

LAYOUT = resistivity.design.make_array("dipole-dipole", np.arange(18), levels=6)
MESH = resistivity.build_mesh(LAYOUT, half_width=False)


def plume(x, z):
    return (abs(x - 9) < 2) & (abs(z + 1.55) < 0.65)


@pytest.fixture(scope="module")
def surveys():
    """A first survey, one without a change, and one with a plume. 5 % of error repeats."""
    generator = np.random.default_rng(3)
    repeating, made = generator.normal(0, 0.05, LAYOUT.n_data), []
    for ratio in (1.0, 1.0, 0.4):
        clean = resistivity.synthetic.simulate(
            LAYOUT, lambda x, z, r=ratio: (100 + 3 * x.clip(0, 18)) * r ** plume(x, z), noise=(0, 0)
        )
        noise = np.exp(repeating + generator.normal(0, 0.005, LAYOUT.n_data))
        made.append(dataclasses.replace(LAYOUT, resistance=clean.resistance * noise))
    return made


@pytest.fixture(scope="module")
def series(surveys):
    return resistivity.invert_time_lapse(surveys, mesh=MESH)


def test_errors_that_repeat_cancel(series):
    still, changed = series.results[1:]
    assert series.converged and still.method == changed.method == "compact"
    assert abs(np.log(series.ratios[:2])).max() < 0.01 and not still.bodies
    assert 0.4 < still.dc.error_model.percent < 1.1
    inside, found = plume(*MESH[0].cell_centers.T), series.ratios[2] < 0.4**0.5
    areas = MESH[0].cell_volumes
    assert areas @ (inside & found) / (areas @ (inside | found)) > 0.6
    assert [body.kind for body in changed.bodies] == ["conductive"]
    volumes = series.changed_volumes()
    assert not volumes[:2].any() and 4 < volumes[2, 0] < 12 and volumes[2, 1] == 0


def test_readings_may_differ_and_a_spike_is_not_fitted(surveys, series):
    order = np.random.default_rng(0).permutation(LAYOUT.n_data)[8:]
    later = surveys[2].select(order)
    spike = int(np.flatnonzero(order == 41)[0])
    later = dataclasses.replace(
        later, resistance=later.resistance * np.where(order == 41, 2.0, 1.0)
    )
    first = surveys[0].select(np.arange(LAYOUT.n_data) != order[0])
    result = resistivity.invert_time_lapse([first, later], mesh=MESH).results[1]
    assert result.dc.set_aside[0] == "not in the first survey" and len(result.dc.set_aside) <= 2
    assert result.dc.standard_deviation[spike] > 0.1 * result.dc.observed[spike]
    assert result.dc.predicted[spike] == pytest.approx(result.dc.observed[spike] / 2, rel=0.1)
    assert result.dc.observed == pytest.approx(later.apparent_resistivity, rel=0.01)
    assert result.bodies[0].centre == pytest.approx(series.results[2].bodies[0].centre, abs=0.4)
    assert result.simulation.survey.nD == later.n_data


def test_a_smooth_change_has_a_halo(surveys, series):
    smooth = resistivity.invert_time_lapse(surveys[::2], mesh=MESH, change="smooth")
    assert smooth.converged and smooth.results[1].method == "smooth"
    assert plume(*MESH[0].cell_centers[smooth.ratios[1].argmin()])
    assert smooth.changed_volumes()[1].sum() > series.changed_volumes()[2].sum()


@given(st.integers(0, 999))
def test_no_order_of_readings_or_electrodes_changes_a_ratio(seed):
    generator = np.random.default_rng(seed)
    changes, order = generator.normal(0, 0.1, LAYOUT.n_data), generator.permutation(LAYOUT.n_data)
    columns, sign = [([0, 1, 2, 3], 1), ([1, 0, 2, 3], -1), ([2, 3, 0, 1], 1)][seed % 3]
    values = sign * LAYOUT.resistance * np.exp(changes)
    later = resistivity.Profile(
        LAYOUT.electrodes + 0.01, LAYOUT.abmn[order][:, columns], values[order]
    )
    ratios = match(LAYOUT, np.ones(LAYOUT.n_data, bool), later)
    assert ratios.logarithms == pytest.approx(changes[LAYOUT.simpeg_order])
    assert ratios.logarithms[ratios.of_readings] == pytest.approx(changes[order])


def test_an_interrupted_series_resumes_without_repeating_a_survey(
    surveys, series, tmp_path, monkeypatch
):
    find, calls = ChangeFinder.find, []

    def counted(self, ratios):
        calls.append(ratios)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return find(self, ratios)

    monkeypatch.setattr(ChangeFinder, "find", counted)
    options = {"mesh": MESH, "checkpoint": tmp_path / "state.npz"}
    with pytest.raises(KeyboardInterrupt) as stopped:
        resistivity.invert_time_lapse(surveys, **options)
    assert len(stopped.value.result.results) == 2 and not stopped.value.result.converged
    with pytest.raises(InputError, match="other settings"):
        resistivity.invert_time_lapse(surveys, **options, resume=True, change="smooth")
    resumed = resistivity.invert_time_lapse(surveys, **options, resume=True)
    assert len(calls) == 3 and resumed.ratios == pytest.approx(series.ratios, rel=1e-3)


def test_dask_gives_the_same_changes(surveys, series):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**local) as client:
        shared = resistivity.invert_time_lapse(surveys, mesh=MESH, client=client)
    assert shared.ratios == pytest.approx(series.ratios, rel=1e-2)


@pytest.mark.parametrize(
    ("surveys", "options", "message"),
    [
        ([LAYOUT], {}, "two or more"),
        ([LAYOUT, "later.dat"], {}, "Survey 2 must be a Profile"),
        ([LAYOUT, LAYOUT.select(np.arange(9))], {}, "Survey 2: only 9 of its 9"),
        ([LAYOUT] * 2, {"times": [2, 1]}, "increase"),
        ([LAYOUT] * 2, {"change": "sharp"}, "compact, smooth"),
        ([LAYOUT] * 2, {"change_error": -1}, "change_error"),
        ([LAYOUT] * 2, {"method": "polygons"}, "polygons"),
    ],
)
def test_bad_input_is_refused(surveys, options, message):
    with pytest.raises(InputError, match=message):
        resistivity.invert_time_lapse(surveys, **options)


def test_the_command_writes_ratios_and_pictures(surveys, series, tmp_path):
    paths = [tmp_path / f"line-2024-05-{day}.dat" for day in ("01", "15")]
    for path, survey in zip(paths, surveys[::2], strict=True):
        io.write_dcip(path, survey, format="bert")
    out = tmp_path / "out"
    flags = ["--time-lapse", "--cell-width", "full", "--out", str(out)]
    assert main(["dcip", *map(str, paths), *flags]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["converged"] and [each["time"] for each in summary["surveys"]] == [0, 14]
    with open(out / paths[1].stem / "model.csv") as file:
        ratios = [float(row["ratio"]) for row in csv.DictReader(file)]
    assert min(ratios) == pytest.approx(series.ratios[2].min(), rel=0.05)
    with Image.open(out / "change.gif") as animation:
        assert animation.n_frames == 2
    assert (out / "report.png").exists() and not list(out.glob("checkpoint*"))
    assert main(["dcip", *map(str, paths), *flags]) == 2
    io.write_result(tmp_path / "again", series)
    assert (tmp_path / "again" / "Survey 3" / "bodies.csv").exists()


def test_time_sections_of_res2dinv_are_read_with_their_ip(tmp_path):
    header = "Two\n1\n1\n3\n0\n1\nChargeability\nmV/V\n0.1 1\nTime sequence data\n"
    header += "Number of time sections\n2\nTime unit\nHour\nSecond time section interval\n12\n"
    rows = "".join(f"{x} 1 {100 + x} {50 + x} 8.2 8.9\n" for x in range(3))
    (path := tmp_path / "wenner.dat").write_text(header + rows + "0\n0\n0\n0\n")
    found, days = io.read_time_lapse(path)
    assert list(found) == ["wenner-1", "wenner-2"] and days.tolist() == [0, 0.5]
    assert found["wenner-2"].apparent_resistivity == pytest.approx([50, 51, 52])
    assert [survey.ip[0] for survey in found.values()] == [8.2, 8.9]
    with pytest.raises(InputError, match="--time-lapse"):
        io.read_dcip(path)
    path.write_text(header + rows.replace(" 8.9", "") + "0\n")
    with pytest.raises(InputError, match="line 17"):
        io.read_time_lapse(path)
