"""Proposed holes for DC and IP: their chances and ranges against random synthetic bodies."""

import itertools
import logging
import warnings

import numpy as np
from scipy.optimize import minimize

from benchmarks.common import make_parser, print_header, print_row
from benchmarks.resistivity.random_grounds import Ground, Ground3D
from simpeg_safo.resistivity import invert
from simpeg_safo.resistivity._holes.sites import Contrasts

# The kinds, whether they have IP, and the seeds on which the constants were fitted.
FITTED = [("body", False, 80), ("body", True, 20), ("none", False, 22), ("none", True, 3)]
FITTED += [("layer", False, 25), ("covered", False, 25)]
KINDS = ("body", "body", "covered", "body", "none", "body", "covered", "layer")
FIRST_SEED = 1000


def smooth_result(seed, kind, ip):
    """A ground and its default inversion."""
    ground = Ground(seed, kind, ip=ip)
    return ground, invert(ground.profile())


def fit():
    """The constants of `_holes/prospects.py`, by a logistic regression with a weak prior."""
    features, depths = [], []
    for kind, ip, count in FITTED:
        for ground, result in (smooth_result(seed, kind, ip) for seed in range(count)):
            for site in Contrasts(result).sites():
                features.append([1, *site.features])
                ends = np.array([ground.entry(site.x), -ground.outline[:, 1].min()])
                depths.append((ends - site.top_depth) / site.height)
    features, (entries, exits) = np.array(features), np.transpose(depths)
    signs = np.where(entries < 1, 1, -1)

    def deviance(weights):
        return np.logaddexp(0, -signs * (features @ weights)).sum() + 0.15 * sum(weights[1:] ** 2)

    print("Odds:", minimize(deviance, np.zeros(features.shape[1])).x.round(1))
    for name, values in (("Entry", entries), ("Exit", exits), ("Thickness", exits - entries)):
        print(f"{name}:", np.percentile(values[entries < 1], (10, 50, 90)).round(2))


def outcomes(ground, holes):
    """For each hole: whether it is the first over a body, chance, hit, range held, its width."""
    rows = []
    for rank, hole in enumerate(holes):
        entry, (low, high) = ground.entry(*hole.position), hole.entry_range
        is_first = rank == 0 and ground.kind in ("body", "covered")
        rows.append([is_first, hole.chance, entry < hole.length, low <= entry <= high, high - low])
    return rows


def print_outcomes(name, grounds, rows):
    """One row of the table of methods."""
    first, chance, hit, held, width = np.reshape(rows, (-1, 5)).T
    bodies = sum(ground.kind in ("body", "covered") for ground in grounds)
    print_row(
        name,
        len(grounds),
        f"{first @ hit:.0f} of {bodies} ({first @ chance:.1f})",
        f"{hit.sum():.0f} of {len(hit)} ({chance.sum():.1f})",
        f"{hit @ held:.0f} of {hit.sum():.0f}",
        f"{np.median(width[hit > 0]):.1f}",
    )


def print_heading():
    """The heading of that table."""
    names = "First hole hits (stated)", "All holes hit (stated)", "Range holds", "Its width (m)"
    print_header("Run", "Grounds", *names)


def logged(ground, hole):
    """The log of a hole, in intervals of a quarter of a metre."""
    edges = np.arange(0, hole.length, 0.25)
    x, middles = np.full(len(edges) - 1, hole.position[0]), (edges[1:] + edges[:-1]) / 2
    return np.c_[x, edges[:-1], edges[1:], np.transpose(ground.values(np.c_[x, -middles]))]


def check(count, methods, count_3d):
    """On seeds that took no part in the fit."""
    seeds = list(zip(range(FIRST_SEED, FIRST_SEED + count), itertools.cycle(KINDS), strict=False))
    runs = [smooth_result(seed, kind, seed % 5 == 0) for seed, kind in seeds]
    grounds = [ground for ground, _ in runs]
    rows = [row for ground, result in runs for row in outcomes(ground, result.holes)]
    print_header("Stated chance", "Holes", "Mean", "Share that hit")
    _, chance, hit, *_ = np.transpose(rows)
    for low, high in itertools.pairwise((0.1, 0.3, 0.6, 0.9, 1)):
        own = (chance >= low) & (chance < high)
        print_row(f"{low} to {high}", own.sum(), *(f"{v[own].mean():.2f}" for v in (chance, hit)))
    print_heading()
    print_outcomes("occam", grounds, rows)
    drilled = [(g, r) for g, r in runs if r.holes and g.entry(*r.holes[0].position) > 0][
        : count // 3
    ]
    rows = []
    for ground, result in drilled:
        again = invert(result.profile, drill_holes=logged(ground, result.holes[0]))
        rows += outcomes(ground, again.holes[:1])
    print_outcomes("occam, after logging a hit", [ground for ground, _ in drilled], rows)
    volumes = [Ground3D(FIRST_SEED + k, "body" if k % 5 else "none") for k in range(count_3d)]
    for name, own in [("occam, 3D", volumes), *((m, grounds[: count // 5]) for m in methods)]:
        holes = (invert(ground.profile(), name.split(",")[0]).holes for ground in own)
        rows = [row for both in zip(own, holes, strict=True) for row in outcomes(*both)]
        print_outcomes(name, own, rows)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--fit", action="store_true", help="fit the constants instead")
    parser.add_argument("--count", type=int, default=56, help="of lines")
    parser.add_argument("--count-3d", type=int, default=10)
    parser.add_argument("--methods", nargs="*", default=["robust"])
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    fit() if arguments.fit else check(arguments.count, arguments.methods, arguments.count_3d)
