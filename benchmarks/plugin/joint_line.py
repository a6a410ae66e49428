"""A gravity profile with a resistivity line over random bodies: alone, and with one support.

Each survey has its own mesh, and the synthetic data come from a third, finer one. The resistivity
starts from a host that is 30 % off.
"""

import contextlib
import io
import logging

import numpy as np
import simpeg
from discretize import TensorMesh
from simpeg import maps
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.electromagnetics.static.utils import generate_dcip_sources_line
from simpeg.potential_fields import gravity

from simpeg_safo import resistivity
from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.gravity import Simulation2DProfile
from simpeg_safo.regularization import Compactness

from ..common import make_parser, print_header, print_row

DENSITY, HOST, BODY = 0.8, np.log(0.01), np.log(0.1)  # g/cm3, and logarithms of S/m
LINE = dc.Survey(
    generate_dcip_sources_line("dipole-dipole", "volt", "2D", np.r_[-50.0, 50], 0.0, 8, 5.0)
)
STATIONS = np.column_stack([np.linspace(-60, 60, 31), np.zeros((31, 2))])
PROFILE = gravity.Survey(gravity.SourceField([gravity.Point(STATIONS)]))
GRAVITY_MESH = TensorMesh([[(2.0, 64)], [(2.0, 20)]], "CN")
DC_MESH = resistivity.build_mesh(LINE, depth=30)[0]
FINE = TensorMesh(
    [[(1.25, 9, -1.7), (1.25, 88), (1.25, 9, 1.7)], [(1.25, 9, -1.7), (1.25, 24)]], "CN"
)
WIRES = maps.Wires(("density", GRAVITY_MESH.n_cells), ("log_sigma", DC_MESH.n_cells))


def draw_body(seed):
    """A test of points for a tilted ellipse, and its gravity and resistivity data."""
    random = np.random.default_rng(seed)
    radii, tilt = random.uniform((7, 3), (13, 6)), random.uniform(-0.7, 0.7)
    height = np.hypot(*(radii * (np.sin(tilt), np.cos(tilt))))
    centre = random.uniform(-20, 20), -height - random.uniform(3, 8)
    turn = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])

    def inside(points):
        return np.linalg.norm((points - centre) @ turn / radii, axis=1) < 1

    body = inside(FINE.cell_centers)
    gz = Simulation2DProfile(FINE, PROFILE, rhoMap=maps.IdentityMap(FINE)).dpred(DENSITY * body)
    volts = resistivity.Simulation2D(FINE, survey=LINE, sigmaMap=maps.ExpMap(FINE)).dpred(
        np.where(body, BODY, HOST)
    )
    parts = (PROFILE, gz, np.full(gz.size, 0.02 * abs(gz).max())), (LINE, volts, 0.03 * abs(volts))
    return inside, [
        simpeg.Data(survey, dobs=random.normal(exact, errors), standard_deviation=errors)
        for survey, exact, errors in parts
    ]


def invert(data, *, shared):
    """The model of both properties, the directive and the two misfits."""
    simulations = [
        Simulation2DProfile(GRAVITY_MESH, PROFILE, rhoMap=WIRES.density),
        resistivity.Simulation2D(
            DC_MESH, survey=LINE, sigmaMap=maps.ExpMap(DC_MESH) * WIRES.log_sigma
        ),
    ]
    misfits = [*map(simpeg.data_misfit.L2DataMisfit, data, simulations)]
    dense = Compactness(GRAVITY_MESH, mapping=WIRES.density)
    conductive = Compactness(
        DC_MESH, mapping=WIRES.log_sigma, shared_support=dense if shared else None
    )
    lower, start, upper = (
        np.repeat(values, [GRAVITY_MESH.n_cells, DC_MESH.n_cells])
        for values in ((0, HOST - 1), (0, HOST + 0.3), (DENSITY, BODY))
    )
    optimizer = simpeg.optimization.ProjectedGNCG(
        maxIter=30, lower=lower, upper=upper, cg_rtol=1e-2
    )
    problem = simpeg.inverse_problem.BaseInvProblem(
        misfits[0] + misfits[1], dense + conductive, optimizer, init_bfgs=False
    )
    step = DataSpaceStep()
    with contextlib.redirect_stdout(io.StringIO()):
        return simpeg.inversion.BaseInversion(problem, [step]).run(start), step, misfits


def overlaps(model, inside):
    """Each property's intersection over union with the truth, by area."""
    bodies = WIRES.density * model > DENSITY / 2, WIRES.log_sigma * model > (HOST + BODY) / 2
    for mesh, found in zip((GRAVITY_MESH, DC_MESH), bodies, strict=True):
        true = inside(mesh.cell_centers)
        yield mesh.cell_volumes @ (found & true) / (mesh.cell_volumes @ (found | true))


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 110))
    cases = [*map(draw_body, parser.parse_args().seeds)]
    simpeg.utils.get_logger().setLevel(logging.ERROR)
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    print_header("Method", "Overlap: density / conductivity", "Misfits within N ± √(2N)")
    for name, shared in (("each alone", False), ("shared support", True)):
        scores, fits = [], []
        for inside, data in cases:
            model, _, misfits = invert(data, shared=shared)
            scores.append([*overlaps(model, inside)])
            fits += [abs(misfit(model) - misfit.nD) <= np.sqrt(2 * misfit.nD) for misfit in misfits]
        print_row(
            name, "{:.2f} / {:.2f}".format(*np.mean(scores, axis=0)), f"{sum(fits)} of {len(fits)}"
        )


if __name__ == "__main__":
    main()
