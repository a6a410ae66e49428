"""How often a fence links the right anomalies, on synthetic sites of four parallel lines.

    python -m benchmarks.resistivity.fence [--sites 24] [--seed 100]

Half of the sites have a dike that crosses every line. Each line also has a body of its own, of the
same range of sizes and contrasts, at a random place. Each line is simulated in 2D.
"""

import warnings
from dataclasses import replace

import numpy as np

from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import resistivity
from simpeg_safo._log import logger
from simpeg_safo.resistivity import design, synthetic

X = np.arange(0, 156, 5.0)
GAP, LINES, HOST = 20.0, 4, 100.0


def random_body(random, x):
    """x, width, top, height and resistivity."""
    contrast = random.uniform(4, 10) ** random.choice([-1, 1])
    return x, random.uniform(8, 14), random.uniform(1, 4), random.uniform(5, 9), HOST * contrast


def section(bodies, y, random):
    def ground(x, z):
        rho = np.full(np.shape(x), HOST)
        for middle, width, top, height, value in bodies:
            rho[(abs(x - middle) < width / 2) & (z < -top) & (z > -top - height)] = value
        return rho

    layout = design.make_array("dipole-dipole", X, levels=6)
    line = synthetic.simulate(layout, ground, noise=(3, 0), random_seed=random)
    line = replace(line, map_coordinates=np.c_[X, 0 * X + y])
    return resistivity.appraise(resistivity.invert(line), covariance=False)


def shows(anomaly, body):
    """Whether an anomaly lies on a body, and has its sign."""
    is_near = abs(anomaly.x - body[0]) < body[1] / 2 + 2.5
    return is_near and (anomaly.resistivity - HOST) * (body[4] - HOST) > 0


def site(seed, has_dike):
    """The lines on which the first group shows the dike, and the sizes of the other groups."""
    random = np.random.default_rng(seed)
    dike, slope = random_body(random, random.uniform(55, 100)), np.tan(random.uniform(-0.45, 0.45))
    dikes, results = {}, {}
    for k in range(LINES):
        dikes[k] = (dike[0] + slope * GAP * (k - 1.5), *dike[1:])
        places = random.uniform(20, 135, 50)
        own = random_body(random, places[np.abs(places - dikes[k][0]) > 20][0])
        results[k] = section([own, *[dikes[k]] * has_dike], GAP * k, random)
    groups = resistivity.recurring_anomalies(results)
    hits = [has_dike * sum(shows(a, dikes[k]) for k, a in g.members.items()) for g in groups]
    others = [len(g.members) for g, count in zip(groups, hits, strict=True) if count < 2]
    return hits[0] if hits else 0, others


def main(n_sites, seed):
    warnings.simplefilter("ignore")
    logger.setLevel("ERROR")
    print_header(
        "Sites", "First group is the dike on all 4 lines", "Other groups on 2, 3 and 4 lines"
    )
    for has_dike in (True, False):
        found = [site(seed + 2 * k + has_dike, has_dike) for k in range(n_sites // 2)]
        sizes = np.bincount([n for _, others in found for n in others], minlength=LINES + 1)
        whole = sum(count == LINES for count, _ in found) if has_dike else ""
        label = f"{len(found)} {'with' if has_dike else 'without'} a dike"
        print_row(label, whole, ", ".join(map(str, sizes[2:])))


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--sites", type=int, default=24)
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    main(arguments.sites, arguments.seed)
