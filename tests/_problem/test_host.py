import numpy as np
import pytest
import simpeg
from discretize import TensorMesh
from simpeg import maps
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.electromagnetics.static.utils import generate_dcip_sources_line

from benchmarks.plugin import joint_line
from simpeg_safo import ConvergenceWarning, InputWarning, resistivity
from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.regularization import Compactness

MESH = TensorMesh([[(2.5, 4, -2), (2.5, 32), (2.5, 4, 2)], [(2.5, 4, -2), (2.5, 7)]], "CN")
LINE = dc.Survey(
    generate_dcip_sources_line("dipole-dipole", "volt", "2D", np.r_[-35.0, 35], 0.0, 7, 5.0)
)
BLOCK = (abs(MESH.cell_centers - (5, -10)) < (7.5, 5)).all(axis=1)


def run(true, guess, bounds=(np.inf, 0), simulation=None, mesh=MESH, **options):
    """Resistivities in and out."""
    simulation = simulation or resistivity.Simulation2D(MESH, LINE, sigmaMap=maps.ExpMap(MESH))
    exact = simulation.dpred(-np.log(true))
    observed = exact * np.random.default_rng(0).normal(1, 0.02, exact.size)
    data = simpeg.Data(simulation.survey, observed, relative_error=0.02)
    with np.errstate(divide="ignore"):
        lower, upper = -np.log(bounds)
    problem = simpeg.inverse_problem.BaseInvProblem(
        simpeg.data_misfit.L2DataMisfit(data, simulation),
        Compactness(mesh),
        simpeg.optimization.ProjectedGNCG(maxIter=30, lower=lower, upper=upper, cg_rtol=1e-2),
    )
    step = DataSpaceStep(**options)
    start = np.full(true.size, -np.log(guess))
    model = simpeg.inversion.BaseInversion(problem, [step]).run(start)
    assert np.array_equal(problem.reg.objfcts[0].reference_model, start)
    return np.exp(-model), step


def test_a_host_that_is_guessed_twice_too_high_is_found():
    model, step = run(np.where(BLOCK, 10.0, 100), 200, (1e4, 10))
    assert step.converged
    assert np.median(model) == pytest.approx(100, rel=0.03)
    found = model < 32
    assert (found & BLOCK).sum() / (found | BLOCK).sum() > 0.7


def test_the_host_can_be_held():
    model, _ = run(np.where(BLOCK, 10.0, 100), 102, (1e4, 10), free_host=False)
    assert model[0] == pytest.approx(102, rel=1e-4)


def test_missing_bounds_come_from_the_smooth_model_with_a_warning():
    with pytest.warns(InputWarning, match="No bounds"):
        model, step = run(np.where(BLOCK, 1000.0, 100), 120)
    assert step.converged and 300 < model.max() < 3000 and BLOCK[model.argmax()]


def test_layers_are_not_passed_off_as_bodies():
    with pytest.warns(ConvergenceWarning, match="cannot explain the data"):
        _, step = run(np.where(MESH.cell_centers[:, 1] > -5, 30.0, 200), 60, (1e4, 1))
    assert not step.converged


def test_a_sounding_needs_a_known_host():
    at = np.geomspace(2, 200, 15)[:, None, None] * np.outer([-1.5, 1.5, -0.5, 0.5], [1, 0, 0])
    survey = dc.Survey([dc.sources.Dipole([dc.receivers.Dipole(m, n)], a, b) for a, b, m, n in at])
    simulation = dc.Simulation1DLayers(
        survey=survey, thicknesses=np.full(9, 5.0), sigmaMap=maps.ExpMap(nP=10)
    )
    true, mesh = np.repeat([100.0, 10, 100], [2, 3, 5]), TensorMesh([10])
    with pytest.warns(ConvergenceWarning, match="sounding"):
        run(true, 50, (1e4, 1), simulation, mesh)
    model, step = run(true, 100, (100, 10), simulation, mesh)
    assert step.converged and np.array_equal(model < 32, true < 32)


def test_a_gravity_profile_and_a_resistivity_line_share_a_body_across_meshes():
    inside, data = joint_line.draw_body(5)
    alone, shared = (joint_line.invert(data, shared=flag) for flag in (False, True))
    model, step, misfits = shared
    assert step.converged
    assert all(abs(each(model) - each.nD) <= np.sqrt(2 * each.nD) for each in misfits)
    before, after = ([*joint_line.overlaps(each[0], inside)] for each in (alone, shared))
    assert after[0] > before[0] + 0.05 and after[1] > 0.8
