import inspect

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import maps
from simpeg.electromagnetics.static import induced_polarization as ip
from simpeg.electromagnetics.static import resistivity as dc

from simpeg_safo import InputError, InputWarning
from simpeg_safo.resistivity import Simulation2D, Simulation2DIP

MESH = TensorMesh([[(1.0, 3, -2), (1.0, 16), (1.0, 3, 2)], [(1.0, 3, -2), (1.0, 4)]], "CN")
MODEL = np.random.default_rng(0).normal(-4, 0.5, MESH.n_cells)
TOP = MESH.boundary_faces[:, 1] > -1e-9


def survey(data_type="volt"):
    at = [np.array([x, 0.0]) for x in np.arange(-6.0, 7, 2)]
    return dc.Survey(
        [
            dc.sources.Dipole(
                [dc.receivers.Dipole(*at[k : k + 2], data_type=data_type) for k in range(i + 2, 6)],
                *at[i : i + 2],
            )
            for i in range(4)
        ]
    )


def ours(**options):
    return Simulation2D(MESH, survey(), sigmaMap=maps.ExpMap(MESH), **options)


@pytest.mark.parametrize("kind", [Simulation2D, Simulation2DIP])
def test_every_argument_of_the_stock_class_is_taken_with_its_default(kind):
    stock = (dc if kind is Simulation2D else ip).Simulation2DNodal
    defaults = {
        name: parameter.default
        for base in stock.__mro__[:-1]
        for name, parameter in inspect.signature(base.__init__).parameters.items()
        if parameter.default is not parameter.empty
    }
    simulation = kind(MESH, **defaults | {"survey": survey(), "rho": 50.0})
    assert (simulation.nky, simulation.bc_type, simulation.verbose) == (11, "Robin", False)
    assert (simulation.fix_Jmatrix, simulation.surface_faces) == (False, None)
    np.testing.assert_allclose(simulation.sigma, 0.02)


def test_more_wavenumbers_change_little_and_too_few_warn():
    simulation = ours(surface_faces=TOP, miniaturize=True)
    usual = simulation.dpred(MODEL)
    for count in (11, 15, 25):
        simulation.nky = count
        assert 0 < abs(simulation.dpred(MODEL) / usual - 1).max() < 2e-3
    with pytest.warns(InputWarning, match="nky=3 loses accuracy"):
        assert ours(nky=3).nky == 3


def test_an_insulated_mesh_is_stock_simpegs_tank():
    fine = TensorMesh([[(0.125, 112)], [(0.125, 24)]], "CN")
    tank = TensorMesh([[(1.0, 14)], [(0.5, 6)]], "CN")
    expected = dc.Simulation2DNodal(fine, survey(), "Neumann", rho=np.ones(fine.n_cells)).dpred()
    closed = Simulation2D(tank, survey(), "Neumann", rho=1.0).dpred()
    np.testing.assert_allclose(closed, expected, rtol=0.02)
    assert abs(Simulation2D(tank, survey(), rho=1.0).dpred() / closed - 1).max() > 0.2
    everywhere = np.ones(len(tank.boundary_faces), bool)
    assert (Simulation2D(tank, survey(), rho=1.0, surface_faces=everywhere).dpred() == closed).all()


def test_products_without_the_matrix_equal_those_with_it(monkeypatch):
    J, simulation = ours().getJ(MODEL), ours(storeJ=False)
    monkeypatch.setattr(simulation, "getJ", pytest.fail)
    data = np.arange(len(J), dtype=float)
    np.testing.assert_allclose(simulation.Jvec(MODEL, MODEL), J @ MODEL, rtol=1e-9)
    np.testing.assert_allclose(simulation.Jtvec(MODEL, data), data @ J, atol=1e-9)


def test_a_fixed_jacobian_outlasts_the_model_and_the_data_do_not():
    simulation = ours(fix_Jmatrix=True)
    first = simulation.getJ(MODEL).copy()
    np.testing.assert_allclose(simulation.dpred(2 * MODEL), ours().dpred(2 * MODEL))
    assert (simulation.getJ(2 * MODEL) == first).all()
    simulation.fix_Jmatrix = False
    np.testing.assert_allclose(simulation.getJ(2 * MODEL), ours().getJ(2 * MODEL))


def test_a_survey_that_is_changed_in_place_is_followed():
    simulation = Simulation2D(MESH, survey(), rho=30.0)
    polarized = Simulation2DIP(MESH, survey(), rho=30.0, eta=0.1)
    for each, kind in ((simulation, "apparent_resistivity"), (polarized, "apparent_chargeability")):
        each.dpred()
        for source in each.survey.source_list:
            for receiver in source.receiver_list:
                receiver.data_type = kind
    np.testing.assert_allclose(simulation.dpred(), 30)
    np.testing.assert_allclose(polarized.dpred(), 0.1)


@pytest.mark.parametrize("linear", [True, False])
def test_ip_follows_a_new_background(linear):
    options = {"etaMap": maps.IdentityMap(MESH), "linear": linear}
    simulation, eta = Simulation2DIP(MESH, survey(), sigma=1.0, **options), -MODEL / 50
    simulation.dpred(eta)
    simulation.sigma = np.exp(MODEL)
    expected = Simulation2DIP(MESH, survey(), sigma=np.exp(MODEL), **options).dpred(eta)
    np.testing.assert_allclose(simulation.dpred(eta), expected)
    np.testing.assert_allclose(simulation.rho, np.exp(-MODEL))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bc_type": "Dirichlet"}, "bc_type must be"),
        ({"nky": 2}, "nky must be"),
        ({"surface_faces": ~TOP}, "use SimPEG's Simulation2DNodal"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        ours(**options)


def test_fields_in_the_ground_are_refused_by_name():
    with pytest.raises(InputError, match="use SimPEG's Simulation2DNodal"):
        ours().fields(MODEL)[:, "phi"]
