import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import maps
from simpeg.electromagnetics.static import induced_polarization as ip
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.potential_fields import gravity
from simpeg.simulation import BaseSimulation, LinearSimulation

from simpeg_safo._problem.jacobian import Jacobian
from simpeg_safo.gravity import Simulation3DConvolution

G = np.random.default_rng(0).normal(size=(7, 5)) * np.logspace(-12, 0, 7)[:, None]


def assert_is_the_derivative(simulation, m):
    generator = np.random.default_rng(1)
    v = generator.normal(size=m.size)
    expected = (simulation.dpred(m + 1e-4 * v) - simulation.dpred(m - 1e-4 * v)) / 2e-4
    J, u = Jacobian(simulation, m, simulation.fields(m)), generator.normal(size=expected.size)
    np.testing.assert_allclose(J.forward(v), expected, rtol=1e-5)
    np.testing.assert_allclose(J.dense() @ v, expected, rtol=1e-5)
    assert J.adjoint(u) @ v == pytest.approx(u @ expected, rel=1e-5)
    return J


class Stated(BaseSimulation):
    def __init__(self, stated):
        super().__init__()
        self.getJ = lambda m, f=None: stated

    def fields(self, m):
        return G @ m

    def dpred(self, m, f=None):
        return G @ m

    def Jvec(self, m, v, f=None):
        return G @ v

    def Jtvec(self, m, v, f=None):
        return v @ G


@pytest.mark.parametrize(
    ("stated", "usable"),
    [
        (G, True),
        (G * np.arange(1, 8)[:, None], True),
        (G * np.arange(1, 6), False),
        (np.vstack([G[0, ::-1], G[1:]]), False),  # wrong only in its weakest datum
        (G[:4], False),
        ({"ds": G}, False),
    ],
)
def test_a_stated_matrix_is_used_only_if_it_agrees_with_jvec(stated, usable):
    assert (assert_is_the_derivative(Stated(stated), np.ones(5)).matrix is not None) == usable


def test_stock_ip_gets_the_scale_that_its_getj_lacks():
    mesh = TensorMesh([[(5.0, 12)], [(5.0, 5)]], "CN")
    at = [np.array([x, 0.0]) for x in np.arange(-20, 25, 10)]
    receivers = [
        dc.receivers.Dipole(*at[k : k + 2], data_type="apparent_chargeability") for k in (2, 3)
    ]
    survey = dc.Survey([dc.sources.Dipole(receivers, *at[:2])])
    simulation = ip.Simulation2DNodal(
        mesh, survey=survey, sigma=np.full(60, 0.01), etaMap=maps.IdentityMap(mesh), do_trap=True
    )
    assert assert_is_the_derivative(simulation, np.full(60, 0.1)).matrix is not None


def test_a_matrix_free_simulation_is_never_asked_for_its_matrix(monkeypatch):
    monkeypatch.setattr(Simulation3DConvolution, "linear_operator", pytest.fail)
    mesh = TensorMesh([4, 4, 2], "CCN")
    survey = gravity.Survey(gravity.SourceField([gravity.Point(mesh.cell_centers[-16:] + 0.5)]))
    simulation = Simulation3DConvolution(mesh, survey=survey, rhoMap=maps.ExpMap(mesh))
    assert assert_is_the_derivative(simulation, np.zeros(32)).matrix is None


def test_a_stored_kernel_is_copied_only_if_the_map_shrinks_it():
    whole = LinearSimulation(G=G, model_map=maps.IdentityMap(nP=5))
    assert assert_is_the_derivative(whole, np.ones(5)).matrix is None
    level = LinearSimulation(G=G, model_map=maps.SurjectFull(TensorMesh([5])))
    assert assert_is_the_derivative(level, np.ones(1)).matrix.shape == (7, 1)


def test_getj_serves_where_a_dense_map_breaks_stock_jvec():
    mapping = maps.LinearMap(np.tri(5), np.ones(5))
    assert_is_the_derivative(LinearSimulation(G=G, model_map=mapping), np.ones(5))
