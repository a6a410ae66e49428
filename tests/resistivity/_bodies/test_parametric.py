import dataclasses
import warnings

import numpy as np
import pytest

from simpeg_safo import ConvergenceWarning, InputError, InputWarning
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body, _invert, appraise, design, invert, rank_anomalies
from simpeg_safo.resistivity._bodies.fit import observations
from simpeg_safo.resistivity._bodies.problem import BodyProblem
from simpeg_safo.resistivity._forward.refine import subdivide
from simpeg_safo.resistivity._inversion.stages import dc_simulation

pytestmark = pytest.mark.filterwarnings("ignore::simpeg_safo.InputWarning")

LINE = design.make_array("dipole-dipole", 5.0 * np.arange(13), levels=5)
BOX = Shape("box", [(21, -9.5), (38, -3)])
TRUTH = [Body(None, 100, 5, name="host"), Body(BOX, 20, 80, name="ore")]
SKETCH = Shape("box", [(17, -13), (41, -5)])


@pytest.fixture(scope="module")
def line(body_cases):
    return body_cases.add_noise(body_cases.simulate(LINE, TRUTH, cells_per_spacing=4), 0, 0.02)


@pytest.fixture(scope="module")
def plain(line):
    return dataclasses.replace(line, ip=None, ip_standard_deviation=None)


@pytest.fixture(scope="module")
def smooth(line):
    return invert(line)


@pytest.fixture(scope="module")
def fitted(line):
    return invert(line, "polygons", bodies=[Body(SKETCH, name="ore")])


def test_a_sketch_moves_to_the_truth_within_its_errors(fitted):
    ore = fitted.body_fit.estimates["ore"]
    true = {"resistivity": 20, "chargeability": 80, "left": 21, "right": 38, "top_depth": 3}
    true |= {"bottom": -9.5, "x": 29.5, "area": 110.5, "thickness": 6.5, "conductance": 0.325}
    for name, value in true.items():
        assert ore[name].resolved and abs(ore[name].value - value) < 3 * ore[name].error, name
    assert fitted.converged and fitted.method == "polygons" and fitted.smooth.method == "occam"
    assert fitted.chi2_per_datum < 1.4 and fitted.ip.chi2_per_datum < 1.4
    names = fitted.body_fit.parameters
    trade = names.index(("ore", "resistivity")), names.index(("ore", "bottom"))
    assert fitted.body_fit.correlation[trade] < -0.5
    best = rank_anomalies(fitted)[0]
    assert (best.name, best.top_depth, best.above_doi) == ("ore", ore["top_depth"].value, None)


@pytest.mark.parametrize("fraction", [None, 1e-3])
def test_the_jacobian_is_that_of_finite_differences(smooth, fraction):
    bodies = [
        Body(None, 100, 5),
        Body(Shape("polygon", [(21.3, -9.1), (37.2, -7.7), (33.4, -1.1), (24.2, -3.3)]), 20, 80),
        Body(Shape("cover", [(3.1, 1.6), (51.2, 2.3)]), 200, 20),
    ]
    problem = BodyProblem(smooth.simulation, observations(smooth, fraction, (-np.inf, np.inf)))
    trial = problem.fit(bodies)
    simulation, errors = trial.misfit.simulation, problem.data.errors
    for seed in range(2):
        step = 1e-5 * trial.spreads * np.random.default_rng(seed).normal(size=trial.model.size)
        change = (simulation.dpred(trial.model + step) - simulation.dpred(trial.model - step)) / 2
        linear = simulation.Jvec(trial.model, step)
        assert np.linalg.norm((linear - change) / errors) < 5e-3 * np.linalg.norm(change / errors)
        assert errors @ linear == pytest.approx(step @ simulation.Jtvec(trial.model, errors))


def test_a_boundary_inside_the_cells_gives_the_two_layer_series(smooth, cases):
    columns, rows = smooth.mesh.shape_cells
    mesh = subdivide(smooth.mesh, np.full(rows, 3), np.full(columns, 1))[0]
    simulation = dc_simulation(LINE, smooth.simulation.survey, mesh)
    problem = BodyProblem(simulation, observations(smooth, None, (-np.inf, np.inf)))
    trial = problem.fit([Body(None, 100, 0), Body(Shape("layer", [(0, -3.5)]), 20, 0)])
    exact = cases.resistances(LINE, cases.two_layers(20, 100, 3.5))[LINE.simpeg_order]
    found = trial.misfit.simulation.dpred(trial.model)[: LINE.n_data]
    np.testing.assert_allclose(found, exact, rtol=0.01)


