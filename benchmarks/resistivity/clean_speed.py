"""What the search for outliers and errors costs on clean lines, against the first release.

Run it with OPENBLAS_NUM_THREADS=1. Times are the least CPU seconds of nine runs. The two sides take
turns, because a shared machine's speed drifts.
"""

import logging
import time
import warnings

import numpy as np

from benchmarks import field_data, release
from benchmarks.common import make_parser, print_header, print_row
from simpeg_safo import io
from simpeg_safo.resistivity import invert

STATED = ("bert/gallery.dat", "bert/bedrock.dat", "century/46800E/46800POT.OBS")
UNSTATED = ("bert/slagdump.ohm", "res2dinv/archaeology.dat", "res2dinv/res2dinv_PolePole.DAT")


def run_all(paths):
    """Seconds, steps and ln(resistivity) under the line, for each file."""
    logging.getLogger("simpeg_safo").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", UserWarning)
    rows = []
    for profile in map(io.read_dcip, paths):
        seconds = []
        for _ in range(3):
            start = time.process_time()
            result = invert(profile)
            seconds.append(time.process_time() - start)
        rows.append((min(seconds), result.dc.iterations, np.log(result.resistivity[result.core])))
    return rows


def main():
    make_parser(__doc__).parse_args()
    names = (*STATED, *UNSTATED)
    paths = [str(field_data.path(name)) for name in names]
    module = "benchmarks.resistivity.clean_speed"
    turns = [release.call(module, "run_all", paths, released=old) for old in (True, False) * 3]
    then, now = (
        [min(runs, key=lambda run: run[0]) for runs in zip(*turns[side::2], strict=True)]
        for side in (0, 1)
    )
    print_header(
        "Line", "Errors", "Steps then", "Steps now", "RMS change of ln(resistivity)", "Time ratio"
    )
    for name, old, new in zip(names, then, now, strict=True):
        change = np.sqrt(np.mean((new[2] - old[2]) ** 2))
        errors = "stated" if name in STATED else "not stated"
        print_row(name, errors, old[1], new[1], f"{change:.3f}", f"{new[0] / old[0]:.2f}")


if __name__ == "__main__":
    main()
