"""Sharp bodies in a smooth host: false bodies, honest ranges, Century and a logged bedrock."""

import logging
import warnings
from pathlib import Path

import numpy as np

from benchmarks import field_data
from benchmarks.common import make_parser, print_header, print_row
from benchmarks.resistivity import holes
from benchmarks.resistivity.random_grounds import Ground
from simpeg_safo import io, plotting, resistivity
from simpeg_safo._drilling.holes import describe_holes

# The constants were tuned on seeds under 30, and the errors of bodies on those from 2000.
FIRST_SEEDS = {"body": 3000, "layer": 2000, "none": 2000}
DECILE = 1.2816  # standard errors from a value to its 10th or 90th percentile
LOG = 155.0, 33.0  # x and depth of the bedrock in bert/bedrock.txt


def true_measures(ground):
    """The centre and the top of the body."""
    x, z = ground.outline.mean(axis=0)
    return {"x": x, "z": z, "top_depth": ground.top}


def compared(ground, fit):
    """The errors of what matches the truth, in half ranges, and the number of other bodies."""
    if ground.kind == "layer" and fit.boundaries:
        rows = min(fit.boundaries.values(), key=lambda r: abs(r[:, 1] - ground.base(r[:, 0])).sum())
        x, depth, low, high = rows[1:-1].T
        misses = (2 * ground.base(x) - low - high) / (high - low)
        return {"boundary": (misses, high - low, depth - ground.base(x))}, len(fit.bodies) - 2
    for own in fit.estimates.values() if ground.kind == "body" else ():
        if "area" in own and np.isfinite(ground.entry(own["x"].value)):
            found = {}
            for name, true in true_measures(ground).items():
                miss, half = own[name].value - true, max(DECILE * own[name].error, 1e-9)
                found[name] = [miss / half], [2 * half], [miss]
            return found, len(fit.bodies) - 2
    return {}, len(fit.bodies) - 1


def synthetic(arguments):
    """Random grounds, searched in a smooth host."""
    measures, grounds, drilled = {}, [], []
    print_header("Ground", "Cases", "Found", "Other bodies", "Of these, with a support of 6")
    for kind, count in (
        ("body", arguments.count),
        *((k, arguments.count * 2 // 3) for k in ("layer", "none")),
    ):
        found = others = strong = 0
        for seed in range(FIRST_SEEDS[kind], FIRST_SEEDS[kind] + count):
            grounds.append(ground := Ground(seed, kind, ip=seed % 9 == 0))
            result = resistivity.invert(ground.profile(), "polygons", host="smooth")
            own, false = compared(ground, result.body_fit)
            supported = sum(value >= 6 for value in result.body_fit.support.values())
            found, others = found + bool(own), others + false
            strong += min(false, max(supported - bool(own), 0))
            drilled += holes.outcomes(ground, result.holes)
            for name, values in own.items():
                measures.setdefault(name, []).append(values)
        print_row(kind, count, found, others, strong)
    print_header("80 % range of", "Holds", "Median width (m)", "Median error (m)", "Width needed")
    for name, values in measures.items():
        misses, widths, errors = (
            np.abs(np.concatenate(part)) for part in zip(*values, strict=True)
        )
        sizes = np.median(widths), np.median(errors), np.quantile(misses, 0.8)
        print_row(name, f"{np.sum(misses <= 1)} of {len(misses)}", *(f"{v:.2f}" for v in sizes))
    holes.print_heading()
    holes.print_outcomes("polygons", grounds, drilled)


def described(name, result):
    """Print the fit, the starts and the bodies, and return the picture."""
    fits = ", ".join(f"{fit.chi2_per_datum:.2f}" for fit in (result.dc, result.ip) if fit)
    print(f"\n{name}: chi2/N {fits}, in a {result.body_fit.host} host")
    for row in result.details.get("starts", ()):
        print("{start}: {bodies} bodies, score {score:.0f}".format(**row))
    names = "resistivity", "chargeability", "x", "width", "top_depth", "thickness"
    print_header("Body", "Support", *names)
    for body, own in result.body_fit.estimates.items():
        values = (f"{own[n].value:.5g} ± {own[n].error:.2g}" if n in own else "" for n in names)
        print_row(body, f"{result.body_fit.support.get(body, np.nan):.0f}", *values)
    print(*describe_holes(result.holes), sep="\n", flush=True)
    return plotting.compare_sections([result.smooth, result], title=name)


def century(arguments):
    """Line 46800E under the defaults, with the geological section (Mutton 2000)."""
    folder = field_data.path("century")
    profile = io.read_dcip(folder / "46800E/46800POT.OBS", folder / "46800E/46800IP.OBS")
    figure = described("Century 46800E", resistivity.invert(profile, "polygons"))
    for block in (folder / "geologic_section.csv").read_text().split("End")[:-1]:
        contact = np.loadtxt(block.strip().splitlines(), delimiter=",", usecols=(0, 2))
        for ax in figure.axes:
            ax.plot(*contact.T, color="m", linewidth=1)
    figure.savefig(arguments.pictures / "century.png", dpi=100)


def bedrock(arguments):
    """The boundaries at the place of the log, which the inversion is not given."""
    result = resistivity.invert(io.read_dcip(field_data.path("bert/bedrock.dat")), "polygons")
    described("bedrock.dat", result).savefig(arguments.pictures / "bedrock.png", dpi=100)
    print_header(f"Depth at the log ({LOG[1]:g} m)", "Best", "10th percentile", "90th")
    for name, (x, *depths) in ((name, rows.T) for name, rows in result.body_fit.boundaries.items()):
        print_row(name, *(f"{np.interp(LOG[0], x, own):.1f}" for own in depths))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (synthetic, century, bedrock)}
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--pictures", type=Path, default=Path(), help="folder for the figures")
    parser.add_argument("--count", type=int, default=9, help="of bodies")
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    for name in arguments.only:
        parts[name](arguments)
