import functools

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.special import j0

from benchmarks.resistivity import cases
from simpeg_safo import ConvergenceWarning, InputError, InputWarning, io, plotting, resistivity
from simpeg_safo.resistivity import Sounding, invert_sounding
from simpeg_safo.resistivity._sounding.layers import RISE
from simpeg_safo.resistivity._sounding.simulation import LayerSimulation, SoundingLayout
from simpeg_safo.resistivity._sounding.sounding import segment_steps

AB2 = np.array([1.5, 2, 3, 5, 7, 10, 10, 15, 20, 30, 50, 50, 70, 100, 150])
MN2 = np.repeat([0.5, 2, 10], [6, 5, 4])
LAYOUT = Sounding.from_spacings(AB2, np.ones(15), mn2=MN2)
NOISE = np.random.default_rng(1).normal(1, 0.03, 15)
TWO = cases.resistances(LAYOUT, cases.two_layers(100, 10, 4)) * LAYOUT.geometric_factor


def sounding(values):
    return Sounding.from_spacings(AB2, values, mn2=MN2)


@functools.cache
def quadrature():
    nodes = np.geomspace(1e-5, 20, 120)
    fine = np.linspace(1e-5**0.5, 12**0.5, 8000) ** 2
    r = np.array([AB2 - MN2, AB2 + MN2])[..., None]
    weights = -np.diff(j0(fine * r), axis=0)[0] * np.gradient(fine) / np.pi
    return nodes, weights @ CubicSpline(np.log(nodes), np.eye(120))(np.log(fine))


def by_quadrature(models):
    """The curves of rows of three resistivities and two thicknesses, without a Hankel filter."""
    nodes, matrix = quadrature()
    *rho, h1, h2 = np.atleast_2d(models).T[..., None]
    kernel = rho[2]
    for own, h in ((rho[1], h2), (rho[0], h1)):
        tanh = np.tanh(nodes * h)
        kernel = (kernel + own * tanh) / (1 + kernel * tanh / own)
    return rho[0] + (kernel - rho[0]) @ matrix.T * LAYOUT.geometric_factor


def test_simulation_matches_images_and_its_jacobian_finite_differences():
    steps, pairs = segment_steps(LAYOUT)
    assert pairs.tolist() == [[0.5, 2], [2, 10]]
    simulation = LayerSimulation(SoundingLayout(LAYOUT, steps), np.arange(1, 15), 2)
    np.testing.assert_allclose(simulation.dpred(np.log([100, 10, 4, 1, 1])), TWO[1:], rtol=1e-5)
    m, v = np.log([100, 10, 4, 1.1, 0.8]), np.random.default_rng(0).normal(0, 1e-4, 5)
    change = (simulation.dpred(m + v) - simulation.dpred(m - v)) / 2
    np.testing.assert_allclose(simulation.Jvec(m, v), change, rtol=1e-5)


def test_a_wenner_sounding_has_no_segments():
    assert not segment_steps(Sounding.from_spacings(AB2, TWO, mn2=AB2 / 3))[0].size


def test_shifts_and_a_spike_are_told_from_the_layers(tmp_path):
    shifts = np.repeat([1.1, 0.9, 1], [6, 5, 4])
    values = TWO * shifts * NOISE * np.where(AB2 == 20, 1.6, 1)
    with pytest.warns(InputWarning, match=r"1 of 15 readings \(no. 9\) do not fit any curve"):
        result = resistivity.invert(sounding(values))
    layers = result.layered
    assert result.converged and result.smooth.fit.set_aside == {8: "outlier"}
    np.testing.assert_allclose(np.r_[layers.resistivity, layers.depth], [100, 10, 4], rtol=0.1)
    for model in (layers, result.smooth):
        np.testing.assert_allclose(model.shifts, shifts, rtol=0.1)
    assert result.smooth.fit.history[-1] == pytest.approx(1, abs=0.03)
    assert result.smooth.resistivity[[0, -1]] == pytest.approx([100, 10], rel=0.15)
    left, right = Figure().subplots(1, 2)
    assert "set aside" in plotting.plot_sounding(left, result).get_legend_handles_labels()[1]
    assert plotting.plot_layers(right, result).yaxis_inverted()
    io.write_result(tmp_path, result)
    written = np.genfromtxt(tmp_path / "model.csv", delimiter=",", names=True)
    np.testing.assert_allclose(written["resistivity"], result.smooth.resistivity)


