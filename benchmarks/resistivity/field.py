"""Fit every public line to its stated errors, and compare with a log, UBC and RES2DINV."""

import functools
import logging
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import griddata

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import io, resistivity
from simpeg_safo.plotting import plot_section

# The other programs' results are plain fits to the stated errors. withheld.py tests the defaults.
invert = functools.partial(resistivity.invert, keep_outliers=True)

CENTURY = {
    "46800E": ("century/46800E/46800POT.OBS", "century/46800E/46800IP.OBS"),
    "27750N": ("century/27750N/27750POT.OBS", "century/27750N/27750IP.OBS"),
}


def all_lines(data):
    """The files of each line, relative to `data`: DC, then perhaps IP and topography."""
    patterns = ("bert/*.dat", "bert/*.ohm", "aichig/*.dat", "res2dinv/*")
    lines = [(path.relative_to(data),) for p in patterns for path in sorted(data.glob(p))]
    for dc, ip in (("obs.dat", "obs_ip.dat"), ("obs_Uncert_5pc_0p001V.dc", "obs_ip.ip")):
        lines.append(tuple(f"ubc_dcip2d/{name}" for name in (dc, ip, "TOPO.DAT")))
    return [*lines, *CENTURY.values()]


def read(data, names):
    return io.read_dcip(*(data / name for name in names))


def sample(result, values, x, z):
    """Cell values, interpolated between the centres; NaN above the highest."""
    return griddata(result.mesh.cell_centers, values, (x, z))


def correlation(a, b):
    both = np.isfinite(a) & np.isfinite(b)
    return f"{np.corrcoef(a[both], b[both])[0, 1]:.2f}"


def list_fits(data, picture):
    print_header(
        "Line",
        "Data",
        "Steps",
        "χ²/N",
        "Mean absolute (%)",
        "Section (ohm-m)",
        "IP χ²/N",
        "Seconds",
    )
    lines = all_lines(data)
    figure = Figure(figsize=(21, 2.8 * -(-len(lines) // 3)), layout="constrained")
    for number, names in enumerate(lines, start=1):
        result = invert(read(data, names))
        dc, ip = (
            "-" if fit is None else f"{fit.chi2_per_datum:.2f}" + " (missed)" * (not fit.converged)
            for fit in (result.dc, result.ip)
        )
        low, high = np.quantile(result.resistivity[result.core], [0.01, 0.99])
        print_row(
            names[0],
            result.profile.n_data,
            result.dc.iterations,
            dc,
            f"{result.dc.mean_absolute_percent:.1f}",
            f"{low:.3g} to {high:.0f}",
            ip,
            f"{result.seconds:.1f}",
        )
        if picture:
            ax = figure.add_subplot(-(-len(lines) // 3), 3, number)
            plot_section(ax, result).set_title(str(names[0]))
    if picture:
        figure.savefig(picture, dpi=80)


def compare_bedrock(data):
    x, z, logged = np.loadtxt(data / "bert" / "bedrock.txt").T
    print_header(
        "Bedrock at x = 155 m (ohm-m)", "4-14 m", "14-32 m", "33-40 m", "Top of bedrock (m)"
    )
    bands = [(z <= -top) & (z >= -base) for top, base in ((4, 14), (14, 32), (33, 40))]
    means = [f"{np.exp(np.log(logged[band]).mean()):.0f}" for band in bands]
    print_row("log", *means, f"{-z[(logged > 100) & (z < -25)].max():.0f}")
    for method in ("occam", "robust"):
        result = invert(io.read_dcip(data / "bert" / "bedrock.dat"), method)
        model = np.log(result.resistivity)
        means = [f"{np.exp(sample(result, model, x[b], z[b]).mean()):.0f}" for b in bands]
        # A smooth section puts a boundary where it passes the middle of its two sides.
        depths = np.arange(4.0, 60.0, 0.5)
        column = sample(result, model, np.full(len(depths), x[0]), -depths)
        top = depths[column < (column.min() + column.max()) / 2].max()
        print_row(method, *means, f"{top:.0f}")


def read_ubc_model(folder, name):
    """Centres (x, z) and values of one of UBC's models of line 46800E."""
    numbers = iter((folder / "468MESH.DAT").read_text().split())
    centres = []
    for _ in "xz":
        count, nodes = int(next(numbers)), [float(next(numbers))]
        for _ in range(count):
            nodes += list(np.linspace(nodes[-1], float(next(numbers)), int(next(numbers)) + 1)[1:])
        centres.append(np.convolve(nodes, [0.5, 0.5], "valid"))
    x, depth = np.meshgrid(*centres)
    values = np.array((folder / name).read_text().split()[2:], dtype=float)
    return x.ravel(), -depth.ravel(), values


def compare_century(data):
    print_header(
        "Century",
        "IP method",
        "DC χ²/N",
        "IP χ²/N",
        "r with UBC: log resistivity",
        "r with UBC: chargeability",
    )
    x, z, conductivity = read_ubc_model(data / "century" / "46800E", "DCMODA.CON")
    chargeability = read_ubc_model(data / "century" / "46800E", "IPMODA.CHG")[2]
    seen = (x > 26300) & (x < 29000) & (z > -300)
    for line, names in CENTURY.items():
        for method in ("linear", "two-inversions", "nonlinear"):
            result = invert(read(data, names), ip_method=method)
            pairs = [(np.log(result.resistivity), -np.log(conductivity))]
            pairs += [(result.chargeability, chargeability)]
            scores = [
                correlation(sample(result, ours, x[seen], z[seen]), theirs[seen])
                if line == "46800E"
                else "-"
                for ours, theirs in pairs
            ]
            fits = (f"{fit.chi2_per_datum:.2f}" for fit in (result.dc, result.ip))
            print_row(line, method, *fits, *scores)


def compare_aichig(data):
    path = data / "aichig" / "p2_DipolDipol_SSW-NNE.dat"
    rows = path.with_suffix(".xyz").read_text(encoding="latin-1").splitlines()
    first = next(i for i, row in enumerate(rows) if "Elevation" in row) + 1
    x, z, exported = np.loadtxt(rows[first : first + 825], usecols=(0, 1, 2)).T
    result = invert(io.read_dcip(path), "robust", error=(3, 0), ip_method=None)
    # The export measures x along the ground, from the first electrode.
    electrodes = result.profile.electrodes[:, 0]
    x = np.interp(x, 2.0 * np.arange(len(electrodes)), electrodes)
    ours = sample(result, np.log(result.resistivity), x, z)
    print_header(
        "Aichig line 2", "Mean absolute (%)", "RMS (%)", "Down-weighted", "r with the export"
    )
    figures = (f"{result.dc.mean_absolute_percent:.2f}", f"{result.dc.rms_percent:.1f}")
    print_row(
        "robust, 3 %", *figures, len(result.dc.down_weighted), correlation(ours, np.log(exported))
    )


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--picture", type=Path, help="a PNG file for all the sections")
    arguments = parser.parse_args()
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    data = field_data.folder("bert", "res2dinv", "aichig", "century", "ubc_dcip2d")
    list_fits(data, arguments.picture)
    compare_bedrock(data)
    compare_century(data)
    compare_aichig(data)


if __name__ == "__main__":
    main()
