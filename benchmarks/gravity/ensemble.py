"""How honest the ensemble's ranges, probabilities and holes are. All data are synthetic.

    python -m benchmarks.gravity.ensemble [bodies] [contrast] [drilled] [basins] [time]

Seeds from 1000 were used for tuning. The figures come from those from 2000, which --first-seed
changes. Odd seeds have a level and a slope, a source outside the survey, spikes and no errors.
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import make_parser, print_header, print_row, timed
from benchmarks.gravity.ensemble_cases import make_truth
from benchmarks.gravity.field_conditions import quiet
from simpeg_safo import gravity

REPORT_SEED = 2000
QUANTITIES = ("mass", "volume", "top", "centre x", "centre y", "centre z")
BINS = 10


def judged(truth, seed, members, **options):
    """A run, and for each quantity whether its 80 % interval holds the truth, and its width."""
    options = {"bounds": truth.bounds, "ensemble": members, "random_seed": seed} | options
    result = gravity.invert(truth.data, truth.mesh, **options)
    true, found = truth.measures, result.details["percentiles"]["whole"]
    missing = {"top": [np.nan] * 3, "centre": np.full((3, 3), np.nan)}
    ranges = np.column_stack([found[name] or missing[name] for name in true])
    values = np.hstack([*true.values()])
    widths = (ranges[2] - ranges[0]) / np.r_[abs(values[:2]) / 100, np.ones(4)]
    return result, (ranges[0] <= values) & (values <= ranges[2]), widths


def print_coverage(name, runs):
    held, widths = (np.array([run[part] for run in runs]) for part in (1, 2))
    cells = zip(100 * held.mean(axis=0), np.nanmedian(widths, axis=0), "%%mmmm", strict=True)
    print_row(name, len(runs), *("{:.0f} % ({:.0f} {})".format(*cell) for cell in cells))


def print_probabilities(name, chances, truths):
    """The true frequency less the mean probability, in each bin."""
    chances, truths = np.concatenate(chances), np.concatenate(truths)
    bins = np.minimum(BINS * chances, BINS - 1).astype(int)
    errors = np.bincount(bins, truths - chances, BINS) / np.bincount(bins, minlength=BINS)
    print_row(name, *(f"{error:+.2f}" for error in errors))


def drilled_by(hole, truth):
    """The hole's stated chance, whether it hits, and whether its range holds the entry."""
    log = truth.log(*hole.position)
    hits = len(log) > 0 and log[0, 0] < hole.length
    low, high = hole.entry_range
    return hole.chance, hits, *((low <= log[0, 0] <= high, high - low) if hits else [np.nan] * 2)


def bodies(first_seed, count, members):
    truths = [make_truth(seed) for seed in range(first_seed, first_seed + count)]
    runs = [judged(t, seed, members) for seed, t in enumerate(truths, first_seed)]
    sets = {
        name: [n for n, truth in enumerate(truths) if truth.in_field in kinds]
        for name, kinds in (("clean", [False]), ("field", [True]), ("all", [False, True]))
    }
    print_header("Data", "Cases", *QUANTITIES)
    for name, chosen in sets.items():
        print_coverage(name, [runs[n] for n in chosen])
    print_header("Probability from", *(f"{n / BINS:g}" for n in range(BINS)))
    for name, chosen in sets.items():
        chances = [runs[n][0].cell_values["probability"] for n in chosen]
        print_probabilities(name, chances, [truths[n].fill > 0.5 for n in chosen])
    print_header("Holes", "Number", "Stated chance", "Hits", "Entry in its range (width)")
    pairs = [*zip(runs, truths, strict=True)]
    first = [
        drilled_by(run[0].holes[0], t) if run[0].holes else (0, 0, np.nan, np.nan)
        for run, t in pairs
    ]
    later = [drilled_by(hole, t) for run, t in pairs for hole in run[0].holes[1:]]
    for name, rows in (("first", first), ("later", later)):
        if rows:
            chance, hits, held = 100 * np.nanmean(np.array(rows, dtype=float), axis=0)[:3]
            entry = f"{held:.0f} % ({np.nanmedian([row[3] for row in rows]):.0f} m)"
            print_row(name, len(rows), f"{chance:.0f} %", f"{hits:.0f} %", entry)


