"""Time-lapse inversion of ten random synthetic plumes that pyGIMLi simulates, beside pyGIMLi's own.

    python -m benchmarks.compact_dc.plumes [scores|peer|cost] [--cache FOLDER]

The defaults were tuned on seeds from 100. `peer` only fills the cache, and `cost` takes the times.
"""

import logging
import pickle
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.common import make_parser, print_header, print_row
from benchmarks.compact_dc import cases, peer
from simpeg_safo import resistivity

SEEDS = range(500, 510)


def cached(path, compute):
    """What `compute` gives, kept in a file."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def surveys(seed, cache):
    """The first and the later survey, with 5 % of error that repeats and 0.5 % that does not."""
    line, plume, before = cases.line(), cases.random_plume(seed), cases.uneven_ground(seed)

    def after(points):
        return before(points) * np.where(plume.contains(points), plume.ratio, 1.0)

    clean = cached(
        cache / f"data-{seed}.pickle", lambda: peer.simulate(line, plume, [before, after])
    )
    return cases.with_noise(line, clean, seed)


def of_peer(seed, cache):
    """pyGIMLi's cells and changes."""
    return cached(cache / f"peer-{seed}.pickle", lambda: peer.invert_pair(*surveys(seed, cache)))


def scores(cache):
    """The overlap and the false change of each method."""
    names = "compact", "smooth", "pyGIMLi as shipped", "pyGIMLi on ratios, blocky"
    print_header("Plume", "Ratio", *names)
    table = []
    for seed in SEEDS:
        plume, found = cases.random_plume(seed), []
        for change in names[:2]:
            series = resistivity.invert_time_lapse(surveys(seed, cache), change=change)
            assert series.converged and series.results[1].method == change
            mesh = series.results[0].mesh
            found.append((mesh.cell_centers, mesh.cell_volumes, np.log(series.ratios[1])))
        centres, areas, changes = of_peer(seed, cache)
        found += [(centres, areas, change[0]) for change in changes.values()]
        each = [cases.Score.of(plume, *model) for model in found]
        table.append([(score.overlap, score.false_change) for score in each])
        print_row(plume.kind, f"{plume.ratio:.2f}", *(f"{a:.2f} / {b:.3f}" for a, b in table[-1]))
    print_row("mean", "", *(f"{a:.2f} / {b:.3f}" for a, b in np.mean(table, axis=0)))


def cost(cache):
    """The time of `invert` alone, and of a series with one and with four later surveys."""

    def seconds(function, given):
        start = time.process_time()
        function(given)
        return time.process_time() - start

    resistivity.invert_time_lapse(surveys(0, cache))  # loads the compiled code
    total = np.zeros(3)
    for seed in SEEDS:
        first, later = surveys(seed, cache)
        # Each copy differs a little, since a series inverts equal surveys only once.
        more = cases.with_noise(later, [later.resistance] * 3, seed, 0.0, 1e-4)
        total += [
            seconds(resistivity.invert, first),
            seconds(resistivity.invert_time_lapse, [first, later]),
            seconds(resistivity.invert_time_lapse, [first, later, *more]),
        ]
    alone, two, five = total / len(SEEDS)
    each = (five - two) / 3
    print_header("Each later survey (CPU s)", "Over the first of a series", "Over invert alone")
    print_row(f"{each:.2f}", f"{each / (two - each):.2f}", f"{each / alone:.2f}")


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("part", nargs="?", choices=("scores", "peer", "cost"), default="scores")
    parser.add_argument("--cache", type=Path, default=Path("plumes"), help="for pyGIMLi's results")
    arguments = parser.parse_args()
    logging.getLogger("simpeg_safo").setLevel(logging.WARNING)
    warnings.simplefilter("ignore", UserWarning)
    if arguments.part == "peer":
        for seed in SEEDS:
            of_peer(seed, arguments.cache)
    else:
        {"scores": scores, "cost": cost}[arguments.part](arguments.cache)