@pytest.mark.parametrize("truth", [(100, 10, 200, 3, 8), (20, 200, 10, 3, 7)], ids=["H", "K"])
def test_equivalence_ranges_are_those_of_brute_force(truth):
    values = by_quadrature(truth)[0] * NOISE
    layers = invert_sounding(sounding(values), layers=3, segment_shifts=False).layered

    def chi2(models):
        return np.sum((np.log(by_quadrature(np.exp(models)) / values) / 0.03) ** 2, axis=1)

    # A swarm walks at random among the models that fit, with steps along its own differences.
    generator = np.random.default_rng(0)
    swarm = np.log(np.r_[layers.resistivity, layers.thickness]) + generator.normal(0, 1e-3, (80, 5))
    lower = np.log([values.min() / 100] * 3 + [0.075] * 2)
    upper = np.log([values.max() * 100] * 3 + [300] * 2)
    misfits, visited = chi2(swarm), []
    least = misfits.min()
    for _ in range(500):
        limit = least + RISE * max(least / 10, 1)
        ends = swarm[generator.integers(80, size=(2, 80))]
        trial = swarm + 10 ** generator.uniform(-1.5, 0, (80, 1)) * (ends[0] - ends[1])
        new = chi2(trial)
        moves = (new <= limit) & ((trial > lower) & (trial < upper)).all(axis=1)
        swarm, least = np.where(moves[:, None], trial, swarm), min(least, new.min())
        visited.append(np.c_[trial, new][moves])
    visited = np.vstack(visited)
    rho, h = np.split(np.exp(visited[visited[:, 5] <= limit, :5]), [3], axis=1)
    brute = {"resistivity": rho, "thickness": h, "depth": h.cumsum(axis=1)}
    brute |= {"conductance": h / rho[:, :2], "transverse_resistance": h * rho[:, :2]}
    for name, seen in brute.items():
        low, high = layers.ranges[name].T
        assert (low <= 1.01 * seen.min(axis=0)).all() and (high >= seen.max(axis=0) / 1.01).all()
    # Nor are they too wide: each end belongs to a model that fits.
    ends = np.array([np.r_[model] for model in layers.equivalents])
    assert chi2(np.log(ends)).max() < limit + 0.1
    settled = "conductance" if truth[1] == 10 else "transverse_resistance"
    assert np.ptp(np.log(layers.ranges[settled][1])) < 0.4 < np.log(np.ptp(h[:, 1]))


def test_a_known_thickness_settles_a_thin_conductor():
    data = sounding(by_quadrature((100, 10, 200, 3, 2))[0] * NOISE)
    free, held = (
        invert_sounding(data, layers=3, segment_shifts=False, fixed=fixed).layered
        for fixed in (None, {("thickness", 2): 2})
    )
    assert free.ranges["thickness"][1, 0] == 0
    low, high = held.ranges["resistivity"][1]
    assert held.thickness[1] == pytest.approx(2) and 8 < low < 10 < high < 12


@pytest.mark.filterwarnings("ignore:The curve shifts")
def test_a_curve_that_no_layers_can_give_misses_the_target():
    with pytest.warns(ConvergenceWarning, match="missed the target"):
        result = invert_sounding(sounding(AB2**2), layers=2, keep_outliers=True, bounds=(2, 900))
    assert not result.converged
    assert result.smooth.resistivity.max() <= 900.001 >= result.layered.resistivity.max()


def test_uniform_ground_is_one_layer():
    layers = invert_sounding(sounding(50 * NOISE), segment_shifts=False).layered
    half = 1.96 * 0.03 / 15**0.5
    np.testing.assert_allclose(
        np.log(layers.ranges["resistivity"] / layers.resistivity), [[-half, half]], rtol=0.03
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sounding.from_spacings([1, 2], [5, 5], mn2=1), "Reading 1 has an MN/2"),
        (lambda: Sounding.from_spacings([1, 2], [5]), "one value for each"),
        (lambda: invert_sounding(LAYOUT.select([0, 1, 2])), "4 values of AB/2"),
        (lambda: invert_sounding(LAYOUT, layers=8), "too few for 8 layers"),
        (lambda: invert_sounding(LAYOUT, bounds=(9, 1)), "a lower and a higher"),
        (lambda: invert_sounding(resistivity.design.make_array("wenner", range(5))), "a Sounding"),
        (lambda: resistivity.invert(LAYOUT, faults=[[(0, 0), (0, -1)]]), "not for a sounding"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