def contrast(first_seed, count, members):
    """The user knows the contrast only within a range, of which the greater end is 1.6 the less."""
    runs = {"middle of the range": [], "contrast range": []}
    for seed in range(first_seed, first_seed + count // 3):
        truth = make_truth(seed)
        ends = np.array([1.0, 1.6])
        ends *= truth.contrast / np.random.default_rng(seed).uniform(*ends)
        bounds = replace(truth, contrast=ends.mean()).bounds
        for name, given in zip(runs, (None, ends), strict=True):
            runs[name].append(judged(truth, seed, members, bounds=bounds, contrast_range=given))
    print_header("Given", "Cases", *QUANTITIES)
    for name, own in runs.items():
        print_coverage(name, own)


def drilled(first_seed, count, members):
    """The first proposed hole is drilled to the mesh's floor, logged and fed back."""
    runs = {"before": [], "after one hole": []}
    for seed in range(first_seed, first_seed + count // 3):
        truth = make_truth(seed)
        before = judged(truth, seed, members)
        if not before[0].holes:
            continue
        collar, centres = before[0].holes[0].position, truth.mesh.cell_centers
        hard = np.isclose(centres[:, :2], collar).all(axis=1)
        entries, exits = truth.log(*collar).T
        inside = ((entries < -centres[:, 2:]) & (-centres[:, 2:] < exits)).any(axis=1)
        logs = {"hard_cells": hard, "reference_model": truth.contrast * (hard & inside)}
        runs["before"].append(before)
        runs["after one hole"].append(judged(truth, seed, members, **logs))
    print_header("Drilling", "Cases", *QUANTITIES)
    for name, own in runs.items():
        print_coverage(name, own)


def basins(first_seed, count, members):
    """Basins under 300 stations, with a level and a slope. They take 12 members, being slow."""
    from benchmarks.gravity.basin_cases import make_basin

    rows = []
    for seed in range(first_seed, first_seed + count // 6):
        case = make_basin(seed, stations=300, regional=True)
        result = gravity.invert(
            case.data, method="basin", ensemble=12, random_seed=seed, **case.options
        )
        basement, hole = result.basement, result.holes[0]
        true, (low, _, high) = case.depth(basement.x, basement.y), basement.percentiles
        within = basement.depth > 0.05 * basement.depth.max()
        width = np.median((high - low)[within]) / true.max()
        entry = hole.entry_range[0] <= case.depth(*hole.position) <= hole.entry_range[1]
        rows.append((((low <= true) & (true <= high))[within].mean(), width, entry))
    print_header("Basins", "Depths in their range", "Width over the greatest depth", "At the hole")
    print_row(len(rows), *(f"{100 * share:.0f} %" for share in np.mean(rows, axis=0)))


def time_beside_stock(first_seed, count, members):
    from benchmarks.baselines.gravity import stock_sparse

    print_header("Case", "Ensemble, seconds", "One run of stock SimPEG", "Ratio")
    for name in ("sphere", "dike", "two_cubes"):
        case = gravity.synthetic.make_case(name)
        problem = case.data, case.mesh, case.bounds
        if name == "sphere":  # to compile and to import
            gravity.invert(*problem, ensemble=2)
            stock_sparse(*problem)
        ours = timed(gravity.invert, *problem, ensemble=members, random_seed=first_seed)[1]
        stock = timed(stock_sparse, *problem)[1]
        print_row(name, f"{ours:.2f}", f"{stock:.2f}", f"{ours / stock:.2f}")


if __name__ == "__main__":
    parts = {"bodies": bodies, "contrast": contrast, "drilled": drilled, "basins": basins}
    parts["time"] = time_beside_stock
    parser = make_parser(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--first-seed", type=int, default=REPORT_SEED)
    parser.add_argument("--count", type=int, default=52, help="of bodies; other parts take fewer")
    parser.add_argument("--members", type=int, default=40)
    arguments = parser.parse_args()
    quiet()
    for part in arguments.parts:
        parts[part](arguments.first_seed, arguments.count, arguments.members)