def test_two_blocks_are_found_without_a_sketch(body_cases):
    layout = design.make_array("dipole-dipole", 5.0 * np.arange(21), levels=6)
    blocks = [
        Body(body_cases.box(21, 40, -3, -11), 600),
        Body(body_cases.box(62, 78, -4, -12), 12.5),
    ]
    exact = body_cases.simulate(layout, [Body(None, 100), *blocks], cells_per_spacing=4)
    fit = invert(body_cases.add_noise(exact, 0, 0.02), "polygons").body_fit
    found = {body.name: body.resistivity for body in fit.bodies}
    assert found == pytest.approx({"host": 100, "body 1": 600, "body 2": 12.5}, rel=0.3)


def test_uniform_ground_has_no_bodies(body_cases):
    result = invert(body_cases.add_noise(LINE, 1), "polygons")
    assert [body.name for body in result.body_fit.bodies] == ["host"]
    assert result.resistivity == pytest.approx(100, rel=0.02) and not rank_anomalies(result)
    assert np.isfinite(appraise(result).smooth.appraisal.uncertainty).all()


def test_cells_that_the_data_do_not_see_hold_no_anomaly(smooth):
    appraised, (x, z) = appraise(smooth), smooth.mesh.cell_centers.T
    corner = (x < 10) & (z < -8)
    sensitivity = np.where(corner, 1e-3, 1.0)
    blind = dataclasses.replace(appraised.appraisal, sensitivity=sensitivity)
    odd = dataclasses.replace(smooth, resistivity=np.where(corner, 1e6, smooth.resistivity))
    assert rank_anomalies(odd)[0].x < 10
    assert rank_anomalies(dataclasses.replace(odd, appraisal=blind))[0].x > 20


def test_a_thin_conductor_shows_only_its_conductance(body_cases):
    exact = body_cases.simulate(LINE, [Body(None, 100), Body(Shape("cover", [(0, 0.6)]), 10)])
    sketch = Body(Shape("cover", [(0, 1.0)]), 20, name="clay")
    with pytest.warns(InputWarning, match="clay: the data resolve only the conductance"):
        result = invert(body_cases.add_noise(exact, 0), "polygons", bodies=[sketch])
    assert result.body_fit.estimates["clay"]["conductance"].value == pytest.approx(0.06, rel=0.2)


def test_fixed_values_and_bounds_hold_and_a_bad_fit_is_reported(plain):
    bodies = [Body(None, 90, fixed=["resistivity"]), Body(SKETCH, fixed=["top"], name="ore")]
    with pytest.warns(ConvergenceWarning) as caught:
        result = invert(plain, "polygons", bodies=bodies, bounds=(30, 500), robust_data=True)
    host, ore = result.body_fit.bodies
    assert (host.resistivity, ore.shape.points[1, 1]) == (90, -5)
    assert (
        ore.resistivity == pytest.approx(30) and result.body_fit.estimates["ore"]["top"].error == 0
    )
    assert not result.converged and any("bodies missed" in str(w.message) for w in caught)


def test_set_aside_and_missing_readings_take_no_part(line):
    resistance, ip = line.resistance.copy(), line.ip.copy()
    resistance[3], ip[7] = -resistance[3], np.nan
    spoilt = dataclasses.replace(line, resistance=resistance, ip=ip)
    result = invert(spoilt, "polygons", bodies=[Body(BOX, fixed="shape")])
    assert np.flatnonzero(np.isnan(result.ip.predicted)).tolist() == [3, 7]
    assert result.dc.weights[3] == 0 and result.dc.predicted[3] > 0
    assert result.body_fit.bodies[1].chargeability == pytest.approx(80, rel=0.1)


def test_gross_readings_do_not_move_the_bodies(line):
    rows = np.arange(line.n_data)
    resistance, ip = line.resistance * np.where(rows == 14, 30, 1), line.ip + 900 * (rows == 25)
    spoilt = dataclasses.replace(line, resistance=resistance, ip=ip)
    result = invert(spoilt, "polygons", bodies=[Body(BOX, fixed="shape")])
    assert 14 in result.dc.set_aside and 25 in result.ip.set_aside and result.converged
    ore = result.body_fit.bodies[1]
    assert (ore.resistivity, ore.chargeability) == pytest.approx((20, 80), rel=0.1)
    assert result.chi2_per_datum < 1.5 and result.ip.chi2_per_datum < 1.5


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("occam", {"bodies": TRUTH}, "need the method polygons"),
        ("polygons", {"bodies": "bodies.txt"}, "list of Body"),
        ("polygons", {"bodies": [Body(None), Body(None)]}, "one host"),
        ("polygons", {"bodies": [Body(Shape("box", [(9, 3), (20, 9)]))]}, "z is elevation"),
        ("polygons", {"bodies": [Body(SKETCH), Body(SKETCH)]}, "hidden"),
        ("polygons", {"bodies": [Body(None, 5, fixed="resistivity")], "bounds": (9, 99)}, "bounds"),
        ("polygons", {"fixed_regions": [([(0, 0), (30, 0), (9, -9)], 5)]}, "fixed body"),
        ("marquardt", {"blocky": True}, "does not smooth"),
    ],
)
def test_options_that_cannot_be_met_are_named(plain, method, options, message):
    with pytest.raises(InputError, match=message):
        invert(plain, method, **options)


