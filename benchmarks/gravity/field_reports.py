"""Reports of four public gravity surveys, with nothing given but the bounds.

    python -m benchmarks.gravity.field_reports [NAME ...] [--out FOLDER]

Each survey's page is kept as FOLDER/NAME.png. Look at them: a table cannot judge a model.
"""

import contextlib
import logging
import runpy
import sys
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path
from unittest import mock

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import gravity, io, plotting


def clear_lake():
    """The isostatic anomaly, within the published study's widest bounds for the upper crust."""
    path = field_data.path("clear_lake/groundGrav_Combined_zEllipsoid_Full.csv")
    data = io.read_gravity(path, ["xWGS84_UTM10N", "yWGS84_UTM10N", "zWGS84", "ISO"])
    return gravity.invert(data, bounds=(-0.25, 0.2))


def laguna_del_maule():
    data = io.read_gravity(field_data.path("laguna_del_maule/LdM_grav_obs.grv"))
    return gravity.invert(data, bounds=(-0.6, 0.3))


def hartousov(method="compact"):
    data = io.read_gravity(field_data.path("gravity_field/hartousov.txt"))
    return gravity.invert(data, bounds=(-0.5, 0), method=method)


@cache
def _bushveld_example():
    script = str(Path(__file__).parents[2] / "examples" / "bushveld.py")
    path = str(field_data.path("gravity_field/bushveld-gravity.csv"))
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(sys, "argv", [script, folder, path]),
        contextlib.redirect_stdout(sys.stderr),
    ):
        return runpy.run_path(script)


def bushveld():
    """The manual's example, which keeps the stations over the Complex."""
    return _bushveld_example()["result"]


def bushveld_whole():
    """All the stations, with the steep rise towards the coast."""
    return gravity.invert(io.read_gravity(_bushveld_example()["reduced"]), bounds=(-0.1, 0.3))


SURVEYS = {
    survey.__name__: survey
    for survey in (clear_lake, laguna_del_maule, hartousov, bushveld, bushveld_whole)
}
SURVEYS["hartousov_basin"] = partial(hartousov, "basin")

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("names", nargs="*", default=list(SURVEYS), help=", ".join(SURVEYS))
    parser.add_argument("--out", type=Path, default=Path(), metavar="FOLDER")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    logging.getLogger("simpeg_safo").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")  # the reports list them
    print_header(
        "Survey", "chi2/N", "On target", "Regional", "First body: share", "Mass (t or t/m)",
        "Depths (m)", "Centre", "On the floor", "Outside",
    )  # fmt: skip
    for name in arguments.names:
        result = SURVEYS[name]()
        plotting.gravity_report(result, name).savefig(arguments.out / f"{name}.png", dpi=100)
        body = result.bodies[0]
        print_row(
            name,
            f"{result.chi2_per_datum:.2f}",
            result.converged,
            result.details["regional"]["kind"],
            f"{body.share:.0%}",
            f"{body.excess_mass / 1000:.2g}",
            f"{body.top:.0f} to {body.bottom:.0f}",
            ", ".join(f"{value:.0f}" for value in body.centre[:-1]),
            body.touches_floor,
            body.outside_stations,
        )
