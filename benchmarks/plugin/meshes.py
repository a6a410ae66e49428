"""One body on ten tensor and tree meshes: does the answer depend on the mesh?

The meshes are built as in SimPEG's tutorials, with wide padding and topography, and the stations
stand on the ground. The synthetic data come from the body alone, not from any of the meshes.
"""

import contextlib
import io
import logging

import numpy as np
import simpeg
from discretize import TensorMesh
from discretize.utils import active_from_xyz, mesh_builder_xyz
from simpeg import maps
from simpeg.potential_fields import gravity

from simpeg_safo.directives import DataSpaceStep
from simpeg_safo.inversion import LPInversion
from simpeg_safo.regularization import Compactness

from ..common import make_parser, print_header, print_row

CONTRAST = 0.4
# The cell's sides, the padding in metres, and for a tree the cells of each size under the ground.
MESHES = {
    "tensor, no padding": ((25, 25, 25), 0, None),
    "tensor, padded": ((30, 30, 30), 600, None),
    "tensor, flat cells": ((40, 40, 15), 1500, None),
    "tensor, coarse, far padding": ((40, 40, 40), 5000, None),
    "tree, 2 + 2 + 2": ((20, 20, 20), 600, [2, 2, 2]),
    "tree, 1 + 1": ((20, 20, 20), 600, [1, 1]),
    "tree, deep core": ((25, 25, 25), 1500, [8, 4]),
    "tree, flat cells": ((30, 30, 15), 1000, [4, 4, 4]),
    "tree, far padding": ((25, 25, 25), 5000, [3, 3, 3]),
    "tree, fine skin": ((12.5, 12.5, 12.5), 800, [0, 2, 4]),
}


def terrain(x, y):
    """Points on a hill and a slope."""
    z = 40 * np.exp(-((x + 80) ** 2 + (y - 60) ** 2) / 180**2) + 25 * np.tanh(x / 500)
    return np.column_stack([x.ravel(), y.ravel(), z.ravel()])


STATIONS = terrain(*np.meshgrid(*[np.linspace(-280, 280, 15)] * 2)) + np.array([0, 0, 0.1])


def build_mesh(name):
    """The mesh, and the cells under the ground."""
    cell, padding, levels = MESHES[name]
    core = terrain(*np.meshgrid(*[np.linspace(-300, 300, 31)] * 2))
    options = {"depth_core": 300, "padding_distance": [[padding] * 2] * 2 + [[padding, 0]]}
    if levels is None:
        mesh = mesh_builder_xyz(core, cell, mesh_type="tensor", expansion_factor=1.5, **options)
    else:
        mesh = mesh_builder_xyz(core, cell, mesh_type="tree", tree_diagonal_balance=True, **options)
        mesh.refine_surface(core, padding_cells_by_level=levels, finalize=True)
    wide = np.sinh(np.linspace(-5.5, 5.5, 81)) * 120
    return mesh, active_from_xyz(mesh, terrain(*np.meshgrid(wide, wide)))


def simulate(mesh, active=None):
    """Stock gravity at the stations."""
    survey = gravity.Survey(gravity.SourceField([gravity.Point(STATIONS)]))
    size = mesh.n_cells if active is None else int(active.sum())
    return gravity.Simulation3DIntegral(
        mesh, survey=survey, rhoMap=maps.IdentityMap(nP=size), active_cells=active, engine="choclo"
    )


def draw_body(seed):
    """Noisy data of a random block, their errors, and its mass and centre."""
    random = np.random.default_rng(seed)
    sides = random.uniform(90, 160, 3)
    centre = terrain(*random.uniform(-80, 80, (2, 1)))[0]
    centre[2] -= sides[2] / 2 + random.uniform(40, 90)
    block = TensorMesh([[side] for side in sides], centre - sides / 2)
    exact = simulate(block).dpred(np.array([CONTRAST])).astype(float)
    errors = np.full(exact.size, 0.02 * abs(exact).max())
    return random.normal(exact, errors), errors, CONTRAST * sides.prod(), centre


def invert(simulation, observed, errors, method):
    """The model of a stock script with our parts swapped in."""
    data = simpeg.Data(simulation.survey, dobs=observed, standard_deviation=errors)
    problem = simpeg.inverse_problem.BaseInvProblem(
        simpeg.data_misfit.L2DataMisfit(data, simulation),
        Compactness(simulation.mesh, simulation.active_cells),
        simpeg.optimization.ProjectedGNCG(maxIter=30, lower=0, upper=CONTRAST, cg_rtol=1e-2),
        init_bfgs=False,
    )
    compact = method == "compact"
    run = (
        simpeg.inversion.BaseInversion(problem, [DataSpaceStep()])
        if compact
        else LPInversion(problem)
    )
    with contextlib.redirect_stdout(io.StringIO()):
        return run.run(np.zeros(simulation.nC))


def errors_of(model, simulation, mass, centre):
    """Relative errors of the mass, and of the depth of its centre under the true body's ground."""
    masses = model * simulation.mesh.cell_volumes[simulation.active_cells]
    elevation = masses @ simulation.mesh.cell_centers[simulation.active_cells, 2] / masses.sum()
    ground = terrain(centre[:1], centre[1:2])[0, 2]
    return masses.sum() / mass - 1, (centre[2] - elevation) / (ground - centre[2])


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[100], help="one for each body")
    parser.add_argument(
        "--methods", nargs="+", choices=["compact", "lp"], default=["compact", "lp"]
    )
    arguments = parser.parse_args()
    simpeg.utils.get_logger().setLevel(logging.ERROR)
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    bodies = [draw_body(seed) for seed in arguments.seeds]
    print_header(
        "Mesh",
        "Cells",
        *(f"{m}: {what} (%)" for m in arguments.methods for what in ("mass", "depth")),
    )
    for name in MESHES:
        simulation, cells = simulate(*build_mesh(name)), []
        for method in arguments.methods:
            found = [
                errors_of(invert(simulation, *body[:2], method), simulation, *body[2:])
                for body in bodies
            ]
            cells += [
                ", ".join(f"{100 * e:+.0f}" for e in errors) for errors in zip(*found, strict=True)
            ]
        print_row(name, f"{simulation.nC:,}", *cells)


if __name__ == "__main__":
    main()