def test_an_interrupt_among_the_bodies_keeps_the_smooth_section(plain, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(_invert, "fit_bodies", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        invert(plain, "polygons")
    assert caught.value.result.method == "occam" and not caught.value.result.converged


@pytest.mark.parametrize("options", [{"method": "marquardt"}, {"quasi_newton": True}])
def test_other_solvers_find_the_same_section(line, smooth, options):
    result = invert(line, **options)
    assert result.converged and 0.9 < result.chi2_per_datum < 1.06
    logs = [np.log(r.resistivity[r.core]) for r in (result, smooth)]
    assert np.corrcoef(logs)[0, 1] > 0.85 and result.chargeability.min() >= 0
    assert 0 < appraise(result).appraisal.resolution.sum() < line.n_data


def test_marquardt_resumes_exactly(plain, tmp_path):
    whole, path = invert(plain, "marquardt"), tmp_path / "state.npz"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        invert(plain, "marquardt", max_iterations=1, checkpoint=path)
    resumed = invert(plain, "marquardt", checkpoint=path, resume=True)
    assert resumed.dc.history == pytest.approx(whole.dc.history) and whole.dc.iterations > 1
    np.testing.assert_allclose(resumed.resistivity, whole.resistivity, rtol=1e-6)


def test_the_covariance_is_that_of_dense_algebra(plain):
    result = invert(plain, fixed_regions=[([(0, 0), (9, 0), (9, -3), (0, -3)], 100)])
    found, (penalty, free) = appraise(result).appraisal, result.dc.penalty_hessian
    model = np.log(result.resistivity)
    J = (result.simulation.getJ(model) / plain.standard_deviation[plain.simpeg_order, None])[
        :, free
    ]
    C = np.linalg.inv(J.T @ J + penalty.toarray()[free][:, free])
    scale = max(result.chi2_per_datum, 1)
    np.testing.assert_allclose(found.uncertainty[free] ** 2, scale * np.diag(C), rtol=1e-3)
    np.testing.assert_allclose(found.resolution[free], np.diag(C @ J.T @ J), atol=1e-4)
    np.testing.assert_allclose(found.noise[free] ** 2, scale * np.sum((J @ C) ** 2, 0), rtol=1e-2)
    assert not found.uncertainty[~free].any() and (~free).any()
    np.testing.assert_allclose(found.minimum * found.maximum, result.resistivity**2)
    # The stored weight is the one at which data and smoothness balance.
    pull = np.log(result.dc.observed / result.dc.predicted)[plain.simpeg_order] / 0.02 @ J
    push = (penalty @ (model - np.log(np.median(plain.apparent_resistivity))))[free]
    assert pull @ push / (push @ push) == pytest.approx(1, rel=0.3)


def test_the_doi_index_rises_from_zero_to_one_and_ranks_anomalies(fitted):
    result = appraise(fitted, doi=True)
    smooth = result.smooth
    index, (x, z) = smooth.appraisal.doi, smooth.mesh.cell_centers.T
    assert np.abs(index[(abs(x - 30) < 15) & (z > -5)]).max() < 0.1 < 0.9 < index[z < -80].min()
    median = design.median_depth(LINE).max()
    assert median < -np.interp(30, *smooth.appraisal.doi_line.T) < 3 * median
    assert result.appraisal.doi.shape == result.resistivity.shape and fitted.appraisal is None
    best = rank_anomalies(smooth)[0]
    assert best.above_doi and rank_anomalies(result)[0].above_doi
    assert best.x == pytest.approx(29.5, abs=2) and best.top_depth == pytest.approx(3, abs=2)
    shallow = dataclasses.replace(result.appraisal, doi_line=np.array([[0.0, -1]]))
    assert rank_anomalies(dataclasses.replace(result, appraisal=shallow))[0].above_doi is False
