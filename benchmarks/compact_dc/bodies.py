"""The compact method beside the smooth one, on ten random synthetic bodies in 2D and in 3D.

    python -m benchmarks.compact_dc.bodies [2] [3] [--irregular] [--first-seed N] [--count N]

Neither is told a contrast, a sign or the errors. The defaults were tuned on seeds from 100,
and on the first seven in 3D.
"""

import logging
import warnings

import numpy as np
from discretize import TensorMesh

from benchmarks.common import make_parser, print_header, print_row
from benchmarks.compact_dc import cases
from simpeg_safo import resistivity

HOST, NOISE = 100.0, 0.02


def fine_simulation(survey):
    """On a mesh with other cells than the inversion's, a third as wide.

    With an even number to a cell, the centres that are scored would lie on this mesh's faces, and
    even the simulated body itself would overlap the scored one by under 0.8 in 3D.
    """
    dim, length = survey.electrodes.shape[1], survey.electrodes[:, 0].max()
    width = 1 / 6 if dim == 2 else 1 / 3
    padding = width * 2.5 ** np.arange(1, 8 if dim == 2 else 6)
    across = np.r_[padding[::-1], np.full(round((length + 2) / width), width), padding]
    layers = 0.08 * 1.03 ** np.arange(42) if dim == 2 else 0.1 * 1.07 ** np.arange(22)
    down = np.r_[layers, padding][::-1]
    origin = [-1 - padding.sum()] * (dim - 1)
    mesh = TensorMesh([across] * (dim - 1) + [down], origin=[*origin, "N"])
    kind = resistivity.Simulation2D if dim == 2 else resistivity.Simulation3D
    return kind(mesh, survey.to_simpeg().survey, rho=HOST, sensitivity_dtype=np.float32)


def compare(dim, seeds, make_body):
    """A row for each body, and their mean."""
    survey = cases.line() if dim == 2 else cases.grid()
    simulation, table = fine_simulation(survey), []
    print_header(f"Body ({dim}D)", "Ratio", "Found", "Listed", "Compact", "Smooth, best threshold")
    for seed in seeds:
        body = make_body(seed, dim)
        simulation.rho = HOST * np.where(body.contains(simulation.mesh.cell_centers), body.ratio, 1)
        clean = simulation.dpred()[np.argsort(survey.simpeg_order)]
        result = resistivity.invert(*cases.with_noise(survey, [clean], seed, 0.0, NOISE), "compact")
        cells = result.mesh.cell_centers, result.mesh.cell_volumes
        compact, smooth = (
            cases.Score.of(body, *cells, np.log(each.resistivity / HOST))
            for each in (result, result.smooth)
        )
        table.append((compact.overlap, smooth.best_overlap))
        found = f"{result.bodies[0].ratio:.2g}" if result.bodies else "none"
        listed = f"{len(result.bodies)}{'' if result.converged else ', target missed'}"
        print_row(body.kind, f"{body.ratio:.2g}", found, listed, *(f"{v:.2f}" for v in table[-1]))
    print_row("mean", "", "", "", *(f"{v:.2f}" for v in np.mean(table, axis=0)))


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("dimensions", nargs="*", type=int, default=[2, 3])
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--irregular", action="store_true", help="fold the bodies")
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore", UserWarning)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    for dim in arguments.dimensions:
        compare(dim, seeds, cases.irregular_body if arguments.irregular else cases.random_body)
