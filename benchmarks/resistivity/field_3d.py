"""Invert the public 3D surveys with defaults, each in a new process. Seconds are wall time."""

import logging
import multiprocessing
import warnings

import numpy as np

from benchmarks import field_data
from benchmarks.common import make_parser, peak_gigabytes, print_header, print_row
from simpeg_safo import io, plotting, resistivity

FILES = {
    "gallery3d": "gallery3d.dat",
    "crosshole3d": "crosshole3d.dat",
    "century": "century_dc3d.dat",
    "slagdump3d": "slagdump3d.ohm",
    "halde": "halde/3dprofile1.pro",
    "reciprocal": "reciprocal.ohm",
}
# Century's ore is looked for along line 46800E, above this depth in metres.
EASTING, DEPTH = 46800, 220


def read(name):
    folder = field_data.folder(f"three_d/{name}") / "three_d"
    ip = folder / "century_ip3d.dat" if name == "century" else None
    return io.read_dcip(folder / FILES[name], ip=ip)


def row_of(name, result, gigabytes):
    survey, fit = result.profile, result.dc
    low, high = np.quantile(result.resistivity[result.core], [0.01, 0.99])
    misfits = [f"{each.chi2_per_datum:.2f}" for each in (fit, result.ip) if each is not None]
    return (
        *(name, len(survey.electrodes), survey.n_data, result.mesh.n_cells, len(fit.set_aside)),
        f"{fit.error_model.percent:.1f} %, {fit.error_model.source}",
        fit.iterations,
        " and ".join(misfits) + ", missed" * (not result.converged),
        f"{low:.3g} to {high:.0f}",
        *(f"{result.seconds:.1f}", f"{gigabytes:.1f}"),
    )


def strongest(result, along, chosen):
    """Where along the line and how deep the greatest chargeability of some shallow cells lies."""
    centres = result.mesh.cell_centers
    depths = result.mesh.nodes[:, -1].max() - centres[:, -1]
    cell = np.argmax(result.chargeability * (result.core & chosen & (depths < DEPTH)))
    value = result.chargeability[cell]
    return f"{value:.0f} mV/V at {centres[cell, along]:.0f} N, {depths[cell]:.0f} m deep"


def compare_with_the_line(result):
    """The chargeable body under line 46800E, from all the lines and from that one alone."""
    folder = field_data.folder("century/46800E") / "century" / "46800E"
    line = resistivity.invert(io.read_dcip(folder / "46800POT.OBS", ip=folder / "46800IP.OBS"))
    is_under = np.abs(result.mesh.cell_centers[:, 0] - EASTING) < 75
    return f"In 3D: {strongest(result, 1, is_under)}. In 2D: {strongest(line, 0, True)}."


def run(name, pictures):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    result = resistivity.invert(read(name))
    row = row_of(name, result, peak_gigabytes())
    if pictures:
        plotting.line_report(resistivity.appraise(result)).savefig(f"{name}.png")
    return row, compare_with_the_line(result) if name == "century" else ""


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--surveys", nargs="+", choices=FILES, default=list(FILES))
    parser.add_argument("--pictures", action="store_true", help="save the report of each")
    arguments = parser.parse_args()
    sizes = "Survey", "Electrodes", "Data", "Cells", "Set aside", "Errors", "Steps"
    print_header(*sizes, "χ²/N", "Ohm-m", "Seconds", "Peak memory (GB)")
    remarks = ""
    for name in arguments.surveys:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            row, remark = pool.apply(run, (name, arguments.pictures))
        print_row(*row)
        remarks += remark
    print(f"\n{remarks}")


if __name__ == "__main__":
    main()
