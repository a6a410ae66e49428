"""Time the default inversion beside pyGIMLi and stock SimPEG, each in a new process on one thread.

Times are CPU seconds from the data in memory to the model, without imports. Stock SimPEG is
stopped once it has taken `--patience` times as long as we do.
"""

import contextlib
import io
import logging
import multiprocessing
import os
import signal
import statistics
import time

from benchmarks import field_data
from benchmarks.baselines import dc as peer
from benchmarks.common import make_parser, print_header, print_row

FILES = {"gallery": "gallery.dat", "slagdump": "slagdump.ohm", "bedrock": "bedrock.dat"}


class OutOfTime(BaseException):
    """The limit on CPU time was reached."""


def run_one(who, path, limit=0.0):
    """Seconds and chi-squared per datum; None for the latter if the run was stopped."""
    from simpeg_safo import io as safo_io
    from simpeg_safo import resistivity

    logging.disable(logging.WARNING)
    if who == "ours":
        profile = safo_io.read_dcip(path)
        start = time.process_time()
        result = resistivity.invert(profile)
        return time.process_time() - start, result.chi2_per_datum
    if who == "pygimli":
        with contextlib.redirect_stdout(io.StringIO()):
            return peer.run_pygimli(path)

    def stop(*_):
        raise OutOfTime

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        return peer.run_stock_simpeg(path)
    except OutOfTime:
        return limit, None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def in_new_process(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(run_one, arguments)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--lines", nargs="+", choices=FILES, default=list(FILES))
    parser.add_argument("--patience", type=float, default=105, help="0 leaves stock SimPEG out")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", PYTHONWARNINGS="ignore")
    print_header("Seconds (χ²/N)", "Ours", "pyGIMLi", "Ratio", "Stock SimPEG", "Ratio")
    for name in arguments.lines:
        where = field_data.path(f"bert/{FILES[name]}")
        runs = [in_new_process("ours", where) for _ in range(3)]
        ours = statistics.median(seconds for seconds, _ in runs)
        cells = [f"{ours:.3f} ({runs[0][1]:.2f})"]
        for who in ("pygimli", "simpeg")[: 1 + bool(arguments.patience)]:
            seconds, chi2 = in_new_process(who, where, arguments.patience * ours)
            if chi2 is None:
                cells += [f"stopped at {seconds:.0f}", f"more than {seconds / ours:.0f}"]
            else:
                cells += [f"{seconds:.3g} ({chi2:.2f})", f"{seconds / ours:.1f}"]
        print_row(name, *cells)


if __name__ == "__main__":
    main()
