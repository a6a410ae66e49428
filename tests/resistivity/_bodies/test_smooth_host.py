import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from simpeg_safo import InputError, InputWarning
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body, design, invert, synthetic
from simpeg_safo.resistivity._bodies.fit import observations
from simpeg_safo.resistivity._bodies.host.evidence import Evidence
from simpeg_safo.resistivity._bodies.host.problem import HostProblem
from simpeg_safo.resistivity._bodies.problem import BodyProblem

pytestmark = pytest.mark.filterwarnings("ignore::simpeg_safo.InputWarning")

LINE = design.make_array("dipole-dipole", 5.0 * np.arange(13), levels=5)


def host(x, z):
    return 100 * np.exp(0.5 * np.sin(x / 12) - np.maximum(z, -20) / 15)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_the_evidence_is_the_probability_of_the_data(seed):
    generator = np.random.default_rng(seed)
    A, data, change = (generator.normal(size=size) for size in ((5, 7), 5, 7))
    variances = np.exp(generator.normal(size=7))

    def exact(variances):
        normal = multivariate_normal(cov=np.eye(5) + A * variances @ A.T)
        return -2 * normal.logpdf(data) - 5 * np.log(2 * np.pi)

    evidence = Evidence(A.T @ A, A.T @ data, variances)
    assert data @ data + evidence.value == pytest.approx(exact(variances))
    slope = (exact(variances * np.exp(1e-6 * change)) - exact(variances)) / 1e-6
    assert evidence.slopes(change[None])[0][0] == pytest.approx(slope, abs=1e-3)


def test_the_jacobian_is_that_of_finite_differences():
    smooth = invert(synthetic.simulate(LINE, lambda x, z: (host(x, z), 20.0)))
    bodies = [
        Body(None, 100, 5),
        Body(Shape("polygon", [(21.3, -9.1), (37.2, -7.7), (33.4, -1.1), (24.2, -3.3)]), 20, 80),
        Body(Shape("cover", [(3.1, 1.6), (51.2, 2.3)]), 200, 20),
    ]
    problem = BodyProblem(smooth.simulation, observations(smooth, 1e-3, (-np.inf, np.inf)))
    logged = np.where(smooth.core & (abs(smooth.mesh.cell_centers[:, 0] - 26) < 1), 4.0, np.nan)
    varied = HostProblem(problem, smooth, logged)
    trial, rows = varied.begin(varied.start(bodies)), varied.logs[0]
    simulation, errors, own = trial.simulation, problem.data.errors, len(trial.labels)
    J = np.vstack([simulation.getJ(trial.model), simulation.section_slopes(trial.model, rows)])
    errors = np.r_[errors, np.ones(rows.shape[0])]

    def response(model):
        return np.r_[simulation.dpred(model), rows @ simulation.sections(model)[0]] / errors

    for part in np.split(np.arange(len(trial.model)), [own, own + varied.variation.size]):
        step = np.zeros(len(trial.model))
        step[part] = 1e-5 * np.random.default_rng(0).normal(size=len(part))
        change = (response(trial.model + step) - response(trial.model - step)) / 2
        assert np.linalg.norm(J @ step / errors - change) < 5e-3 * np.linalg.norm(change)
        assert errors[:80] @ J[:80] @ step == pytest.approx(
            step @ simulation.Jtvec(trial.model, errors[:80])
        )


def test_smooth_ground_gets_no_body_where_a_uniform_host_would_need_some():
    with pytest.warns(InputWarning, match="No sharp body"):
        result = invert(synthetic.simulate(LINE, host), "polygons")
    assert result.body_fit.host == "smooth" and len(result.body_fit.bodies) == 1
    true = synthetic.cell_values(host, result.mesh)[0]
    assert np.median(np.abs(np.log(result.resistivity / true))[result.core]) < 0.1
    assert result.converged and result.details["starts"][0]["score"] == 0


def test_a_log_narrows_the_range_of_a_boundary():
    line = synthetic.simulate(LINE, lambda x, z: host(x, 0) * np.where(z < -6, 8, 1), noise=(4, 0))
    sketch = [Body(Shape("cover", [(0, 5), (30, 5), (60, 5)]), name="soil")]
    log = [(31, 0, 6, host(31, 0)), (31, 6, 10, 8 * host(31, 0))]
    ranges = []
    for holes in (None, log):
        result = invert(line, "polygons", bodies=sketch, host="smooth", drill_holes=holes)
        ranges.append(result.body_fit.boundaries["soil"][1, 2:])
        assert ranges[-1][0] - 0.3 < 6 < ranges[-1][1] + 0.3
    assert np.ptp(ranges[1]) < 0.7 * np.ptp(ranges[0])
    assert result.tables["boundaries"][1]["depth_p90"] == ranges[1][1]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("polygons", {"host": "rough"}, "host must be one of"),
        ("occam", {"host": "smooth"}, "needs the method polygons"),
        ("polygons", {"host": "uniform", "drill_holes": [(9, 0, 5, 10)]}, "need a smooth host"),
    ],
)
def test_a_host_that_cannot_be_had_is_named(method, options, message):
    with pytest.raises(InputError, match=message):
        invert(LINE, method, **options)
