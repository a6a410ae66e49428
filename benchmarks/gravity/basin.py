"""The basin method on random synthetic basins, and on the public Godavari profile.

    python -m benchmarks.gravity.basin [synthetic] [godavari] [speed] [--tuning]

The defaults were chosen on the seeds of TUNING (--tuning). The figures come from other seeds.
"""

import logging
import warnings

import numpy as np
from scipy.interpolate import griddata

from benchmarks import field_data
from benchmarks.common import make_parser, peak_gigabytes, print_header, print_row, timed
from benchmarks.gravity.basin_cases import make_basin
from simpeg_safo import gravity
from simpeg_safo.gravity._basin.columns import outline_columns
from simpeg_safo.gravity._internal import make_data
from simpeg_safo.gravity._survey.stations import SLAB

TUNING, UNSEEN = (*range(8), *range(104, 120), *range(200, 216)), range(304, 320)


def plain_bott(case):
    """The least error of Bott's classic iteration, given the true regional and when to stop."""
    stations, gz = case.data.survey.receiver_locations, -case.data.dobs - case.regional
    columns = outline_columns(gravity.build_mesh(case.data)[0], stations)
    contrast, decay = case.options["bounds"][0], case.options["contrast_decay"]
    simulation = gravity.SimulationBasin(
        columns, case.data.survey, contrast=contrast, contrast_decay=decay
    )
    xy, centres = stations[:, :2], columns.cell_centers
    inside = ((centres >= xy.min(axis=0)) & (centres <= xy.max(axis=0))).all(axis=1)
    depth, errors = np.zeros(columns.n_cells), []
    for _ in range(10):
        residual = gz + simulation.dpred(depth)
        linear, nearest = (griddata(xy, residual, centres, way) for way in ("linear", "nearest"))
        slab = SLAB * contrast * np.exp(-decay * depth)
        depth = (depth + np.where(np.isnan(linear), nearest, linear) / slab).clip(0, 1e4)
        errors += [case.error(*centres[inside].T, depth[inside])]
    return min(errors)


def synthetic(seeds):
    """Every basin lies on a level and a slope, which the method is not told of."""
    print_header(
        "Seed", "Shape", "Terrain, fading contrast", "On target", "RMS error (%)",
        "Within the basin (%)", "Greatest depth over the true", "Bott's RMS error (%)",
    )  # fmt: skip
    rows = []
    for seed in seeds:
        case = make_basin(seed, regional=True)
        result = gravity.invert(case.data, method="basin", **case.options)
        x, y, depth = result.basement.x, result.basement.y, result.basement.depth
        true = case.depth(x, y)
        errors = [case.error(x[at], y[at], depth[at]) for at in (true >= 0, true > 0)]
        rows += [(*(100 * np.array(errors)), depth.max() / true.max(), 100 * plain_bott(case))]
        is_hard, fits = bool(case.options["contrast_decay"]), result.converged
        print_row(seed, case.shape, is_hard, fits, *(f"{v:.2f}" for v in rows[-1]))
    for name, summary in (("mean", np.mean), ("least", np.min), ("greatest", np.max)):
        print_row(name, "", "", "", *(f"{v:.2f}" for v in summary(rows, axis=0)))


def godavari(_):
    """The file states no errors. The published contrast is -0.4692 exp(-0.0004078 z) g/cm3."""
    folder = field_data.path("gravity_field/godavari")
    x, gz, published = (
        np.loadtxt(folder / f"{n}.dat") for n in ("x_obs", "gravity_anomaly", "depth")
    )
    print_header("Godavari", "Regional", "chi2/N", "RMS difference (%)", "Greatest depth (m)")
    for name, level in (("as published", 0), ("with -150 mGal added", -150)):
        data = make_data(np.c_[x, 0 * x, 0 * x], gz + level)
        result = gravity.invert(data, None, (-0.4692, 0), "basin", contrast_decay=0.0004078)
        depth = np.interp(x, result.basement.x[0], result.basement.depth[0])
        difference = 100 * np.sqrt(np.mean((depth - published) ** 2)) / published.max()
        regional = result.details["regional"]["description"]
        depths = f"{depth.max():.0f} (published {published.max():.0f})"
        print_row(name, regional, f"{result.chi2_per_datum:.2f}", f"{difference:.1f}", depths)


def speed(_):
    """Seconds for the whole of `gravity.invert`, with the code compiled beforehand."""
    print_header("Stations", "Columns", "RMS error (%)", "Seconds", "Peak memory (GB)")
    for stations in (100, 900, 3000):
        case = make_basin(UNSEEN[0], stations=stations, regional=True)
        result, seconds = timed(gravity.invert, case.data, method="basin", **case.options)
        found = result.basement
        error = f"{100 * case.error(found.x, found.y, found.depth):.1f}"
        if stations > 100:
            print_row(stations, found.x.size, error, f"{seconds:.1f}", f"{peak_gigabytes():.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (synthetic, godavari, speed)}
    parser = make_parser(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--tuning", action="store_true")
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        parts[part](TUNING if arguments.tuning else UNSEEN)
