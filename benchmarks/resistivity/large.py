"""Time and memory for a synthetic line of 400 electrodes and 20,000 data, over hills."""

import logging

import numpy as np

from benchmarks import field_data, release
from benchmarks.common import make_parser, peak_gigabytes, print_header, print_row
from benchmarks.resistivity.cases import simulate
from simpeg_safo.io import read_dcip
from simpeg_safo.resistivity import Profile, build_mesh, invert


def earth(x, z):
    """A weathered layer of changing thickness over rock, with a body every 200 m."""
    depth = ground(x) - z
    rho = np.where(depth < 12 + 6 * np.sin(x / 70), 40.0, 400.0)
    body = np.hypot((x % 200 - 100) / 30, (depth - 35) / 14) < 1
    return np.where(body, np.where(x // 200 % 2, 10.0, 3000.0), rho)


def ground(x):
    return 25 * np.sin(x / 160) + 4 * np.sin(x / 37)


def make_line(count):
    """Dipole-dipole readings with dipoles of 1 to 10 spacings and n = 1 to 6, and 3 % noise."""
    x = 5.0 * np.arange(count)
    abmn = [
        (i + a, i, i + (n + 1) * a, i + (n + 2) * a)
        for a in range(1, 11)
        for n in range(1, 7)
        for i in range(count - (n + 2) * a)
    ][: 50 * count]
    profile = Profile(np.c_[x, ground(x)], abmn, np.ones(len(abmn)))
    mesh, _ = build_mesh(profile, half_width=True, distortion="uniform")
    clean = simulate(profile, mesh, earth(*mesh.cell_centers.T))
    noisy = clean * np.random.default_rng(0).normal(1, 0.03, len(clean))
    return profile.electrodes, profile.abmn, noisy


def run(line, method, options):
    """The row of the table for one inversion, and its seconds."""
    logging.disable(logging.INFO)
    profile = read_dcip(line) if isinstance(line, str) else Profile(*line)
    result = invert(profile, method, **options)
    figures = result.dc.iterations, f"{result.chi2_per_datum:.2f}", f"{result.seconds:.1f}"
    sizes = len(profile.electrodes), profile.n_data, result.mesh.n_cells
    return [*sizes, *figures, f"{peak_gigabytes():.2f}"], result.seconds


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--electrodes", type=int, default=400)
    parser.add_argument("--method", default="occam")
    parser.add_argument("--release", action="store_true", help=f"also run {release.RELEASE}")
    parser.add_argument("--coast", action="store_true", help="take the public coast.dat instead")
    arguments = parser.parse_args()
    # The data come from a finer mesh. Each run has a process, and so a peak, of its own.
    if arguments.coast:
        line = str(field_data.path("rough_lines/coast.dat"))
    else:
        line = make_line(arguments.electrodes)
    names = "Electrodes", "Data", "Cells", "Steps", "χ²/N", "Seconds", "Peak memory (GB)"
    print_header("Version", *names)
    # The release checked neither the readings nor their errors. With keep_outliers, nor does this.
    runs = {"this one": {}, "with keep_outliers": {"keep_outliers": True}, release.RELEASE: {}}
    seconds = []
    for name, options in [*runs.items()][: 3 if arguments.release else 1]:
        given = "benchmarks.resistivity.large", "run", line, arguments.method, options
        row, taken = release.call(*given, released=name == release.RELEASE)
        seconds.append(taken)
        print_row(name, *row)
    if arguments.release:
        print("\nThey are {:.1f} and {:.1f} times as fast.".format(*seconds[2] / np.array(seconds)))


if __name__ == "__main__":
    main()
