"""Time the 3D inversion of gallery3d.dat at errors of 3 %, beside pyGIMLi and stock SimPEG.

Each run has a new process and one thread. Times are CPU seconds from the data in memory to the
model, without imports. pyGIMLi needs the program `tetgen`. Stock SimPEG is stopped once it has
taken `--patience` times as long as we do.
"""

import contextlib
import io
import logging
import multiprocessing
import os
import signal
import statistics
import time

import numpy as np

from benchmarks import field_data
from benchmarks.baselines import dc, dc3d
from benchmarks.common import make_parser, print_header, print_row
from benchmarks.resistivity.speed import OutOfTime
from simpeg_safo import resistivity
from simpeg_safo.io import read_dcip


def run_one(who, path, limit=0.0):
    """Seconds and chi-squared per datum; None for the latter if the run was stopped."""
    logging.disable(logging.WARNING)
    if who == "pyGIMLi":
        with contextlib.redirect_stdout(io.StringIO()):
            return dc.run_pygimli_3d(path)
    survey = read_dcip(path)
    if who == "ours":
        start = time.process_time()
        result = resistivity.invert(survey, error=(3, 0))
        seconds, fit = time.process_time() - start, result.dc
        # As pyGIMLi counts it: every reading, on the logarithmic scale.
        return seconds, float(np.mean((np.log(fit.predicted / fit.observed) / 0.03) ** 2))

    def stop(*_):
        raise OutOfTime

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        typical = np.median(survey.apparent_resistivity)
        return dc3d.run_stock_simpeg(survey.to_simpeg(), survey.spacing, typical)
    except OutOfTime:
        return limit, None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def in_new_process(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(run_one, arguments)


def main():
    parser = make_parser(__doc__)
    peers = ["pyGIMLi", "SimPEG"]
    parser.add_argument("--peers", nargs="*", choices=peers, default=peers)
    parser.add_argument("--patience", type=float, default=105)
    parser.add_argument("--file", help="another flat survey in BERT's format, of about this size")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", PYTHONWARNINGS="ignore")
    path = arguments.file or field_data.path("three_d/gallery3d.dat")
    runs = [in_new_process("ours", path) for _ in range(3)]
    ours = statistics.median(seconds for seconds, _ in runs)
    print_header("Program", "Seconds", "χ²/N", "Times ours")
    print_row("ours", f"{ours:.2f}", f"{runs[0][1]:.2f}", 1)
    for who in arguments.peers:
        seconds, chi2 = in_new_process(who, path, arguments.patience * ours)
        if chi2 is None:
            print_row(who, f"stopped at {seconds:.0f}", "", f"more than {seconds / ours:.0f}")
        else:
            print_row(who, f"{seconds:.3g}", f"{chi2:.2f}", f"{seconds / ours:.0f}")


if __name__ == "__main__":
    main()
