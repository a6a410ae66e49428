import dataclasses
import json

import numpy as np
import pytest
from scipy.special import erfcx

from benchmarks.resistivity import cole_cole
from simpeg_safo import InputError, InputWarning, io, resistivity
from simpeg_safo.cli import main
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import conversions, design, invert_decays
from simpeg_safo.resistivity._spectral.cole_cole import tabulate

SHAPES = [Shape("box", [(left, -0.4), (left + 3, -2.2)]) for left in (2.5, 9.5)]
MEDIA = [(100, 0.01, 0.2, 0.3), (40, 0.15, 1.0, 0.6), (100, 0.2, 0.08, 0.5)]
WIDE, NARROW = (np.geomspace(0.01, 4, 17), 4.0), (np.linspace(0.5, 0.9, 6), 1.0)


@pytest.fixture(scope="module")
def results():
    layout = design.make_array("dipole-dipole", range(16), levels=6)
    lines = cole_cole.decay_line(layout, SHAPES, MEDIA, (WIDE, NARROW), degree=1)
    return [resistivity.invert(line) for line in lines]


def test_decays_match_a_closed_form_and_the_fourier_series_of_the_spectrum():
    t = np.geomspace(0.01, 4, 9)
    table = tabulate(np.c_[t, t * (1 + 1e-6)], np.inf)
    half = np.isclose(table.exponents, 0.5)
    exact = erfcx(np.sqrt(t / table.time_constants[half, None]))
    np.testing.assert_allclose(table.windows[half], exact, rtol=2e-3)
    table = tabulate(np.c_[t[:-1], t[1:]], 4.0)
    for k in (40, 1000, len(table.exponents) - 40):
        medium = 1, 0.2, table.time_constants[k], table.exponents[k]
        summed = cole_cole.windows_of(
            lambda f, medium=medium: (conversions.cole_cole(f, *medium)[:, None], np.ones((1, 1))),
            t,
            4.0,
        )[0][0]
        ours = 200 * table.windows[k] / (1 - 0.2 * table.shortfalls[k])
        np.testing.assert_allclose(ours, summed, rtol=3e-3, atol=2e-3)


def test_two_bodies_get_their_own_parameters_from_the_command(results, tmp_path):
    io.write_dcip(path := tmp_path / "line.ohm", results[0].profile, format="bert")
    assert main(["dcip", str(path), "--out", str(tmp_path), "--cole-cole", "--pulse", "4"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert {"cole_cole.png", "decays.csv"} <= set(summary["files"])
    assert summary["cole_cole"]["miss_percent"] < 6 and not summary["cole_cole"]["warnings"]
    cells = np.genfromtxt(tmp_path / "model.csv", delimiter=",", names=True)
    for shape, (_, m, tau, c) in zip(SHAPES, MEDIA[1:], strict=True):
        points = np.c_[cells["x"], cells["z"]]
        body = cells[((points > shape.points[0]) & (points < shape.points[1])).all(axis=1)]
        found = [np.nanmedian(body[name]) for name in cole_cole.NAMES]
        np.testing.assert_allclose(np.log2(found), np.log2([1000 * m, tau, c]), atol=0.7)
        assert np.mean((body["time_constant_low"] < tau) & (tau < body["time_constant_high"])) > 0.7
    assert np.isnan(cells["time_constant"][cells["z"] == cells["z"].min()]).all()


def test_windows_that_span_little_time_give_no_time_constant(results):
    with pytest.warns(InputWarning) as warned:
        result = invert_decays(results[1])
    assert np.isnan(result.cell_values["time_constant"]).all()
    assert ["for 1 s" in str(warned[0].message), "No time" in str(warned[1].message)] == [True] * 2


def test_decays_that_are_noise_give_no_parameters(results):
    line = results[0].profile
    shuffled = np.random.default_rng(0).permutation(line.ip_windows)
    noisy = dataclasses.replace(results[0], profile=dataclasses.replace(line, ip_windows=shuffled))
    with pytest.warns(InputWarning, match="noise or coupling"):
        values = invert_decays(noisy, pulse=4).cell_values
    assert len(values) == 9 and np.isnan([*values.values()]).all()


@pytest.mark.parametrize(
    ("changes", "pulse", "message"),
    [
        ({"ip_windows": None}, 4, "need the windows"),
        ({"ip_window_times": None}, 4, "need the times"),
        ({}, 2, "no shorter than the last IP window"),
    ],
)
def test_what_cannot_be_inverted_is_refused(results, changes, pulse, message):
    line = dataclasses.replace(results[0].profile, **changes)
    with pytest.raises(InputError, match=message):
        invert_decays(dataclasses.replace(results[0], profile=line), pulse=pulse)
