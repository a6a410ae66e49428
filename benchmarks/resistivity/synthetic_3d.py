"""The 3D inversion on synthetic parallel lines: its cost at two sizes, and stripes under lines.

`scaling` takes wall time and memory, each size in a new process. `stripes` inverts covers and
bodies with and without the weights that bridge the gaps between the lines.
"""

import logging
import multiprocessing
import warnings

import numpy as np

from benchmarks.common import make_parser, peak_gigabytes, print_header, print_row
from benchmarks.resistivity.cases_3d import parallel_lines, simulate
from simpeg_safo import resistivity
from simpeg_safo.resistivity._inversion.gaps import bridging_weights

# Lines, electrodes of a line, the gap between the lines and the levels. The first is about
# gallery3d.dat, and the second has ten times its readings and cells.
SIZES = (7, 18, 1.0, 6), (19, 50, 2.0, 6)


def patterned(points):
    """A conductive cover, with a resistive or a conductive body every nine spacings."""
    x, y, z = points.T
    inside = np.hypot(np.hypot(x % 9 - 4, y % 9 - 3) / 2, (z + 1.5) / 0.7) < 1
    bodies = np.where((x // 9 + y // 9) % 2, 25.0, 400.0)
    return np.where(inside, bodies, np.where(z > -0.5, 60.0, 100.0))


def measure(survey):
    logging.disable(logging.INFO)
    result = resistivity.invert(survey)
    sizes = len(survey.electrodes), survey.n_data, result.mesh.n_cells, result.dc.iterations
    return (
        *sizes,
        f"{result.chi2_per_datum:.2f}",
        f"{result.seconds:.1f}",
        f"{peak_gigabytes():.1f}",
    )


def scaling(count):
    print_header("Electrodes", "Data", "Cells", "Steps", "χ²/N", "Seconds", "Peak memory (GB)")
    for size in SIZES[:count]:
        survey = simulate(parallel_lines(*size), patterned, cell_size=None, noise=0.03)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print_row(*pool.apply(measure, (survey,)))


def random_ground(seed, has_cover):
    """A sphere, perhaps under a cover of changing thickness."""
    random = np.random.default_rng(seed)
    centre, turn = (
        np.r_[random.uniform(3, 8), random.uniform(1.5, 4.5), -1.3],
        random.normal(size=3),
    )
    of_cover, of_body = random.choice([-1.1, 1.1], 2)

    def ground(points):
        thickness = 0.8 + 0.25 * np.sin(points[:, :2] @ turn[:2] / 4 + turn[2])
        cover = has_cover * of_cover * (-points[:, 2] < thickness)
        return 100 * np.exp(cover + of_body * (np.linalg.norm(points - centre, axis=1) < 1.1))

    return ground


def stripes(count):
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    layout = parallel_lines(3, 12, gap=3.0)
    mesh, core = resistivity.build_mesh(layout)
    weights = bridging_weights(mesh, layout)
    undone = {"horizontal_weight": 1 / weights, "vertical_weight": weights}
    print_header("RMS error of ln resistivity", "Default", "Without the weights")
    for name, has_cover in (("sphere under a cover", True), ("sphere alone", False)):
        errors = []
        for seed in range(100, 100 + count):
            ground = random_ground(seed, has_cover)
            survey = simulate(layout, ground, cell_size=0.7, seed=seed)
            truth = ground(mesh.cell_centers)
            for options in ({}, undone):
                found = resistivity.invert(survey, mesh=(mesh, core), **options).resistivity
                errors.append(np.sqrt(np.mean(np.log(found / truth)[core] ** 2)))
        print_row(name, *(f"{error:.3f}" for error in np.reshape(errors, (-1, 2)).mean(axis=0)))


def main():
    parser = make_parser(__doc__)
    parts = {"scaling": scaling, "stripes": stripes}
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--count", type=int, default=3, help="of the sizes, or of the grounds")
    arguments = parser.parse_args()
    for name in [arguments.part] if arguments.part else parts:
        parts[name](arguments.count)


if __name__ == "__main__":
    main()
